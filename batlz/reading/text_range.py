"""What a whole file and a member have in common: reading by offset, stream, line and region, and search."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, SupportsIndex

from batlz.reading.offsets import OffsetReader
from batlz.reading.open_file import OpenFile
from batlz.reading.stream import Stream
from batlz.support.late_imports import importing

if TYPE_CHECKING:
    from batlz.reading.fasta.sequences import Fasta
    from batlz.reading.grep import LineMatch, Pattern
    from batlz.reading.lines import Lines


class TextRange(OffsetReader):
    _row: Any = None  # A member's row in its table.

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

    def find(self, sub: Any, start: SupportsIndex | None = None, end: SupportsIndex | None = None) -> int:
        """Return the lowest offset at which `sub` lies within [start:end], or -1, as `bytes.find` does."""
        with importing():
            from batlz.reading.searching import find

        return find(self._stored, self._bounds, sub, start, end)

    def find_all(
        self, sub: Any, start: SupportsIndex | None = None, end: SupportsIndex | None = None
    ) -> Iterator[int]:
        """Yield in order every offset at which `sub` lies within [start:end], overlapping ones too."""
        with importing():
            from batlz.reading.searching import find_all

        return find_all(self._stored, self._bounds, sub, start, end)

    def grep(
        self,
        pattern: Pattern | Iterable[Pattern],
        *,
        fixed: bool = False,
        ignore_case: bool = False,
        word: bool = False,
        whole_line: bool = False,
        invert: bool = False,
        include: str | Iterable[str] = (),
        exclude: str | Iterable[str] = (),
    ) -> Iterator[LineMatch]:
        """Yield the `member`, `number`, `offset` and `line` of each line that matches a pattern.

        A pattern is a regular expression of `re`, which is matched against bytes. The options are grep's
        -F, -i, -w, -x, -v, --include and --exclude.
        """
        with importing():
            from batlz.reading import grep

        matcher = grep.matcher_for(pattern, fixed, ignore_case, word, whole_line)
        return grep.line_matches(self._stored, self._row, matcher, invert, include, exclude)

    @cached_property
    def _new_fasta(self) -> Callable[[], Fasta]:
        with importing():
            from batlz.reading.fasta.record_index import RecordIndex
            from batlz.reading.fasta.sequences import Fasta

        return partial(Fasta, self._stored, *self._bounds, RecordIndex(self._stored, *self._bounds))

    def __bytes__(self) -> bytes:
        return self.read(0, len(self))
