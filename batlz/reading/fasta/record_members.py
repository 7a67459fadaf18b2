"""Which member a FASTA record is in, and the names of the form `NAME@MEMBER` that say so.

A document is a member, or a stretch of the text between members.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property

from batlz.errors import AmbiguousNameError
from batlz.format.tables.table import Row
from batlz.reading.open_file import OpenFile
from batlz.support.names import decode_name, encode_name, plain_name


class RecordMembers:
    """Knows the members that lie from `start` to `end`. Only a repeated name makes it read them all."""

    def __init__(self, stored: OpenFile, start: int, end: int) -> None:
        self._stored = stored
        self._start = start
        self._end = end

    def document_at(self, position: int) -> int:
        """Return where the document that holds a text position starts."""
        return self._edges[bisect_right(self._edges, position) - 1]

    def qualified(self, name: str, position: int) -> str:
        """Return `NAME@MEMBER` for the record at a text position, or its name if it is in no member."""
        member = self._names.get(self.document_at(position))
        return name if member is None else f"{name}@{member}"

    def check_in_one(self, rows: list[Row]) -> None:
        """Refuse to choose among records of one name that are in several documents."""
        documents = sorted({self.document_at(row.numbers[0]) for row in rows})
        if len(documents) > 1:
            name = decode_name(rows[0].name)
            example = self.qualified(name, next((at for at in documents if at in self._names), 0))
            raise AmbiguousNameError(
                f"the name {name!r} is ambiguous: {len(documents)} members have such a record, "
                f"so name its member too, as in {example!r}"
            )

    def readings(self, text: str) -> Iterator[tuple[str, tuple[int, int]]]:
        """Yield a record's name and a member's range for each `@` that is followed by a member's name."""
        table = self._stored.members
        at = -1
        while (at := text.find("@", at + 1)) >= 0:
            for member in dict.fromkeys((text[at + 1 :], plain_name(text[at + 1 :]))):
                for row in table.find(encode_name(member), 0, table.count):
                    start, end = row.numbers[0], row.numbers[0] + row.numbers[1]
                    if self._start <= start and end <= self._end:
                        yield text[:at], (start, end)

    @cached_property
    def _edges(self) -> list[int]:
        return member_edges(self._stored)

    @cached_property
    def _names(self) -> dict[int, str]:
        rows = self._stored.members.rows(0, self._stored.members.count)
        return {row.numbers[0]: decode_name(row.name) for row in rows if row.numbers[1]}


def member_edges(stored: OpenFile) -> list[int]:
    """Return the positions that divide the text into documents."""
    edges = {0, stored.text.length}
    for row in stored.members.rows(0, stored.members.count):
        edges.update((row.numbers[0], row.numbers[0] + row.numbers[1]))
    return sorted(edges)
