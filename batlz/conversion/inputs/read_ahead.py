"""Unpacking on a second thread, a bounded way ahead of the parser.

Only the decompressor runs there. The caller's thread does all reading, so a pipe that stalls never holds up
Ctrl-C, and a caller's file object and progress function see one thread.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from typing import Final

from batlz.conversion.inputs.compressed import Codec, unpack
from batlz.support.binary import READ_SIZE

# The thread needs the GIL between calls, and may wait long for it, so each call does much.
_CALL_INPUT: Final = 2 << 20
_CALL_OUTPUT: Final = 16 << 20
_WAITING_INPUTS: Final = 2
_WAITING_OUTPUT: Final = 16 << 20
_LONG_WAIT: Final = 0.02
_LONGEST_PAUSE: Final = 0.03


class _StoppedError(Exception):
    pass


def unpack_ahead(codec: Codec, head: bytes, chunks: Iterator[bytes]) -> Generator[bytes]:
    """Yield what `unpack` would. Closing the generator ends the thread, and waits for that."""
    unpacker = _Unpacker(codec, head)
    thread = threading.Thread(target=unpacker.run, name="batlz-unpack", daemon=True)
    try:
        try:
            thread.start()
        except RuntimeError:  # The system has no threads to give.
            yield from unpack(codec, head, chunks)
            return
        while (output := unpacker.next_output(chunks)) is not None:
            for start in range(0, len(output), READ_SIZE):
                time.sleep(0)  # Compiled code never offers the GIL.
                yield output[start : start + READ_SIZE]
    finally:
        unpacker.stop()
        if thread.is_alive():
            thread.join()


class _Unpacker:
    def __init__(self, codec: Codec, head: bytes) -> None:
        self._head = head
        self._codec = codec
        self._changed = threading.Condition()
        self._inputs: deque[bytes] = deque()  # An empty one is the end.
        self._outputs: deque[bytes] = deque()
        self._output_size = 0
        self._all_read = False
        self._finished = False
        self._stopped = False
        self._error: BaseException | None = None

    def next_output(self, chunks: Iterator[bytes]) -> bytes | None:
        """Keep the thread supplied, and return its next bytes. Its error comes after all that it gave."""
        waited = 0.0
        while True:
            with self._changed:
                started = time.monotonic()
                self._changed.wait_for(lambda: self._wants_input() or self._outputs or self._finished)
                waited += time.monotonic() - started
                if not self._wants_input():
                    output = self._take_output()
                    break
            data = _gathered(chunks)
            with self._changed:
                self._inputs.append(data)
                self._all_read = not data
                self._changed.notify()
        # lzma and bz2 take the GIL back often in the first tenth of a call. If the thread is the slower of
        # the two, the parser has time to let it pass that part.
        if output and waited > _LONG_WAIT:
            time.sleep(min(waited / 4, _LONGEST_PAUSE))
        return output

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify()

    def run(self) -> None:
        try:
            for output in unpack(self._codec, self._head, iter(self._next_input, b""), _CALL_OUTPUT):
                with self._changed:
                    self._outputs.append(output)
                    self._output_size += len(output)
                    self._changed.notify()
                    self._changed.wait_for(lambda: self._output_size < _WAITING_OUTPUT or self._stopped)
                    if self._stopped:
                        break
        except BaseException as error:
            self._error = error
        finally:
            with self._changed:
                self._finished = True
                self._changed.notify()

    def _wants_input(self) -> bool:
        return len(self._inputs) < _WAITING_INPUTS and not (self._all_read or self._finished)

    def _take_output(self) -> bytes | None:
        if not self._outputs:
            if self._error:
                raise self._error
            return None
        # Small frames give small outputs, and the parser is quicker with fewer.
        taken = [self._outputs.popleft()]
        size = len(taken[0])
        while self._outputs and size + len(self._outputs[0]) <= READ_SIZE:
            taken.append(self._outputs.popleft())
            size += len(taken[-1])
        self._output_size -= size
        self._changed.notify()
        return b"".join(taken)

    def _next_input(self) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: self._inputs or self._stopped)
            if self._stopped:
                raise _StoppedError
            self._changed.notify()
            return self._inputs.popleft()


def _gathered(chunks: Iterator[bytes]) -> bytes:
    gathered, size = [], 0
    for chunk in chunks:
        gathered.append(chunk)
        size += len(chunk)
        if size >= _CALL_INPUT:
            break
    return b"".join(gathered)
