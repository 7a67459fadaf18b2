"""Any segment copies from all before it, and the bytes depend only on the text and the segment size."""

import gzip
import io
import os
import random
import threading
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest
from converting_support import contents, converted, tar_of, written
from support import bases, check_reads, command, edited, fasta_text, other_strand, prose, soft_masked, store

import batlz
from batlz.conversion.parallel import packing, pipeline, plan, running
from batlz.settings import Options

RNG = random.Random(1)
VERSIONS = [RNG.randbytes(30_000) + prose(RNG, 30_000)]
while len(VERSIONS) < 12:
    VERSIONS.append(edited(RNG, VERSIONS[-1], 5))
TEXT = b"".join(VERSIONS)
GENOME = bases(RNG, 60_000)
MASKED = soft_masked(RNG, GENOME)[0]
STRANDS = fasta_text({f"g{n}": other_strand(GENOME) if n % 2 else GENOME for n in range(6)})
SPLIT = {"jobs": 1, "segment_size": 40_000}  # The caller runs the tasks.


def blob_of(inputs, **options):
    output = io.BytesIO()
    batlz.convert(inputs, output, **options)
    return output.getvalue()


def given_as(kind):
    if made := [name for name in ("d", "input") if os.path.exists(name)]:
        return made[0]
    files = {
        f"d/{number:02}-{at:06}": text[at : at + 3000]
        for number, text in enumerate(VERSIONS)
        for at in range(0, len(text), 3000)
    }
    if kind == "folder":
        for name, content in files.items():
            written(name, content)
        return "d"
    if kind == "shards":
        for number, text in enumerate(VERSIONS):
            written(f"d/{number:02}.gz", gzip.compress(text, 1))
        return "d"
    packed = {"file": TEXT, "gzip": gzip.compress(TEXT, 1), "tar": tar_of(*files.items())}
    return io.BytesIO(TEXT) if kind == "pipe" else written("input", packed[kind])


@pytest.mark.parametrize("kind", ["file", "folder", "pipe", "gzip", "tar", "shards"])
def test_no_kind_of_input_loses_size(kind):
    one = len(blob_of(given_as(kind), unpack="all"))
    reader = converted(given_as(kind), unpack="all", **SPLIT)
    check_reads(reader, TEXT)
    assert reader.info["segments"] > 15 and reader.info["file_size"] < 1.1 * one
    assert (
        blob_of(given_as(kind), unpack="all", jobs=2, segment_size=40_000) == Path("out.batlz").read_bytes()
    )


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("data", [STRANDS, fasta_text({f"g{n}": MASKED for n in range(6)}, 70, b"\r\n")])
def test_genomes_copy_across_segments_from_either_strand_with_their_masks(data, stream):
    reader = converted(io.BytesIO(data) if stream else written("g.fa", data), lines=True, **SPLIT)
    assert reader[:] == data and list(reader.fasta) == [f"g{n}" for n in range(6)]
    assert reader.lines[:] == data.splitlines(keepends=True)
    assert reader.info["segments"] > 6 and reader.info["file_size"] < 1.2 * len(
        batlz.compress(data, lines=True)
    )


@pytest.mark.parametrize("size", [1, 2, 7, 64])
@pytest.mark.parametrize("data", [b"x", b">a\nAC\n>b\n\n>c\nGGT\nT", b"ab" * 100])
def test_tiny_segments(data, size):
    for source in io.BytesIO(data), written("a", data):
        reader = converted(source, jobs=1, segment_size=size, lines=True)
        assert reader[:] == data and reader.info["fasta_records"] == data.count(b">")
        reader.close()


@pytest.mark.parametrize(
    "options", [{"c": 0}, {"c": 2}, {"c": None}, {"level": 7}, {"window": 70_000}, {"window": 16}]
)
def test_the_settings_hold(options):
    reader = converted(written("a", TEXT), **SPLIT, **options)
    assert reader[:] == TEXT and reader.info["file_size"] < 1.25 * len(batlz.compress(TEXT, **options))
    assert (reader.info["file_size"] > len(TEXT) / 3) == (options in ({"c": 0}, {"window": 16}))


def test_the_papers_parsers_get_standalone_segments():
    reader = converted(
        [written("a", TEXT[:9000]), io.BytesIO(STRANDS[:9000])], parser="greedy", jobs=2, segment_size=4000
    )
    assert reader[:] == TEXT[:9000] + STRANDS[:9000] and reader.info["segments"] == 3


class Backward(Executor):
    """Gathers tasks for a moment, and runs the newest first."""

    def __init__(self):
        self.waiting = []

    def submit(self, function, *args):
        self.waiting.append((future := Future(), function, args))
        threading.Timer(0.005, self.run_all).start()
        return future

    def run_all(self):
        waiting, self.waiting = self.waiting, []
        for future, function, args in reversed(waiting):
            future.set_result(function(*args))


def test_the_order_in_which_tasks_end_changes_no_byte(monkeypatch):
    monkeypatch.setattr(packing, "_ROUND_TEXT", 100_000)
    inputs = [given_as("folder"), written("g.fa", STRANDS), written("t.tar", tar_of(("x", TEXT)))]
    with pytest.warns(UserWarning, match="no final newline"):
        assert blob_of(inputs, executor=Backward(), segment_size=40_000, lines=True) == blob_of(
            inputs, lines=True, **SPLIT
        )


@pytest.mark.parametrize(
    "old, new", [(TEXT, edited(RNG, VERSIONS[-1], 5) * 2), (STRANDS, fasta_text({"n": GENOME}))]
)
def test_an_append_copies_from_the_old_file(old, new):
    store(old, "out.batlz", c=6)
    before = os.path.getsize("out.batlz")
    reader = converted(io.BytesIO(new), append=True, jobs=2, segment_size=20_000)
    assert reader[:] == old + new and reader.c == 6 and reader.info["segments"] > 2
    assert reader.info["file_size"] < before + 2000


@pytest.mark.parametrize("options", [{}, {"window": 100_000}])
def test_staged_text_is_deleted_and_then_read_from_its_pages(monkeypatch, options):
    text = RNG.randbytes(300_000) + bytes(2_000_000)
    monkeypatch.setattr(packing, "_ROUND_TEXT", 100_000)
    roomy = blob_of(io.BytesIO(text * 2), **SPLIT, **options)
    monkeypatch.setattr(running, "most_staged", lambda folder: 0)
    sizes = []

    def measure(*_):
        sizes.append(sum(path.stat().st_size for path in Path("tmp").rglob("*") if path.is_file()))

    os.mkdir("tmp")
    assert blob_of(io.BytesIO(text * 2), temp_dir="tmp", progress=measure, **SPLIT, **options) == roomy
    assert max(sizes) < 0.7 * len(text) and not os.listdir("tmp")
    assert (len(roomy) < 350_000) == (not options)


@pytest.mark.parametrize("pipe", [False, True])
def test_recompress_lets_the_workers_read_the_old_file(pipe):
    inputs = [
        written("a", TEXT),
        written("g.fa", STRANDS[:-1]),
        written("h.fa", b">h\nAC\n"),
        written("b", b"end"),
    ]
    old = blob_of(inputs, c=1, metadata={"k": 1})
    source = io.BytesIO(old) if pipe else written("old.batlz", old)
    info = batlz.recompress(source, "new.batlz", c=20, jobs=2, segment_size=50_000)
    with batlz.open("new.batlz") as new, batlz.open(io.BytesIO(old)) as before:
        new.verify()
        assert contents(new) == contents(before) and list(new.fasta) == list(before.fasta)
        assert new.metadata == {"k": 1} and info["segments"] > 15
    assert info["file_size"] < 1.1 * len(blob_of(inputs, c=20))


@pytest.mark.parametrize("kind", ["file", "gzip", "folder"])
def test_progress_covers_all_phases(kind, monkeypatch):
    reports, packed, write = [], [], pipeline.Pipeline._written
    monkeypatch.setattr(
        pipeline.Pipeline, "_written", lambda *args: (packed.append(reports[-1]), write(*args))
    )
    blob_of(given_as(kind), progress=lambda *report: reports.append(report), **SPLIT)
    done, total = reports[-1]
    assert done == total and reports == sorted(reports) and 0.5 * total < packed[0][0] < 0.9 * total


@pytest.mark.parametrize("kind", ["file", "pipe", "shards"])
def test_by_default_only_a_long_text_gets_workers_and_the_machine_changes_no_byte(kind, monkeypatch):
    assert blob_of(given_as(kind), unpack="all", jobs="auto") == blob_of(given_as(kind), unpack="all")
    monkeypatch.setattr("batlz.conversion.converting.LEAST_PARALLEL", 100_000)
    monkeypatch.setattr(plan, "_USUAL_SEGMENT", 50_000)
    blobs = set()
    for cores in (1, 3):
        monkeypatch.setattr(plan, "usable_cores", lambda cores=cores: cores)
        blobs.add(blob_of(given_as(kind), unpack="all", jobs="auto"))
    (blob,) = blobs
    assert batlz.decompress(blob) == TEXT and batlz.open(io.BytesIO(blob)).info["segments"] > 10


def test_the_command_takes_the_options():
    os.mkdir("tmp")
    options = ["--jobs", "2", "--segment-size", "100K", "--temp-dir", "tmp"]
    command("convert", written("a", TEXT), *options)
    command("recompress", "a.batlz", "-o", "b.batlz", *options)
    assert Path("a.batlz").read_bytes() == blob_of("a", jobs=1, segment_size="100K")
    assert batlz.open("b.batlz")[:] == TEXT and batlz.open("b.batlz").info["segments"] == 8
    assert b"cannot be written to" in command("convert", "a", "-f", "--temp-dir", "none", status=1).stderr


@pytest.mark.parametrize("c", [0, 1])
def test_an_append_with_the_lowest_bounds(c):
    old = random.Random(2).randbytes(3_000_000) + TEXT
    store(old, "out.batlz", c=c)
    reader = converted(io.BytesIO(old[:200_000] + TEXT), append=True, c=c, **SPLIT)
    check_reads(reader, old + old[:200_000] + TEXT)


@pytest.mark.parametrize("options", [{}, {"parser": "greedy"}])
@pytest.mark.parametrize("content", [b"", b"tiny"])
def test_tiny_files_do_not_pile_up_in_the_caller(content, options, monkeypatch):
    count, places, write_items = 110_000, [], running.write_items
    archive = io.BytesIO(tar_of(("x", content))[: 1024 if content else 512] * count + bytes(1024))

    def watched(items, placed, *rest):
        write_items(items, lambda *args: (places.append(archive.tell()), placed(*args)), *rest)

    monkeypatch.setattr(running, "_MOST_WAITING_ITEMS", 50_000)
    monkeypatch.setattr(running, "write_items", watched)
    reader = converted(archive, members=False, jobs=1, segment_size="32M", **options)
    assert len(places) == count and places[49_999] < 0.6 * places[-1] and reader[:] == content * count


@pytest.mark.parametrize("mebibytes", [64, 65, 95, 300, 513, 1 << 20])
def test_the_default_segments_are_even_and_never_short(mebibytes):
    total = mebibytes << 20
    size = plan.planned("auto", None, None, None, None).size_for(total, Options().checked())
    assert 32 << 20 <= size <= 72 << 20 and -total % size < 1 << 20
