import copy
import gc
import io
import multiprocessing
import os
import pickle
import random
import sys
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import (
    WINDOWS,
    check_reads,
    fasta_text,
    genomes,
    history_text,
    needs_fork,
    open_files,
    store,
    versions,
)

import batlz

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

RECORDS = genomes()
MEMBERS = {f"v{number}": data for number, data in enumerate(versions(40, 20_000, 30))}
MEMBERS["noise"] = random.Random(1).randbytes(200_000)
MEMBERS["genomes.fa"] = fasta_text(RECORDS)
TEXT = b"".join(MEMBERS.values())
LINES = io.BytesIO(TEXT).readlines()


@pytest.fixture(scope="module", params=["indexed", "unindexed"])
def blob(request):
    output = io.BytesIO()
    with batlz.open(output, "w", lines=request.param == "indexed") as writer:
        for name, data in MEMBERS.items():
            writer.add(name, data)
    return output.getvalue()


@pytest.fixture
def path(blob):
    Path("a.batlz").write_bytes(blob)
    return "a.batlz"


def views_of(reader):
    member = reader.members["v7"]
    return reader, reader.lines, reader.members, member, member.lines, reader.members["genomes.fa"].fasta


def exercise(views, seed=1, rounds=30):
    reader, lines, members, member, member_lines, fasta = views
    rng = random.Random(seed)
    for _ in range(rounds):
        offset, size = rng.randrange(len(TEXT)), rng.choice([1, 100, 100, 3000])
        assert reader.read(offset, size) == TEXT[offset : offset + size]
        numbers = rng.sample(range(len(LINES)), 3)
        assert lines.__getitems__(numbers) == [LINES[number] for number in numbers]
        name = rng.choice(list(MEMBERS))
        assert members[name][:50] == MEMBERS[name][:50]
        name = rng.choice(list(RECORDS))
        assert fasta.fetch(name, 50, 200) == RECORDS[name][50:200].decode()
    assert bytes(member) == b"".join(member_lines) == MEMBERS["v7"]
    assert reader.read(offset, 100_000) == TEXT[offset : offset + 100_000]
    return True


def test_pickles_are_small_before_and_after_use(path):
    with batlz.open(path) as reader:
        views = views_of(reader)
        before = [len(pickle.dumps(view)) for view in views]
        exercise(views)
        assert [len(pickle.dumps(view)) for view in views] == before
        assert max(before) < 400 + len(os.path.abspath(path))


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_pickles_outlive_a_chdir_and_their_reader(path, monkeypatch, protocol):
    os.mkdir("elsewhere")
    with batlz.open(path) as reader:
        monkeypatch.chdir("elsewhere")
        pickles = [pickle.dumps(view, protocol) for view in views_of(reader)]
    monkeypatch.chdir("/")
    assert exercise([pickle.loads(each) for each in pickles])


def test_a_deep_copy_is_a_reader_of_its_own(path):
    with batlz.open(path) as reader:
        views = copy.deepcopy(views_of(reader))
    assert exercise(views)


def test_unpickling_notices_other_content_but_not_a_rewrite():
    old, new = (random.Random(seed).randbytes(5000) for seed in (1, 2))
    with batlz.open(store(old)) as reader:
        pickles = [pickle.dumps(reader), pickle.dumps(reader.lines)]
        if WINDOWS:  # It cannot replace a file that is open.
            reader.close()
        size = os.path.getsize(store(old))
        assert bytes(pickle.loads(pickles[0])) == old
        assert os.path.getsize(store(new)) == size
        assert WINDOWS or bytes(reader) == old
    for each in pickles:
        with pytest.raises(batlz.BatlzError, match=r"a\.batlz: the file was replaced by different content"):
            pickle.loads(each)
    os.remove("a.batlz")
    with pytest.raises(FileNotFoundError):
        pickle.loads(pickles[0])


def test_what_cannot_be_pickled():
    with pytest.raises(TypeError, match="opened by path or URL"):
        pickle.dumps(batlz.open(io.BytesIO(batlz.compress(b"text"))).lines)
    reader = batlz.open(store(b"text"))
    reader.close()
    with pytest.raises(ValueError, match="closed"):
        pickle.dumps(reader)


@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.parametrize("blob", ["unindexed"], indirect=True)
def test_views_travel_to_a_pool(path, method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"needs {method}")
    with batlz.open(path) as reader, ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert list(pool.map(exercise, [views_of(reader)] * 2, [1, 2])) == [True, True]


@needs_fork
@pytest.mark.parametrize("mmap", [True, False])
@pytest.mark.parametrize("blob", ["indexed"], indirect=True)
def test_forked_children_use_the_reader_while_a_thread_does(path, mmap):
    with batlz.open(path, mmap=mmap, cache_size="100K") as reader, ThreadPoolExecutor(1) as pool:
        views = views_of(reader)
        busy = pool.submit(exercise, views, 9, 60)
        fork = multiprocessing.get_context("fork")
        children = [fork.Process(target=exercise, args=(views, seed, 10)) for seed in range(3)]
        for child in children:
            child.start()
        for child in children:
            child.join()
        assert [child.exitcode for child in children] == [0, 0, 0]
        assert busy.result()


def test_lines_serve_as_a_map_style_dataset(path):
    with batlz.open(path) as reader:
        lines = reader.lines
        assert len(lines) == len(LINES)
        assert lines[np.int64(5)] == LINES[5]
        for batch in ([], [3, 3, -1, 0], np.array([9, 2], np.uint8), range(4)):
            assert lines.__getitems__(batch) == [LINES[number] for number in batch]
        with pytest.raises(IndexError):
            lines.__getitems__([0, len(LINES)])
        with pytest.raises(TypeError):
            lines.__getitems__([1.0])


@pytest.fixture
def frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.usefixtures("frequent_switches")
@pytest.mark.parametrize(("source", "cache_size"), [("map", "90K"), ("pread", "110K"), ("object", "256M")])
def test_threads_share_a_reader(path, blob, source, cache_size):
    file = io.BytesIO(blob) if source == "object" else path
    with batlz.open(file, mmap=source != "pread", cache_size=cache_size) as reader:
        start = threading.Barrier(4)

        def work(seed):
            start.wait()
            return exercise(views_of(reader), seed, 25)

        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(work, range(4)))


@pytest.mark.usefixtures("frequent_switches")
@pytest.mark.parametrize("mmap", [True, False])
def test_closing_under_other_threads_gives_right_bytes_or_an_error(path, mmap):
    reader = batlz.open(path, mmap=mmap, cache_size="100K")
    started = threading.Barrier(4)

    def work(seed):
        views = views_of(reader)
        started.wait()
        with pytest.raises(ValueError, match="closed"):
            exercise(views, seed, 10**9)

    with ThreadPoolExecutor(3) as pool:
        futures = [pool.submit(work, seed) for seed in range(3)]
        started.wait()
        check_reads(reader.members["v1"], MEMBERS["v1"], 3)
        reader.close()
        for future in futures:
            future.result()


@pytest.mark.skipif(not hasattr(os, "pread"), reason="needs pread")
def test_a_close_just_before_pread(path, monkeypatch):
    reader = batlz.open(path, mmap=False)
    pread = os.pread
    monkeypatch.setattr(os, "pread", lambda *args: reader.close() or pread(*args))
    with pytest.raises(ValueError, match="closed batlz file"):
        reader.read(0, 1)


def test_ten_thousand_opens_leak_nothing():
    text = history_text(5, 300)
    with batlz.open("a.batlz", "w", lines=True) as writer:
        writer.add("name", text)

    def cycle(count):
        for number in range(count):
            reader = batlz.open("a.batlz", mmap=number % 2 == 0)
            assert reader.read(400, 9) == text[400:409]
            if number % 10 < 2:
                assert text.startswith(reader.members["name"].lines[0] + reader.stream().read(0))
            if number % 3:  # The others are only dropped.
                reader.close()
        del reader
        return open_files(), sys.getallocatedblocks(), psutil.Process().memory_info().rss

    # With the collector off, what only it could free counts as a leak.
    gc.collect()
    gc.disable()
    try:
        before, after = cycle(500), cycle(10_000)
    finally:
        gc.enable()
    assert after[0] <= before[0]
    assert after[1] - before[1] < 1000
    assert after[2] - before[2] < 4 << 20


def test_closing_frees_the_cache_of_a_reader_that_is_kept(path):
    tracemalloc.start()
    try:
        reader = batlz.open(path)
        assert bytes(reader) == TEXT
        held = tracemalloc.get_traced_memory()[0]
        reader.close()
        assert tracemalloc.get_traced_memory()[0] < held / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", [list, tuple, np.int32, np.int64, np.uint64, ">u4"])
def test_read_many_takes_sequences_and_arrays(path, kind):
    rng = random.Random(1)
    offsets = [0, len(TEXT) - 3, len(TEXT) + 5, *rng.sample(range(len(TEXT)), 50)]
    lengths = [rng.randrange(300) for _ in offsets]
    make = kind if kind in (list, tuple) else lambda numbers: np.array(numbers, kind).repeat(2)[::2]
    with batlz.open(path) as reader:
        for view, data in ((reader, TEXT), (reader.members["noise"], MEMBERS["noise"])):
            expected = [data[offset : offset + size] for offset, size in zip(offsets, lengths, strict=True)]
            assert view.read_many(make(offsets), make(lengths)) == expected
            assert view.read_many(make(offsets), make([7])[0]) == [data[at : at + 7] for at in offsets]
            assert view.read_many(make([]), make([])) == []


def test_read_many_refuses_wrong_arrays(path):
    with batlz.open(path) as reader:
        with pytest.raises(ValueError, match="2 offsets but 1 lengths"):
            reader.read_many(np.array([1, 2]), np.array([1]))
        with pytest.raises(ValueError, match="must not be negative"):
            reader.read_many(np.array([-1]), np.array([1]))
        for offsets in (np.array([1.0]), np.array([[1]])):
            with pytest.raises(TypeError):
                reader.read_many(offsets, [1])
        assert reader.read_many(np.array([2**64 - 1], np.uint64), np.array([2**64 - 1], np.uint64)) == [b""]
