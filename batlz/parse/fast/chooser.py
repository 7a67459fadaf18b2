"""Weighs the candidates that a matcher offers, and keeps the copies of one batch.

A *round* chooses one copy. Each candidate is extended both ways, and may replace copies chosen before it, so
a late find corrects an early guess. `costs` says which candidates qualify, and which of those wins.

Time is linear in the text: a round compares a bounded number of candidates, and going backward and reading
far text are paid for by the progress made.
"""

# compiled: fast

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.parse.fast.compare import move_to_front
from batlz.parse.fast.costs import (
    GAP_IN_A_ROW,
    LONGER_THAN_CHANCE,
    MATCHES_IN_A_ROW,
    NEW_TEXT,
    SHORT_COPY,
    SHORTEST_COPY,
    Costs,
    needs_new_page,
)
from batlz.parse.fast.history import History

_NO_SCORE: Final = -(1 << 40)
# Slots in two small tables, which only save work: a link that is pushed out of one is compared again.
_COMPARED_SLOTS: Final = 16
_SIGHTING_SLOTS: Final = 256
_ROUNDS: Final = 64  # Rounds are numbered modulo this.
_MOST_UNCOVERED: Final = 24  # Bytes that replacing a copy may leave explicit. More cost more than its phrase.
_SUBSTITUTION: Final = 4  # Matching bytes that one changed byte inside a copy takes away from its worth.

# Two budgets keep the time linear. Each grows with the progress, up to a cap, and is in bytes of text.
_LOAD_COST: Final = 1 << 14  # Of reading a far block back in vain, which takes as long as parsing this much.
_MOST_LOAD_BUDGET: Final = 1 << 24
_MOST_BACKWARD_BUDGET: Final = 1 << 26


@final
class Chooser:
    """Copy i fills starts[i]..ends[i]-1 under links[i], for 0 < i < count. Entry 0 is empty, at the start."""

    def __init__(self, history: History, costs: Costs) -> None:
        self.starts = vec[i64]([0])
        self.ends = vec[i64]([0])
        self.links = vec[i64]([0])
        self.count: i64 = 1
        self.reached: i64 = 0
        self.recent = vec[i64]([0] * costs.recent_links)
        self.best_start: i64 = -1  # Until the round has a candidate.
        self.costs = costs
        # The bytes in short matches from other pages that became copies, and that were refused.
        self.short_taken: i64 = 0
        self.short_refused: i64 = 0
        self.refused_end: i64 = 0  # Of the last that was refused.
        self._history = history
        self._bits = vec[i64]([0])  # Bits for everything up to the end of each copy.
        # The link and round of candidates that were compared, and where each match ended.
        self._compared = vec[i64]([0] * (2 * _COMPARED_SLOTS))
        self._sightings = vec[i64](
            [0] * (2 * _SIGHTING_SLOTS)
        )  # Links to far text, and where each was first seen.
        self._round: i64 = 0
        self._backward_budget: i64 = 0
        self._load_budget: i64 = _MOST_LOAD_BUDGET
        self._in_a_row: i64 = 0
        self._best_score: i64 = _NO_SCORE
        self._best_end: i64 = 0
        self._best_link: i64 = 0
        self._best_kept: i64 = 0
        self._best_cost: i64 = 0
        self._best_is_short = False

    def begin(self, start: i64) -> None:
        self.count = 1
        self.starts[0] = self.ends[0] = self.reached = self.refused_end = start
        self.short_taken = self.short_refused = 0
        self._load_budget = min(_MOST_LOAD_BUDGET, self._load_budget + self._history.end - start)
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
            elif self._load_budget > 0:
                score = self._best_score
                self._consider(position, link)
                if self._best_score == score:
                    self._load_budget -= _LOAD_COST

    def offer_sure(self, position: i64, link: i64) -> None:
        """Consider a candidate that is known to be long, whatever reading its source back takes."""
        if self._history.allows(position, link):
            self._consider(position, link)

    def offer_if_seen_again(self, position: i64, link: i64) -> None:
        """Consider a candidate. Read its source back only if the link came up a fair way before, too."""
        history = self._history
        if history.allows(position, link):
            slot = 2 * ((link ^ (link >> 8)) & (_SIGHTING_SLOTS - 1))
            if history.at_hand(position - link):
                self._consider(position, link)
            elif self._sightings[slot] != link:
                self._sightings[slot], self._sightings[slot + 1] = link, position
            elif position - self._sightings[slot + 1] >= self.costs.for_new_page >> 2:
                self.offer_far(position, link)

    def offer_resumed(self, link: i64, position: i64, last: i64) -> None:
        """Consider a link where it first matches again, up to `last`."""
        # A match that is long enough covers a whole word at one of these steps.
        step = self.costs.shortest - 7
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
            self._bits = append(self._bits, 0)
        self.starts[index] = self.best_start
        self.ends[index] = self._best_end
        self.links[index] = self._best_link
        self._bits[index] = self._best_cost
        self.count = index + 1
        move_to_front(self.recent, self._best_link)
        if self._best_is_short:
            self.short_taken += self._best_end - max(self.reached, self.best_start)
        self._backward_budget = min(
            self._backward_budget + 8 * (self._best_end - self.reached) + 256, _MOST_BACKWARD_BUDGET
        )
        self.reached = self._best_end
        self._next_round()

    def copies(self) -> vec[i64]:
        """Return the start, end and link of each copy of the batch."""
        fields = vec[i64](capacity=3 * self.count)
        for index in range(1, self.count):
            if self.ends[index] - self.starts[index] >= SHORTEST_COPY:
                fields = append(
                    append(append(fields, self.starts[index]), self.ends[index]), self.links[index]
                )
        return fields

    def copied(self) -> i64:
        """Return how many bytes of the batch are in copies."""
        total: i64 = 0
        for index in range(1, self.count):
            total += self.ends[index] - self.starts[index]
        return total

    def _next_round(self) -> None:
        self._round = (self._round + 1) & (_ROUNDS - 1)
        self._best_score = _NO_SCORE
        self.best_start = -1

    def _consider(self, position: i64, link: i64) -> i64:
        """Return where the match ends."""
        history, costs, compared, reached = self._history, self.costs, self._compared, self.reached
        slot = 2 * ((link ^ (link >> 4)) & (_COMPARED_SLOTS - 1))
        if compared[slot] == _ROUNDS * link + self._round and position < compared[slot + 1]:
            return compared[slot + 1]
        end = history.ahead(position, link, history.end)
        compared[slot], compared[slot + 1] = _ROUNDS * link + self._round, end
        if end <= reached or end == position:
            return end
        start = history.behind(position, link, max(self.ends[0], reached - self._backward_budget))
        if start < reached:
            self._backward_budget -= reached - start
        if end - start < costs.shortest:
            return end

        change = self._change(link)
        if change and end - start < costs.for_new_link:
            return end
        new_page = needs_new_page(link, change)
        needed = costs.needed_length(new_page, start - reached > NEW_TEXT and link != self.recent[0])
        gained = end - start
        if gained < needed:
            gained += self._matches_beyond(end, link, needed - gained)
            if gained < needed and self._refuses(start, end):
                return end

        # Keep every copy so far, or drop the last ones and store what they leave uncovered.
        kept = self.count - 1
        before = self._bits[kept]
        cost = before + costs.explicit_bits * max(0, start - reached)
        best_kept, kept_end = kept, reached
        while kept > 0 and start - self.starts[kept] < _MOST_UNCOVERED and start < self.ends[kept]:
            kept -= 1
            dropped = self._bits[kept] + costs.explicit_bits * max(0, start - self.ends[kept])
            if dropped <= cost:
                cost, best_kept, kept_end = dropped, kept, self.ends[kept]
        cost += costs.copy_bits(link, change)
        if not costs.saves(cost - before, start + gained - reached):
            return end
        score = costs.score(cost - before, end - reached)
        if score > self._best_score:
            self._best_score = score
            self.best_start = max(start, kept_end)
            self._best_end = end
            self._best_link = link
            self._best_kept = best_kept
            self._best_cost = cost
            self._best_is_short = new_page and end - start < SHORT_COPY
        return end

    def _change(self, link: i64) -> i64:
        """Return how far a link is from the nearest recent one."""
        nearest: i64 = 1 << 58
        for recent in self.recent:
            nearest = min(nearest, max(link - recent, recent - link))
        return nearest

    def _matches_beyond(self, end: i64, link: i64, wanted: i64) -> i64:
        """Return how many more bytes match after substitutions, as they do in related genomes."""
        history = self._history
        found: i64 = 0
        while found < wanted:
            position = history.resumption(end + 1, link, min(end + 8, history.end - 8), 1)
            if position < 0:
                break
            end = history.ahead(position, link, min(history.end, position + wanted))
            found += end - position - _SUBSTITUTION
        return found

    def _refuses(self, start: i64, end: i64) -> bool:
        """Tell whether a match that is too short is left to zstd. It is not in text made of such matches."""
        if end - start < LONGER_THAN_CHANCE:
            return True
        if end > self.refused_end + GAP_IN_A_ROW:
            self._in_a_row = self._in_a_row + 1 if start <= self.refused_end + GAP_IN_A_ROW else i64(0)
            self.short_refused += end - max(start, max(self.refused_end, self.reached))
            self.refused_end = end
        return self._in_a_row < MATCHES_IN_A_ROW or end - start < self.costs.for_new_page
