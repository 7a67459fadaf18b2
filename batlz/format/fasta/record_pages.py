"""Many short FASTA records in one page of `layout`, and the page of `records` that only refers to it.

    in layout     0  count, width, form:varint  differences:u8  streams(lengths, templates, columns)
    in records    0  text position:varint

Ordinary pages would hold each name and each length twice, which outweighs a short sequence. Here the headers
are breaks, so the parsed bytes are the sequences alone, and the rows follow from the same page.
"""

# compiled: core

from typing import Final, final

from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_LENGTH, MAX_NAME, MAX_PAGE, MAX_PAGE_ITEMS
from batlz.format.codes.packing import Packer, unpack_streams
from batlz.format.codes.varints import Cursor, put_varint
from batlz.format.fasta.header_fields import COLUMNS, HeaderDecoder, encode_headers
from batlz.format.fasta.layout import Entries, LayoutPage
from batlz.format.pages import Page, Ref
from batlz.format.tables.table import RECORDS, Rows, TablePage
from batlz.format.tree import Tree

# The bits of a form.
CRLF: Final = 1
SPACED: Final = 2  # A blank line follows each record.


def encode_records(headers: list[bytes], lengths: bytes, width: i64, form: i64, packer: Packer) -> bytes:
    """`lengths` are varints, and a `width` of 0 means that no sequence is wrapped."""
    page = _page(headers, COLUMNS, lengths, width, form, packer)
    # Digits that are not numbers, as in a hash, are better left in the templates.
    if len(page) > 3 * len(headers):
        plain = _page(headers, 0, lengths, width, form, packer)
        return plain if len(plain) < len(page) else page
    return page


def _page(headers: list[bytes], columns: i64, lengths: bytes, width: i64, form: i64, packer: Packer) -> bytes:
    differences, streams = encode_headers(headers, columns)
    page = BytesWriter()
    for number in (0, len(headers), width, form):
        put_varint(page, number)
    return page.getvalue() + bytes([differences]) + packer.pack_streams([lengths, *streams])


@final
class RecordPage(Entries):
    """A header shares a break with the end of the record before. headers[i] is the entry of header i."""

    def __init__(self, data: bytes, ref: Ref) -> None:
        cursor = Cursor(data)
        cursor.byte()
        count, width = cursor.varint(MAX_PAGE_ITEMS), cursor.varint(MAX_PAGE)
        form = cursor.varint(CRLF | SPACED)
        line_end = b"\r\n" if form & CRLF else b"\n"
        ending = line_end + line_end if form & SPACED else line_end
        differences = cursor.byte()
        if count == 0 or ref.end - ref.start > MAX_PAGE:
            raise CorruptFileError("it has no records, or too much text")
        streams = unpack_streams(cursor, 2 + COLUMNS)
        lengths, decoder = Cursor(streams[0]), HeaderDecoder(differences, streams[1:])
        starts, fields, headers = vec[i64](), vec[i64](), vec[i64]()
        breaks: list[bytes] = []
        position, parsed = ref.start, ref.second_start
        last_line: i64 = 0
        out = BytesWriter()
        for record in range(count + 1):
            if record < count:
                out.append(62)
                before = len(out)
                decoder.write_next(out)
                if len(out) - before > MAX_NAME:
                    raise CorruptFileError("a header is too long")
                out.write(line_end)
            headers = append(headers, len(breaks))
            starts, fields = append(starts, position), append(append(append(fields, parsed), 0), last_line)
            breaks.append(out.getvalue())
            position += last_line + len(out)
            parsed += last_line
            if position > ref.end:
                break
            out.truncate(0)
            out.write(ending)
            last_line = lengths.varint(MAX_PAGE) if record < count else 0
            if 0 < width < last_line:
                lines = (last_line - 1) // width
                starts, fields = append(starts, position), append(append(append(fields, parsed), 0), width)
                breaks.append(line_end)
                position += lines * (width + len(line_end))
                parsed += lines * width
                last_line -= lines * width
        if position != ref.end or parsed != ref.second_end:
            raise CorruptFileError("its records do not add up to what the index says")
        lengths.finish()
        decoder.finish()
        cost = 32 * len(breaks) + 56 * count + position - ref.start - (parsed - ref.second_start)
        super().__init__(ref, cost, append(starts, position), fields, breaks)
        self.headers = headers
        self.ending_size: i64 = len(ending)


@final
class ImpliedRows(Rows):
    """The rows of all the records of a `RecordPage`."""

    def __init__(self, layout: Tree, data: bytes, ref: Ref) -> None:
        cursor = Cursor(data)
        cursor.byte()
        position = cursor.varint(MAX_LENGTH)
        cursor.finish()
        page = layout.page(position)
        count = ref.end - ref.start
        if not isinstance(page, RecordPage) or page.start != position or len(page.headers) != count + 1:
            raise CorruptFileError("the layout has no page of so many records where it says")
        names: list[bytes] = []
        numbers = vec[i64]([0] * (4 * (count + 1)))
        fields, ending = page.fields, page.ending_size
        cost = 192 * count
        for row in range(count):
            entry, following = page.headers[row], page.headers[row + 1]
            names.append(_first_word(page.breaks[entry], ending + 1 if row else 1))
            cost += len(names[-1])
            end = page.starts[following] + fields[3 * following + 2] + ending
            sequence = fields[3 * entry] + fields[3 * entry + 2]
            at = 4 * (row + 1)
            numbers[at], numbers[at + 1], numbers[at + 2] = position, end - position, sequence
            numbers[at + 3] = fields[3 * following] + fields[3 * following + 2] - sequence
            position = end
        super().__init__(ref, cost, names, [b""] * count, numbers, 4)


def _first_word(line: bytes, start: i64) -> bytes:
    while start < len(line) and _divides(line[start]):
        start += 1
    end = start
    while end < len(line) and not _divides(line[end]):
        end += 1
    return line[start:end]


def _divides(byte: i64) -> bool:
    return byte == 32 or 9 <= byte <= 13


def names_of(headers: list[bytes]) -> list[bytes]:
    return [_first_word(header, 0) for header in headers]


def decode_layout(data: bytes, ref: Ref) -> Page:
    return LayoutPage(data, ref) if data[0] else RecordPage(data, ref)


def decode_records(layout: Tree, limits: tuple[int, ...], data: bytes, ref: Ref) -> Page:
    return TablePage(RECORDS, limits, data, ref) if data[0] else ImpliedRows(layout, data, ref)
