"""What a user can choose when writing, checked in one place."""

from __future__ import annotations

import enum
import operator
import re
from typing import Any, Final, NamedTuple

from batlz.format.codes.limits import MAX_C
from batlz.format.container import Summary
from batlz.levels import LEVELS as LEVELS

PARSERS: Final = ("fast", "greedier", "minmax", "greedy", "batlz1", "batlz2", "lz")
DEFAULT_C: Final = 32
DEFAULT_LEVEL: Final = 3
SMALLEST_WINDOW: Final = 16
LARGEST_WINDOW: Final = 32 << 30


class _Unstated(int):
    """A window that was not given. The paper's parsers need one, and take 1 GiB. `fast` then has none."""


DEFAULT_WINDOW: Final[int] = _Unstated(1 << 30)


class Default(enum.Enum):
    """Not given: c is 32 and the parser is `fast`, but appending keeps the file's."""

    DEFAULT = enum.auto()

    def __repr__(self) -> str:
        return "DEFAULT"


DEFAULT: Final = Default.DEFAULT


class Settings(NamedTuple):
    c: int | None
    parser: str
    level: int
    window: int
    lines: bool
    fasta: bool
    reach: int | None  # The window, if one was given.


class Options(NamedTuple):
    """A user's choices as they were given, with the defaults of all functions that write."""

    c: int | Default | None = DEFAULT
    parser: str | Default = DEFAULT
    level: int = DEFAULT_LEVEL
    window: int | str = DEFAULT_WINDOW
    lines: bool = False
    fasta: bool = True

    def checked(self, extending: Summary | None = None) -> Settings:
        """`extending` describes the file that is being appended to."""
        c, parser = self.c, self.parser
        if parser is DEFAULT:
            parser = extending.parser if extending and extending.parser in PARSERS else "fast"
        if parser not in PARSERS:
            raise ValueError(f"unknown parser {parser!r}: choose from {', '.join(PARSERS)}")
        usual = DEFAULT_C if extending is None else extending.c if extending.bounded else None
        if c is DEFAULT:
            c = usual
        elif c is not None:
            c = integer("c", c, 0, MAX_C)
        if parser == "lz":
            c = None
        if extending and c != usual:
            wanted = "the lz parser has no bound" if parser == "lz" else f"c={c} was asked for"
            raise ValueError(f"appending keeps the file's c, which is {usual}, but {wanted}")
        level = integer("level", self.level, min(LEVELS), max(LEVELS))
        window = integer("window", as_size(self.window), SMALLEST_WINDOW, LARGEST_WINDOW)
        return Settings(
            c,
            parser,
            level,
            window,
            bool(self.lines),
            bool(self.fasta),
            None if isinstance(self.window, _Unstated) else window,
        )


def integer(name: str, value: Any, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    number = operator.index(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if most is not None and number > most:
        raise ValueError(f"{name} must be at most {most}, not {number}")
    return number


def as_size(size: int | str) -> int:
    """Read a size such as 4K, 1.5M or 2GiB. The units are powers of 1024."""
    if not isinstance(size, str):
        return size
    match = re.fullmatch(r"(\d+)(?:\.(\d+))?\s*(?:([KMGTP])(?:I?B)?|B)?", size.strip().upper(), re.ASCII)
    if match is None or (match[2] and not match[3]):
        raise ValueError(f"{size!r} is not a size: give a number of bytes, or one such as 4K, 1M or 2G")
    fraction = match[2] or ""
    unit = 1 << 10 * " KMGTP".index(match[3] or " ")
    return int(int(match[1] + fraction) * unit // 10 ** len(fraction))
