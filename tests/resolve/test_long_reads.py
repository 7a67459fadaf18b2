"""Long reads fetch each page once, share their unpacking with a thread, and leave the cache to short ones."""

import io
import os
import random
import threading

import forge
import pytest
import zstandard
from support import check_reads, edited, needs_fork, prose, store

import batlz
from batlz.support import helper

RNG = random.Random(1)
FIRST = prose(RNG, 2_000_000)
PIECES = [FIRST[at : at + 3000] for at in range(0, len(FIRST), 3000)]
TEXT = FIRST + edited(RNG, FIRST, 300) + b"".join(RNG.sample(PIECES, len(PIECES)))
BLOB = batlz.compress(TEXT)


class Counting(io.BytesIO):
    count = calls = 0

    def read(self, size=-1):
        data = super().read(size)
        self.count, self.calls = self.count + len(data), self.calls + 1
        return data


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(helper, "_cores", lambda: 2)
    helper.HELPER.dismiss()


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "batlz"]


@pytest.mark.parametrize("cache_size", [0, "300K", "256M"])
def test_they_give_the_text_with_any_cache(cache_size):
    with batlz.open(io.BytesIO(BLOB), cache_size=cache_size) as reader:
        check_reads(reader, TEXT, count=30, longest=1_500_000)
        check_reads(reader, TEXT)


def test_scattered_copies_fetch_each_page_once_and_neighbours_together():
    with batlz.open(file := Counting(BLOB), cache_size="1M") as reader:
        assert reader[-len(FIRST) :] == TEXT[-len(FIRST) :]
    assert file.count < 1.1 * len(BLOB)
    assert file.calls < len(forge.take_apart(BLOB).sections["explicit"]) / 3


def test_a_page_is_kept_once_it_is_needed_again():
    with batlz.open(file := Counting(BLOB)) as reader:
        fetched = []
        for _ in range(3):
            file.count = 0
            assert reader[: 1 << 20] == TEXT[: 1 << 20]
            fetched.append(file.count)
    assert fetched[1] > 100_000 and fetched[2] == 0


def test_pages_that_are_read_once_do_not_push_out_one_that_is_read_often():
    with batlz.open(file := Counting(BLOB), cache_size="1M") as reader:
        for number, offset in enumerate(range(40_000, len(FIRST), 16 << 10)):
            reader.read(offset, 1)
            file.count = 0
            assert reader.read(5, 5) == TEXT[5:10]
            assert number < 2 or file.count == 0


@pytest.mark.parametrize("index", [0, 50, -1])
@pytest.mark.parametrize("fault", ["short", "cut", "no frame"])
def test_an_impossible_page_is_named_on_whichever_thread_it_is_met(index, fault):
    parts = forge.take_apart(BLOB)
    leaves = list(parts.sections["explicit"])
    data, span, _ = leaves[index]
    wrong = {"short": data[:1] + zstandard.compress(bytes(span - 1)), "cut": data[:-9], "no frame": b"\1junk"}
    leaves[index] = leaves[index]._replace(data=wrong[fault])
    start = sum(leaf.span for leaf in leaves[:index])
    with pytest.raises(batlz.CorruptFileError, match=f"explicit {start} to {start + span}"):
        batlz.decompress(parts.replacing({"explicit": leaves}).assemble())


def test_the_thread_ends_with_the_reader():
    with batlz.open(io.BytesIO(BLOB)) as reader:
        assert reader[:] == TEXT and helpers()
    assert not helpers()


@needs_fork
def test_the_thread_ends_before_a_fork_and_both_sides_read_on():
    with batlz.open(store(TEXT), cache_size=0) as reader:
        assert reader[:] == TEXT and helpers()
        if (child := os.fork()) == 0:
            os._exit(reader[:] != TEXT)
        assert not helpers() and reader[:] == TEXT
        assert os.waitpid(child, 0)[1] == 0


def test_no_thread_is_needed(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert batlz.decompress(BLOB) == TEXT
