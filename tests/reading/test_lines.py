import io
import random
from collections.abc import Sequence

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import fasta_text, genomes, history_text, store

import batlz

PIECES = st.sampled_from([b"\n", b"\n\n", b"\r\n", b"\r", b"a", b"\x0b\x85\x8a", b"long" * 300, b"\n" * 1100])
TEXTS = st.lists(PIECES, max_size=12).map(b"".join)
indexed = pytest.mark.parametrize("indexed", [False, True])


def check_lines(lines, data, count=50):
    expected = io.BytesIO(data).readlines()
    assert list(lines) == lines[:] == expected and len(lines) == len(expected)
    rng = random.Random(1)
    numbers = [0, -1, *(rng.randrange(-len(expected), len(expected)) for _ in range(count))] if data else []
    assert [lines[number] for number in numbers] == [expected[number] for number in numbers]
    for number in (len(expected), -len(expected) - 1):
        with pytest.raises(IndexError):
            lines[number]


@indexed
@given(TEXTS, st.slices(20))
def test_lines_are_those_of_a_binary_file(indexed, data, key):
    lines = batlz.open(io.BytesIO(batlz.compress(data, lines=indexed))).lines
    expected = io.BytesIO(data).readlines()
    assert lines.span(2, 5) == (len(b"".join(expected[:2])), len(b"".join(expected[:5])))
    check_lines(lines, data)
    assert lines[key] == expected[key] and isinstance(lines, Sequence)


@indexed
@given(st.lists(TEXTS, min_size=1, max_size=4))
def test_each_member_has_its_own_lines(indexed, contents):
    output = io.BytesIO()
    with batlz.open(output, "w", lines=indexed) as writer:
        for number, content in enumerate(contents):
            writer.add(str(number), content)
    reader = batlz.open(output)
    for member, content in zip(reader.members.values(), contents, strict=True):
        check_lines(member.lines, content, count=5)
    check_lines(reader.lines, b"".join(contents))


@indexed
def test_a_line_longer_than_a_page_of_the_index(indexed):
    data = history_text() + b"x" * (9 << 20) + history_text()
    check_lines(batlz.open(store(data, lines=indexed)).lines, data, count=300)


@indexed
def test_lines_of_fasta_are_the_original_ones(indexed):
    data = fasta_text(genomes(), end=b"\r\n")
    check_lines(batlz.open(store(data, lines=indexed)).lines, data)
