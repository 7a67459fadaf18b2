"""Standard input, output and error, made to behave the same however the caller left them."""

from __future__ import annotations

import errno
import io
import os
import sys
from contextlib import suppress
from typing import Any

from batlz.support.binary import wait_for
from batlz.support.files import regular_status


class _Patient(io.RawIOBase):
    """A pipe, a socket or a terminal, which is waited for if it is non-blocking.

    It cannot simply be made blocking: that setting is shared with every process that has it open.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self.name = file.name
        self.mode = file.mode

    def fileno(self) -> int:
        return self._file.fileno()

    def isatty(self) -> bool:
        # Windows takes NUL for a terminal. Its real consoles are of another class, and never come here.
        return sys.platform != "win32" and self._file.isatty()

    def readable(self) -> bool:
        return self._file.readable()

    def writable(self) -> bool:
        return self._file.writable()

    def readinto(self, buffer: Any) -> int:
        while True:
            count: int | None = self._file.readinto(buffer)
            if count is not None:
                return count
            wait_for(self._file, writing=False)

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        while rest:
            if count := self._write_some(rest):
                rest = rest[count:]
            else:
                wait_for(self._file, writing=True)
        return size

    def _write_some(self, data: memoryview) -> int | None:
        try:
            return self._file.write(data)
        except OSError as error:
            if sys.platform == "win32" and error.errno == errno.EINVAL:  # Its word for a closed pipe.
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            raise


def open_the_closed() -> None:
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def make_patient() -> None:
    """Python takes a pause of a non-blocking input for its end, and drops what such an output refuses."""
    for name in ("stdin", "stdout", "stderr"):
        text = getattr(sys, name)
        if text is not getattr(sys, f"__{name}__"):
            continue
        raw = getattr(text.buffer, "raw", text.buffer)
        if not isinstance(raw, io.FileIO) or regular_status(raw):
            continue
        binary: Any = _Patient(raw)
        if raw is not text.buffer:  # Under `python -u` output has no buffer.
            binary = type(text.buffer)(binary)
        settings = {key: getattr(text, key) for key in ("errors", "line_buffering", "write_through")}
        setattr(sys, name, io.TextIOWrapper(binary, text.encoding, **settings))


def drop_output() -> None:
    """Python flushes standard output as it exits, and would complain again, or wait for a reader."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
