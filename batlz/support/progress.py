"""How long work reports its progress."""

from __future__ import annotations

from collections.abc import Callable

# Is called with the bytes done so far, and the total if that is known.
Progress = Callable[[int, int | None], object]


class Tally:
    def __init__(self, progress: Progress | None, total: int | None = None) -> None:
        self.done = 0
        self.total = total
        self._progress = progress

    def advance(self, count: int) -> None:
        self.done += count
        if self._progress:
            self._progress(self.done, self.total)
