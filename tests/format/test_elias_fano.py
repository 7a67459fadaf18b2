"""Elias-Fano sequences against a plain list."""

import random
from bisect import bisect_right
from contextlib import suppress
from itertools import accumulate, pairwise

import decode
import pytest
from forge_pages import Numbers
from hypothesis import example, given
from hypothesis import strategies as st
from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64

from batlz import CorruptFileError
from batlz.format.codes import elias_fano

GAPS = {
    "dense": lambda rng: rng.randrange(2),
    "even": lambda rng: rng.randrange(1, 200),
    "of every size": lambda rng: rng.getrandbits(rng.randrange(45)),
    "clusters far apart": lambda rng: 2**44 if rng.random() < 0.01 else rng.randrange(3),
    "nearly all equal": lambda rng: 10**6 if rng.random() < 0.005 else 0,
}


@st.composite
def sorted_lists(draw):
    rng, gap = random.Random(draw(st.integers(0, 2**32))), draw(st.sampled_from(list(GAPS.values())))
    count = draw(st.one_of(st.integers(1, 70), st.integers(1, 1000)))
    gaps = [gap(rng) for _ in range(count)]
    if draw(st.booleans()):
        gaps[draw(st.sampled_from([0, count // 2, -1]))] = draw(st.integers(0, 2**55))
    return list(accumulate(gaps))


def encoded(numbers):
    out = BytesWriter()
    elias_fano.encode(out, vec[i64](numbers))
    return out.getvalue()


def placed(body, count, last, around=b"\xff"):
    """The bytes on either side are another structure's, and must not count."""
    return around * 3 + body + around * 8, elias_fano.sequence_at(3, count, last)


@given(sorted_lists(), st.sampled_from([b"\0", b"\xff"]))
@example([0], b"\xff")
@example([0] * 200, b"\xff")
@example([2**56], b"\xff")
@example([0] * 999 + [2**56], b"\0")
@example([0] + [2**56] * 999, b"\0")
@example(list(range(64)), b"\xff")
def test_every_query_agrees_with_the_list(numbers, around):
    body = encoded(numbers)
    data, sequence = placed(body, len(numbers), numbers[-1], around)
    following = [*numbers[1:], -1]
    assert elias_fano.end_of(sequence) == 3 + len(body)
    assert list(elias_fano.decode(data, sequence)) == numbers
    for index, number in enumerate(numbers):
        assert elias_fano.item(data, sequence, index) == number
        assert elias_fano.pair(data, sequence, index) == (number, following[index])
    targets = {2**57, *(number + step for number in numbers for step in (-1, 0, 1))}
    targets |= {(a + b) // 2 for a, b in pairwise(numbers)}
    for target in targets:
        if target >= numbers[0]:
            index = bisect_right(numbers, target) - 1
            assert elias_fano.around(data, sequence, target) == (index, numbers[index], following[index])


@given(sorted_lists())
def test_the_bytes_are_those_of_the_spec_and_within_the_bound(numbers):
    body, count, last = encoded(numbers), len(numbers), numbers[-1]
    assert body == Numbers(numbers).body()
    assert decode.Cursor(body).sequence(count, last) == numbers
    bits = elias_fano.size_in_bits(count, last)
    assert bits <= 8 * len(body) <= bits + 14
    assert bits <= count * (2 + (last // count).bit_length())


def test_a_target_before_the_first_number_is_refused():
    with pytest.raises(CorruptFileError, match="too high"):
        elias_fano.around(*placed(encoded([5, 9]), 2, 9), 4)


@given(sorted_lists(), st.integers(0, 2**32))
def test_with_changed_bits_a_search_still_brackets_its_target_or_raises(numbers, seed):
    """A reader that goes from phrase to phrase relies on that to end."""
    rng, count, last = random.Random(seed), len(numbers), numbers[-1]
    body = bytearray(encoded(numbers))
    for _ in range(rng.randint(1, 4) if body else 0):
        body[rng.randrange(len(body))] ^= rng.choice([1 << rng.randrange(8), rng.randrange(256)])
    data, sequence = placed(bytes(body), count, last)
    for target in rng.choices(numbers, k=50):
        with suppress(CorruptFileError):
            index, number, following = elias_fano.around(data, sequence, target)
            assert 0 <= index < count and 0 <= number <= target
            assert target < following <= last if index + 1 < count else following == -1
        with suppress(CorruptFileError):
            assert 0 <= elias_fano.item(data, sequence, rng.randrange(count)) <= last
    ours = theirs = None
    with suppress(CorruptFileError):
        ours = list(elias_fano.decode(data, sequence))
    with suppress(decode.Refused):
        theirs = decode.Cursor(bytes(body)).sequence(count, last)
    assert ours == theirs
