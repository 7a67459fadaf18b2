"""Cuts the items of a conversion into parts of about a segment's size.

A plain file is only listed, for a worker to read. Any other bytes are staged in the work folder. FASTA is cut
only between records, so a part may pass its size by the rest of a record.
"""

# compiled: members

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from functools import partial
from typing import IO, Final

from batlz.conversion.inputs.folder_items import warn_vanished
from batlz.conversion.inputs.folders import GONE
from batlz.conversion.inputs.item import HEAD_SIZE, Item, warn, with_head
from batlz.conversion.inputs.shrinking import SHRANK
from batlz.conversion.parallel.pieces import FASTA, PLAIN, UNSEEN, Findings, Piece, read_range
from batlz.conversion.parallel.shared_text import open_input
from batlz.conversion.parallel.work_folder import naming_folder, new_name
from batlz.errors import BatlzError
from batlz.fasta.unwrap import SAMPLE_SIZE, is_fasta
from batlz.support.binary import READ_SIZE

_MOST_ITEMS: Final = 50_000  # In a part, since each waits in the caller's memory until its part is read.
_ITEMS_BETWEEN_LOOKS: Final = 256  # At the workers. So many small files take a few milliseconds.
_RECORD_START: Final = b"\n>"


class _Taken:
    """An item, and how many of its bytes are known to be in the text."""

    def __init__(self, item: Item) -> None:
        self.item = item
        self.size = 0
        self.vanished = False

    def may_vanish(self) -> bool:
        """A file that the user named may not, and nor may one of which a part is stored."""
        return self.item.path != self.item.origin.shown and not self.size


class Part:
    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self.owners: list[_Taken | None] = []  # For each piece that lies in an input.
        self.size = 0
        self.ended: list[_Taken] = []  # The items whose last piece is in this part or before it.
        self.stage_name = ""  # Of the file with its staged bytes, if it has any.
        self.staged = 0


class Cutter:
    """`start` is given each part, and `attend` is called now and then.

    A file may vanish before a worker comes to it. So `placed` is told of an item's start and size only
    by what `settle` returns, or by `finish`.
    """

    def __init__(
        self,
        folder: str,
        size: int,
        find_fasta: bool,
        position: int,
        start: Callable[[Part], None],
        attend: Callable[[], None],
        placed: Callable[[Item, int, int], None],
    ) -> None:
        self._folder = folder
        self._working_folder = _working_folder()
        self._size = size
        self._find_fasta = find_fasta
        self._position = position
        self._start = start
        self._attend = attend
        self._placed = placed
        self._part = Part()
        self._stage: IO[bytes] | None = None

    def add(self, item: Item) -> None:
        taken = _Taken(item)
        path, first_part = item.path, self._part
        if path and item.size and (self._working_folder or os.path.isabs(path)):
            try:
                self._add_file(self._absolute(path), item.size, taken)
            except GONE:
                if first_part is not self._part or not taken.may_vanish():
                    raise
                taken.vanished = True
        elif item.chunks:
            self._add_stream(item.chunks, taken)
        item.chunks, item.head = (), item.head[:HEAD_SIZE]
        self._part.ended.append(taken)
        if len(self._part.ended) >= _MOST_ITEMS:
            self.end_part()
        elif len(self._part.ended) % _ITEMS_BETWEEN_LOOKS == 0:
            self._attend()

    def end_part(self) -> None:
        if self._part.pieces or len(self._part.ended) >= _MOST_ITEMS:
            part, self._part = self._part, Part()
            self.close()
            self._start(part)

    def finish(self) -> None:
        """Place the items after the last part."""
        self._place(self._part)

    def close(self) -> None:
        stage, self._stage = self._stage, None
        if stage is not None:
            with naming_folder(self._folder):
                stage.close()

    def settle(self, part: Part, findings: Findings) -> Callable[[], None]:
        """Take what a worker found, in the order of the parts. Return work that places the part's items."""
        for number, taken in enumerate(part.owners):
            path, _, size, _ = part.pieces[number]
            if number in findings.vanished:
                # If it is there, the worker has another view of the file system.
                if taken is None or not taken.may_vanish() or os.path.exists(path):
                    raise findings.vanished[number]
                taken.vanished = True
            elif taken is not None:
                if taken.vanished:
                    raise BatlzError(f"{taken.item.path}: it was replaced while it was being converted")
                if number in findings.shrunk:
                    if not taken.may_vanish():
                        raise BatlzError(f"{path}: {SHRANK}")
                    warn(f"{taken.item.path} became shorter before its turn, and is stored as it is now")
                taken.size += findings.shorter.get(number, size)
                taken.item.head = findings.heads.get(number, taken.item.head)
        return partial(self._place, part)

    def _absolute(self, path: str) -> str:
        if os.sep == "/":  # `abspath` would be slower, and take ".." out from behind a link.
            return path if path.startswith("/") else self._working_folder + path
        return os.path.abspath(path)

    def _add_file(self, path: str, size: int, taken: _Taken) -> None:
        if size <= self._size - self._part.size or size <= self._size >> 4:
            self._add_piece((path, 0, size, UNSEEN), taken)
            return
        with open_input(path) as file:
            sample = b"".join(read_range(file, 0, min(size, SAMPLE_SIZE)))
            kind = FASTA if self._find_fasta and is_fasta(sample) else PLAIN
            start = 0
            while start < size:
                end = min(size, start + self._size - self._part.size)
                if kind == FASTA and end < size:
                    end = _next_record(file, end, size)
                self._add_piece((path, start, end - start, kind), taken)
                start = end

    def _add_piece(self, piece: Piece, taken: _Taken) -> None:
        self._part.pieces.append(piece)
        self._part.owners.append(taken)
        self._part.size += piece[2]
        if self._part.size >= self._size:
            self.end_part()

    def _add_stream(self, chunks: Iterable[bytes], taken: _Taken) -> None:
        head, rest = with_head(chunks, SAMPLE_SIZE)
        kind = FASTA if self._find_fasta and is_fasta(head) else PLAIN
        last_byte = b""  # Of this document in this part.
        for chunk in rest:
            taken.size += len(chunk)
            while chunk:
                cut = self._size - self._part.size
                if kind == FASTA and cut < len(chunk):
                    if cut <= 0 and last_byte + chunk[:1] == _RECORD_START:
                        cut = 0
                    else:
                        cut = chunk.find(_RECORD_START, max(0, cut - 1)) + 1 or len(chunk)
                if cut > 0:
                    self._stage_bytes(chunk[:cut], kind, last_byte != b"")
                last_byte, chunk = chunk[-1:], chunk[max(0, cut) :]
                if chunk:
                    last_byte = b""
                    self.end_part()
        if self._part.size >= self._size:
            self.end_part()

    def _stage_bytes(self, data: bytes, kind: int, goes_on: bool) -> None:
        """Plain documents that follow one another are one piece."""
        part = self._part
        try:
            if self._stage is None:
                part.stage_name = new_name()
                self._stage = open(os.path.join(self._folder, part.stage_name), "xb", READ_SIZE >> 2)  # noqa: SIM115
            self._stage.write(data)
        except OSError:
            with naming_folder(self._folder):
                raise
        if goes_on or (part.pieces and part.owners[-1] is None and part.pieces[-1][3] == kind == PLAIN):
            _, start, size, _ = part.pieces[-1]
            part.pieces[-1] = (part.stage_name, start, size + len(data), kind)
        else:
            part.pieces.append((part.stage_name, part.staged, len(data), kind))
            part.owners.append(None)
        part.size += len(data)
        part.staged += len(data)
        if part.staged % READ_SIZE < len(data):
            self._attend()

    def _place(self, part: Part) -> None:
        for taken in part.ended:
            if taken.vanished:
                warn_vanished(taken.item.path or "")
            else:
                self._placed(taken.item, self._position, taken.size)
                self._position += taken.size


def _working_folder() -> str:
    """Return it with a final separator, or nothing if it is deleted. Relative paths are then staged."""
    try:
        return os.path.join(os.getcwd(), "")
    except FileNotFoundError:
        return ""


def _next_record(file: IO[bytes], position: int, size: int) -> int:
    """Return the start of the first record at or after a position above 0, or else the file's size."""
    before = b""
    position -= 1
    file.seek(position)
    while position < size and (chunk := file.read(min(SAMPLE_SIZE, size - position))):
        if found := (before + chunk).find(_RECORD_START) + 1:
            return position - len(before) + found
        before = chunk[-1:]
        position += len(chunk)
    return size
