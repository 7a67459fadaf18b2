"""Warnings about inputs that are stored faithfully, but not as the user may hope."""

# compiled: members

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator

from batlz.conversion.inputs.compressed import is_compressed, recognise
from batlz.conversion.inputs.item import Item, warn
from batlz.support.names import decode_name


class CompressedShare:
    """Compressed files do not repeat one another, so a text that is mostly those gains nothing."""

    def __init__(self) -> None:
        self._compressed = 0
        self._unpackable = 0

    def count(self, item: Item, size: int) -> None:
        if is_compressed(item.head):
            self._compressed += size
            self._unpackable += size if recognise(item.head) and item.entry else 0

    def warn(self, total: int, unpacks_all: bool) -> None:
        if 2 * self._compressed > total:
            helps = not unpacks_all and 2 * self._unpackable > self._compressed
            warn(
                f"{self._compressed / total:.0%} of the input is compressed files, which gain nothing as "
                f"they are: {'--unpack-all stores their content' if helps else 'unpack them first'}"
            )


class LineEnds:
    """Warns of the first place where `r.lines` joins what `r.members.lines` keeps apart."""

    def __init__(self, last_byte: bytes) -> None:
        """`last_byte` ends the text that is being appended to, and is empty if there is none."""
        self._unended = last_byte not in (b"", b"\n")
        self._name: bytes | None = None  # Of the member that ends the text so far.
        self._warned = False

    def watch(self, item: Item, by_path: bool) -> None:
        """With `by_path`, an item that has a path is not read through its chunks."""
        name = item.entry.name if item.entry else None
        if by_path and item.path and item.size:
            self._note(name, _last_byte(item.path), True)
        elif not self._warned:
            item.chunks = self._watched(name, item.chunks)

    def _watched(self, name: bytes | None, chunks: Iterable[bytes]) -> Iterator[bytes]:
        for number, chunk in enumerate(filter(None, chunks)):
            self._note(name, chunk[-1:], number == 0)
            yield chunk

    def _note(self, name: bytes | None, last_byte: bytes, is_start: bool) -> None:
        if is_start and self._unended and (name or self._name) and not self._warned:
            self._warned = True
            before = repr(decode_name(self._name)) if self._name else "the text before a member"
            warn(
                f"{before} has no final newline, so `r.lines` and `cat --lines` join its last line to the "
                "next; `r.members.lines` keeps them apart"
            )
        self._name, self._unended = name, last_byte != b"\n"


def _last_byte(path: str) -> bytes:
    try:
        with open(path, "rb", buffering=0) as file:
            file.seek(-1, os.SEEK_END)
            return file.read(1)
    except OSError:  # The worker that reads it will say what is wrong.
        return b"\n"
