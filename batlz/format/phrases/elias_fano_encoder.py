"""Writes the Elias-Fano pages of `elias_fano_pages`, and chooses where they end.

An Elias-Fano sequence charges every number for the mean gap, so one long copy or run makes a whole page
dear. The last phrase's lengths follow from the index, though, and so a page is best ended at such a phrase.
"""

# compiled: core

from typing import Final

from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i64, u8

from batlz.format.codes.elias_fano import encode, size_in_bits
from batlz.format.codes.varints import put_varint
from batlz.format.codes.words import put_fields, put_ones
from batlz.format.phrases.elias_fano_pages import CHANGES_ONLY, EVERY_CHOICE
from batlz.format.phrases.phrase_list import PhraseList
from batlz.support.integers import bit_length

_PAGE_BITS: Final = 360  # About what a header, an index entry and longer tables cost.
_OUTLIER: Final = 8  # Times the mean.

# An entry of a table is known by a key, which has the table above the entry. So keys sort as they are stored.
_TABLE_SHIFT: Final = 57
_SOURCE: Final = 1 << 57
_MIRROR: Final = 2 << 57


def page_end(phrases: PhraseList, first: i64, end: i64) -> i64:
    """Return the phrase before which a page from `first` should end, which is at most `end`."""
    starts, fields = phrases.starts, phrases.fields
    while True:
        count = end - first
        long_phrase = _OUTLIER * (starts[end - 1] - starts[first]) // count
        long_run = _OUTLIER * (fields[2 * end - 1] - fields[2 * first + 1]) // count
        best, least = end, _boundary_bits(phrases, first, end) - _PAGE_BITS
        for cut in range(first + 1, end):
            if (
                starts[cut] - starts[cut - 1] > long_phrase
                or fields[2 * cut + 1] - fields[2 * cut - 1] > long_run
            ):
                bits = _boundary_bits(phrases, first, cut) + _boundary_bits(phrases, cut, end)
                if bits < least:
                    best, least = cut, bits
        if best == end:
            return end
        end = best


def encode_elias_fano(phrases: PhraseList, first: i64, end: i64) -> bytes:
    starts, fields, count = phrases.starts, phrases.fields, end - first
    least_run: i64 = fields[2 * first + 3] - fields[2 * first + 1] if count > 1 else 0
    for index in range(first, end - 1):
        least_run = min(least_run, fields[2 * index + 3] - fields[2 * index + 1])
    offsets = vec[i64]([starts[first + i] - starts[first] for i in range(count)])
    extras = vec[i64](
        [fields[2 * (first + i) + 1] - fields[2 * first + 1] - least_run * i for i in range(count)]
    )

    entries, choices = _rank(_keys(phrases, first, end))
    width = bit_length(max(0, len(entries) - 1))
    changes = vec[i64]([i for i in range(count) if i == 0 or choices[i] != choices[i - 1]])
    marked = count + 16 + len(changes) * width < count * width

    page, tables = BytesWriter(), BytesWriter()
    page.append(u8(CHANGES_ONLY if marked else EVERY_CHOICE))
    put_varint(page, count)
    put_varint(page, offsets[count - 1])
    put_varint(page, least_run)
    put_varint(page, extras[count - 1])
    for table in range(i64(3)):
        _put_table(page, tables, vec[i64]([key for key in entries if key >> _TABLE_SHIFT == table]))
    if marked:
        put_varint(page, len(changes))
    encode(page, offsets)
    encode(page, extras)
    page.write(tables.getvalue())
    if marked:
        put_ones(page, changes, count)
        choices = vec[i64]([choices[index] for index in changes])
    put_fields(page, choices, width)
    return page.getvalue()


def _boundary_bits(phrases: PhraseList, first: i64, end: i64) -> i64:
    explicit = phrases.fields[2 * end - 1] - phrases.fields[2 * first + 1]
    count = end - first
    return size_in_bits(count, phrases.starts[end - 1] - phrases.starts[first]) + size_in_bits(
        count, explicit
    )


def _put_table(header: BytesWriter, body: BytesWriter, keys: vec[i64]) -> None:
    put_varint(header, len(keys))
    if len(keys):
        put_varint(header, keys[0] & (_SOURCE - 1))
    if len(keys) > 1:
        put_varint(header, keys[len(keys) - 1] - keys[0])
        encode(body, vec[i64]([key - keys[0] for key in keys]))


def _keys(phrases: PhraseList, first: i64, end: i64) -> vec[i64]:
    """Return each phrase's key, or 0. A copy goes by its distance or its source, whichever is commoner."""
    starts, fields, count = phrases.starts, phrases.fields, end - first
    by_source = _SOURCE + starts[end]
    counts = _hash_table(2 * count)
    for index in range(first, end):
        link = fields[2 * index]
        if link > 0:
            counts[_slot(counts, link) + 1] += 1
            counts[_slot(counts, by_source - starts[index] + link) + 1] += 1

    keys = vec[i64]([0] * count)
    alone = vec[i64]()
    balance: i64 = 0
    for index in range(first, end):
        link = fields[2 * index]
        if link < 0:
            keys[index - first] = _MIRROR + 2 * starts[end] + link
        elif link:
            source = by_source - starts[index] + link
            lead = counts[_slot(counts, source) + 1] - counts[_slot(counts, link) + 1]
            keys[index - first] = source if lead > 0 else link
            balance += 1 if lead > 0 else -1 if lead < 0 else 0
            if lead == 0 and counts[_slot(counts, link) + 1] == 1:
                alone = append(alone, index)
    # Entries are cheaper in a denser table, so those that share nothing join the larger one.
    if balance > 0:
        for index in alone:
            keys[index - first] += by_source - starts[index]
    return keys


def _rank(keys: vec[i64]) -> tuple[vec[i64], vec[i64]]:
    """Return the distinct keys in order, and each key's place there. A 0 takes that of the key before."""
    places = _hash_table(len(keys))
    entries = vec[i64](capacity=len(keys))
    for key in keys:
        if key:
            slot = _slot(places, key)
            if not places[slot + 1]:
                places[slot + 1] = 1
                entries = append(entries, key)
    entries = _sorted(entries)
    for index in range(len(entries)):
        places[_slot(places, entries[index]) + 1] = index
    choice: i64 = 0
    for index in range(len(keys)):
        if keys[index]:
            choice = places[_slot(places, keys[index]) + 1]
        keys[index] = choice
    return entries, keys


def _hash_table(most: i64) -> vec[i64]:
    """It holds a key and a number, side by side, in each slot."""
    return vec[i64]([0] * (i64(4) << bit_length(most - 1)))


def _slot(table: vec[i64], key: i64) -> i64:
    mask = len(table) - 1
    slot = ((((key ^ (key >> 28)) & 0x3FFF_FFFF) * 0x9E37_79B1) >> 20) & (mask - 1)
    while table[slot] != key and table[slot] != 0:
        slot = (slot + 2) & mask
    table[slot] = key
    return slot


def _sorted(numbers: vec[i64]) -> vec[i64]:
    """A merge sort. `sorted` would box each number."""
    count = len(numbers)
    merged = vec[i64]([0] * count)
    size: i64 = 1
    while size < count:
        out: i64 = 0
        while out < count:
            left = out
            right = middle = min(count, out + size)
            end = min(count, middle + size)
            while out < end:
                if right == end or (left < middle and numbers[left] < numbers[right]):
                    merged[out] = numbers[left]
                    left += 1
                else:
                    merged[out] = numbers[right]
                    right += 1
                out += 1
        numbers, merged = merged, numbers
        size *= 2
    return numbers
