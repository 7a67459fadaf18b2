"""Measure the private memory of each of several processes that read one file at once. It needs Linux.

Each makes 50,000 checked reads of 100 B and 5,000 of 4 KiB. Private memory is what no other process shares
(USS), apart from the file's map, whose pages are the system's cache and are there once for all the workers.
"""

from __future__ import annotations

import argparse
import multiprocessing
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from threading import Barrier, BrokenBarrierError

from commands import preload, stored_copy
from measure import Original, announce, figure, input_file, input_folder, positive, print_table

import batlz
from batlz.reading.open_file import DEFAULT_CACHE_SIZE

READS = {100: 50_000, 4096: 5000}
PRIVATE = "Private_Clean|Private_Dirty"


def total(report: str, fields: str) -> int:
    return sum(map(int, re.findall(rf"^(?:{fields}):\s*(\d+) kB", report, re.MULTILINE))) << 10


def memory(stored: Path) -> tuple[int, int, int]:
    """Return the private and the private dirty bytes outside the map of this file, and those in the map."""
    everything = Path("/proc/self/smaps_rollup").read_text()
    maps = re.split(r"\n(?=[0-9a-f]+-[0-9a-f]+ )", Path("/proc/self/smaps").read_text())
    mapped = "\n".join(entry for entry in maps if entry.partition("\n")[0].endswith(str(stored.resolve())))
    private, dirty = (total(everything, kind) - total(mapped, kind) for kind in (PRIVATE, "Private_Dirty"))
    return private, dirty, total(mapped, "Rss")


def work(source: Path, stored: Path, cache_size: int, seed: int, barrier: Barrier) -> tuple[int, int, int]:
    """Return the private bytes, how many more are dirty than before opening, and the mapped bytes."""
    try:
        original = Original(source, seed)
        with batlz.open(stored) as reader:
            reader.read(0, 1)  # This loads the modules.
        barrier.wait()
        before = memory(stored)[1]
        with batlz.open(stored, cache_size=cache_size) as reader:
            for size, count in READS.items():
                for _ in range(count // 100):  # A few at a time, so that the answers take little memory.
                    original.time(reader.read, size, 100)
            # A page counts as shared only while the others are there to share it.
            barrier.wait()
            private, dirty, mapped = memory(stored)
            barrier.wait()
    except BaseException:
        barrier.abort()
        raise
    return private, dirty - before, mapped


def measure(source: Path, stored: Path, cache_size: int, workers: int) -> list[str]:
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(workers, mp_context=context) as pool:
        barrier = manager.Barrier(workers)
        jobs = [pool.submit(work, source, stored, cache_size, seed, barrier) for seed in range(workers)]
        # A worker's own failure says more than the broken barrier that the others then meet.
        jobs.sort(key=lambda job: isinstance(job.exception(), BrokenBarrierError))
        private, growth, mapped = zip(*(job.result() for job in jobs), strict=True)
    each = [", ".join(figure(size / 1e6) for size in sizes) for sizes in (private, growth)]
    return [figure(stored.stat().st_size / 1e6), figure(cache_size / 1e6), *each, figure(max(mapped) / 1e6)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("files", metavar="FILE", type=input_file, nargs="+", help="a corpus")
    add("--workers", type=positive, default=4)
    small = "the small cache (default: a quarter of the batlz file, and at least 1M)"
    add("--cache", metavar="SIZE", type=positive, help=small)
    add("--kept", metavar="FOLDER", type=input_folder, help="take the batlz files of `bench.py --keep`")
    args = parser.parse_args()
    if not Path("/proc/self/smaps_rollup").exists():
        parser.error("this system has no /proc/self/smaps_rollup")
    announce()
    rows = []
    for source in args.files:
        with tempfile.TemporaryDirectory() as folder:
            stored = stored_copy(source, args.kept, Path(folder))
            preload(stored, source)
            small_cache = args.cache or max(1 << 20, stored.stat().st_size // 4)
            for label, size in (("default", DEFAULT_CACHE_SIZE), ("small", small_cache)):
                rows.append([f"{source.name}, {label} cache", *measure(source, stored, size, args.workers)])
    header = ["file", "cache", "private, each worker", "of that, from reading", "shared map"]
    print_table([f"MB, {args.workers} workers", *header], rows)


if __name__ == "__main__":
    main()
