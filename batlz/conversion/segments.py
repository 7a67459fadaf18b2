"""Conversion in parallel: the text is cut into standalone segments, and each becomes a small file."""

from __future__ import annotations

import io
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Final, NamedTuple

from batlz.conversion.inputs.folder_items import warn_vanished
from batlz.conversion.inputs.folders import GONE
from batlz.conversion.inputs.item import Item, with_head
from batlz.conversion.inputs.shrinking import SHRANK
from batlz.errors import BatlzError
from batlz.fasta.unwrap import SAMPLE_SIZE, is_fasta
from batlz.reading.open_file import open_blob
from batlz.settings import Settings
from batlz.support.binary import READ_SIZE
from batlz.writing.encoder import Encoder

_SMALLEST: Final = 16 << 20
_STREAM_SEGMENT: Final = 128 << 20
_MOST_PIECES: Final = 50_000
_KEPT_HEAD: Final = 32  # Of an item that waits: enough to tell whether it is compressed.
_FASTA_CUT: Final = b"\n>"


class Piece(NamedTuple):
    """A document or a part of one: a range of a file, or bytes that no worker could read itself."""

    source: str | bytes
    start: int
    size: int
    may_be_fasta: bool


class _Segment(NamedTuple):
    future: Future[bytes]
    pieces: list[Piece]
    items: list[_Taken]  # For each piece.
    carries_bytes: bool


class _Taken:
    """An item, and how many of its bytes have been joined."""

    def __init__(self, item: Item) -> None:
        self.item = item
        self.size = 0
        self.pieces_out = 0
        self.is_cut = False  # Whether all its pieces have been made.
        self.vanished = False


def default_segment_size(total: int | None, jobs: int, window: int) -> int:
    """Each segment stores its own first copy of everything, so make as few as keep all jobs busy."""
    if total is None:
        return min(window, _STREAM_SEGMENT)
    rounds = max(1, -(-total // (jobs * window)))
    return min(window, max(_SMALLEST, -(-total // (jobs * rounds))))


def encode_segment(pieces: list[Piece], settings: Settings, unique: bytes) -> bytes:
    """What a worker runs. It has no side effects, so a scheduler may run it again after losing a worker.

    `unique` keeps Dask from answering with the result of an equal task, which read an older input.
    """
    output = io.BytesIO()
    encoder = Encoder(output.write, settings)
    for piece in pieces:
        encoder.documents.find_fasta = settings.fasta and piece.may_be_fasta
        if isinstance(piece.source, bytes):
            encoder.write_document([piece.source])
        else:
            encoder.write_document(_read_range(piece.source, piece.start, piece.size))
    encoder.finish()
    return output.getvalue()


class Segmenter:
    """Sends segments to an executor, and joins the results in order.

    FASTA is cut only between records, so a segment may pass its size by the rest of a record. A file may
    vanish before its worker comes to it, so `placed` is told of an item's start and size only after the join.
    """

    def __init__(
        self,
        encoder: Encoder,
        settings: Settings,
        executor: Executor,
        size: int,
        jobs: int | None,
        advance: Callable[[int], None],
        placed: Callable[[Item, int, int], None],
    ) -> None:
        self._encoder = encoder
        self._settings = settings
        self._executor = executor
        self._size = size
        self._advance = advance
        self._placed = placed
        self._position = encoder.length
        # Segments that carry their bytes take memory here while they wait, and ranges of files do not.
        self._most_waiting = 2 * jobs if jobs else 1024
        self._most_carrying = jobs + 1 if jobs else 8
        self._pieces: list[Piece] = []
        self._owners: list[_Taken] = []
        self._filled = 0
        self._waiting: deque[_Segment] = deque()
        self._taken: deque[_Taken] = deque()

    def add(self, item: Item) -> None:
        taken = _Taken(item)
        self._taken.append(taken)
        if item.path and item.size:
            try:
                self._add_file(os.path.abspath(item.path), item.size)
            except GONE:
                if not _may_vanish(taken):
                    raise
                taken.vanished = True
        else:
            self._add_stream(item.chunks)
        item.chunks, item.head, taken.is_cut = (), item.head[:_KEPT_HEAD], True
        self._place()

    def finish(self) -> None:
        self._submit()
        while self._waiting:
            self._join_next()

    def cancel(self) -> None:
        for segment in self._waiting:
            segment.future.cancel()

    def _add_file(self, path: str, size: int) -> None:
        start, fasta = 0, True
        if size > self._room():
            fasta = self._settings.fasta and is_fasta(b"".join(_read_range(path, 0, min(size, SAMPLE_SIZE))))
        while start < size:
            end = min(size, start + self._room())
            if fasta and end < size:
                end = _next_record(path, end, size)
            self._add_piece(Piece(path, start, end - start, fasta))
            start = end

    def _add_stream(self, chunks: Iterable[bytes]) -> None:
        head, chunks = with_head(chunks, SAMPLE_SIZE)
        fasta = self._settings.fasta and is_fasta(head)
        held = bytearray()
        searched = 0
        for chunk in chunks:
            held += chunk
            while len(held) > self._room():
                end = held.find(_FASTA_CUT, max(searched, self._room() - 1)) + 1 if fasta else self._room()
                searched = 0 if end else len(held) - 1
                if not end:
                    break
                self._add_piece(Piece(bytes(memoryview(held)[:end]), 0, end, fasta))
                del held[:end]
        if held:
            self._add_piece(Piece(bytes(held), 0, len(held), fasta))

    def _room(self) -> int:
        return self._size - self._filled

    def _add_piece(self, piece: Piece) -> None:
        self._pieces.append(piece)
        self._owners.append(self._taken[-1])
        self._taken[-1].pieces_out += 1
        self._filled += piece.size
        if self._filled >= self._size or len(self._pieces) >= _MOST_PIECES:
            self._submit()

    def _submit(self) -> None:
        if not self._pieces:
            return
        self._waiting.append(self._started(self._pieces, self._owners))
        self._pieces, self._owners, self._filled = [], [], 0
        while (
            len(self._waiting) > self._most_waiting
            or sum(segment.carries_bytes for segment in self._waiting) >= self._most_carrying
        ):
            self._join_next()

    def _started(self, pieces: list[Piece], owners: list[_Taken]) -> _Segment:
        future = self._executor.submit(encode_segment, pieces, self._settings, os.urandom(16))
        return _Segment(future, pieces, owners, any(isinstance(piece.source, bytes) for piece in pieces))

    def _join_next(self) -> None:
        segment = self._waiting[0]
        try:
            blob = segment.future.result()
        except GONE:
            if not self._leave_out_vanished(segment):
                raise
            return
        self._encoder.join(open_blob(blob))
        self._waiting.popleft()
        for piece, taken in zip(segment.pieces, segment.items, strict=True):
            if taken.vanished:
                raise BatlzError(f"{taken.item.path}: it was replaced while it was being converted")
            taken.size += piece.size
            taken.pieces_out -= 1
        self._advance(sum(piece.size for piece in segment.pieces if isinstance(piece.source, str)))
        self._place()

    def _leave_out_vanished(self, segment: _Segment) -> bool:
        """Start a failed segment again, without the files that are gone. Tell whether there were any."""
        pieces, owners = [], []
        for piece, taken in zip(segment.pieces, segment.items, strict=True):
            if isinstance(piece.source, str) and _may_vanish(taken) and not os.path.exists(piece.source):
                taken.vanished = True
                taken.pieces_out -= 1
            else:
                pieces.append(piece)
                owners.append(taken)
        if len(pieces) == len(segment.pieces):
            return False
        self._waiting[0] = self._started(pieces, owners)
        return True

    def _place(self) -> None:
        while self._taken and self._taken[0].is_cut and not self._taken[0].pieces_out:
            taken = self._taken.popleft()
            if taken.vanished:
                warn_vanished(taken.item.path or "")
            else:
                self._placed(taken.item, self._position, taken.size)
                self._position += taken.size


def _may_vanish(taken: _Taken) -> bool:
    """A file that the user named may not, and nor may one of which a part is stored."""
    return taken.item.path != taken.item.origin.shown and not taken.size


def _read_range(path: str, start: int, size: int) -> Iterator[bytes]:
    with open(path, "rb", buffering=0) as file:
        file.seek(start)
        while size:
            chunk = file.read(min(size, READ_SIZE))
            if not chunk:
                raise BatlzError(f"{path}: {SHRANK}")
            size -= len(chunk)
            yield chunk


def _next_record(path: str, position: int, size: int) -> int:
    """Return the start of the first record at or after a position above 0, or else the file's size."""
    before = b""
    position -= 1
    for chunk in _read_range(path, position, size - position):
        if found := (before + chunk).find(_FASTA_CUT) + 1:
            return position - len(before) + found
        before = chunk[-1:]
        position += len(chunk)
    return size
