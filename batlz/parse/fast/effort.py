"""How hard the `fast` parser searches."""

from typing import NamedTuple


class Effort(NamedTuple):
    ways: int  # Earlier places kept for a context.
    rarity: int  # One context in 2^rarity is sampled next to a copy, and half as many inside a long run.
    patience: int  # Positions still tried after the best copy so far starts.
    shortest_alone: int  # A copy amid new text must be this long: zstd does as well on shorter ones.
    worthwhile: int  # The bytes that a copy must have in text that zstd packs to one bit a byte.
    page_price: int  # In a large file, the most bytes that a copy must have to be worth another page.
