import io
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import check_reads, fasta_text, genomes, history_text, prose, replay, texts

import batlz
from batlz.levels import LEVELS
from batlz.parse.fast import old_text
from batlz.settings import PARSERS

BOUNDS = st.sampled_from([0, 1, 2, 3, 8, 32, 1000, None])


@given(texts(), BOUNDS, st.sampled_from([16, 2000, "1G"]), st.sampled_from([1, 3, 9]))
def test_the_parse_gives_the_text_within_c(data, c, window, level):
    phrases = batlz.factorize(data, c=c, window=window, level=level)
    text, chains = replay(phrases)
    assert text == data
    assert phrases.chain_lengths().tolist() == chains
    assert c is None or max(chains, default=0) <= c
    assert (phrases.lengths[1:] > 0).all()


@given(texts(), BOUNDS, st.sampled_from(PARSERS), st.sampled_from([500, "1G"]))
def test_a_file_has_the_chains_of_the_parse(data, c, parser, window):
    data = data[:3000]
    text, chains = replay(batlz.factorize(data, c, parser, window=window))
    reader = batlz.open(io.BytesIO(batlz.compress(data, c, parser, window=window, fasta=False)))
    assert text == data == reader[:]
    assert [reader.hops(position) for position in range(len(data))] == chains
    assert reader.chain_histogram() == np.bincount(np.array(chains, int)).tolist()
    assert reader.c == (max(chains, default=0) if c is None or parser == "lz" else c)
    assert max(chains, default=0) <= reader.c


@pytest.mark.parametrize("c", [1, 2, 4, 8, 32, None])
@pytest.mark.parametrize("window", ["20K", "1G"])
def test_a_long_history_keeps_within_c(c, window):
    data = history_text(600, 1500, 1)
    chains = batlz.factorize(data, c=c, window=window).chain_lengths()
    reader = batlz.open(io.BytesIO(batlz.compress(data, c=c, window=window)))
    check_reads(reader, data)
    reader.verify()
    assert chains.max() == reader.c if c is None else chains.max() <= c


def test_depth_is_spent_sparingly():
    """A history thirty times longer than c costs little more than it would without a bound."""
    data = history_text(1000, 20_000, 2)
    assert len(batlz.compress(data, c=32)) < 1.7 * len(batlz.compress(data, c=None))


def test_copies_go_on_when_their_first_source_has_left_the_window():
    block = random.Random(1).randbytes(200_000)
    assert len(batlz.compress(block * 15, window="512K")) < 1.05 * len(block)


def test_the_window_shrinks_rather_than_hold_too_many_phrases(monkeypatch):
    data = history_text(400, 1000, 8)
    roomy = len(batlz.compress(data, window="64K"))
    monkeypatch.setattr(old_text, "_FREE_PHRASES", 10)
    monkeypatch.setattr(old_text, "_BYTES_PER_PHRASE", 5000)
    blob = batlz.compress(data, window="64K")
    batlz.open(io.BytesIO(blob)).verify()
    assert batlz.decompress(blob) == data and len(blob) > roomy


def test_related_genomes():
    """The first costs little over two bits a base, and one that differs at every 25th base far less."""
    rng = random.Random(1)
    first = bytes(rng.choices(b"ACGT", k=200_000))
    second = bytes(
        rng.choice(b"ACGT".replace(bytes([base]), b"")) if rng.random() < 0.04 else base for base in first
    )
    alone = len(batlz.compress(first))
    assert alone < 2.15 * len(first) / 8 and len(batlz.compress(first + second)) < 1.6 * alone


def test_text_made_of_short_repeats():
    """Such as a list of hashes: no match is long, and zstd could not find them within a page."""
    rng = random.Random(1)
    data = b"".join(rng.choices([rng.randbytes(32) for _ in range(5000)], k=60_000))
    assert len(batlz.compress(data)) < len(data) / 3


@pytest.mark.parametrize("c", [1, 2, 32])
@pytest.mark.parametrize("period", [b"\0", b"abc", bytes(range(200))], ids=len)
def test_periodic_text_takes_few_phrases(c, period):
    data = (period * (400_000 // len(period)) + b"\xfe\xff") * 50
    phrases = batlz.factorize(data, c=c)
    assert len(phrases) < 200 and len(phrases.literals) < 50 * 4 * (len(period) + 50)
    assert batlz.decompress(batlz.compress(data, c=c)) == data


@pytest.mark.parametrize("data", [b"", b"x", bytes(range(256))], ids=len)
@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize("c", [0, 1, 32])
def test_tiny_texts(data, parser, c):
    assert batlz.decompress(batlz.compress(data, c, parser)) == data
    assert replay(batlz.factorize(data, c, parser))[0] == data


@pytest.mark.parametrize("c", [0, 32])
def test_random_bytes_grow_by_at_most_one_percent(c):
    data = random.Random(1).randbytes(10**6)
    blob = batlz.compress(data, c=c)
    assert len(blob) <= 1.01 * len(data) and batlz.decompress(blob) == data


def test_higher_levels_are_smaller():
    data = prose(random.Random(1), 400_000) + history_text()
    sizes = {}
    for level in LEVELS:
        blob = batlz.compress(data, level=level)
        assert batlz.decompress(blob) == data
        sizes[level] = len(blob)
    assert sizes[1] > sizes[3] > sizes[9]


def short_lines(rng):
    return b"".join(
        b"%d %s /a/%d\n" % (n * 19, rng.choice([b"GET", b"PUT"]), rng.paretovariate(1)) for n in range(30_000)
    )


KINDS = {
    "short lines": short_lines,
    "hashes": lambda rng: b"".join(b"%040x %d\n" % (rng.getrandbits(160), n) for n in range(12_000)),
    "numbers": lambda rng: b"".join(
        b"%d,%.6f,%.3f\n" % (n, rng.random(), rng.gauss(0, 9)) for n in range(30_000)
    ),
    "genomes": lambda rng: fasta_text(genomes(50, 20_000)),
    "versions": lambda rng: history_text(200, 20_000),
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_level_is_over_one_percent_larger_than_a_lower_one(kind):
    data = KINDS[kind](random.Random(1))
    sizes = [len(batlz.compress(data, level=level)) for level in LEVELS]
    assert all(size <= 1.01 * min(sizes[: index + 1]) for index, size in enumerate(sizes)), sizes
