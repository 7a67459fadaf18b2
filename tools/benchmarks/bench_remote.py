"""What reads of remote files cost, beside seekable zstd.

    python tools/benchmarks/bench_remote.py FILE.batlz...

A server on loopback delays each reply by 50 ms and sends 50 MB/s in all. The cost of a read is its round
trips plus its MB / 2.5, so one unit stands for 50 ms. Each cell has batlz's cost and then that of seekable
zstd with 64 KiB frames, which is read in as few trips as its format allows. Every answer is checked.
"""

from __future__ import annotations

import argparse
import os
import random
import shutil
import struct
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate
from pathlib import Path
from statistics import mean
from typing import Any

import pyzstd
from measure import announce, check, figure, input_file, positive, print_columns
from slow_server import get, serving, take_counts

import batlz

DELAY = 0.05
BANDWIDTH = 50e6
FRAME = 64 << 10
SHORT = 4 << 10
LONGEST_MEMBER = 64 << 10  # No more is read of one, since a file that was one input is one member.


class RemoteZstd:
    """Takes the last 64 KiB, then any more of the seek table, and then frames, 32 requests at a time."""

    def __init__(self, port: int, name: str) -> None:
        self._port, self._name = port, name
        tail = get(port, name, f"-{FRAME}")
        count = int.from_bytes(tail[-9:-5], "little")
        if len(tail) < 8 * count + 9:
            tail = get(port, name, f"-{8 * count + 9}")
        entries = struct.iter_unpack("<II", tail[-9 - 8 * count : -9])
        self._offsets = list(accumulate((size for size, _ in entries), initial=0))

    def read(self, offset: int, size: int) -> bytes:
        first, last = offset // FRAME, (offset + size - 1) // FRAME
        frames = get(self._port, self._name, f"{self._offsets[first]}-{self._offsets[last + 1] - 1}")
        return pyzstd.decompress(frames)[offset % FRAME :][:size]

    def read_many(self, offsets: Sequence[int], size: int) -> list[bytes]:
        with ThreadPoolExecutor(32) as threads:
            return list(threads.map(lambda offset: self.read(offset, size), offsets))


class Meter:
    """Keeps the cost and the seconds of each step, by its label."""

    def __init__(self, port: int) -> None:
        self.costs: dict[str, list[float]] = defaultdict(list)
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self._port = port
        self._started = 0.0

    def start(self) -> None:
        take_counts(self._port)
        self._started = time.perf_counter()

    def stop(self, label: str, answer: object, truth: Callable[[], object]) -> None:
        self.seconds[label].append(time.perf_counter() - self._started)
        trips, size = take_counts(self._port)
        self.costs[label].append(trips + size / (DELAY * BANDWIDTH))
        check(answer == truth(), label)
        self.start()


def read_by_offset(meter: Meter, open_remote: Callable[[], Any], local: batlz.Reader, seed: int) -> None:
    rng = random.Random(seed)

    def read(label: str, size: int) -> None:
        size = min(size, len(local))
        offset = rng.randrange(len(local) - size + 1)
        meter.stop(label, remote.read(offset, size), lambda: local.read(offset, size))

    meter.start()
    remote = open_remote()
    read("opening and 4 KiB", SHORT)
    for _ in range(30):
        read("each of the next 30", SHORT)
    for _ in range(3):
        read("1 MiB", 1 << 20)
    size = min(SHORT, len(local))
    offsets = [rng.randrange(len(local) - size + 1) for _ in range(64)]
    meter.stop(
        "read_many of 64 x 4 KiB", remote.read_many(offsets, size), lambda: local.read_many(offsets, size)
    )


def read_member(meter: Meter, open_remote: Callable[[], Any], local: batlz.Reader, seed: int) -> None:
    if local.members:
        place = random.Random(seed).randrange(len(local.members))
        (member,) = local.members.between(place, place + 1)
        meter.start()
        answer = open_remote().members[member.name].read(0, LONGEST_MEMBER)
        meter.stop("opening and one member", answer, lambda: member.read(0, LONGEST_MEMBER))


def as_seekable_zstd(path: Path, folder: Path) -> Path:
    with batlz.open(path) as reader:
        target = folder / f"{path.stem}-{reader.info['crc32']:08x}.zst"
        if not target.exists():
            draft = target.with_suffix(".part")
            with pyzstd.SeekableZstdFile(draft, "w", level_or_option=3, max_frame_content_size=FRAME) as file:
                shutil.copyfileobj(reader.stream(), file, 1 << 20)
            draft.rename(target)
    return target


def compare(files: Sequence[Path], trials: int, trip_bytes: str | None) -> list[Meter]:
    """Measure a batlz file, and its seekable zstd file if one follows."""
    with serving(files, DELAY, BANDWIDTH) as port, batlz.open(files[0]) as local:
        meters = [Meter(port) for _ in files]

        def open_batlz() -> batlz.Reader:
            return batlz.open(f"http://127.0.0.1:{port}/0", trip_bytes=trip_bytes)

        open_batlz().close()  # The imports are not timed.
        for seed in range(trials):
            read_by_offset(meters[0], open_batlz, local, seed)
            read_member(meters[0], open_batlz, local, seed)
            for meter in meters[1:]:
                read_by_offset(meter, lambda: RemoteZstd(port, "1"), local, seed)
    return meters


def cells(
    results: Sequence[dict[str, list[float]]], sum_up: Callable[[list[float]], float]
) -> dict[str, str]:
    return {
        label: " / ".join(figure(sum_up(result[label])) for result in results if label in result)
        for label in results[0]
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="+", type=input_file, metavar="FILE.batlz")
    parser.add_argument("--trials", type=positive, default=3, help="how often each file is opened (3)")
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep the zstd files here, for later runs"
    )
    parser.add_argument("--alone", action="store_true", help="leave out seekable zstd")
    parser.add_argument("--trip-bytes", metavar="SIZE", help="batlz's option of that name")
    options = parser.parse_args()
    announce()
    os.environ["no_proxy"] = "127.0.0.1"
    meters = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for path in options.files:
            files = [path] if options.alone else [path, as_seekable_zstd(path, folder)]
            name = f"{path.stem}, {figure(path.stat().st_size / 1e6)} MB"
            meters[name] = compare(files, options.trials, options.trip_bytes)
    for corner, sum_up in (("mean cost", mean), ("highest cost", max)):
        print_columns(corner, {name: cells([m.costs for m in pair], sum_up) for name, pair in meters.items()})
    times = {
        name: cells([m.seconds for m in pair], lambda s: 1000 * mean(s)) for name, pair in meters.items()
    }
    print_columns("mean ms by the clock", times)


if __name__ == "__main__":
    main()
