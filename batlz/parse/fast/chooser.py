"""Weighs the candidates that a matcher offers, and keeps the copies of one segment.

Each candidate is extended both ways, and may swallow copies chosen before it, so a late find corrects an
early guess. The one that gets farthest for its cost in bits wins the round. A copy whose source is far from
those of the latest copies makes a reader touch another page, and must be long enough to be worth that.

Time is linear in the text: a round compares a bounded number of candidates, and going backward and reading
far text are paid for by the progress made.
"""

# compiled: fast

from typing import Final, NamedTuple, final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.parse.fast.compare import move_to_front
from batlz.parse.fast.history import History
from batlz.support.integers import bit_length, log2_sixteenths

NEW_TEXT: Final = 48  # A longer run is new text, not an edit.

_NO_SCORE: Final = -(1 << 40)
_TRIED: Final = 16
_HINTS: Final = 256
_NO_CHANCE: Final = 20  # A shorter match may be chance.
_STREAK: Final = 4
_SAME_PAGE: Final = 8192
_LONGEST_SHORT: Final = 1024
_LEAST_ADDED: Final = -96  # Caps the credit for swallowed copies, so that a far longer copy still wins.
# Bytes of progress that pay for reading a far block on the chance of a match.
_TEXT_FOR_LOAD: Final = 1 << 14
_MOST_LOAD_CREDIT: Final = 1 << 24


class Prices(NamedTuple):
    """Estimates, in bits."""

    explicit_byte: int
    phrase: int  # Without its link.
    margin: int  # What a copy must save.
    doubled_reach: int  # What getting twice as far is worth.
    shortest: int  # In bytes.
    recent_links: int


@final
class Chooser:
    """Copy i fills starts[i]..ends[i]-1 under links[i], for 0 < i < count. Entry 0 is empty, at the start."""

    def __init__(self, history: History, prices: Prices, shortest_alone: i64) -> None:
        self.starts = vec[i64]([0])
        self.ends = vec[i64]([0])
        self.links = vec[i64]([0])
        self.count: i64 = 1
        self.reached: i64 = 0
        self.recent = vec[i64]([0] * prices.recent_links)
        self.best_start: i64 = -1  # Until the round has a candidate.
        self.passed_end: i64 = 0
        self.shortest: i64 = prices.shortest
        self.worthwhile: i64 = 0  # The bytes that a copy with a new link must have.
        self.page_price: i64 = 0  # The bytes that a copy from another page must have.
        # The bytes in such copies that were short.
        self.short_taken: i64 = 0
        self.short_passed: i64 = 0
        self._history = history
        self._costs = vec[i64]([0])  # Bits for everything up to the end of each copy.
        self._byte_bits: i64 = prices.explicit_byte
        self._phrase_bits: i64 = prices.phrase
        self._margin: i64 = prices.margin
        self._doubled_reach: i64 = prices.doubled_reach
        self._shortest_alone = shortest_alone
        # The link and round of candidates that were compared, and where each match ended.
        self._tried = vec[i64]([0] * (2 * _TRIED))
        self._hints = vec[i64]([0] * (2 * _HINTS))  # Links to far text, and where each was first offered.
        self._round: i64 = 0
        self._credit: i64 = 0  # Bytes that may still be compared backward.
        self._load_credit: i64 = _MOST_LOAD_CREDIT
        self._streak: i64 = 0
        self._best_score: i64 = _NO_SCORE
        self._best_end: i64 = 0
        self._best_link: i64 = 0
        self._best_kept: i64 = 0
        self._best_cost: i64 = 0
        self._best_is_short = False

    def begin(self, start: i64) -> None:
        self.count = 1
        self.starts[0] = self.ends[0] = self.reached = self.passed_end = start
        self.short_taken = self.short_passed = 0
        self._load_credit = min(_MOST_LOAD_CREDIT, self._load_credit + self._history.end - start)
        self._next_round()

    def offer(self, position: i64, link: i64) -> None:
        """Consider a candidate if its source is at hand."""
        history = self._history
        if history.allows(position, link) and history.at_hand(
            position - link if link > 0 else -link - position
        ):
            self._consider(position, link)

    def offer_far(self, position: i64, link: i64) -> None:
        """Consider a candidate that is likely enough to read its source back."""
        history = self._history
        if history.allows(position, link):
            if history.at_hand(position - link if link > 0 else -link - position):
                self._consider(position, link)
            elif self._load_credit > 0:
                score = self._best_score
                self._consider(position, link)
                if self._best_score == score:
                    self._load_credit -= _TEXT_FOR_LOAD

    def offer_hinted(self, position: i64, link: i64) -> None:
        """Consider a candidate, and read its source back if it was hinted at once before."""
        history = self._history
        if history.allows(position, link):
            slot = 2 * ((link ^ (link >> 8)) & (_HINTS - 1))
            if history.at_hand(position - link):
                self._consider(position, link)
            elif self._hints[slot] != link:
                self._hints[slot], self._hints[slot + 1] = link, position
            elif position - self._hints[slot + 1] >= self.page_price >> 2:
                self.offer_far(position, link)

    def offer_resumed(self, link: i64, position: i64, last: i64) -> None:
        """Consider a link where it first matches again, up to `last`."""
        # A match that is long enough covers a whole word at one of these steps.
        step = self.shortest - 7
        last = min(last + step - 1, self._history.end - 8)
        position += step - 1
        while link and position <= last:
            position = self._history.resumption(position, link, last, step)
            if position < 0 or not self._history.allows(position, link):
                return
            score = self._best_score
            position = self._consider(position, link) + step
            if self._best_score > score:
                return

    def accept(self) -> None:
        """End a round that has a candidate."""
        index = self._best_kept + 1
        if index == len(self.starts):
            self.starts = append(self.starts, 0)
            self.ends = append(self.ends, 0)
            self.links = append(self.links, 0)
            self._costs = append(self._costs, 0)
        self.starts[index] = self.best_start
        self.ends[index] = self._best_end
        self.links[index] = self._best_link
        self._costs[index] = self._best_cost
        self.count = index + 1
        move_to_front(self.recent, self._best_link)
        if self._best_is_short:
            self.short_taken += self._best_end - max(self.reached, self.best_start)
        self._credit = min(self._credit + 8 * (self._best_end - self.reached) + 256, 1 << 26)
        self.reached = self._best_end
        self._next_round()

    def _next_round(self) -> None:
        self._round = (self._round + 1) & 63
        self._best_score = _NO_SCORE
        self.best_start = -1

    def _consider(self, position: i64, link: i64) -> i64:
        """Return where the match ends."""
        history, tried, reached = self._history, self._tried, self.reached
        slot = 2 * ((link ^ (link >> 4)) & (_TRIED - 1))
        if tried[slot] == 64 * link + self._round and position < tried[slot + 1]:
            return tried[slot + 1]
        end = history.ahead(position, link, history.end)
        tried[slot], tried[slot + 1] = 64 * link + self._round, end
        if end <= reached or end == position:
            return end
        start = history.behind(position, link, max(self.ends[0], reached - self._credit))
        if start < reached:
            self._credit -= reached - start
        if end - start < self.shortest:
            return end

        change = self._change(link)
        dear = change > _SAME_PAGE or 0 < link < _SAME_PAGE
        needed = self.page_price if dear else self.page_price >> 4
        if change and end - start < self.worthwhile:
            return end
        if start - reached > NEW_TEXT and link != self.recent[0]:
            needed = max(needed, self._shortest_alone)
        gained = end - start
        if gained < needed:
            gained += self._going_on(end, link, needed - gained)
            if gained < needed and self._pass_over(start, end):
                return end

        # Keep every copy so far, or drop the last ones and store what they leave uncovered.
        kept = self.count - 1
        before = self._costs[kept]
        cost = before + self._byte_bits * max(0, start - reached)
        best_kept, kept_end = kept, reached
        while kept > 0 and start - self.starts[kept] < 24 and start < self.ends[kept]:
            kept -= 1
            dropped = self._costs[kept] + self._byte_bits * max(0, start - self.ends[kept])
            if dropped <= cost:
                cost, best_kept, kept_end = dropped, kept, self.ends[kept]
        cost += self._phrase_bits + bit_length(min(max(link, -link), 8 * change))
        if cost - before + self._margin > self._byte_bits * (start + gained - reached):
            return end
        score = self._doubled_reach * log2_sixteenths(end - reached) - 16 * max(cost - before, _LEAST_ADDED)
        if score > self._best_score:
            self._best_score = score
            self.best_start = max(start, kept_end)
            self._best_end = end
            self._best_link = link
            self._best_kept = best_kept
            self._best_cost = cost
            self._best_is_short = dear and end - start < _LONGEST_SHORT
        return end

    def _change(self, link: i64) -> i64:
        """Return how far a link is from the nearest recent one."""
        nearest: i64 = 1 << 58
        for recent in self.recent:
            nearest = min(nearest, max(link - recent, recent - link))
        return nearest

    def _going_on(self, end: i64, link: i64, wanted: i64) -> i64:
        """Return how many more bytes match after substitutions, as they do in related genomes."""
        history = self._history
        found: i64 = 0
        while found < wanted:
            position = history.resumption(end + 1, link, min(end + 8, history.end - 8), 1)
            if position < 0:
                break
            end = history.ahead(position, link, min(history.end, position + wanted))
            found += end - position - 4
        return found

    def _pass_over(self, start: i64, end: i64) -> bool:
        """Leave a short match in new text to zstd, unless the text turns out to be made of such matches."""
        if end - start < _NO_CHANCE:
            return True
        if end > self.passed_end + 16:
            self._streak = self._streak + 1 if start <= self.passed_end + 16 else i64(0)
            self.short_passed += end - max(start, max(self.passed_end, self.reached))
            self.passed_end = end
        return self._streak < _STREAK or end - start < self.page_price
