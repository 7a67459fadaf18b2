"""What `batlz.open` returns for reading."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from types import TracebackType
from typing import Any

from batlz.reading.members import Members
from batlz.reading.open_file import OpenFile
from batlz.reading.text_range import TextRange
from batlz.support.late_imports import importing
from batlz.support.locations import shown
from batlz.support.names import PathName
from batlz.support.progress import Progress


class Reader(TextRange):
    """An open batlz file. It has no cursor, and any number of threads may share it."""

    def __init__(self, stored: OpenFile, name: str | bytes | None = None) -> None:
        """`name` is the path as the caller gave it, for the `name` of streams."""
        name = shown(stored.storage.location or "") if name is None else name
        super().__init__(stored, 0, stored.text.length, name)

    @property
    def info(self) -> dict[str, Any]:
        """What the directory says. This reads no page."""
        self._stored.text.check_open()
        return self._stored.directory.info(self._stored.storage.size)

    @property
    def metadata(self) -> dict[str, Any]:
        """The JSON object given to the writer."""
        with importing():
            from batlz.format.tables.metadata import read_metadata

        self._stored.text.check_open()
        return read_metadata(self._stored.section("metadata"))

    @cached_property
    def members(self) -> Members:
        return Members(self._stored)

    def chain_histogram(self) -> list[int]:
        """Return how many bytes have each chain length, from 0 to the longest. This walks all phrases."""
        with importing():
            from batlz.resolve.chain_lengths import chain_histogram

        return chain_histogram(self._stored.text.resolver, len(self))

    def verify(self, progress: Progress | None = None) -> None:
        """Check every byte of the file, the text's checksum, the indexes and c, or raise CorruptFileError."""
        with importing():
            from batlz.reading.verification import verify

        verify(self._stored, progress)

    def extract(
        self,
        folder: PathName,
        names: Iterable[str] | None = None,
        *,
        force: bool = False,
        progress: Progress | None = None,
    ) -> None:
        """Write all members, or those at or under `names`, into a folder. Overwriting needs `force`."""
        with importing():
            from batlz.reading.extraction import extract

        extract(self._stored, folder, names, force, progress)

    def close(self) -> None:
        """Release the file. Its members, lines and streams are closed with it."""
        self._stored.close()

    def __enter__(self) -> Reader:
        self._stored.text.check_open()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Reader, (self._stored, self._name)

    def __repr__(self) -> str:
        state = "closed" if self.closed else f"{len(self):,} bytes, c={self.c}"
        return f"<batlz.Reader {self._stored.storage.location or '(file object)'}: {state}>"
