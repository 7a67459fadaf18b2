"""Any mixture of forward and reversed copies, in pages of any kind, against a replay of the definition."""

import io
import random

import decode
import numpy as np
import pytest
from forge import Body
from forge_pages import COMPLEMENT, replay, sound_file
from hypothesis import given
from hypothesis import strategies as st

import batlz
from batlz.format.codes.packing import Packer
from batlz.format.container import encode_directory
from batlz.format.phrases.phrase_pages import PhraseBuilder
from batlz.format.tree import TreeBuilder
from batlz.reading.open_file import open_blob
from batlz.resolve import chain_lengths, text
from batlz.resolve.resolver import LONG_READ
from batlz.support.strands import COMPLEMENTS, reverse_complement

SEEDS = st.integers(0, 2**32)
KINDS = st.lists(st.integers(0, 2), min_size=1, max_size=5)


def random_parse(seed, count, longest):
    """Most sources lie just before their copy, so chains get long and turn round again and again."""
    rng = random.Random(seed)
    phrases = [(0, 0, start := rng.randint(1, 20))]
    for _ in range(rng.randint(0, count)):
        length = rng.randint(1, rng.choice([1, 4, longest, longest]))
        distance = rng.randint(1, min(start, rng.choice([1, 3, longest, start])))
        link = distance if rng.random() < 0.4 else distance - 2 * start
        if rng.random() < 0.2 and not -start < phrases[-1][0] <= 0:
            link = phrases[-1][0]
        length = min(length, 1 - link - start) if link < 0 else length
        run = rng.choice([0, 0, 0, 1, 1, 7])
        phrases.append((0, 0, run + 1) if rng.random() < 0.05 else (link, length, run))
        start += sum(phrases[-1][1:])
    return phrases, bytes(rng.choices(b"ACGTACGTacgtNRYKMU\n\xff", k=sum(run for _, _, run in phrases)))


def opened(parts):
    return batlz.open(io.BytesIO(parts.assemble()))


def test_the_complement_of_every_byte_is_its_own_inverse():
    everything = bytes(range(256))
    assert everything.translate(COMPLEMENTS).translate(COMPLEMENTS) == everything
    assert COMPLEMENTS == decode.COMPLEMENTS == bytes(COMPLEMENT.get(byte, byte) for byte in everything)
    assert reverse_complement(b"ACGTRYKMBVDHSWNU acgtn-") == b"-nacgt UNWSDHBVKMRYACGT"


@given(SEEDS, KINDS)
def test_short_reads_and_hops(seed, kinds):
    phrases, explicit = random_parse(seed, 80, 30)
    expected, chains = replay(phrases, explicit)
    parts = sound_file(phrases, explicit, kinds)
    reader, rng = opened(parts), random.Random(seed)
    for _ in range(100):
        start, size = rng.randrange(len(expected)), rng.randrange(200)
        assert reader.read(start, size) == expected[start : start + size]
    assert [reader.hops(position) for position in range(len(expected))] == chains
    assert reader.chain_histogram() == np.bincount(chains).tolist()
    assert decode.resolved_bytes(decode.Container(parts.assemble())) == (expected, chains)
    reader.verify()


@given(SEEDS, KINDS)
def test_long_reads_and_chain_lengths_from_anywhere(seed, kinds):
    """A range that starts late follows its chains, and one that starts early copies from itself."""
    phrases, explicit = random_parse(seed, 80, 60)
    expected, chains = replay(phrases, explicit)
    stored, rng = open_blob(sound_file(phrases, explicit, kinds).assemble()), random.Random(seed)
    for _ in range(10):
        start, end = sorted(rng.sample(range(len(expected) + 1), 2))
        assert text.Scanner(stored.text).read(start, end) == expected[start:end]
        chunks = chain_lengths.chain_chunks(stored.text.resolver, start, end)
        assert [chain for chunk in chunks for chain in chunk.tolist()] == chains[start:end]


@given(SEEDS, KINDS)
def test_c_is_exact(seed, kinds):
    phrases, explicit = random_parse(seed, 40, 30)
    expected, chains = replay(phrases, explicit)
    if c := max(chains):
        parts = sound_file(phrases, explicit, kinds).claiming(c=c - 1)
        for use in lambda r: r.verify(), lambda r: r.read(chains.index(c), 1):
            with pytest.raises(batlz.CorruptFileError, match=f"longer than its c of {c - 1}"):
                use(opened(parts))
        assert opened(parts).read(chains.index(c - 1), 1)[0] == expected[chains.index(c - 1)]


@pytest.mark.parametrize("seed", range(4))
def test_long_copies_and_a_busy_reader(seed):
    phrases, explicit = random_parse(seed, 300, 5000)
    phrases.append((1, 2 * LONG_READ, 0))
    expected, _ = replay(phrases, explicit)
    reader, rng = opened(sound_file(phrases, explicit, [1, 2, 0])), random.Random(seed)
    for size in [100, 2 * LONG_READ, *[300] * 1000, LONG_READ, 5000] * 2:
        start = rng.randrange(len(expected))
        assert reader.read(start, size) == expected[start : start + size]
    assert reader[:] == reader.stream().read() == expected


@given(SEEDS, st.booleans(), st.sampled_from([1, 7, 256]), st.sampled_from([30, 2**45]))
def test_the_writer_stores_any_parse(seed, coded, page_phrases, longest):
    phrases, _ = random_parse(seed, 300, longest)
    body = Body()
    tree = TreeBuilder("phrases.2", True, body.add)
    builder, start = PhraseBuilder(tree, Packer(3) if coded else None, page_phrases), 0
    for link, length, run in phrases:
        builder.add([start - link if link >= 0 else ~(-link - start)], [length], [run])
        start += length + run
    builder.flush()
    summary = sound_file([(0, 0, 1)], b"x", [0 if coded else 1]).summary._replace(phrases=len(phrases))
    sections = tree.finish()
    assert (
        decode.phrases_of(decode.Container(body.seal(encode_directory(summary, sections))), start) == phrases
    )


@given(SEEDS, KINDS)
def test_pages_mean_the_same_after_a_merge(seed, kinds):
    phrases, explicit = random_parse(seed, 60, 30)
    expected, chains = replay(phrases, explicit)
    blob = sound_file(phrases, explicit, kinds).assemble()
    batlz.merge([io.BytesIO(blob) for _ in range(3)], output := io.BytesIO())
    reader = batlz.open(output)
    reader.verify()
    assert reader[:] == expected * 3
    assert reader.chain_histogram() == (3 * np.bincount(chains)).tolist()
