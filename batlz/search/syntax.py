"""What the syntax tree of a regular expression tells a search. An unknown node tells nothing."""

from __future__ import annotations

import re
import sys
from importlib import import_module
from typing import Any, Final

# The standard library has no public name for its parser.
_PARSER: Final = import_module("re._parser" if sys.version_info >= (3, 11) else "sre_parse")

_MOST_STRINGS: Final = 64  # For one stretch of an expression. More would rule out too few boundaries.
_LONG_ENOUGH: Final = 16  # Bytes. A longer string is hardly rarer.
_REPEATS: Final = ("MAX_REPEAT", "MIN_REPEAT", "POSSESSIVE_REPEAT")
_LOOKS: Final = ("ASSERT", "ASSERT_NOT")
_NEWLINE: Final = ord("\n")
_WITH_NEWLINE: Final = ("CATEGORY_SPACE", "CATEGORY_NOT_DIGIT", "CATEGORY_NOT_WORD")
_NOTHING: Final = frozenset([b""])

Strings = frozenset[bytes]


class Syntax:
    """Every match holds one of the `needed` strings, in either case if `fold`. One of them may be empty.

    If it `stays_in_line`, it matches in a block of lines just where it matches in each line alone.
    """

    def __init__(self, expression: re.Pattern[bytes]) -> None:
        self.fold = bool(expression.flags & re.IGNORECASE)
        self.stays_in_line = not expression.flags & re.DOTALL
        self._by_locale = bool(expression.flags & re.LOCALE)
        needed = self._sequence(_PARSER.parse(expression.pattern, expression.flags))[0]
        self.needed = _NOTHING if self.fold and self._by_locale else needed

    def _sequence(self, nodes: Any) -> tuple[Strings, bool]:
        """Return strings of which a match holds one, and whether it is one of them and no more.

        In `ab[cd]e+f`, the strings grow to {abce, abde}, and start again with {ef}.
        """
        best = growing = _NOTHING
        is_whole = True
        for kind, value in nodes:
            strings, whole = self._node(str(kind), value)
            if len(strings) > 1:
                best = max(best, growing, key=_worth)
            repeats = str(kind) in _REPEATS and not whole and self._is_whole_repeat(value)
            if (whole or repeats) and len(growing) * len(strings) <= _MOST_STRINGS:
                growing = frozenset(left + right for left in growing for right in strings)
                if whole:
                    continue
            best = max(best, growing, strings, key=_worth)
            growing = strings if whole or repeats else _NOTHING
            is_whole = is_whole and whole and len(nodes) == 1
        return (growing, True) if is_whole else (max(best, growing, key=_worth), False)

    def _is_whole_repeat(self, value: Any) -> bool:
        """Tell whether the strings of a repeat both start and end its matches."""
        return len(value[2]) == 1 and str(value[2][0][0]) in ("LITERAL", "IN") and bool(value[0])

    def _node(self, kind: str, value: Any) -> tuple[Strings, bool]:
        if kind in ("LITERAL", "IN"):
            return self._one_of([(kind, value)] if kind == "LITERAL" else value)
        if kind == "SUBPATTERN":
            _, added, removed, nodes = value
            self.fold |= bool(added & re.IGNORECASE)
            self._by_locale |= bool(added & re.LOCALE)
            self.stays_in_line &= not (added & re.DOTALL or removed & re.MULTILINE)
            return self._sequence(nodes)
        if kind == "ATOMIC_GROUP":
            return self._sequence(value)
        if kind == "BRANCH":
            branches = [self._sequence(nodes) for nodes in value[1]]
            return frozenset().union(*(found for found, _ in branches)), all(whole for _, whole in branches)
        if kind in _REPEATS:
            return self._repeat(*value)
        if kind in _LOOKS:
            self._sequence(value[1])
        elif kind == "AT":
            self.stays_in_line &= str(value) in ("AT_BEGINNING", "AT_END", "AT_BOUNDARY")
        else:
            self.stays_in_line &= kind in ("ANY", "GROUPREF") or (kind, value) == ("NOT_LITERAL", _NEWLINE)
        return _NOTHING, kind in (*_LOOKS, "AT")

    def _repeat(self, least: int, most: int, nodes: Any) -> tuple[Strings, bool]:
        strings, whole = self._sequence(nodes)
        if least == 0:
            return (strings | _NOTHING, True) if whole and most == 1 else (_NOTHING, False)
        count, repeated = 1, strings
        while whole and count < min(least, _MOST_STRINGS) and len(repeated) * len(strings) <= _MOST_STRINGS:
            count, repeated = count + 1, frozenset(left + right for left in repeated for right in strings)
        return repeated, whole and count == most

    def _one_of(self, items: Any) -> tuple[Strings, bool]:
        """A set of bytes."""
        kinds = {str(kind) for kind, _ in items}
        members = {value for kind, value in items if str(kind) == "LITERAL"}
        members.update(*(range(value[0], value[1] + 1) for kind, value in items if str(kind) == "RANGE"))
        has_newline = _NEWLINE in members or any(str(value) in _WITH_NEWLINE for _, value in items)
        self.stays_in_line &= has_newline == ("NEGATE" in kinds)
        if kinds <= {"LITERAL", "RANGE"} and len(members) <= _MOST_STRINGS // 4:
            return frozenset(bytes([member]) for member in members), True
        return _NOTHING, False


def _worth(strings: Strings) -> float:
    """The shortest string counts, and eight times as many strings are as bad as one byte less."""
    shortest = min(_LONG_ENOUGH, *map(len, strings))
    return shortest and max(0.1, shortest - len(strings).bit_length() / 3)
