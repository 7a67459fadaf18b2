"""A scan that makes chain lengths instead of text.

It follows ranges to their sources as the resolver does. A run that is met after h hops gives h for each
byte, and a range whose chain lengths are at hand gives h more than those.
"""

# compiled: core

import sys
from collections.abc import Callable
from io import BytesIO
from typing import Final, final

from mypy_extensions import i64

from batlz.format.pages import Page
from batlz.format.phrases.phrase_pages import phrase_at
from batlz.resolve.foresight import Foresight
from batlz.resolve.kept import CHUNK, KeptText
from batlz.resolve.plan import repeat_into, zeros
from batlz.resolve.resolver import REPEAT, REVERSE, Resolver
from batlz.resolve.tiers import NEVER
from batlz.support.links import source_of

_PLUS_ONE: Final = bytes(range(1, 256)) + b"\0"
_MOST_TRANSLATED: Final = 2048  # Bytes. For more, a call of numpy is quicker.


@final
class ChainScan:
    """Chain lengths are numbers of `width` bytes, which must hold 2c + 1 and wrap round above that.

    `add` and `reverse` work on a string of them. What is kept has had one added already, so that a copy
    straight from there is a plain move.
    """

    def __init__(
        self,
        resolver: Resolver,
        start: i64,
        end: i64,
        width: i64,
        add: Callable[[bytes, int], bytes],
        reverse: Callable[[bytes], bytes],
    ) -> None:
        self._resolver = resolver
        self._kept = KeptText(resolver.tiers, start, NEVER, width)
        self._foresight = Foresight(resolver, self._kept, end, None)
        self._position = start
        self._end = end
        self._width = width
        self._add = add
        self._reverse = reverse

    def next_chunk(self) -> bytes:
        """Return the chain lengths of the next chunk, or b"" at the end."""
        end = min(self._end, self._position + CHUNK)
        output = zeros((end - self._position) * self._width)
        self._follow(output, end)
        chunk = output.getvalue()
        self._position = end
        if end < self._end:
            self._foresight.look_ahead()
            self._kept.add(self._add(chunk, 1))
        return chunk

    def _follow(self, output: BytesIO, last: i64) -> None:
        resolver, width = self._resolver, self._width
        page: Page | None = None
        parts: list[tuple[i64, i64, i64]] = [(self._position, last, 0)]
        while parts:
            position, end, hops = parts.pop()
            if hops == REPEAT:
                repeat_into(output, output.tell(), position * width, end * width)
            elif hops == REVERSE:
                first: i64 = output.seek(output.tell() - end * width)
                chains = self._reverse(output.getvalue()[first : first + end * width])
                output.write(chains)
            while hops >= 0 and position < end:
                chains = self._at_hand(output, position, end, hops) if hops else b""
                if chains:
                    output.write(chains)
                    position += len(chains) // width
                    continue
                if page is None or not page.start <= position < page.end:
                    page = resolver.phrases.page(position)
                start, run_start, stop, link, _explicit = phrase_at(page, position)
                if position >= run_start:
                    size = min(end, stop) - position
                    output.write(int(hops).to_bytes(width, sys.byteorder) * size)
                    position += size
                    continue
                if hops == resolver.c:
                    raise resolver.too_deep()
                size = min(end, run_start) - position
                parts.append((position + size, end, hops))
                hops += 1
                if link < 0:
                    parts.append((0, size, REVERSE))
                position = source_of(start, link, position + size - 1 if link < 0 else position)
                end = position + size
                if end > start:  # Past its first period, a copy repeats its own chain lengths.
                    if size > link:
                        parts.append((link, size - link, REPEAT))
                    parts.append((start - link, position + min(size, link) - link, hops))
                    end = start

    def _at_hand(self, output: BytesIO, position: i64, end: i64, hops: i64) -> bytes:
        """Return the chain lengths of as much of a range as is in the output or is kept, plus `hops`."""
        base, width = self._position, self._width
        if position >= base:
            chains = output.getvalue()[(position - base) * width : (end - base) * width]
        else:
            data, offset = self._kept.find(position)
            chains = data[offset * width : min(i64(len(data)), (offset + end - position) * width)]
            hops -= 1
        if hops == 0 or len(chains) == 0:
            return chains
        if hops == 1 and width == 1 and len(chains) <= _MOST_TRANSLATED:
            return chains.translate(_PLUS_ONE)
        return self._add(chains, hops)
