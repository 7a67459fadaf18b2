"""Going on with the text of a stored file, whose pages are checked and copied."""

from __future__ import annotations

from batlz.errors import UnsupportedFormatError
from batlz.format.container import SECTIONS
from batlz.format.fasta.record_pages import ImpliedRows
from batlz.format.tables.member_rows import checked_kind
from batlz.format.tables.metadata import read_metadata
from batlz.reading.open_file import OpenFile
from batlz.writing.documents import Documents
from batlz.writing.sections import Sections


def join(sections: Sections, documents: Documents, stored: OpenFile, prefix: bytes) -> None:
    documents.close_record()
    refuse_unknown_sections(stored)
    _copy_tables(sections, documents, stored, prefix)
    sections.copy_text(stored)
    sections.metadata.update(read_metadata(stored.section("metadata")))


def join_outline(sections: Sections, documents: Documents, stored: OpenFile) -> None:
    """Take all of a file but its parsed bytes."""
    _copy_tables(sections, documents, stored, b"")
    documents.close_record()
    sections.copy_outline(stored)


def refuse_unknown_sections(stored: OpenFile) -> None:
    for name in stored.directory.sections.keys() - SECTIONS.keys():
        raise UnsupportedFormatError(f"the section {name!r} would be lost: that needs a newer batlz")


def _copy_tables(sections: Sections, documents: Documents, stored: OpenFile, prefix: bytes) -> None:
    members_end = 0
    for table in (stored.members, stored.extras):
        for row in table.rows(0, table.count):
            checked_kind(row)
            members_end = max(members_end, row.numbers[0] + row.numbers[1])
            row.numbers[0] += sections.length
            sections.add_member(row._replace(name=prefix + row.name.lstrip(b"/")) if prefix else row)
    number = 0
    while number < stored.records.count:
        page = stored.records.page(number)
        if isinstance(page, ImpliedRows):
            documents.close_record()
            sections.records.add_implied(sections.length + page.row(number).numbers[0], page.names)
        else:
            for row in stored.records.rows(number, page.end):
                at_end = members_end < row.numbers[0] + row.numbers[1] == stored.text.length
                row.numbers[0] += sections.length
                row.numbers[2] += sections.parsed_length
                documents.hold_record(row)
                if not at_end:
                    documents.close_record()
        number = page.end
