"""Measure batlz beside its peers on any files: size, speed, random reads and memory. Every byte is checked.

Warm reads are at new random offsets, after 20,000 reads of 100 B. Cold reads are opening the file and its
first 200 reads, with the file in the system's cache; for 1 MiB they are the first 10. Each time is the
median of the rounds, and in a round all the peers take their turn, so that they meet the same noise.
"""

from __future__ import annotations

import argparse
import json
import mmap
import random
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from measure import announce, check, figure, in_fresh_process, peak_memory, print_table, time_each, timed
from peers import Batlz, Bgzip, LongZstd, Peer, PlainMap, SeekableZstd, Xz

import batlz
from batlz.settings import as_size

SIZES = {"1 B": 1, "100 B": 100, "4 KiB": 4096, "1 MiB": 1 << 20}
WARM_UP = 20_000
SEEKABLE, LONG = SeekableZstd(64).name, LongZstd.name

Result = dict[str, float]


def compress(peer: Peer, source: Path, target: Path) -> Result:
    batlz.compress(b"Importing is not part of the time.")
    seconds, _ = timed(peer.compress, source, target)
    return {"size": target.stat().st_size, "compress": seconds, "memory": peak_memory()}


def read(peer: Peer, source: Path, target: Path, seed: int) -> Result:
    with source.open("rb") as file:
        text = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    rng = random.Random(seed)

    def truth(offset: int, size: int) -> bytes:
        return text[offset : offset + size]

    def requests(size: int, count: int) -> list[tuple[int, int]]:
        return [(rng.randrange(max(1, len(text) - size)), size) for _ in range(count)]

    result = {}
    if warm := peer.open(target):
        for label, size in SIZES.items():
            opening, cold = timed(peer.open, target)
            count = 10 if size >= 1 << 20 else 200
            result[f"cold {label}"] = opening / count + time_each(cold, requests(size, count), truth)
        time_each(warm, requests(100, WARM_UP), truth)
        for label, size in SIZES.items():
            result[f"warm {label}"] = time_each(warm, requests(size, 30 if size >= 1 << 20 else 2000), truth)
    result["decompress"], whole = timed(peer.decompress, target)
    check(memoryview(text) == whole, f"{peer.name} on the whole of {source}")
    return result


def measure(source: Path, peers: list[Peer], rounds: int) -> dict[str, Result]:
    samples: dict[str, dict[str, list[float]]] = {peer.name: defaultdict(list) for peer in peers}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(rounds):
            for number, peer in enumerate(peers):
                target = Path(folder, f"{number}.stored")
                # The ratios come from the central three. The rest are slow, and are measured once.
                if seed == 0 or peer.name in ("batlz", SEEKABLE, LONG):
                    result = in_fresh_process(compress, peer, source, target)
                    result |= in_fresh_process(read, peer, source, target, seed)
                    for key, value in result.items():
                        samples[peer.name][key].append(value)
    return {name: {key: median(values) for key, values in found.items()} for name, found in samples.items()}


def print_file(name: str, length: int, results: dict[str, Result]) -> None:
    reads = [f"{state} {label}" for state in ("warm", "cold") for label in SIZES]
    header = [f"{name}, {length:,} bytes", "bytes", "write MB/s", "peak MB", "whole MB/s"]
    rows = [
        [
            peer,
            f"{result['size']:,.0f}",
            figure(length / result["compress"] / 1e6),
            figure(result["memory"] / 1e6),
            figure(length / result["decompress"] / 1e6),
            *(figure(result[key] * 1e6) if key in result else "" for key in reads),
        ]
        for peer, result in results.items()
    ]
    print_table([*header, *(f"{key} µs" for key in reads)], rows)


def print_ratios(files: dict[str, dict[str, Result]]) -> None:
    def ratios(top: str, bottom: str, key: str) -> list[str]:
        values = [results[top][key] / results[bottom][key] for results in files.values()]
        return [figure(value) for value in (*values, geometric_mean(values))]

    rows = [["size ÷ L", *ratios("batlz", LONG, "size")], ["size ÷ S", *ratios("batlz", SEEKABLE, "size")]]
    for key in ("warm 100 B", "warm 4 KiB", "warm 1 MiB", "cold 100 B"):
        rows.append([f"{key}, times faster than S", *ratios(SEEKABLE, "batlz", key)])
    rows.append(["compression speed ÷ S", *ratios(SEEKABLE, "batlz", "compress")])
    rows.append(["whole-file speed ÷ L", *ratios(LONG, "batlz", "decompress")])
    print_table([f"S: {SEEKABLE}; L: {LONG}", *files, "mean"], rows)


def choose_peers(args: argparse.Namespace) -> list[Peer]:
    peers = [Batlz(), SeekableZstd(64), LongZstd()]
    peers += [Batlz(f"batlz, level {level}", level=level) for level in args.level]
    peers += [Batlz(f"batlz, c = {c}", c=c) for c in args.c]
    peers += [Batlz(f"batlz, cache {size}", as_size(size)) for size in args.cache]
    if not args.quick:
        peers += [SeekableZstd(4), SeekableZstd(16), SeekableZstd(256), Bgzip(), Xz(), PlainMap()]
    return peers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("files", metavar="FILE", type=Path, nargs="+")
    add("--quick", action="store_true", help="only batlz, seekable zstd with 64 KiB frames, and zstd --long")
    add("--rounds", type=int, default=3)
    add("--level", type=int, action="append", default=[], help="also measure batlz at this level")
    add("-c", type=int, action="append", default=[], help="also measure batlz with this c")
    add("--cache", metavar="SIZE", action="append", default=[], help="also measure batlz with this cache")
    add("--json", type=Path, help="write the results here too, for plot.py")
    args = parser.parse_args()
    for source in args.files:
        if not source.is_file() or not source.stat().st_size:
            parser.error(f"{source} is not a file, or is empty")
    announce()
    files: dict[str, Any] = {}
    for source in args.files:
        name = str(source) if source.name in files else source.name
        files[name] = measure(source, choose_peers(args), args.rounds)
        print_file(name, source.stat().st_size, files[name])
    print_ratios(files)
    if args.json:
        args.json.write_text(json.dumps(files, indent=1))


if __name__ == "__main__":
    main()
