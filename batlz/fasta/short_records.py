"""Finds runs of short, regular FASTA records, and gives each run a record page. The rest is unwrapped."""

# compiled: core

from typing import Final, final

from librt.strings import BytesWriter
from mypy_extensions import i64

from batlz.fasta.unwrap import Unwrapper, skip_line, skip_residues
from batlz.format.codes.packing import Packer
from batlz.format.codes.varints import put_varint
from batlz.format.fasta.layout import LayoutBuilder
from batlz.format.fasta.record_pages import CRLF, SPACED, encode_records, names_of
from batlz.format.tables.table import TableBuilder
from batlz.support.copying import copy_into

_MOST_RECORDS: Final = 2048
_FEWEST_RECORDS: Final = 64
# A header in a record page is no copy of an earlier one. Beside longer records, that would lose more in a
# collection that repeats than it saves in one that does not.
_LARGEST_MEAN: Final = 384
_LONGEST_RECORD: Final = 4096
_LOOK_AHEAD: Final = _MOST_RECORDS * _LARGEST_MEAN


@final
class _Run:
    """The records from a header on that have one form and one width, and are each followed by a header."""

    def __init__(self, data: bytes, start: i64) -> None:
        self.headers: list[bytes] = []
        self.lengths = BytesWriter()
        self.sequences = BytesWriter()
        self.end = start
        self.width: i64 = 0
        self.crlf = data[skip_line(data, start) - 1] == 13
        self.spaced = False  # Whether a blank line follows each.
        self._longest_line: i64 = 0
        limit = min(i64(len(data)), start + _LOOK_AHEAD)
        while len(self.headers) < _MOST_RECORDS:
            size = len(self.sequences)
            if not self._take(data, min(limit, self.end + _LONGEST_RECORD)):
                self.sequences.truncate(size)
                break

    def _take(self, data: bytes, limit: i64) -> bool:
        header_end = skip_line(data, self.end) - 1
        index = self._next_line(data, header_end, limit)
        width = self.width
        length: i64 = 0
        while index >= 0 and data[index] != 62 and data[index] != 0xEF:  # That may start a byte-order mark.
            stop = skip_residues(data, index)
            line, following = stop - index, self._next_line(data, stop, limit)
            if following < 0 or 0 < width < line or (length > 0 and line == 0):
                return False
            copy_into(self.sequences, data, index, stop)
            length += line
            after_blank = self._next_line(data, following, limit)
            spaced = after_blank >= 0 and data[after_blank] == 62
            if spaced or data[following] == 62:
                if self.headers and spaced != self.spaced:
                    return False
                self.headers.append(data[self.end + 1 : header_end])
                put_varint(self.lengths, length)
                self.end, self.spaced = after_blank if spaced else following, spaced
                self.width, self._longest_line = width, max(self._longest_line, line)
                return True
            if line == 0 or line < max(width, self._longest_line):
                return False
            index, width = following, line
        return False

    def _next_line(self, data: bytes, index: i64, limit: i64) -> i64:
        """Pass the run's line end, or return -1 unless that is here, and then a byte before `limit`."""
        if self.crlf:
            return index + 2 if index + 2 < limit and data[index] == 13 and data[index + 1] == 10 else -1
        return index + 1 if index + 1 < limit and data[index] == 10 else -1


@final
class ShortRecords:
    """Stands before the unwrapper of a document. How the text is split into calls changes nothing.

    The last record is never in a run, so appended text can go on with it.
    """

    def __init__(
        self, unwrapper: Unwrapper, layout: LayoutBuilder, records: TableBuilder, packer: Packer
    ) -> None:
        self._unwrapper = unwrapper
        self._layout = layout
        self._records = records
        self._packer = packer
        self._held = b""
        self._after_newline = unwrapper.at_line_start  # Whether the held bytes start a line.

    def feed(self, data: bytes, last: bool) -> bytes:
        """Return the bytes to parse."""
        data = self._held + data
        parts: list[bytes] = []
        done: i64 = 0
        start = self._next_header(data, 0)
        while start < len(data) and (last or start + _LOOK_AHEAD <= len(data)):
            run = _Run(data, start)
            count: i64 = len(run.headers)
            if count >= _FEWEST_RECORDS and run.end - start <= _LARGEST_MEAN * count:
                parts += [self._unwrapper.feed(data[done:start]), self._write(run, run.end - start)]
                done = run.end
            start = run.end if count else self._next_header(data, start + 1)
        parts.append(self._unwrapper.feed(data[done:start]))
        if start:
            self._after_newline = data[start - 1] == 10
        self._held = data[start:]
        if last:
            parts.append(self._unwrapper.finish())
        return b"".join(parts)

    def _next_header(self, data: bytes, index: i64) -> i64:
        while (index := data.find(b">", index)) >= 0:
            if data[index - 1] == 10 if index else self._after_newline:
                return index
            index += 1
        return len(data)

    def _write(self, run: _Run, size: i64) -> bytes:
        position = self._unwrapper.pass_over(size, len(run.sequences))
        form = (CRLF if run.crlf else 0) | (SPACED if run.spaced else 0)
        page = encode_records(run.headers, run.lengths.getvalue(), run.width, form, self._packer)
        self._layout.add_page(page, size, len(run.sequences))
        self._records.add_implied(position, names_of(run.headers))
        return run.sequences.getvalue()
