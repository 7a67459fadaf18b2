"""The section of phrases. Its measures are parsed bytes and explicit bytes.

In `phrases.2` a page's first byte tells its kind: entropy-coded, or Elias-Fano. The first release wrote
`phrases` instead, whose pages are all entropy-coded and have no such byte.
"""

# compiled: core

from collections.abc import Iterable
from typing import Any, Final, cast, final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.codes.packing import Packer
from batlz.format.pages import Page, Ref
from batlz.format.phrases.elias_fano_encoder import encode_elias_fano, page_end
from batlz.format.phrases.elias_fano_pages import CHANGES_ONLY, EVERY_CHOICE, EliasFanoPage
from batlz.format.phrases.entropy_coded_pages import decode_entropy_coded, encode_entropy_coded
from batlz.format.phrases.phrase_list import Phrase, PhraseList
from batlz.format.tree import Tree, TreeBuilder

ENTROPY_CODED: Final = b"\0"


def decode_phrases(data: bytes, ref: Ref) -> Page:
    kind: i64 = data[0]
    if kind in (EVERY_CHOICE, CHANGES_ONLY):
        return EliasFanoPage(data, ref)
    if kind != 0:
        raise CorruptFileError(f"it is of the unknown kind {kind}")
    return decode_entropy_coded(data[1:], ref, True)


def decode_old_phrases(data: bytes, ref: Ref) -> Page:
    return decode_entropy_coded(data, ref, False)


def phrase_at(page: Page, position: i64) -> Phrase:
    return (
        page.search(position) if isinstance(page, EliasFanoPage) else cast(PhraseList, page).search(position)
    )


def listed(page: Page) -> PhraseList:
    """Return a page in the form for walking through it in order."""
    return page.listed() if isinstance(page, EliasFanoPage) else cast(PhraseList, page)


@final
class PhraseBuilder:
    """Writes Elias-Fano pages, or with a packer entropy-coded ones, of at most `page_phrases` each."""

    def __init__(self, tree: TreeBuilder, packer: Packer | None, page_phrases: i64) -> None:
        self.count = 0
        self.has_elias_fano = False
        self.has_entropy_coded = False
        self._tree = tree
        self._packer = packer
        self._page_phrases = page_phrases
        # The phrases that wait for a page, as in a PhraseList.
        self._starts = vec[i64]([0])
        self._fields = vec[i64]([0, 0])

    def add(self, sources: Iterable[Any], lengths: Iterable[Any], runs: Iterable[Any]) -> None:
        """Take the next phrases, as arrays of 64-bit integers. A reversed copy from s has the source ~s."""
        self._starts, self._fields = _with_phrases(self._starts, self._fields, sources, lengths, runs)
        self._write_pages(self._page_phrases)

    def add_pages(self, pages: list[tuple[bytes, int, int]], count: int) -> None:
        """Go on with `count` phrases from `encode_phrases`."""
        self.flush()
        for page, span, explicit in pages:
            self._add_page(page, span, explicit)
        self.count += count
        self._starts = vec[i64]([self._tree.span])

    def add_stored(self, tree: Tree, count: int) -> None:
        """Go on with the `count` phrases of another file."""
        self.flush()
        kind = ENTROPY_CODED if tree.name == "phrases" else b""
        for ref, height in tree.walk():
            if not height:
                self._add_page(
                    kind + tree.stored(ref), ref.end - ref.start, ref.second_end - ref.second_start
                )
        self.count += count
        self._starts = vec[i64]([self._tree.span])

    def flush(self) -> None:
        self._write_pages(1)

    def _write_pages(self, least: i64) -> None:
        starts, fields = self._starts, self._fields
        if len(starts) > least:
            pages, taken = _encode(starts, fields, self._packer, self._page_phrases, least)
            for page, span, explicit in pages:
                self._add_page(page, span, explicit)
            self.count += taken
            self._starts, self._fields = starts[taken:], fields[2 * taken :]

    def _add_page(self, page: bytes, span: int, explicit: int) -> None:
        self._tree.add(page, span, explicit)
        if page[0]:
            self.has_elias_fano = True
        else:
            self.has_entropy_coded = True


def encode_phrases(
    start: i64,
    sources: Iterable[Any],
    lengths: Iterable[Any],
    runs: Iterable[Any],
    packer: Packer | None,
    page_phrases: i64,
) -> list[tuple[bytes, int, int]]:
    """Return the pages of phrases from position `start` on, each with its two measures."""
    starts, fields = _with_phrases(vec[i64]([start]), vec[i64]([0, 0]), sources, lengths, runs)
    return _encode(starts, fields, packer, page_phrases, 1)[0]


def _with_phrases(
    starts: vec[i64], fields: vec[i64], sources: Iterable[Any], lengths: Iterable[Any], runs: Iterable[Any]
) -> tuple[vec[i64], vec[i64]]:
    """Return the arrays of a PhraseList with more phrases."""
    source_of, length_of, run_of = vec[i64](sources), vec[i64](lengths), vec[i64](runs)
    position, explicit = starts[len(starts) - 1], fields[len(fields) - 1]
    for index in range(len(run_of)):
        source, length = source_of[index], length_of[index]
        link: i64 = i64(0) if length == 0 else position - source if source >= 0 else -position - ~source
        position += length + run_of[index]
        explicit += run_of[index]
        fields[len(fields) - 2] = link
        starts = append(starts, position)
        fields = append(append(fields, 0), explicit)
    return starts, fields


def _encode(
    starts: vec[i64], fields: vec[i64], packer: Packer | None, page_phrases: i64, least: i64
) -> tuple[list[tuple[bytes, int, int]], i64]:
    """Make pages for as long as `least` phrases are left. Return them, and how many phrases they took."""
    count = len(starts) - 1
    phrases = PhraseList(Ref(0, 0, 0, starts[0], starts[count], 0, 0), starts, fields)
    pages: list[tuple[bytes, int, int]] = []
    first: i64 = 0
    while count - first >= least:
        end = min(count, first + page_phrases)
        if packer is None:
            end = page_end(phrases, first, end)
            page = encode_elias_fano(phrases, first, end)
        else:
            page = ENTROPY_CODED + encode_entropy_coded(phrases, first, end, packer)
        pages.append((page, starts[end] - starts[first], fields[2 * end + 1] - fields[2 * first + 1]))
        first = end
    return pages, first
