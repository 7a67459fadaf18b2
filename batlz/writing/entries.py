"""What is known of a member apart from its bytes, checked and turned into a row of the table."""

from __future__ import annotations

import stat
from typing import NamedTuple

from batlz.format.limits import MAX_LENGTH, MAX_NAME
from batlz.format.table import Row
from batlz.settings import integer
from batlz.support.names import decode_name


class Entry(NamedTuple):
    name: bytes
    mode: int  # With the bits for its kind, as in `st_mode`.
    mtime_ns: int | None
    link: bytes = b""

    def check(self) -> None:
        if self.mtime_ns is not None:
            limit = MAX_LENGTH * 10**9
            integer(f"the modification time of {decode_name(self.name)!r}", self.mtime_ns, -limit, limit)
        if stat.S_ISLNK(self.mode) and (not 0 < len(self.link) <= MAX_NAME or b"\0" in self.link):
            name = decode_name(self.name)
            raise ValueError(f"the target of the link {name!r} must be 1 to {MAX_NAME:,} bytes without a NUL")

    def row(self, start: int, size: int) -> Row:
        self.check()
        seconds, nanoseconds = (0, -1) if self.mtime_ns is None else divmod(int(self.mtime_ns), 10**9)
        return Row(self.name, self.link, [start, size, self.mode, seconds, nanoseconds])


class TakenNames:
    """The names in a file being written. Each is unique, but inputs may bring the same folder again."""

    def __init__(self) -> None:
        self._folders: set[bytes] = set()
        # A file's start and size in one number, which saves memory over a million tuples. -1 is a link.
        self._places: dict[bytes, int] = {}

    def check(self, name: bytes, is_folder: bool) -> None:
        if not name or b"\0" in name:
            raise ValueError(f"a member's name cannot be empty or hold a NUL: {decode_name(name)!r}")
        if len(name) > MAX_NAME:
            raise ValueError(f"a member's name has {len(name):,} bytes, and the limit is {MAX_NAME:,}")
        if name in self._places or (name in self._folders and not is_folder):
            raise ValueError(f"duplicate member name {decode_name(name)!r}")

    def take(self, row: Row) -> bool:
        """Record a row's name, and tell whether it is new."""
        start, size, mode = row.numbers[:3]
        self.check(row.name, stat.S_ISDIR(mode))
        if row.name in self._folders:
            return False
        if stat.S_ISDIR(mode):
            self._folders.add(row.name)
        else:
            self._places[row.name] = -1 if row.link else start << 64 | size
        return True

    def place_of(self, name: bytes) -> tuple[int, int] | None:
        place = self._places.get(name, -1)
        return None if place < 0 else divmod(place, 1 << 64)
