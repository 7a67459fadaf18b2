"""Turns the inputs that a user names into items."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import IO, Any, Literal

from batlz.conversion.inputs import compressed
from batlz.conversion.inputs.exclusion import Exclusion
from batlz.conversion.inputs.folder_items import FolderReader
from batlz.conversion.inputs.folders import FILE, Found, Listing, Walk, member_name, warn_unreadable
from batlz.conversion.inputs.item import Item, Origin
from batlz.conversion.inputs.named_files import ARCHIVE_STARTS, FileReader
from batlz.conversion.inputs.unpacking import WORTH_A_THREAD, Unpacker
from batlz.conversion.prefixes import prefix_for
from batlz.support.names import PathName

Input = PathName | IO[bytes]
Unpacking = bool | Literal["all"]


class Sources:
    """`advance` is told of the bytes read from the inputs. `outputs` identifies the output's files.

    With `by_path`, workers will read plain files themselves. Up to `jobs` threads unpack, and what they
    have unpacked far ahead waits in `temp_dir`. A folder whose name ends in `work_tag` is left out.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        unpack: Unpacking,
        advance: Callable[[int], None],
        *,
        prefix: PathName | None = None,
        exclude: PathName | Iterable[PathName] = (),
        dereference: bool = False,
        ignore_failed_read: bool = False,
        by_path: bool = False,
        jobs: int = 1,
        temp_dir: str | None = None,
        work_tag: str = "",
    ) -> None:
        if isinstance(unpack, str) and unpack != "all":
            raise ValueError(f"unpack must be True, False or 'all', not {unpack!r}")
        self.outputs: set[tuple[int, int]] = set()
        self.metadata: dict[str, Any] = {}  # Of the batlz files among the inputs so far.
        self._inputs = [sys.stdin.buffer if source == "-" else source for source in inputs]
        self._unpack = unpack
        self._advance = advance
        self._exclusion = Exclusion(exclude, unpack == "all")
        self._walk = Walk(bool(dereference), bool(ignore_failed_read), work_tag.encode())
        self.by_path = by_path
        self._unpacker = Unpacker(jobs, temp_dir, advance)
        self._listings: dict[bytes, Listing] = {}
        self._skipped = 0  # Of the named inputs.
        for source in self._inputs:
            if not isinstance(source, str | bytes | os.PathLike):
                if not hasattr(source, "read"):
                    kind = type(source).__name__
                    raise TypeError(f"an input must be a path or a binary file object, not {kind}")
            elif not ignore_failed_read:
                os.stat(source)  # A missing input fails before any work.
        self._prefixes = [prefix_for(prefix, source) for source in self._inputs]

    def total_size(self) -> int | None:
        """Return the size of the inputs as they are, unless one is a stream. This walks the folders."""
        total = 0
        for source in self._inputs:
            if not isinstance(source, str | bytes | os.PathLike):
                return None
            if os.path.isdir(source):
                top, name = _top_of(source)
                try:
                    self._listings[top] = Listing(self._found(top, name, sizes=True))
                except OSError:
                    if not self._walk.skips_unreadable:
                        raise
                else:
                    total += self._listings[top].total
            elif os.path.isfile(source):
                total += os.path.getsize(source)
            elif os.path.exists(source):
                return None
        return total

    def some_are_packed(self) -> bool:
        """Tell whether the text may be far longer than `total_size` says."""
        paths = [source for source in self._inputs if isinstance(source, str | bytes | os.PathLike)]
        heads = map(_head, filter(os.path.isfile, paths))
        return self._unpack == "all" or (
            bool(self._unpack)
            and any(compressed.recognise(head) or head.startswith(ARCHIVE_STARTS) for head in heads)
        )

    def items(self) -> Generator[Item]:
        inputs = zip(self._inputs, self._prefixes, strict=True)
        if not self._unpack or self._unpacker.jobs == 1:
            yield from self._items(inputs)
            return
        with closing(self._unpacker.looking_ahead(inputs, lambda named: _packed_path(named[0]))) as foreseen:
            yield from self._items(foreseen)

    def _items(self, inputs: Iterable[tuple[Input, bytes]]) -> Iterator[Item]:
        files = FileReader(
            self._unpack, self._unpacker, self._exclusion, self.outputs, self._advance, self.metadata
        )
        files.is_alone = len(self._inputs) == 1
        for source, prefix in inputs:
            with ExitStack() as cleanup:
                if not isinstance(source, str | bytes | os.PathLike):
                    is_stdin = source is getattr(sys.stdin, "buffer", None)
                    origin = Origin("standard input" if is_stdin else "the input", prefix)
                    yield from files.items(origin, source, None, cleanup)
                    continue
                origin = Origin(os.fsdecode(source), prefix)
                try:
                    items = self._opened(origin, files, cleanup)
                except OSError as error:
                    self._skipped += 1
                    if not self._walk.skips_unreadable or self._skipped == len(self._inputs):
                        raise
                    warn_unreadable(origin.shown, error)
                    continue
                yield from items

    def _opened(self, origin: Origin, files: FileReader, cleanup: ExitStack) -> Iterable[Item]:
        """Open a named input, and return its items, of which none has been read."""
        path = origin.shown
        if not os.path.isdir(path):
            file = cleanup.enter_context(open(path, "rb"))  # noqa: SIM115
            if self._walk.skips_unreadable:
                file.peek(1)
            return files.items(origin, file, path, cleanup)
        top, name = _top_of(path)
        if self._exclusion.matches(name[:-1]):
            return ()
        listing = self._listings.pop(top, None)
        found: Iterable[Found]
        if self._unpack == "all" and self._unpacker.jobs > 1:
            listing = listing or Listing(self._found(top, name, sizes=True))
            foreseen = self._unpacker.looking_ahead(listing, lambda thing: _packed_path_in(top, thing))
            found = cleanup.enter_context(closing(foreseen))
        else:
            found = listing or self._found(top, name)
        reader = FolderReader(origin, self._walk, self.outputs, self._advance)
        reader.by_path, reader.needs_heads = self.by_path, self._unpack == "all"
        cleanup.callback(reader.close)
        items = reader.items(top, name, found)
        return files.inner(items, (top, name), cleanup)

    def _found(self, top: bytes, name: bytes, sizes: bool = False) -> Iterator[Found]:
        exclusion = self._exclusion
        skips = (lambda inside: exclusion.matches(name + inside)) if exclusion else None
        return self._walk.under(top, skips, sizes)


def _top_of(folder: PathName) -> tuple[bytes, bytes]:
    """Return what goes before a path inside a folder, to find it and to name it."""
    path = os.fsencode(folder)
    name = member_name(path)
    return os.path.join(path, b""), name + b"/" if name else b""


def _packed_path(source: Input) -> str | None:
    if isinstance(source, str | bytes | os.PathLike) and compressed.is_named_so(os.fsencode(source)):
        return os.fsdecode(source)
    return None


def _packed_path_in(top: bytes, found: Found) -> str | None:
    inside, kind, size = found
    return _packed_path(top + inside) if kind == FILE and size >= WORTH_A_THREAD else None


def _head(path: PathName) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(16)
    except OSError:  # It will be reported at its turn.
        return b""
