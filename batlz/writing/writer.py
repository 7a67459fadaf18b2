"""What `batlz.open` returns for writing."""

from __future__ import annotations

import io
import mmap
import stat
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any

from batlz.errors import BatlzError
from batlz.reading.text_range import TextRange
from batlz.settings import integer
from batlz.support.binary import as_bytes, check_binary, chunks_of
from batlz.support.names import PathName, encode_name
from batlz.writing.draft import Draft
from batlz.writing.encoder import Encoder
from batlz.writing.entries import Entry
from batlz.writing.with_block import leaving_with_block


class Writer(io.BufferedIOBase):
    """A binary file object that can also add members. The file appears, whole, on `close`.

    An exception inside `with`, a failed write or dropping the writer unclosed leaves the target as it was.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft: Draft | None = draft
        self._failure: BaseException | None = None
        self._lock = threading.RLock()
        self._ambient = sys.exc_info()[1]  # An exception that was being handled before is not about us.
        self._entered = False

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        """Return the length of the text so far."""
        return self._encoder().length

    def write(self, data: Any) -> int:
        """Add any bytes-like object to the text."""
        self._encoder()
        view = as_bytes(data)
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
            super().close()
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
        super().close()

    def __enter__(self) -> Writer:
        self._encoder()
        self._entered = True
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._entered = False
        if kind is None:
            super().close()
            self._commit()
        else:
            self.abort()

    def __del__(self) -> None:
        if self._draft:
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

    def _encoder(self) -> Encoder:
        if self._failure:
            raise BatlzError("an earlier write failed, so the file was not written") from self._failure
        if self.closed or self._draft is None:
            raise ValueError("I/O operation on a closed batlz file")
        return self._draft.encoder

    @contextmanager
    def _changing(self) -> Iterator[Encoder]:
        """After a failure halfway, the text is not what the caller meant, and must never be committed."""
        with self._lock:
            encoder = self._encoder()
            try:
                yield encoder
            except BaseException as error:
                self._failure = error
                self._discard()
                raise

    def _take_draft(self) -> Draft | None:
        """A writer outlives its `with` block, and must keep nothing alive after it."""
        draft, self._draft, self._ambient = self._draft, None, None
        return draft

    def _commit(self) -> None:
        if draft := self._take_draft():
            try:
                draft.commit()
            except BaseException:
                self._ended(whole=False)
                raise
            self._ended(whole=True)
        elif self._failure:
            self._encoder()

    def _discard(self) -> None:
        if draft := self._take_draft():
            draft.discard()
            self._ended(whole=False)

    def _ended(self, whole: bool) -> None:
        """Called once, for a subclass that owns the file that it writes to."""


def _chunks(data: Any) -> Iterator[bytes | memoryview]:
    """An mmap is a file object too, and a reader has a `read` of another kind."""
    check_binary(data)
    if isinstance(data, TextRange):
        return chunks_of(data.stream())
    if hasattr(data, "read") and not isinstance(data, mmap.mmap):
        return chunks_of(data)
    return iter([as_bytes(data)])
