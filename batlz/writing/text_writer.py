"""What `batlz.open` returns for writing in a text mode."""

from __future__ import annotations

import io
from contextlib import suppress
from types import TracebackType
from typing import Any

from batlz.errors import BatlzError
from batlz.support.coding import Coding
from batlz.writing.writer import Writer


class TextWriter(io.TextIOWrapper):
    """A text file that, like a writer, leaves the target as it was unless it is closed without a failure."""

    def __init__(self, writer: Writer, coding: Coding) -> None:
        self._writer = writer
        # TextIOWrapper asks only a seekable file where it stands, and must know that to put the byte-order
        # mark of UTF-16 at the start of a new file, and nowhere in an appended one.
        buffer: Any = writer
        buffer.seekable = lambda: True
        try:
            super().__init__(buffer, *coding)
        except BaseException:
            writer.abort()
            raise
        finally:
            del buffer.seekable

    def abort(self) -> None:
        """Close, and leave the target as it was."""
        self._writer.abort()

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self.close()
        else:
            self.abort()

    def __del__(self) -> None:
        """TextIOWrapper would close here, and so give the target's name to a text that may be cut short."""
        with suppress(ValueError, BatlzError):  # It is closed or detached, or its writer has failed.
            self.flush()
