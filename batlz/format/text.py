"""The text of a file: the parsed bytes, with any FASTA breaks put back."""

import io
from collections.abc import Callable, Iterator
from typing import Final, final

from mypy_extensions import i64

from batlz.format.layout import Layout
from batlz.format.resolver import LONG_READ, Resolver
from batlz.format.walks import stretch

CHUNK: Final = 1 << 20

_HISTORY: Final = 64 << 20

Ranges = list[tuple[int, int]]


@final
class Text:
    """Callers keep their ranges inside the text.

    `prefetch` is given for a remote file. It takes ranges of parsed bytes that are about to be read.
    """

    def __init__(
        self, resolver: Resolver, layout: Layout | None, prefetch: Callable[[Ranges], None] | None
    ) -> None:
        self.resolver = resolver
        self.layout = layout
        self.prefetch = prefetch
        self.length: i64 = resolver.length if layout is None else layout.tree.span
        self.closed = False

    def check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed batlz file")

    def read(self, start: i64, end: i64) -> bytes:
        layout = self.layout
        if layout is None:
            return self.read_parsed(start, end)
        parsed = self.read_parsed(layout.parsed_before(start), layout.parsed_before(end))
        return layout.restore(parsed, start, end)

    def read_parsed(self, start: i64, end: i64) -> bytes:
        if end - start < LONG_READ:
            return self.resolver.read(start, end)
        # A BytesIO takes over new bytes and gives them back without a copy, and lets us write in between.
        output = io.BytesIO(bytes(end - start))
        view = output.getbuffer()
        self.fill_parsed(view, start, start, end)
        view.release()
        return output.getvalue()

    def fill_parsed(self, view: memoryview, base: i64, position: i64, end: i64) -> None:
        prefetch = self.prefetch
        while position < end:
            stop = min(end, position + 16 * CHUNK)
            if prefetch is not None:
                prefetch([(position, stop)])
            self.resolver.fill(view, base, position, stop)
            position = stop

    def read_into(self, view: memoryview, start: i64, end: i64) -> None:
        if self.layout is None and end - start >= LONG_READ:
            self.fill_parsed(view, start, start, end)
        else:
            view[: end - start] = self.read(start, end)

    def parsed_before(self, position: i64) -> i64:
        layout = self.layout
        return position if layout is None else layout.parsed_before(position)

    def expect(self, ranges: Ranges) -> None:
        """Fetch together the pages that these ranges of a remote file need."""
        prefetch = self.prefetch
        if prefetch is not None:
            prefetch([(self.parsed_before(start), self.parsed_before(end)) for start, end in ranges])

    def hops(self, position: i64) -> i64:
        parsed = self.parsed_before(position)
        if self.parsed_before(position + 1) == parsed:
            return 0
        return stretch(self.resolver, parsed, 1)[0]

    def chunks(self, start: int, end: int) -> Iterator[bytes]:
        scanner = Scanner(self)
        while start < end:
            stop = min(end, start + CHUNK)
            yield scanner.read(start, stop)
            start = stop


@final
class Scanner:
    """Reads ranges that mostly follow one another, for one thread.

    It keeps up to 64 MiB of what it has read, so that a copy from there is one memory move.
    """

    def __init__(self, text: Text) -> None:
        self._text = text
        self._history = bytearray()
        self._base: i64 = 0
        self._end: i64 = 0

    def read(self, start: i64, end: i64) -> bytes:
        layout = self._text.layout
        if layout is None:
            return self.read_parsed(start, end)
        self._text.check_open()
        parsed = self.read_parsed(layout.parsed_before(start), layout.parsed_before(end))
        return layout.restore(parsed, start, end)

    def read_parsed(self, start: i64, end: i64) -> bytes:
        self._text.check_open()
        if end - start > _HISTORY // 4:
            return self._text.read_parsed(start, end)
        if not self._base <= start <= self._end:
            self._base = self._end = start
        if end > self._end:
            self._make_room(end)
            self._text.fill_parsed(memoryview(self._history), self._base, self._end, end)
            self._end = end
        return bytes(memoryview(self._history)[start - self._base : end - self._base])

    def _make_room(self, end: i64) -> None:
        if end - self._base > _HISTORY:
            view = memoryview(self._history)
            dropped = self._end - self._base - _HISTORY // 2
            view[: _HISTORY // 2] = view[dropped : dropped + _HISTORY // 2]
            view.release()
            self._base += dropped
        missing = end - self._base - len(self._history)
        if missing > 0:
            try:
                self._history += bytes(missing)
            except BufferError:  # The traceback of a failed read still holds a view.
                self._history = self._history + bytes(missing)
