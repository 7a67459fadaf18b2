"""Giving all that a stored file holds to a new encoder.

FASTA is not recognised anew. Which records a file lists depends on how it was written, appended to and
merged, so its own records say where the documents are.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Final, Protocol

from batlz.errors import CorruptFileError
from batlz.format.tables.member_rows import checked_kind
from batlz.format.tables.metadata import read_metadata
from batlz.reading.open_file import OpenFile
from batlz.support.progress import Tally
from batlz.writing.documents import Documents
from batlz.writing.encoder import Encoder
from batlz.writing.joining import refuse_unknown_sections

# The new file does not need their pages, but damage in one should not pass without a word.
_DERIVED: Final = ("dictionaries", "anchors", "lines", "members.names", "extras.names", "records.names")


class TextSink(Protocol):
    """An encoder, or what takes its place in a worker."""

    documents: Documents

    def write(self, data: bytes) -> None: ...

    def end_document(self) -> None: ...


def rewrite(stored: OpenFile, encoder: Encoder, write_text: Callable[[], None]) -> None:
    """`write_text` gives the encoder the text, by `write_range` or through workers."""
    refuse_unknown_sections(stored)
    stored.allow_long_chains()  # The text's checksum vouches for what they lead to.
    for name in _DERIVED:
        tree = stored.section(name)
        for ref, height in tree.walk():
            tree.load(ref, height)
    encoder.add_metadata(read_metadata(stored.section("metadata")))
    for table in (stored.members, stored.extras):
        for row in table.rows(0, table.count):
            checked_kind(row)
            encoder.add_member(row)
    write_text()
    if encoder.checksum != stored.summary.checksum:
        raise CorruptFileError("the text fails its checksum, although every page passes its own")
    if encoder.records != stored.records.count:
        raise CorruptFileError("the list of FASTA records does not agree with the headers in the text")


def write_range(stored: OpenFile, start: int, end: int, encoder: TextSink, tally: Tally) -> None:
    """The range cuts no record."""
    documents, edges = encoder.documents, _edges(stored, start, end)
    # After an append that cut a byte-order mark, the header behind it may be a part of a sequence.
    documents.find_fasta = documents.marks_start_records = False
    edge, is_record = next(edges)
    before = 0
    for chunk in stored.text.chunks(start, end):
        written = 0
        while (at := edge - start) < len(chunk):
            # Records go on in one document, unless one ends without a line end, as a member may.
            starts_line = (chunk[at - 1] if at else before) in b"\r\n"
            if not (is_record and documents.sure_of_fasta and starts_line and chunk[at] == ord(">")):
                encoder.write(chunk[written:at])
                encoder.end_document()
                documents.sure_of_fasta, written = is_record, at
            edge, is_record = next(edges)
        encoder.write(chunk[written:])
        start, before = start + len(chunk), chunk[-1]
        tally.advance(len(chunk))
    encoder.end_document()


def records_before(stored: OpenFile, position: int) -> int:
    """Count the records that start before a position."""
    records = stored.records
    return bisect_left(range(records.count), position, key=lambda number: records.row(number).numbers[0])


def _edges(stored: OpenFile, end: int, last: int) -> Iterator[tuple[int, bool]]:
    """Yield where each record and each stretch after one starts, and whether it is a record. Then `last`."""
    stop = stored.records.count if last == stored.text.length else records_before(stored, last)
    for row in stored.records.rows(records_before(stored, end), stop):
        start, size = row.numbers[:2]
        if start < end:
            raise CorruptFileError(f"the FASTA record {row.name!r} starts before the one before it ends")
        if start > end:
            yield end, False
        yield start, True
        end = start + size
    yield end, False
    yield last, False
