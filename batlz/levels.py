"""What each level of compression means. `parse/fast/costs.py` explains the columns that are lengths."""

from typing import Final, NamedTuple


class Level(NamedTuple):
    # The search of the `fast` parser.
    ways: int  # Earlier places kept for a context.
    rarity: int  # One context in 2^rarity is sampled next to a copy, and half as many inside a long run.
    patience: int  # Positions still tried after the best copy so far starts.
    alone: int  # The bytes that a copy must have amid new text.
    new_link: int  # The bytes that a copy with a new link must have, where zstd packs a byte into one bit.
    new_page: int  # The bytes that a copy from another page must have, in a file that outgrows the cache.
    # The pages.
    zstd: int  # zstd's level.
    page_kib: int  # Explicit bytes in a page.
    dictionary_kib: int
    phrases: int  # In a page.
    entropy_coded: bool  # If not, phrases are in Elias-Fano pages, which are searched in place.


# Any change of the search moves the size by a few percent, either way. So that no level is larger than a
# lower one, the search changes only where the coding of phrases does, which gains more than that.
# fmt: off
LEVELS: Final = {
    #        ways rarity patience alone new_link new_page  zstd page_kib dictionary_kib phrases entropy_coded
    1: Level(   2,     2,       4,   64,     150,    1024,    1,      16,             0,    512, False),
    2: Level(   2,     2,       4,   64,     150,    1024,    3,      16,           112,    512, False),
    3: Level(   2,     2,       4,   64,     150,    1024,    6,      16,           224,    512, False),
    4: Level(   2,     2,       4,   64,     150,    1024,    7,      32,           224,    512, False),
    5: Level(   2,     2,       4,   64,     150,    1024,    9,      64,           224,    512, False),
    6: Level(   2,     2,       4,   64,     150,    1024,   12,     128,           256,    512, False),
    7: Level(   8,     1,      12,   96,     100,     256,   16,     128,           256,   2048, True),
    8: Level(   8,     1,      12,   96,     100,     256,   19,     512,           256,   4096, True),
    9: Level(   8,     1,      12,   96,     100,     256,   19,    4096,           256,  16384, True),
}
# fmt: on
