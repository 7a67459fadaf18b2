"""The rules for a row of `members` or `extras`."""

import stat
from typing import Final

from batlz.errors import CorruptFileError
from batlz.format.tables.table import Row

_KINDS: Final = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link"}


def checked_kind(row: Row) -> str:
    """Tell whether a stored row is a file, a folder or a link, or refuse it."""
    _, size, mode, _, nanoseconds = row.numbers
    kind = _KINDS.get(mode & ~0o7777)
    if kind is None or not -1 <= nanoseconds < 10**9 or (size and kind != "file"):
        raise CorruptFileError(f"the member {row.name!r} has an impossible mode, time or size")
    if not row.name or b"\0" in row.name + row.link or bool(row.link) != (kind == "link"):
        raise CorruptFileError(f"the member {row.name!r} has an impossible name or link target")
    return kind
