"""A parse as arrays: what every parser returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Positions = NDArray[np.int64]
ChainLengths = NDArray[np.unsignedinteger[Any]]


def as_positions(numbers: object) -> Positions:
    """View a `vec[i64]` of compiled code as an array."""
    return np.frombuffer(cast(bytes, numbers), np.int64)


@dataclass(frozen=True, eq=False)
class Phrases:
    """Phrase i copies `lengths[i]` bytes from `sources[i]`, then has `runs[i]` explicit bytes.

    A phrase that copies nothing has source 0. `literals` is all the runs, joined. A writer's parser may also
    give the source ~s, for a reversed copy from position s down; `factorize` never does.
    """

    sources: Positions
    lengths: Positions
    runs: Positions
    literals: bytes

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def text_length(self) -> int:
        return int(self.lengths.sum() + self.runs.sum())

    def chain_lengths(self) -> NDArray[np.int32]:
        """Return the chain length of every text byte (the paper's C)."""
        chains = np.zeros(self.text_length, np.int32)
        replay(self, chains, 0, 0)
        return chains


def replay(phrases: Phrases, chains: NDArray[Any], base: int, start: int) -> None:
    """Fill in the chain lengths of phrases that begin at position `start`.

    `chains[0]` stands for position `base`, and the phrases' own entries must be 0 beforehand.
    """
    start -= base
    columns = (phrases.sources - base).tolist(), phrases.lengths.tolist(), phrases.runs.tolist()
    for source, length, run in zip(*columns, strict=True):
        if length:
            done = min(length, start - source)
            np.add(chains[source : source + done], 1, out=chains[start : start + done])
            while done < length:
                step = min(done, length - done)
                chains[start + done : start + done + step] = chains[start : start + step]
                done += step
        start += length + run
