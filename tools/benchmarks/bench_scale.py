"""Pipe a long version history through `batlz convert -`, and show that time is linear and memory flat.

The history starts from the first 8 MiB of a file, and each version has 200 edits. It is made again from
the same seed to check reads, which fall all over the text and on both sides of 4 GiB.
"""

from __future__ import annotations

import argparse
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from measure import announce, check, figure, in_fresh_process, peak_memory, print_table, timed

import batlz
from batlz.settings import as_size

VERSION_SIZE = 8 << 20
EDITS = 200

# The command, followed by its own processor time and peak memory.
WRAPPER = f"""
import sys, time
sys.path.insert(0, {str(Path(__file__).resolve().parent)!r})
from batlz.cli import main
from measure import peak_memory
status = main(sys.argv[1:])
print(time.process_time(), peak_memory())
sys.exit(status)
"""


def history(source: Path, total: int) -> Iterator[bytes]:
    rng = random.Random(0)
    with source.open("rb") as file:
        version = file.read(VERSION_SIZE)
    while total > 0:
        yield version[:total]
        total -= len(version)
        parts, done = [], 0
        for at in sorted(rng.sample(range(len(version)), EDITS)):
            parts += [version[done:at], rng.randbytes(rng.randrange(10)).hex().encode()]
            done = max(done, at + rng.randrange(19))
        version = b"".join([*parts, version[done:]])


def run_command(args: list[str], chunks: Iterator[bytes], folder: Path) -> tuple[float, int]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRAPPER, *args], cwd=folder, **pipes) as process:
        process.stdin.writelines(chunks)
        printed = process.communicate()[0].split()
    check(process.returncode == 0, f"batlz {args[0]}")
    return float(printed[0]), int(printed[1])


def first_read(path: Path, offset: int) -> tuple[float, int]:
    before = peak_memory()
    seconds, _ = timed(lambda: batlz.open(path).read(offset, 100))
    return seconds, peak_memory() - before


def check_reads(path: Path, source: Path, total: int) -> int:
    rng, reader = random.Random(1), batlz.open(path)
    start = count = 0
    for version in history(source, total):
        offsets = [rng.randrange(len(version)) for _ in range(10)]
        offsets += [max(0, (1 << 32) - 50 - start)] * (start < 1 << 32 < start + len(version))
        for offset in offsets:
            expected = version[offset : offset + 100]
            check(reader.read(start + offset, len(expected)) == expected, f"the read at {start + offset}")
        start += len(version)
        count += len(offsets)
    check(len(reader) == total, "the length")
    return count


def measure(source: Path, total: int, window: str, folder: Path) -> dict[str, str]:
    path = folder / f"{total}.batlz"
    args = ["convert", "-", "-q", "-o", str(path), "--window", window]
    seconds, memory = run_command(args, history(source, total), folder)
    verify_seconds, verify_memory = run_command(["verify", "-q", str(path)], iter(()), folder)
    rng = random.Random(2)
    firsts = [in_fresh_process(first_read, path, rng.randrange(total)) for _ in range(15)]
    return {
        "file, MB": figure(path.stat().st_size / 1e6),
        "convert, processor seconds a GB": figure(seconds / total * 1e9),
        "convert, peak MB": figure(memory / 1e6),
        "verify, processor seconds a GB": figure(verify_seconds / total * 1e9),
        "verify, peak MB": figure(verify_memory / 1e6),
        "open and read 100 B, ms": figure(median(first[0] for first in firsts) * 1e3),
        "open and read 100 B, MB": figure(median(first[1] for first in firsts) / 1e6),
        "reads checked": f"{check_reads(path, source, total):,}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="any text of a few megabytes or more")
    parser.add_argument("--sizes", nargs="+", default=["1G", "10G"])
    parser.add_argument("--window", default="256M")
    args = parser.parse_args()
    announce()
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(args.file, as_size(size), args.window, Path(folder)) for size in args.sizes]
    print_table(["text", *args.sizes], ([key, *(result[key] for result in results)] for key in results[0]))


if __name__ == "__main__":
    main()
