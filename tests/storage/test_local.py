"""What the system is told to read of a mapped file."""

import mmap
import random
from pathlib import Path

import pytest

import batlz
from batlz.storage.local import AdvisedMap

pytestmark = pytest.mark.skipif(not hasattr(mmap, "MADV_RANDOM"), reason="needs madvise")

TEXT = random.Random(1).randbytes(1_500_000).hex().encode()


@pytest.fixture
def advice(monkeypatch):
    given, advise = [], AdvisedMap._advise
    monkeypatch.setattr(AdvisedMap, "_advise", lambda self, *what: given.append(what) or advise(self, *what))
    return given


def read_ahead(advice):
    return sum(size for kind, _, size in advice if kind == mmap.MADV_WILLNEED)


def test_short_reads_ask_for_little_and_a_scan_for_all(advice):
    blob = batlz.compress(TEXT)
    Path("a.batlz").write_bytes(blob)
    with batlz.open("a.batlz") as reader:
        assert advice[0] == (mmap.MADV_RANDOM, 0, len(blob))
        for offset in random.Random(1).sample(range(len(TEXT)), 20):
            assert reader.read(offset, 100) == TEXT[offset : offset + 100]
        assert read_ahead(advice) < 64_000
    with batlz.open("a.batlz") as reader:
        assert reader.stream().read() == TEXT
        assert read_ahead(advice) > 0.9 * len(blob)


def test_walks_that_take_turns_are_each_read_ahead_once(advice):
    Path("a").write_bytes(bytes(16 << 20))
    with open("a", "rb") as file:
        storage = AdvisedMap(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), "a")
    for offset in range(0, 2_000_000, 2000):
        for start in (0, 8 << 20):
            position = start + offset
            assert offset < 70_000 or any(at <= position < at + size for _, at, size in advice[1:])
            storage.fetch(position, 2000)
    storage.close()
    assert read_ahead(advice) < 2.2 * 4_000_000
