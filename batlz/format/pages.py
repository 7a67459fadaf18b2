"""Pages in memory: where one comes from, how it is searched, and the cache that bounds them all."""

# compiled: core

from collections import deque
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i32, i64, mypyc_attr

_OVERHEAD: Final = 400  # The objects around a page's arrays, and its place in the cache.
_QUEUE: Final = 1 << 17


@final
@mypyc_attr(acyclic=True)
class Ref:
    """An index entry. The page is `size` bytes at `offset` in the file.

    A section counts its content in two measures, such as text bytes and explicit bytes. The page holds
    start..end-1 of the first and second_start..second_end-1 of the second.
    """

    def __init__(
        self, offset: i64, size: i64, checksum: i64, start: i64, end: i64, second_start: i64, second_end: i64
    ) -> None:
        self.offset = offset
        self.size = size
        self.checksum = checksum
        self.start = start
        self.end = end
        self.second_start = second_start
        self.second_end = second_end


def describe(ref: Ref, section: str) -> str:
    return f"the page at file offset {ref.offset} ({section} {ref.start} to {ref.end})"


@mypyc_attr(acyclic=True)
class Page:
    """A decoded page. It never changes, so a thread may go on using one that has been evicted."""

    def __init__(self, ref: Ref, cost: i64) -> None:
        self.start = ref.start
        self.end = ref.end
        self.cost = cost + _OVERHEAD
        self.used = True


class DividedPage(Page):
    """A page whose range is divided among items: item i holds starts[i]..starts[i+1]-1.

    A guide of one or two buckets an item names the item at each bucket's start, so that `find` takes
    constant time where items are of like length, and logarithmic time at worst.
    """

    def __init__(self, ref: Ref, cost: i64, starts: vec[i64]) -> None:
        count = len(starts) - 1
        span = ref.end - ref.start
        shift: i64 = 0
        while span >> shift > 2 * count:
            shift += 1
        buckets = (span >> shift) + 2
        guide = vec[i32]([0] * buckets)
        item: i64 = 0
        for bucket in range(buckets):
            position = ref.start + (bucket << shift)
            while item + 1 < count and starts[item + 1] <= position:
                item += 1
            guide[bucket] = i32(item)
        super().__init__(ref, cost + 8 * len(starts) + 4 * buckets)
        self.starts = starts
        self.guide = guide
        self.shift = shift


def find(page: DividedPage, position: i64) -> i64:
    """Return the last item that starts at or before a position in the page."""
    bucket = (position - page.start) >> page.shift
    return last_at_most(page.starts, position, i64(page.guide[bucket]), i64(page.guide[bucket + 1]))


def last_at_most(values: vec[i64], limit: i64, low: i64, high: i64) -> i64:
    """Return the last index from `low` to `high` whose value is at most `limit`. The values are sorted."""
    while low < high:
        middle = (low + high + 1) >> 1
        if values[middle] <= limit:
            low = middle
        else:
            high = middle - 1
    return low


@final
class Cache:
    """Keeps the decoded pages of one file within `capacity` bytes, by the CLOCK rule.

    A page lives in a slot of its parent's list of children, so a hit costs no look-up here. There is no
    lock, and so none to be left held by a fork: each step is atomic under the GIL, and if two threads
    decode the same page, one copy is dropped.

    A page that may be needed only once is `offer`ed. It waits in a short queue, and enters only if it
    was used again meanwhile. So random reads of a large file do not push out its
    indexes and dictionaries, and each new page takes memory that is still in the processor's cache.
    """

    def __init__(self, capacity: i64) -> None:
        self.capacity = capacity
        self.size: i64 = 0
        self.missed: i64 = 0  # The bytes of all explicit pages that were not found here.
        self._ring: deque[tuple[list[Page | None], int, Page]] = deque()
        self._queue: deque[tuple[list[Page | None], int, Page]] = deque()
        self._queued: i64 = 0

    def offer(self, slots: list[Page | None], index: int, page: Page) -> None:
        if 16 * page.cost > self.capacity:
            self.keep(slots, index, page)
            return
        slots[index] = page
        page.used = False
        self._queued += page.cost
        self._queue.append((slots, index, page))
        while self._queued > max(page.cost, min(_QUEUE, self.capacity // 8)):
            try:
                old_slots, old_index, old = self._queue.popleft()
            except IndexError:
                break
            self._queued -= old.cost
            if old_slots[old_index] is old:
                if old.used:
                    old.used = False
                    self.keep(old_slots, old_index, old)
                else:
                    old_slots[old_index] = None

    def keep(self, slots: list[Page | None], index: int, page: Page) -> None:
        slots[index] = page
        self.size += page.cost
        self._ring.append((slots, index, page))
        self.trim()

    def trim(self) -> None:
        """Drop pages until the rest fit. The capacity may have been lowered."""
        chances: i64 = len(self._ring)
        while self.size + self._queued > self.capacity:
            try:
                entry = self._ring.popleft()
            except IndexError:
                break
            old_slots, old_index, old = entry
            if old.used and chances > 0:
                old.used = False
                chances -= 1
                self._ring.append(entry)
            else:
                self.size -= old.cost
                if old_slots[old_index] is old:
                    old_slots[old_index] = None

    def clear(self) -> None:
        ring, queue = self._ring, self._queue
        self._ring, self._queue = deque(), deque()
        self.size = self._queued = 0
        for slots, index, _ in list(ring) + list(queue):
            slots[index] = None
