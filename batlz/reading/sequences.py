"""Sequences by name and range, as `pysam.FastaFile` gives them."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Final

from batlz.errors import AmbiguousNameError
from batlz.fasta.regions import missing_record, parse_region
from batlz.reading.open_file import OpenFile
from batlz.reading.record_index import document_of, member_edges, open_index
from batlz.support.names import decode_name, encode_name

_REMEMBERED: Final = 1 << 16


class Fasta:
    def __init__(self, stored: OpenFile, start: int, end: int) -> None:
        stored.text.check_open()
        self._place = stored, start, end
        self._text = stored.text
        self._index = open_index(stored, start, end)
        self._remembered: dict[str, tuple[int, int]] = {}

    def fetch(
        self,
        reference: str | None = None,
        start: int | None = None,
        end: int | None = None,
        region: str | None = None,
    ) -> str:
        """Return a sequence from `start` to `end`, 0-based and half-open, or that of a samtools `region`."""
        self._text.check_open()
        if region is not None:
            if (reference, start, end) != (None, None, None):
                raise ValueError("give either a region, or a reference with start and end")
            reference, start, end = parse_region(region, self)
        elif reference is None:
            raise ValueError("give a reference or a region")
        first, length = self._remembered.get(reference) or self._look_up(reference)
        start = 0 if start is None else operator.index(start)
        end = max(start, length) if end is None else operator.index(end)
        if not 0 <= start <= end:
            raise ValueError(f"start must be from 0 to end, and they are {start} and {end}")
        if start >= length:
            return ""
        return self._index.read(first + start, first + min(end, length)).decode("latin-1")

    @property
    def references(self) -> list[str]:
        return [name for name, _ in self._catalogue]

    @property
    def lengths(self) -> list[int]:
        return [length for _, length in self._catalogue]

    @property
    def nreferences(self) -> int:
        return len(self._catalogue)

    def get_reference_length(self, reference: str) -> int:
        self._text.check_open()
        return (self._remembered.get(reference) or self._look_up(reference))[1]

    def __len__(self) -> int:
        return self.nreferences

    def __iter__(self) -> Iterator[str]:
        return iter(self.references)

    def __contains__(self, reference: object) -> bool:
        self._text.check_open()
        if not isinstance(reference, str):
            return False
        return reference in self._remembered or bool(self._index.find(encode_name(reference)))

    def __getitem__(self, reference: str) -> str:
        return self.fetch(reference)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fasta, self._place

    @cached_property
    def _edges(self) -> list[int]:
        return member_edges(self._place[0])

    @cached_property
    def _catalogue(self) -> list[tuple[str, int]]:
        """Like samtools, list only the first record of a name in each document."""
        self._text.check_open()
        lengths: dict[tuple[int, bytes], int] = {}
        for row in self._index.rows():
            lengths.setdefault((document_of(self._edges, row), row.name), row.numbers[3])
        return [(decode_name(name), length) for (_, name), length in lengths.items()]

    def _look_up(self, reference: str) -> tuple[int, int]:
        rows = self._index.find(encode_name(reference))
        if not rows:
            raise missing_record(reference)
        if len(rows) > 1:
            documents = {document_of(self._edges, row) for row in rows}
            if len(documents) > 1:
                raise AmbiguousNameError(
                    f"the name {reference!r} is ambiguous: {len(documents)} members have such a record, "
                    "so reach it through its member"
                )
            message = f"the name {reference!r} is ambiguous: this is the first of {len(rows)} such records"
            warnings.warn(message, stacklevel=3)
        if len(self._remembered) >= _REMEMBERED:
            self._remembered = {}
        found = self._remembered[reference] = rows[0].numbers[2], rows[0].numbers[3]
        return found
