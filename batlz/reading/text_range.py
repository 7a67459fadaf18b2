"""What a whole file and a member have in common: reading by offset, as a stream, by line and by region."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

from batlz.reading.offsets import OffsetReader
from batlz.reading.open_file import OpenFile
from batlz.reading.stream import Stream
from batlz.resolve.text import Scanner
from batlz.support.late_imports import importing

if TYPE_CHECKING:
    from batlz.reading.fasta.sequences import Fasta
    from batlz.reading.lines import Lines


class TextRange(OffsetReader):
    def __init__(self, stored: OpenFile, start: int, length: int, name: str | bytes = "") -> None:
        super().__init__(stored.text, start, length)
        self._stored = stored
        self._bounds = start, start + length
        self._name = name  # For its streams.

    @property
    def c(self) -> int:
        """No chain in the file is longer than this."""
        return self._stored.summary.c

    @property
    def closed(self) -> bool:
        return self._stored.text.closed

    def stream(self) -> Stream:
        """Return a seekable binary file object with its own cursor. Closing it leaves the reader open."""
        return Stream(self._stored.text, self._bounds[0], len(self), self._name)

    @cached_property
    def lines(self) -> Lines:
        with importing():
            from batlz.reading.lines import Lines

        return Lines(self._stored, *self._bounds)

    @property
    def fasta(self) -> Fasta:
        """Return a handle. All share one index, and closing one closes no other."""
        return self._new_fasta()

    @cached_property
    def _new_fasta(self) -> Callable[[], Fasta]:
        with importing():
            from batlz.reading.fasta.record_index import RecordIndex
            from batlz.reading.fasta.sequences import Fasta

        return partial(Fasta, self._stored, *self._bounds, RecordIndex(self._stored, *self._bounds))

    def _pour(self, start: int, end: int, take: Callable[[bytes | memoryview], None]) -> None:
        Scanner(self._stored.text).pour(self._bounds[0] + start, self._bounds[0] + end, take)

    def __bytes__(self) -> bytes:
        return self.read(0, len(self))
