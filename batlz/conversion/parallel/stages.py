"""Queues of tasks, whose results the caller takes in order. The order in which they end changes nothing."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any, Final

from batlz.conversion.parallel.work_folder import delete, get
from batlz.conversion.parallel.workers import Task, Workers

_TASKS_PER_WORKER: Final = 3  # So that a worker finds a task waiting, whichever of the three stages lags.

Stage = deque[tuple[Task, Callable[[Any], object]]]


class Stages:
    def __init__(self, workers: Workers, folder: str) -> None:
        self.workers = workers
        self.folder = folder
        self.held_back = 0  # Tasks that wait for the result of another.
        self._stages: list[Stage] = []

    def new_stage(self) -> Stage:
        """The results of later stages are taken first."""
        self._stages.insert(0, deque())
        return self._stages[0]

    def start(
        self, stage: Stage, take: Callable[[Any], object], task: Callable[..., str], *arguments: object
    ) -> None:
        stage.append((self.workers.start(task, *arguments), take))

    def attend(self) -> None:
        """Take the results that are ready."""
        self.workers.attend()
        while stage := next((stage for stage in self._stages if stage and stage[0][0].done()), None):
            task, take = stage.popleft()
            name = task.result()
            result = get(self.folder, name)
            delete(self.folder, name)
            take(result)
            self.workers.attend()

    def work_while(self, condition: Callable[[], object]) -> None:
        """Take results for as long as a condition holds and any are to come."""
        self.attend()
        while any(self._stages) and condition():
            self.workers.wait([stage[0][0] for stage in self._stages if stage])
            self.attend()

    def is_full(self) -> bool:
        return sum(map(len, self._stages)) + self.held_back >= _TASKS_PER_WORKER * self.workers.count
