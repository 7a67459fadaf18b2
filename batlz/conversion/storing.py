"""The loop over the items of a conversion."""

# compiled: members

from __future__ import annotations

from collections.abc import Iterable, Iterator

from batlz.conversion.advice import CompressedShare, LineEnds
from batlz.conversion.catalogue import Catalogue
from batlz.conversion.inputs.item import Item
from batlz.writing.encoder import Encoder


class Store:
    """Writes the bytes of items, itself or through workers, and makes members of them."""

    def __init__(self, encoder: Encoder, members: bool, lines: bool) -> None:
        self.size = 0
        self.compressed = CompressedShare()
        self._encoder = encoder
        self._catalogue = Catalogue(encoder) if members else None
        self._line_ends: LineEnds | None = None
        if lines and members:
            old, end = encoder.documents.old_text, encoder.length
            self._line_ends = LineEnds(old.read(end - 1, end) if old and end else b"")

    def watched(self, items: Iterable[Item]) -> Iterator[Item]:
        """Pass on items that workers will write, and `place` is then told of."""
        for item in items:
            if self._line_ends:
                self._line_ends.watch(item, True)
            yield item

    def write_all(self, items: Iterable[Item]) -> None:
        encoder, line_ends = self._encoder, self._line_ends
        position = encoder.length
        in_record = self._catalogue is not None and encoder.documents.has_open_record
        for item in items:
            if line_ends:
                line_ends.watch(item, False)
            if in_record and item.entry:
                encoder.end_document()  # A member never goes on with a FASTA record of the text before it.
            size = encoder.write_document(item.chunks) if item.chunks or in_record else 0
            self.place(item, position, size)
            position, in_record = position + size, False

    def finish(self) -> None:
        if self._catalogue:
            self._catalogue.finish()

    def place(self, item: Item, start: int, size: int) -> None:
        if size:
            self.size += size
            self.compressed.count(item, size)
        if self._catalogue:
            self._catalogue.add(item, start, size)
