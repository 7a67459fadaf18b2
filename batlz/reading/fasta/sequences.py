"""Sequences by name and range, as `pysam.FastaFile` gives them.

A short program pays for each import, so this loads only what a fetch by name needs.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, SupportsInt

from batlz.reading.fasta.record_index import RecordIndex
from batlz.reading.open_file import OpenFile
from batlz.support.names import decode_name, encode_name

if TYPE_CHECKING:
    from batlz.reading.fasta.locating import Location


class Fasta:
    """A handle on the records of a reader or a member. `copy.copy` gives another, which closes by itself."""

    def __init__(self, stored: OpenFile, start: int, end: int, index: RecordIndex | None = None) -> None:
        self._text = stored.text
        self._index = index or RecordIndex(stored, start, end)
        self._closed = False

    def fetch(
        self,
        reference: str | bytes | None = None,
        start: SupportsInt | None = None,
        end: SupportsInt | None = None,
        region: str | bytes | None = None,
    ) -> str:
        """Return a sequence from `start` to `end`, 0-based and half-open, or that of a samtools `region`."""
        if self._closed or self._text.closed:
            self._check_open()
        if region is not None:
            if reference is not None:
                raise ValueError("give either a region, or a reference with start and end")
            reference, start, end = self._parse(region, start, end)
        elif reference is None:
            raise ValueError("give a reference or a region")
        first, length, read, _ = self._index.remembered.get(reference) or self._index.look_up(reference)
        if type(start) is not int:
            start = 0 if start is None else _position(start)
        if type(end) is not int:
            end = max(start, length) if end is None else _position(end)
        if not 0 <= start <= end:
            raise ValueError(f"start must be from 0 to end, and they are {start} and {end}")
        if start >= length:
            return ""
        return read(first + start, first + (end if end < length else length)).decode("latin-1")

    def get_reference_length(self, reference: str | bytes) -> int:
        self._text.check_open()
        return (self._index.remembered.get(reference) or self._index.look_up(reference))[1]

    def header(self, reference: str | bytes) -> str:
        """Return a record's whole header line, without `>` and the line end."""
        from batlz.reading.fasta.record_lines import header

        self._check_open()
        row = (self._index.remembered.get(reference) or self._index.look_up(reference))[3]
        return decode_name(header(self._text, row))

    def line_width(self, reference: str | bytes, limit: int | None = None) -> int:
        """Return how many bases a record's first line has, or `limit` if it has more. This reads them."""
        from batlz.reading.fasta.record_lines import line_width

        self._check_open()
        if limit is not None and limit < 0:
            raise ValueError(f"the limit must not be negative, and is {limit}")
        _, length, _, row = self._index.remembered.get(reference) or self._index.look_up(reference)
        return line_width(self._text, row, length if limit is None else min(limit, length))

    def locate(self, sequence: str | bytes, *, both_strands: bool = True) -> Iterator[Location]:
        """Yield the `reference`, `start`, `end` and `strand` of each place that has a sequence, in any case.

        Positions are as `fetch` takes them. On the strand "-", the bases there are its reverse complement.
        """
        from batlz.reading.fasta.locating import locate

        self._check_open()
        return (location for _, location in locate(self._index, [sequence], both_strands))

    @property
    def references(self) -> list[str]:
        return self._index.listing.names.lend()

    @property
    def qualified_references(self) -> list[str]:
        """`references`, with `NAME@MEMBER` for each name that several members have."""
        return self._index.listing.qualified_names.lend()

    @property
    def lengths(self) -> list[int]:
        return self._index.listing.lengths.lend()

    @property
    def nreferences(self) -> int:
        return len(self._index.listing.names.items)

    @property
    def filename(self) -> bytes | None:
        """The batlz file's absolute path or URL, in bytes as pysam's is. A file object has none."""
        location = self._index.stored.storage.location
        return None if location is None else os.fsencode(location)

    @property
    def closed(self) -> bool:
        return self._closed or self._text.closed

    def is_open(self) -> bool:
        return not self.closed

    def close(self) -> None:
        """Close this handle. The reader stays open."""
        self._closed = True

    def __enter__(self) -> Fasta:
        self._check_open()
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __len__(self) -> int:
        if self._closed:
            self._check_open()
        return self.nreferences

    def __iter__(self) -> Iterator[str]:
        return iter(self._index.listing.names.items)

    def __contains__(self, reference: object) -> bool:
        self._text.check_open()
        return isinstance(reference, str) and self._index.has(reference)

    def __getitem__(self, reference: str | bytes) -> str:
        return self.fetch(reference)

    def __copy__(self) -> Fasta:
        index = self._index
        return Fasta(index.stored, index.start, index.end, index)

    def __reduce__(self) -> tuple[Any, ...]:
        self._check_open()
        return Fasta, (self._index.stored, self._index.start, self._index.end)

    def _check_open(self) -> None:
        self._text.check_open()
        if self._closed:
            raise ValueError("I/O operation on a closed FASTA handle")

    def _parse(
        self, region: str | bytes, start: SupportsInt | None, end: SupportsInt | None
    ) -> tuple[str, SupportsInt | None, SupportsInt | None]:
        """As in pysam, `start` and `end` count only where the region is a bare name."""
        text = region if isinstance(region, str) else decode_name(encode_name(region))
        # The usual form is read here, since the full parser takes longer than the fetch.
        name, colon, span = text.rpartition(":")
        left, _, right = span.partition("-")
        if colon and left.isdigit() and right.isdigit() and span.isascii() and len(span) < 32:
            first, last, has = int(left) - 1, int(right), self._index.has
            if 0 <= first <= last and name[:1] != "{" and has(name) and not has(text):
                return name, first, last

        from batlz.fasta.regions import is_bare_name, parse_region

        found = parse_region(text, self, may_be_empty=True)
        return (found.name, start, end) if is_bare_name(text, found) else found


def _position(value: SupportsInt) -> int:
    """pysam takes any number, and drops its fraction. A table's column often holds floats."""
    if not (hasattr(value, "__index__") or hasattr(value, "__int__")) or isinstance(value, str | bytes):
        raise TypeError(f"start and end must be numbers, not {type(value).__name__}")
    return int(value)
