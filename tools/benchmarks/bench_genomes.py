"""Measure collections of genomes: size, writing, and fetches beside pysam on bgzip. Every byte is checked.

Fetches are of 150 bases, at uniformly random places of the records whose names are unique. Warm ones come
after 20,000 others. Cold ones are opening the file and its first 200 fetches, in a fresh process that has
done its imports, with the file and its indexes in the system's cache.
"""

from __future__ import annotations

import argparse
import random
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from statistics import median

import numpy as np
import pysam
from commands import batlz_command, check_same, check_text, content_of, output_of, run, settle
from made_up_genomes import random_bases, record, second_copies, write_pair
from measure import (
    COLD,
    WARM_UP,
    announce,
    check,
    figure,
    in_fresh_process,
    input_folder,
    positive,
    print_columns,
    print_table,
    time_each,
    timed,
)
from peers import LongZstd, SeekableZstd, Xz

import batlz

BASES = 150
COLD_ROUNDS = 5
Region = tuple[str, int, int]


def open_fasta(path: Path):
    return batlz.open(path).fasta if path.suffix == ".batlz" else pysam.FastaFile(str(path))


def fetches(path: Path, plain: Path, regions: list[Region]) -> tuple[float, float | None]:
    """Return the seconds of a cold fetch, and of a warm one if there are regions enough."""
    open_fasta(path.with_name(f"tiny{path.suffix}")).fetch("tiny", 0, BASES)  # This loads the modules.
    truth = open_fasta(plain).fetch
    opening, fasta = timed(open_fasta, path)
    cold = opening / COLD + time_each(fasta.fetch, regions[:COLD], truth)
    if len(regions) <= WARM_UP:
        return cold, None
    time_each(fasta.fetch, regions[COLD:WARM_UP], truth)
    return cold, time_each(fasta.fetch, regions[WARM_UP:], truth)


def bgzip(plain: Path, target: Path) -> None:
    pysam.tabix_compress(str(plain), str(target))
    pysam.faidx(str(target))


def compare_fetches(stored: Path, plain: Path, rounds: int) -> dict[str, float]:
    work = stored.parent
    (work / "tiny.fa").write_bytes(record("tiny", b"ACGGT" * 100))
    batlz.convert(work / "tiny.fa", work / "tiny.batlz")
    bgzip(work / "tiny.fa", work / "tiny.gz")
    bgzip(plain, work / "all.gz")
    counts, truth = Counter(open_fasta(stored).references), open_fasta(plain)
    check(set(counts) == set(truth.references), "the names of the records")
    records = zip(truth.references, truth.lengths, strict=True)
    room = {name: length - BASES + 1 for name, length in records if counts[name] == 1 and length >= BASES}
    if not room:
        raise SystemExit(f"No record has both a name of its own and {BASES} bases.")
    paths = {"batlz": stored, "pysam on bgzip": work / "all.gz"}
    samples = defaultdict(list)
    for seed in range(max(rounds, COLD_ROUNDS)):
        rng = random.Random(seed)
        names = rng.choices(list(room), list(room.values()), k=WARM_UP + 5000 if seed < rounds else COLD)
        regions = [(name, start := rng.randrange(room[name]), start + BASES) for name in names]
        for peer, path in paths.items():
            cold, warm = in_fresh_process(fetches, path, plain, regions)
            samples["cold", peer].append(cold)
            samples["warm", peer] += [warm] if warm else []
    rows = {}
    for state in ("warm", "cold"):
        ours, theirs = times = [median(samples[state, peer]) * 1e6 for peer in paths]
        rows |= {f"{state} fetch, µs: {peer}": time for peer, time in zip(paths, times, strict=True)}
        rows[f"{state} fetch, times faster than pysam"] = theirs / ours
    return rows


def check_members(stored: Path, folder: Path, files: list[Path]) -> None:
    with batlz.open(stored) as reader:
        check(len(reader.members) == len(files), "the number of members")
        for file in files:
            member = reader.members[str(file.relative_to(folder.parent))]
            blocks = (member.read(at, 1 << 24) for at in range(0, len(member), 1 << 24))
            check_same(blocks, content_of(file), f"{file.name} in {stored.name}")


def collection(folder: Path, args: argparse.Namespace, work: Path) -> dict[str, str]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    plain, stored, tight = work / "all.fa", work / "default.batlz", work / "tight.batlz"
    with plain.open("wb") as output:
        for file in files:
            block = b""
            for block in content_of(file):
                output.write(block)
            output.write(b"" if block.endswith(b"\n") else b"\n")
    settle(plain)
    megabytes, seekable = plain.stat().st_size / 1e6, SeekableZstd(64)
    convert = batlz_command("convert", "-qf", folder.name, "-o")
    ours, theirs = [], []
    for _ in range(args.rounds):
        ours.append(run([*convert, stored], cwd=folder.parent))
        theirs.append(run(seekable.write_command(plain, work / seekable.name)).seconds)
        settle(work / seekable.name)
    slowest = run([*convert, tight, "--level", 9], cwd=folder.parent)
    for path in (stored, tight):
        check_members(path, folder, files)
    sizes = {"batlz": stored, "batlz, level 9": tight}
    for peer in (seekable, LongZstd(), *([Xz()] if args.xz else [])):
        path = sizes[peer.name] = work / peer.name
        if peer is not seekable:
            peer.compress(plain, path)
        check_same(output_of(peer.cat_command(path)), content_of(plain), f"the text from {peer.name}")
    fetched = compare_fetches(stored, plain, args.rounds)
    sizes["bgzip"] = work / "all.gz"
    seconds = median(usage.seconds for usage in ours)
    rows = {
        "text, MB": megabytes,
        **{f"file, kB: {name}": path.stat().st_size / 1e3 for name, path in sizes.items()},
        "write, MB/s: batlz": megabytes / seconds,
        "write, MB/s: batlz, level 9": megabytes / slowest.seconds,
        f"write, MB/s: {seekable.name}": megabytes / median(theirs),
        "write, times faster than seekable zstd": median(theirs) / seconds,
        "peak memory of convert, MB": max(usage.memory for usage in ours) / 1e6,
        **fetched,
    }
    return {"genomes": str(len(files))} | {key: figure(value) for key, value in rows.items()}


def print_second_copies() -> None:
    bases = random_bases(2_000_000, np.random.default_rng(0)).tobytes()
    first, rows = record("first", bases), []
    alone = len(batlz.compress(first))
    for name, copy, changes in second_copies(bases):
        text = first + record("second", copy)
        stored = batlz.compress(text)
        check(batlz.decompress(stored) == text, f"the copy that is {name}")
        added = len(stored) - alone
        rows.append([name, f"{added:,}", figure(added / changes if changes else None)])
    print_table(["a second copy of 2 Mb", "bytes added", "for each change of case"], rows)


def print_pair(length: int, work: Path) -> None:
    genomes = [work / "first.fa", work / "second.fa"]
    differences = write_pair(*genomes, length)
    for path in genomes:
        settle(path)
    columns, sizes = {}, []
    for label, inputs in (("one", genomes[:1]), ("two", genomes)):
        stored = work / f"{label}.batlz"
        usage = run(batlz_command("convert", "-q", *(path.name for path in inputs), "-o", stored), cwd=work)
        check_text(stored, *inputs)
        sizes.append(stored.stat().st_size)
        columns[label] = {
            "text, MB": figure(sum(path.stat().st_size for path in inputs) / 1e6),
            "file, MB": figure(sizes[-1] / 1e6),
            "size ÷ that of one": f"{sizes[-1] / sizes[0]:.3f}",
            "convert, s": figure(usage.seconds),
            "convert, peak MB": figure(usage.memory / 1e6),
        }
    print_columns(f"made-up genomes of {length:,} bases, which differ in {differences:,}", columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folders", metavar="FOLDER", type=input_folder, nargs="*", help="uncompressed FASTA files")
    add("--copies", action="store_true", help="what a reversed, inverted or soft-masked second copy adds")
    pair = "convert two made-up genomes of this length; they need twice that in temporary files"
    add("--pair", metavar="BASES", type=positive, help=pair)
    add("--xz", action="store_true", help="also measure the size of xz -9, which is slow")
    add("--rounds", type=positive, default=3)
    args = parser.parse_args()
    if not (args.folders or args.copies or args.pair):
        parser.error("give a folder, --copies or --pair")
    for file in (path for folder in args.folders for path in folder.rglob("*") if path.is_file()):
        if not next(content_of(file), b"").startswith(b">"):
            parser.error(f"{file} is not uncompressed FASTA")
    announce()
    columns = {}
    for folder in args.folders:
        with tempfile.TemporaryDirectory() as work:
            columns[folder.name] = collection(folder, args, Path(work))
    if columns:
        print_columns("", columns)
    if args.copies:
        print_second_copies()
    if args.pair:
        with tempfile.TemporaryDirectory() as work:
            print_pair(args.pair, Path(work))


if __name__ == "__main__":
    main()
