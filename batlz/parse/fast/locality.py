"""What a copy must gain to be worth the page that it makes a reader touch.

While all explicit bytes fit in a reader's cache, a page is touched for next to nothing. Past that, each
costs a call of zstd. Where short copies are most of the gain, as in logs, they must stay all the same, and
there they mostly quote the same few pages. So the price rises with the size of the file so far, and falls
with the share that short copies have in its new text.
"""

from __future__ import annotations

from typing import Final

# In explicit bytes: where the price starts to rise, and where it is full.
_SMALL: Final = 8 << 20
_LARGE: Final = 64 << 20
_MEMORY: Final = 64 << 20  # Of new text, over which the share is taken.


class Locality:
    def __init__(self, full_price: int, explicit: int) -> None:
        self._full_price = full_price
        self._explicit = explicit
        self._unmatched = min(explicit, _MEMORY // 8)
        self._short = 0

    def add(self, explicit: int, short_taken: int, short_passed: int) -> None:
        """Take a segment's explicit bytes, and those in short copies that were made and that were not."""
        self._explicit += explicit
        self._unmatched += max(0, explicit - short_passed)
        self._short += short_taken + short_passed
        if self._unmatched + self._short > _MEMORY:
            self._unmatched //= 2
            self._short //= 2

    def price(self) -> int:
        grown = max(0, min(_LARGE, self._explicit) - _SMALL)
        total = self._unmatched + self._short + 1
        return self._full_price * grown * self._unmatched**2 // ((_LARGE - _SMALL) * total**2)
