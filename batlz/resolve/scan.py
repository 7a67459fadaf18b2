"""The quick way through the parsed bytes: a chunk at a time, each copied from the text that was `kept`.

A copy of text that was not kept follows its chains, as in any read, until it meets kept text or explicit
bytes. So less memory costs time by degrees.
"""

# compiled: core

from collections.abc import Callable
from io import BytesIO
from typing import Final, final

from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.resolve.foresight import Foresight
from batlz.resolve.kept import CHUNK, KeptText
from batlz.resolve.plan import Plan, zeros
from batlz.resolve.resolver import Resolver

PREFETCHED: Final = 16 * CHUNK  # The most text whose pages are fetched at once. They fit in a remote cache.

Ranges = list[tuple[int, int]]


@final
class Scan:
    """Goes from `start` toward `end`, for one thread, and borrows at most `most` bytes.

    After any error but CorruptFileError it must not be used again. The last two arguments are for a remote
    file, as in `Text`.
    """

    def __init__(
        self,
        resolver: Resolver,
        start: i64,
        end: i64,
        most: i64,
        prefetch: Callable[[Ranges], None] | None,
        prefetch_phrases: Callable[[int, int], None] | None,
    ) -> None:
        self.kept = KeptText(resolver.tiers, start, most, 1)
        self._resolver = resolver
        self._foresight = Foresight(resolver, self.kept, end, prefetch_phrases)
        self._plan = Plan(resolver.explicit, resolver.decoder, self.kept)
        self._prefetch = prefetch
        self._prefetched = start
        self._position = start
        self._end = end

    def read(self, start: i64, end: i64) -> bytes | None:
        """Return a range that is not empty, or None if some of it is out of reach or in a damaged chunk."""
        if end > self._end:
            return None
        output: BytesIO | None = None
        position = start
        while position < end:
            while self._position <= position:
                self._advance()
            data, offset = self.kept.find(position)
            size = min(end - position, len(data) - offset)
            if size <= 0:
                return None
            piece = data if size == len(data) else data[offset : offset + size]
            if size == end - start:
                return piece
            if output is None:
                output = zeros(end - start)
            output.write(piece)
            position += size
        return None if output is None else output.getvalue()

    def _advance(self) -> None:
        resolver, start = self._resolver, self._position
        end = min(self._end, start + CHUNK)
        try:
            self._prefetch_up_to(end)
            output = zeros(end - start)
            self._plan.begin(output, 0)
            resolver.plan_range(self._plan, start, start, end)
            self._plan.carry_out()
            chunk = output.getvalue()
        except CorruptFileError:
            # The damage may lie only in what nobody asks for, and the chunks after it may be sound.
            self._plan, chunk = Plan(resolver.explicit, resolver.decoder, self.kept), b""
        self._foresight.look_ahead()
        self.kept.add(chunk)
        self._position = end

    def _prefetch_up_to(self, end: i64) -> None:
        """Fetch further ahead the further the scan has come."""
        prefetch, start = self._prefetch, self._prefetched
        if prefetch is not None and start < end:
            self._prefetched = min(self._end, max(end, start + min(PREFETCHED, start - self.kept.origin)))
            prefetch([(start, self._prefetched)])
