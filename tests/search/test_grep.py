"""`grep` of a reader against a loop over its lines."""

import io
import random
import re

import forge
import pytest
from hypothesis import given
from hypothesis import strategies as st
from searching_support import WAYS, force, pieces_of
from support import ROOT, fasta_text, genomes, history_text, store, texts, versions

import batlz
from batlz.reading.grep import matcher_for
from batlz.reading.searching import source_of
from batlz.search.newline_counts import NewlineCounts


def plainly(member, text, expression, invert=False):
    found, offset = [], 0
    for number, line in enumerate(io.BytesIO(text), 1):
        if bool(re.search(expression, line.removesuffix(b"\n"))) != invert:
            found.append((member, number, offset, line))
        offset += len(line)
    return found


def check_all_ways(view, expected, pattern, **options):
    for way in WAYS:
        with pytest.MonkeyPatch.context() as patch:
            force(patch, way)
            assert list(view.grep(pattern, **options)) == expected, (way, pattern)


def expression(rng, depth=0):
    """Return a regular expression over a few letters, with every kind of node."""
    if depth > 2 or rng.random() < 0.3:
        atoms = r"a b c B ab abc cab . [ab] [^a] [a-c] \s \S \w \W \d \n [^\n] [\0-b] ^ $ \b \B \A \Z"
        return rng.choice([*atoms.split(), " ", ""])
    one, two = expression(rng, depth + 1), expression(rng, depth + 1)
    repeated = [f"(?:{rng.choice('abc.')}{one}){count}" for count in ("?", "+", "*", "{2}", "{2,3}", "+?")]
    groups = [f"(?{kind}{one})" for kind in ("=", "!", "i:", "s:", "-m:")]
    others = [f"({one}|{two})", f"{one}a+{two}", f"{one}[bc]{{2,}}{two}", f"(?<!a){one}", f"(?<=\\s){one}"]
    return rng.choice([one + two] * 10 + repeated + groups + others)


@given(st.integers(0, 1 << 30))
def test_any_expression(seed):
    rng = random.Random(seed)
    text = bytes(rng.choices(b"aabbccAB 1\n\n", k=300)) * 2 + b"abc"
    reader = batlz.open(io.BytesIO(batlz.compress(text)))
    for _ in range(25):
        patterns = [expression(rng) for _ in range(rng.choice([1, 1, 1, 2]))]
        options = {name: rng.random() < 0.2 for name in ("ignore_case", "word", "whole_line", "invert")}
        form = r"\A(?:%s)\Z" if options["whole_line"] else r"(?<!\w)(?:%s)(?!\w)" if options["word"] else "%s"
        flags = re.IGNORECASE if options["ignore_case"] else 0
        compiled = re.compile((form % "|".join(patterns)).encode(), flags)
        expected = plainly(None, text, compiled, options["invert"])
        assert list(reader.grep(patterns, **options)) == expected, (patterns, options)


@pytest.mark.parametrize(
    ("pattern", "needed"),
    [
        (r"^\s*def (\w+)_cache\(", ["_cache("]),
        (r"colou?r|shade", ["color", "colour", "shade"]),
        (r"\bv[12]\.0+ final", ["0 final"]),
        (r"(ab){3,}\d", ["ababab"]),
        (r"error|\d+", []),
    ],
)
def test_the_strings_that_an_expression_needs(pattern, needed):
    assert matcher_for(pattern, False, False, False, False).needed == [text.encode() for text in needed]


@given(texts(), st.sampled_from([1, 4, 32]), st.integers(0, 99))
def test_fixed_strings_in_any_text(text, c, seed):
    rng = random.Random(seed)
    strings = pieces_of(rng, text, rng.choice([1, 2, 40]), (4, 9, 70))
    expected = plainly(None, text, b"|".join(map(re.escape, strings)))
    check_all_ways(batlz.open(io.BytesIO(batlz.compress(text, c))), expected, strings, fixed=True)


@pytest.mark.parametrize("lines", [False, True])
def test_members_and_the_text_between_them(lines):
    history = versions(6, 3000)
    with batlz.open("a.batlz", "w", lines=lines) as writer:
        writer.add("a/one.txt", history[0])
        writer.write(history[1] + b"\n")
        writer.add("a/two.log", history[2])
        writer.add("empty.txt", b"")
        writer.write(history[3])
        writer.add("three.fa", fasta_text(genomes(3, 200)))
    reader = batlz.open("a.batlz")
    documents = {name: member[:] for name, member in reader.members.items()}
    documents[None] = history[1] + b"\n" + history[3]
    for pattern in (*pieces_of(random.Random(1), history[0], 6, [7]), b"sample$", b"^[ACGT]{60}$", b"^$"):
        found = {name: plainly(name, text, pattern) for name, text in documents.items()}
        check_all_ways(reader, [match for matches in found.values() for match in matches], pattern)
        check_all_ways(reader.members["a/two.log"], found["a/two.log"], pattern)
        check_all_ways(reader, found["a/one.txt"], pattern, include=["*.txt", "*.log"], exclude="t*")


def test_lines_longer_than_any_read():
    rng = random.Random(2)
    text = b"\n".join(
        rng.randbytes(size).hex().encode() + b"word" + b"-" * size for size in (9, 700_000, 300)
    )
    check_all_ways(batlz.open(store(text)), plainly(None, text, b"word"), "word")


@pytest.mark.parametrize("name", ["fast", "lz", "complements", "merged", "reversed", "case"])
def test_newlines_are_counted_in_the_phrases(name):
    reader = batlz.open(ROOT / f"tests/golden/valid/{name}.batlz")
    parsed = reader._stored.text.read_parsed(0, reader._stored.text.resolver.length)
    counts = NewlineCounts(source_of(reader._stored))
    while counts.end < len(parsed):
        assert counts.extend()
    for position in [*range(0, len(parsed), len(parsed) // 300 + 1), len(parsed)]:
        assert counts.up_to(position) == parsed.count(b"\n", 0, position)


def test_kinds_of_pattern():
    reader = batlz.open(store("Café 12\ncafe\n[x]\n".encode()))

    def numbers(pattern, **options):
        return [match.number for match in reader.grep(pattern, **options)]

    assert numbers("é") == numbers(b"[[:upper:]][[:alpha:]]") == numbers(re.compile(r"\d")) == [1]
    assert numbers(re.compile(b"CAF", re.I)) == numbers("(?ix) c a f \\S+ # a word", word=True) == [1, 2]
    assert numbers("[x]", fixed=True) == numbers(r"\[[^]]]") == [3]
    assert numbers([]) == numbers("12\ncafe") == []
    assert numbers("") == numbers([], invert=True) == [1, 2, 3]
    for pattern in ("(", "a)(b", "[[:word:]]", "[:digit:]", "a{99999999999}", "(" * 5000):
        with pytest.raises(ValueError, match="bad pattern"):
            reader.grep(pattern, word=True)
    with pytest.raises(TypeError, match="a pattern must be"):
        reader.grep(5)


def test_results_come_before_the_rest_is_read():
    reader = batlz.open(store(history_text(600, 4000)))
    matches = reader.grep("e")
    assert next(matches).number == 1
    reader.close()
    with pytest.raises(ValueError, match="closed"):
        list(matches)


def test_members_that_share_text_or_come_out_of_order():
    text = history_text(5, 2000)
    ranges = {"late": (6000, len(text)), "early": (0, 6000), "again": (0, 6000), "part": (3000, 7000)}
    rows = [forge.file_row(name.encode(), start, end - start) for name, (start, end) in ranges.items()]
    blob = forge.take_apart(batlz.compress(text)).replacing(forge.table("members", rows)).assemble()
    word = max(text[:2000].split(), key=len)
    expected = [
        line for name, (start, end) in ranges.items() for line in plainly(name, text[start:end], word)
    ]
    check_all_ways(batlz.open(io.BytesIO(blob)), expected, word)
