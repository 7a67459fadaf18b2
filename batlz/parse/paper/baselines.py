"""The classic parse, and the paper's two plain ways to bound it. All take O(n) after the suffix array."""

# compiled: paper

from mypy_extensions import i64

from batlz.parse.paper.chains import Chains
from batlz.parse.paper.parser import Parser
from batlz.parse.paper.suffixes import EarlierNeighbours


class Lz(Parser):
    """Each copy is the longest earlier match. No parse has fewer phrases; chains have no bound."""

    def __init__(self, neighbours: EarlierNeighbours, start: i64) -> None:
        super().__init__(len(neighbours.text), start)
        self.neighbours = neighbours

    def step(self) -> None:
        source, length = self.neighbours.longest_match(self.position)
        self.emit(source, length)


class BatLz2(Lz):
    """The longest earlier match is cut at its first saturated byte, and the search starts anew after it."""

    def __init__(self, neighbours: EarlierNeighbours, chains: Chains, start: i64) -> None:
        super().__init__(neighbours, start)
        self.chains = chains

    def step(self) -> None:
        source, length = self.neighbours.longest_match(self.position)
        self.emit_allowed(source, length)

    def emit_allowed(self, source: i64, length: i64) -> None:
        self.emit(source, self.chains.copy(source, self.position, length))


class BatLz1(BatLz2):
    """The phrases of `Lz`, cut at every saturated byte. Each piece copies from the same distance.

    Without overlaps, that adds a phrase for each byte whose chain under `Lz` is a positive multiple of c + 1.
    """

    def step(self) -> None:
        source, length = self.neighbours.longest_match(self.position)
        distance = self.position - source
        copy_end = self.position + length
        while self.position <= copy_end and self.position < self.size:
            self.emit_allowed(self.position - distance, copy_end - self.position)
