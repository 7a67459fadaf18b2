"""A file on its way to a path or a file object: new, or an old one with more text."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any, cast

from batlz.format.tables.metadata import checked_metadata
from batlz.reading.open_file import Access, OpenFile, open_file
from batlz.settings import Options
from batlz.support.files import identity
from batlz.support.locations import is_url, naming, shown
from batlz.support.names import PathName
from batlz.support.permissions import readers_of_input
from batlz.writing.claim import Claim
from batlz.writing.encoder import Encoder
from batlz.writing.output import Output
from batlz.writing.path_output import open_output


class Draft:
    """Nothing shows under the target's name until `commit`. `discard` is safe at any time.

    Appending copies the old pages into a new file. That costs a pass over the compressed bytes, and buys
    that no mapped byte ever changes and no crash can leave a mixture.
    """

    def __init__(
        self,
        file: PathName | IO[bytes],
        mode: str,
        options: Options,
        metadata: Mapping[str, Any] | None,
        inputs: Sequence[PathName | IO[bytes]] = (),
    ) -> None:
        """If `inputs` is one file, a new target is no more readable than that."""
        self._cleanup = ExitStack()
        self._old: OpenFile | None = None
        self._claim: Claim | None = None
        self._process = os.getpid()
        self.settings = options.checked()
        notes = checked_metadata({} if metadata is None else metadata)
        path = _local_path(file, mode)
        try:
            old = self._open_old(path) if path is not None and mode == "a" else None
            if old:
                lines = self.settings.lines or bool(old.newlines.span)
                fasta = self.settings.fasta or bool(old.records.count)
                self.settings = options._replace(lines=lines, fasta=fasta).checked(old.summary)
            if path is None:
                self._output = Output(cast(IO[bytes], file))
            else:
                self._output = open_output(path, mode == "x", None if old else readers_of_input(inputs))
            self._cleanup.callback(self._output.abort)
            self.encoder = Encoder(self._output.write, self.settings, self._output.fetcher())
            self._cleanup.callback(self.encoder.close)
            if old and path:
                with naming(path):
                    self.encoder.extend(old)
            self.encoder.add_metadata(notes)
        except BaseException:
            self.discard()
            raise

    def _open_old(self, path: str) -> OpenFile | None:
        if os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"{path}: only a regular file can be appended to")
        self._claim = Claim(path, "appended")
        self._cleanup.callback(self._claim.release)
        # An empty file is what `touch` or a temporary file leaves, and holds nothing to lose.
        if not os.path.exists(path) or os.path.getsize(path) == 0:
            return None
        self._old = open_file(path, Access(mmap=False, cache_size=64 << 20))
        self._cleanup.callback(self._close_old)
        return self._old

    def _close_old(self) -> None:
        old, self._old = self._old, None
        if old:
            old.close()

    def identities(self) -> set[tuple[int, int]]:
        """Return the device and inode of the target and of the files that writing it makes."""
        found = self._output.identities()
        if self._claim:
            with suppress(OSError):
                found.add(identity(os.stat(self._claim.lock_path)))
        return found

    def commit(self, claim: Claim | None = None) -> dict[str, Any]:
        """`claim` is one that the caller has on the target."""
        try:
            info = self.encoder.finish()
            claim = claim or self._claim
            self._close_old()  # Windows refuses to replace a file that is open.
            self._output.commit(claim.replacing() if claim else None)
        finally:
            self.discard()
        return info

    def discard(self) -> None:
        # A forked child has a copy of this object, but the files are its parent's.
        if os.getpid() == self._process:
            self._cleanup.close()


def _local_path(file: PathName | IO[bytes], mode: str) -> str | None:
    """Return the target's path, or None for a file object."""
    if isinstance(file, str | bytes | os.PathLike):
        path = os.fsdecode(file)
        if is_url(path):
            raise ValueError(f"{shown(path)}: batlz writes to a local path or a file object, not to a URL")
        return path
    if not hasattr(file, "write"):
        raise TypeError(f"expected a path or a binary file object, not {type(file).__name__}")
    if mode == "a":
        raise ValueError("appending needs a path, not a file object")
    return None
