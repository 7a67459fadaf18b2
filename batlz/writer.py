"""What `batlz.open` returns for writing."""

from __future__ import annotations

import io
import os
import stat
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Final

from batlz.draft import Draft
from batlz.encoder import Encoder
from batlz.entries import Entry
from batlz.errors import BatlzError
from batlz.names import encode_name
from batlz.settings import integer

_READ_SIZE: Final = 1 << 19

Name = str | bytes | os.PathLike[str]


class Writer(io.BufferedIOBase):
    """A binary file object that can also add members. The file appears, whole, on `close`.

    An exception inside `with`, a failed write or dropping the writer unclosed leaves the target as it was.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft: Draft | None = draft
        self._failure: BaseException | None = None
        self._lock = threading.RLock()
        # Inside `with`: the exception that was being handled on entry, if any, in a tuple.
        self._entered: tuple[BaseException | None] | None = None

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

    def add(self, name: Name, data: Any, *, mode: int = 0o644, mtime_ns: int | None = None) -> None:
        """Add a member, from a bytes-like object or a binary file object."""
        if isinstance(data, io.TextIOBase):
            raise TypeError("a member needs a binary file object, and this one is open in text mode")
        if hasattr(data, "read"):
            chunks = map(as_bytes, iter(lambda: data.read(_READ_SIZE), b""))
            self._add(name, stat.S_IFREG, mode, mtime_ns, b"", chunks)
        else:
            self._add(name, stat.S_IFREG, mode, mtime_ns, b"", iter([as_bytes(data)]))

    def add_folder(self, name: Name, *, mode: int = 0o755, mtime_ns: int | None = None) -> None:
        self._add(name, stat.S_IFDIR, mode, mtime_ns, b"", iter(()))

    def add_link(self, name: Name, target: Name, *, mtime_ns: int | None = None) -> None:
        """Add a symbolic link."""
        self._add(name, stat.S_IFLNK, 0o777, mtime_ns, encode_name(target), iter(()))

    def close(self) -> None:
        """Finish the file, sync it, and give it its name."""
        with self._lock:
            if self.closed:
                return
            super().close()
            # A wrapper such as TextIOWrapper closes us while an exception leaves our `with`. Let that decide.
            if self._entered is None or sys.exc_info()[1] in (None, self._entered[0]):
                self._commit()

    def abort(self) -> None:
        """Close, and leave the target as it was."""
        draft, self._draft = self._draft, None
        if draft:
            draft.discard()
        super().close()

    def __enter__(self) -> Writer:
        self._encoder()
        self._entered = (sys.exc_info()[1],)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._entered = None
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
        name: Name,
        kind: int,
        mode: int,
        mtime_ns: int | None,
        link: bytes,
        chunks: Iterator[memoryview],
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
                for chunk in chunks:
                    encoder.write(chunk)
                encoder.end_document()
                encoder.add_member(entry.row(start, encoder.length - start))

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
                draft, self._draft, self._failure = self._draft, None, error
                if draft:
                    draft.discard()
                raise

    def _commit(self) -> None:
        draft, self._draft = self._draft, None
        if draft:
            draft.commit()
        elif self._failure:
            self._encoder()


def as_bytes(data: Any) -> memoryview:
    """Return any bytes-like object as a flat view of bytes."""
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(f"a bytes-like object is required, not {type(data).__name__}") from None
    try:
        return view.cast("B")
    except TypeError:  # It is not contiguous, or has a shape or format that cannot be cast.
        return memoryview(view.tobytes())
