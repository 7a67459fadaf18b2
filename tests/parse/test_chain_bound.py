"""No chain is longer than c, in texts that are built to strain that bound, however they are written."""

import io
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import decode
import deep_texts
import fuzz_parser
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import fasta_text

import batlz
from batlz.parse.fast.bounded_phrases import BoundedPhrases
from batlz.parse.paper.chains import Chains
from batlz.settings import PARSERS

EXAMPLES = settings().max_examples  # The profile says how long to search.
BOUNDS = [1, 2, 3, 4]
BOUNDED_PARSERS = [parser for parser in PARSERS if parser != "lz"]
RECIPE_SIZE = 40 * deep_texts.STEP_SIZE


def seeded(count, c):
    """A fault shows in one text of a hundred, so the texts are many, and they are the same in every run."""
    return (random.Random(10 * seed + c) for seed in range(count if batlz.COMPILED else 2))


def documents(rng, longest):
    """Return a text in four parts. Bases are FASTA records, since only those have reversed copies."""
    bases = rng.random() < 0.5
    text = deep_texts.text_of(rng.randbytes(RECIPE_SIZE), bases, longest)
    cuts = [0, *sorted(rng.sample(range(1, len(text)), 3)), len(text)]
    parts = [text[start:end] for start, end in pairwise(cuts)]
    return [fasta_text({f"part{number}": part}) if bases else part for number, part in enumerate(parts)]


def check_file(blob, text, c):
    """The standalone decoder works out each chain from the definition."""
    chains = decode.resolved_bytes(decode.Container(blob))[1]
    assert max(chains) <= c
    assert batlz.decompress(blob) == text


@pytest.mark.parametrize("c", BOUNDS)
def test_recorded_depths_cover_the_true_chains_across_batches_and_appends(c):
    for rng in seeded(EXAMPLES * c, c):  # A higher c leaves more ways to be wrong.
        fuzz_parser.check_depths(fuzz_parser.case_of(rng.randbytes(RECIPE_SIZE))._replace(c=c))


@pytest.mark.parametrize("c", BOUNDS)
@pytest.mark.parametrize("period", [5, 12, 24])
def test_a_period_that_lengthens_a_deep_copy_is_not_taken_for_shallow(c, period):
    """The last copy of `deep` takes in the first period. Further copies then build on the periodic text."""
    for rng in seeded(3, c):
        new = rng.randbytes
        words, unit, head, tail = [new(200) for _ in range(12)], new(period), new(300), new(1000)
        text = b"".join(word + new(40) for word in words)
        for _ in range(max(1, c - 1)):
            deep = b"".join(words := [words[-1], *words[:-1]][::-1])
            text += deep + unit * 2 + new(100)
        text += head + deep + unit + new(100) + new(period) * 80
        text += head + deep + unit * 100 + tail + new(100)
        grown = unit * 20 + tail
        for _ in range(c):
            text += (grown := grown + new(100)) + new(30)
        check_file(batlz.compress(text, c), text, c)


@pytest.mark.parametrize("c", BOUNDS)
@pytest.mark.parametrize("parser", BOUNDED_PARSERS)
def test_appends_by_any_parser_keep_the_bound(parser, c):
    """Appends take turns with another parser, and the smaller window slides."""
    for rng in seeded(EXAMPLES // 20, c):
        parts = documents(rng, 12_000 if batlz.COMPILED else 2000)
        other, window = rng.choice(BOUNDED_PARSERS), rng.choice([1500, "1G"])
        for number, part in enumerate(parts):
            options = {"c": c, "parser": other if number == 1 else parser, "window": window}
            with batlz.open("a.batlz", "a" if number else "w", **options) as writer:
                writer.write(part)
        check_file(Path("a.batlz").read_bytes(), b"".join(parts), c)


@pytest.mark.parametrize("c", BOUNDS)
@pytest.mark.parametrize("parser", ["fast", "greedier"])
def test_segments_keep_the_bound_also_after_a_stored_text(parser, c):
    for rng in seeded(EXAMPLES // 6 if parser == "fast" else EXAMPLES // 30, c):
        parts = documents(rng, 24_000 if batlz.COMPILED else 4000)
        options = {"c": c, "parser": parser, "members": False, "unpack": False}
        options["segment_size"] = rng.choice([1000, 3000, 8000])
        with ThreadPoolExecutor(2) as executor:
            for inputs, mode in (parts[:3], "force"), (parts[3:], "append"):
                streams = [io.BytesIO(part) for part in inputs]
                batlz.convert(streams, "a.batlz", executor=executor, **options, **{mode: True})
        check_file(Path("a.batlz").read_bytes(), b"".join(parts), c)


def test_segments_of_processes_keep_the_bound():
    text = b"".join(deep_texts.text_of(rng.randbytes(RECIPE_SIZE), False, 12_000) for rng in seeded(20, 3))
    Path("text").write_bytes(text * 2)
    batlz.convert("text", "a.batlz", c=3, jobs=2, segment_size=len(text) // 3)
    check_file(Path("a.batlz").read_bytes(), text * 2, 3)


# The owners of the bound, asked for any copy at all


@pytest.mark.parametrize("c", [0, *BOUNDS])
@pytest.mark.parametrize("reverse", [False, True])
def test_bounded_phrases_refuse_the_first_copy_above_the_bound(c, reverse):
    phrases = BoundedPhrases(0, c)
    for hops in range(1, c + 2):
        start = 20 * hops  # Each copy of ten bytes is of the one before.
        assert phrases.add(start, start + 10, 11 - 2 * start if reverse else 20) == (hops <= c)
    assert [phrases.depth(phrase) for phrase in range(phrases.count)] == list(range(c + 1))


def test_bounded_phrases_refuse_a_copy_with_one_deep_byte_and_keep_what_they_had():
    phrases = BoundedPhrases(0, 1)
    assert phrases.add(100, 110, 100)
    assert not phrases.add(200, 211, 110)  # Its last byte would be a copy of byte 100.
    assert not phrases.add(200, 210, 91)  # Its first would be a copy of byte 109.
    assert not phrases.add(110, 500, 5)  # Its period is a copy.
    assert not phrases.add(110, 210, 100)  # It would lengthen the last copy into its own bytes.
    assert (phrases.count, phrases.end(1), phrases.depth(1)) == (2, 110, 1)
    assert phrases.add(200, 210, 110)


@pytest.mark.parametrize(
    ("start", "end", "link"),
    [(200, 210, 0), (200, 210, 151), (200, 210, -400), (200, 210, -258), (105, 120, 40), (200, 200, 10)],
    ids=["no link", "before the floor", "mirror ahead", "mirror before the floor", "overlap", "empty"],
)
def test_bounded_phrases_refuse_a_copy_whose_chains_they_cannot_know(start, end, link):
    phrases = BoundedPhrases(50, 4)
    assert phrases.add(100, 110, 50)
    assert not phrases.add(start, end, link)
    assert phrases.count == 2


REQUESTS = st.lists(st.tuples(st.integers(0, 3), st.integers(1, 12), st.integers(1, 30), st.booleans()))


@given(REQUESTS, st.sampled_from(BOUNDS))
def test_bounded_phrases_keep_the_bound_whatever_is_asked(requests, c):
    phrases, chains = BoundedPhrases(0, c), [0] * 30
    for run, length, distance, reverse in requests * 4:
        chains += [0] * run
        start = len(chains)
        sources = [start - distance + (-step if reverse else step % distance) for step in range(length)]
        added = phrases.add(start, start + length, distance - 2 * start if reverse else distance)
        assert min(sources) >= 0 or not added
        chains += [chains[source] + 1 if added else 0 for source in sources]
    for position, chain in enumerate(chains):
        assert chain <= phrases.depth(phrases.find(position)) <= c


@given(REQUESTS, st.sampled_from([0, *BOUNDS]))
def test_chains_end_a_copy_at_its_first_byte_above_the_bound(requests, c):
    size = 30 + 4 * sum(run + length for run, length, _, _ in requests)
    recorded, chains = Chains(size, c, []), [0] * 30
    for run, length, distance, _ in requests * 4:
        chains += [0] * run
        start = len(chains)
        wanted = [chains[start - distance + step % distance] + 1 for step in range(length)]
        allowed = wanted.index(c + 1) if c + 1 in wanted else length
        assert recorded.copy(start - distance, start, length) == allowed
        chains += wanted[:allowed]
    assert list(recorded.lengths)[: len(chains)] == chains
