"""The experiments of "BAT-LZ Out of Hell" on any text: what each parser and each c costs and gives."""

from __future__ import annotations

import io
import random
import statistics
import time
import warnings
from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple

import batlz
from batlz.errors import BatlzError
from batlz.reading.reader import Reader
from batlz.settings import DEFAULT_LEVEL, DEFAULT_WINDOW, Options, Settings
from batlz.support.progress import Progress, Tally
from batlz.writing.parser_setup import check_fits

READ_SIZE: Final = 100
_BATCHES: Final = 40
_BATCH_READS: Final = 250


class Row(NamedTuple):
    """One file, written and read back."""

    parser: str
    c: int | None
    phrases: int
    overhead: float | None  # Phrases for each phrase of `lz`, if that was run.
    file_bytes: int
    longest_chain: int
    mean_chain: float
    read_us: float  # The time of a warm read of READ_SIZE bytes, in microseconds.
    parse_seconds: float  # Writing the file included.
    chain_histogram: list[int]


def plan(
    parsers: Iterable[str],
    bounds: Iterable[int | None],
    size: int,
    *,
    level: int = DEFAULT_LEVEL,
    window: int | str = DEFAULT_WINDOW,
    fasta: bool = True,
) -> list[Settings]:
    """Return the runs for a text of `size` bytes, or raise now if one of them could not be made.

    `lz` is the yardstick, so it comes first, unless it was not asked for and does not fit in memory.
    """
    bounds = list(bounds)
    runs = [Options(c, parser, level, window, fasta=fasta).checked() for parser in parsers for c in bounds]
    for settings in runs:
        check_fits(settings, size)
    yardstick = Options(None, "lz", level, window, fasta=fasta).checked()
    try:
        check_fits(yardstick, size)
    except MemoryError:
        warnings.warn("the lz parser does not fit in memory, so overheads are left out", stacklevel=2)
    else:
        runs.insert(0, yardstick)
    return list(dict.fromkeys(runs))


def sweep(text: bytes, runs: list[Settings], progress: Progress | None = None) -> Iterator[Row]:
    """Yield a row as each run of a `plan` ends. `progress` counts the text once for each."""
    if not text:
        raise ValueError("the input is empty, so there is nothing to measure")
    tally = Tally(progress, len(text) * len(runs))
    tally.advance(0)
    lz_phrases = None
    for run in runs:
        began = time.perf_counter()
        blob = batlz.compress(text, run.c, run.parser, level=run.level, window=run.window, fasta=run.fasta)
        seconds = time.perf_counter() - began
        with batlz.open(io.BytesIO(blob)) as reader:
            phrases = reader.info["phrases"]
            read_seconds = _time_reads(reader, text)
            histogram = reader.chain_histogram()
        if run.parser == "lz":
            lz_phrases = phrases
        tally.advance(len(text))
        yield Row(
            parser=run.parser,
            c=run.c,
            phrases=phrases,
            overhead=phrases / lz_phrases if lz_phrases else None,
            file_bytes=len(blob),
            longest_chain=len(histogram) - 1,
            mean_chain=sum(hops * count for hops, count in enumerate(histogram)) / len(text),
            read_us=read_seconds * 1e6,
            parse_seconds=seconds,
            chain_histogram=histogram,
        )


def _time_reads(reader: Reader, text: bytes) -> float:
    """Return the seconds of a read at a new offset. Each read is checked.

    The first half of the batches warms the cache. Of the rest the median counts, since a batch is so short
    that any other process can spoil it.
    """
    rng = random.Random(0)
    seconds = []
    for _ in range(_BATCHES):
        offsets = [rng.randrange(len(text)) for _ in range(_BATCH_READS)]
        began = time.perf_counter()
        pieces = [reader.read(offset, READ_SIZE) for offset in offsets]
        seconds.append(time.perf_counter() - began)
        if pieces != [text[offset : offset + READ_SIZE] for offset in offsets]:
            raise BatlzError("a read gave other bytes than were written: this is a bug in batlz")
    return statistics.median(seconds[_BATCHES // 2 :]) / _BATCH_READS
