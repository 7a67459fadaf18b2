"""Remarks on what went as documented. The command prints them, and a program is not troubled by them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Final

_NOTES: Final[ContextVar[list[str] | None]] = ContextVar("notes", default=None)


def note(message: str) -> None:
    if (notes := _NOTES.get()) is not None:
        notes.append(message)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)
