"""Members as a tree of folders. A file stores only names, and need not list the folders that they imply.

One pass over the tables notes which runs of rows lie in which folder. A folder's names are gathered when it
is first looked into, and a `Member` is made only for a name that is asked for. So a million members
take little memory.
"""

from __future__ import annotations

import errno
import os
from contextlib import suppress
from functools import cached_property
from typing import Final

from batlz.errors import CorruptFileError
from batlz.format.tables.table import Row, Rows
from batlz.reading.member_runs import covered_ranges, folder_runs, plain_paths
from batlz.reading.members import Member
from batlz.reading.open_file import OpenFile
from batlz.reading.selection import sound_pages
from batlz.reading.unnamed import UnnamedText, gaps_among
from batlz.resolve.text import Ranges
from batlz.support.names import decode_name, encode_name

_MOST_LINKS: Final = 40  # As on Linux.
_RUNS_PER_SEARCH: Final = 2  # A search of the name index costs about as much as gathering this many runs.


class Folder:
    def __init__(self, stored: OpenFile, path: bytes = b"") -> None:
        self.member: Member | None = None
        self._prefix = path + b"/" if path else b""
        self._searches = 0
        self._stored = stored
        self._runs: Ranges = []  # Its files, as rows of `members`. No run crosses the end of a page.
        self._others: dict[str, Node] = {}

    @cached_property
    def names(self) -> list[str]:
        return sorted(self._rows.keys() | self._others.keys())

    def child(self, name: str) -> Node | None:
        """Where a name is both a file's and a folder's, it is the folder."""
        other = self._others.get(name)
        if isinstance(other, Folder):
            return other
        row = self._search(name)
        if row is None and name in self._rows:
            row = self._stored.members.row(self._rows[name])
        return other if row is None else Member(self._stored, row)

    def kind_of(self, name: str) -> str:
        """Tell a child's kind, which is quicker than making the child."""
        other = self._others.get(name)
        if isinstance(other, Folder):
            return "folder"
        return "file" if other is None or name in self._rows else other.kind

    def _search(self, name: str) -> Row | None:
        """Ask the name index, as long as that has cost less than gathering all names would."""
        self._searches += 1
        if "_rows" in vars(self) or self._searches * _RUNS_PER_SEARCH > len(self._runs):
            return None
        with suppress(CorruptFileError, UnicodeEncodeError):  # The gathered names may still tell.
            rows = self._stored.members.find(self._prefix + encode_name(name), 0, self._stored.members.count)
            return rows[0] if rows else None
        return None

    @cached_property
    def _rows(self) -> dict[str, int]:
        rows: dict[str, int] = {}
        for first, end in self._runs:
            page = self._stored.members.page(first)
            stored = page.names[first - page.start : end - page.start]
            for row, name, path in zip(range(first, end), stored, plain_paths(stored), strict=True):
                last = decode_name(path.rpartition(b"/")[2])
                # Of "a" and "./a", show the one that a look-up by name finds.
                if last and (name == path or last not in rows):
                    rows[last] = row
        return rows


# A member here is a file or a link.
Node = Folder | Member | UnnamedText


class Folders:
    """The text that is in no member is one file in the root, called `text_name` if that name is free.

    `damage` is the first error, if some pages of the tables are damaged. Their members are then missing.
    """

    def __init__(self, stored: OpenFile, text_name: str) -> None:
        stored.text.check_open()
        self.root = Folder(stored)
        self.damage: CorruptFileError | None = None
        self._stored = stored
        self._by_path = {b"": self.root}
        covered: Ranges = []
        for page in sound_pages(stored.members, self._note_damage):
            for path, first, end in folder_runs(page):
                self._make(path)._runs.append((first, end))
            covered += covered_ranges(page)
        for page in sound_pages(stored.extras, self._note_damage):
            self._add_extras(page)
        gaps = gaps_among(covered, stored.text.length)
        if self.damage is None and (gaps or not (stored.members.count or stored.extras.count)):
            while self.root.child(text_name) is not None:
                text_name += "_"
            self.root._others[text_name] = UnnamedText(stored.text, gaps, text_name)

    def find(self, path: str, follow: bool = True) -> Node:
        """Look a path up through links, which never lead outside. `follow` is about its last part."""
        trail: list[Node] = [self.root]
        waiting = path.split("/")[::-1]
        links = 0
        while waiting:
            part, folder = waiting.pop(), trail[-1]
            if not isinstance(folder, Folder):
                raise _error(errno.ENOENT, path)
            if part in ("", "."):
                continue
            if part == ".." and len(trail) > 1:
                trail.pop()
                continue
            node = folder.child(part)
            if node is None:
                self.check_whole()
                raise _error(errno.ENOENT, path)
            if isinstance(node, Member) and node.target is not None and (waiting or follow):
                links += 1
                if links > _MOST_LINKS or node.target.startswith("/"):
                    raise _error(errno.ELOOP if links > _MOST_LINKS else errno.ENOENT, path)
                waiting += node.target.split("/")[::-1]
            else:
                trail.append(node)
        return trail[-1]

    def leads_back(self, path: str) -> bool:
        """Tell whether a path ends in a folder that it has passed through, so that a walk would not end."""
        end, parts = self.find(path), path.split("/")
        return any(self.find("/".join(parts[:count])) is end for count in range(len(parts)))

    def check_whole(self) -> None:
        if self.damage:
            raise CorruptFileError(str(self.damage))

    def _note_damage(self, error: CorruptFileError) -> None:
        self.damage = self.damage or error

    def _add_extras(self, page: Rows) -> None:
        for row, path in enumerate(plain_paths(page.names), page.start):
            member = Member(self._stored, page.row(row))
            parent, _, last = path.rpartition(b"/")
            if member.kind == "folder":
                self._make(path).member = member
            elif last:
                self._make(parent)._others.setdefault(decode_name(last), member)

    def _make(self, path: bytes) -> Folder:
        missing = []
        while path not in self._by_path:
            missing.append(path)
            path = path.rpartition(b"/")[0]
        folder = self._by_path[path]
        for path in reversed(missing):
            parent, folder = folder, Folder(self._stored, path)
            self._by_path[path] = parent._others[decode_name(path.rpartition(b"/")[2])] = folder
        return folder


def _error(number: int, path: str) -> OSError:
    return OSError(number, os.strerror(number), path)
