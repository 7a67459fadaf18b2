"""Advice to the system about memory. It changes only the speed."""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress
from functools import cache, partial
from typing import Any, Final

import numpy as np

from batlz.support.helper import HELPER

LARGE_PAGE: Final = 2 << 20  # Bytes.

# Linux's MADV_HUGEPAGE and MADV_POPULATE_WRITE. Before 5.14 it refuses the second, which does no harm.
_USE_LARGE_PAGES: Final = 14
_FAULT_IN: Final = 23

_LARGEST_KEPT: Final = 31 << 20  # Bytes. glibc maps each allocation of 32 MiB or more by itself.


def prefer_large_pages(buffer: Any, size: int) -> None:
    """Ask for large pages in `size` untouched bytes from a buffer's start. They spare 511 faults in 512."""
    if sys.platform == "linux" and size >= 2 * LARGE_PAGE:
        _advise(_address(buffer), size, _USE_LARGE_PAGES)


def fault_in_ahead(buffer: bytes, start: int, end: int, owner: object) -> None:
    """Have another core get the memory for a range that will soon be written. `owner` keeps it allocated.

    On a virtual machine the first touch of a page can take longer than parsing the text that goes in it.
    """
    if sys.platform == "linux":
        HELPER.start(partial(_advise, _address(buffer) + start, end - start, _FAULT_IN, owner))


def _address(buffer: Any) -> int:
    address: int = np.frombuffer(buffer, np.uint8, 1).ctypes.data
    return address


def _advise(start: int, size: int, advice: int, owner: object = None) -> None:
    """The advice is for the whole large pages in a range. Other threads run meanwhile."""
    first, end = start + -start % LARGE_PAGE, (start + size) // LARGE_PAGE * LARGE_PAGE
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).madvise(ctypes.c_void_p(first), ctypes.c_size_t(max(0, end - first)), advice)


@cache
def keep_freed_memory() -> None:
    """Let buffers of a few MB be used again, and not go back to the system only to be faulted in anew.

    glibc keeps up to twice the largest allocation that has been freed. This one is never touched.
    """
    with suppress(MemoryError):
        bytes(_LARGEST_KEPT)


def release_freed_memory() -> None:
    """Give the gaps in glibc's heap back to the system, before work whose buffers would not fit in them."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
