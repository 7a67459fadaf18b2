"""Phrases as arrays: what a page of either kind is encoded from, and decodes to. See `links` for a link."""

# compiled: core

from typing import final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.pages import DividedPage, Ref, find

# Its start, the start of its run, its end, its link, and the number of explicit bytes before its run.
Phrase = tuple[i64, i64, i64, i64, i64]


@final
class PhraseList(DividedPage):
    """Phrase i has its link, or 0, at fields[2i], and its first explicit byte at fields[2i+1].

    Both arrays have one more entry than there are phrases, for where the last one ends.
    """

    def __init__(self, ref: Ref, starts: vec[i64], fields: vec[i64]) -> None:
        super().__init__(ref, 8 * len(fields), starts)
        self.count = len(starts) - 1
        self.fields = fields

    def phrase(self, index: i64) -> Phrase:
        end, explicit = self.starts[index + 1], self.fields[2 * index + 1]
        run_start = end - self.fields[2 * index + 3] + explicit
        return self.starts[index], run_start, end, self.fields[2 * index], explicit

    def search(self, position: i64) -> Phrase:
        return self.phrase(find(self, position))


def check_link(start: i64, run_start: i64, link: i64) -> None:
    """Refuse a copy that would read anything but the text before it."""
    if not (0 < link <= start or (link < 0 and run_start - 1 <= -link < 2 * start)):
        raise CorruptFileError("a copy's source is not in the text before it")
