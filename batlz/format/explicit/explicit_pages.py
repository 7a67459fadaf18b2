"""The `explicit` section, which holds all runs joined, and the `dictionaries` that its pages share.

Both are measured in explicit bytes, and a page of either is one packed string, or holds `bases`. A read
unpacks a whole page for a few bytes, so pages are small, and a dictionary wins back most of what that
costs zstd.
"""

# compiled: core

from typing import Final, cast, final

from librt.strings import BytesWriter
from mypy_extensions import i64, mypyc_attr

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_PAGE
from batlz.format.codes.packing import UNPACKER, ZSTD_WITH_DICTIONARY, Unpacker
from batlz.format.explicit.bases import BASES, BasesPage
from batlz.format.pages import Page, Ref
from batlz.format.tree import Tree
from batlz.support.copying import copy_into

_CONTEXT_COST: Final = 130_000  # The memory of a zstd context with a dictionary, apart from that.


@final
@mypyc_attr(acyclic=True)
class ExplicitPage(Page):
    def __init__(self, ref: Ref, data: bytes) -> None:
        super().__init__(ref, len(data))
        self.data = data


@final
class DictionaryPage(Page):
    def __init__(self, data: bytes, ref: Ref) -> None:
        dictionary = UNPACKER.unpack(data, MAX_PAGE)
        super().__init__(ref, len(dictionary) + _CONTEXT_COST)
        self.unpacker = Unpacker(dictionary)


@final
class ExplicitDecoder:
    def __init__(self, dictionaries: Tree, may_have_bases: bool) -> None:
        self.dictionaries = dictionaries
        self._may_have_bases = may_have_bases

    def decode(self, data: bytes, ref: Ref) -> Page:
        if data[0] == BASES and self._may_have_bases:
            return BasesPage(data, ref)
        content = self._unpacker(data, ref).unpack(data, min(ref.end - ref.start, MAX_PAGE))
        if len(content) != ref.end - ref.start:
            raise CorruptFileError("it is shorter than the index says")
        return ExplicitPage(ref, content)

    def _unpacker(self, data: bytes, ref: Ref) -> Unpacker:
        if data[0] == ZSTD_WITH_DICTIONARY:
            return cast(DictionaryPage, self.dictionaries.page(ref.start)).unpacker
        return UNPACKER


def write_explicit(out: BytesWriter, page: Page, start: i64, end: i64) -> None:
    """Write a range that lies in a page of either kind."""
    if isinstance(page, ExplicitPage):
        copy_into(out, page.data, start - page.start, end - page.start)
    else:
        cast(BasesPage, page).write(out, start, end)
