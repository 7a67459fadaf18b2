"""The cost model of the `fast` parser: every rule for whether a copy is worth taking.

A copy has three costs. Its phrase takes bits that zstd might have spent better. A read must unpack the page
that its source is in. And it deepens the chains of whatever copies it later. So a candidate must

1. be long enough for its link and its page (`Costs.needed_length`), by lengths that follow the text
   (`Pricing`);
2. save bits, and then it competes with the others by `Costs.score`;
3. have a source that is shallow for its length (`depth_limit`), or else be cut into pieces.

A mistake here costs size or time. It cannot cost the bound c, which `BoundedPhrases` keeps.
"""

# compiled: fast

from typing import Final, final

import zstandard
from mypy_extensions import i64

from batlz.levels import Level
from batlz.parse.fast.hashes import BASE_CONTEXT, CONTEXT
from batlz.support.integers import bit_length, log2_sixteenths

# Lengths, in bytes.
NEW_TEXT: Final = 48  # A longer run is new text, and a shorter one an edit.
SHORTEST_COPY: Final = 10  # No phrase is smaller than fewer bytes are, even as bases.
SHORT_COPY: Final = 1024  # The copies whose share `Pricing` follows: a page's price decides their fate.
LONGER_THAN_CHANCE: Final = 20  # A shorter match in new text says nothing about the text.
_SAME_PAGE: Final = 8192  # Half a page: sources this close to each other are mostly in the same one.

# Short matches are left to zstd, until this many follow each other with gaps of at most so many bytes. Then
# the text is made of them, as a list of hashes is, and zstd would not find them within a page.
MATCHES_IN_A_ROW: Final = 4
GAP_IN_A_ROW: Final = 16

# In bits. Earlier copies that a candidate replaces count for at most this, so a far longer copy still wins.
_MOST_REFUND: Final = 96


@final
class Costs:
    """The prices for one kind of text. `Pricing` keeps the lengths up to date in all but bases."""

    def __init__(self, level: Level, bases: bool) -> None:
        # Estimates, in bits. A base is cheap, but so is a copy that goes on after a substitution.
        self.explicit_bits: i64 = 2 if bases else 3  # For a byte, once packed.
        self._phrase_bits: i64 = 10 if bases else 14  # Without its link.
        self._least_saving: i64 = 4 if bases else 24  # A copy also breaks up zstd's own matches.
        self._doubling_bits: i64 = 16 if bases else 8  # What a copy is worth for getting twice as far.
        self.recent_links: i64 = 8 if bases else 4  # How many of the latest links count as cheap.
        # The bytes that a copy must have...
        self.shortest: i64 = SHORTEST_COPY if bases else CONTEXT  # at all;
        self.for_new_link: i64 = 0  # unless its link is a recent one;
        self.for_new_page: i64 = 0  # if it makes a reader unpack another page;
        self._alone: i64 = 2 * BASE_CONTEXT if bases else level.alone  # amid new text, where zstd is good.

    def needed_length(self, new_page: bool, alone: bool) -> i64:
        """Even a source in the same page costs a hop, which is taken for a sixteenth of a page."""
        needed = self.for_new_page if new_page else self.for_new_page >> 4
        return max(needed, self._alone) if alone else needed

    def copy_bits(self, link: i64, change: i64) -> i64:
        """A link is stored whole, or in three bits more than its `change` from a recent one."""
        return self._phrase_bits + bit_length(min(max(link, -link), 8 * change))

    def saves(self, bits: i64, covered: i64) -> bool:
        return bits + self._least_saving <= self.explicit_bits * covered

    def score(self, bits: i64, progress: i64) -> i64:
        """In sixteenths of a bit. Progress counts by its logarithm, as the next copy can make up for it."""
        return self._doubling_bits * log2_sixteenths(progress) - 16 * max(bits, -_MOST_REFUND)


def needs_new_page(link: i64, change: i64) -> bool:
    """Tell whether a copy leads away from the sources of the recent ones, or stays in its own page.

    In its own page zstd finds the match too, without the hop, so it must be as long as for another page.
    """
    return change > _SAME_PAGE or 0 < link < _SAME_PAGE


# zstd's density on a batch is measured on samples of this many bytes, so far apart.
_SAMPLE: Final = 16 << 10
_SAMPLE_SPACING: Final = 700 << 10
# Densities are in sixty-fourths of a bit for a byte.
_ONE_BIT: Final = 64
_PROSE: Final = 160  # And source code.
# In explicit bytes so far: where the price of a page starts to rise, and where it is full. While all pages
# fit in a small cache, touching one costs next to nothing.
_FREE_PAGES_UNTIL: Final = 4 << 20
_FULL_PRICE_FROM: Final = 28 << 20
# While they fit in a reader's default cache, only its first reads pay, and a copy needs at most this many.
# Between the two sizes that rises to the level's own price, since then each page costs a call of zstd.
_CACHED_PRICE: Final = 256
_CACHED_UNTIL: Final = 112 << 20
_UNCACHED_FROM: Final = 208 << 20
# Between these, the popular pages drop out of that cache too, and the price doubles.
_POPULAR_CACHED_UNTIL: Final = 512 << 20
_NONE_CACHED_FROM: Final = 1 << 30


@final
class Pricing:
    """Sets the lengths of `Costs` for each batch, from that batch and from the file so far.

    What a copy does not take, zstd does. So the better zstd packs the batch, the longer a copy must be. In
    logs and generated text that saves most of the phrases, at no cost in size.

    The price of a page rises with the size of the file. But where short copies are most of the gain, as in
    logs, they must stay, and there they mostly quote the same few pages. So the price falls with their share.
    For example, if they would cover half of what is not in long copies, it is a quarter.
    """

    def __init__(self, level: Level, explicit: int) -> None:
        """`explicit` counts the explicit bytes of the text before."""
        self._level = level
        self._packer = zstandard.ZstdCompressor(1)
        self._explicit = explicit
        self._density = _PROSE
        # What zstd would make of the bytes without any match, and of those in short matches.
        self._unmatched = explicit * _PROSE
        self._short = 0

    def begin(self, batch: memoryview, costs: Costs) -> None:
        self._density = _PROSE
        if len(batch) >= 4 * _SAMPLE:
            samples = [batch[start : start + _SAMPLE] for start in range(0, len(batch), _SAMPLE_SPACING)]
            packed = sum([len(self._packer.compress(sample)) for sample in samples])
            self._density = 1 + 8 * _ONE_BIT * packed // sum([len(sample) for sample in samples])
        costs.for_new_link = self._link_price()
        costs.for_new_page = self._page_price()
        costs.shortest = max(CONTEXT, costs.for_new_link >> 1)

    def end(self, explicit: int, short_taken: int, short_refused: int) -> None:
        """Take the batch's explicit bytes, and those in short matches that became copies and that did not."""
        self._explicit += explicit
        self._unmatched += max(0, explicit - short_refused) * self._density
        self._short += (short_taken + short_refused) * self._density

    def assume(self, explicit: int) -> None:
        """Go on as if the file had so many explicit bytes, of the kind that it has had so far."""
        self._explicit = explicit

    def _link_price(self) -> int:
        at_one_bit = self._level.new_link
        price = at_one_bit * _ONE_BIT * _ONE_BIT // (self._density * self._density)
        return max(LONGER_THAN_CHANCE, min(price, at_one_bit * 8 // 5))

    def _page_price(self) -> int:
        grown = self._grown(_FREE_PAGES_UNTIL, _FULL_PRICE_FROM)
        total = self._unmatched + self._short + 1
        price = self._full_price() * grown * self._unmatched**2
        price //= (_FULL_PRICE_FROM - _FREE_PAGES_UNTIL) * total**2
        # Where zstd does worse than on prose, as on machine code, a refused copy costs that much more.
        return price * _PROSE**3 // max(_PROSE, self._density) ** 3

    def _full_price(self) -> int:
        own = self._level.new_page
        low = min(_CACHED_PRICE, own)
        rise = (own - low) * self._grown(_CACHED_UNTIL, _UNCACHED_FROM) // (_UNCACHED_FROM - _CACHED_UNTIL)
        late = own * self._grown(_POPULAR_CACHED_UNTIL, _NONE_CACHED_FROM)
        return low + rise + late // (_NONE_CACHED_FROM - _POPULAR_CACHED_UNTIL)

    def _grown(self, low: int, high: int) -> int:
        """Return how many of the explicit bytes so far lie between two counts."""
        return max(0, min(high, self._explicit) - low)


# A copy may use none of c at 2^3 bytes and all of it at 2^13, because a deep short copy would later cut every
# long one that covers it. It may always use two hops, which periodic text needs.
_SHALLOW_BITS: Final = 3
_DEEP_BITS: Final = 13
_LEAST_DEPTH_LIMIT: Final = 2
HOPS_FOR_RECENT_LINK: Final = 4  # A recent link is cheaper to store than a new one, and worth so many hops.


def depth_limit(length: i64, bound: i64) -> i64:
    """Return the longest chain that a copy should have. With c = 32, that is 16 for 256 bytes."""
    share = min(log2_sixteenths(length), 16 * _DEEP_BITS) - 16 * _SHALLOW_BITS
    return min(bound, max(_LEAST_DEPTH_LIMIT, bound * share // (16 * (_DEEP_BITS - _SHALLOW_BITS))))


def cut_cost(pieces: i64, headroom: i64) -> i64:
    """Return the logarithm of pieces / headroom^2.5, which a cut should make least. See `headroom`."""
    return 2 * log2_sixteenths(pieces) - 5 * log2_sixteenths(headroom)


def worth_repeating(period: i64, length: i64, limit: i64) -> bool:
    """With one hop to spend the first period must be explicit, and each later one saves about 16 bytes."""
    return limit > 1 or 16 * (length // period - 1) >= period
