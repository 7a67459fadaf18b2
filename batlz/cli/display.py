"""What commands show to people."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

from batlz.reading.text_range import TextRange
from batlz.resolve.text import Scanner
from batlz.support.binary import write_all
from batlz.support.files import regular_status
from batlz.support.locations import shown, without_secrets
from batlz.support.names import printable
from batlz.support.piping import write_chunks
from batlz.support.progress import Progress, Tally

Piece = tuple[TextRange, int, int]  # A file or a member, and a start and an end in it.


@contextmanager
def progress_bar(label: str, quiet: bool = False) -> Iterator[Progress | None]:
    """Draw on a terminal only, and only for work that lasts."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # No thread, since `--jobs` forks.
    # On a terminal that reports a size of 0, as some containers' do, tqdm would draw nothing.
    size: dict[str, Any] = (
        {} if all(os.get_terminal_size(sys.stderr.fileno())) else {"ncols": 79, "nrows": 23}
    )
    with tqdm(desc=label, unit="B", unit_scale=True, delay=0.3, leave=False, miniters=1, **size) as bar:

        def show(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show


def human(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5 or unit == "TB":
            break
        size /= 1000
    return f"{size:,.0f} {unit}" if unit == "B" or size >= 99.95 else f"{size:#.3g} {unit}"


def summarise(output: str, info: dict[str, Any], seconds: float) -> None:
    name = "standard output" if output == "-" else printable(output)
    members = f", {info['members']:,} members" if info["members"] > 1 else ""
    length, size = info["length"], info["file_size"]
    ratio = f" ({length / size:,.1f} to 1)" if length > size else ""
    sizes = f"{human(length)} in {human(size)}{ratio}"
    print(f"{name}: {sizes}{members}, c = {info['c']}, {seconds:.1f} s", file=sys.stderr)


def write(data: bytes | memoryview) -> None:
    write_all(sys.stdout.buffer, data)


def write_text(pieces: list[Piece], force: bool, quiet: bool = False) -> None:
    """Write stored text to standard output. A terminal gets binary data only by `force`."""
    refuses_binary = sys.stdout.isatty() and not force
    # A bar would garble the screen of a pager, or of any program that prints what it is piped.
    with progress_bar("cat", quiet or not regular_status(sys.stdout)) as progress:
        tally = Tally(progress, sum(end - start for _, start, end in pieces))

        def chunks() -> Iterator[bytes]:
            for chunk in _chunks_of(pieces):
                if refuses_binary and b"\0" in chunk:
                    raise ValueError("will not write binary data to a terminal: redirect it, or use -f")
                yield chunk
                tally.advance(len(chunk))

        write_chunks(sys.stdout.buffer, chunks())


def _chunks_of(pieces: list[Piece]) -> Iterator[bytes]:
    """The pieces of one file share a scanner, so that a member is copied from those before it."""
    for text, group in groupby(pieces, lambda piece: piece[0]._stored.text):
        ranges = [(view._bounds[0] + start, view._bounds[0] + end) for view, start, end in group]
        reader = text if len(ranges) == 1 else Scanner(text)
        for start, end in ranges:
            yield from reader.chunks(start, end)


def report(error: BaseException) -> None:
    """Print an error as one line."""
    message = str(error.args[0]) if isinstance(error, KeyError) else str(error)
    if isinstance(error, OSError) and error.strerror:
        name = os.fsdecode(error.filename) if isinstance(error.filename, str | bytes | os.PathLike) else ""
        message = f"{shown(name)}: {error.strerror}" if name else error.strerror
        message += " (use -f to overwrite)" if isinstance(error, FileExistsError) else ""
    elif isinstance(error, MemoryError) and not message:
        message = "out of memory"
    if not isinstance(error, KeyError):  # That quotes a member's name, which may well be a URL.
        message = without_secrets(message)
    say(message)


def say(message: str) -> None:
    print(f"batlz: {printable(message)}", file=sys.stderr)
