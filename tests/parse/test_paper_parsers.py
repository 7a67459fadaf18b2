"""Every phrase of every parser of the paper, against a brute-force statement of its definition."""

from __future__ import annotations

import gc
import random
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pytest

from batlz.parse.paper import check_fits, memory, parse
from batlz.parse.phrases import Phrases

PARSERS = ["lz", "batlz1", "batlz2", "greedy", "minmax", "greedier"]
EXAMPLE = b"alabaralalabarda$"
EXAMPLE_CHAINS = [0, 0, 1, 0, 1, 0, 1, 1, 2, 0, 2, 1, 2, 1, 0, 1, 0]


@dataclass
class Step:
    """A phrase, with all that was known when it was chosen."""

    text: bytes
    c: float
    chains: list[int]
    start: int
    source: int
    length: int

    def match(self, source: int) -> int:
        rest = len(self.text) - self.start
        return next((k for k in range(rest) if self.text[source + k] != self.text[self.start + k]), rest)

    def valid(self, source: int) -> int:
        """Return how much may be copied from `source`."""
        match = self.match(source)
        return next((k for k in range(match) if self.chain_read(source, k) >= self.c), match)

    def chain_read(self, source: int, offset: int) -> int:
        return self.chains[source + offset % (self.start - source)]

    def cost(self, source: int) -> tuple[int, int, int]:
        """The longest chain decides between sources; ties go to the least sum, then to the leftmost."""
        read = [self.chain_read(source, offset) for offset in range(self.length)]
        return max(read), sum(read), source

    def longest_match(self) -> int:
        return max(map(self.match, range(self.start)), default=0)

    def longest_valid(self) -> int:
        return max(map(self.valid, range(self.start)), default=0)

    def valid_sources(self) -> list[int]:
        return [source for source in range(self.start) if self.valid(source) >= self.length]

    def ends_at_node(self, length: int) -> bool:
        copy = self.text[self.start : self.start + length]
        places = [p for p in range(len(self.text) + 1) if self.text.startswith(copy, p)]
        return len({self.text[p + length : p + length + 1] for p in places}) > 1


def replay(text: bytes, c: int | None, history: list[int], phrases: Phrases) -> Iterator[Step]:
    """Yield each phrase, and check that together they spell the text within c."""
    chains = list(history)
    literals = bytearray()
    for source, length, run in zip(
        phrases.sources.tolist(), phrases.lengths.tolist(), phrases.runs.tolist(), strict=True
    ):
        start = len(chains)
        step = Step(text, float("inf") if c is None else c, chains, start, source, length)
        assert 0 <= source < start and step.valid(source) >= length if length else source == 0
        assert run == (start + length < len(text)) and length + run > 0
        yield step
        chains += [step.chain_read(source, offset) + 1 for offset in range(length)] + [0] * run
        literals += text[start + length : start + length + run]
    assert len(chains) == len(text)
    assert phrases.literals == literals


def random_text(rng: random.Random, size: int) -> bytes:
    alphabet = rng.choice([b"\0", b"\0\1", b"ab", b"\0a\xff", b"acgt", bytes(range(256))])
    text = bytearray()
    while len(text) < size:
        if text and rng.random() < 0.6:
            distance = rng.randint(1, rng.choice([min(3, len(text)), len(text)]))
            for _ in range(rng.randint(1, rng.choice([6, size // 2 + 1]))):
                text.append(text[-distance])
        text.extend(rng.choices(alphabet, k=rng.randint(1, 3)))
    return bytes(text[:size])


def cases(seed: str) -> Iterator[tuple[bytes, int | None, list[int]]]:
    rng = random.Random(seed)
    for size in [*range(12), *(rng.randint(12, 70) for _ in range(150)), 150, 200, 260, 300]:
        text = random_text(rng, size)
        c = rng.choice([0, 1, 1, 2, 2, 3, 4, 6, None])
        stored = rng.choice([0, 0, rng.randint(0, size)])
        if rng.random() < 0.5:
            history = [rng.choice([0, 0, 1, 1, 2, 5]) for _ in range(stored)]
        else:
            history = parse(rng.choice(PARSERS), text[:stored], c).chain_lengths().tolist()
        yield text, c, history


def steps(parser: str, compact: bool | None = None) -> Iterator[Step]:
    for text, c, history in cases(parser):
        phrases = parse(parser, text, c, np.array(history, np.uint8), compact=compact)
        yield from replay(text, None if parser == "lz" else c, history, phrases)


def test_lz_takes_the_longest_match() -> None:
    for step in steps("lz"):
        assert step.length == step.longest_match()


def test_batlz1_cuts_the_phrases_of_lz() -> None:
    for text, c, history in cases("batlz1"):
        stored = np.array(history, np.uint8)
        pieces = replay(text, c, history, parse("batlz1", text, c, stored))
        for whole in replay(text, None, history, parse("lz", text, None, stored)):
            position, copy_end = whole.start, whole.start + whole.length
            while position <= copy_end and position < len(text):
                piece = next(pieces)
                source = position - (whole.start - whole.source)
                assert piece.start == position
                assert piece.length == (piece.valid(source) if position < copy_end else 0)
                assert piece.source == (source if piece.length else 0)
                position += piece.length + 1
        assert next(pieces, None) is None


def test_batlz1_has_the_papers_count_when_no_copy_overlaps() -> None:
    rng = random.Random(1)
    checked = 0
    for _ in range(40):
        text = bytes(rng.choices(b"abcdefgh", k=300)) + b"$"
        lz = parse("lz", text, None)
        starts = np.cumsum(lz.lengths + 1) - lz.lengths - 1
        if np.all(lz.sources + lz.lengths <= starts):
            checked += 1
            chains = lz.chain_lengths()
            for c in range(4):
                cuts = np.count_nonzero((chains > 0) & (chains % (c + 1) == 0))
                assert len(parse("batlz1", text, c)) == len(lz) + cuts
    assert checked >= 10


def test_batlz2_cuts_a_longest_match_at_its_first_saturated_byte() -> None:
    for step in steps("batlz2"):
        longest = step.longest_match()
        if step.length:
            assert step.match(step.source) == longest and step.valid(step.source) == step.length
        elif longest:
            assert any(step.match(s) == longest and step.valid(s) == 0 for s in range(step.start))


@pytest.mark.parametrize("compact", [False, True])
def test_greedy_takes_the_longest_valid_copy_from_its_leftmost_source(compact: bool) -> None:
    for step in steps("greedy", compact):
        assert step.length == step.longest_valid()
        if step.length:
            assert step.source == step.valid_sources()[0]


def test_minmax_takes_the_longest_copy_to_a_node_from_the_best_source() -> None:
    for step in steps("minmax"):
        assert step.length == next((k for k in range(step.longest_valid(), 0, -1) if step.ends_at_node(k)), 0)
        if step.length:
            assert step.source == min(step.valid_sources(), key=step.cost)


def test_greedier_takes_the_longest_copy_from_the_best_source() -> None:
    for step in steps("greedier"):
        assert step.length == step.longest_valid()
        if step.length:
            assert step.source == min(step.valid_sources(), key=step.cost)


def occurrences(text: bytes, start: int, length: int) -> Iterator[int]:
    source = -1
    while (source := text.find(text[start : start + length], source + 1, start + length - 1)) >= 0:
        yield source


@pytest.mark.parametrize(("parser", "compact"), [("greedy", False), ("greedy", True), ("greedier", None)])
@pytest.mark.parametrize(("c", "stored"), [(2, 0), (3, 3000), (5, 0), (9, 2000), (None, 0)])
def test_a_text_of_many_versions_fills_the_upper_tiers(
    parser: str, compact: bool | None, c: int | None, stored: int
) -> None:
    rng = random.Random(stored + (c or 0))
    version, text = bytearray(rng.choices(b"ab\0", k=300)), b""
    for _ in range(25):
        at = rng.randrange(len(version))
        version[at : at + rng.randint(0, 3)] = bytes(rng.choices(b"ab\0", k=1)) * rng.choice([1, 2, 40])
        text += version
    history = parse("batlz2", text[:stored], c).chain_lengths()
    phrases = parse(parser, text, c, history.astype(np.uint16), compact=compact)
    for step in replay(text, c, history.tolist(), phrases):
        start, length = step.start, step.length
        if start + length < len(text):
            for source in occurrences(text, start, length + 1):
                assert max(step.chains[source : source + length + 1]) >= step.c
        if length:
            longest = {s: max(step.chains[s : s + length]) for s in occurrences(text, start, length)}
            if parser == "greedier":
                assert step.source == min(longest, key=step.cost)
            else:
                assert step.source == min(s for s, chain in longest.items() if chain < step.c)


@pytest.mark.parametrize("parser", ["minmax", "greedier"])
@pytest.mark.parametrize("c", [1, 2, 3, 4])
def test_a_copy_that_is_wanted_again_and_again_still_gets_its_best_source(parser: str, c: int) -> None:
    rng = random.Random(c)
    shorter, fibonacci = b"a", b"ab"
    while len(fibonacci) < 900:
        shorter, fibonacci = fibonacci, fibonacci + shorter
    runs = b"".join(b"a" * rng.randint(1, 12) + bytes([rng.randint(98, 120)]) for _ in range(150))
    for text in (fibonacci, bytes(rng.choices(b"ab", k=1000)), runs):
        for step in replay(text, c, [], parse(parser, text, c)):
            if step.length:
                assert step.source == min(occurrences(text, step.start, step.length), key=step.cost)


def test_the_papers_examples() -> None:
    assert (parse("lz", EXAMPLE, None).lengths + 1).tolist() == [1, 1, 2, 2, 4, 5, 2]
    for parser in ("greedy", "greedier"):
        phrases = parse(parser, EXAMPLE, 1)
        assert (phrases.lengths + 1).tolist() == [1, 1, 2, 2, 3, 2, 2, 2, 2]
        assert phrases.chain_lengths().tolist() == [0, 0, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0]
    for parser in ("minmax", "greedier"):
        phrases = parse(parser, EXAMPLE, 2)
        assert len(phrases) == 7
        assert phrases.chain_lengths().tolist() == EXAMPLE_CHAINS


@pytest.mark.parametrize("parser", PARSERS)
def test_an_overlapping_copy_costs_one_hop(parser: str) -> None:
    phrases = parse(parser, b"abc" * 5000, 1)
    assert phrases.lengths.tolist() == [0, 0, 0, 14997]
    assert phrases.runs.tolist() == [1, 1, 1, 0]
    assert phrases.chain_lengths().max() == 1


@pytest.mark.parametrize("parser", PARSERS)
def test_nothing_to_parse_gives_no_phrases(parser: str) -> None:
    for phrases in (parse(parser, b"", 3), parse(parser, b"ab", 3, np.zeros(2, np.uint8))):
        assert len(phrases) == 0 and phrases.literals == b"" and phrases.sources.dtype == np.int64


@pytest.mark.parametrize("parser", PARSERS[1:])
def test_bounds_above_a_byte(parser: str) -> None:
    # Each piece is the one before it and a new byte, so chains grow by one a piece.
    stem = random.Random(2).randbytes(300)
    text = b"".join(stem[:length] for length in range(1, 301))
    unbounded = parse(parser, text, None)
    assert unbounded.chain_lengths().max() > 270
    assert parse(parser, text, 270).chain_lengths().max() == 270
    assert np.array_equal(parse(parser, text, 10**30).sources, unbounded.sources)


@pytest.mark.parametrize("parser", PARSERS[1:])
@pytest.mark.parametrize(("chain", "c", "copied"), [(255, 256, 3), (255, 255, 0), (2**40, 7, 0), (9, 2, 0)])
def test_history_of_any_width(parser: str, chain: int, c: int, copied: int) -> None:
    history = np.full(3, chain, np.min_scalar_type(chain))
    assert parse(parser, b"abcabc", c, history).lengths.sum() == copied


def test_wrong_arguments() -> None:
    with pytest.raises(ValueError, match="unknown parser"):
        parse("fastest", b"abc", 1)
    with pytest.raises(ValueError, match="at least 0"):
        parse("greedy", b"abc", -1)
    with pytest.raises(ValueError, match="history"):
        parse("greedy", b"abc", 1, np.zeros(4, np.uint8))


@pytest.mark.parametrize("parser", PARSERS)
def test_a_job_that_cannot_fit_is_refused(parser: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(memory, "available_memory", lambda: 10**7)
    check_fits(parser, 10**5)
    with pytest.raises(MemoryError, match=r"bytes of memory per input byte.*--window.*`fast`"):
        parse(parser, bytes(10**6), 8)
    monkeypatch.setattr(memory, "available_memory", lambda: 10**15)
    with pytest.raises(MemoryError, match=r"2 GiB.*--window"):
        check_fits(parser, 2**31)


@pytest.mark.parametrize("parser", PARSERS)
def test_a_parse_gives_its_memory_back(parser: str) -> None:
    text = b"abc" * 10_000
    parse(parser, text[:10], 8)
    tracemalloc.start()
    try:
        parse(parser, text, 8)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < len(text)
    finally:
        tracemalloc.stop()
