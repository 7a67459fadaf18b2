"""Anchors: a sparse index of all new text, which is never forgotten, and which large files store.

There is one for about every 500 bytes that the file grows by, so the index follows the file and not the
text. An anchor leads to the oldest place of its context, from which `successors` leads to the newest.
"""

# compiled: fast

from collections.abc import Iterable
from typing import Any, Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.parse.fast.bounded_phrases import BoundedPhrases
from batlz.parse.fast.hashes import CONTEXT, first_anchor
from batlz.parse.fast.history import History
from batlz.parse.fast.tables import zeros
from batlz.support.strands import is_bases

# A range's *weight* is its explicit bytes, plus this many for each phrase, since edits need anchors too.
_PHRASE_WEIGHT: Final = 16
# The weight from one anchor to the next. An anchor takes 6 bytes, so that is about 1% of the file or less.
_SPACING: Final = 2048
_BASES_SPACING: Final = 8192
THINNING_BITS: Final = 22  # The spacing grows by its first size for every 2^22 anchors, to spare memory.

# For a stored text without anchors.
_MOST_DERIVED: Final = 1 << 16  # Each takes a read, so this many take about a second.
_DERIVING_READ: Final = 640  # Bytes. One context in 256 may be an anchor, so nine reads in ten have one.

_INDEX_MASK: Final = (1 << 31) - 1  # The bits of a slot that are not its key.


@final
class FarIndex:
    """`anchors` has the position and key of each. A slot has a key, and one more than its anchor's number."""

    def __init__(self) -> None:
        self.anchors = vec[i64]()
        self._slots = vec[i64]([0] * 64)
        self._count: i64 = 0
        self._weight_since: i64 = 0  # Since the last anchor.

    def find(self, key: i64) -> i64:
        """Return the position of the latest anchor with this key, or -1."""
        slot = self._slots[self._place(key)]
        return self.anchors[2 * (slot & _INDEX_MASK) - 2] if slot else i64(-1)

    def add_batch(self, history: History, phrases: BoundedPhrases, start: i64, bases: bool) -> None:
        """Enter anchors in the runs of the text from `start` on, and across their edges."""
        spacing = self._spacing(bases)
        for phrase in range(phrases.find(start), phrases.count):
            position, end = max(start, phrases.end(phrase)), min(history.end, phrases.start(phrase + 1))
            self._add_run(history, start, position, end, spacing, bases)

    def add_between(self, history: History, copies: vec[i64], start: i64, bases: bool) -> None:
        """The same, given the start, end and link of the copies."""
        spacing, position = self._spacing(bases), start
        for index in range(0, len(copies), 3):
            self._add_run(history, start, position, copies[index], spacing, bases)
            position = copies[index + 1]
        self._add_run(history, start, position, history.end, spacing, bases)

    def add_known(self, anchors: Iterable[Any]) -> None:
        pairs = vec[i64](anchors)
        for index in range(0, len(pairs), 2):
            self._add(pairs[index], pairs[index + 1])

    def _spacing(self, bases: bool) -> i64:
        return (_BASES_SPACING if bases else _SPACING) * (1 + (len(self.anchors) >> (THINNING_BITS + 1)))

    def _add_run(
        self, history: History, start: i64, position: i64, end: i64, spacing: i64, bases: bool
    ) -> None:
        shift, weight_since = history.shift, self._weight_since + _PHRASE_WEIGHT
        while weight_since + end - position >= spacing:
            position += max(0, spacing - weight_since)
            first = max(start, position - CONTEXT + 1)
            index, key = first_anchor(history.ring, first - shift, end - shift, history.end - shift, bases)
            if index < 0:
                weight_since = spacing
                break
            self._add(index + shift, key)
            weight_since = 0
        self._weight_since = weight_since + end - position

    def keep_stored(self, stored: Iterable[Any]) -> None:
        """Pass on the anchors of a stored text that nothing will be copied from."""
        self.anchors = vec[i64](stored)

    def add_stored(self, stored: Iterable[Any], history: History, phrases: BoundedPhrases, end: i64) -> None:
        """Enter the anchors of a stored text. Where it has none, as small and older files, derive some."""
        anchors = append(vec[i64](stored), end)
        previous: i64 = 0
        weight = _weight(phrases, history.floor, end)
        for index in range(0, len(anchors), 2):
            position = anchors[index]
            previous = max(previous, history.floor)
            if len(anchors) == 1 or _weight(phrases, previous, position) > 16 * _BASES_SPACING:
                self._derive(history, phrases, previous, position, max(_SPACING, weight // _MOST_DERIVED))
            if index + 1 < len(anchors):
                self._add(position, anchors[index + 1])
            previous = position

    def _derive(self, history: History, phrases: BoundedPhrases, start: i64, end: i64, spacing: i64) -> None:
        weight_since: i64 = 0
        for phrase in range(phrases.find(start), phrases.find(end) + 1):
            position, stop = max(start, phrases.end(phrase)), min(end, phrases.start(phrase + 1))
            weight_since += _weight_of_copy(phrases, phrase)
            while position <= stop and weight_since + stop - position >= spacing:
                position += max(0, spacing - weight_since)
                first = max(start, position - CONTEXT + 1)
                text = history.read(first, min(end, first + _DERIVING_READ))
                bases = is_bases(text)
                index, key = first_anchor(text, 0, len(text), len(text), bases)
                if index >= 0:
                    self._add(first + index, key)
                weight_since = min(0, spacing - _BASES_SPACING) if bases else 0
            weight_since += max(0, stop - position)

    def _add(self, position: i64, key: i64) -> None:
        self.anchors = append(append(self.anchors, position), key)
        self._count += 1
        if 2 * self._count > len(self._slots):
            old, self._slots = self._slots, zeros(2 * len(self._slots))
            for slot in old:
                if slot:
                    self._slots[self._place(slot >> 31)] = slot
        self._slots[self._place(key)] = (key << 31) | (len(self.anchors) >> 1)

    def _place(self, key: i64) -> i64:
        slots = self._slots
        place = key & (len(slots) - 1)
        while slots[place] and slots[place] >> 31 != key:
            place = (place + 1) & (len(slots) - 1)
        return place


def _weight(phrases: BoundedPhrases, start: i64, end: i64) -> i64:
    """Return about how many explicit bytes would cost as much as a range does."""
    weight: i64 = 0
    for phrase in range(phrases.find(start), phrases.find(max(start, end)) + 1):
        run = min(end, phrases.start(phrase + 1)) - max(start, phrases.end(phrase))
        weight += max(0, run) + (
            _weight_of_copy(phrases, phrase) if phrases.start(phrase) >= start else i64(0)
        )
    return weight


def _weight_of_copy(phrases: BoundedPhrases, phrase: i64) -> i64:
    """A span stands for many short copies, and counts as if a quarter of it were explicit."""
    return i64(_PHRASE_WEIGHT) if phrases.link(phrase) else (phrases.end(phrase) - phrases.start(phrase)) // 4
