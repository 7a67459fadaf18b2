"""The text of a file: the parsed bytes, with any FASTA breaks and letter case put back."""

# compiled: core

from collections.abc import Callable, Iterator
from io import SEEK_END, BytesIO
from typing import Final, final

from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.format.fasta.layout import Layout
from batlz.format.fasta.letter_case import LetterCase
from batlz.resolve.resolver import LONG_READ, Resolver
from batlz.resolve.walks import stretch

CHUNK: Final = 1 << 20
BATCH: Final = 2048  # The most reads to `expect` at once, so that their pages fit in a remote file's cache.

_HISTORY: Final = 32 << 20
_READ_AHEAD: Final = 4 << 20

Ranges = list[tuple[int, int]]


@final
class Text:
    """Callers keep their ranges inside the text.

    `prefetch` is given for a remote file. It takes ranges of parsed bytes that are about to be read.
    """

    def __init__(
        self,
        resolver: Resolver,
        layout: Layout | None,
        case: LetterCase | None,
        prefetch: Callable[[Ranges], None] | None,
    ) -> None:
        self.resolver = resolver
        self.layout = layout
        self.case = case
        self.prefetch = prefetch
        self.note_read: Callable[[int, int], None] | None = None  # Tells a remote file of each short read.
        self.length: i64 = resolver.length if layout is None else layout.tree.span
        self.closed = False

    def check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed batlz file")

    def read(self, start: i64, end: i64) -> bytes:
        layout = self.layout
        if layout is None:
            return self.read_parsed(start, end)
        first, last = layout.parsed_before(start), layout.parsed_before(end)
        if end - start <= CHUNK:
            return layout.restore(self.read_parsed(first, last), start, end)
        # The parsed bytes go at the end of the result, and spread out toward its start as breaks go in.
        output = _zeros(end - start)
        base = last - (end - start)
        self.fill_parsed(output, base, first, first, last, 0)
        output.seek(0)
        while start < end:
            stop = min(end, start + LONG_READ)
            last = layout.parsed_before(stop)
            parsed = self.with_case(output.getvalue()[first - base : last - base], first)
            output.write(layout.restore(parsed, start, stop))
            start, first = stop, last
        return output.getvalue()

    def read_parsed(self, start: i64, end: i64) -> bytes:
        return self.with_case(self.read_resolved(start, end), start)

    def with_case(self, resolved: bytes, start: i64) -> bytes:
        case = self.case
        return resolved if case is None else case.restore(resolved, start)

    def read_resolved(self, start: i64, end: i64) -> bytes:
        """Return parsed bytes as the phrases give them, which is without the case that is stored apart."""
        if end - start < LONG_READ:
            note_read = self.note_read
            if note_read is not None:
                note_read(start, end)
            return self.resolver.read(start, end)
        output = _zeros(end - start)
        self.fill_parsed(output, start, start, start, end, 0)
        return output.getvalue()

    def fill_parsed(self, output: BytesIO, base: i64, floor: i64, position: i64, end: i64, lap: i64) -> None:
        prefetch = self.prefetch
        while position < end:
            stop = min(end, position + 16 * CHUNK)
            if prefetch is not None:
                prefetch([(position, stop)])
            self.resolver.fill(output, base, floor, position, stop, lap)
            position = stop

    def read_into(self, view: memoryview, start: i64, end: i64) -> None:
        if end - start <= _HISTORY:
            view[: end - start] = self.read(start, end)
            return
        done = 0
        for chunk in self.chunks(start, end):
            view[done : done + len(chunk)] = chunk
            done += len(chunk)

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

    It keeps up to 32 MiB of what it has read in a ring, so that a copy from there is one memory move. The
    longer it goes in order, the further it reads ahead, since a long range takes fewer visits to each page.
    """

    def __init__(self, text: Text) -> None:
        self._text = text
        self._history = BytesIO()
        self._base: i64 = 0
        self._end: i64 = 0
        self._lap: i64 = 0  # How much was in the ring when it last started again from its byte 0.
        self._may_read_ahead = text.prefetch is None

    def read(self, start: i64, end: i64) -> bytes:
        layout = self._text.layout
        if layout is None:
            return self.read_parsed(start, end)
        self._text.check_open()
        parsed = self.read_parsed(layout.parsed_before(start), layout.parsed_before(end))
        return layout.restore(parsed, start, end)

    def read_parsed(self, start: i64, end: i64) -> bytes:
        return self._text.with_case(self.read_resolved(start, end), start)

    def read_resolved(self, start: i64, end: i64) -> bytes:
        self._text.check_open()
        if end - start > _HISTORY // 4:
            return self._text.read_resolved(start, end)
        self._reach(start, end)
        held, base = self._history.getvalue(), self._base
        if start >= base:
            return held[start - base : end - base]
        return held[start - base + self._lap : min(end, base) - base + self._lap] + held[: max(0, end - base)]

    def pour(self, start: i64, end: i64, take: Callable[[bytes | memoryview], None]) -> None:
        """Give a range to a function in chunks, which are good only during its call. That saves a copy."""
        text = self._text
        while start < end:
            stop = min(end, start + CHUNK)
            text.check_open()
            if text.layout is None and text.case is None:
                self._reach(start, stop)
            if text.layout is None and text.case is None and start >= self._base:
                view = memoryview(self._history.getvalue())[start - self._base : stop - self._base]
                take(view)
                view.release()
            else:
                take(self.read(start, stop))
            start = stop

    def _reach(self, start: i64, end: i64) -> None:
        """Have a range in the ring."""
        if not self._floor(self._end) <= start <= self._end:
            self._base = self._end = start
            self._lap = 0
        if end > self._end and self._may_read_ahead:
            ahead = self._end + min(_READ_AHEAD, (self._end - self._base + self._lap) // 4)
            try:
                self._fill(min(self._text.resolver.length, max(end, ahead)))
            except CorruptFileError:
                self._may_read_ahead = False  # The damage may lie only in what was not asked for.
                self._reach(start, end)
        if end > self._end:
            self._fill(end)

    def _floor(self, end: i64) -> i64:
        """Return the first position that is still held once the ring is filled up to `end`."""
        return min(self._base, end - self._lap)

    def _fill(self, end: i64) -> None:
        history = self._history
        if end - self._base > _HISTORY:
            self._base, self._lap = self._end, self._end - self._base
        if end - self._base > history.seek(0, SEEK_END):
            history.seek(end - self._base - 1)
            history.write(b"\0")
        try:
            self._text.fill_parsed(history, self._base, self._floor(end), self._end, end, self._lap)
        except BaseException:
            self._lap = 0  # Some of the lap before may be overwritten.
            raise
        self._end = end


def _zeros(size: i64) -> BytesIO:
    """The BytesIO takes these bytes over without a copy, and `getvalue` gives them back without one."""
    return BytesIO(bytes(size))
