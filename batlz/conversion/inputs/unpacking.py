"""Unpacking on several cores: the pieces of one file, and then the files whose turn comes next.

All the work is one sequence of parts, where a part is a piece or the rest of a file, and the first few of
them run at once. Work on a later file is only a guess. At its turn the file is opened and judged as ever, and
the work is used if the file is still the same. So no error or warning comes early.
"""

from __future__ import annotations

import itertools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from typing import Final, TypeVar

from batlz.conversion.inputs import compressed
from batlz.conversion.inputs.inner_files import codec_of
from batlz.conversion.inputs.item import Item, with_head
from batlz.conversion.inputs.pieces import Cutter, cutter_for
from batlz.conversion.inputs.read_ahead import CALL_OUTPUT, MOST_MEMORY, ReadAhead, Spill, Supply, gathered
from batlz.conversion.inputs.shrinking import whole_chunks
from batlz.errors import BatlzError
from batlz.support.files import identity, regular_status

Thing = TypeVar("Thing")

WORTH_A_THREAD: Final = 64 << 10  # Compressed bytes.
_MEMORY: Final = 512 << 20  # In bytes, for the parts that run at once. One runs whatever it needs.
_MOST_LOOKED_AT: Final = 4096  # How many inputs or files of a folder are searched for compressed ones.


class Unpacker:
    """`advance` is told of compressed bytes that were not read through their item's chunks."""

    def __init__(self, jobs: int, temp_dir: str | None, advance: Callable[[int], None]) -> None:
        self.jobs = jobs
        self._advance = advance
        self._running = _Running(jobs, temp_dir)
        self._guesses: list[deque[_Guess]] = []  # Of the named inputs, and then of the folder being read.
        self._current: _Guess | None = None

    def looking_ahead(
        self, things: Iterable[Thing], path_of: Callable[[Thing], str | None]
    ) -> Generator[Thing]:
        """Yield the things. `path_of` gives the path of each that is likely to be unpacked."""
        waiting: deque[tuple[Thing, _Guess | None]] = deque()
        guesses: deque[_Guess] = deque()
        self._guesses.append(guesses)
        rest = iter(things)
        try:
            while True:
                for thing in rest if len(guesses) <= self.jobs else ():
                    path = path_of(thing)
                    waiting.append((thing, guess := _Guess(path) if path else None))
                    if guess:
                        guesses.append(guess)
                    if len(guesses) > self.jobs or len(waiting) >= _MOST_LOOKED_AT:
                        break
                if not waiting:
                    return
                thing, guess = waiting.popleft()
                self._current = guess
                if guesses:
                    self._start_guesses()
                yield thing
                if guess:
                    guesses.popleft().close()
        finally:
            self._guesses.pop()
            self._current = None
            for guess in guesses:
                guess.close()

    def content(self, codec: compressed.Codec, item: Item) -> Generator[bytes]:
        """Yield what `compressed.unpack` would. Closing the generator ends all work on the item."""
        guess = self._current
        if guess and guess.content and guess.path == item.path and guess.is_fresh():
            told = 0
            for chunk in guess.content.chunks(self._start_guesses):
                if (read := guess.read) > told:
                    self._advance(read - told)
                    told = read
                yield chunk
            self._advance(guess.read - told)
            return
        if guess and guess.path == item.path:
            guess.close()
        head, chunks = with_head(item.chunks, WORTH_A_THREAD)
        if len(head) < WORTH_A_THREAD:
            yield from compressed.unpack(codec, head, chunks)
            return
        with closing(_Content(self._running, codec, head, chunks, item.path, is_shared=True)) as content:
            yield from content.chunks(self._start_guesses)

    def _start_guesses(self) -> None:
        for guess in itertools.chain(*reversed(self._guesses)):
            if not guess.start(self._running):
                break


class _Running:
    """Counts the parts that have been started and not yet taken. One more than `jobs` keeps those busy."""

    def __init__(self, jobs: int, temp_dir: str | None) -> None:
        self.jobs = jobs
        self.temp_dir = temp_dir
        self.parts = 0
        self.memory = 0

    def has_room(self, memory: int) -> bool:
        return self.parts <= self.jobs and self.memory + memory <= _MEMORY

    def count(self, parts: int, memory: int) -> None:
        self.parts += parts
        self.memory += memory


class _Content:
    """The parts of one compressed file. Only the caller's thread reads chunks that are shared with it."""

    def __init__(
        self,
        running: _Running,
        codec: compressed.Codec,
        head: bytes,
        chunks: Iterator[bytes],
        path: str | None,
        is_shared: bool,
    ) -> None:
        self._running = running
        self._codec = codec
        self._head = head[: compressed.SIGNATURE_SIZE]
        self._is_shared = is_shared
        self._cutter: Cutter | None = (
            cutter_for(codec, head, chunks, path) if running.jobs > 1 else Cutter(chunks)
        )
        self._memory = MOST_MEMORY + compressed.window_size(codec, head)
        self._parts: deque[tuple[ReadAhead, int]] = deque()  # Each with its memory.

    def start(self) -> bool:
        """Start the parts that there is room for, and tell whether none is left."""
        while self._cutter and self._running.has_room(self._memory):
            self._start_part(self._cutter)
        return self._cutter is None

    def chunks(self, start_others: Callable[[], None]) -> Iterator[bytes]:
        while self._parts or self._cutter:
            if self._cutter and not self._parts:
                self._start_part(self._cutter)
            if self.start():
                start_others()
            yield from self._parts[0][0].chunks()
            self._end_part()

    def close(self) -> None:
        self._cutter = None
        while self._parts:
            self._end_part()

    def _start_part(self, cutter: Cutter) -> None:
        jobs, supply = self._running.jobs, None
        if piece := cutter.cut():
            steps = compressed.piece_steps(self._codec, piece, CALL_OUTPUT)
        else:
            self._cutter = None
            supply = Supply(cutter.rest()) if self._is_shared else None
            chunks = supply.chunks() if supply else gathered(cutter.rest())
            steps = compressed.steps(self._codec, self._head, chunks, CALL_OUTPUT)
        # zstd unpacks about as quickly as a spill could be read.
        may_spill = jobs > 1 and self._codec is not compressed.ZSTD
        spill = Spill(self._running.temp_dir, jobs + 1) if may_spill else None
        memory = self._memory + len(piece or b"")
        self._parts.append((ReadAhead(steps, supply, spill, jobs), memory))
        self._running.count(1, memory)

    def _end_part(self) -> None:
        part, memory = self._parts.popleft()
        self._running.count(-1, -memory)
        part.close()


class _Guess:
    """A file that is likely to be unpacked at its turn."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.content: _Content | None = None
        self.read = 0  # Compressed bytes so far.
        self._was_tried = False
        self._version: tuple[int, ...] = ()
        self._cleanup = ExitStack()

    def start(self, running: _Running) -> bool:
        """Tell whether there is nothing more to start."""
        if not self._was_tried:
            if not running.has_room(MOST_MEMORY):
                return False
            self._was_tried = True
            with suppress(OSError, BatlzError):  # It will happen again at the file's turn.
                self._open(running)
        return self.content is None or self.content.start()

    def is_fresh(self) -> bool:
        status = regular_status(self.path)
        return status is not None and _version(status) == self._version

    def close(self) -> None:
        self._was_tried, self.content = True, None
        self._cleanup.close()

    def _open(self, running: _Running) -> None:
        # Opening a pipe would disturb its writer.
        if (status := regular_status(self.path)) is None or status.st_size < WORTH_A_THREAD:
            return
        self._version = _version(status)
        file = self._cleanup.enter_context(open(self.path, "rb", buffering=0))  # noqa: SIM115
        head, chunks = with_head(self._counted(whole_chunks(file, status)))
        item = Item(None, chunks, head)
        if codec := codec_of(item):
            self.content = _Content(running, codec, item.head, iter(item.chunks), self.path, is_shared=False)
            self._cleanup.callback(self.content.close)

    def _counted(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self.read += len(chunk)
            yield chunk


def _version(status: os.stat_result) -> tuple[int, ...]:
    return *identity(status), status.st_size, status.st_mtime_ns, status.st_ctime_ns
