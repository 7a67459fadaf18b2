"""Measure conversion by two jobs beside that by one: size, CPU, and the share of the calling process."""

from __future__ import annotations

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import geometric_mean

from made_up_genomes import write_family

import batlz

GENOMES = "genomes"  # In place of a path: 50 made-up genomes.


def convert_once(source: str, output: str, options: dict) -> dict:
    """Run in a new process. A small conversion comes first, so that imports are not counted."""
    batlz.convert(__file__, output, force=True, **options)

    def usage() -> tuple[float, float, float]:
        own, workers = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return time.perf_counter(), own.ru_utime + own.ru_stime, workers.ru_utime + workers.ru_stime

    before = usage()
    info = batlz.convert(source, output, unpack=False, force=True, **options)
    seconds, caller, workers = (now - then for now, then in zip(usage(), before, strict=True))
    return {
        "size": info["file_size"],
        "length": info["length"],
        "segments": info["segments"],
        "seconds": seconds,
        "caller": caller,
        "cpu": caller + workers,
        "caller_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000,
        "worker_mb": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000,
    }


def measured(source: Path, output: Path, repeats: int, **options) -> dict:
    """Return the run that took the least CPU."""
    command = [sys.executable, __file__, "--once", json.dumps([str(source), str(output), options])]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return min(runs, key=lambda run: run["cpu"])


def columns(source: Path, work: Path, counts: list[int], repeats: int, verify: bool) -> dict[str, float]:
    output = work / "out.batlz"
    one = measured(source, output, repeats)
    found = {"one job, MB": one["size"] / 1e6, "one job, CPU s": one["cpu"]}
    for count in counts:
        size = -(-one["length"] // count) if count else None
        run = measured(source, output, repeats, jobs=2 if count else "auto", segment_size=size)
        if verify:
            subprocess.run(
                [sys.executable, "-m", "batlz", "verify", output], check=True, capture_output=True, cwd=work
            )
        name = f"{count} segments" if count else "default"
        found[f"{name}: size"] = run["size"] / one["size"]
        found[f"{name}: CPU"] = run["cpu"] / one["cpu"]
        found[f"{name}: caller's share"] = run["caller"] / run["cpu"]
        found[f"{name}: times faster"] = one["seconds"] / run["seconds"]
        found[f"{name}: caller, MB"] = run["caller_mb"]
        found[f"{name}: a worker, MB"] = max(1, run["worker_mb"])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="*", help=f"files or folders, or {GENOMES} for 50 made-up ones")
    parser.add_argument("--segments", type=int, nargs="+", default=[2, 16, 64, 0], help="0 is the default")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--no-verify", dest="verify", action="store_false")
    parser.add_argument("--once", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.once:
        print(json.dumps(convert_once(*json.loads(args.once))))
        return
    table = {}
    with tempfile.TemporaryDirectory() as work:
        for name in args.inputs:
            source = Path(name)
            if name == GENOMES and not os.path.exists(name):
                # In a process of its own, since children start with the peak memory of this one.
                with ProcessPoolExecutor(1) as pool:
                    pool.submit(write_family, source := Path(work, name), 50, 4_000_000).result()
            table[source.name] = columns(source, Path(work), args.segments, args.repeats, args.verify)
    print(f"| | {' | '.join(table)} | mean |\n|---|{'--:|' * (len(table) + 1)}")
    for row in next(iter(table.values())):
        values = [found[row] for found in table.values()]
        cells = [
            f"{value:.0f}" if value >= 100 else f"{value:.3g}" for value in [*values, geometric_mean(values)]
        ]
        print(f"| {row} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
