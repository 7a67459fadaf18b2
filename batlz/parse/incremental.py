"""What all parsers share when they take a text in parts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

from batlz.parse.phrases import Phrases


class StreamParser(ABC):
    """Turns text into phrases, a batch at a time. How the text is split into calls changes nothing.

    Sources count from the start of the whole text. The caller takes each batch before it asks for the next.
    """

    def __init__(self) -> None:
        self.longest_chain = 0  # The paper's parsers keep it exactly where there is no bound.
        self._has_text = False

    def feed(self, data: bytes | memoryview, fasta: bool = False) -> Iterator[Phrases]:
        """Only in `fasta` may there be reversed copies."""
        rest = memoryview(data)
        while rest:
            # A full batch waits for more text, so that the last one is always known to be the last.
            if self._room() == 0:
                yield self._parse(last=False)
            room = self._room()
            self._take(rest[:room], fasta)
            self._has_text = True
            rest = rest[room:]

    def finish(self) -> Iterator[Phrases]:
        if self._has_text:
            yield self._parse(last=True)

    @abstractmethod
    def _room(self) -> int:
        """Return how many more bytes the current batch takes."""

    @abstractmethod
    def _take(self, data: memoryview, fasta: bool) -> None: ...

    @abstractmethod
    def _parse(self, last: bool) -> Phrases:
        """Parse the current batch, and start the next."""
