"""The cores and the memory that this process may use, which in a container are not the machine's."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Final

_OWN_GROUPS: Final = "/proc/self/cgroup"
_GROUPS: Final = "/sys/fs/cgroup"
_MEMORY_INFO: Final = "/proc/meminfo"
_PLENTY: Final = 1 << 60


def usable_cores() -> int:
    cores = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _groups("cpu"):
        quota = _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2 and min(quota) > 0:
            cores.append(-(-quota[0] // quota[1]))
    return min(cores)


def usable_memory() -> int:
    """Return bytes. What a group has in use is not taken off its limit, since most of that is cache."""
    limits = [_PLENTY]
    with suppress(OSError, ValueError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, IndexError):
        limits.append(int(Path(_MEMORY_INFO).read_bytes().partition(b"MemAvailable:")[2].split()[0]) << 10)
    for folder in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(folder, name)
    return min(limit for limit in limits if limit > 0)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of all above it, in either version."""
    with suppress(OSError, ValueError):
        for line in os.fsdecode(Path(_OWN_GROUPS).read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                for folder in (group, *group.parents):
                    yield Path(_GROUPS, controller if controllers else "", folder)


def _numbers(folder: Path, *names: str) -> list[int]:
    """Return none if a file is missing, or says "max"."""
    try:
        return [int(word) for name in names for word in (folder / name).read_bytes().split()]
    except (OSError, ValueError):
        return []
