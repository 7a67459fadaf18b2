"""What is known of a member apart from its bytes, checked and turned into a row of the table."""

# compiled: members

from bisect import bisect_right
from collections.abc import Callable
from typing import Any, Final, final

from batlz.format.codes.limits import MAX_LENGTH, MAX_NAME
from batlz.format.tables.table import Row
from batlz.settings import integer
from batlz.support.names import decode_name

# The bits of a mode that give its kind. `stat` has them too, but compiled code calls that slowly.
KIND: Final = 0o170000
FILE_KIND: Final = 0o100000
FOLDER_KIND: Final = 0o040000
LINK_KIND: Final = 0o120000

_SECOND: Final = 1_000_000_000
_LATEST: Final = MAX_LENGTH * _SECOND
_FOLDER: Final = -2
_LINK: Final = -1
_new_tuple: Final[Callable[..., Row]] = tuple.__new__


@final
class Entry:
    __slots__ = ("link", "mode", "mtime_ns", "name")

    def __init__(self, name: bytes, mode: int, mtime_ns: Any, link: bytes = b"") -> None:
        self.name = name
        self.mode = mode  # With the bits for its kind, as in `st_mode`.
        self.mtime_ns = mtime_ns  # Any integer or None, as a caller gave it.
        self.link = link

    @property
    def is_folder(self) -> bool:
        return self.mode & KIND == FOLDER_KIND

    def renamed(self, name: bytes) -> "Entry":
        return Entry(name, self.mode, self.mtime_ns, self.link)

    def check(self) -> None:
        mtime_ns = self.mtime_ns
        if mtime_ns is not None and not (type(mtime_ns) is int and -_LATEST <= mtime_ns <= _LATEST):
            integer(f"the modification time of {decode_name(self.name)!r}", mtime_ns, -_LATEST, _LATEST)
        if self.mode & KIND == LINK_KIND and (not 0 < len(self.link) <= MAX_NAME or 0 in self.link):
            name = decode_name(self.name)
            raise ValueError(f"the target of the link {name!r} must be 1 to {MAX_NAME:,} bytes without a NUL")

    def row(self, start: int, size: int) -> Row:
        self.check()
        seconds, nanoseconds = 0, -1
        if self.mtime_ns is not None:
            mtime_ns = int(self.mtime_ns)
            seconds, nanoseconds = mtime_ns // _SECOND, mtime_ns % _SECOND
        # `Row(...)` would run interpreted code.
        return _new_tuple(Row, (self.name, self.link, [start, size, self.mode, seconds, nanoseconds]))


@final
class TakenNames:
    """The names in a file being written. Each is unique, but inputs may bring the same folder again."""

    def __init__(self) -> None:
        # A file's start and size in one number, which saves memory over a million tuples.
        self._places: dict[bytes, int] = {}
        # Each input so far, and the count of names before it.
        self._inputs = ["the file that is appended to"]
        self._counts = [0]
        self._prefix = b""

    def start_input(self, shown: str, prefix: bytes) -> None:
        """Say where the next names come from, for the error about a duplicate."""
        self._inputs.append(shown)
        self._prefix = prefix
        self._counts.append(len(self._places))

    def check(self, name: bytes, is_folder: bool) -> None:
        if not name or 0 in name:
            raise ValueError(f"a member's name cannot be empty or hold a NUL: {decode_name(name)!r}")
        if len(name) > MAX_NAME:
            raise ValueError(f"a member's name has {len(name):,} bytes, and the limit is {MAX_NAME:,}")
        if name in self._places and not (is_folder and self._places[name] == _FOLDER):
            raise ValueError(f"duplicate member name {decode_name(name)!r}{self._whence(name)}")

    def take(self, row: Row) -> bool:
        """Record a row's name, and tell whether it is new."""
        name, link, numbers = row
        is_folder = numbers[2] & KIND == FOLDER_KIND
        self.check(name, is_folder)
        if is_folder and name in self._places:
            return False
        self._places[name] = _FOLDER if is_folder else _LINK if link else numbers[0] << 64 | numbers[1]
        return True

    def place_of(self, name: bytes) -> tuple[int, int] | None:
        place = self._places.get(name, _LINK)
        return None if place < 0 else divmod(place, 1 << 64)

    def _whence(self, name: bytes) -> str:
        if len(self._inputs) == 1:
            return ""
        first = self._inputs[bisect_right(self._counts, list(self._places).index(name)) - 1]
        advice = "give each input a folder of its own with --prefix (prefix=), such as --prefix '{input}'"
        if self._prefix:
            advice = (
                f"both come to lie in {decode_name(self._prefix)!r}, so give --prefix (prefix=) "
                "a folder for each: '{input}' if their names differ, or else add one at a time with --append"
            )
        return f", in {first} and in {self._inputs[-1]}: {advice}"
