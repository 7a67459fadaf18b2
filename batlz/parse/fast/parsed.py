"""The phrases inside the window, searchable by position, each with a bound on its chain lengths.

One bound a phrase replaces the paper's array C: 28 bytes a phrase and 4 bytes for each 512 of text.
"""

from collections.abc import Iterable
from typing import Any, Final, final

from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i32, i64

_GUIDE_BITS: Final = 9


@final
class Parsed:
    """Phrase i copies starts[i]..ends[i]-1 from distances[i] before, and its run lasts to the next start.

    No chain in the copy is longer than depths[i]. Positions count from the start of the whole text,
    and nothing is known before `floor`. The last phrase's run stays open until another is added.
    """

    def __init__(self, floor: i64) -> None:
        self.floor = floor
        self.starts = vec[i64]([floor])
        self.ends = vec[i64]([floor])
        self.distances = vec[i64]([0])
        self.depths = vec[i32]([0])
        self.deepest: i64 = 0
        self._guide = vec[i32]()  # The phrase at every 512th position after the floor.

    def add(self, start: i64, end: i64, distance: i64, depth: i64) -> None:
        last = len(self.starts) - 1
        while self.floor + (len(self._guide) << _GUIDE_BITS) < start:
            self._guide = append(self._guide, i32(last))
        self.starts = append(self.starts, start)
        self.ends = append(self.ends, end)
        self.distances = append(self.distances, distance)
        self.depths = append(self.depths, i32(depth))

    def add_all(
        self, starts: Iterable[Any], ends: Iterable[Any], distances: Iterable[Any], depths: Iterable[Any]
    ) -> None:
        """Add copies from arrays of 64-bit integers."""
        a, b, c, d = vec[i64](starts), vec[i64](ends), vec[i64](distances), vec[i64](depths)
        for index in range(len(a)):
            self.add(a[index], b[index], c[index], d[index])

    def runs_from(self, first: i64, text: bytes, base: i64, position: i64) -> bytes:
        """Return the explicit bytes from `position`, where phrase `first` is the next copy, to the end."""
        runs = BytesWriter()
        for index in range(first, len(self.starts)):
            if position < self.starts[index]:
                runs.write(text[position - base : self.starts[index] - base])
            position = self.ends[index]
        runs.write(text[position - base :])
        return runs.getvalue()

    def find(self, position: i64) -> i64:
        """Return the phrase that holds a position at or after the floor."""
        bucket = (position - self.floor) >> _GUIDE_BITS
        if bucket >= len(self._guide):
            return len(self.starts) - 1
        low = i64(self._guide[bucket])
        high = i64(self._guide[bucket + 1]) if bucket + 1 < len(self._guide) else len(self.starts) - 1
        while low < high:
            middle = (low + high + 1) >> 1
            if self.starts[middle] <= position:
                low = middle
            else:
                high = middle - 1
        return low

    def source_of(self, phrase: i64, position: i64) -> i64:
        """Follow one hop from a position inside the phrase's copy."""
        start = self.starts[phrase]
        distance = self.distances[phrase]
        offset = position - start
        return start - distance + (offset if offset < distance else offset % distance)

    def usable_end(self, start: i64, end: i64, distance: i64, limit: i64) -> i64:
        """Return where a new copy must end for its chains to stay within `limit`.

        This also sets `deepest`, the bound on the chains in the source of that much.
        """
        source = start - distance
        source_end = min(end - distance, start)
        phrase = self.find(source)
        if source >= self.ends[phrase]:
            phrase += 1
        deepest: i64 = 0
        while phrase < len(self.starts) and self.starts[phrase] < source_end:
            depth = i64(self.depths[phrase])
            if depth >= limit:
                end = max(source, self.starts[phrase]) + distance
                break
            deepest = max(deepest, depth)
            phrase += 1
        self.deepest = deepest
        return end

    def after(self, floor: i64) -> "Parsed":
        """Return the phrases from position `floor` on."""
        kept = Parsed(floor)
        for index in range(self.find(floor), len(self.starts)):
            if self.ends[index] > floor:
                start = max(floor, self.starts[index])
                kept.add(start, self.ends[index], self.distances[index], i64(self.depths[index]))
        return kept
