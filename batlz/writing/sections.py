"""The builders of all sections of one file, and the totals that they have been given."""

from __future__ import annotations

import stat
from collections.abc import Callable
from typing import Any

from batlz.format.checksum import joined_checksum
from batlz.format.coded_phrases import CodedBuilder
from batlz.format.container import SECTIONS, ContainerBuilder, Summary
from batlz.format.explicit import ExplicitBuilder
from batlz.format.layout import LayoutBuilder
from batlz.format.metadata import encode_metadata
from batlz.format.newlines import NewlineBuilder
from batlz.format.packing import Packer
from batlz.format.table import MEMBERS, RECORDS, Row, TableBuilder
from batlz.parse.phrases import Phrases
from batlz.reading.open_file import OpenFile
from batlz.settings import LEVELS, Settings
from batlz.writing.entries import TakenNames


class Sections:
    def __init__(self, write: Callable[[bytes], object], settings: Settings) -> None:
        self.length = 0
        self.parsed_length = 0
        self.checksum = 0
        self.metadata: dict[str, Any] = {}
        self.names = TakenNames()
        self._container = ContainerBuilder(write)
        self.trees = trees = {name: self._container.tree(name) for name in SECTIONS}
        level = LEVELS[settings.level]
        self._packer = packer = Packer(level.zstd_level)
        self.phrases = CodedBuilder(trees["phrases"], packer, level.page_phrases)
        self._explicit = ExplicitBuilder(
            trees["explicit"], trees["dictionaries"], level.zstd_level, level.page_size, level.dictionary_size
        )
        self.layout = LayoutBuilder(trees["layout"], packer)
        self.newlines = NewlineBuilder(trees["lines"], packer) if settings.lines else None
        self._members = TableBuilder(MEMBERS, trees["members"], trees["members.names"], packer)
        self._extras = TableBuilder(MEMBERS, trees["extras"], trees["extras.names"], packer)
        self.records = TableBuilder(RECORDS, trees["records"], trees["records.names"], packer)

    def add_phrases(self, phrases: Phrases) -> None:
        self.phrases.add(phrases.sources, phrases.lengths, phrases.runs)
        self._explicit.add(phrases.literals)

    def add_member(self, row: Row) -> None:
        if self.names.take(row):
            (self._members if stat.S_ISREG(row.numbers[2]) else self._extras).add(row)

    def copy_text(self, stored: OpenFile) -> None:
        """Go on with the text of a stored file. Its pages are checked and copied."""
        text = stored.text
        for name in ("phrases", "dictionaries", "explicit"):
            stored.section(name).copy_to(self.trees[name])
        if text.layout:
            self.layout.add_stored(text.layout.tree)
        else:
            self.layout.add_plain(text.length)
        if self.newlines and stored.newlines.span:
            self.newlines.flush()
            stored.newlines.copy_to(self.trees["lines"])
        elif self.newlines:
            for chunk in text.chunks(0, text.length):
                self.newlines.add(chunk)
        self.checksum = joined_checksum(self.checksum, stored.summary.checksum, text.length)
        self.length += text.length
        self.parsed_length += text.resolver.length

    def flush(self) -> None:
        """Write the last pages of all sections."""
        self.phrases.flush()
        self._explicit.flush()
        self.layout.flush()
        if self.newlines:
            self.newlines.flush()
        for table in (self._members, self._extras, self.records):
            table.finish()
        if self.metadata:
            self.trees["metadata"].add(self._packer.pack(encode_metadata(self.metadata)), 1)

    def seal(self, summary: Summary) -> dict[str, Any]:
        """Write the indexes and the directory, and return the file's `info`."""
        return self._container.finish(summary).info(self._container.size)
