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
        self._postponed: int | None = None

    def advance(self, count: int) -> None:
        if self._postponed is None:
            self.report(count)
        else:
            self._postponed += count

    def report(self, count: int) -> None:
        self.done += count
        if self._progress:
            self._progress(self.done, self.total)

    def postpone(self) -> None:
        """From now on reading bytes is only the first step of their work, so `advance` merely counts them."""
        self._postponed = 0

    def take_postponed(self) -> int:
        """Return what has been counted since the last call. Whoever takes it reports it."""
        count, self._postponed = self._postponed or 0, 0
        return count
