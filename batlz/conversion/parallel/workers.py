"""Who runs the tasks of a conversion. This has the interface, and an executor behind it; see also `pool`."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Final, Protocol

from batlz.conversion.inputs.item import warn

if TYPE_CHECKING:
    from concurrent.futures import Executor

_SECONDS_BETWEEN_LOOKS: Final = 0.005  # At futures that cannot be waited for together, as a Dask client's.


class Task(Protocol):
    def done(self) -> bool: ...

    def result(self) -> str:
        """Return a name in the work folder, or raise what the task raised."""


class Workers(Protocol):
    count: int

    def start(self, function: Callable[..., str], *arguments: object) -> Task: ...

    def attend(self) -> None:
        """Give idle workers their next tasks. The caller does this every few milliseconds."""

    def wait(self, tasks: Sequence[Task]) -> None:
        """Return when one of these may be done."""

    def close(self) -> None: ...


class ExecutorWorkers:
    def __init__(self, executor: Executor, count: int, folder: str) -> None:
        self.count = count
        self._executor = executor
        self._folder = folder
        self._started: set[_Submitted] = set()
        self._is_shared = True

    def start(self, function: Callable[..., str], *arguments: object) -> Task:
        future = self._executor.submit(run_if_shared, self._folder, function, *arguments)
        task = _Submitted(future, lambda name: self._finish(task, name, function, arguments))
        self._started.add(task)
        return task

    def attend(self) -> None:
        """An executor needs no help."""

    def wait(self, tasks: Sequence[Task]) -> None:
        from concurrent.futures import FIRST_COMPLETED, Future, wait

        futures = [task.future for task in tasks if isinstance(task, _Submitted)]
        if all(isinstance(future, Future) for future in futures):
            wait(futures, 0.5, FIRST_COMPLETED)  # Windows sees Ctrl-C only between two waits.
        else:
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def close(self) -> None:
        while self._started:
            self._started.pop().future.cancel()

    def _finish(self, task: _Submitted, name: str, function: Callable[..., str], arguments: Any) -> str:
        self._started.discard(task)
        if name:
            return name
        if self._is_shared:
            self._is_shared = False
            warn(
                f"a worker cannot see {os.path.dirname(self._folder)}, so its work is done here: "
                "give temp_dir= a folder that all of them share"
            )
        return function(*arguments)


class _Submitted:
    def __init__(self, future: Any, finish: Callable[[str], str]) -> None:
        self.future = future
        self._finish = finish

    def done(self) -> bool:
        return bool(self.future.done())

    def result(self) -> str:
        return self._finish(self.future.result())


def run_if_shared(folder: str, function: Callable[..., str], *arguments: object) -> str:
    """The folder's name is new, so Dask never answers with the result of an equal task on an older input."""
    return function(*arguments) if os.access(folder, os.R_OK | os.W_OK | os.X_OK) else ""
