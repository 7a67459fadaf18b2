"""The processes of `jobs`.

Unlike a ProcessPoolExecutor it needs no thread and no semaphore, and makes do with the processes that the
system gives. With none, the caller runs each task when it would wait for it.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, Final

from batlz.conversion.parallel.work_folder import remove
from batlz.conversion.parallel.workers import Task
from batlz.errors import BatlzError
from batlz.support.helper import HELPER
from batlz.support.memory import keep_freed_memory

_MOST_ON_WINDOWS: Final = 60  # It waits for at most 64 handles at once.
_DESCRIPTORS_PER_WORKER: Final = 3  # Its pipe, and two by which it and the caller see each other end.
_SPARE_DESCRIPTORS: Final = 80  # For the inputs, the staged text and the output.
_SECONDS_BETWEEN_LOOKS: Final = 0.5  # Windows sees Ctrl-C only between two waits.
_LEAST_SECONDS_BETWEEN_LOOKS: Final = 0.002  # A look takes a twentieth of that.
_DIED: Final = "a worker process died, perhaps for lack of memory: try fewer jobs, or shorter segments"
_NEEDS_MAIN_GUARD: Final = (
    "the worker processes could not start. Each imports the main script, so a script that gives "
    '`jobs` must be a file, and do its work under `if __name__ == "__main__":`'
)


class _Task:
    def __init__(self, function: Callable[..., str], arguments: tuple[object, ...]) -> None:
        self.call = function, arguments
        self.outcome: str | BaseException | None = None

    def done(self) -> bool:
        return self.outcome is not None

    def result(self) -> str:
        if isinstance(self.outcome, BaseException):
            raise self.outcome
        assert self.outcome is not None
        return self.outcome


class Pool:
    """A process starts when there is a task for it, and ends with `close` or with its parent."""

    def __init__(self, count: int, folder: str) -> None:
        self.count = count
        self._most = min(count, _most_processes())
        if count == 1 or multiprocessing.current_process().daemon:  # A daemon may have no children.
            self._most = 0
        self._folder = folder
        self._method = _start_method()
        self._processes: dict[Any, Any] = {}  # By the caller's end of the pipe to each.
        self._running: dict[Any, _Task] = {}
        self._unheard: set[Any] = set()  # Those that have not yet said that they started.
        self._queue: deque[_Task] = deque()
        self._next_look = 0.0

    def start(self, function: Callable[..., str], *arguments: object) -> Task:
        self._queue.append(task := _Task(function, arguments))
        self.attend()
        return task

    def attend(self, seconds: float = 0) -> None:
        try:
            if self._running and (seconds or time.monotonic() >= self._next_look):
                for pipe in wait(self._running, seconds):
                    self._hear(pipe)
                self._next_look = time.monotonic() + _LEAST_SECONDS_BETWEEN_LOOKS
            # On Windows a pipe stays open if its worker dies before taking it.
            if not all(self._processes[pipe].is_alive() for pipe in self._unheard):
                raise EOFError
            while self._queue and (pipe := self._idle()):
                self._running[pipe] = task = self._queue.popleft()
                if self._method == "fork" or pipe not in self._unheard:
                    pipe.send(task.call)
        except (EOFError, ConnectionError):
            is_start = self._unheard and self._method != "fork"
            raise BatlzError(_NEEDS_MAIN_GUARD if is_start else _DIED) from None

    def wait(self, tasks: Sequence[Task]) -> None:
        if self._running:
            self.attend(_SECONDS_BETWEEN_LOOKS)
        elif self._queue:
            task = self._queue.popleft()
            task.outcome = task.call[0](*task.call[1])

    def close(self) -> None:
        processes, self._processes = self._processes, {}
        for process in processes.values():
            process.kill()
        for pipe, process in processes.items():
            process.join()
            pipe.close()

    def _hear(self, pipe: Any) -> None:
        outcome = pipe.recv()
        if pipe in self._unheard:
            self._unheard.remove(pipe)
            if self._method != "fork":  # Sending sooner could have blocked for ever, had it died.
                pipe.send(self._running[pipe].call)
        else:
            self._running.pop(pipe).outcome = outcome

    def _idle(self) -> Any:
        if len(self._running) == len(self._processes) < self._most:
            try:
                self._add_process()
            except (OSError, MemoryError):  # The system has no more to give.
                self._most = len(self._processes)
        return next((pipe for pipe in self._processes if pipe not in self._running), None)

    def _add_process(self) -> None:
        context: Any = multiprocessing.get_context(self._method)
        ours, theirs = context.Pipe()
        with theirs:
            inherited = [ours, *self._processes] if self._method == "fork" else []
            process = context.Process(target=_serve, args=(theirs, inherited, self._folder), daemon=True)
            self._unheard.add(ours)
            try:
                process.start()
            except BaseException as error:
                ours.close()
                if isinstance(error, EOFError | ConnectionError):  # That is how a fork server's death shows.
                    raise BatlzError(_NEEDS_MAIN_GUARD) from None
                self._unheard.remove(ours)
                raise
            self._processes[ours] = process


def _most_processes() -> int:
    if sys.platform == "win32":
        return _MOST_ON_WINDOWS
    else:
        import resource

        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if limit == resource.RLIM_INFINITY:
            return sys.maxsize
        return max(0, limit - _SPARE_DESCRIPTORS) // _DESCRIPTORS_PER_WORKER


def _start_method() -> str:
    """A fork spares each worker its imports. It is safe on Linux while all threads are batlz's own."""
    is_alone = all(thread.name in ("MainThread", "batlz") for thread in threading.enumerate())
    may_fork = sys.platform == "linux" and (is_alone or getattr(sys, "frozen", False))
    usual = "fork" if may_fork else multiprocessing.get_all_start_methods()[0]
    return multiprocessing.get_start_method(allow_none=True) or usual


def _serve(pipe: Any, inherited: list[Any], folder: str) -> None:
    """Signals from a terminal are for the parent, which then ends its workers and cleans up."""
    for other in inherited:
        other.close()
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    keep_freed_memory()
    gc.freeze()  # A collection would write to, and so copy, all the pages of objects that came with a fork.
    HELPER.start(lambda: _follow_parent(folder), waits=True)
    with suppress(EOFError, ConnectionError):
        pipe.send(None)
        while True:
            function, arguments = pipe.recv()
            try:
                outcome = function(*arguments)
            except Exception as error:
                outcome = error
            pipe.send(outcome)
    _end_as_orphan(folder)


def _follow_parent(folder: str) -> None:
    """Without a thread for this, a worker sees its parent's death only after its task."""
    if parent := multiprocessing.parent_process():
        parent.join()
        _end_as_orphan(folder)


def _end_as_orphan(folder: str) -> None:
    remove(folder)
    os._exit(1)
