"""The entropy-coded page of phrases. It is the smaller kind, and is decoded whole, in one pass.

    page    size:varint  raw bits  streams(modes, runs, lengths, distances, details)

Numbers are symbols in the streams plus raw bits (see `bits`). A phrase's mode says how to find its
source: by a new distance, by one of the 16 latest links with or without a correction, or as the source of
an earlier phrase in the page. After an edit the link barely changes, and logs quote the same few places
again and again, so most sources cost a few bits.
"""

# compiled: core

from typing import Final

from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i32, i64, u8

from batlz.errors import CorruptFileError
from batlz.format.codes.bits import BitReader, BitWriter
from batlz.format.codes.limits import MAX_PAGE, MAX_PAGE_ITEMS
from batlz.format.codes.packing import Packer, unpack_streams
from batlz.format.codes.varints import Cursor, fold, put_varint, unfold
from batlz.format.pages import Ref
from batlz.format.phrases.phrase_list import PhraseList, check_link
from batlz.support.integers import bit_length

_NO_COPY: Final = 0
_NEW: Final = 1
_SAME_SOURCE: Final = 2
_SAME_COPY: Final = 3
_RECENT: Final = 4  # Plus twice the place in the list, plus one if a correction follows.
_RECENT_COUNT: Final = 16
_NEW_REVERSED: Final = 36


def decode_entropy_coded(data: bytes, ref: Ref, may_reverse: bool) -> PhraseList:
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
        link: i64 = 0
        if mode != _NO_COPY:
            place: i64 = _RECENT_COUNT - 1
            if mode != _SAME_COPY:
                length = bits.get(lengths.byte())
            if mode == _NEW:
                link = bits.get(distances.byte())
            elif mode < _RECENT:
                other = index - 1 - bits.get(details.byte())
                if other < 0 or fields[2 * other] <= 0:
                    raise CorruptFileError("a phrase repeats a copy that is not there")
                link = position - starts[other] + fields[2 * other]
                if mode == _SAME_COPY:
                    length = starts[other + 1] - starts[other]
                    length -= fields[2 * other + 3] - fields[2 * other + 1]
            elif mode == _NEW_REVERSED and may_reverse:
                link = min(0, bits.get(distances.byte()) - 2 * position)
            elif mode >= _NEW_REVERSED:
                raise CorruptFileError(f"a phrase has the unknown mode {mode}")
            elif mode & 1:
                # A correction keeps the direction. Otherwise the page could not be moved.
                known = recent[(mode - _RECENT) >> 1]
                change = unfold(bits.get(details.byte()))
                link = min(0, known + change) if known < 0 else max(0, known + change)
            else:
                place = (mode - _RECENT) >> 1
                link = recent[place]
            if length == 0:
                raise CorruptFileError("a copy is empty")
            check_link(position, position + length, link)
            _put_first(recent, place, link)
        fields[2 * index] = link
        position += length + run
        explicit += run
        if length + run == 0 or position > ref.end:
            raise CorruptFileError("a phrase is empty, or passes the end of its page")
    if position != ref.end or explicit != ref.second_end:
        raise CorruptFileError("its phrases do not add up to what the index says")
    if lengths.remaining() or distances.remaining() or details.remaining() or not bits.exhausted():
        raise CorruptFileError("numbers are left over after the last phrase")
    return PhraseList(ref, starts, fields)


def encode_entropy_coded(phrases: PhraseList, first: i64, end: i64, packer: Packer) -> bytes:
    modes, runs, lengths = BytesWriter(), BytesWriter(), BytesWriter()
    distances, details = BytesWriter(), BytesWriter()
    bits = BitWriter()
    recent = vec[i64]([0] * _RECENT_COUNT)
    # By a hash of the source, and of the source and length: one more than the latest such phrase.
    mask = (i64(2) << bit_length(end - first)) - 1
    by_source, by_copy = vec[i32]([0] * (mask + 1)), vec[i32]([0] * (mask + 1))
    for index in range(first, end):
        position, run_start, stop, link, _ = phrases.phrase(index)
        length = run_start - position
        bits.put(runs, stop - run_start)
        if not length:
            modes.append(u8(_NO_COPY))
            continue
        mode, detail, cost = _by_link(recent, position, link)
        if link > 0:
            source = position - link
            source_slot = (source ^ (source >> 11)) & mask
            copy_slot = (source_slot + 37 * (length & 0xFFFF)) & mask
            twin, sibling = i64(by_copy[copy_slot]) - 1, i64(by_source[source_slot]) - 1
            by_copy[copy_slot] = by_source[source_slot] = i32(index + 1)
            if _copy_of(phrases, twin) == (source, length) and bit_length(index - twin) - 3 < cost:
                mode, detail = _SAME_COPY, index - 1 - twin
            elif _copy_of(phrases, sibling)[0] == source and bit_length(index - sibling) + 3 < cost:
                mode, detail = _SAME_SOURCE, index - 1 - sibling

        if mode != _SAME_COPY:
            bits.put(lengths, length)
        if _RECENT <= mode < _NEW_REVERSED and not mode & 1:
            _put_first(recent, (mode - _RECENT) >> 1, link)
        else:
            bits.put(distances if mode in (_NEW, _NEW_REVERSED) else details, detail)
            _put_first(recent, _RECENT_COUNT - 1, link)
        modes.append(u8(mode))

    raw = bits.finish()
    page = BytesWriter()
    put_varint(page, len(raw))
    page.write(raw)
    page.write(
        packer.pack_streams([stream.getvalue() for stream in [modes, runs, lengths, distances, details]])
    )
    return page.getvalue()


def _by_link(recent: vec[i64], position: i64, link: i64) -> tuple[i64, i64, i64]:
    """Return the mode that gives a link in the fewest bits, its detail, and an estimate of those bits."""
    mode = i64(_NEW) if link > 0 else i64(_NEW_REVERSED)
    detail = link if link > 0 else link + 2 * position
    cost = bit_length(detail) + 1
    for place in range(i64(_RECENT_COUNT)):
        change = fold(link - recent[place])
        if change == 0:
            return _RECENT + 2 * place, 0, bit_length(place)
        if change >> max(0, cost - 5) == 0 and (link < 0) == (recent[place] < 0):
            estimate = bit_length(change) + 4 + bit_length(place)
            if estimate < cost:
                mode, detail, cost = _RECENT + 2 * place + 1, change, estimate
    return mode, detail, cost


def _copy_of(phrases: PhraseList, index: i64) -> tuple[i64, i64]:
    """Return a phrase's source and its copy's length."""
    if index < 0:
        return -1, 0
    start, run_start, _, link, _ = phrases.phrase(index)
    return start - link, run_start - start


def _put_first(recent: vec[i64], place: i64, link: i64) -> None:
    """Take out the item at `place`, and put `link` in front."""
    while place > 0:
        recent[place] = recent[place - 1]
        place -= 1
    recent[0] = link
