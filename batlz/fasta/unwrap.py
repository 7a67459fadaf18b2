"""Separates FASTA text into the bytes to parse, a layout of its breaks, and a row for each record.

Line breaks move with every insertion and would cut each copy into lines. A break here is any run of
bytes up to 0x20 inside a sequence, which covers CRLF, blank lines and trailing spaces alike. Whatever
the text is, the three parts restore it exactly.
"""

# compiled: core

from typing import Final, final

from librt.strings import BytesWriter, read_i64_le
from mypy_extensions import i64

from batlz.format.codes.limits import MAX_NAME
from batlz.format.fasta.layout import LONGEST_BREAK, LayoutBuilder
from batlz.format.tables.table import Row, TableBuilder
from batlz.support.copying import copy_into

SAMPLE_SIZE: Final = 1 << 16
BOM: Final = b"\xef\xbb\xbf"
SPACES: Final = bytes(range(33))
NAMING_BYTES: Final = 2 * MAX_NAME  # How much of a header is searched for its name.

_RESIDUES: Final = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz*-."
_LETTER_BITS: Final = 0x4040_4040_4040_4040  # Every letter has bit 6 set, and no space has.

_PREAMBLE: Final = 0
_HEADER: Final = 1
_AFTER_HEADER: Final = 2
_SEQUENCE: Final = 3


def starts_with_header(sample: bytes) -> bool:
    """Tell whether the first line that is neither blank nor a comment is a header."""
    if sample and sample[0] > 32 and sample[0] not in (59, 62, 0xEF):
        return False
    text = sample[:SAMPLE_SIZE].removeprefix(BOM)
    if text.lstrip(SPACES)[:1] in (b">", b";"):
        for line in text.splitlines():
            if line.strip(SPACES) and not line.startswith(b";"):
                return line.startswith(b">")
    return False


def looks_like_sequences(sample: bytes) -> bool:
    lines = sample[:SAMPLE_SIZE].replace(BOM, b"").splitlines()
    body = b"".join([line.strip(SPACES) for line in lines if not line.startswith((b">", b";"))])
    return 10 * len(body.translate(None, _RESIDUES)) <= len(body)


def is_fasta(sample: bytes) -> bool:
    return starts_with_header(sample) and looks_like_sequences(sample)


def record_name(header: bytes) -> bytes:
    words = header.removeprefix(BOM)[1:].split(None, 1)
    return words[0][:MAX_NAME] if words else b""


@final
class Unwrapper:
    """Takes one FASTA document that starts at `position` in the text and at `parsed` in the parsed bytes."""

    def __init__(self, layout: LayoutBuilder, records: TableBuilder, position: i64, parsed: i64) -> None:
        self._layout = layout
        self._records = records
        self._position = position
        self._parsed = parsed
        self._state: i64 = _PREAMBLE
        self.at_line_start = True
        self.marks_start_records = True  # Otherwise a byte-order mark does so only at the document's start.
        self._held = b""
        self._header = b""
        self._record_start: i64 = 0
        self._sequence_start: i64 = 0
        self._width: i64 = 0
        self._break = b""

    def resume(self, record: Row, at_line_start: bool) -> None:
        """Go on with the sequence of a record that ends where this document starts."""
        self._state = _SEQUENCE
        self.at_line_start = at_line_start
        self._header = b">" + record.name
        self._record_start, self._sequence_start = record.numbers[0], record.numbers[2]

    def resume_header(self, start: i64, header: bytes) -> None:
        """Go on with a record from `start`, whose header line begins with `header` and has not ended."""
        self._state, self._header, self._record_start = _HEADER, header[:NAMING_BYTES], start
        self._sequence_start = self._parsed
        self.at_line_start = False

    def feed(self, data: bytes) -> bytes:
        """Return the bytes to parse."""
        data = self._held + data
        # A byte-order mark may come before any header, where files were joined. See it whole.
        keep = len(data)
        for size in range(1, 4):
            if data.endswith(BOM[:size]):
                keep -= size
        self._held = data[keep:]
        return self._unwrap(data[:keep])

    def pass_over(self, size: i64, parsed: i64) -> i64:
        """Go on after whole records that were stored in another way, and return where they start."""
        start = self._position
        self._end_record(start, self._parsed)
        self._state, self._position, self._parsed = _PREAMBLE, start + size, self._parsed + parsed
        return start

    def finish(self) -> bytes:
        rest = self._unwrap(self._held)
        self._end_record(self._position, self._parsed)
        return rest

    def _unwrap(self, data: bytes) -> bytes:
        out = BytesWriter()
        index: i64 = 0
        end: i64 = len(data)
        while index < end:
            byte = data[index]
            if self.at_line_start and (byte == 62 or (byte == 0xEF and self._is_marked_header(data, index))):
                self._end_record(self._position + index, self._parsed + len(out))
                self._state, self._header, self._record_start = _HEADER, b"", self._position + index
            if self._state == _AFTER_HEADER and byte > 32:
                self._state = _SEQUENCE

            if self._state != _SEQUENCE:
                stop = _skip_spaces(data, index) if self._state == _AFTER_HEADER else skip_line(data, index)
                copy_into(out, data, index, stop)
                self._layout.add_plain(stop - index)
                self._sequence_start = self._parsed + len(out)
                if self._state == _HEADER:
                    self._header = (self._header + data[index:stop])[:NAMING_BYTES]
                    if _ends_line(data[stop - 1]):
                        self._state = _AFTER_HEADER
            elif byte > 32:
                if self._break:
                    self._end_line()
                stop = skip_residues(data, index)
                copy_into(out, data, index, stop)
                self._width += stop - index
            else:
                stop = _skip_spaces(data, index)
                self._break += data[index:stop]
                if len(self._break) > LONGEST_BREAK:
                    self._split_break()
            self.at_line_start = _ends_line(data[stop - 1])
            index = stop
        self._position += end
        self._parsed += len(out)
        return out.getvalue()

    def _is_marked_header(self, data: bytes, index: i64) -> bool:
        may_be = self.marks_start_records or self._state == _PREAMBLE
        return may_be and data[index : index + 4] == BOM + b">"

    def _split_break(self) -> None:
        space = self._break
        for start in range(0, len(space), LONGEST_BREAK):
            if start:
                self._end_line()
            self._break = space[start : start + LONGEST_BREAK]

    def _end_line(self) -> None:
        if self._break:
            self._layout.add_line(self._width, self._break)
        else:
            self._layout.add_plain(self._width)
        self._width, self._break = 0, b""

    def _end_record(self, position: i64, parsed: i64) -> None:
        if self._state != _PREAMBLE:
            self._end_line()
            start, sequence = self._record_start, self._sequence_start
            numbers: list[int] = [start, position - start, sequence, parsed - sequence]
            self._records.add(Row(record_name(self._header), b"", numbers))


def _ends_line(byte: i64) -> bool:
    return byte == 10 or byte == 13


def skip_line(data: bytes, index: i64) -> i64:
    while index < len(data):
        index += 1
        if _ends_line(data[index - 1]):
            break
    return index


def _skip_spaces(data: bytes, index: i64) -> i64:
    while index < len(data) and data[index] <= 32:
        index += 1
    return index


def skip_residues(data: bytes, index: i64) -> i64:
    while True:
        while index + 8 <= len(data) and read_i64_le(data, index) & _LETTER_BITS == _LETTER_BITS:
            index += 8
        stop = min(index + 8, i64(len(data)))
        while index < stop:
            if data[index] <= 32:
                return index
            index += 1
        if index == len(data):
            return index
