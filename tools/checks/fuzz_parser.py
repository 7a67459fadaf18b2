"""The fuzzer's target for the `fast` parser: what it records of chains is held against the true chains.

The true chain lengths come from the definition and from the standalone decoder, never from the library.
"""

from __future__ import annotations

import random
from contextlib import ExitStack
from typing import Any, Final, NamedTuple
from unittest import mock

import decode
import deep_texts
import numpy as np

import batlz
from batlz.parse.fast import matching, old_text, streaming
from batlz.parse.phrases import Phrases
from batlz.reading.open_file import open_blob
from batlz.settings import DEFAULT_WINDOW, Options
from batlz.writing.parser_setup import start_parser

_LONGEST_TEXT: Final = 24 << 10  # Bytes: six of the shortest batches.
_SETTINGS_SIZE: Final = 4  # The bytes of an input before its recipe.

# Each makes a short text go the ways of a long one.
_LIMITS: Final[list[dict[str, int]]] = [
    {"_BATCH": 1 << 21},
    {"_BATCH": 1 << 12},
    {"_BATCH": 1 << 12, "_MOST_PHRASES": 16},  # Old phrases become spans.
    {"_BATCH": 1 << 12, "_LEAST_RECALLED": 1 << 12, "_MOST_RECALLED": 1 << 12},  # Old text is far text.
]


class Case(NamedTuple):
    text: bytes
    bases: bool
    c: int
    level: int
    window: int
    limits: dict[str, int]
    stored: int  # So many bytes are in a file already, and the rest is appended.


def case_of(data: bytes) -> Case:
    c, kind, limits, cut = data[:_SETTINGS_SIZE].ljust(_SETTINGS_SIZE, b"\0")
    bases = bool(kind % 2)
    text = deep_texts.text_of(data[_SETTINGS_SIZE:], bases, _LONGEST_TEXT)
    level = (3, 3, 1, 9)[kind >> 1 & 3]
    window = (DEFAULT_WINDOW, DEFAULT_WINDOW, DEFAULT_WINDOW, 6000)[kind >> 3 & 3]
    stored = len(text) * cut // 128 if cut < 128 else 0
    return Case(text, bases, 1 + c % 4, level, window, _LIMITS[limits % 4], stored)


def fuzz_parser(data: bytes) -> None:
    """The first four bytes give the settings, and the rest is a recipe."""
    check_depths(case_of(data))


def seeds() -> list[bytes]:
    return [
        random.Random(steps).randbytes(_SETTINGS_SIZE + steps * deep_texts.STEP_SIZE)
        for steps in range(8, 32, 2)
    ]


def check_depths(case: Case) -> None:
    """After each batch the phrases give the text, and true chain length <= recorded depth <= c."""
    old, text, chains = None, bytearray(), list[int]()
    if case.stored:
        head = b">old\n" if case.bases else b""  # Only FASTA has reversed copies.
        blob = batlz.compress(head + case.text[: case.stored], case.c, level=case.level, fasta=case.bases)
        resolved, chains = decode.resolved_bytes(decode.Container(blob))
        old, text = open_blob(blob), bytearray(resolved)
    whole = bytes(text) + case.text[case.stored :]
    settings = Options(case.c, "fast", case.level, case.window).checked()
    with ExitStack() as patches:
        for name, value in case.limits.items():
            (module,) = [module for module in (matching, old_text, streaming) if hasattr(module, name)]
            patches.enter_context(mock.patch.object(module, name, value))
        parser = start_parser(settings, lambda start, end: whole[start:end], old, np.zeros((0, 2), np.int64))
        for batches in parser.feed(whole[len(text) :], case.bases), parser.finish():
            for phrases in batches:
                _replay(phrases, text, chains)
                assert whole.startswith(text), "the phrases give another text"
                assert max(chains) <= case.c, f"a chain of {max(chains)} at c = {case.c}"
                _compare(recorded_phrases(parser), chains, case.c)
    assert text == whole


def recorded_phrases(parser: Any) -> Any:
    return parser._stages[1].phrases


def _compare(recorded: Any, chains: list[int], c: int) -> None:
    for phrase in range(recorded.count):
        start, end, depth = recorded.start(phrase), recorded.end(phrase), recorded.depth(phrase)
        longest = max(chains[start:end], default=0)
        assert longest <= depth <= c, f"the copy at {start} has a chain of {longest} and the depth {depth}"
        assert not any(chains[end : recorded.start(phrase + 1)]), f"a copy after byte {end} is not recorded"


def _replay(phrases: Phrases, text: bytearray, chains: list[int]) -> None:
    """Add the bytes of some phrases to a text, and their chain lengths to those of the text."""
    explicit = decode.Cursor(phrases.literals)
    columns = phrases.sources.tolist(), phrases.lengths.tolist(), phrases.runs.tolist()
    for source, length, run in zip(*columns, strict=True):
        if source < 0:
            assert length - 1 <= ~source < len(text)
            copied = slice(~source - length + 1, ~source + 1)
            text += text[copied][::-1].translate(decode.COMPLEMENTS)
            chains += [chain + 1 for chain in reversed(chains[copied])]
        elif length:
            assert source < len(text)
            copied, periods = slice(source, source + length), length // (len(text) - source) + 1
            text += (text[copied] * periods)[:length]
            chains += ([chain + 1 for chain in chains[copied]] * periods)[:length]
        text += explicit.take(run)
        chains += [0] * run
    assert not explicit.left()
