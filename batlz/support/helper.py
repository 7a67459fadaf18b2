"""One thread that takes over some of the jobs of a long read. They call zstd, which releases the GIL.

A thread that is started for one read stays on its starter's core for too long to be of use, so this one
lingers for the next read. Nothing depends on it: a job that it has not run is run by its owner.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Final

_LINGERING_SECONDS: Final = 0.5


class Job:
    def __init__(self, work: Callable[[], Any]) -> None:
        self._work = work
        self._lock = threading.Lock()
        self._results: list[Any] = []

    def result(self) -> Any:
        with self._lock:
            if not self._results:
                self._results.append(self._work())
            return self._results[0]


class Helper:
    def __init__(self) -> None:
        self._running: tuple[threading.Thread, SimpleQueue[list[Job] | None]] | None = None

    def offer(self, jobs: list[Job]) -> None:
        """The helper takes jobs from the end of the list, until it is empty."""
        running = self._running
        if running is None or not running[0].is_alive():
            if _cores() < 2:
                return
            lists: SimpleQueue[list[Job] | None] = SimpleQueue()
            running = threading.Thread(target=_serve, args=(lists,), name="batlz", daemon=True), lists
            try:
                running[0].start()
            except RuntimeError:
                return
            self._running = running
        running[1].put(jobs)

    def dismiss(self) -> None:
        running, self._running = self._running, None
        if running:
            running[1].put(None)
            if running[0] is not threading.current_thread():
                running[0].join(_LINGERING_SECONDS)


def _serve(lists: SimpleQueue[list[Job] | None]) -> None:
    with suppress(Empty):
        while (jobs := lists.get(timeout=_LINGERING_SECONDS)) is not None:
            # A job that fails here is run again by its owner, who then gets the error.
            with suppress(Exception):
                while jobs:
                    jobs.pop().result()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


HELPER: Final = Helper()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=HELPER.dismiss)  # Python warns of a fork while there are threads.
