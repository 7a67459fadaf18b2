"""A hold on a file that is read, and then replaced by what is made of it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from batlz.errors import BatlzError
from batlz.support.files import identity
from batlz.writing.append_lock import AppendLock


class Claim:
    """Other claims on the path wait for `release`. `replacing` finds a program that did not."""

    def __init__(self, path: str, done: str) -> None:
        """`done` is the word for the work, such as "appended"."""
        self._lock = AppendLock(path)
        self.lock_path = self._lock.path
        self._path = os.path.realpath(path)
        self._done = done
        try:
            self._version = _version(path)
        except BaseException:
            self.release()
            raise

    @contextmanager
    def replacing(self) -> Iterator[None]:
        with self._lock.turn():
            if _version(self._path) != self._version:
                raise BatlzError(f"{self._path}: another program replaced it, so nothing was {self._done}")
            yield

    def release(self) -> None:
        self._lock.release()


def _version(path: str) -> object:
    with suppress(FileNotFoundError):
        status = os.stat(path)
        return identity(status), status.st_size, status.st_mtime_ns
    return None
