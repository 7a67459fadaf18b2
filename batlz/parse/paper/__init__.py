"""The parsers of "BAT-LZ Out of Hell" (Lipták, Masillo and Navarro), in which every run is one byte."""

from __future__ import annotations

from typing import Any, Final

import numpy as np

from batlz.parse.paper.baselines import BatLz1, BatLz2, Lz
from batlz.parse.paper.chains import NO_BOUND, Chains
from batlz.parse.paper.greedier import Greedier, Minmax
from batlz.parse.paper.greedy import Greedy
from batlz.parse.paper.memory import bytes_per_input_byte, check_fits, stored_grid_fits
from batlz.parse.paper.parser import Parser
from batlz.parse.paper.sorting import check_installed
from batlz.parse.paper.suffixes import EarlierNeighbours, SuffixArray
from batlz.parse.phrases import ChainLengths, Phrases

__all__ = ["bytes_per_input_byte", "check_fits", "check_installed", "parse"]

# Compiled code does not see Ctrl-C, so it returns to Python after about this many text bytes.
_BATCH_BYTES: Final = 1 << 15


def parse(
    parser: str,
    text: bytes,
    c: int | None,
    history: ChainLengths | None = None,
    *,
    compact: bool | None = None,
) -> Phrases:
    """Parse `text` so that no chain is longer than `c`; None is no bound, and `lz` ignores it.

    `history` holds the chain lengths of a prefix of `text` that is stored already. Only the rest is
    parsed, and it may copy from that prefix. Sources are positions in `text`.

    `compact` picks the grid of `greedy`: one bit a node, or stored values. Both give the same parse,
    and by default the stored values are used if there is ample memory for them.
    """
    check_fits(parser, len(text))
    if c is not None and c < 0:
        raise ValueError(f"c must be at least 0, not {c}")
    if history is None:
        history = np.zeros(0, np.uint8)
    if len(history) > len(text):
        raise ValueError(f"the history has {len(history)} chain lengths for {len(text)} bytes of text")
    if len(history) == len(text):
        return Phrases(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), b"")

    running = _start(parser, text, NO_BOUND if c is None else min(c, NO_BOUND), history, compact)
    while running.advance(_BATCH_BYTES):
        pass
    found: tuple[Any, Any] = (running.sources, running.lengths)
    del running  # Its index is freed before the wider arrays are made.

    sources, lengths = (np.frombuffer(column, np.int32).astype(np.int64) for column in found)
    runs = np.ones(len(lengths), np.int64)
    explicit = np.cumsum(lengths + 1)
    explicit += len(history) - 1
    if explicit[-1] == len(text):
        runs[-1] = 0
        explicit = explicit[:-1]
    return Phrases(sources, lengths, runs, np.frombuffer(text, np.uint8)[explicit].tobytes())


def _start(parser: str, text: bytes, bound: int, history: ChainLengths, compact: bool | None) -> Parser:
    def chains() -> Chains:
        # Every chain from the bound up forbids a copy alike, so clipping loses nothing.
        known = np.minimum(history, min(bound, np.iinfo(history.dtype).max)).astype(np.int32)
        return Chains(len(text), bound, known)

    start = len(history)
    if parser in ("lz", "batlz1", "batlz2"):
        neighbours = EarlierNeighbours(text)
        if parser == "lz":
            return Lz(neighbours, start)
        return (BatLz1 if parser == "batlz1" else BatLz2)(neighbours, chains(), start)
    if parser == "greedy":
        if compact is None:
            compact = not stored_grid_fits(len(text))
        return Greedy(SuffixArray(text), chains(), start, compact)
    kind = Minmax if parser == "minmax" else Greedier
    return kind(SuffixArray(text), chains(), start)
