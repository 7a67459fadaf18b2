"""The `phrases` section. Its measures are parsed bytes and explicit bytes.

    page    size:varint  raw bits  streams(modes, runs, lengths, distances, details)

Numbers are symbols in the streams plus raw bits (see `bits`). A phrase's mode says how to find its
source: by a new distance, by one of the 16 latest with or without a correction, or as the source of an
earlier phrase in the page. After an edit the distance barely changes, and logs quote the same few places
again and again, so most sources cost a few bits. A page is decoded whole, in one pass.
"""

from collections.abc import Iterable
from typing import Any, Final, final

from librt.strings import BytesWriter
from librt.vecs import extend, vec
from mypy_extensions import i32, i64, u8

from batlz.errors import CorruptFileError
from batlz.format.bits import BitReader, BitWriter
from batlz.format.limits import MAX_PAGE, MAX_PAGE_ITEMS
from batlz.format.packing import Packer, unpack_streams
from batlz.format.pages import DividedPage, Ref
from batlz.format.tree import TreeBuilder
from batlz.format.varints import Cursor, fold, put_varint, unfold
from batlz.support.integers import bit_length

_NO_COPY: Final = 0
_NEW: Final = 1
_SAME_SOURCE: Final = 2
_SAME_COPY: Final = 3
_RECENT: Final = 4  # Plus twice the place in the list, plus one if a correction follows.
_RECENT_COUNT: Final = 16


@final
class CodedPage(DividedPage):
    """Phrase i has its distance at fields[2i], and its first explicit byte at fields[2i+1]."""

    def __init__(self, data: bytes, ref: Ref) -> None:
        cursor = Cursor(data)
        bits = BitReader(cursor.take(cursor.varint(MAX_PAGE)))
        modes, run_symbols, *others = unpack_streams(cursor, 5)
        count: i64 = len(modes)
        if not 0 < count <= MAX_PAGE_ITEMS or len(run_symbols) != count:
            raise CorruptFileError("it has no phrases, too many, or not one run for each")
        lengths, distances, details = Cursor(others[0]), Cursor(others[1]), Cursor(others[2])
        starts = vec[i64]([ref.end] * (count + 1))
        fields = vec[i64]([ref.second_end] * (2 * count + 2))
        recent = vec[i64]([0] * _RECENT_COUNT)
        position = ref.start
        explicit = ref.second_start
        for index in range(count):
            starts[index] = position
            fields[2 * index + 1] = explicit
            mode: i64 = modes[index]
            run = bits.get(run_symbols[index])
            length: i64 = 0
            distance: i64 = 0
            if mode != _NO_COPY:
                place: i64 = _RECENT_COUNT - 1
                if mode != _SAME_COPY:
                    length = bits.get(lengths.byte())
                if mode == _NEW:
                    distance = bits.get(distances.byte())
                elif mode < _RECENT:
                    other = index - 1 - bits.get(details.byte())
                    if other < 0 or fields[2 * other] == 0:
                        raise CorruptFileError("a phrase repeats a copy that is not there")
                    distance = position - starts[other] + fields[2 * other]
                    if mode == _SAME_COPY:
                        length = starts[other + 1] - starts[other]
                        length -= fields[2 * other + 3] - fields[2 * other + 1]
                elif mode >= _RECENT + 2 * _RECENT_COUNT:
                    raise CorruptFileError(f"a phrase has the unknown mode {mode}")
                elif mode & 1:
                    distance = recent[(mode - _RECENT) >> 1] + unfold(bits.get(details.byte()))
                else:
                    place = (mode - _RECENT) >> 1
                    distance = recent[place]
                if length == 0 or not 0 < distance <= position:
                    raise CorruptFileError("a copy is empty, or its source is not in the text before it")
                _put_first(recent, place, distance)
            fields[2 * index] = distance
            position += length + run
            explicit += run
            if length + run == 0 or position > ref.end:
                raise CorruptFileError("a phrase is empty, or passes the end of its page")
        if position != ref.end or explicit != ref.second_end:
            raise CorruptFileError("its phrases do not add up to what the index says")
        if lengths.remaining() or distances.remaining() or details.remaining() or not bits.exhausted():
            raise CorruptFileError("numbers are left over after the last phrase")
        super().__init__(ref, 8 * len(fields), starts)
        self.count = count
        self.fields = fields


def copy_end(page: CodedPage, index: i64) -> i64:
    """Return the position where a phrase's run starts."""
    return page.starts[index + 1] - page.fields[2 * index + 3] + page.fields[2 * index + 1]


@final
class CodedBuilder:
    def __init__(self, tree: TreeBuilder, packer: Packer, page_phrases: i64) -> None:
        self.count = 0
        self._tree = tree
        self._packer = packer
        self._page_phrases = page_phrases
        self._sources = vec[i64]()
        self._lengths = vec[i64]()
        self._runs = vec[i64]()

    def add(self, sources: Iterable[Any], lengths: Iterable[Any], runs: Iterable[Any]) -> None:
        """Take the next phrases, as arrays of 64-bit integers."""
        self._sources = extend(self._sources, vec[i64](sources))
        self._lengths = extend(self._lengths, vec[i64](lengths))
        self._runs = extend(self._runs, vec[i64](runs))
        self._write_pages(self._page_phrases)

    def flush(self) -> None:
        self._write_pages(1)

    def _write_pages(self, least: i64) -> None:
        first: i64 = 0
        while len(self._runs) - first >= least:
            count = min(self._page_phrases, len(self._runs) - first)
            self._write_page(first, count)
            first += count
        self.count += first
        self._sources = self._sources[first:]
        self._lengths = self._lengths[first:]
        self._runs = self._runs[first:]

    def _write_page(self, first: i64, count: i64) -> None:
        modes, runs, lengths = BytesWriter(), BytesWriter(), BytesWriter()
        distances, details = BytesWriter(), BytesWriter()
        bits = BitWriter()
        recent = vec[i64]([0] * _RECENT_COUNT)
        # By a hash of the source, and of the source and length: one more than the latest such phrase.
        mask = (i64(2) << bit_length(count)) - 1
        by_source, by_copy = vec[i32]([0] * (mask + 1)), vec[i32]([0] * (mask + 1))
        start: i64 = self._tree.span
        position = start
        explicit: i64 = 0
        for index in range(count):
            source, length = self._sources[first + index], self._lengths[first + index]
            run = self._runs[first + index]
            bits.put(runs, run)
            mode: i64 = _NO_COPY
            if length:
                # Pick the mode with the fewest bits, by estimate.
                distance = position - source
                mode, detail, cost = i64(_NEW), distance, bit_length(distance) + 1
                for place in range(i64(_RECENT_COUNT)):
                    change = fold(distance - recent[place])
                    if change == 0:
                        mode, cost = _RECENT + 2 * place, bit_length(place)
                        break
                    if change >> max(0, cost - 5) == 0:
                        estimate = bit_length(change) + 4 + bit_length(place)
                        if estimate < cost:
                            mode, detail, cost = _RECENT + 2 * place + 1, change, estimate
                source_slot = (source ^ (source >> 11)) & mask
                copy_slot = (source_slot + 37 * (length & 0xFFFF)) & mask
                twin, sibling = i64(by_copy[copy_slot]) - 1, i64(by_source[source_slot]) - 1
                by_copy[copy_slot] = by_source[source_slot] = i32(index + 1)
                if (
                    twin >= 0
                    and self._sources[first + twin] == source
                    and self._lengths[first + twin] == length
                    and bit_length(index - twin) - 3 < cost
                ):
                    mode, detail = _SAME_COPY, index - 1 - twin
                elif (
                    sibling >= 0
                    and self._sources[first + sibling] == source
                    and bit_length(index - sibling) + 3 < cost
                ):
                    mode, detail = _SAME_SOURCE, index - 1 - sibling

                if mode != _SAME_COPY:
                    bits.put(lengths, length)
                if mode >= _RECENT and not mode & 1:
                    _put_first(recent, (mode - _RECENT) >> 1, distance)
                else:
                    bits.put(distances if mode == _NEW else details, detail)
                    _put_first(recent, _RECENT_COUNT - 1, distance)
            modes.append(u8(mode))
            position += length + run
            explicit += run

        raw = bits.finish()
        page = BytesWriter()
        put_varint(page, len(raw))
        page.write(raw)
        streams = [stream.getvalue() for stream in [modes, runs, lengths, distances, details]]
        page.write(self._packer.pack_streams(streams))
        self._tree.add(page.getvalue(), position - start, explicit)


def _put_first(recent: vec[i64], place: i64, distance: i64) -> None:
    """Take out the item at `place`, and put `distance` in front."""
    while place > 0:
        recent[place] = recent[place - 1]
        place -= 1
    recent[0] = distance
