"""Unpacking in the background, and on several cores, gives what plain unpacking gives."""

import bz2
import functools
import gzip
import io
import lzma
import os
import random
import struct
import subprocess
import tempfile
import threading
import warnings
import zlib
from contextlib import closing

import pytest
import zstandard
from converting_support import contents, converted, tar_of, written
from support import needs_programs

import batlz
from batlz.conversion.inputs import compressed, folder_items, pieces, read_ahead, sources, unpacking
from batlz.support.helper import HELPER, Job

BLOCKS = [bytes(random.Random(seed).choices(b"ACGT\n", k=3000)) for seed in range(12)]
TEXT = b"".join(BLOCKS)


def bgzf_block(content):
    body = zlib.compress(content)[2:-4]
    header = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
    return header + body + struct.pack("<II", zlib.crc32(content), len(content))


def zstd_frame(content):
    frame = zstandard.ZstdCompressor(write_checksum=True).compress(content)
    return struct.pack("<III", 0x184D2A50, 4, len(frame)) + frame  # As pzstd writes it.


FRAMES = {
    "bgzip": bgzf_block,
    "gzip": gzip.compress,
    "zstd": zstd_frame,
    "bzip2": functools.partial(bz2.compress, compresslevel=1),
    "xz": functools.partial(lzma.compress, preset=0),
}
KINDS = [*FRAMES, pytest.param("xz blocks", marks=needs_programs("xz"))]


@functools.cache
def packed(kind):
    if kind == "xz blocks":
        stream = subprocess.check_output(["xz", "-0", "--block-size=3000"], input=TEXT[:-9000])
        return stream + bytes(8) + FRAMES["xz"](TEXT[-9000:])
    return b"".join(map(FRAMES[kind], [*BLOCKS, b""]))


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr("batlz.support.binary.READ_SIZE", 700)
    monkeypatch.setattr(pieces, "_PIECE", 2000)
    monkeypatch.setattr(unpacking, "CALL_OUTPUT", 2500)
    for module in (folder_items, sources, unpacking):
        monkeypatch.setattr(module, "WORTH_A_THREAD", 100)
    for name in ("CALL_INPUT", "_JOB_OUTPUT", "_WAITING_OUTPUT"):
        monkeypatch.setattr(read_ahead, name, 2000)


@pytest.fixture(params=["threads", "no threads", "eager"])
def any_timing(request, monkeypatch):
    """Jobs run as the system likes, as late as they can, or as early."""
    if request.param == "no threads":
        monkeypatch.setattr(HELPER, "start", lambda work, **_: None)
    elif request.param == "eager":
        request.getfixturevalue("eager")


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(HELPER, "start", lambda work, **_: work())


def events(inputs, jobs, unpack=True, advance=lambda _: None):
    """Return names, contents and warnings in their order, and the error that ended them."""
    seen = []
    with (
        warnings.catch_warnings(),
        closing(sources.Sources(inputs, unpack, advance, jobs=jobs).items()) as items,
    ):
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: seen.append(str(message))
        try:
            for item in items:
                seen += [item.entry and item.entry.name, b"".join(item.chunks)]
        except (batlz.BatlzError, OSError) as error:
            seen.append(str(error).partition(" (")[0])
    return seen


@pytest.mark.parametrize("kind", KINDS)
def test_files_and_streams_give_their_content(kind, any_timing):
    data = packed(kind)
    names = [written(name, data) for name in ("a.gz", "b", "c.xz", "d.gz")]
    for jobs in (1, 3):
        told = []
        seen = events([*names, io.BytesIO(data)], jobs, advance=told.append)
        assert seen == [b"a", TEXT, b"b", TEXT, b"c", TEXT, b"d", TEXT, None, TEXT]
        assert sum(told) == 5 * len(data)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "gzip"])
def test_a_file_is_cut_into_pieces_that_stand_alone(kind):
    data = packed(kind)
    codec = compressed.recognise(data)
    cutter = pieces.cutter_for(codec, data, iter([data]), written("a", data))
    parts = [b"".join(compressed.piece_steps(codec, piece, 1000)) for piece in iter(cutter.cut, None)]
    assert len(parts) >= 4 and b"".join([*parts, *compressed.unpack(codec, data, cutter.rest())]) == TEXT


@pytest.mark.parametrize("kind", KINDS)
def test_damage_gives_the_same_errors_in_the_same_order(kind):
    data, rng = packed(kind), random.Random(1)
    places = [*rng.sample(range(20, len(data)), 12), len(data) - 28, len(data) - 1]
    flipped = [data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :] for at in places]
    written("first.bam", data)
    written("last.gz", data[:-3])
    for damaged in [*flipped, *(data[:at] for at in places), data + b"more", data + bytes(4)]:
        inputs = ["first.bam", written("middle.gz", damaged), "last.gz"]
        assert events(inputs, 3) == events(inputs, 1)


def test_folders_and_archives_of_shards(any_timing):
    shards = {f"d/{number}.{kind[:2]}.gz": packed(kind) for number, kind in enumerate(2 * [*FRAMES])}
    for name, content in {**shards, "d/0.bg": b"its name is taken", "d/3.plain.gz": TEXT}.items():
        written(name, content)
    tar = tar_of(*((f"t/{name}", content) for name, content in shards.items()))
    written("t.tgz", b"".join(bgzf_block(tar[at : at + 5000]) for at in range(0, len(tar) + 5000, 5000)))
    seen = events(["d", "t.tgz"], 4, "all")
    assert seen == events(["d", "t.tgz"], 1, "all") and seen.count(TEXT) == 2 * len(shards)


@pytest.fixture
def spills(monkeypatch):
    """The temporary files that were made."""
    made, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: made.append(make(**options)) or made[-1])
    return made


@pytest.mark.parametrize("disk", [0, 30_000, 1 << 30])
def test_only_the_next_few_files_are_unpacked_and_within_the_bounds(disk, eager, spills, monkeypatch):
    monkeypatch.setattr(read_ahead, "_MOST_DISK", disk)
    names = [written(f"{number}.gz", packed("gzip")) for number in range(6)]
    with closing(sources.Sources(names, True, lambda _: None, jobs=2).items()) as items:
        assert b"".join(next(items).chunks) == TEXT
        sizes = [os.fstat(file.fileno()).st_size for file in spills if not file.closed]
        assert len(sizes) == 2 and all(min(disk // 6, 30_000) <= size <= disk // 3 for size in sizes)
        assert b"".join(next(items).chunks) == TEXT
    assert all(file.closed for file in spills)


def test_a_temporary_folder_that_fails_costs_only_time(eager, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "missing")
    assert events([written(name, packed("gzip")) for name in ("a.gz", "b.gz")], 2) == [b"a", TEXT, b"b", TEXT]


def test_a_file_that_changes_before_its_turn_is_read_again(eager):
    names = [written(name, packed("gzip")) for name in ("a.gz", "b.gz")]
    with closing(sources.Sources(names, True, lambda _: None, jobs=2).items()) as items:
        next(items)
        written("b.gz", gzip.compress(TEXT[::-1]))
        assert b"".join(next(items).chunks) == TEXT[::-1]


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_stream_is_read_by_the_callers_thread_and_not_far_ahead(jobs):
    threads = set()

    class Stream(io.BytesIO):
        def read(self, size):
            threads.add(threading.get_ident())
            return super().read(min(size, 700))

    stream = Stream(packed("bgzip") * 20)
    with closing(sources.Sources([stream], True, lambda _: None, jobs=jobs).items()) as items:
        chunks = iter(next(items).chunks)
        first = next(chunks)
        assert stream.tell() < 2 * len(packed("bgzip"))
        assert first + b"".join(chunks) == TEXT * 20
    assert threads == {threading.get_ident()}


@pytest.mark.parametrize("jobs", [1, 3])
def test_no_work_outlives_an_interruption(jobs, spills, monkeypatch):
    started = []
    monkeypatch.setattr(read_ahead, "Job", lambda work: started.append(Job(work)) or started[-1])

    def interrupt(_):
        if len(started) > 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as held:  # Its traceback keeps all frames alive.
        events([written(f"{number}.gz", packed("gzip") * 9) for number in range(4)], jobs, advance=interrupt)
    assert held.traceback and all(file.closed for file in spills)
    assert all(job.done or not job._begun for job in started)


def test_convert_with_jobs():
    names = [written(f"{kind}.gz", packed(kind)) for kind in FRAMES]
    assert contents(converted(names, jobs=2)) == dict.fromkeys(FRAMES, TEXT)
