"""The names and lengths of all records, from one pass over their table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

from batlz.format.tables.table import Row
from batlz.reading.fasta.record_members import RecordMembers
from batlz.reading.lent_lists import Lender
from batlz.support.names import decode_name


class Listing:
    """Like samtools, it has only the first record of a name in each document."""

    def __init__(self, rows: Iterable[Row], members: RecordMembers) -> None:
        records: dict[tuple[int, bytes], int] = {}
        for row in rows:
            records.setdefault((members.document_at(row.numbers[0]), row.name), row.numbers[3])
        self.names = Lender([decode_name(name) for _, name in records])
        self.lengths = Lender(list(records.values()))
        self._documents = [document for document, _ in records]
        self._members = members

    @cached_property
    def qualified_names(self) -> Lender[str]:
        counts, qualified = Counter(self.names.items), self._members.qualified
        places = zip(self.names.items, self._documents, strict=True)
        return Lender([qualified(name, at) if counts[name] > 1 else name for name, at in places])
