"""Advice to the system about memory. It changes only the speed."""

from __future__ import annotations

import ctypes
import mmap
import sys
from contextlib import suppress
from functools import cache
from typing import Any, Final

import numpy as np

LARGE_PAGE: Final = 2 << 20  # Bytes.

_LARGEST_KEPT: Final = 31 << 20  # Bytes. glibc maps each allocation of 32 MiB or more by itself.


def prefer_large_pages(buffer: Any, size: int) -> None:
    """Ask for large pages in `size` untouched bytes from a buffer's start. They spare 511 faults in 512."""
    if sys.platform == "linux" and size >= 2 * LARGE_PAGE:
        start = np.frombuffer(buffer, np.uint8, 1).ctypes.data
        first, end = start + -start % LARGE_PAGE, (start + size) // LARGE_PAGE * LARGE_PAGE
        with suppress(OSError, AttributeError):
            madvise = ctypes.CDLL(None).madvise
            madvise(ctypes.c_void_p(first), ctypes.c_size_t(end - first), mmap.MADV_HUGEPAGE)


@cache
def keep_freed_memory() -> None:
    """Let buffers of a few MB be used again, and not go back to the system only to be faulted in anew.

    glibc keeps up to twice the largest allocation that has been freed. This one is never touched.
    """
    with suppress(MemoryError):
        bytes(_LARGEST_KEPT)
