"""Text to the bytes that are parsed, with the layout and the records of whatever is FASTA."""

from __future__ import annotations

from zlib_ng.zlib_ng import crc32

from batlz.fasta.masks import Unmasker
from batlz.fasta.short_records import ShortRecords
from batlz.fasta.unwrap import (
    BOM,
    NAMING_BYTES,
    SAMPLE_SIZE,
    Unwrapper,
    is_fasta,
    looks_like_sequences,
    starts_with_header,
)
from batlz.format.tables.table import Row
from batlz.resolve.text import Text
from batlz.support.binary import READ_SIZE
from batlz.writing.sections import Sections


class Documents:
    """The text comes in documents: a member, or what lies between members. Each is FASTA or is not.

    `feed` and `end` return bytes to parse, which the caller adds to `parsed_length` before the next call.
    """

    def __init__(self, sections: Sections, find_fasta: bool) -> None:
        self.find_fasta = find_fasta
        self.sure_of_fasta = False  # Take the next documents for FASTA without looking at them.
        self.marks_start_records = True  # Also inside a document, a byte-order mark may precede a header.
        self.old_text: Text | None = None  # What is being appended to.
        self._sections = sections
        self._waiting = bytearray()  # The start of a block.
        self._begun = False
        self._unwrapper: ShortRecords | None = None
        self._unmasker: Unmasker | None = None
        self.in_fasta = False  # Of the bytes returned last.
        self._open_record: Row | None = None

    @property
    def has_open_record(self) -> bool:
        """Whether the text so far ends inside a FASTA record that is in no member."""
        return self._open_record is not None

    def feed(self, data: bytes | memoryview) -> bytes:
        """Take up to READ_SIZE bytes. A document moves on in blocks of that size, however it was cut.

        Otherwise the cuts would decide the order in which the pages of different sections are written.
        """
        self._sections.length += len(data)
        if not self._waiting and len(data) >= READ_SIZE:
            return self._take(bytes(data))
        room = READ_SIZE - len(self._waiting)
        if len(data) < room:
            self._waiting += data
            return b""
        view = memoryview(data)
        block, self._waiting = b"".join((self._waiting, view[:room])), bytearray(view[room:])
        return self._take(block)

    def end(self) -> bytes:
        data, self._waiting = bytes(self._waiting), bytearray()
        rest = self._take(data) if data else b""
        if self._unwrapper and self._unmasker:
            rest += self._unmasker.feed(self._unwrapper.feed(b"", True), True)
        self.close_record()
        self._begun, self._unwrapper = False, None
        return rest

    def take_short(self, data: bytes) -> bool:
        """Take a whole document in one step, if it is short and plainly no FASTA. It is parsed as it is."""
        if self._waiting or self._begun or self._open_record or self.sure_of_fasta:
            return False
        if len(data) > SAMPLE_SIZE or starts_with_header(data):
            return False
        self.take_plain(data)
        return True

    def take_plain(self, data: bytes) -> None:
        """Between documents, take text that is known to be no FASTA. It is parsed as it is."""
        sections = self._sections
        sections.length += len(data)
        sections.checksum = crc32(data, sections.checksum)
        if sections.newlines:
            sections.newlines.add(data)
        sections.layout.add_plain(len(data))
        self.in_fasta = False

    def hold_record(self, record: Row) -> None:
        """The last record of a stored file is held back, since appended text may go on with its sequence."""
        self.close_record()
        self._open_record = record

    def close_record(self) -> None:
        if self._open_record:
            self._sections.records.add(self._open_record)
            self._open_record = None

    def _take(self, data: bytes) -> bytes:
        """Take the bytes that come just before the waiting ones."""
        sections = self._sections
        if not self._begun:
            self._begin(data)
        sections.checksum = crc32(data, sections.checksum)
        if sections.newlines:
            sections.newlines.add(data)
        if self._unwrapper and self._unmasker:
            return self._unmasker.feed(self._unwrapper.feed(data, False), False)
        sections.layout.add_plain(len(data))
        return data

    def _begin(self, sample: bytes) -> None:
        self._begun = True
        if self.find_fasta or self.sure_of_fasta:
            sections, record, old_text = self._sections, self._open_record, self.old_text
            mark = _cut_mark(record, old_text, sample) if record and old_text else b""
            goes_on = record and old_text and not starts_with_header(sample) and looks_like_sequences(sample)
            if mark or goes_on or self.sure_of_fasta or is_fasta(sample):
                start = sections.length - len(self._waiting) - len(sample)
                unwrapper = Unwrapper(sections.layout, sections.records, start, sections.parsed_length)
                unwrapper.marks_start_records = self.marks_start_records
                self._unmasker = Unmasker(sections.case, sections.parsed_length)
                if mark and record:  # The mark leaves the sequence that it seemed to be a part of.
                    record.numbers[1] -= len(mark)
                    record.numbers[3] -= len(mark)
                    unwrapper.resume_header(start - len(mark), mark)
                elif goes_on and record and old_text:
                    self._open_record = None
                    _resume(unwrapper, record, old_text)
                self._unwrapper = ShortRecords(unwrapper, sections.layout, sections.records, sections.packer)
        self.in_fasta = self._unwrapper is not None
        self.close_record()


def _cut_mark(record: Row, text: Text, sample: bytes) -> bytes:
    """Return the last line of a stored text, if it is the start of a byte-order mark before a header."""
    tail = text.read(max(record.numbers[0], text.length - len(BOM) - 1), text.length)
    last = tail.replace(b"\r", b"\n").rpartition(b"\n")[2]
    joined = last + sample[:SAMPLE_SIZE]
    is_mark = BOM.startswith(last) and len(last) <= record.numbers[3] and joined.startswith(BOM + b">")
    return last if is_mark and is_fasta(joined) else b""


def _resume(unwrapper: Unwrapper, record: Row, text: Text) -> None:
    """Go on with the record that ends a stored text, which may have been cut anywhere, even in its header."""
    start, end = record.numbers[0], text.length
    if record.numbers[3] or any(b"\n" in chunk or b"\r" in chunk for chunk in text.chunks(start, end)):
        unwrapper.resume(record, text.read(end - 1, end) in b"\r\n")
    else:
        unwrapper.resume_header(start, text.read(start, min(end, start + NAMING_BYTES)))
