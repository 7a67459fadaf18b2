"""Writes `explicit` and `dictionaries`, a group of pages at a time, with zstd in the background.

Groups are packed apart from one another and written in order, so threads change no byte.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final

from batlz.format.tree import TreeBuilder
from batlz.support.helper import HELPER, Job
from batlz.writing.explicit_groups import NO_DICTIONARY, Group, GroupPacker, Prepared

# The explicit bytes for which a dictionary is chosen: a quarter of those so far, within these bounds.
_SMALLEST_GROUP: Final = 16 << 20
_LARGEST_GROUP: Final = 48 << 20
_THREADS: Final = 2  # zstd takes up to twice as long as the parser that feeds it.


class ExplicitBuilder:
    def __init__(self, tree: TreeBuilder, dictionaries: TreeBuilder, level: int, most_held: int) -> None:
        """A group has at most `most_held` bytes, unless that is less than the smallest."""
        self._tree = tree
        self._dictionaries = dictionaries
        self._packer = GroupPacker(level)
        self._largest_group = min(_LARGEST_GROUP, most_held)
        self._rest = b""
        self._waiting: list[bytes] = []  # Whole stretches.
        self._started: deque[tuple[Job[Prepared], Job[Group]]] = deque()
        # The dictionary of the pages written last, which waits until it is known how far it serves.
        self.serving = NO_DICTIONARY

    def add(self, data: bytes) -> None:
        size, rest, self._rest = self._packer.stretch_size, self._rest, b""
        for stretch in self._packer.stretches((rest, data)):
            if len(stretch) < size:
                self._rest = stretch
                break
            self._waiting.append(stretch)
            if size * len(self._waiting) >= max(
                _SMALLEST_GROUP, min(self._largest_group, self._tree.span // 4)
            ):
                self._start_group()

    def write(self, group: Group) -> None:
        """Go on with a group that has been packed."""
        if group.dictionary != self.serving:
            self._write_dictionary()
            self.serving = group.dictionary
        for page, span in group.pages:
            self._tree.add(page, span)

    def flush(self) -> None:
        if self._rest:
            self._waiting.append(self._rest)
            self._rest = b""
        last = self._packer.pack(self._preparing()(), _THREADS) if self._waiting else None
        while self._started:
            self.write(self._started.popleft()[1].result())
        if last:
            self.write(last)
        self._write_dictionary()

    def close(self) -> None:
        while self._started:
            for job in self._started.pop():
                job.cancel()

    def _start_group(self) -> None:
        packer = self._packer
        prepared = HELPER.start(self._preparing(), repeatable=True)
        packed = HELPER.start(lambda: packer.pack(prepared.result(), 1), repeatable=True)
        self._started.append((prepared, packed))
        if len(self._started) > _THREADS:
            self.write(self._started.popleft()[1].result())

    def _preparing(self) -> Callable[[], Prepared]:
        """Return work that prepares the waiting stretches. It may have to wait for the group before."""
        stretches, self._waiting = self._waiting, []
        before, serving = self._started[-1][0] if self._started else None, self.serving
        return partial(
            self._packer.prepare, stretches, lambda: before.result().dictionary if before else serving, True
        )

    def _write_dictionary(self) -> None:
        if self._tree.span > self._dictionaries.span:
            self._dictionaries.add(self.serving.packed, self._tree.span - self._dictionaries.span)
