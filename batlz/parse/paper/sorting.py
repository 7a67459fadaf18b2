"""The suffix array, from libdivsufsort. Nothing else in batlz needs it, and some systems lack it."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Final

from librt.vecs import vec
from mypy_extensions import i32

from batlz.support.helper import HELPER

_QUICK_SORT: Final = 1 << 20  # Bytes that are sorted in a tenth of a second, which Ctrl-C can wait for.
_SECONDS_FOR_THREAD: Final = 0.1  # If no thread has begun the sort by then, the caller does it.


def check_installed() -> None:
    """Raise ImportError, with what to do about it, if suffixes cannot be sorted here."""
    try:
        import pydivsufsort  # noqa: F401
    except (ImportError, OSError) as error:  # ctypes raises OSError for a library that does not load.
        raise ImportError(
            f"the paper's parsers need pydivsufsort ({error}): use the `fast` parser, or pip install "
            "'batlz[paper]', which needs CMake and a C compiler where there is no wheel",
            name="pydivsufsort",
        ) from error


def sort_suffixes(text: bytes) -> vec[i32]:
    """Return the start of each suffix in sorted order; a suffix sorts before those that it is a prefix of.

    The sort is one long C call, so it is left to the helper and the caller stays open to Ctrl-C.
    """
    check_installed()
    from pydivsufsort import divsufsort

    begun = threading.Event()

    def sort() -> Any:
        begun.set()
        with _without_openmp_threads():
            return divsufsort(text)

    if len(text) <= _QUICK_SORT:
        return vec[i32](sort())
    job = HELPER.start(sort, repeatable=True, waits=True)
    begun.wait(_SECONDS_FOR_THREAD)
    return vec[i32](job.result())


@contextmanager
def _without_openmp_threads() -> Iterator[None]:
    """OpenMP ends the process if a thread cannot start, and hangs after a fork. It gains little."""
    from pydivsufsort.dll import libdivsufsort

    if not hasattr(libdivsufsort, "omp_set_num_threads"):
        yield
        return
    usual = libdivsufsort.omp_get_max_threads()
    libdivsufsort.omp_set_num_threads(1)  # For this thread only.
    try:
        yield
    finally:
        libdivsufsort.omp_set_num_threads(usual)
