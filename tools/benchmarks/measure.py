"""What the benchmarks share: checked timing of reads, peak memory, and tables."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import platform
import random
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import batlz
from batlz.settings import as_size

T = TypeVar("T")
BATCH = 200
WARM_UP = 20_000  # Reads before the warm ones.
COLD = 200  # Reads that share the cost of opening.


def timed(work: Callable[..., T], *args: Any, **options: Any) -> tuple[float, T]:
    started = time.perf_counter()
    result = work(*args, **options)
    return time.perf_counter() - started, result


def time_each(
    call: Callable[..., T], requests: Sequence[tuple[Any, ...]], truth: Callable[..., T], most: int = BATCH
) -> float:
    """Return the seconds a request. The answers are checked afterwards, outside the time."""
    seconds = 0.0
    # Small batches, so that the time is not that of taking fresh memory to keep all the answers.
    for first in range(0, len(requests), most):
        batch = requests[first : first + most]
        started = time.perf_counter()
        answers = [call(*request) for request in batch]
        seconds += time.perf_counter() - started
        for request, answer in zip(batch, answers, strict=True):
            check(answer == truth(*request), f"the answer to {request}")
        answers.clear()
    return seconds / len(requests)


class Original:
    """The file that reads are checked against. It is neither mapped nor held in memory."""

    def __init__(self, path: Path, seed: int) -> None:
        self._file = path.open("rb", buffering=0)
        self._length = path.stat().st_size
        self._rng = random.Random(seed)

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)

    def time(self, read: Callable[[int, int], bytes], size: int, count: int) -> float:
        """Return the seconds a read, at new and uniformly random offsets."""
        offsets = [self._rng.randrange(max(1, self._length - size)) for _ in range(count)]
        most = max(1, min(BATCH, (1 << 20) // size))
        return time_each(read, [(offset, size) for offset in offsets], self.read, most)


def input_path(text: str) -> Path:
    """For argparse, so that a mistyped name fails before anything is measured."""
    path = Path(os.path.abspath(text))
    if not path.exists():
        raise argparse.ArgumentTypeError(f"{text} does not exist")
    if not (any(path.iterdir()) if path.is_dir() else path.stat().st_size):
        raise argparse.ArgumentTypeError(f"{text} is empty")
    return path


def input_file(text: str) -> Path:
    if not (path := input_path(text)).is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a file")
    return path


def input_folder(text: str) -> Path:
    if not (path := input_path(text)).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return path


def positive(text: str) -> int:
    """A count or a size, such as 3 or 64M."""
    if (number := as_size(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text} is less than 1")
    return number


def check(right: bool, what: str) -> None:
    if not right:
        raise SystemExit(f"WRONG: {what}")


def peak_memory() -> int:
    """Return this process's peak resident bytes. On Linux, rusage would count the parent's before exec."""
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) << 10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss << (0 if sys.platform == "darwin" else 10)


def in_fresh_process(work: Callable[..., T], *args: Any) -> T:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *args).result()


def announce() -> None:
    if not batlz.COMPILED:
        raise SystemExit(
            "This batlz is not compiled, so its times would mean nothing: `pip install .` first."
        )
    cpus = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    machine = f"{found[1] if found else platform.machine()}, {multiprocessing.cpu_count()} cores"
    print(f"batlz {batlz.__version__}, Python {platform.python_version()}, {platform.system()}, {machine}")
    sys.stdout.flush()


def figure(value: float | None) -> str:
    """Three significant digits, without an exponent."""
    if value is None:
        return ""
    if 0 < value < 0.0995:
        return f"{value:.3f}"
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.1f}" if value >= 9.95 else f"{value:.2f}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """In Markdown, and aligned."""
    cells = [list(header), *map(list, rows)]
    widths = [max(3, *(len(row[column]) for row in cells)) for column in range(len(header))]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    print()
    for row in cells:
        padded = [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        print("| " + " | ".join(padded) + " |", flush=True)


def print_columns(corner: str, columns: dict[str, dict[str, str]]) -> None:
    """Print a table from its columns, each of which maps the label of a row to a cell."""
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    rows = ([label, *(column.get(label, "") for column in columns.values())] for label in labels)
    print_table([corner, *columns], rows)
