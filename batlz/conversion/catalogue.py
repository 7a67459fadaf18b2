"""Makes members of items, once it is known where their bytes lie in the text."""

# compiled: members

from __future__ import annotations

from batlz.conversion.archive_tree import ArchiveTree
from batlz.conversion.inputs.item import NOWHERE, Item
from batlz.errors import BatlzError
from batlz.support.names import decode_name
from batlz.writing.encoder import Encoder
from batlz.writing.entries import Entry


class Catalogue:
    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self._origin = NOWHERE
        self._archive: ArchiveTree | None = None

    def add(self, item: Item, start: int, size: int) -> None:
        entry = item.entry
        if entry is None:
            return
        if item.origin is not self._origin:
            self.finish()
            origin = self._origin = item.origin
            self._archive = ArchiveTree(origin.shown, origin.follows_links) if origin.is_archive else None
            self._encoder.names.start_input(origin.shown, origin.prefix)
        archive = self._archive
        if archive is None:
            self._add_member(entry, start, size)
            return
        if entry.name:  # A clash with another input should not wait for the end.
            self._encoder.names.check(self._origin.prefix + entry.name, entry.is_folder)
        if item.same_as is None:
            archive.add(entry, start, size, item.unpacked_name is not None)
        elif found := archive.find(item.same_as):
            if found[0].link:
                archive.add(found[0].renamed(entry.name), start, 0, False)
            else:
                archive.add(entry, *found[1:])
        elif place := self._encoder.names.place_of(self._origin.prefix + item.same_as):
            archive.add(entry, *place, False)
        else:
            name = decode_name(entry.name)
            raise BatlzError(f"{self._origin.shown}: {name!r} is a hard link to a file that is not before it")

    def finish(self) -> None:
        """Add the members that wait for the end of their archive."""
        if self._archive is not None:
            for entry, start, size in self._archive.members():
                self._add_member(entry, start, size)
            self._archive = None

    def _add_member(self, entry: Entry, start: int, size: int) -> None:
        prefix = self._origin.prefix
        if prefix:
            entry = entry.renamed(prefix + entry.name.lstrip(b"/") if entry.name else prefix[:-1])
        if entry.name or not entry.is_folder:
            self._encoder.add_member(entry.row(start, size))
