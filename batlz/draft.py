"""A file on its way to a path or a file object: new, or an old one with more text."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from typing import IO, Any

from batlz.encoder import Encoder
from batlz.errors import BatlzError
from batlz.format.container import Summary
from batlz.format.metadata import encode_metadata
from batlz.lock import AppendLock
from batlz.names import PathName
from batlz.output import Output, identity, open_output
from batlz.settings import Settings
from batlz.stored import Access, Stored, is_url, naming, open_stored


class Draft:
    """Nothing shows under the target's name until `commit`. `discard` is safe at any time.

    Appending copies the old pages into a new file. That costs a pass over the compressed bytes, and buys
    that no mapped byte ever changes and no crash can leave a mixture.
    """

    def __init__(
        self,
        file: PathName | IO[bytes],
        mode: str,
        choose: Callable[[Summary | None], Settings],
        metadata: Mapping[str, Any] | None,
    ) -> None:
        self._cleanup = ExitStack()
        self._appending: tuple[str, object] | None = None
        self._process = os.getpid()
        self._lock_path: str | None = None
        try:
            self._begin(file, mode, choose, metadata)
        except BaseException:
            self.discard()
            raise

    def _begin(
        self,
        file: PathName | IO[bytes],
        mode: str,
        choose: Callable[[Summary | None], Settings],
        metadata: Mapping[str, Any] | None,
    ) -> None:
        self.settings = choose(None)
        if metadata is not None:
            encode_metadata(metadata)
        old = None
        if isinstance(file, str | bytes | os.PathLike):
            path = os.fsdecode(file)
            if is_url(path):
                raise ValueError(f"{path}: batlz writes to a local path or a file object, not to a URL")
            if mode == "a":
                old = self._open_old(path)
            if old:
                lines = self.settings.lines or bool(old.newlines.span)
                fasta = self.settings.fasta or bool(old.records.count)
                self.settings = choose(old.summary)._replace(lines=lines, fasta=fasta)
            self._output = open_output(path, mode == "x")
        elif not hasattr(file, "write"):
            raise TypeError(f"expected a path or a binary file object, not {type(file).__name__}")
        elif mode == "a":
            raise ValueError("appending needs a path, not a file object")
        else:
            self._output = Output(file)
        self._cleanup.callback(self._output.abort)
        self.encoder = Encoder(self._output.write, self.settings)
        if old:
            with naming(path):
                self.encoder.extend(old)
        self.encoder.metadata.update(copy.deepcopy(dict(metadata or {})))
        encode_metadata(self.encoder.metadata)

    def _open_old(self, path: str) -> Stored | None:
        if os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"{path}: only a regular file can be appended to")
        lock = AppendLock(path)
        self._cleanup.callback(lock.release)
        self._lock_path = lock.path
        self._appending = os.path.realpath(path), _version(path)
        # An empty file is what `touch` or a temporary file leaves, and holds nothing to lose.
        if not os.path.exists(path) or os.path.getsize(path) == 0:
            return None
        old = open_stored(path, Access(mmap=False, cache_size=64 << 20))
        self._cleanup.callback(old.close)
        return old

    def identities(self) -> set[tuple[int, int]]:
        """Return the device and inode of the target and of the files that writing it makes."""
        found = self._output.identities()
        if self._lock_path:
            with suppress(OSError):
                found.add(identity(os.stat(self._lock_path)))
        return found

    def commit(self) -> dict[str, Any]:
        try:
            info = self.encoder.finish()
            if self._appending and _version(self._appending[0]) != self._appending[1]:
                raise BatlzError(
                    f"{self._appending[0]}: another program replaced it, so nothing was appended"
                )
            self._output.commit()
        finally:
            self.discard()
        return info

    def discard(self) -> None:
        # A forked child has a copy of this object, but the files are its parent's.
        if os.getpid() == self._process:
            self._cleanup.close()


def _version(path: str) -> object:
    with suppress(FileNotFoundError):
        status = os.stat(path)
        return identity(status), status.st_size, status.st_mtime_ns
    return None
