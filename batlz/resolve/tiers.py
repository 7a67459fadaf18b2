"""How a reader shares its `cache_size` among pages, decoded phrases, expanded blocks and kept text.

The cache of pages starts with all of it. The others borrow from that as they grow, so a reader that makes
few reads pays for none of them. Nothing here changes what a read returns.
"""

# compiled: core

from typing import Final, final

from mypy_extensions import i64

from batlz.format.pages import Cache, Page, find
from batlz.format.phrases.elias_fano_pages import EliasFanoPage
from batlz.format.tree import Tree
from batlz.resolve.expanded import Expanded

NEVER: Final = 1 << 62  # A count that is not reached.

# A reader starts to expand blocks after this much reading, in bytes. A read counts as its size, within these
# limits, since its cost is mostly that of its hops.
_BYTES_BEFORE_EXPANDING: Final = 1 << 18
_LEAST_COUNTED: Final = 128
_MOST_COUNTED: Final = 1024 + _LEAST_COUNTED

# Decoding a page of phrases takes as long as a few dozen searches of it. A page that has been searched this
# often is likely to be searched that often again.
_SEARCHES_TO_DECODE: Final = 16
_MOST_DECODED: Final = 16 << 20  # In bytes. More would not stay in the processor's cache.
_DECODED_ROOM_A_PHRASE: Final = 4096  # In bytes: enough for over a hundred pages like the one at hand.

# With more explicit bytes than this, and than the cache holds, most of a read's time goes to unpacking
# pages. Decoded phrases then gain little and crowd the processor's cache, so they must be earned slowly.
_MANY_EXPLICIT_BYTES: Final = 256 << 20
_SEARCHES_TO_DECODE_AMONG_MANY: Final = 512


@final
class Tiers:
    def __init__(self, phrases: Tree, explicit: Tree, cache: Cache, may_expand: bool) -> None:
        self._phrases = phrases
        self._cache = cache
        self._left_to_pages = cache.capacity // 8
        self._decoded = Cache(min(_MOST_DECODED, cache.capacity // 16))
        cache.capacity -= self._decoded.capacity
        self.searches_to_decode: i64 = _SEARCHES_TO_DECODE
        if explicit.span > max(_MANY_EXPLICIT_BYTES, cache.capacity):
            self.searches_to_decode = _SEARCHES_TO_DECODE_AMONG_MANY
        self.expanded: Expanded | None = None
        self.reads: i64 = 0
        self._until_expanding: i64 = _BYTES_BEFORE_EXPANDING if may_expand else NEVER

    def spare(self) -> i64:
        """Return how many bytes may still be borrowed."""
        return self._cache.capacity - self._left_to_pages

    def borrow(self, size: i64) -> None:
        """Take bytes from the cache of pages, or give them back if `size` is negative."""
        self._cache.capacity -= size

    def trim_pages(self) -> None:
        self._cache.trim()

    def count_read(self, size: i64) -> None:
        self.reads += 1
        self._until_expanding -= min(size + _LEAST_COUNTED, _MOST_COUNTED)
        if self._until_expanding >= 0:
            return
        self._until_expanding = NEVER
        expanded = Expanded(self._phrases.span, self._cache.capacity * 3 // 8)
        if expanded.mask and self.expanded is None:
            self.expanded = expanded
            self.borrow(expanded.empty_cost)

    def keep_expanded(self, expanded: Expanded, block: i64, data: bytes) -> None:
        if expanded.keep(block, data):
            self.borrow(expanded.block_cost)

    def decoded(self, page: EliasFanoPage) -> Page:
        """Let a decoded page stand in for one that is searched often, if there is room for many such."""
        if self._decoded.capacity < _DECODED_ROOM_A_PHRASE * page.count:
            return page
        parent = self._phrases.parent(page.start)
        decoded = page.listed()
        self._decoded.keep(parent.children, find(parent, page.start), decoded)
        return decoded

    def clear(self) -> None:
        self.expanded = None
        self._decoded.clear()
