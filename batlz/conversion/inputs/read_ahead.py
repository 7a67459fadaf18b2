"""One decompressor that runs in the background, a bounded way ahead of the one who takes its output.

It runs as a chain of short jobs: each starts the next if there is room, and otherwise the taker does so
later. No job ever waits, so where there is no thread the taker simply runs them all itself.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Final

from batlz.support.binary import READ_SIZE
from batlz.support.helper import HELPER, Job

# All in bytes. A thread needs the GIL between calls, and may wait long for it, so each call does much.
CALL_INPUT: Final = 2 << 20
CALL_OUTPUT: Final = 8 << 20
_JOB_OUTPUT: Final = 2 << 20  # A job ends once it has so much.
_WAITING_OUTPUT: Final = 24 << 20  # A block of `xz -T0` fits.
MOST_MEMORY: Final = _WAITING_OUTPUT + CALL_OUTPUT + 4 * CALL_INPUT  # Without the decompressor's own.

_MOST_DISK: Final = 8 << 30  # In bytes, for all spills together. They also leave 3/4 of the free space.
_WAITING_INPUTS: Final = 2
_OTHER_THREADS: Final = 3  # The writer compresses pages on threads of the same helper.


def gathered(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Join chunks to the size of a call. An error comes after all that was read before it."""
    taken: list[bytes] = []
    size = 0
    try:
        for chunk in chunks:
            taken.append(chunk)
            size += len(chunk)
            if size >= CALL_INPUT:
                data, taken, size = b"".join(taken), [], 0
                yield data
    except Exception:
        if size:
            yield b"".join(taken)
        raise
    if size:
        yield b"".join(taken)


class Supply:
    """Input that the taker reads for the jobs.

    So a pipe that stalls never holds up Ctrl-C, and a file object and a progress function see one thread.
    """

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = gathered(chunks)
        self._waiting: deque[bytes] = deque()
        self._has_ended = False
        self._error: Exception | None = None

    @property
    def is_ready(self) -> bool:
        return bool(self._waiting) or self._has_ended

    def fill(self) -> None:
        try:
            while len(self._waiting) < _WAITING_INPUTS and not self._has_ended:
                self._waiting.append(next(self._chunks))
        except StopIteration:
            self._has_ended = True
        except Exception as error:
            self._error, self._has_ended = error, True

    def chunks(self) -> Iterator[bytes]:
        """Each may be asked for only when it `is_ready`."""
        while self._waiting:
            yield self._waiting.popleft()
        assert self._has_ended, "a step of a decompressor took two chunks"
        if self._error:
            raise self._error


class Spill:
    """Output that waits in a temporary file without a name. It is one of up to `shares` at a time."""

    def __init__(self, folder: str | None, shares: int) -> None:
        self.is_full = False
        self._folder = folder
        self._shares = shares
        self._file: IO[bytes] | None = None
        self._room = 0
        self._size = 0
        self._lock = threading.Lock()  # Windows has no pread.

    def put(self, data: bytes) -> range | None:
        """Return where the bytes lie, or None if there is no room."""
        import shutil  # These two are slow to import.
        import tempfile

        with suppress(OSError), self._lock:
            if self._file is None:
                folder = self._folder or tempfile.gettempdir()
                self._room = min(_MOST_DISK, shutil.disk_usage(folder).free // 4) // self._shares
                self._file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
            start = self._file.seek(self._size)
            if start + len(data) <= self._room and self._file.write(data) == len(data):
                self._size += len(data)
                return range(start, self._size)
        self.is_full = True
        return None

    def chunks(self, place: range) -> Iterator[bytes]:
        assert self._file is not None
        at = place.start
        while at < place.stop:
            with self._lock:
                self._file.seek(at)
                chunk = self._file.read(min(READ_SIZE, place.stop - at))
            if not chunk:
                raise OSError("a temporary file lost bytes that were written to it")
            at += len(chunk)
            yield chunk

    def close(self) -> None:
        if self._file:
            self._file.close()


class ReadAhead:
    """Runs through `steps`, each of which gives some output or none, and takes at most one chunk of `supply`.

    Until its turn comes, what does not fit in memory goes to `spill`. `threads` is how many may unpack.
    """

    def __init__(
        self, steps: Iterator[bytes], supply: Supply | None, spill: Spill | None, threads: int
    ) -> None:
        self._steps = steps
        self._supply = supply
        self._spill = spill
        self._threads = threads
        self._jobs: deque[Job[bytes | range]] = deque()
        self._made = 0  # Only jobs change this, and only the taker changes the next.
        self._taken = 0
        self._has_turn = False
        self._has_ended = False
        self._error: Exception | None = None
        self._resume()

    def chunks(self) -> Iterator[bytes]:
        """Yield all the output, and then raise the error that ended it, if one did."""
        self._has_turn = True
        self._resume()
        while self._jobs:
            output = self._jobs[0].result()
            self._jobs.popleft()
            self._taken += len(output)
            self._resume()
            if isinstance(output, range):
                assert self._spill is not None
                yield from self._spill.chunks(output)
                continue
            for start in range(0, len(output), READ_SIZE):
                time.sleep(0)  # Compiled code never offers the GIL.
                yield output[start : start + READ_SIZE]
                self._resume()
        if self._error:
            raise self._error

    def close(self) -> None:
        """When this returns, no thread is using the input."""
        self._has_ended = True
        while self._jobs:
            self._jobs.popleft().cancel(wait=True)
        if self._spill:
            self._spill.close()

    def _resume(self) -> None:
        """Start the chain again if it has stopped: that is if its last job ended without adding another."""
        if self._supply and not self._has_ended:
            self._supply.fill()
        last = self._jobs[-1] if self._jobs else None
        if last is None or (last.done and last is self._jobs[-1]):
            self._go_on()

    def _go_on(self) -> None:
        has_room = self._made - self._taken < _WAITING_OUTPUT or self._open_spill()
        if has_room and self._can_step():
            job = Job(self._work)
            self._jobs.append(job)  # Before it can run, and add its successor.
            HELPER.start(job.take, threads=self._threads + _OTHER_THREADS)

    def _open_spill(self) -> Spill | None:
        return None if self._has_turn or not self._spill or self._spill.is_full else self._spill

    def _can_step(self) -> bool:
        return not self._has_ended and (self._supply is None or self._supply.is_ready)

    def _work(self) -> bytes | range:
        outputs, size = [], 0
        try:
            while size < _JOB_OUTPUT and self._can_step():
                if data := next(self._steps):
                    outputs.append(data)
                    size += len(data)
        except StopIteration:
            self._has_ended = True
        except Exception as error:
            self._error, self._has_ended = error, True
        data = b"".join(outputs)
        spill = self._open_spill() if self._made >= _WAITING_OUTPUT else None
        place = spill.put(data) if spill and data else None
        self._made += size
        self._go_on()
        return place or data
