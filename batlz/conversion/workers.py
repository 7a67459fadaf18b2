"""The processes of `--jobs`."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager

from batlz.errors import BatlzError


@contextmanager
def process_pool(jobs: int) -> Iterator[Executor]:
    """Enter this before opening anything, so that no worker inherits a file or waits for a lock."""
    pool = ProcessPoolExecutor(jobs, initializer=_start_worker)
    try:
        _check_start(pool)
        yield pool
    except BrokenExecutor:
        raise BatlzError("a worker process died, perhaps for lack of memory: try a smaller window") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _check_start(pool: Executor) -> None:
    """A worker that is not forked imports the main script, and dies if that starts workers in turn."""
    try:
        pool.submit(os.getpid).result()
    except (BrokenExecutor, ConnectionError, EOFError):  # The last two are how a fork server's death shows.
        if multiprocessing.get_start_method() == "fork":
            raise
        raise BatlzError(
            "the worker processes could not start. Each imports the main script, so a script that gives "
            '`jobs` must be a file, and do its work under `if __name__ == "__main__":`'
        ) from None


def _start_worker() -> None:
    """End without a traceback on Ctrl-C, and never outlive the parent."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
