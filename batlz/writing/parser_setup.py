"""Starts the parser that the settings name, on a new text or on the end of a stored one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from batlz.levels import LEVELS
from batlz.parse.fast.old_text import OldText
from batlz.parse.incremental import StreamParser
from batlz.parse.phrases import ChainLengths, Phrases, Positions
from batlz.parse.window import Window
from batlz.reading.open_file import OpenFile
from batlz.resolve.chain_lengths import chain_chunks, chain_type
from batlz.resolve.resolver import Resolver
from batlz.resolve.text import CHUNK, Scanner, Text
from batlz.resolve.walks import copies_in
from batlz.settings import Settings


def start_parser(
    settings: Settings,
    read: Callable[[int, int], bytes],
    old: OpenFile | None = None,
    anchors: Positions | None = None,
) -> StreamParser:
    """`read` returns parsed bytes, old or new, once their phrases have been taken."""
    if settings.parser == "fast":
        from batlz.parse.fast.streaming import FastParser

        known = old_text(old, anchors) if old and anchors is not None else None
        return FastParser(settings.c, settings.reach, LEVELS[settings.level], read, known)

    from batlz.parse.windowed import WindowedParser

    if old:
        check_fits(settings, min(old.text.resolver.length, settings.window // 2))
        return WindowedParser(
            settings.parser, settings.c, settings.window, *_end_of(old.text, settings.window // 2)
        )
    return WindowedParser(settings.parser, settings.c, settings.window, Window(0), np.zeros(0, np.uint32))


def old_text(old: OpenFile, anchors: Positions) -> OldText:
    resolver = old.text.resolver
    copies = partial(_copies, resolver)
    return OldText(resolver.length, resolver.explicit.span, old.summary.phrases, copies, anchors)


def check_fits(settings: Settings, size: int) -> None:
    """Raise MemoryError now if one of the paper's parsers could not hold a text of this size."""
    if settings.parser != "fast":
        from batlz.parse import paper

        paper.check_installed()
        paper.check_fits(settings.parser, min(size, settings.window))


def parse_whole(data: memoryview, settings: Settings) -> Phrases:
    check_fits(settings, len(data))
    parser = start_parser(settings, lambda start, end: bytes(data[start:end]))
    parts = [*parser.feed(data), *parser.finish()]
    sources, lengths, runs = (
        np.concatenate([np.zeros(0, np.int64), *(getattr(part, column) for part in parts)])
        for column in ("sources", "lengths", "runs")
    )
    sources[lengths == 0] = 0
    if settings.parser == "fast" and len(parts) > 1:
        # A run that went on into the next batch became a phrase of its own.
        kept = np.flatnonzero(np.r_[True, lengths[1:] > 0])
        sources, lengths, runs = sources[kept], lengths[kept], np.add.reduceat(runs, kept)
    return Phrases(sources, lengths, runs, b"".join(part.literals for part in parts))


def _copies(resolver: Resolver) -> Iterator[object]:
    position = 0
    while position < resolver.length:
        end = resolver.phrases.parent(position).end
        yield copies_in(resolver, position, end)
        position = end


def _end_of(text: Text, size: int) -> tuple[Window, ChainLengths]:
    resolver = text.resolver
    end = resolver.length
    window = Window(max(0, end - size))
    scanner = Scanner(text)
    for position in range(window.start, end, CHUNK):
        window.extend(scanner.read_resolved(position, min(end, position + CHUNK)))
    del scanner
    chains = np.empty(len(window), chain_type(resolver))
    filled = 0
    for chunk in chain_chunks(resolver, window.start, end):
        chains[filled : filled + len(chunk)] = chunk
        filled += len(chunk)
    return window, chains
