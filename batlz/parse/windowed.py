"""The paper's parsers on a text of any length: a window at a time, half of it text parsed before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from batlz.parse import paper
from batlz.parse.incremental import StreamParser
from batlz.parse.phrases import ChainLengths, Phrases, replay
from batlz.parse.window import Window


class WindowedParser(StreamParser):
    def __init__(
        self, parser: str, c: int | None, window_size: int, window: Window, chains: ChainLengths
    ) -> None:
        """`window` may hold the end of a stored text, with one of `chains` for each byte."""
        super().__init__()
        paper.check_installed()
        self._window = window
        self._parser = parser
        self._c = c
        self._window_size = window_size
        self._chains = chains
        self._checked_size = 0

    def _room(self) -> int:
        return self._window_size - len(self._window)

    def _take(self, data: memoryview, fasta: bool) -> None:
        # A stream's length is unknown, so refuse as soon as it has outgrown the memory, not at its end.
        size = len(self._window) + len(data)
        if size > self._checked_size:
            paper.check_fits(self._parser, size)
            self._checked_size = size + size // 16
        self._window.extend(data)

    def _parse(self, last: bool) -> Phrases:
        base, known = self._window.start, len(self._chains)
        found = paper.parse(self._parser, self._window.lend(), self._c, self._chains)
        if self._c is None or not last:
            chains = np.zeros(len(self._window), np.uint32)
            chains[:known] = self._chains
            replay(found, chains, 0, known)
            self._chains = chains
            self.longest_chain = max(self.longest_chain, int(chains.max()))
        if not last:
            self._slide()
        return replace(found, sources=np.where(found.lengths > 0, found.sources + base, 0))

    def _slide(self) -> None:
        self._window.keep_last(self._window_size // 2)
        self._chains = self._chains[len(self._chains) - len(self._window) :].copy()
