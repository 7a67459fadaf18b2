"""A parse as arrays: what every parser returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Positions = NDArray[np.int64]
ChainLengths = NDArray[np.unsignedinteger[Any]]


@dataclass(frozen=True, eq=False)
class Phrases:
    """Phrase i copies `lengths[i]` bytes from `sources[i]`, then has `runs[i]` explicit bytes.

    A phrase that copies nothing has source 0. `literals` is all the runs, joined.
    """

    sources: Positions
    lengths: Positions
    runs: Positions
    literals: bytes

    def __len__(self) -> int:
        return len(self.sources)

    def chain_lengths(self) -> NDArray[np.int32]:
        """Return the chain length of every text byte (the paper's C)."""
        chains = np.zeros(int(self.lengths.sum() + self.runs.sum()), np.int32)
        start = 0
        for source, length, run in zip(
            self.sources.tolist(), self.lengths.tolist(), self.runs.tolist(), strict=True
        ):
            period = min(length, start - source)
            np.add(chains[source : source + period], 1, out=chains[start : start + period])
            if period < length:
                chains[start : start + length] = np.resize(chains[start : start + period], length)
            start += length + run
        return chains
