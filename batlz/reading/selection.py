"""The members that a list of names, folders and globs chooses.

The name of a file or a link is looked up in the index. All other names share one pass over the table.
"""

from __future__ import annotations

import fnmatch
import heapq
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import product
from typing import Final

from batlz.errors import CorruptFileError
from batlz.format.tables.member_rows import checked_kind
from batlz.format.tables.name_index import BLOCK_ROWS
from batlz.format.tables.table import Row, Rows, Table
from batlz.reading.open_file import OpenFile
from batlz.support.names import decode_name, encode_name, spellings, tidy_name

_WILDCARD: Final = re.compile(r"[*?\[]")
_MOST_DAMAGED: Final = 256  # Pages in a row. A forged table could go on failing for ever.

_Places = list[tuple[int, int]]  # For each row, which of the two tables has it, and its number there.


class Selection:
    """All members, or those at or under `names`. A name that chooses none is a KeyError.

    `typed` names come from a command line. They may be in the locale's encoding, and one that names nothing
    as it stands is tried as a glob. With `on_damage`, a damaged page of the table is reported and skipped.
    """

    def __init__(
        self,
        stored: OpenFile,
        names: Iterable[str] | None,
        typed: bool = False,
        on_damage: Callable[[CorruptFileError], object] | None = None,
    ) -> None:
        self._tables = stored.extras, stored.members
        self._on_damage = on_damage
        self._damage: CorruptFileError | None = None
        self._looked_up: dict[bytes, Row] = {}
        self._numbers: list[list[int]] | None = None  # For each table, the rows that the pass found.
        if names is None:
            return
        sought: dict[str, list[bytes]] = {}
        for name in [names] if isinstance(names, str) else names:
            forms = [encode_name(form) for form in (spellings(name) if typed else [name])]
            if row := self._look_up(forms):
                self._looked_up[row.name] = row
            else:
                sought[decode_name(encode_name(name))] = [tidy_name(form) for form in forms if form]
        places = self._search(sought, typed) if sought else []
        self._numbers = [sorted({number for which, number in places if which == side}) for side in (0, 1)]

    def rows(self) -> Iterator[Row]:
        """Yield files, folders and links in the order of the text. They are read anew, and not held."""
        if self._numbers is None:
            streams: list[Iterable[Row]] = [self._all_rows(table) for table in self._tables]
        else:
            streams = [
                (row for row in map(table.row, numbers) if row.name not in self._looked_up)
                for table, numbers in zip(self._tables, self._numbers, strict=True)
            ]
            streams.append(sorted(self._looked_up.values(), key=_offset))
        return heapq.merge(*streams, key=_offset)

    def _look_up(self, forms: list[bytes]) -> Row | None:
        """Find a file or a link. Its name may have been stored with ./ or / before it."""
        names = [before + tidy_name(form) for form in forms for before in (b"", b"./", b"/")]
        with suppress(CorruptFileError):  # The pass needs no index.
            for name in dict.fromkeys(forms + names):
                for table in reversed(self._tables):
                    for row in table.find(name, 0, table.count):
                        return None if checked_kind(row) == "folder" else row
        return None

    def _search(self, sought: dict[str, list[bytes]], with_globs: bool) -> _Places:
        literal: dict[bytes, _Places] = {form: [] for forms in sought.values() for form in forms}
        globs = {form: _glob(form) for form in literal if with_globs and _WILDCARD.search(decode_name(form))}
        matched: dict[bytes, _Places] = {form: [] for form in globs}
        sizes = {len(form) for form in literal if form}
        for side, table in enumerate(self._tables):
            for page in self._pages(table):
                paths = list(enumerate((tidy_name(name) + b"/" for name in page.names), page.start))
                if b"" in literal:  # It was "." or "/".
                    literal[b""] += [(side, number) for number, _ in paths]
                for size in sizes:
                    for number, path in paths:
                        if path[:size] in literal and path.startswith(b"/", size):
                            literal[path[:size]].append((side, number))
                for form, glob in globs.items():
                    matched[form] += [
                        (side, number) for number, path in paths if glob.match(decode_name(path))
                    ]
        places: _Places = []
        for name, forms in sought.items():
            found = next(
                (kind[form] for kind in (literal, matched) for form in forms if kind.get(form)), None
            )
            if found is None:
                verb = "matches" if globs.keys() & forms else "is named"
                raise self._damage or KeyError(f"no member or folder {verb} {name!r}")
            places += found
        return places

    def _all_rows(self, table: Table) -> Iterator[Row]:
        for page in self._pages(table):
            yield from map(page.row, range(page.start, page.end))

    def _pages(self, table: Table) -> Iterator[Rows]:
        return sound_pages(table, self._note_damage)

    def _note_damage(self, error: CorruptFileError) -> None:
        if self._on_damage is None:
            raise error
        self._damage = error
        self._on_damage(error)


def sound_pages(table: Table, on_damage: Callable[[CorruptFileError], object]) -> Iterator[Rows]:
    """Yield the pages of a table that can be read, and report the others."""
    number = damaged = 0
    while number < table.count and damaged < _MOST_DAMAGED:
        try:
            page = table.page(number)
        except CorruptFileError as error:
            on_damage(error)
            # A page that is lost does not say where it ends, but batlz starts one with each block.
            number += BLOCK_ROWS - number % BLOCK_ROWS
            damaged += 1
        else:
            yield page
            number, damaged = page.end, 0


def _offset(row: Row) -> int:
    return row.numbers[0]


def _glob(pattern: bytes) -> re.Pattern[str]:
    """Match a path with a slash after it, if the path or a folder above it matches the pattern.

    As in tar and unzip, `*` matches slashes too. `**/` may also stand for nothing, as in a shell.
    """
    first, *parts = re.split(r"(?<![^/])\*\*/", decode_name(pattern).replace("[^", "[!"))
    choices = product([first], *((part, f"*/{part}") for part in parts))
    return re.compile("|".join(fnmatch.translate(f"{''.join(choice)}/*") for choice in choices))
