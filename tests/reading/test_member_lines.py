import io
import pickle
import warnings

import pytest
from converting_support import converted, hard_link, tar_of, written
from hypothesis import given
from hypothesis import strategies as st
from support import command, history_text

import batlz

TEXTS = st.lists(st.sampled_from([b"\n", b"a", b"\r", b"long" * 300, b"\n" * 1100]), max_size=4).map(b"".join)
# Each part is a member, or else plain text between members.
PARTS = st.lists(st.tuples(st.booleans(), TEXTS), max_size=8)


def stored(parts, **options):
    """Write the parts, and return the lines that they should have."""
    documents = [b""]
    with batlz.open("a.batlz", "w", **options) as writer:
        for number, (is_member, text) in enumerate(parts):
            writer.add(str(number), text) if is_member else writer.write(text)
            if is_member and text:
                documents += [text, b""]
            else:
                documents[-1] += text
    return [line for document in documents for line in io.BytesIO(document).readlines()]


@given(PARTS, st.booleans(), st.slices(12))
def test_a_member_ends_a_line(parts, indexed, key):
    expected = stored(parts, lines=indexed)
    with batlz.open("a.batlz") as reader:
        lines = reader.members.lines
        assert lines.span(2, 5) == (len(b"".join(expected[:2])), len(b"".join(expected[:5])))
        assert list(lines) == lines[:] == expected and len(lines) == len(expected)
        assert lines.__getitems__(range(-len(expected), 0)) == expected and lines[key] == expected[key]
        assert list(reader.lines) == io.BytesIO(reader[:]).readlines()
        with pytest.raises(IndexError):
            lines[len(expected)]


@given(PARTS, st.sampled_from([700, 1200, 1201, 10_000]))
def test_a_bag_has_the_same_lines(parts, size):
    expected = stored(parts)
    assert batlz.to_bag("a.batlz", "members.lines", partition_size=size).compute(scheduler="sync") == expected


def test_partitions_may_end_anywhere():
    expected = stored([(True, b"ab"), (True, b"c\nd"), (False, b"e"), (True, b"\n"), (True, b"fghi")])
    for size in range(1, 12):
        bag = batlz.to_bag("a.batlz", "members.lines", partition_size=size)
        assert bag.compute(scheduler="sync") == expected


def test_members_longer_than_a_chunk_and_pickling():
    expected = stored([(True, b"x" * (1 << 20)), (True, history_text(300)), (True, b"y")], lines=True)
    lines = pickle.loads(pickle.dumps(batlz.open("a.batlz").members.lines))
    assert list(lines) == expected and lines[0] == b"x" * (1 << 20) and lines[-1] == b"y"


def test_bytes_that_members_share_come_once():
    reader = converted(io.BytesIO(tar_of(("a", b"1"), ("b", b"2"), hard_link("c", "a"))))
    assert reader.members.lines[:] == [b"1", b"2"]


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    "shards, culprit", [([b"1\n", b"2", b"", b"3", b"4"], "d/1"), ([b"1\n", b"", b"2", b""], None)]
)
def test_convert_warns_once_where_the_two_kinds_of_lines_differ(shards, culprit, jobs):
    for number, shard in enumerate(shards):
        written(f"d/{number}", shard)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        converted("d", jobs=jobs)
        reader = converted("d", lines=True, jobs=jobs)
    said = [str(warning.message) for warning in caught if warning.category is UserWarning]
    assert len(said) == bool(culprit) == (list(reader.lines) != list(reader.members.lines))
    assert all(f"'{culprit}' has no final newline" in text and "r.members.lines" in text for text in said)


def test_appending_to_an_unended_line_warns():
    assert not command("convert", "-q", written("1", b"a"), "-o", "o", "--lines").stderr
    assert b"no final newline" in command("convert", "-q", written("2", b"b\n"), "-o", "o", "--append").stderr
    assert not command("convert", "-q", written("3", b"c\n"), "-o", "o", "--append").stderr
