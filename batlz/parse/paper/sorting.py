"""The suffix array, from libdivsufsort."""

from __future__ import annotations

import threading
from concurrent.futures import Future
from typing import Any

from librt.vecs import vec
from mypy_extensions import i32
from pydivsufsort import divsufsort


def sort_suffixes(text: bytes) -> vec[i32]:
    """Return the start of each suffix in sorted order; a suffix sorts before those that it is a prefix of.

    The sort is one long C call, so it gets a thread of its own and the caller stays open to Ctrl-C. The
    library's OpenMP workers end with that thread, which also leaves the process safe to fork.
    """
    result: Future[Any] = Future()

    def sort() -> None:
        try:
            result.set_result(divsufsort(text))
        except Exception as error:
            result.set_exception(error)

    thread = threading.Thread(target=sort, name="batlz suffix sort", daemon=True)
    thread.start()
    thread.join()
    return vec[i32](result.result())
