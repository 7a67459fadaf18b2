"""Text, members and stored files in; the bytes of one file out, front to back."""

from __future__ import annotations

import stat
from collections.abc import Callable, Iterable
from typing import Any
from zlib import crc32

from batlz.binary import READ_SIZE
from batlz.entries import TakenNames, checked_kind
from batlz.errors import UnsupportedFormatError
from batlz.fasta.unwrap import (
    NAMING_BYTES,
    SAMPLE_SIZE,
    Unwrapper,
    is_fasta,
    looks_like_sequences,
    starts_with_header,
)
from batlz.format.checksum import joined_checksum
from batlz.format.container import SECTIONS, ContainerBuilder, Summary
from batlz.format.explicit import ExplicitBuilder
from batlz.format.layout import LayoutBuilder
from batlz.format.metadata import encode_metadata, read_metadata
from batlz.format.newlines import NewlineBuilder
from batlz.format.packing import Packer
from batlz.format.phrases import PhraseBuilder
from batlz.format.table import MEMBERS, RECORDS, Row, TableBuilder
from batlz.format.text import Text
from batlz.parse.phrases import Phrases
from batlz.parse.stream import StreamParser
from batlz.parsing import start_parser
from batlz.settings import LEVELS, Settings
from batlz.stored import Stored


class Encoder:
    """The text comes in documents: a member, or what lies between members. Each is FASTA or is not.

    An encoder either parses text, after at most one stored file (`extend`), or joins stored files (`join`).
    """

    def __init__(self, write: Callable[[bytes], object], settings: Settings) -> None:
        self.length = 0
        self.metadata: dict[str, Any] = {}
        self.names = TakenNames()
        self.find_fasta = settings.fasta
        self._settings = settings
        self._container = ContainerBuilder(write)
        self._trees = trees = {name: self._container.tree(name) for name in SECTIONS}
        level = LEVELS[settings.level]
        self._packer = packer = Packer(level.zstd_level)
        self._phrases = PhraseBuilder(trees["phrases"], packer, level.page_phrases)
        self._explicit = ExplicitBuilder(
            trees["explicit"], trees["dictionaries"], level.zstd_level, level.page_size, level.dictionary_size
        )
        self._layout = LayoutBuilder(trees["layout"], packer)
        self._newlines = NewlineBuilder(trees["lines"], packer) if settings.lines else None
        self._members = TableBuilder(MEMBERS, trees["members"], trees["members.names"], packer)
        self._extras = TableBuilder(MEMBERS, trees["extras"], trees["extras.names"], packer)
        self._records = TableBuilder(RECORDS, trees["records"], trees["records.names"], packer)
        self._parser: StreamParser | None = None
        self._history: Stored | None = None
        self._summaries: list[Summary] = []
        self._checksum = 0
        self._parsed_length = 0
        # The current document. Its first bytes wait until there are enough to tell whether it is FASTA.
        self._waiting = bytearray()
        self._begun = False
        self._unwrapper: Unwrapper | None = None
        self._open_record: Row | None = None

    @property
    def has_open_record(self) -> bool:
        """Whether the text so far ends inside a FASTA record that is in no member."""
        return self._open_record is not None

    def write(self, data: bytes | memoryview) -> None:
        for start in range(0, len(data), READ_SIZE):
            piece = data[start : start + READ_SIZE]
            self.length += len(piece)
            if self._waiting or len(piece) < SAMPLE_SIZE:
                self._waiting += piece
                if len(self._waiting) >= SAMPLE_SIZE:
                    self._take_waiting()
            else:
                self._take(bytes(piece))

    def write_document(self, chunks: Iterable[bytes | memoryview]) -> int:
        """Write chunks, end the document, and return how many bytes they had."""
        start = self.length
        for chunk in chunks:
            self.write(chunk)
        self.end_document()
        return self.length - start

    def end_document(self) -> None:
        self._take_waiting()
        if self._unwrapper:
            self._parse(self._unwrapper.finish())
        self._close_record()
        self._begun, self._unwrapper = False, None

    def add_member(self, row: Row) -> None:
        if self.names.take(row):
            (self._members if stat.S_ISREG(row.numbers[2]) else self._extras).add(row)

    def join(self, stored: Stored) -> None:
        """Go on with the text of a stored file. Its pages are checked and copied."""
        self._close_record()
        for name in stored.directory.sections.keys() - SECTIONS.keys():
            raise UnsupportedFormatError(f"the section {name!r} would be lost: that needs a newer batlz")
        text, summary = stored.text, stored.summary
        for name in ("phrases", "dictionaries", "explicit"):
            stored.section(name).copy_to(self._trees[name])
        if text.layout:
            self._layout.add_stored(text.layout.tree)
        else:
            self._layout.add_plain(text.length)
        if self._newlines and stored.newlines.span:
            self._newlines.flush()
            stored.newlines.copy_to(self._trees["lines"])
        elif self._newlines:
            for chunk in text.chunks(0, text.length):
                self._newlines.add(chunk)

        members_end = 0
        for table in (stored.members, stored.extras):
            for row in table.rows(0, table.count):
                checked_kind(row)
                members_end = max(members_end, row.numbers[0] + row.numbers[1])
                row.numbers[0] += self.length
                self.add_member(row)
        for row in stored.records.rows(0, stored.records.count):
            self._close_record()
            at_end = members_end < row.numbers[0] + row.numbers[1] == text.length
            row.numbers[0] += self.length
            row.numbers[2] += self._parsed_length
            self._open_record = row
            if not at_end:
                self._close_record()

        self.metadata.update(read_metadata(stored.section("metadata")))
        self._summaries.append(summary)
        self._checksum = joined_checksum(self._checksum, summary.checksum, summary.length)
        self.length += text.length
        self._parsed_length += text.resolver.length

    def extend(self, stored: Stored) -> None:
        """Start with a stored file, and let the new text copy from it."""
        self.join(stored)
        self._history = stored

    def finish(self) -> dict[str, Any]:
        """Write the rest of the file, and return its `info`."""
        self.end_document()
        if self._parser:
            self._store(self._parser.finish())
        self._phrases.flush()
        self._explicit.flush()
        self._layout.flush()
        if self._newlines:
            self._newlines.flush()
        for table in (self._members, self._extras, self._records):
            table.finish()
        if self.metadata:
            self._trees["metadata"].add(self._packer.pack(encode_metadata(self.metadata)), 1)
        return self._container.finish(self._summary()).info(self._container.size)

    def _summary(self) -> Summary:
        c, joined = self._settings.c, self._summaries
        longest = max([self._parser.longest_chain if self._parser else 0, *(summary.c for summary in joined)])
        parsers = {summary.parser for summary in joined}
        if self._parser or not joined:
            parsers.add(self._settings.parser)
        return Summary(
            length=self.length,
            c=longest if c is None else c,
            phrases=self._phrases.count + sum(summary.phrases for summary in joined),
            segments=(self._parser is not None) + sum(summary.segments for summary in joined),
            checksum=self._checksum,
            bounded=c is not None,
            parser=parsers.pop() if len(parsers) == 1 else "mixed",
        )

    def _take_waiting(self) -> None:
        if self._waiting:
            data, self._waiting = bytes(self._waiting), bytearray()
            self._take(data)

    def _take(self, data: bytes) -> None:
        """Take the bytes that end at `length`."""
        if not self._begun:
            self._begin_document(data)
        self._checksum = crc32(data, self._checksum)
        if self._newlines:
            self._newlines.add(data)
        if self._unwrapper:
            data = self._unwrapper.feed(data)
        else:
            self._layout.add_plain(len(data))
        self._parse(data)

    def _begin_document(self, sample: bytes) -> None:
        self._begun = True
        if self.find_fasta:
            start = self.length - len(sample)
            record, history = self._open_record, self._history
            if record and history and not starts_with_header(sample) and looks_like_sequences(sample):
                self._open_record = None
                self._unwrapper = Unwrapper(self._layout, self._records, start, self._parsed_length)
                _resume(self._unwrapper, record, history.text)
            elif is_fasta(sample):
                self._unwrapper = Unwrapper(self._layout, self._records, start, self._parsed_length)
        self._close_record()

    def _close_record(self) -> None:
        """The last record of a stored file is held back, since appended text may go on with its sequence."""
        if self._open_record:
            self._records.add(self._open_record)
            self._open_record = None

    def _parse(self, data: bytes) -> None:
        if data:
            if self._parser is None:
                self._parser = start_parser(self._settings, self._history.text if self._history else None)
            self._parsed_length += len(data)
            self._store(self._parser.feed(data))

    def _store(self, segments: Iterable[Phrases]) -> None:
        for phrases in segments:
            self._phrases.add(phrases.sources, phrases.lengths, phrases.runs)
            self._explicit.add(phrases.literals)


def _resume(unwrapper: Unwrapper, record: Row, text: Text) -> None:
    """Go on with the record that ends a stored text, which may have been cut anywhere, even in its header."""
    start, end = record.numbers[0], text.length
    if record.numbers[3] or any(b"\n" in chunk or b"\r" in chunk for chunk in text.chunks(start, end)):
        unwrapper.resume(record, text.read(end - 1, end) in b"\r\n")
    else:
        unwrapper.resume_header(record, text.read(start, min(end, start + NAMING_BYTES)))
