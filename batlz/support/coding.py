"""The options of a text mode, which are those of the built-in `open`."""

from __future__ import annotations

import io
from typing import NamedTuple


class Coding(NamedTuple):
    """In the order of the arguments of `io.TextIOWrapper`."""

    encoding: str | None
    errors: str | None
    newline: str | None

    def check(self, mode: str) -> None:
        """Refuse wrong options before any file is opened."""
        if mode.endswith("t"):
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8", self.errors, self.newline)
            return
        for name, value in zip(self._fields, self, strict=True):
            if value is not None:
                raise ValueError(f"{name} is for a text mode such as '{mode[0]}t', not mode {mode!r}")
