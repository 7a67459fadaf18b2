"""Reading the phrases ahead of a scan, to tell `kept` which text will be copied, and when."""

# compiled: core

from collections.abc import Callable
from typing import Final, final

from mypy_extensions import i64

from batlz.errors import CorruptFileError
from batlz.resolve.kept import CHUNK, CHUNK_BITS, KeptText
from batlz.resolve.resolver import Resolver
from batlz.resolve.walks import copies_in
from batlz.support.links import source_of

# How far it looks ahead, as a multiple of the memory for kept text. Its notes then take at most an eighth
# of that memory.
_REACH_BY_MEMORY: Final = 32
# The same as a multiple of what the scan has passed, so that one which is given up early has wasted little.
_REACH_BY_PROGRESS: Final = 64
_STRIDE: Final = 16 * CHUNK

# A copy whose source is far from that of the copy before would need an explicit page of its own if it were
# not kept. A page has about four blocks, so that counts as three more uses.
_NEAR_BYTES: Final = 16 << 10
_USES_OF_A_PAGE: Final = 3


@final
class Foresight:
    """`announce` is given for a remote file. It takes a range whose phrases are about to be read."""

    def __init__(
        self, resolver: Resolver, kept: KeptText, end: i64, announce: Callable[[int, int], None] | None
    ) -> None:
        self._resolver = resolver
        self._kept = kept
        self._end = end
        self._announce = announce
        self._seen = kept.origin

    def look_ahead(self) -> None:
        """Call this before each chunk is added. It does nothing while all chunks are still kept whole."""
        kept = self._kept
        if kept.now < kept.recent_count:
            return
        following = kept.origin + (kept.now + 1) * CHUNK
        reach = min(_REACH_BY_MEMORY * min(kept.most, self._end), _REACH_BY_PROGRESS * kept.now * CHUNK)
        self._seen = max(self._seen, following)
        end = min(self._end, following + reach)
        if end <= self._seen:
            return
        end = min(self._end, end + (self._seen - end) % _STRIDE)
        announce = self._announce
        if announce is not None:
            announce(self._seen, end)
        while self._seen < end:
            start, self._seen = self._seen, min(end, self._seen + _STRIDE)
            try:
                self._note_copies(start, self._seen)
            except CorruptFileError:
                continue  # The scan may end before it meets the damage.

    def _note_copies(self, first: i64, last: i64) -> None:
        kept, copies = self._kept, copies_in(self._resolver, first, last)
        previous_link: i64 = 0
        for index in range(0, len(copies), 3):
            start, end, link = copies[index], min(last, copies[index + 1]), copies[index + 2]
            extra: i64 = i64(0) if -_NEAR_BYTES < link - previous_link < _NEAR_BYTES else i64(_USES_OF_A_PAGE)
            previous_link = link
            position = max(first, start)
            while position < end:
                time = (position - kept.origin) >> CHUNK_BITS
                stop = min(end, kept.origin + (time + 1) * CHUNK)
                source = source_of(start, link, stop - 1 if link < 0 else position)
                source_end = source + (stop - position if link < 0 else min(stop - position, link))
                kept.expect(source, min(source_end, start), time, extra)
                if source_end > start:  # It overlaps its source, and starts that again.
                    kept.expect(start - link, source_end - link, time, 0)
                position, extra = stop, 0
