"""Measure members, append, FASTA, the line index and batches, each beside its alternative."""

from __future__ import annotations

import argparse
import filecmp
import io
import os
import random
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import pysam
from commands import batlz_command, check_text, output_of, run
from measure import announce, check, figure, input_path, print_table, time_each, timed
from peers import Batlz, LongZstd, SeekableZstd

import batlz
from batlz.conversion.inputs.folders import version_order

Rows = Iterator[tuple[str, float]]


def size_of(inputs: object, output: Path, **options: object) -> int:
    return batlz.convert(inputs, output, force=True, **options)["file_size"]


def same_tree(comparison: filecmp.dircmp[str]) -> bool:
    _, different, unread = filecmp.cmpfiles(comparison.left, comparison.right, comparison.common_files, False)
    odd = comparison.left_only + comparison.right_only + different + unread
    return not odd and all(map(same_tree, comparison.subdirs.values()))


def tree(folder: Path, work: Path) -> Rows:
    """The folder holds one subfolder for each release."""
    os.chdir(folder.parent)
    stored = work / "tree.batlz"
    size = size_of(folder.name, stored)
    yield (
        "size with members ÷ size of the same bytes alone",
        size / size_of(folder.name, work / "flat", members=False),
    )
    batlz.open(stored).extract(work / "extracted")
    check(same_tree(filecmp.dircmp(folder, work / "extracted" / folder.name, [])), "the extracted tree")
    releases = [
        f"{folder.name}/{name}"
        for name in sorted(os.listdir(folder), key=lambda name: version_order(os.fsencode(name)))
    ]
    size_of(releases[:-1], stored)
    yield (
        "size with the last release appended ÷ all at once",
        size_of(releases[-1], stored, append=True) / size,
    )


def members(folder: Path, work: Path) -> Rows:
    """Time the commands by the clock. The tar file is not compressed."""
    stored, flat, archive = work / "tree.batlz", work / "flat", work / "tree.tar"
    convert_tree = batlz_command("convert", "-qf", folder.name, "-o", stored)
    run(convert_tree, cwd=folder.parent)
    with flat.open("wb") as output:
        output.writelines(output_of(batlz_command("cat", stored)))
    run(["tar", "-cf", archive, folder.name], cwd=folder.parent)
    samples = defaultdict(list)
    for number in range(5):
        # No tree is deleted before the end, since a file system is slower just after many deletions.
        ours, theirs = work / f"batlz-{number}", work / f"tar-{number}"
        ours.mkdir()
        theirs.mkdir()
        commands = {
            "convert": convert_tree,
            "convert of the same bytes alone": Batlz().write_command(flat, work / "flat.batlz"),
            "extract": batlz_command("extract", "-q", stored, "-o", ours),
            "tar -x": ["tar", "-xf", archive, "-C", theirs],
        }
        for name, command in commands.items():
            os.sync()
            samples[name].append(run(command, cwd=folder.parent).seconds)
    check_text(work / "flat.batlz", flat)
    for extracted in (ours, theirs):
        check(same_tree(filecmp.dircmp(folder, extracted / folder.name, [])), "the extracted tree")
    names = list(samples)
    for pair in (names[:2], names[2:]):
        first, second = (median(samples[name]) for name in pair)
        yield from ((f"{pair[0]}, s", first), (f"{pair[1]}, s", second))
        yield f"time of {pair[0]} ÷ {pair[1]}", first / second


def fasta(path: Path, work: Path) -> Rows:
    LongZstd(30).compress(path, work / "long")
    yield "size ÷ zstd --long", size_of(path, work / "a.batlz") / (work / "long").stat().st_size
    pysam.tabix_compress(str(path), str(work / "a.fa.gz"))
    ours, theirs = batlz.open(work / "a.batlz").fasta, pysam.FastaFile(str(work / "a.fa.gz"))
    check((ours.references, ours.lengths) == (theirs.references, theirs.lengths), "the references")
    rng = random.Random(0)
    records = rng.choices(list(zip(ours.references, ours.lengths, strict=True)), k=25_000)
    requests = [(name, start := rng.randrange(max(1, length - 150)), start + 150) for name, length in records]
    time_each(ours.fetch, requests[:20_000], theirs.fetch)
    seconds = time_each(ours.fetch, requests[20_000:], theirs.fetch)
    yield "warm fetch of 150 bases, µs", seconds * 1e6
    yield "times faster than pysam on bgzip", time_each(theirs.fetch, requests[20_000:], ours.fetch) / seconds


def lines(path: Path, work: Path) -> Rows:
    plain = size_of(path, work / "a.batlz")
    yield "line index, % of the file", 100 * (size_of(path, work / "a.batlz", lines=True) / plain - 1)
    text = path.read_bytes()
    truth, reader, rng = io.BytesIO(text).readlines(), batlz.open(work / "a.batlz"), random.Random(0)
    for count in (20_000, 5000):
        numbers = [(rng.randrange(len(truth)),) for _ in range(count)]
        seconds = time_each(reader.lines.__getitem__, numbers, truth.__getitem__)
    yield "warm random line, µs", seconds * 1e6

    peer = SeekableZstd(64)
    peer.compress(path, work / "seekable")

    def requests(count: int) -> list[tuple[int, int]]:
        return [(rng.randrange(len(text)), 100) for _ in range(count)]

    def slice_of(offset: int, size: int) -> bytes:
        return text[offset : offset + size]

    yield (
        "times faster than 100 B of seekable zstd",
        time_each(peer.open(work / "seekable"), requests(2000), slice_of) / seconds,
    )

    ratios = []
    for _ in range(9):
        batch = requests(20_000)
        batch_seconds, answers = timed(reader.read_many, *zip(*batch, strict=True))
        check(answers == [slice_of(*request) for request in batch], "read_many")
        ratios.append(time_each(reader.read, requests(20_000), slice_of) * 20_000 / batch_seconds)
    yield "read_many, times faster than a loop", median(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    benchmarks = {
        tree: "a folder with a subfolder for each release",
        members: "a folder of many small files",
        fasta: "a FASTA file",
        lines: "a file of lines",
    }
    for benchmark, what in benchmarks.items():
        option = f"--{benchmark.__name__}"
        parser.add_argument(option, metavar="PATH", type=input_path, nargs="+", default=[], help=what)
    args = parser.parse_args()
    announce()
    rows = []
    for benchmark in benchmarks:
        for path in getattr(args, benchmark.__name__):
            with tempfile.TemporaryDirectory() as work:
                rows += [
                    [f"{path.name}: {what}", figure(value)] for what, value in benchmark(path, Path(work))
                ]
    print_table(["what", "measured"], rows)


if __name__ == "__main__":
    main()
