"""How long a copy must be, in each segment, to be worth its phrase and the page that it makes a reader touch.

What a copy does not take, zstd does. So the better zstd packs a sample of the segment, the longer a copy
must be. In logs and generated text that saves most of the phrases, at no cost in size.

While all explicit bytes fit in a reader's cache, a page is touched for next to nothing. Past that, each
costs a call of zstd. Where short copies are most of the gain, as in logs, they must stay all the same, and
there they mostly quote the same few pages. So the price of a page rises with the size of the file so far, and
falls with the share that short copies have in it. Each byte counts for what zstd would make of it.
"""

from __future__ import annotations

from typing import Final

import zstandard

from batlz.parse.fast.effort import Effort

_SHORTEST: Final = 20
_SAMPLE: Final = 16 << 10
_SAMPLE_SPACING: Final = 700 << 10
_ORDINARY: Final = 160  # Sixty-fourths of a bit for a byte of prose or source.

# In explicit bytes: where the price starts to rise, and where it is full.
_SMALL: Final = 4 << 20
_LARGE: Final = 28 << 20


class Locality:
    def __init__(self, effort: Effort, explicit: int) -> None:
        self._effort = effort
        self._packer = zstandard.ZstdCompressor(1)
        self._explicit = explicit
        self._density = _ORDINARY
        self._unmatched = explicit * _ORDINARY
        self._short = 0

    def begin(self, text: memoryview) -> None:
        """Take the next segment."""
        samples = [text[start : start + _SAMPLE] for start in range(0, len(text), _SAMPLE_SPACING)]
        self._density = _ORDINARY
        if len(text) >= 4 * _SAMPLE:
            packed = sum(len(self._packer.compress(sample)) for sample in samples)
            self._density = 1 + 512 * packed // sum(map(len, samples))

    def end(self, explicit: int, short_taken: int, short_passed: int) -> None:
        """Take its explicit bytes, and those in short copies that were made and that were not."""
        self._explicit += explicit
        self._unmatched += max(0, explicit - short_passed) * self._density
        self._short += (short_taken + short_passed) * self._density

    def worthwhile(self) -> int:
        """Return the bytes that pay for a phrase with a new link."""
        full = self._effort.worthwhile
        return max(_SHORTEST, min(full * 8 // 5, full * 64**2 // self._density**2))

    def page_price(self) -> int:
        grown = max(0, min(_LARGE, self._explicit) - _SMALL)
        total = self._unmatched + self._short + 1
        price = self._effort.page_price * grown * self._unmatched**2 // ((_LARGE - _SMALL) * total**2)
        return price * _ORDINARY**3 // max(_ORDINARY, self._density) ** 3
