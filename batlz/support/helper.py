"""Background threads: the one way in which batlz does two things at once.

    job = HELPER.start(work)    # A thread may take it, if there is one to be had.
    ...
    job.result()                # Runs it here if none has, and otherwise waits for that thread.

So threads are a help and never a need. A job may ask for the result of an earlier job, but must not wait
for its owner, who may be the one running it. It gains only while it releases the GIL, as zstd and writes do.

The helper takes no lock of its own, because `__del__`, a signal or a fork may come between any two lines.
Each step on its lists is atomic, and a race can only leave a job to its owner.
"""

from __future__ import annotations

import atexit
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Final, Generic, TypeVar

Result = TypeVar("Result")

# A new thread stays on its starter's core for too long to help one read, so it lingers for the next.
_LINGERING_SECONDS: Final = 0.5
_SECONDS_BEFORE_FORK: Final = 2.0  # How long a fork waits for running jobs. Most take far less.
_SECONDS_BETWEEN_LOOKS: Final = 0.1  # Windows sees Ctrl-C only between two waits for a lock.
_MOST_COMPUTING_THREADS: Final = 4  # More would only queue for the GIL between their calls.
_MOST_THREADS: Final = 64  # With those that only wait, as for a pipe or a server.


class Job(Generic[Result]):
    """Work that is done once, by whichever thread comes first.

    A fork, Python's exit or Ctrl-C can cut a run short. Work that is `repeatable` is then done again, and
    for any other `result` raises RuntimeError.
    """

    # Late in Python's exit a module's names are gone, but a class keeps its own.
    _exiting = staticmethod(sys.is_finalizing)
    _new_lock = staticmethod(threading.Lock)
    _patience = _SECONDS_BETWEEN_LOOKS
    _forks = 0  # How many lie between the first process and this one.

    def __init__(self, work: Callable[[], Result], repeatable: bool = False) -> None:
        self.done = False
        self._work: Callable[[], Result] | None = work
        self._repeatable = repeatable
        self._begun = False
        self._value: Any = None
        self._error: Exception | None = None
        self._running = self._new_lock()
        self._forks_at_lock = self._forks

    def result(self) -> Result:
        """Return what the work returned, or raise what it raised."""
        if not self.done:
            self._wait()
            with self._running:
                self._run()
        if self._error is not None:
            raise self._error
        value: Result = self._value
        return value

    def pop_result(self) -> Result:
        """Return the result for the last time, so that a list which still has this job does not hold it."""
        value = self.result()
        self._value = None
        return value

    def cancel(self, wait: bool = False) -> None:
        """See that it does not begin. With `wait`, return only when no thread is running it."""
        self._work = None
        if wait and not self.done:
            self._wait()

    def take(self) -> None:
        """Run it, unless another thread has begun to."""
        if not self._begun and self._running.acquire(False):
            try:
                self._run()
            finally:
                self._running.release()

    def _wait(self) -> None:
        """Wait for the thread that runs it, unless that thread is gone, as after a fork or at the exit."""
        while self._forks_at_lock == self._forks and not self._exiting():
            if not self._running.locked():
                return
            if self._running.acquire(timeout=self._patience):
                self._running.release()
        self._running, self._forks_at_lock = self._new_lock(), self._forks

    def _run(self) -> None:
        if self.done:
            return
        work = self._work
        if work is None:
            self._error = RuntimeError("this background work was cancelled")
        elif self._begun and not self._repeatable:
            self._error = RuntimeError("a fork, an interrupt or Python's exit cut background work short")
        else:
            self._begun = True
            try:
                self._value = work()
            except Exception as error:
                self._error = error
        self.done, self._work = True, None


class _Worker:
    """A thread, which takes lists of jobs from `pending` and is in `idle` while there are none."""

    def __init__(self, pending: deque[tuple[list[Job[Any]], bool]], idle: list[_Worker]) -> None:
        self.thread = threading.Thread(target=self._serve, name="batlz", daemon=True)
        self.alarm: SimpleQueue[None] = SimpleQueue()
        self.job: Job[Any] | None = None
        self.job_waits = False
        self.may_linger = True
        self.may_work = True
        self.ended = False
        self._pending = pending
        self._idle = idle

    def _serve(self) -> None:
        try:
            with suppress(MemoryError):
                self._work()
                while self.may_linger and self._rest():
                    self._work()
        finally:
            self.ended = True

    def _work(self) -> None:
        while self.may_work and self._pending:
            with suppress(IndexError):  # Another thread took the last.
                jobs, self.job_waits = self._pending.popleft()
                while self.may_work:
                    self.job = jobs.pop()
                    self.job.take()
            self.job = None

    def _rest(self) -> bool:
        """Tell whether there may be more work."""
        self._idle.append(self)
        if not self._pending:
            with suppress(Empty):
                self.alarm.get(timeout=_LINGERING_SECONDS)
        try:
            self._idle.remove(self)
        except ValueError:  # Whoever took it from the list has work for it.
            return True
        return bool(self._pending)


class Helper:
    _exiting = staticmethod(sys.is_finalizing)
    _new_job = Job

    def __init__(self) -> None:
        self._pending: deque[tuple[list[Job[Any]], bool]] = deque()
        self._workers: list[_Worker] = []
        self._idle: list[_Worker] = []

    def start(
        self,
        work: Callable[[], Result],
        repeatable: bool = False,
        waits: bool = False,
        threads: int = _MOST_COMPUTING_THREADS,
    ) -> Job[Result]:
        """Return a job that threads take in the order of these calls. A job may start others.

        Work that mostly `waits`, as for a pipe or a server, gets a thread however few the cores are. Other
        work gets one while fewer than `threads` are computing, and fewer than there are cores.
        """
        job: Job[Result] = self._new_job(work, repeatable)
        if not self._exiting():
            self._hand_over([job], waits, threads)
        return job

    def start_now(self, work: Callable[[], Result]) -> Job[Result]:
        """Like `start` for work that waits, but let its thread begin before this returns.

        Compiled code seldom lets go of the GIL, so otherwise the thread would begin only after the caller's
        next piece of work, and not beside it.
        """
        if self._exiting():
            return self._new_job(work)
        begun: SimpleQueue[None] = SimpleQueue()

        def announced() -> Result:
            begun.put(None)
            return work()

        job: Job[Result] = self._new_job(announced)
        if self._hand_over([job], True, 0):
            with suppress(Empty):
                begun.get(timeout=_SECONDS_BETWEEN_LOOKS)
        return job

    def offer(self, jobs: list[Job[Any]]) -> None:
        """Let one thread take jobs from the end of a list, and out of it. Their owner starts at the front."""
        if not self._exiting():
            self._hand_over(jobs, False, _MOST_COMPUTING_THREADS)

    def dismiss(self) -> None:
        """End the threads that have nothing to do. The others end when they have nothing more."""
        if self._exiting():
            return
        for worker in self._send_home():
            job = worker.job
            if (job is None or job.done) and not self._pending:
                _join(worker, _LINGERING_SECONDS)
        self._workers = [worker for worker in self._workers if not worker.ended]

    def before_fork(self) -> None:
        """End all threads if that is quick: Python warns of a fork beside threads, and jobs stay whole."""
        if self._exiting():
            return
        for worker in self._workers:
            worker.may_work = False
        deadline = time.monotonic() + _SECONDS_BEFORE_FORK
        for worker in self._send_home():
            job = worker.job
            if job is None or job.done or not worker.job_waits:
                _join(worker, deadline - time.monotonic())
        self._pending.clear()

    def after_fork(self) -> None:
        """In the child, which has none of the threads."""
        self._new_job._forks += 1
        self._pending, self._workers, self._idle = deque(), [], []

    def _hand_over(self, jobs: list[Job[Any]], waits: bool, threads: int) -> bool:
        """Tell whether a thread was woken or started for them."""
        self._pending.append((jobs, waits))
        with suppress(IndexError):
            while not (worker := self._idle.pop()).may_linger:
                worker.alarm.put(None)
            worker.alarm.put(None)
            return True
        working = self._workers = [worker for worker in self._workers if not worker.ended]
        staying = [worker for worker in working if worker.may_linger]
        computing = sum(not worker.job_waits for worker in staying)
        cores = _cores()
        if len(working) < _MOST_THREADS and (waits or (cores > 1 and computing < min(cores, threads))):
            with suppress(RuntimeError, MemoryError):  # The system has no thread to give.
                worker = _Worker(self._pending, self._idle)
                worker.job_waits = waits
                worker.thread.start()
                self._workers.append(worker)
                return True
        if not staying:
            self._pending.clear()
        return False

    def _send_home(self) -> list[_Worker]:
        workers = [worker for worker in self._workers if worker.thread.is_alive()]
        for worker in workers:
            worker.may_linger = False
            worker.alarm.put(None)
        return workers


def _join(worker: _Worker, seconds: float) -> None:
    if worker.thread is not threading.current_thread():
        worker.thread.join(max(0.0, seconds))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


HELPER: Final = Helper()

# A thread holds `sys.excepthook`, and through that a program's objects, which the exit should finalize.
atexit.register(HELPER.dismiss)

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=HELPER.before_fork, after_in_child=HELPER.after_fork)
