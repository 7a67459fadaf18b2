"""The builders of all sections of one file, and the totals that they have been given."""

from __future__ import annotations

import stat
from collections.abc import Callable
from typing import Any, Final

import numpy as np
from zlib_ng.zlib_ng import crc32_combine

from batlz.format.codes.packing import Packer
from batlz.format.container import SECTIONS, ContainerBuilder, Summary
from batlz.format.fasta.layout import LayoutBuilder
from batlz.format.fasta.letter_case import CaseBuilder
from batlz.format.phrases.anchors import read_anchors, write_anchors
from batlz.format.phrases.phrase_pages import PhraseBuilder
from batlz.format.tables.metadata import encode_metadata
from batlz.format.tables.newlines import NewlineBuilder
from batlz.format.tables.table import MEMBERS, RECORDS, Row, TableBuilder
from batlz.levels import LEVELS
from batlz.parse.phrases import Phrases
from batlz.reading.open_file import OpenFile
from batlz.settings import Settings
from batlz.writing.entries import TakenNames
from batlz.writing.explicit_builder import ExplicitBuilder

_FEWEST_ANCHORS: Final = 1 << 14  # An append can derive fewer in a moment, so they are not stored.


class Sections:
    def __init__(self, write: Callable[[bytes], object], settings: Settings) -> None:
        self.length = 0
        self.parsed_length = 0
        self.checksum = 0
        self.metadata: dict[str, Any] = {}
        self.names = TakenNames()
        self.anchors = [np.zeros((0, 2), np.int64)]
        self.container = ContainerBuilder(write)
        self.trees = trees = {name: self.container.tree(name) for name in SECTIONS}
        level = LEVELS[settings.level]
        self.packer = packer = Packer(level.zstd)
        self.phrases = PhraseBuilder(
            trees["phrases.2"], packer if level.entropy_coded else None, level.phrases
        )
        self.explicit = ExplicitBuilder(
            trees["explicit"], trees["dictionaries"], settings.level, settings.window // 16
        )
        self.case = CaseBuilder(trees["case"], packer)
        self.layout = LayoutBuilder(trees["layout"], packer)
        self.newlines = NewlineBuilder(trees["lines"], packer) if settings.lines else None
        self._members = TableBuilder(MEMBERS, trees["members"], trees["members.names"], packer)
        self._extras = TableBuilder(MEMBERS, trees["extras"], trees["extras.names"], packer)
        self.records = TableBuilder(RECORDS, trees["records"], trees["records.names"], packer)

    def add_phrases(self, phrases: Phrases) -> None:
        self.phrases.add(phrases.sources, phrases.lengths, phrases.runs)
        self.explicit.add(phrases.literals)

    def add_member(self, row: Row) -> None:
        if self.names.take(row):
            (self._members if stat.S_ISREG(row.numbers[2]) else self._extras).add(row)

    def add_plain(self, length: int, checksum: int) -> None:
        """Count text that is no FASTA, in a file without a line index. Its phrases come by another way."""
        self.layout.add_plain(length)
        self._count(length, length, checksum)

    def copy_outline(self, stored: OpenFile) -> None:
        """The same for any text, of which a stored file has all but the parsed bytes."""
        if case := stored.text.case:
            self.case.add_again(case.tree, 0, case.tree.span, self.parsed_length)
        self._copy_layout_and_lines(stored)

    def copy_text(self, stored: OpenFile) -> None:
        """Go on with the text of a stored file. Its pages are checked and copied."""
        text = stored.text
        self.phrases.add_stored(text.resolver.phrases, stored.summary.phrases)
        if text.case:
            self.case.add_stored(text.case.tree, self.parsed_length)
        anchors = np.array(read_anchors(stored.section("anchors")), np.int64).reshape(-1, 2)
        self.anchors.append(anchors + np.array([self.parsed_length, 0]))
        for name in ("dictionaries", "explicit"):
            stored.section(name).copy_to(self.trees[name])
        self._copy_layout_and_lines(stored)

    def _copy_layout_and_lines(self, stored: OpenFile) -> None:
        text = stored.text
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
        self._count(text.length, text.resolver.length, stored.summary.checksum)

    def _count(self, length: int, parsed_length: int, checksum: int) -> None:
        self.checksum = crc32_combine(self.checksum, checksum, length)
        self.length += length
        self.parsed_length += parsed_length

    def close(self) -> None:
        self.explicit.close()

    def flush(self) -> None:
        """Write the last pages of all sections."""
        self.phrases.flush()
        self.explicit.flush()
        self.layout.flush()
        self.case.flush(self.parsed_length)
        anchors = np.concatenate(self.anchors)
        if len(anchors) >= _FEWEST_ANCHORS:
            in_order = anchors[np.argsort(anchors[:, 0], kind="stable")].ravel()
            write_anchors(self.trees["anchors"], self.packer, in_order, self.parsed_length)
        if self.newlines:
            self.newlines.flush()
        for table in (self._members, self._extras, self.records):
            table.finish()
        if self.metadata:
            self.trees["metadata"].add(self.packer.pack(encode_metadata(self.metadata)), 1)

    def seal(self, summary: Summary) -> dict[str, Any]:
        """Write the indexes and the directory, and return the file's `info`."""
        return self.container.finish(summary).info(self.container.size)
