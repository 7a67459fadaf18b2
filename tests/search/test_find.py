"""`find` and `find_all` against a plain search, whichever way the search goes."""

import io
import json
import random
import tracemalloc
from contextlib import suppress
from itertools import islice

import forge
import pytest
from hypothesis import given
from hypothesis import strategies as st
from searching_support import WAYS, force, pieces_of, plain_search
from support import (
    ROOT,
    bases,
    fasta_text,
    genomes,
    history_text,
    needs_compiled,
    needs_module,
    other_strand,
    soft_masked,
    store,
    texts,
)

import batlz
from batlz.reading.searching import source_of
from batlz.search.needles import Needles
from batlz.search.occurrences import Occurrences
from batlz.settings import LEVELS, PARSERS

GOLDEN = ROOT / "tests/golden"
MANIFEST = json.loads((GOLDEN / "manifest.json").read_text())
EVERY_PARSER = [
    pytest.param(name, marks=[] if name == "fast" else needs_module("pydivsufsort")) for name in PARSERS
]


def opened(text, **options):
    return batlz.open(io.BytesIO(batlz.compress(text, **options)))


def candidates(reader, sub):
    """Return what the search in the phrases finds by itself. It must get to the end."""
    search, found = Occurrences(source_of(reader._stored), [sub], False, 0, len(reader)), []
    while search.running:
        found += search.advance()
    assert search.reached == len(reader)
    return found


def check_all_ways(view, text, subs):
    for way in WAYS:
        with pytest.MonkeyPatch.context() as patch:
            force(patch, way)
            for sub in subs:
                expected = plain_search(text, sub)
                assert list(view.find_all(sub)) == expected, (way, sub)
                assert view.find(sub) == text.find(sub)
                start, end = len(text) // 3, len(text) - len(text) // 5
                inside = [offset for offset in expected if start <= offset <= end - len(sub)]
                assert list(view.find_all(sub, start, end)) == inside, (way, sub)


@given(st.lists(st.binary(min_size=1, max_size=60), min_size=1, max_size=20), texts(), st.randoms())
def test_needles_find_the_leftmost(others, text, rng):
    size, fold = len(others[0]), rng.random() < 0.5
    text = text[:3000]
    strings = [string for string in others + pieces_of(rng, text, 3, [size]) if len(string) == size]
    needles, spelled = Needles(strings, fold), bytes.lower if fold else bytes
    places = {offset for string in strings for offset in plain_search(spelled(text), spelled(string))}
    for _ in range(10):
        start, end = sorted(rng.randint(0, len(text)) for _ in range(2))
        expected = min((offset for offset in places if start <= offset <= end - size), default=-1)
        assert needles.find(text, start, end) == expected


@given(texts(), st.sampled_from([0, 1, 3, 32, None]), st.sampled_from(list(LEVELS)), st.integers(0, 99))
def test_any_text_at_any_level(text, c, level, seed):
    subs = [*pieces_of(random.Random(seed), text, 3), b"absent"]
    check_all_ways(opened(text, c=c, level=level), text, subs)


@pytest.mark.parametrize("parser", EVERY_PARSER)
def test_occurrences_across_boundaries(parser, monkeypatch):
    force(monkeypatch, "phrases")
    rng = random.Random(1)
    text = history_text(6, 500) + b"abc" * 200 + b"x" + bytes(300) + history_text(3, 500)
    options = {"parser": parser, "c": None if parser == "lz" else 4}
    phrases, reader = batlz.factorize(text, **options), opened(text, **options)
    boundaries, position = [], 0
    for length, run in zip(phrases.lengths.tolist(), phrases.runs.tolist(), strict=True):
        boundaries += [position + length, position + length + run]
        position += length + run
    for boundary in boundaries[-14:] + rng.choices(boundaries, k=10):
        sub = text[max(0, boundary - rng.randint(1, 30)) : boundary + rng.randint(1, 30)]
        assert candidates(reader, sub) == plain_search(text, sub)
    for sub in (b"abca", b"cabcab" * 9, b"\0", bytes(60), b"cx\0"):
        assert candidates(reader, sub) == plain_search(text, sub)


def test_both_strands_masks_and_line_breaks():
    rng = random.Random(2)
    first = bases(rng, 2500)
    turned = other_strand(first)
    records = {
        "one": first,
        "turned": turned[:900] + b"GG" + turned[900:],
        "inverted": first[:700] + other_strand(first[700:1500]) + first[1500:],
        "masked": soft_masked(rng, first, 15, 90)[0],
    }
    for text in (fasta_text(records, 70), fasta_text(records, 9000, b"\r\n")):
        reader = opened(text)
        assert reader.info["file_size"] < 2000  # So the other strand is copied.
        check_all_ways(reader, text, [*pieces_of(rng, text, 12), b"\n>", b"sample\n", b" ", b"\r\nA"])


def test_short_records_have_their_headers_outside_the_phrases():
    text = fasta_text(genomes(200, 40))
    check_all_ways(opened(text), text, [b"seq17", b"9 sample\nA", text[-30:-10]])


@pytest.mark.parametrize("name", MANIFEST["valid"])
def test_the_files_of_every_release(name):
    reader = batlz.open(GOLDEN / f"valid/{name}.batlz")
    text = reader[:]
    check_all_ways(reader, text, [*pieces_of(random.Random(3), text, 2, (5, 7, 12, 40)), b"absent"])


@pytest.mark.parametrize("name", MANIFEST["invalid"])
def test_an_invalid_file_is_refused_or_searched_as_it_reads(name, monkeypatch):
    force(monkeypatch, "phrases")
    text = None
    with suppress(batlz.BatlzError), batlz.open(GOLDEN / f"invalid/{name}.batlz") as reader:
        with suppress(batlz.CorruptFileError):
            text = reader[:]
        for sub in (b"a", b"A", b"AC", b"la!"):
            found = list(reader.find_all(sub))
            assert text is None or found == plain_search(text, sub)
            assert all(sub in match.line for match in reader.grep(sub))


def test_a_reversed_copy_outside_fasta():
    reader = batlz.open(GOLDEN / "valid/complements.batlz")
    assert reader._stored.text.layout is None
    text = reader[:]
    check_all_ways(reader, text, [text[start : start + 4] for start in range(0, len(text), 47)])


def test_the_arguments_are_those_of_bytes_find():
    text = b"abracadabra"
    reader = opened(text)
    bounds = [None, -99, -4, 0, 1, 7, 11, 12, 1 << 70]
    for sub in (b"", b"a", b"abra", text, text + b"!", bytearray(b"bra"), memoryview(b"cad"), ord("r")):
        for start in bounds:
            for end in bounds:
                assert reader.find(sub, start, end) == text.find(sub, start, end)
                assert next(reader.find_all(sub, start, end), -1) == text.find(sub, start, end)
    assert list(reader.find_all(b"", 9)) == [9, 10, 11]
    for method in (reader.find, reader.find_all):
        for error, args in [(TypeError, ["a"]), (TypeError, [b"a", 1.0]), (ValueError, [256])]:
            with pytest.raises(error):
                method(*args)
    reader.close()
    with pytest.raises(ValueError, match="closed"):
        reader.find_all(b"a")


def test_a_member_has_its_own_offsets_and_ends():
    documents = {"a": history_text(8, 900) + b"left", "b": b"right" + history_text(9, 900), "c": b""}
    with batlz.open("a.batlz", "w") as writer:
        for name, text in documents.items():
            writer.add(name, text)
    reader = batlz.open("a.batlz")
    assert reader.find(b"leftright") == len(documents["a"]) - 4
    for name, text in documents.items():
        check_all_ways(reader.members[name], text, [b"leftright", b"ight", documents["a"][300:312]])


def test_damage_outside_a_member_does_not_stop_its_search(monkeypatch):
    force(monkeypatch, "phrases")
    rng = random.Random(4)
    noise, sound = rng.randbytes(100_000), rng.randbytes(50_000) + b"needle"
    with batlz.open(output := io.BytesIO(), "w") as writer:
        writer.add("damaged", noise)
        writer.add("sound", sound)
    blob = bytearray(output.getvalue())
    blob[blob.index(noise[500:520])] ^= 1
    reader = batlz.open(io.BytesIO(blob))
    assert list(reader.members["sound"].find_all(b"needle")) == [50_000]
    with pytest.raises(batlz.CorruptFileError, match="checksum"):
        list(reader.find_all(b"needle"))


@needs_compiled
def test_a_terabyte_is_searched_without_reading_it():
    with batlz.open(last := io.BytesIO(), "w") as writer:
        writer.add("last", b"one\nthe needle\n")
    batlz.merge([io.BytesIO(forge.long_log(1 << 40)), last], "a.batlz")
    reader = batlz.open("a.batlz")
    assert list(reader.find_all(b"needle")) == [(1 << 40) + 8] == [reader.find(b"needle")]
    assert list(reader.grep("ne+dle$")) == [("last", 2, 4, b"the needle\n")]


@needs_compiled
def test_very_many_occurrences_stream_in_bounded_memory():
    reader = batlz.open(io.BytesIO(forge.long_log(1 << 40)), cache_size=0)
    step, count = len(forge.LOG_LINE), 300_000  # More than the search may keep.
    tracemalloc.start()
    try:
        last = list(islice(reader.find_all(forge.LOG_LINE), count, count + 2))
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()
    assert last == [count * step, (count + 1) * step]


@needs_compiled
def test_a_common_string_is_left_to_a_scan_and_a_rare_one_is_not():
    text = history_text(400, 20_000) + b"a rare word"
    source = source_of(batlz.open(store(text))._stored)
    reached = {}
    for sub in (b"rare word", b"e"):
        search = Occurrences(source, [sub], False, 0, len(text))
        while search.running:
            search.advance()
        reached[sub] = search.reached
    assert reached == {b"rare word": len(text), b"e": 0}
