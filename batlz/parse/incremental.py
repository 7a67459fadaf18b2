"""What all parsers share when they take a text in parts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from batlz.parse.phrases import ChainLengths, Phrases, Positions
from batlz.parse.window import Window


class History(NamedTuple):
    """The end of a stored text, which new phrases may copy from."""

    window: Window
    chains: ChainLengths  # One for each byte of the window.
    # The copies that lie in the window, in order.
    starts: Positions
    ends: Positions
    distances: Positions


class StreamParser(ABC):
    """Turns text into phrases, a segment at a time. How the text is split into calls changes nothing.

    Sources count from the start of the whole text. Without a bound, `longest_chain` is kept exactly.
    """

    def __init__(self, window: Window) -> None:
        self.longest_chain = 0
        self._window = window
        self._parsed_end = window.end

    def feed(self, data: bytes | memoryview) -> Iterator[Phrases]:
        rest = memoryview(data)
        while rest:
            # A full segment waits for more text, so that the last one is always known to be the last.
            if self._room() == 0:
                yield self._parse(last=False)
                self._parsed_end = self._window.end
                self._slide()
            room = self._room()
            self._take(rest[:room])
            rest = rest[room:]

    def finish(self) -> Iterator[Phrases]:
        if self._window.end > self._parsed_end:
            yield self._parse(last=True)

    def _take(self, data: memoryview) -> None:
        self._window.extend(data)

    @abstractmethod
    def _room(self) -> int:
        """Return how many more bytes the current segment takes."""

    @abstractmethod
    def _parse(self, last: bool) -> Phrases:
        """Parse the window from `_parsed_end` on."""

    @abstractmethod
    def _slide(self) -> None:
        """Forget what is too old."""
