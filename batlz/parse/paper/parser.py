"""What the paper's parsers share: a position that moves left to right, and the phrases behind it."""

# compiled: paper

from librt.vecs import append, vec
from mypy_extensions import i32, i64


class Parser:
    """Phrase i copies `lengths[i]` bytes from `sources[i]`; then one byte is explicit, if any is left."""

    def __init__(self, size: i64, position: i64) -> None:
        self.size = size
        self.position = position
        self.sources = vec[i32]()
        self.lengths = vec[i32]()

    def advance(self, byte_count: i64) -> bool:
        """Move on by at least `byte_count` bytes or to the end, and tell whether text is left."""
        stop = min(self.position + byte_count, self.size)
        while self.position < stop:
            self.step()
        return self.position < self.size

    def step(self) -> None:
        """Move `position` past one phrase."""
        raise NotImplementedError

    def emit(self, source: i64, length: i64) -> None:
        self.sources = append(self.sources, i32(source if length else 0))
        self.lengths = append(self.lengths, i32(length))
        self.position += length + 1
