"""The word-at-a-time parts of the `fast` parser, against their definitions."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from librt.vecs import vec
from mypy_extensions import i64

from batlz.parse.fast.compare import same_after
from batlz.parse.fast.hashes import sample


def rank(context):
    total = sum(byte * 16 ** (15 - index) for index, byte in enumerate(context))
    return (total + 1) * 0x61C8864680B583EB % 2**64 >> 56


@given(st.integers(0, 2**32), st.sampled_from([1, 2, 32, 127, 128]), st.sampled_from([1, 3, 600]))
def test_sample_finds_the_contexts_of_low_rank(seed, ranks, room):
    rng = random.Random(seed)
    text = rng.randbytes(rng.randint(16, 600))
    start, end = sorted(rng.choices(range(len(text) - 14), k=2))
    ranked = [(index, rank(text[index : index + 16])) for index in range(start, end)]
    found = vec[i64]([0] * room)
    count = sample(text, start, end, ranks, found)
    assert [divmod(item, 256) for item in found][:count] == [pair for pair in ranked if pair[1] < ranks][
        :room
    ]


@pytest.mark.parametrize("equal", [0, 7, 8, 2047, 2048, 2049, 3071, 3072, 4100, 30_001, 99_999])
@pytest.mark.parametrize("most", [2048, 4096, 30_003, 100_000])
def test_same_after_stops_at_the_first_difference(equal, most):
    text = random.Random(1).randbytes(100_000)
    other = b"12345" + text[:equal] + bytes([text[equal] ^ 1]) + text[equal + 1 :]
    assert same_after(b"123" + text, 3, other, 5, most) == min(equal, most)
