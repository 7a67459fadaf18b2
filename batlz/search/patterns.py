"""What a line must match: fixed strings, or Python's regular expressions on bytes."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Iterable
from typing import Final

from batlz.search.needles import Needles, needles_for
from batlz.search.syntax import Syntax
from batlz.support.names import decode_name

_SPECIAL: Final = frozenset(b"\\.^$*+?{}[]|()")
_LEADING_FLAGS: Final = rb"(?:\(\?[a-zA-Z]+\))*"
_SET: Final = rb"(?s)\\.|\[\^?\]?(?:\[:[a-z]+:\]|\\.|[^\]])*\]"
_CLASSES: Final = {
    b"alnum": rb"0-9A-Za-z",
    b"alpha": rb"A-Za-z",
    b"blank": rb" \t",
    b"cntrl": rb"\x00-\x1f\x7f",
    b"digit": rb"0-9",
    b"graph": rb"!-~",
    b"lower": rb"a-z",
    b"print": rb" -~",
    b"punct": rb"!-/:-@\[-`{-~",
    b"space": rb"\s",
    b"upper": rb"A-Z",
    b"xdigit": rb"0-9A-Fa-f",
}
# `re` tries alternatives one by one. So more than this many strings are grouped by their first byte.
_MOST_ALTERNATIVES: Final = 8
_DEEPEST_GROUP: Final = 8


class Matcher:
    """A line matches if one of `expressions` finds something in it. Each pattern has flags of `re`.

    A matching line holds one of the strings `needed`, unless there are none, and so one of the `needles`.
    If it `is_plain`, the needle is enough. `across_lines` is an expression that takes many lines at once.
    """

    def __init__(
        self, patterns: Iterable[tuple[bytes, int]], fixed: bool, word: bool, whole_line: bool
    ) -> None:
        before, after = (b"^", b"$") if whole_line else (rb"(?<!\w)", rb"(?!\w)") if word else (b"", b"")
        self.expressions: list[re.Pattern[bytes]] = []
        self.across_lines: re.Pattern[bytes] | None = None
        self.fold = False
        needed: set[bytes] = set()
        strings: dict[int, set[bytes]] = {}
        for pattern, flags in patterns:
            if fixed or (_SPECIAL.isdisjoint(pattern) and not flags & ~re.IGNORECASE):
                flags &= re.IGNORECASE
                strings.setdefault(flags, set()).add(pattern.lower() if flags else pattern)
                continue
            expression, syntax = _compiled(pattern, flags, before, after)
            self.expressions.append(expression)
            self.across_lines = expression if syntax.stays_in_line else None
            self.fold |= syntax.fold
            needed |= syntax.needed
        self.is_plain = not (self.expressions or before) and len(strings) == 1
        for flags, group in strings.items():
            self.expressions.append(re.compile(before + _any_of(sorted(group), 0) + after, flags))
            self.fold |= bool(flags)
            needed |= group
        if strings or len(self.expressions) > 1:
            self.across_lines = None

        self.needed = sorted(needed) if all(needed) else []
        self.needles: Needles | None = needles_for(self.needed, self.fold) if self.needed else None
        size = self.needles.size if self.needles else -1
        self.is_plain &= all(len(string) == size and b"\n" not in string for string in needed)

    def spans(self, line: bytes) -> list[tuple[int, int]]:
        """Return the matches that are not empty. Of those that start at one place, the longest is taken."""
        if len(self.expressions) == 1:
            return [match.span() for match in self.expressions[0].finditer(line) if match[0]]
        spans: list[tuple[int, int]] = []
        position = 0
        matches = [match for expression in self.expressions if (match := expression.search(line))]
        while matches and position < len(line):
            start, end = min((match.span() for match in matches), key=lambda span: (span[0], -span[1]))
            if start < end:
                spans.append((start, end))
            position = max(end, start + 1)
            later = (
                match if match.start() >= position else match.re.search(line, position) for match in matches
            )
            matches = [match for match in later if match]
        return spans


def _compiled(pattern: bytes, flags: int, before: bytes, after: bytes) -> tuple[re.Pattern[bytes], Syntax]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of what `[[` and `--` may mean in a later Python.
            source = re.sub(_SET, _with_classes, pattern) if b"[:" in pattern else pattern
            expression = re.compile(source, flags | re.MULTILINE)
            if before:
                # Flags must come first, and a comment lasts to the end of its line.
                source = re.sub(_LEADING_FLAGS, b"", source, count=1)
                source += b"\n" if expression.flags & re.VERBOSE else b""
                expression = re.compile(b"%s(?:%s)%s" % (before, source, after), expression.flags)
            return expression, Syntax(expression)
    except (re.error, OverflowError, RecursionError, ValueError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        raise ValueError(f"bad pattern '{decode_name(pattern)}': {reason}") from None


def _with_classes(found: re.Match[bytes]) -> bytes:
    """Spell out POSIX's classes in a set. Python would take `[[:digit:]]` for a set and a bracket."""
    if not found[0].startswith(b"["):
        return found[0]
    if found[0][2:-2] in _CLASSES and found[0][1:2] == found[0][-2:-1] == b":":
        raise ValueError(f"a class goes inside a set, as in [{found[0].decode()}]")
    try:
        return b"[" + re.sub(rb"\[:([a-z]+):\]", lambda name: _CLASSES[name[1]], found[0][1:])
    except KeyError as error:
        raise ValueError(f"there is no class named {error.args[0].decode()}") from None


def _any_of(strings: list[bytes], depth: int) -> bytes:
    """Return an expression for the longest of some sorted strings that matches."""
    if len(strings) <= _MOST_ALTERNATIVES or depth == _DEEPEST_GROUP:
        branches = [re.escape(string) for string in strings]
    else:
        branches = [
            re.escape(first) + _any_of([string[1:] for string in group], depth + 1)
            for first, group in itertools.groupby(strings, key=lambda string: string[:1])
        ]
    return b"(?:%s)" % b"|".join(reversed(branches))
