"""A record's header and first line of sequence, as the text has them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

from batlz.fasta.unwrap import BOM, SPACES
from batlz.format.tables.table import Row
from batlz.resolve.text import CHUNK, Text

_FIRST_READ: Final = 256


def header(text: Text, record: Row) -> bytes:
    start, size = record.numbers[:2]
    return b"".join(_line(text, start, start + size)).removeprefix(BOM)[1:]


def line_width(text: Text, record: Row, limit: int) -> int:
    """Count the bases of the first line that has any, up to `limit`."""
    start, end = record.numbers[0], record.numbers[0] + record.numbers[1]
    start += sum(map(len, _line(text, start, end)))
    for piece in _pieces(text, start, end):
        rest = piece.lstrip(SPACES)
        start += len(piece) - len(rest)
        if rest:
            break
    width = 0
    for piece in _line(text, start, end):
        width += len(piece.translate(None, SPACES))
        if width >= limit:
            return limit
    return width


def _line(text: Text, start: int, end: int) -> Iterator[bytes]:
    """Yield the text up to the first line end."""
    for piece in _pieces(text, start, end):
        line = piece.partition(b"\n")[0].partition(b"\r")[0]
        yield line
        if len(line) < len(piece):
            return


def _pieces(text: Text, start: int, end: int) -> Iterator[bytes]:
    """Most lines are short, but one may be a whole chromosome."""
    size = _FIRST_READ
    while start < end:
        yield text.read(start, min(end, start + size))
        start, size = start + size, min(2 * size, CHUNK)
