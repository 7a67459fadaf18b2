"""FASTA breaks are in the text and not in the phrases. So a string is sought by a piece that has none."""

# compiled: search

from typing import cast

from librt.vecs import vec
from mypy_extensions import i64

from batlz.format.fasta.layout import Entries, Layout, LayoutPage


def unbroken_pieces(layout: Layout, strings: list[bytes]) -> list[bytes]:
    """Return the longest piece of each string that no break can be part of. It may be empty."""
    breaks: set[bytes] = set()
    position: i64 = 0
    while position < layout.tree.span:
        page = layout.tree.page(position)
        if not isinstance(page, LayoutPage):  # The breaks of a record page hold headers.
            return [b""] * len(strings)
        breaks.update(page.breaks)
        position = page.end
    marks = bytes(set(b"".join(breaks)))
    table = bytes.maketrans(marks, marks[:1] * len(marks))
    if marks.lower() != marks.upper():  # No writer puts letters there, and their case would matter.
        return [b""] * len(strings)
    return [max(string.translate(table).split(marks[:1]), key=len) for string in strings]


def text_positions(layout: Layout, positions: vec[i64]) -> vec[i64]:
    """Return where in the text some parsed bytes are."""
    return vec[i64]([_text_position(layout, position) for position in positions])


def _text_position(layout: Layout, position: i64) -> i64:
    page = cast(Entries, layout.tree.page_by_second(position))
    fields = page.fields
    low: i64 = 0
    high = len(fields) // 3 - 1
    while low < high:
        middle = (low + high + 1) >> 1
        if fields[3 * middle] <= position:
            low = middle
        else:
            high = middle - 1
    offset, plain, width = position - fields[3 * low], fields[3 * low + 1], fields[3 * low + 2]
    lines = i64(0) if offset < plain else (offset - plain) // width
    return page.starts[low] + offset + lines * len(page.breaks[low])
