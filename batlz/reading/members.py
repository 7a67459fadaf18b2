"""The named parts of a file."""

from __future__ import annotations

import errno
import heapq
import io
import stat
from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final, Literal, TextIO, overload

from batlz.errors import CorruptFileError
from batlz.format.tables.member_rows import checked_kind
from batlz.format.tables.table import Row
from batlz.reading.open_file import OpenFile
from batlz.reading.stream import Stream
from batlz.reading.text_range import TextRange
from batlz.support.coding import Coding
from batlz.support.late_imports import importing
from batlz.support.names import decode_name, encode_name

if TYPE_CHECKING:
    from batlz.reading.lines import Lines

_REMEMBERED: Final = 256


class Member(TextRange):
    """Reads like a whole file. A folder or a symbolic link has no bytes."""

    def __init__(self, stored: OpenFile, row: Row) -> None:
        start, size, mode, seconds, nanoseconds = row.numbers
        self.name: str = decode_name(row.name)
        super().__init__(stored, start, size, self.name)
        self._row = row
        self.kind: str = checked_kind(row)
        self.offset: int = start
        self.size: int = size
        self.mode: int = stat.S_IMODE(mode)
        self.mtime_ns: int | None = None if nanoseconds < 0 else seconds * 10**9 + nanoseconds
        self.target: str | None = decode_name(row.link) if row.link else None

    @overload
    def open(self, mode: Literal["r", "rb"] = ...) -> Stream: ...
    @overload
    def open(
        self,
        mode: Literal["rt"],
        encoding: str | None = ...,
        errors: str | None = ...,
        newline: str | None = ...,
    ) -> TextIO: ...
    def open(
        self,
        mode: str = "rb",
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> Stream | TextIO:
        """Return a binary file, or with "rt" a text file. Closing it leaves the reader open."""
        if mode not in ("r", "rb", "rt"):
            raise ValueError(f"a member is read-only, so mode must be 'r', 'rb' or 'rt', not {mode!r}")
        Coding(encoding, errors, newline).check(mode)
        if self.kind != "file":
            number = errno.EISDIR if self.kind == "folder" else errno.EINVAL
            raise OSError(number, f"a {self.kind} has no bytes to read", self.name)
        if mode == "rt":
            return io.TextIOWrapper(self.stream(), io.text_encoding(encoding), errors, newline)
        return self.stream()

    def __reduce__(self) -> tuple[Any, ...]:
        return Member, (self._stored, self._row)

    def __repr__(self) -> str:
        return f"<batlz {self.kind} {self.name!r}, {self.size:,} bytes>"


class Members(Mapping[str, Member]):
    """The files, in the order of adding. A look-up reads one page of the name index and one of members."""

    def __init__(self, stored: OpenFile, extras: bool = False) -> None:
        self._stored = stored
        self._is_extras = extras
        self._table = stored.extras if extras else stored.members
        # So that `r.members[name].lines[i]` in a loop does not scan the member each time.
        self._remembered: dict[object, Member] = {}

    @cached_property
    def extras(self) -> Members:
        """The folders and symbolic links, which have no bytes to read."""
        return Members(self._stored, extras=True)

    @cached_property
    def lines(self) -> Lines:
        """The lines of the text, where the end of a member also ends a line."""
        with importing():
            from batlz.reading.member_lines import MemberLines

        return MemberLines(self._stored)

    def everything(self) -> Iterator[Member]:
        """Yield files, folders and links together, in the order of the text."""
        tables = Members(self._stored, extras=True), Members(self._stored)
        return heapq.merge(*(table.values() for table in tables), key=lambda member: member.offset)

    def __len__(self) -> int:
        return self._table.count

    def __getitem__(self, name: str | bytes) -> Member:
        self._stored.text.check_open()
        member = self._remembered.get(name)
        if member is None:
            try:
                rows = self._table.find(encode_name(name), 0, len(self))
            except (TypeError, UnicodeEncodeError):
                rows = []
            if not rows:
                raise KeyError(name)
            if len(rows) > 1:
                raise CorruptFileError(f"the file is impossible: {len(rows)} members are named {name!r}")
            if len(self._remembered) >= _REMEMBERED:
                self._remembered = {}
            member = self._remembered[name] = Member(self._stored, rows[0])
        return member

    def __iter__(self) -> Iterator[str]:
        self._stored.text.check_open()
        return (decode_name(row.name) for row in self._table.rows(0, len(self)))

    def between(self, first: int, end: int) -> Iterator[Member]:
        """Yield the members at places first..end-1 in the order."""
        self._stored.text.check_open()
        places = range(len(self))[first:end]
        return (Member(self._stored, row) for row in self._table.rows(places.start, places.stop))

    def values(self) -> ValuesView[Member]:
        return _Values(self)

    def items(self) -> ItemsView[str, Member]:
        return _Items(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Members, (self._stored, self._is_extras)

    def __repr__(self) -> str:
        return f"<{len(self):,} batlz members>"


def total_size(members: Members) -> int:
    """Add up the sizes, which is far quicker without an object for each member."""
    return sum(row.numbers[1] for row in members._table.rows(0, len(members)))


class _Values(ValuesView[Member]):
    _mapping: Members

    def __iter__(self) -> Iterator[Member]:
        return self._mapping.between(0, len(self))


class _Items(ItemsView[str, Member]):
    _mapping: Members

    def __iter__(self) -> Iterator[tuple[str, Member]]:
        return ((member.name, member) for member in self._mapping.values())
