"""The quick proof of the bound never holds wrongly, and does hold for what the `fast` parser writes."""

import io
import random

import deep_texts
import pytest
from support import fasta_text, history_text

import batlz
from batlz.reading.open_file import Access, open_blob, open_file
from batlz.resolve.chain_bounds import ChainBounds
from batlz.resolve.chain_lengths import chain_chunks


def is_proven(resolver, step):
    bounds, length = ChainBounds(resolver), resolver.length
    return all(bounds.hold_in(start, min(length, start + step)) for start in range(0, length, step))


@pytest.mark.parametrize("parser", ["fast", "lz", "greedier"])
@pytest.mark.parametrize("seed", range(30))
def test_no_bound_below_the_longest_chain_is_proven(seed, parser):
    rng, bases = random.Random(seed), seed % 2 == 1
    text = deep_texts.text_of(rng.randbytes(60 * deep_texts.STEP_SIZE), bases, 20_000)
    text = fasta_text({"a": text}) if bases else text
    resolver = open_blob(batlz.compress(text, parser=parser, c=2 + seed % 9)).text.resolver
    longest = max(int(chunk.max()) for chunk in chain_chunks(resolver, 0, resolver.length))
    step = rng.choice([7, 1000, 1 << 20])
    assert is_proven(resolver, step) or parser != "fast"
    resolver.c = longest - 1
    assert longest and not is_proven(resolver, step)


def test_a_deep_copy_is_seen_amid_many_in_a_long_source():
    rng = random.Random(1)
    quoted = [rng.randbytes(200) for _ in range(400)]
    shallow = [quote + rng.randbytes(9) for quote in rng.sample(quoted, len(quoted))]
    middle = b"".join([*shallow[:200], history_text(8, 20_000), *shallow[200:]])
    resolver = open_blob(batlz.compress(b"".join(quoted) + middle * 2)).text.resolver
    longest = max(int(chunk.max()) for chunk in chain_chunks(resolver, 0, resolver.length))
    assert is_proven(resolver, 1 << 20)
    resolver.c = longest - 1
    assert longest > 2 and not is_proven(resolver, 1 << 20)


def test_without_the_memory_for_a_proof_the_chains_are_scanned():
    blob = batlz.compress(history_text())
    assert not is_proven(open_file(io.BytesIO(blob), Access(0)).text.resolver, 1 << 20)
    assert batlz.open(io.BytesIO(blob), cache_size=0).verify() is None
