"""Turns the inputs that a user names into items."""

from __future__ import annotations

import os
import re
import stat
import sys
import tempfile
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import IO, Final

from batlz.conversion.inputs import archives, compressed
from batlz.conversion.inputs.folders import member_name, walk
from batlz.conversion.inputs.item import Item, with_head
from batlz.format.container import MAGIC
from batlz.reading.open_file import naming
from batlz.support.binary import chunks_of
from batlz.support.files import identity
from batlz.support.names import PathName
from batlz.writing.entries import Entry

Input = PathName | IO[bytes]

_PACKED_SUFFIX: Final = re.compile(r"|\.(t?(gz|xz|zstd?|bz2?)|bgzf?|zip)", re.IGNORECASE)


class Sources:
    """`advance` is told of the bytes read from the inputs. Files in `excluded` are the output's."""

    def __init__(self, inputs: Sequence[Input], unpack: bool, advance: Callable[[int], None]) -> None:
        self.excluded: set[tuple[int, int]] = set()
        self._inputs = [sys.stdin.buffer if source == "-" else source for source in inputs]
        self._unpack = unpack
        self._advance = advance
        self._listings: dict[bytes, list[tuple[bytes, bytes, os.stat_result]]] = {}
        for source in self._inputs:
            if not isinstance(source, str | bytes | os.PathLike) and not hasattr(source, "read"):
                raise TypeError(
                    f"an input must be a path or a binary file object, not {type(source).__name__}"
                )

    def total_size(self) -> int | None:
        """Return the size of the inputs as they are, unless one is a stream. A missing one fails here."""
        total: int | None = 0
        for source in self._inputs:
            size = None
            if isinstance(source, str | bytes | os.PathLike):
                status = os.stat(source)
                if stat.S_ISDIR(status.st_mode):
                    found = self._listing(os.fsencode(source))
                    size = sum(status.st_size for _, _, status in found if stat.S_ISREG(status.st_mode))
                elif stat.S_ISREG(status.st_mode):
                    size = status.st_size
            total = None if total is None or size is None else total + size
        return total

    def some_are_packed(self) -> bool:
        """Tell whether the text may be far longer than `total_size` says."""
        paths = [source for source in self._inputs if isinstance(source, str | bytes | os.PathLike)]
        heads = map(_head, filter(os.path.isfile, paths))
        return self._unpack and any(compressed.recognise(head) or archives.is_zip(head) for head in heads)

    def items(self) -> Generator[Item]:
        for source in self._inputs:
            if not isinstance(source, str | bytes | os.PathLike):
                yield from self._file_items("standard input" if source is _stdin() else "the input", source)
            elif os.path.isdir(source):
                yield from self._folder_items(os.fsencode(source))
            else:
                path = os.fsdecode(source)
                with open(path, "rb") as file:
                    yield from self._file_items(path, file, path)

    def _listing(self, folder: bytes) -> list[tuple[bytes, bytes, os.stat_result]]:
        """The total and the items come from one walk."""
        if folder not in self._listings:
            self._listings[folder] = list(walk(folder, member_name(folder)))
        return self._listings[folder]

    def _folder_items(self, folder: bytes) -> Iterator[Item]:
        for path, name, status in self._listing(folder):
            entry = Entry(name, status.st_mode, status.st_mtime_ns)
            if stat.S_ISDIR(status.st_mode):
                yield Item(entry, iter(()))
            elif stat.S_ISLNK(status.st_mode):
                yield Item(entry._replace(link=os.readlink(path)), iter(()))
            elif not stat.S_ISREG(status.st_mode):
                warnings.warn(
                    f"skipped {os.fsdecode(path)!r}: it is a device, a pipe or a socket", stacklevel=1
                )
            elif identity(status) not in self.excluded:
                yield Item(entry, self._path_chunks(path), os.fsdecode(path))
            elif not MAGIC.startswith(_head(path)[: len(MAGIC)]):
                raise ValueError(f"{os.fsdecode(path)} is in an input folder, and is also the output")

    def _file_items(self, shown: str, file: IO[bytes], path: str | None = None) -> Iterator[Item]:
        entry = None
        status = _status(file)
        if status and stat.S_ISREG(status.st_mode):
            if identity(status) in self.excluded:
                raise ValueError(f"{shown} is also the output")
            if path and not path.startswith(("/dev/stdin", "/dev/fd/", "/proc/self/fd/")):
                entry = Entry(member_name(os.fsencode(path)), status.st_mode, status.st_mtime_ns)
        path = path if entry else None
        head, chunks = with_head(chunks_of(file), archives.TAR_BLOCK)
        chunks = self._counted(chunks)
        with naming(shown):
            if self._unpack and (codec := compressed.recognise(head)):
                if entry:
                    _warn_if_disguised(shown, codec.name)
                head, chunks = with_head(compressed.unpack(codec, head, chunks), archives.TAR_BLOCK)
                entry = entry and entry._replace(name=compressed.unpacked_name(codec, entry.name))
                path = None
            if self._unpack and archives.is_tar(head):
                items = archives.tar_items(chunks)
            elif self._unpack and archives.is_zip(head):
                if path:
                    _warn_if_disguised(shown, "zip")
                items = self._zip_items(file if path else None, chunks)
            else:
                items = iter([Item(entry, chunks, path)])
            for item in items:
                yield item._replace(chunks=_named(shown, item.chunks))

    def _zip_items(self, file: IO[bytes] | None, chunks: Iterator[bytes]) -> Iterator[Item]:
        """A zip file is read from its end, so one in a stream goes to a temporary file first."""
        if file is None:
            with tempfile.TemporaryFile() as copy:
                copy.writelines(chunks)
                yield from archives.zip_items(copy)
        else:
            position = 0
            for item in archives.zip_items(file):
                yield item
                self._advance(max(0, file.tell() - position))
                position = max(position, file.tell())

    def _path_chunks(self, path: bytes) -> Iterator[bytes]:
        with open(os.fsdecode(path), "rb", buffering=0) as file:
            yield from self._counted(chunks_of(file))

    def _counted(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self._advance(len(chunk))
            yield chunk


def _head(path: PathName) -> bytes:
    with open(path, "rb") as file:
        return file.read(16)


def _warn_if_disguised(path: str, kind: str) -> None:
    """BAM is gzip inside and docx is zip, and neither could be restored as it was."""
    if not _PACKED_SUFFIX.fullmatch(os.path.splitext(path)[1]):
        warnings.warn(
            f"{path} is {kind} inside, and was unpacked; --no-unpack keeps it as it is", stacklevel=1
        )


def _named(shown: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    with naming(shown):
        yield from chunks


def _stdin() -> object:
    return getattr(sys.stdin, "buffer", None)


def _status(file: IO[bytes]) -> os.stat_result | None:
    try:
        return os.fstat(file.fileno())
    except (OSError, AttributeError):
        return None
