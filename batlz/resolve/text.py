"""The text of a file: the parsed bytes, with any FASTA breaks and letter case put back."""

# compiled: core

from collections.abc import Callable, Iterator
from io import BytesIO
from typing import Final, final

from mypy_extensions import i64

from batlz.format.fasta.layout import Layout
from batlz.format.fasta.letter_case import LetterCase
from batlz.resolve.kept import CHUNK_BITS
from batlz.resolve.plan import Plan, zeros
from batlz.resolve.resolver import LONG_READ, Resolver
from batlz.resolve.scan import PREFETCHED, Scan
from batlz.resolve.tiers import NEVER
from batlz.resolve.walks import stretch

CHUNK: Final = 1 << CHUNK_BITS
BATCH: Final = 2048  # The most reads to `expect` at once, so that their pages fit in a remote file's cache.

_MOST_HELD_TWICE: Final = 32 << 20  # Bytes of a read that may be in memory twice, on their way to the caller.
_MOST_SKIPPED: Final = 16 << 20  # Bytes that a scan may make in vain, to go on after a gap.

Ranges = list[tuple[int, int]]


@final
class Text:
    """Callers keep their ranges inside the text.

    A remote file has three functions that take parsed bytes. `prefetch` is told of ranges that are about to
    be read, `prefetch_phrases` of one whose phrases alone are, and `note_read` of each short read.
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
        self.note_read: Callable[[int, int], None] | None = None
        self.prefetch_phrases: Callable[[int, int], None] | None = None
        self.length: i64 = resolver.length if layout is None else layout.tree.span
        self.closed = False

    def check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed batlz file")

    def read(self, start: i64, end: i64) -> bytes:
        layout = self.layout
        if layout is None:
            return self.read_parsed(start, end)
        if end - start > CHUNK:
            return self._read_in_place(layout, start, end)
        parsed = self.read_parsed(layout.parsed_before(start), layout.parsed_before(end))
        return layout.restore(parsed, start, end)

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
        output = zeros(end - start)
        self._fill(output, 0, start, end)
        return output.getvalue()

    def read_into(self, view: memoryview, start: i64, end: i64) -> None:
        if end - start <= _MOST_HELD_TWICE:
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
        """Yield a range by the quick way, in pieces of at most CHUNK bytes."""
        scanner = Scanner(self)
        if end - start > CHUNK:
            self.check_open()
            scanner.expect(self.parsed_before(start), self.parsed_before(end))
        return scanner.chunks(start, end)

    def _read_in_place(self, layout: Layout, start: i64, end: i64) -> bytes:
        """The parsed bytes go at the end of the result, and spread out toward its start as breaks go in."""
        first, last = layout.parsed_before(start), layout.parsed_before(end)
        output = zeros(end - start)
        base = last - (end - start)
        self._fill(output, first - base, first, last)
        output.seek(0)
        while start < end:
            stop = min(end, start + LONG_READ)
            last = layout.parsed_before(stop)
            parsed = self.with_case(output.getvalue()[first - base : last - base], first)
            output.write(layout.restore(parsed, start, stop))
            start, first = stop, last
        return output.getvalue()

    def _fill(self, output: BytesIO, offset: i64, start: i64, end: i64) -> None:
        """Write a range of parsed bytes into the output, from an offset on."""
        resolver, prefetch = self.resolver, self.prefetch
        plan = Plan(resolver.explicit, resolver.decoder, None)
        plan.begin(output, offset)
        position = start
        while position < end:
            stop = end
            if prefetch is not None:
                stop = min(end, position + PREFETCHED)
                prefetch([(position, stop)])
            resolver.plan_range(plan, start, position, stop)
            plan.carry_out()
            position = stop


@final
class Scanner:
    """Reads ranges that mostly follow one another, for one thread. It stays usable after any error.

    Each is a plain read until a chunk's worth has been read in order. Then a `Scan` takes over, and goes on
    across gaps for as long as it has skipped no more than it has given.
    """

    def __init__(self, text: Text, limit: int | None = None) -> None:
        """No read will go past the position `limit`, so no scan need look further."""
        self._text = text
        self._limit: i64 = text.length if limit is None else limit
        self._scan: Scan | None = None
        self._start: i64 = 0  # Of the latest read.
        self._end: i64 = 0
        self._lead: i64 = 0  # The bytes that were read in order, less those that were skipped.
        self._most: i64 = NEVER  # The memory that a scan may borrow, if the reader can spare that.

    def expect(self, start: i64, end: i64) -> None:
        """Scan from the first byte on, since the reads to come are all of this range of parsed bytes."""
        text = self._text
        self._scan = Scan(text.resolver, start, end, self._most, text.prefetch, text.prefetch_phrases)
        self._start = self._end = start

    def read(self, start: i64, end: i64) -> bytes:
        text, layout = self._text, self._text.layout
        text.check_open()
        try:
            if layout is None:
                return self.read_parsed(start, end)
            if end - start > _MOST_HELD_TWICE:
                return text.read(start, end)
            parsed = self.read_parsed(layout.parsed_before(start), layout.parsed_before(end))
            return layout.restore(parsed, start, end)
        except MemoryError:
            self._scan = None
            raise out_of_memory(end - start) from None

    def chunks(self, start: int, end: int) -> Iterator[bytes]:
        while start < end:
            stop = min(end, start + CHUNK)
            yield self.read(start, stop)
            start = stop

    def read_parsed(self, start: i64, end: i64) -> bytes:
        return self._text.with_case(self.read_resolved(start, end), start)

    def read_resolved(self, start: i64, end: i64) -> bytes:
        self._text.check_open()
        if start == end:
            return b""
        self._note(start, end)
        data = None if self._scan is None else self._scanned(self._scan, start, end)
        return self._text.read_resolved(start, end) if data is None else data

    def _note(self, start: i64, end: i64) -> None:
        """Start a scan or give one up, as this read follows the earlier ones or not."""
        self._lead -= max(0, start - self._end)
        if self._lead < 0 or start < self._start - (CHUNK if self._scan is not None else 0):
            self._scan, self._lead, self._end = None, 0, start
        elif self._scan is None and self._lead >= CHUNK and start <= self._end:
            # It makes the latest chunk again, since the start of a text is often copied.
            self.expect(start - min(start, CHUNK), self._text.parsed_before(self._limit))
            self._end = start
        self._lead = min(_MOST_SKIPPED, self._lead + max(0, end - max(start, self._end)))
        self._start, self._end = start, max(end, self._end)

    def _scanned(self, scan: Scan, start: i64, end: i64) -> bytes | None:
        self._scan = None  # An error may leave it half done.
        try:
            data = scan.read(start, end)
        except MemoryError:
            self._most, self._lead = scan.kept.size // 2, 0
            return None
        self._scan = scan
        return data


def out_of_memory(size: int) -> MemoryError:
    """Say what to lower. A reader keeps nothing of a failed read, so it can go on."""
    return MemoryError(f"out of memory in a read of {size:,} bytes: read less at a time, or lower cache_size")
