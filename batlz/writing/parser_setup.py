"""Starts the parser that the settings name, on a new text or on the end of a stored one."""

from __future__ import annotations

import numpy as np

from batlz.parse.incremental import History, StreamParser
from batlz.parse.phrases import Phrases
from batlz.parse.window import Window
from batlz.resolve.chain_lengths import chain_chunks, chain_type, copy_array
from batlz.resolve.text import CHUNK, Scanner, Text
from batlz.settings import LEVELS, Settings


def start_parser(settings: Settings, stored: Text | None = None) -> StreamParser:
    if settings.parser == "fast":
        from batlz.parse.fast import FastParser
        from batlz.parse.fast.effort import Effort

        history = _history(stored, settings.window) if stored else None
        return FastParser(settings.c, settings.window, Effort(*LEVELS[settings.level].search), history)

    from batlz.parse.windowed import WindowedParser

    history = None
    if stored:
        check_fits(settings, min(stored.resolver.length, settings.window // 2))
        history = _history(stored, settings.window // 2)
    return WindowedParser(settings.parser, settings.c, settings.window, history)


def check_fits(settings: Settings, size: int) -> None:
    """Raise MemoryError now if one of the paper's parsers could not hold a text of this size."""
    if settings.parser != "fast":
        from batlz.parse import paper

        paper.check_fits(settings.parser, min(size, settings.window))


def parse_whole(data: memoryview, settings: Settings) -> Phrases:
    check_fits(settings, len(data))
    parser = start_parser(settings)
    parts = [*parser.feed(data), *parser.finish()]
    sources, lengths, runs = (
        np.concatenate([np.zeros(0, np.int64), *(getattr(part, column) for part in parts)])
        for column in ("sources", "lengths", "runs")
    )
    sources[lengths == 0] = 0
    if settings.parser == "fast" and len(parts) > 1:
        # A run that went on into the next segment became a phrase of its own.
        kept = np.flatnonzero(np.r_[True, lengths[1:] > 0])
        sources, lengths, runs = sources[kept], lengths[kept], np.add.reduceat(runs, kept)
    return Phrases(sources, lengths, runs, b"".join(part.literals for part in parts))


def _history(text: Text, size: int) -> History:
    resolver = text.resolver
    end = resolver.length
    window = Window(max(0, end - size))
    scanner = Scanner(text)
    for position in range(window.start, end, CHUNK):
        window.extend(scanner.read_parsed(position, min(end, position + CHUNK)))
    del scanner
    chains = np.empty(len(window), chain_type(resolver))
    filled = 0
    for chunk in chain_chunks(resolver, window.start, end):
        chains[filled : filled + len(chunk)] = chunk
        filled += len(chunk)
    starts, ends, distances = copy_array(resolver, window.start, end).T
    return History(window, chains, np.maximum(starts, window.start), ends.copy(), distances.copy())
