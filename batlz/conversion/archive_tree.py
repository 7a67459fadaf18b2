"""The names that are left when the members of one archive have been extracted in turn."""

# compiled: members

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

from batlz.conversion.inputs.compressed import unpacked_name
from batlz.conversion.inputs.item import warn
from batlz.support.names import decode_name, parts_of
from batlz.writing.entries import Entry

_MOST_LINKS: Final = 40  # As on Linux.

# A member, the start and the size of its bytes, and whether those were unpacked from it.
Placed = tuple[Entry, int, int, bool]


class ArchiveTree:
    """A later member replaces an earlier one of its name, so none is final before the archive ends."""

    def __init__(self, shown: str, follows_links: bool) -> None:
        self._follows_links = follows_links
        self._shown = shown
        self._members: dict[bytes, Placed] = {}
        self._replaced = 0
        self._first_replaced = b""
        # The folder of the last member, if no link was found on the way to it.
        self._plain_folder = b""

    def find(self, name: bytes) -> Placed | None:
        return self._members.get(name) or self._members.get(self._followed(name))

    def add(self, entry: Entry, start: int, size: int, is_unpacked: bool) -> None:
        name = entry.name
        folder = name.rpartition(b"/")[0]
        if folder != self._plain_folder:
            name = self._followed(name)
            if name == entry.name:
                self._plain_folder = folder
            else:
                entry, self._plain_folder = entry.renamed(name), b""
        if (old := self._members.get(name)) is not None:
            if old[0].is_folder and entry.is_folder:
                start = old[1]  # A folder keeps its place, before all that is in it.
            elif old[1:3] != (start, size):
                self._drop(name)
        self._members[name] = entry, start, size, is_unpacked

    def members(self) -> Iterator[tuple[Entry, int, int]]:
        if self._replaced:
            more = f" and {self._replaced - 1:,} more" if self._replaced > 1 else ""
            warn(
                f"in {self._shown}, later members replace {decode_name(self._first_replaced)!r}{more}; "
                "the earlier bytes stay in the text, without a name"
            )
        renamed = set()
        for entry, start, size, is_unpacked in self._members.values():
            if is_unpacked and (name := unpacked_name(entry.name)) != entry.name:
                if name in self._members or name in renamed:
                    old, new = decode_name(entry.name), decode_name(name)
                    warn(f"{old} is stored unpacked but keeps its name, since there is also {new}")
                else:
                    renamed.add(name)
                    entry = entry.renamed(name)
            yield entry, start, size

    def _drop(self, name: bytes) -> None:
        if self._members.pop(name)[2]:
            self._first_replaced = self._first_replaced or name
            self._replaced += 1

    def _followed(self, name: bytes) -> bytes:
        """Follow the symbolic links above a name. If one leads outside, `extract` will refuse the name."""
        *waiting, last = name.split(b"/")
        if b".." in waiting or not self._follows_links:
            return name
        waiting.reverse()
        folder = b""
        links = 0
        while waiting:
            part = waiting.pop()
            above = self._members.get(folder + part)
            if part == b"..":
                if not folder:
                    return name
                folder = folder[: folder.rfind(b"/", 0, -1) + 1]
            elif above and (link := above[0].link):
                links += 1
                if links > _MOST_LINKS or link.startswith(b"/"):
                    return name
                waiting += reversed(parts_of(link))
            else:
                folder += part + b"/"
        return folder + last
