"""What a round of requests costs, and the cheapest requests for some ranges.

A cost is in bytes. A round trip counts as `trip_bytes`, the bytes that could have come in its time.
"""

from __future__ import annotations

from itertools import accumulate, pairwise
from typing import Final, NamedTuple

from batlz.resolve.prefetch import Ranges, joined

LARGEST_REQUEST: Final = 4 << 20  # So that a retry repeats little, and a long range uses several connections.

_FREE_GAP: Final = 8 << 10  # Bytes that are not wanted, and yet cheaper than another request at any price.
_MOST_UNWANTED: Final = 16 << 20  # In one plan, so that they do not push what is wanted out of the cache.


class Plan(NamedTuple):
    requests: Ranges
    cost: int


class Link(NamedTuple):
    trip_bytes: int
    at_once: int  # This many requests share a round trip.

    def plan(self, ranges: Ranges) -> Plan:
        """Cover ranges with requests. The narrowest gaps are fetched too, as far as that saves more in trips.

        With 32 at once, 34 ranges take two trips. Closing their two narrowest gaps saves one, which pays if
        those have fewer than `trip_bytes` together.
        """
        pieces = joined(ranges, _FREE_GAP)
        wanted = sum(end - start for start, end in pieces)
        gaps = [(before[1], after[0]) for before, after in pairwise(pieces)]
        gaps.sort(key=lambda gap: gap[1] - gap[0])
        cost, closed = min(
            (self._cost(len(pieces) - count, wanted + unwanted), count)
            for count, unwanted in enumerate(accumulate((end - start for start, end in gaps), initial=0))
            if unwanted <= _MOST_UNWANTED
        )
        requests = [
            (at, min(end, at + LARGEST_REQUEST))
            for start, end in joined(pieces + gaps[:closed])
            for at in range(start, end, LARGEST_REQUEST)
        ]
        return Plan(requests, cost)

    def _cost(self, pieces: int, size: int) -> int:
        most_requests = pieces + size // LARGEST_REQUEST
        return -(-most_requests // self.at_once) * self.trip_bytes + size
