"""Finds the FASTA records in a range of the text by name. All handles on that range share one index."""

from __future__ import annotations

import warnings
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Final

from batlz.errors import CorruptFileError
from batlz.format.tables.table import Row
from batlz.reading.open_file import OpenFile
from batlz.support.names import decode_name, encode_name

if TYPE_CHECKING:
    from batlz.reading.fasta.record_listing import Listing
    from batlz.reading.fasta.record_members import RecordMembers

_REMEMBERED: Final = 1 << 16

Read = Callable[[int, int], bytes]
# Where a sequence starts, its length, what reads it, and its row. A plain tuple is the quickest to unpack.
Record = tuple[int, int, Read, Row]


class RecordIndex:
    """A record's sequence is a range of the parsed bytes, so reading it needs no layout.

    The records are the rows from `first` to `last` of `table`, and `read` reads a range that those give.
    """

    def __init__(self, stored: OpenFile, start: int, end: int) -> None:
        stored.text.check_open()
        self.stored, self.start, self.end = stored, start, end
        self.remembered: dict[str | bytes, Record] = {}
        self.table = stored.records
        self.read: Read = stored.text.read_parsed
        self.first, self.last = _rows_between(stored, start, end)
        self._of_members: dict[tuple[int, int], RecordIndex] = {}
        self._is_shared: dict[bytes, bool] = {}
        if self.first == self.last and start < end:
            from batlz.reading.fasta.record_scan import scan

            self.table, self.read = scan(stored, start, end)
            self.first, self.last = 0, self.table.count

    @cached_property
    def listing(self) -> Listing:
        from batlz.reading.fasta.record_listing import Listing

        self.stored.text.check_open()
        return Listing(self.table.rows(self.first, self.last), self._members)

    def has(self, reference: str) -> bool:
        return reference in self.remembered or bool(self._find(reference)[0])

    def look_up(self, reference: str | bytes) -> Record:
        rows, read = self._find(reference)
        if not rows:
            from batlz.fasta.regions import missing_record

            raise missing_record(reference)
        if len(rows) > 1:
            self._members.check_in_one(rows)
            message = f"the name {reference!r} is ambiguous: this is the first of {len(rows)} such records"
            warnings.warn(message, stacklevel=3)
        if len(self.remembered) >= _REMEMBERED:
            self.remembered = {}
        row = rows[0]
        found = self.remembered[reference] = row.numbers[2], row.numbers[3], read, row
        return found

    def reference_of(self, row: Row) -> str:
        """Return the name that leads to a record: `NAME@MEMBER` if other members have its name too."""
        name = decode_name(row.name)
        if self.stored.members.count == 0:
            return name
        if row.name not in self._is_shared:
            if len(self._is_shared) >= _REMEMBERED:
                self._is_shared = {}
            rows = self._named(row.name)
            documents = (self._members.document_at(other.numbers[0]) for other in rows)
            self._is_shared[row.name] = len(rows) > 1 and len(set(documents)) > 1
        return self._members.qualified(name, row.numbers[0]) if self._is_shared.get(row.name) else name

    @cached_property
    def _members(self) -> RecordMembers:
        from batlz.reading.fasta.record_members import RecordMembers

        return RecordMembers(self.stored, self.start, self.end)

    def _find(self, reference: str | bytes) -> tuple[list[Row], Read]:
        """A record's own name may hold `@`, so the whole is tried before any `NAME@MEMBER`."""
        try:
            name = encode_name(reference)
        except UnicodeEncodeError:
            return [], self.read
        rows = self._named(name)
        if not rows and b"@" in name:
            for record, bounds in self._members.readings(decode_name(name)):
                index = self._of_member(bounds)
                if index and (rows := index._named(encode_name(record))):
                    return rows, index.read
        return rows, self.read

    def _named(self, name: bytes) -> list[Row]:
        return self.table.find(name, self.first, self.last)

    def _of_member(self, bounds: tuple[int, int]) -> RecordIndex | None:
        """A member that the writer did not recognise is scanned, so its index is kept."""
        if bounds not in self._of_members:
            first, last = _rows_between(self.stored, *bounds)
            if first == last:
                from batlz.reading.fasta.record_scan import has_header

                if not has_header(self.stored, *bounds):
                    return None
            self._of_members[bounds] = RecordIndex(self.stored, *bounds)
        return self._of_members[bounds]


def _rows_between(stored: OpenFile, start: int, end: int) -> tuple[int, int]:
    table = stored.records
    if end - start == stored.text.length:
        return 0, table.count
    numbers = range(table.count)
    first, last = (bisect_left(numbers, at, key=lambda row: table.row(row).numbers[0]) for at in (start, end))
    if first > last:
        raise CorruptFileError("the FASTA records are not in the order of the text")
    return first, last
