"""Makes a search of a small file go the ways that it goes in large ones."""

import pytest

from batlz.search import costs, line_counter, occurrences
from batlz.search.explicit_bytes import ExplicitBytes
from batlz.search.phrase_table import PhraseTable

WAYS = ["phrases", "little memory", "giving up", "scan"]


def force(patch: pytest.MonkeyPatch, way):
    """With little memory, explicit bytes come in tiny blocks, and those and most phrases are not held."""
    patch.setattr(costs.Budget, "is_worth_trying", lambda self: way != "scan")
    patch.setattr(costs.Budget, "allows", lambda self, spent, at: way != "giving up" or 2 * at < self._end)
    patch.setattr(costs, "SETUP", 0)
    if way in ("little memory", "giving up"):
        patch.setattr(occurrences, "BLOCK_BITS", 6)
    if way == "little memory":
        patch.setattr(occurrences, "ExplicitBytes", lambda source, bits, _: ExplicitBytes(source, bits, 0))
        patch.setattr(occurrences, "PhraseTable", lambda source, _: PhraseTable(source, 20_000))
    if way != "scan":
        patch.setattr(line_counter.LineCounter, "_cost_to_build", lambda self, end: 0)


def plain_search(text, sub):
    found, offset = [], text.find(sub)
    while offset >= 0:
        found.append(offset)
        offset = text.find(sub, offset + 1)
    return found


def pieces_of(rng, text, count, sizes=(1, 2, 3, 5, 8, 13, 30, 60, 61, 200)):
    starts = [rng.randrange(len(text)) for _ in range(count)] if text else []
    return [text[start : start + rng.choice(sizes)] for start in starts]
