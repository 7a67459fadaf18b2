"""The functions of the package. Each loads only what it needs, so that reading never imports numpy."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from typing import IO, TYPE_CHECKING, Any, Final, Literal, TextIO, overload

from batlz.errors import SizeLimitError
from batlz.reading.open_file import DEFAULT_CACHE_SIZE, Access, open_blob, open_file
from batlz.reading.reader import Reader
from batlz.reading.stream import Stream
from batlz.settings import (
    DEFAULT,
    DEFAULT_C,
    DEFAULT_LEVEL,
    DEFAULT_WINDOW,
    Default,
    Options,
    as_size,
    integer,
)
from batlz.support.binary import as_bytes
from batlz.support.coding import Coding
from batlz.support.late_imports import importing
from batlz.support.locations import shown
from batlz.support.names import PathName

if TYPE_CHECKING:
    from batlz.parse.phrases import Phrases
    from batlz.writing.text_writer import TextWriter
    from batlz.writing.writer import Writer

_MODES: Final = [letter + kind for letter in "rwxa" for kind in ("", "b", "t")]


@overload
def open(
    file: PathName | IO[bytes],
    mode: Literal["r", "rb"] = ...,
    *,
    cache_size: int | str = ...,
    mmap: bool = ...,
    storage_options: Mapping[str, Any] | None = ...,
    trip_bytes: int | str | None = ...,
) -> Reader: ...
@overload
def open(
    file: PathName | IO[bytes],
    mode: Literal["w", "wb", "x", "xb", "a", "ab"],
    c: int | Default | None = ...,
    parser: str | Default = ...,
    *,
    level: int = ...,
    window: int | str = ...,
    lines: bool = ...,
    fasta: bool = ...,
    metadata: Mapping[str, Any] | None = ...,
) -> Writer: ...
@overload
def open(
    file: PathName | IO[bytes],
    mode: Literal["rt"],
    *,
    cache_size: int | str = ...,
    mmap: bool = ...,
    storage_options: Mapping[str, Any] | None = ...,
    trip_bytes: int | str | None = ...,
    encoding: str | None = ...,
    errors: str | None = ...,
    newline: str | None = ...,
) -> TextIO: ...
@overload
def open(
    file: PathName | IO[bytes],
    mode: Literal["wt", "xt", "at"],
    c: int | Default | None = ...,
    parser: str | Default = ...,
    *,
    level: int = ...,
    window: int | str = ...,
    lines: bool = ...,
    fasta: bool = ...,
    metadata: Mapping[str, Any] | None = ...,
    encoding: str | None = ...,
    errors: str | None = ...,
    newline: str | None = ...,
) -> TextWriter: ...
def open(
    file: PathName | IO[bytes],
    mode: str = "r",
    c: int | Default | None = DEFAULT,
    parser: str | Default = DEFAULT,
    *,
    level: int = DEFAULT_LEVEL,
    window: int | str = DEFAULT_WINDOW,
    lines: bool = False,
    fasta: bool = True,
    metadata: Mapping[str, Any] | None = None,
    cache_size: int | str = DEFAULT_CACHE_SIZE,
    mmap: bool = True,
    storage_options: Mapping[str, Any] | None = None,
    trip_bytes: int | str | None = None,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
) -> Reader | Writer | TextIO:
    """Open a batlz file: "r" reads, "w" writes, "x" writes a new file only, and "a" appends.

    "r" and "rb" give a reader, which has no cursor. "rt", "wt", "xt" and "at" give text files, and take
    `encoding`, `errors` and `newline` as the built-in `open` does.

    For reading, `file` is a path, a URL or a seekable binary file object. `cache_size` bounds the memory
    for decoded pages, `mmap=False` reads with pread, and `storage_options` go to fsspec. For a URL,
    `trip_bytes` is how many bytes are worth fetching to save a round trip ("2M", or 0 for none).

    For writing, `c` bounds the chain lengths (32; None is no bound), `parser` picks the parse ("fast"),
    `level` trades time for size (1 to 9), and `window` is how far back a copy may reach. `lines` stores a
    line index, `fasta=False` leaves FASTA wrapping in the parse, and `metadata` is any JSON object.
    """
    if mode not in _MODES:
        raise ValueError(f"mode must be 'r', 'w', 'x' or 'a', alone or with 'b' or 't', not {mode!r}")
    options = Options(c, parser, level, window, lines, fasta)
    coding = Coding(io.text_encoding(encoding) if mode[-1] == "t" else encoding, errors, newline)
    coding.check(mode)
    if mode[0] == "r":
        if options != Options() or metadata is not None:
            raise ValueError(
                f"c, parser, level, window, lines, fasta and metadata are for writing, not mode {mode!r}"
            )
        remote = dict(storage_options) if storage_options else None
        trip = None if trip_bytes is None else integer("trip_bytes", as_size(trip_bytes), 0)
        access = Access(integer("cache_size", as_size(cache_size), 0), bool(mmap), remote, trip)
        with importing():
            stored = open_file(file, access)
        if mode != "rt":
            return Reader(stored, name_of(file))
        stream = Stream(stored.text, 0, stored.text.length, name_of(file), on_close=stored.close)
        return io.TextIOWrapper(stream, *coding)
    if (cache_size, mmap, storage_options, trip_bytes) != (DEFAULT_CACHE_SIZE, True, None, None):
        raise ValueError(
            f"cache_size, mmap, storage_options and trip_bytes are for reading, not mode {mode!r}"
        )

    with importing():
        from batlz.writing.draft import Draft
        from batlz.writing.text_writer import TextWriter
        from batlz.writing.writer import Writer

        writer = Writer(Draft(file, mode[0], options, metadata), name_of(file))
    return TextWriter(writer, coding) if mode[-1] == "t" else writer


def name_of(file: object) -> str | bytes:
    """Return the `name` that gzip would give a file, but for the secrets in a URL."""
    name = file if isinstance(file, str | bytes | os.PathLike) else getattr(file, "name", "")
    if not isinstance(name, str | bytes | os.PathLike):  # It is the number of a descriptor.
        return ""
    path = os.fspath(name)
    return shown(path) if isinstance(path, str) else path


def compress(
    data: Any,
    c: int | None = DEFAULT_C,
    parser: str = "fast",
    *,
    level: int = DEFAULT_LEVEL,
    window: int | str = DEFAULT_WINDOW,
    lines: bool = False,
    fasta: bool = True,
    metadata: Mapping[str, Any] | None = None,
) -> bytes:
    """Return the bytes of a whole batlz file that holds a bytes-like object. The options are `open`'s."""
    with importing():
        from batlz.writing.parser_setup import check_fits

    view = as_bytes(data)
    check_fits(Options(c, parser, level, window).checked(), len(view))
    output = io.BytesIO()
    with open(
        output, "w", c, parser, level=level, window=window, lines=lines, fasta=fasta, metadata=metadata
    ) as writer:
        writer.write(view)
    return output.getvalue()


def decompress(blob: Any, max_size: int | str | None = None) -> bytes:
    """Return the text of a batlz file given as bytes, or raise BatlzError if it is longer than `max_size`.

    A tiny file can hold terabytes, so give `max_size` for a file that you do not trust.
    """
    limit = None if max_size is None else integer("max_size", as_size(max_size), 0)
    text = open_blob(blob if isinstance(blob, bytes) else memoryview(blob).tobytes()).text
    if limit is not None and text.length > limit:
        raise SizeLimitError(f"the text has {text.length:,} bytes, which is more than max_size, {limit:,}")
    return text.read(0, text.length)


def factorize(
    data: Any,
    c: int | None = DEFAULT_C,
    parser: str = "fast",
    *,
    level: int = DEFAULT_LEVEL,
    window: int | str = DEFAULT_WINDOW,
) -> Phrases:
    """Return the parse of a bytes-like object, exactly as given: FASTA is not unwrapped."""
    with importing():
        from batlz.writing.parser_setup import parse_whole

        return parse_whole(as_bytes(data), Options(c, parser, level, window).checked())
