"""A search in the phrases, a step at a time, which gives up where a scan would be quicker."""

from __future__ import annotations

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.search import costs
from batlz.search.breaks import text_positions, unbroken_pieces
from batlz.search.copies import Copies
from batlz.search.explicit_bytes import ExplicitBytes
from batlz.search.needles import Needles, needles_for
from batlz.search.originals import Originals
from batlz.search.phrase_table import PhraseTable
from batlz.search.positions import between, reading_cost
from batlz.search.source import Source
from batlz.support.strands import reverse_complement

BLOCK_BITS = 20  # Explicit bytes are searched in blocks that stay in the processor's cache.

_BYTES_AN_OCCURRENCE: Final = 16  # Its array may be half empty.


class Occurrences:
    """Finds a *candidate* position inside every occurrence of some strings within start..end-1.

    Candidates come in order, and none is missing before `reached`. Once it is no longer `running`, whatever
    lies beyond that is left to a scan. While it is `exact`, the candidates are just where the strings start.

    Positions are those of the text, or with `parsed` those of the parsed bytes. `size` is how many bytes a
    scan would read, if not all. A caller that `reads` round each candidate is charged for that.
    """

    def __init__(
        self,
        source: Source,
        strings: list[bytes],
        fold: bool,
        start: int,
        end: int,
        *,
        size: int | None = None,
        parsed: bool = False,
        reads: bool = True,
    ) -> None:
        text = source.text
        self.reached = start
        self.exact = False
        self._source = source
        self._layout = None if parsed else text.layout
        self._start, self._end = self._parsed(start), self._parsed(end)
        self.end = end
        self._reads = reads
        self._budget = costs.Budget(source, self._end, end - start if size is None else size)
        self._spent = 0
        self._pass: _Pass | None = None
        if not (strings and self._end and self._budget.is_worth_trying()):
            return
        if self._layout is not None:
            strings = unbroken_pieces(self._layout, strings)
        if all(strings):
            self._longest = max(map(len, strings))
            needles = needles_for(strings, fold or text.case is not None)
            # Only FASTA is written with reversed copies. If one turns up elsewhere, the search starts over.
            self._pass = _Pass(source, needles, both_strands=text.layout is not None)
            self.exact = text.layout is None and text.case is None and needles.size == self._longest

    @property
    def running(self) -> bool:
        return self._pass is not None

    def advance(self) -> vec[i64]:
        """Return the next candidates, which may be none."""
        self._source.text.check_open()
        search, self._pass = self._pass, None
        assert search is not None
        try:
            found = search.step(self._end)
        except CorruptFileError:
            return vec[i64]()  # The damage may lie only in text that is not searched. A scan will tell.
        if search.needs_both_strands():
            self._pass, self.exact = _Pass(self._source, search.needles, both_strands=True), False
            return vec[i64]()

        found = between(found, self._start, self._end - search.needles.size + 1)
        if self._reads or not self.exact:
            self._spent += int(reading_cost(found, costs.READ + 2 * self._longest, int(costs.READ_BYTE)))
        if not self._budget.allows(self._spent + search.cost(), search.position()):
            return vec[i64]()
        self._start = max(self._start, search.reached)
        if self._start >= self._end:
            self.reached = self.end
        else:
            self.reached = max(self.reached, self._in_text(vec[i64]([self._start]))[0])
            self._pass = None if search.is_full() else search
        return self._in_text(found)

    def _parsed(self, position: int) -> int:
        return position if self._layout is None else self._layout.parsed_before(position)

    def _in_text(self, positions: vec[i64]) -> vec[i64]:
        return positions if self._layout is None else text_positions(self._layout, positions)


class _Pass:
    """All occurrences of needles in the resolved bytes. None is missing before `reached`."""

    def __init__(self, source: Source, needles: Needles, both_strands: bool) -> None:
        if both_strands:
            needles = Needles([*needles.strings, *map(reverse_complement, needles.strings)], needles.fold)
        self.needles = needles
        self.reached = 0
        self._both_strands = both_strands
        self._room = source.memory // 2  # For the windows, which need it only while they have holes.
        # If not all explicit bytes can be held there will be holes, and the windows need the memory more.
        is_large = source.text.resolver.explicit.span > source.memory // 2
        self._phrases = PhraseTable(source, source.memory // 2)
        self._explicit = ExplicitBytes(
            source, BLOCK_BITS, source.memory // 4 if is_large else source.memory // 2
        )
        self._originals = Originals(source, needles, self._phrases, self._explicit)
        self._copies = Copies(self._phrases, needles.size, source.memory // 4 // _BYTES_AN_OCCURRENCE)
        self._work_at_results = 0.0

    def step(self, end: int) -> vec[i64]:
        originals, copies = self._originals, self._copies
        originals.walk(end)
        is_last = originals.position >= end
        # Filling holes may unpack all pages again, so it waits until the work so far has doubled.
        work = costs.least_cost(self._explicit.loaded, originals.phrase_count)
        if originals.windows.has_holes() and not (
            is_last or work >= 2 * self._work_at_results or originals.is_full(self._room)
        ):
            return vec[i64]()
        self._work_at_results = work
        known = len(copies.found)
        copies.spread(originals.take(), originals.position)
        found = copies.found[known:]
        if found:
            self.reached = found[-1] + 1
        if not copies.is_full:
            # An occurrence in the last bytes of a run that is not finished may yet cross its end.
            self.reached = end if is_last else max(self.reached, originals.position - self.needles.size)
        return found

    def needs_both_strands(self) -> bool:
        return self._originals.met_reversed and not self._both_strands

    def is_full(self) -> bool:
        return self._copies.is_full

    def cost(self) -> int:
        return int(costs.HOP * self._phrases.hops + costs.WINDOW * self._originals.windows.count)

    def position(self) -> int:
        return self.reached if self.is_full() else self._originals.position
