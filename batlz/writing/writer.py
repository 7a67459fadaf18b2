"""What `batlz.open` returns for writing."""

from __future__ import annotations

import atexit
import io
import mmap
import os
import stat
import sys
import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Final

from batlz.errors import BatlzError
from batlz.reading.text_range import TextRange
from batlz.settings import integer
from batlz.support.binary import as_bytes, check_binary, chunks_of
from batlz.support.late_imports import importing
from batlz.support.names import PathName, encode_name
from batlz.writing.draft import Draft
from batlz.writing.encoder import Encoder
from batlz.writing.entries import Entry
from batlz.writing.with_block import leaving_with_block

# Bytes. A call of the encoder costs microseconds, so shorter writes are gathered until they come to this.
_GATHERED: Final = 1 << 16


class Writer(io.BufferedIOBase):
    """A binary file object that can also add members. The file appears, whole, on `close`.

    An exception inside `with`, a failed write or dropping the writer unclosed leaves the target as it was.
    A forked child cannot use its copy of a writer, since the two would write to one file.
    """

    mode = "wb"
    closed = False  # A text file asks at every write, and the base class is slow to answer.

    def __init__(self, draft: Draft, name: str | bytes = "") -> None:
        self.name = name
        self._draft: Draft | None = draft
        self._gathered = bytearray()
        self._is_open = True  # Unlike `not closed`, this is false after a failure or a fork too.
        self._failure: BaseException | None = None
        self._lock = threading.RLock()
        self._ambient = sys.exc_info()[1]  # An exception that was being handled before is not about us.
        self._entered = False
        self._is_inherited = False
        _WRITERS.add(self)

    def writable(self) -> bool:
        self._check_open()
        return True

    def readable(self) -> bool:
        self._check_open()
        return False

    seekable = readable

    def tell(self) -> int:
        """Return the length of the text so far."""
        with self._lock:
            return self._encoder().length + len(self._gathered)

    def write(self, data: Any) -> int:
        """Add any bytes-like object to the text."""
        if type(data) is bytes:
            with self._lock:
                if self._is_open and len(self._gathered) + len(data) < _GATHERED:
                    self._gathered += data
                    return len(data)
        self._encoder()
        view = as_bytes(data)
        with self._lock:
            if self._is_open and len(self._gathered) + len(view) < _GATHERED:
                self._gathered += view
            else:
                with self._changing() as encoder:
                    encoder.write(view)
        return len(view)

    def add(self, name: PathName, data: Any, *, mode: int = 0o644, mtime_ns: int | None = None) -> None:
        """Add a member, from a bytes-like object, a binary file object, or a reader or member."""
        self._add(name, stat.S_IFREG, mode, mtime_ns, b"", _chunks(data))

    def add_folder(self, name: PathName, *, mode: int = 0o755, mtime_ns: int | None = None) -> None:
        self._add(name, stat.S_IFDIR, mode, mtime_ns, b"", iter(()))

    def add_link(self, name: PathName, target: PathName, *, mtime_ns: int | None = None) -> None:
        """Add a symbolic link."""
        self._add(name, stat.S_IFLNK, 0o777, mtime_ns, encode_name(target), iter(()))

    def close(self) -> None:
        """Finish the file, sync it, and give it its name."""
        with self._lock:
            if self.closed:
                return
            self._close()
            # A wrapper such as TextIOWrapper closes us even when an exception is leaving its block.
            error = sys.exc_info()[1]
            if error is None or error is self._ambient:
                self._commit()
            elif self._entered:
                return  # Our own block decides, by whether the exception leaves it too.
            elif leaving_with_block():
                self.abort()
            else:
                self._commit()

    def abort(self) -> None:
        """Close, and leave the target as it was."""
        self._discard()
        self._close()

    def __enter__(self) -> Writer:
        self._encoder()
        self._entered = True
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._entered = False
        if kind is None:
            with self._lock:
                self._close()
                self._commit()
        else:
            self.abort()

    def __del__(self) -> None:
        if self._draft and not self._is_inherited:
            self.abort()
            warnings.warn("a batlz writer was never closed, so its file was not written", stacklevel=1)

    def _add(
        self,
        name: PathName,
        kind: int,
        mode: int,
        mtime_ns: int | None,
        link: bytes,
        chunks: Iterator[bytes | memoryview],
    ) -> None:
        entry = Entry(
            encode_name(name), kind | stat.S_IMODE(integer("mode", mode, 0, 0o177777)), mtime_ns, link
        )
        entry.check()
        with self._lock:
            self._encoder().names.check(entry.name, kind == stat.S_IFDIR)
            with self._changing() as encoder:
                encoder.end_document()
                start = encoder.length
                encoder.add_member(entry.row(start, encoder.write_document(chunks)))

    def _close(self) -> None:
        super().close()
        self._is_open, self.closed = False, True

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed batlz file")

    def _check_sound(self) -> None:
        if self._is_inherited:
            raise BatlzError("this writer was opened before a fork, and only the parent process can use it")
        if self._failure:
            raise BatlzError("an earlier write failed, so the file was not written") from self._failure

    def _encoder(self) -> Encoder:
        self._check_sound()
        if self.closed or self._draft is None:
            raise ValueError("I/O operation on a closed batlz file")
        return self._draft.encoder

    @contextmanager
    def _changing(self) -> Iterator[Encoder]:
        """After a failure halfway, the text is not what the caller meant, and must never be committed."""
        with self._lock:
            encoder = self._encoder()
            try:
                with importing():
                    self._hand_over(encoder)
                    yield encoder
            except BaseException as error:
                self._failure = error
                self._discard()
                raise

    def _hand_over(self, encoder: Encoder) -> None:
        if self._gathered:
            gathered, self._gathered = self._gathered, bytearray()
            encoder.write(memoryview(gathered))

    def _take_draft(self) -> Draft | None:
        """A writer outlives its `with` block, and must keep nothing alive after it."""
        draft, self._draft, self._ambient = self._draft, None, None
        self._is_open = False
        return draft

    def _commit(self) -> None:
        self._check_sound()
        if draft := self._take_draft():
            try:
                with importing():
                    self._hand_over(draft.encoder)
                    draft.commit()
            except BaseException:
                draft.discard()
                self._ended(whole=False)
                raise
            self._ended(whole=True)

    def _discard(self) -> None:
        if draft := self._take_draft():
            draft.discard()
            self._ended(whole=False)

    def _after_fork(self) -> None:
        self._lock = threading.RLock()  # The thread that held the old one may not exist in this child.
        if self._draft:
            self._is_inherited, self._is_open = True, False

    def _ended(self, whole: bool) -> None:
        """Called once, for a subclass that owns the file that it writes to."""


_WRITERS: Final[weakref.WeakSet[Writer]] = weakref.WeakSet()
_KEPT_AT_EXIT: Final[list[Writer]] = []


@atexit.register
def _keep_open_writers() -> None:
    """At its exit Python finalises objects in any order, and could discard a writer just before the
    `__del__` of its owner closes it. Those in this list are finalised after the program's own objects.
    """
    _KEPT_AT_EXIT.extend(writer for writer in _WRITERS if writer._draft)


def _after_fork() -> None:
    for writer in _WRITERS:
        writer._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _chunks(data: Any) -> Iterator[bytes | memoryview]:
    """An mmap is a file object too, and a reader has a `read` of another kind."""
    check_binary(data)
    if isinstance(data, TextRange):
        return chunks_of(data.stream())
    if hasattr(data, "read") and not isinstance(data, mmap.mmap):
        return chunks_of(data)
    return iter([as_bytes(data)])
