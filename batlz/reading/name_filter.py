"""The globs of `--include` and `--exclude`, which mean what they mean to GNU grep."""

from __future__ import annotations

import re
from collections.abc import Callable


class NameFilter:
    """Each rule is whether it includes, and a glob. The last that matches a name decides.

    A name that none matches is taken, unless the first rule includes.
    """

    def __init__(self, rules: list[tuple[bool, bytes]]) -> None:
        self._rules = [(includes, _compiled(glob)) for includes, glob in reversed(rules)]
        self._otherwise = not (rules and rules[0][0])

    def __bool__(self) -> bool:
        return bool(self._rules)

    def takes(self, name: bytes) -> bool:
        """A member is known by the last part of its name, as a file is in a folder."""
        base = name.rpartition(b"/")[2]
        for includes, matches in self._rules:
            if matches(base):
                return includes
        return self._otherwise

    def takes_operand(self, path: bytes) -> bool:
        """A file on the command line is known by its path, and by what follows any slash in that."""
        parts = path.split(b"/")
        ends = [b"/".join(parts[first:]) for first in range(len(parts))]
        return next(
            (includes for includes, matches in self._rules if any(map(matches, ends))), self._otherwise
        )


def _compiled(glob: bytes) -> Callable[[bytes], object]:
    from fnmatch import translate

    # `fnmatch` knows no backslash, and negates a set only with `!`.
    plain = re.sub(r"(?s)\\(.)|\[\^", _respelled, glob.decode("latin-1"))
    return re.compile(translate(plain).encode("latin-1")).match


def _respelled(found: re.Match[str]) -> str:
    return "[!" if found[1] is None else f"[{found[1]}]" if found[1] in "*?[" else found[1]
