"""Reads by offset that come from a few callers, each of which mostly goes in order."""

from __future__ import annotations

import threading
from typing import Final

from batlz.resolve.text import CHUNK, Scanner, Text

_KEPT: Final = 4  # Scanners. `diff` needs two, and a stray read should not push one of those out.
_NEAR: Final = 2 * CHUNK  # Bytes between the end of one read and the start of one that follows it.


class ScannerPool:
    """Gives each read to the scanner that stopped nearest to it, so that a run of short reads becomes a scan.

    Threads may share it.
    """

    def __init__(self, text: Text) -> None:
        self._text = text
        self._idle: list[tuple[int, Scanner]] = []  # Where each stopped. The last was used last.
        self._lock = threading.Lock()

    def read(self, start: int, end: int) -> bytes:
        scanner = self._take(start)
        data = scanner.read(start, end)
        with self._lock:
            self._idle = [*self._idle, (end, scanner)][-_KEPT:]
        return data

    def _take(self, start: int) -> Scanner:
        with self._lock:
            distances = [abs(start - stop) for stop, _ in self._idle]
            if distances and min(distances) <= _NEAR:
                return self._idle.pop(distances.index(min(distances)))[1]
        return Scanner(self._text)
