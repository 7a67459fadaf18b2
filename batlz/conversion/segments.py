"""Conversion in parallel: the text is cut into standalone segments, and each becomes a small file."""

from __future__ import annotations

import io
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Final, NamedTuple

from batlz.conversion.inputs.item import Item, with_head
from batlz.errors import BatlzError
from batlz.fasta.unwrap import SAMPLE_SIZE, is_fasta
from batlz.reading.open_file import open_blob
from batlz.settings import Settings
from batlz.support.binary import READ_SIZE
from batlz.writing.encoder import Encoder

_SMALLEST: Final = 16 << 20
_STREAM_SEGMENT: Final = 128 << 20
_MOST_PIECES: Final = 50_000
_FASTA_CUT: Final = b"\n>"


class Piece(NamedTuple):
    """A document or a part of one: a range of a file, or bytes that no worker could read itself."""

    source: str | bytes
    start: int
    size: int
    may_be_fasta: bool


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

    FASTA is cut only between records, so a segment may pass its size by the rest of a record.
    """

    def __init__(
        self,
        encoder: Encoder,
        settings: Settings,
        executor: Executor,
        size: int,
        jobs: int | None,
        advance: Callable[[int], None],
    ) -> None:
        self._encoder = encoder
        self._settings = settings
        self._executor = executor
        self._size = size
        self._advance = advance
        # Segments that carry their bytes take memory here while they wait, and ranges of files do not.
        self._most_waiting = 2 * jobs if jobs else 1024
        self._most_carrying = jobs + 1 if jobs else 8
        self._pieces: list[Piece] = []
        self._filled = 0
        self._waiting: deque[tuple[Future[bytes], int, bool]] = deque()

    def add(self, item: Item) -> int:
        """Take an item's bytes, and return how many there are."""
        if item.path and (size := os.path.getsize(item.path)):
            self._add_file(os.path.abspath(item.path), size)
            return size
        return self._add_stream(item.chunks)

    def finish(self) -> None:
        self._submit()
        while self._waiting:
            self._join_next()

    def cancel(self) -> None:
        for future, _, _ in self._waiting:
            future.cancel()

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

    def _add_stream(self, chunks: Iterator[bytes]) -> int:
        head, chunks = with_head(chunks, SAMPLE_SIZE)
        fasta = self._settings.fasta and is_fasta(head)
        held = bytearray()
        total = searched = 0
        for chunk in chunks:
            held += chunk
            total += len(chunk)
            while len(held) > self._room():
                end = held.find(_FASTA_CUT, max(searched, self._room() - 1)) + 1 if fasta else self._room()
                searched = 0 if end else len(held) - 1
                if not end:
                    break
                self._add_piece(Piece(bytes(memoryview(held)[:end]), 0, end, fasta))
                del held[:end]
        if held:
            self._add_piece(Piece(bytes(held), 0, len(held), fasta))
        return total

    def _room(self) -> int:
        return self._size - self._filled

    def _add_piece(self, piece: Piece) -> None:
        self._pieces.append(piece)
        self._filled += piece.size
        if self._filled >= self._size or len(self._pieces) >= _MOST_PIECES:
            self._submit()

    def _submit(self) -> None:
        if not self._pieces:
            return
        pieces, self._pieces, self._filled = self._pieces, [], 0
        in_files = sum(piece.size for piece in pieces if isinstance(piece.source, str))
        carrying = any(isinstance(piece.source, bytes) for piece in pieces)
        self._waiting.append(
            (
                self._executor.submit(encode_segment, pieces, self._settings, os.urandom(16)),
                in_files,
                carrying,
            )
        )
        while (
            len(self._waiting) > self._most_waiting
            or sum(carrying for _, _, carrying in self._waiting) >= self._most_carrying
        ):
            self._join_next()

    def _join_next(self) -> None:
        future, in_files, _ = self._waiting[0]
        self._encoder.join(open_blob(future.result()))
        self._waiting.popleft()
        self._advance(in_files)


@contextmanager
def process_pool(jobs: int) -> Iterator[Executor]:
    pool = ProcessPoolExecutor(jobs, initializer=_start_worker)
    try:
        yield pool
    except BrokenExecutor:
        raise BatlzError("a worker process died, perhaps for lack of memory: try a smaller window") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """End without a traceback on Ctrl-C, and never outlive the parent."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()


def _read_range(path: str, start: int, size: int) -> Iterator[bytes]:
    with open(path, "rb", buffering=0) as file:
        file.seek(start)
        while size:
            chunk = file.read(min(size, READ_SIZE))
            if not chunk:
                raise BatlzError(f"{path}: it became shorter while it was being converted")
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
