"""How much memory each parser needs, and whether this process can have it."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Final

from batlz.parse.paper.grid import LEAF_BITS

# Positions are 32-bit, and the largest value stands for an unlimited length.
MAX_WINDOW: Final = 2**31 - 2

# At the peak, the text included and the phrases left out. For greedy it is the figure with the compact grid.
_BYTES_PER_INPUT_BYTE: Final = {
    "lz": 14,
    "batlz1": 15,
    "batlz2": 15,
    "greedy": 35,
    "minmax": 23,
    "greedier": 23,
}
# Below this, asking the system would take longer than the parse.
_ALWAYS_FITS: Final = 1 << 20

_PROC: Final = Path("/proc")
_CGROUPS: Final = Path("/sys/fs/cgroup")


def bytes_per_input_byte(parser: str) -> int:
    """Return the memory that `parser` needs for each byte of its window."""
    if parser not in _BYTES_PER_INPUT_BYTE:
        raise ValueError(f"unknown parser {parser!r}: the paper's are {', '.join(_BYTES_PER_INPUT_BYTE)}")
    return _BYTES_PER_INPUT_BYTE[parser]


def check_fits(parser: str, size: int) -> None:
    """Raise MemoryError if `parser` cannot hold a window of `size` bytes."""
    factor = bytes_per_input_byte(parser)
    if size * factor <= _ALWAYS_FITS:
        return
    available = available_memory()
    if size * factor > available:
        obstacle = f"only {_megabytes(available)} is available"
    elif size > MAX_WINDOW:
        obstacle = "its 32-bit index holds less than 2 GiB of text"
    else:
        return
    raise MemoryError(
        f"the {parser} parser needs {factor} bytes of memory per input byte, {_megabytes(size * factor)} for "
        f"a window of {_megabytes(size)}, but {obstacle}: use a --window under "
        f"{_megabytes(min(available // factor, MAX_WINDOW))}, or the `fast` parser"
    )


def stored_grid_fits(size: int) -> bool:
    """Tell whether greedy with stored values, 4.3 bytes more a level, leaves half of the memory free."""
    needed = size * (bytes_per_input_byte("greedy") + 4.3 * (size >> LEAF_BITS).bit_length())
    return needed <= _ALWAYS_FITS or 2 * needed <= available_memory()


def available_memory() -> int:
    """Return the bytes that this process can still take: the least that any known limit leaves."""
    return max(0, min([sys.maxsize, *_machine_room(), *_cgroup_room(), *_process_room()]))


def _machine_room() -> Iterator[int]:
    # Swap is left out: the parsers read their arrays at random, and would never finish from a disk.
    kibibytes = _field(_PROC / "meminfo", "MemAvailable:")
    if kibibytes is not None:
        yield kibibytes * 1024
    elif sys.platform != "win32":
        with suppress(ValueError, OSError):
            yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cgroup_room() -> Iterator[int]:
    for line in _read(_PROC / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, limit_file, usage_file, prefix = _CGROUPS, "memory.max", "memory.current", ""
        elif "memory" in controllers.split(","):
            root, prefix = _CGROUPS / "memory", "total_"
            limit_file, usage_file = "memory.limit_in_bytes", "memory.usage_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (root / part for part in (own, *own.parents)):
            limit, usage = _read(folder / limit_file).strip(), _read(folder / usage_file).strip()
            if limit.isdigit() and usage.isdigit():
                # Cached files count as used, but the kernel gives them up on demand.
                names = (f"{prefix}active_file", f"{prefix}inactive_file")
                cached = sum(_field(folder / "memory.stat", name) or 0 for name in names)
                yield int(limit) - int(usage) + cached


def _process_room() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield limit - 1024 * (_field(_PROC / "self/status", used) or 0)


def _field(path: Path, name: str) -> int | None:
    """Return the number that follows `name` at the start of a line of `path`."""
    for words in map(str.split, _read(path).splitlines()):
        if words[:1] == [name]:
            return int(words[1])
    return None


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 10**7 else f"{size / 1e6:.2f} MB"
