"""What the benchmarks share: checked timing of reads, peak memory, and tables."""

from __future__ import annotations

import multiprocessing
import platform
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import batlz

T = TypeVar("T")
BATCH = 200


def timed(work: Callable[..., T], *args: Any, **options: Any) -> tuple[float, T]:
    started = time.perf_counter()
    result = work(*args, **options)
    return time.perf_counter() - started, result


def time_each(call: Callable[..., T], requests: Sequence[tuple[Any, ...]], truth: Callable[..., T]) -> float:
    """Return the seconds a request. The answers are checked afterwards, outside the time."""
    seconds = 0.0
    # Small batches, so that the time is not that of taking fresh memory to keep all the answers.
    for first in range(0, len(requests), BATCH):
        batch = requests[first : first + BATCH]
        started = time.perf_counter()
        answers = [call(*request) for request in batch]
        seconds += time.perf_counter() - started
        for request, answer in zip(batch, answers, strict=True):
            check(answer == truth(*request), f"the answer to {request}")
        answers.clear()
    return seconds / len(requests)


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


def figure(value: float | None) -> str:
    """Three significant digits, without an exponent."""
    if value is None:
        return ""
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
