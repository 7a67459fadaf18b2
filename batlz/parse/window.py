"""The latest part of a text, as one `bytes` object that grows and slides without being copied whole."""

from __future__ import annotations

import io


class Window:
    """Holds the bytes from position `start` to `end`.

    Compiled code indexes only `bytes` at full speed. A BytesIO lends its buffer as `bytes`, and grows
    it in place again provided that every such loan has been dropped.
    """

    def __init__(self, start: int) -> None:
        self.start = start
        self.end = start
        self._buffer = io.BytesIO()

    def __len__(self) -> int:
        return self.end - self.start

    def extend(self, data: bytes | memoryview) -> None:
        self.end += self._buffer.write(data)

    def lend(self) -> bytes:
        return self._buffer.getvalue()

    def keep_last(self, size: int) -> None:
        if size < len(self):
            with self._buffer.getbuffer() as view:
                view[:size] = view[len(view) - size :]
            self._buffer.truncate(size)
            self._buffer.seek(size)
            self.start = self.end - size
