"""The `fast` parser in two halves, for a text whose segments are matched at the same time.

Matching needs only the text, so `match_segment` runs anywhere. The bound on chains needs the copies in
order, so one `SegmentLimiter` takes them all. Both get the text from `read`, which may end early at the
end of the text.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from batlz.levels import Level
from batlz.parse.fast.bounded_phrases import DEEPEST, NEVER, BoundedPhrases
from batlz.parse.fast.costs import Pricing
from batlz.parse.fast.far_index import FarIndex
from batlz.parse.fast.history import History, Read
from batlz.parse.fast.landmarks import Hints
from batlz.parse.fast.limiter import Limiter
from batlz.parse.fast.matching import Matching, batch_size
from batlz.parse.fast.old_text import OldText, thinned
from batlz.parse.fast.successors import Successors
from batlz.parse.phrases import Positions, as_positions

_RING: Final = 16 << 20  # Bytes of near text. More finds no more, since hints lead to the rest.
# Landmarks find no short copies. So a matcher first *rehearses* on the text before its segment, which fills
# its tables. That is one byte for so many that long copies do not explain, to keep the work in proportion.
_UNEXPLAINED_PER_REHEARSED: Final = 4
_MOST_REHEARSED: Final = 8 << 20
_LIMITED_TOGETHER: Final = 4  # Batches, which take the limiter a few milliseconds.
_COMPARED_REACH: Final = 512 << 20  # Bytes back that the limiter compares text, as that of one job does.
_MOST_OLD_ANCHORS: Final = 1 << 21  # That a matcher is given: its index of them takes 100 MB.


class Segment(NamedTuple):
    start: int
    end: int
    new_before: int  # About how many bytes of the text before it are explicit.
    may_reverse: bool


class Matches(NamedTuple):
    copies: Positions  # The start, end and link of each, with no regard to chains.
    anchors: Positions  # The position and key of each.


def match_segment(
    segment: Segment, hints: Hints, old_anchors: Positions, level: Level, window: int | None, read: Read
) -> Matches:
    batch, reach = batch_size(window), window or NEVER >> 4
    size = segment.end - segment.start
    unexplained = size * (1 + hints.landmarks - hints.explained) // (1 + hints.landmarks)
    rehearsed = min(segment.start, reach, _MOST_REHEARSED, unexplained // _UNEXPLAINED_PER_REHEARSED)
    start = segment.start - rehearsed
    origin = segment.start - -(-rehearsed // batch) * batch
    needed = min(segment.end - origin, _RING, reach + 2 * batch)
    history = History(origin, start, reach, read, needed, needed)
    far = FarIndex()
    far.add_known(old_anchors.ravel())
    matching = Matching(history, level, Pricing(level, 0), far)
    no_phrases = BoundedPhrases(0, 0)
    found = [np.zeros(0, np.int64)]
    while history.end < segment.end:
        start = history.end
        if start == segment.start:
            matching.hints = hints
            matching.pricing.assume(segment.new_before)
        history.add(read(start, min(segment.end, start + batch - (start - origin) % batch)))
        history.floor = max(0 if start >= segment.start else segment.start - rehearsed, start - reach)
        chooser = matching.match(no_phrases, start, segment.may_reverse)
        matching.settle(chooser, history.end - start - chooser.copied())
        if start >= segment.start:
            copies = chooser.copies()
            far.add_between(history, copies, start, matching.in_bases)
            found.append(as_positions(copies))
    anchors = as_positions(far.anchors).reshape(-1, 2)[len(old_anchors) :]
    return Matches(np.concatenate(found).reshape(-1, 3), anchors)


class SegmentLimiter:
    def __init__(self, c: int | None, window: int | None, read: Read, old: OldText | None) -> None:
        self._window = window
        self._history = History(0, 0, window or NEVER >> 4, read, 0, 0)
        self._history.pass_over(old.length if old else 0)
        bound = DEEPEST if c is None else min(c, DEEPEST)
        # What matchers should know of an old text, and the anchors that the new file keeps of it.
        self.newest_anchors = self.old_anchors = old.anchors if old else np.zeros((0, 2), np.int64)
        phrases = self._recall(old, bound) if old and bound else BoundedPhrases(self._history.end, bound)
        self._limiter = Limiter(self._history, phrases)

    def limit(self, copies: Positions, end: int) -> Iterator[Positions]:
        """Take the next segment. Yield the source, length and run of its phrases, a batch at a time."""
        history, limiter = self._history, self._limiter
        starts = np.ascontiguousarray(copies[:, 0])
        while history.end < end:
            start, phrases = history.end, limiter.phrases
            history.pass_over(
                min(end - start, batch_size(self._window) * (1 if self._window else _LIMITED_TOGETHER))
            )
            history.floor = max(phrases.floor, start - history.reach)
            first = phrases.seal()
            low, high = starts.searchsorted(np.array([start, history.end]))
            if phrases.bound:  # Otherwise it takes no copy, and knows nothing of an old text.
                limiter.place(copies[low:high].ravel(), start - _COMPARED_REACH)
            columns = phrases.columns(first, start, history.end)
            limiter.phrases = thinned(phrases, history.end - history.reach, self._window)
            yield as_positions(columns).reshape(-1, 3)

    def _recall(self, old: OldText, bound: int) -> BoundedPhrases:
        history, successors, far = self._history, Successors(), FarIndex()
        phrases = old.recalled(bound, self._window, successors)
        history.floor = max(0, old.length - history.reach)
        far.add_stored(old.anchors.ravel(), history, phrases, old.length)
        self.old_anchors = np.array(far.anchors, np.int64).reshape(-1, 2)
        chosen = self.old_anchors[:: len(self.old_anchors) // _MOST_OLD_ANCHORS + 1]
        self.newest_anchors = as_positions(successors.moved(phrases, chosen.ravel())).reshape(-1, 2)
        return phrases
