"""Texts that strain the bound on chains, each described by a few bytes: its recipe.

A recipe is a list of steps of four bytes: what to do, and three numbers for it. A step makes a *part* from
new bytes or from earlier parts, and adds it to the text. Any bytes are a recipe, and a small change to one
changes the text's structure, so the fuzzer and the property tests can both use them.
"""

from __future__ import annotations

import random
from typing import Final, NamedTuple

from batlz.support.strands import reverse_complement

STEP_SIZE: Final = 4

# In bytes. They lie on both sides of the parser's thresholds for a context, a copy and new text.
_SIZES: Final = (1, 3, 12, 20, 40, 100, 200, 600)
_PERIODS: Final = (1, 5, 12, 12, 12, 12, 24, 70)
_REPEATS: Final = (1, 1, 2, 2, 3, 8, 20, 60)
_LONGEST_HEAD: Final = 1500
_ALPHABETS: Final = {False: bytes(range(256)), True: b"ACGT" * 64}


def text_of(recipe: bytes, bases: bool, longest: int) -> bytes:
    """Return at most `longest` bytes, which are any bytes or else `bases`."""
    builder = _Builder(bases)
    for start in range(0, len(recipe) - STEP_SIZE + 1, STEP_SIZE):
        if len(builder.text) < longest:
            builder.step(*recipe[start : start + STEP_SIZE])
    return bytes(builder.text[:longest])


class _Part(NamedTuple):
    """Some text, and then so many repeats of a period."""

    head: bytes
    period: bytes = b""
    repeats: int = 0

    @property
    def text(self) -> bytes:
        return self.head + self.period * self.repeats


class _Builder:
    def __init__(self, bases: bool) -> None:
        self._random = random.Random(0)
        self._alphabet = _ALPHABETS[bases]
        self._parts = [_Part(self._new(200))]
        self.text = bytearray(self._parts[0].text)

    def step(self, action: int, which: int, first: int, second: int) -> None:
        """The action's lowest three bits say what to do, and the next two how many new bytes follow."""
        makers = (self._fresh, self._joined, self._grown, self._edited)
        makers += (self._reversed, self._with_period, self._with_other_repeats, self._with_other_repeats)
        part = makers[action % 8](self._earlier(which), first, second)
        self._parts.append(part := part._replace(head=part.head[-_LONGEST_HEAD:]))
        self.text += part.text + self._new((0, 1, 30, 60)[action >> 3 & 3])

    def _new(self, size: int) -> bytes:
        return self._random.randbytes(size).translate(self._alphabet)

    def _earlier(self, number: int) -> _Part:
        """Most numbers give one of the last two parts, so that copies of copies pile up."""
        return self._parts[~((number % 2 if number < 192 else number) % len(self._parts))]

    def _fresh(self, part: _Part, size: int, _: int) -> _Part:
        return _Part(self._new(_SIZES[size % 8]))

    def _joined(self, part: _Part, other: int, start: int) -> _Part:
        before = self._earlier(other).text
        return part._replace(head=before[len(before) * start // 256 :] + part.head)

    def _grown(self, part: _Part, size: int, _: int) -> _Part:
        return part._replace(head=self._new(_SIZES[size % 8]) + part.head)

    def _edited(self, part: _Part, place: int, sizes: int) -> _Part:
        at = len(part.head) * place // 256
        return part._replace(head=part.head[:at] + self._new(1 + sizes % 4) + part.head[at + sizes // 64 :])

    def _reversed(self, part: _Part, keep: int, _: int) -> _Part:
        """The other strand, at times straight after its source."""
        return _Part((part.text if keep % 4 == 0 else b"") + reverse_complement(part.text))

    def _with_period(self, part: _Part, period: int, repeats: int) -> _Part:
        return _Part(part.text, self._new(_PERIODS[period % 8]), _REPEATS[repeats % 8])

    def _with_other_repeats(self, part: _Part, period: int, repeats: int) -> _Part:
        if not part.period:
            return self._with_period(part, period, repeats)
        return part._replace(repeats=_REPEATS[repeats % 8])
