#!/usr/bin/env python3
"""Decode a batlz file without the library, checking all of it. Needs only the zstandard package.

This follows spec/FORMAT.md in order and is written to be read. It is slow, and holds the whole text.
"""

import argparse
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import zstandard

MAX_TOTAL, MAX_PAGE, MAX_ITEMS = 2**55, 2**24, 65536
ENTRY = ("start", "size", "other", "other", "other")
TABLES = {"members": ENTRY, "extras": ENTRY, "records": ("start", "size", "start", "size")}
KNOWN = {"phrases", "phrases.2", "explicit", "dictionaries", "case", "layout", "lines", "metadata", "anchors"}
KNOWN |= {*TABLES, *(f"{table}.names" for table in TABLES)}
KINDS = {0o100000: "file", 0o040000: "folder", 0o120000: "link"}
COMPLEMENTS = bytes.maketrans(b"ATCGRYKMBVDHatcgrykmbvdh", b"TAGCYRMKVBHDtagcyrmkvbhd")


class Refused(Exception):
    """The file is damaged, impossible, too new or too large."""


def check(condition: object, fault: str) -> None:
    if not condition:
        raise Refused(fault)


# Terms


class Cursor:
    """Takes the spec's types from the front of a string of bytes."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def left(self) -> int:
        return len(self.data) - self.at

    def take(self, size: int) -> bytes:
        check(size <= self.left(), "a page or stream ends early")
        self.at += size
        return self.data[self.at - size : self.at]

    def unsigned(self, bits: int) -> int:
        return int.from_bytes(self.take(bits // 8), "little")

    def varint(self) -> int:
        number = 0
        for shift in range(0, 63, 7):
            byte = self.unsigned(8)
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise Refused("a varint has more than 9 bytes")

    def count(self, least: int = 1) -> int:
        number = self.varint()
        check(least <= number <= MAX_ITEMS, f"a page claims {number} entries")
        return number

    def fields(self, count: int, width: int) -> list[int]:
        data = self.take((count * width + 7) // 8)
        bits, mask = [i * width for i in range(count)], (1 << width) - 1
        return [int.from_bytes(data[bit // 8 : bit // 8 + 9], "little") >> bit % 8 & mask for bit in bits]

    def sequence(self, count: int, last: int) -> list[int]:
        """Take an Elias-Fano sequence."""
        if last == 0:
            return [0] * count
        width = max(0, (last // count).bit_length() - 1)
        lows, bits = self.fields(count, width), self.fields(count + (last >> width), 1)
        ones = [place for place, bit in enumerate(bits) if bit]
        check(len(ones) == count, "a sequence has too many numbers, or too few")
        numbers = [(ones[i] - i << width) + lows[i] for i in range(count)]
        check(numbers == sorted(numbers) and numbers[-1] == last, "a sequence falls, or has another end")
        return numbers

    def name(self) -> str:
        name = self.take(self.unsigned(8))
        check(re.fullmatch(rb"[!-~]+", name), "a name in the directory is not printable")
        return name.decode()

    def packed(self, dictionary: bytes = b"") -> bytes:
        codec, body = self.unsigned(8), self.take(self.left())
        if codec == 0:
            return body
        check(codec == 1 or (codec == 2 and dictionary), f"codec {codec} is not allowed here")
        try:
            check(0 < zstandard.frame_content_size(body) <= MAX_PAGE, "a frame's size is out of range")
            shared = zstandard.ZstdCompressionDict(dictionary) if codec == 2 else None
            context = zstandard.ZstdDecompressor(dict_data=shared)
            return context.decompress(body, read_across_frames=False, allow_extra_data=False)
        except zstandard.ZstdError as error:
            raise Refused(f"bad Zstandard frame: {error}") from None

    def streams(self, count: int) -> list["Cursor"]:
        sizes = [self.varint() for _ in range(count)]
        content = Cursor(self.packed())
        streams = [Cursor(content.take(size)) for size in sizes]
        used_up(content)
        return streams


class RawBits:
    def __init__(self, page: Cursor) -> None:
        self.raw = Cursor(page.take(page.varint()))
        self.bits = self.held = 0

    def number(self, stream: Cursor) -> int:
        symbol = stream.unsigned(8)
        if symbol < 16:
            return symbol
        check(symbol <= 223, "a number's symbol is above 223")
        width = symbol // 4 - 2
        while self.held < width:
            self.bits, self.held = self.bits | self.raw.unsigned(8) << self.held, self.held + 8
        low, self.bits, self.held = self.bits & (1 << width) - 1, self.bits >> width, self.held - width
        return ((4 + symbol % 4) << width) + low


def used_up(*cursors: Cursor) -> None:
    check(not any(cursor.left() for cursor in cursors), "a page or stream has bytes left over")


def unfold(number: int) -> int:
    return -(number + 1) // 2 if number % 2 else number // 2


# The file, and indexes


class Page(NamedTuple):
    start: int  # in the first measure
    span: int
    second: int
    body: Cursor


class Row(NamedTuple):
    name: bytes
    link: bytes
    numbers: list[int]


class Container:
    """The directory, and each section's pages with their checksums checked."""

    def __init__(self, data: bytes) -> None:
        check(len(data) >= 32 and data[:8] == b"\x89BATLZ\r\n", "not a batlz file")
        version = Cursor(data[8:12]).unsigned(32)
        check(version == 1, f"format version {version} is unknown")
        trailer = Cursor(data[-20:])
        offset, checksum = trailer.unsigned(64), trailer.unsigned(32)
        check(trailer.take(8) == b"BATLZEND", "the trailer is missing")
        check(offset >= 12 and 0 < len(data) - 20 - offset <= 2**17, "the directory is out of range")
        check(crc32(data[offset:-20]) == checksum, "the directory's checksum is wrong")

        directory = Cursor(data[offset:-20])
        self.length, self.c, self.phrases, self.segments = (directory.unsigned(64) for _ in range(4))
        check(max(self.length, self.segments) <= MAX_TOTAL and self.c < 2**63, "a total or c is too large")
        self.checksum, self.flags = directory.unsigned(32), directory.unsigned(8)
        self.bounded = not self.flags & 1
        count, self.parser = directory.unsigned(8), directory.name()
        self.data, self.ends = data, {0: 12}  # where each page ends, by its offset
        self.sections: dict[str, list[Page]] = {}
        self.heights: dict[str, int] = {}
        self.record_rows: dict[int, list[Row]] = {}  # those of each record page, by its text position
        for _ in range(count):
            name, required, height = directory.name(), directory.unsigned(8) & 1, directory.unsigned(8)
            check(name not in self.sections, f"section {name} occurs twice")
            check(not required or name in KNOWN, f"required section {name} is unknown")
            check(1 <= height <= 8, f"the index of {name} has height {height}")
            entry = [directory.unsigned(bits) for bits in (64, 64, 64, 32, 32)]
            self.sections[name], self.heights[name] = list(self.walk(height, 0, offset, entry)), height
        used_up(directory)
        check(not {"phrases", "phrases.2"} <= set(self.sections), "there are two sections of phrases")
        self.phrase_section = "phrases" if "phrases" in self.sections else "phrases.2"

        at = 0
        while at in self.ends:
            at = self.ends.pop(at)
        check(at == offset and not self.ends, "the pages do not fill the file exactly")

    def walk(self, height: int, start: int, limit: int, entry: list[int]) -> Iterator[Page]:
        span, second, offset, size, checksum = entry
        check(1 <= span <= MAX_TOTAL and second <= MAX_TOTAL, "an index entry's totals are out of range")
        check(1 <= size <= MAX_PAGE and offset + size <= limit, "a page is out of range")
        check(offset not in self.ends, "a page is listed twice")
        self.ends[offset] = offset + size
        body = Cursor(self.data[offset : offset + size])
        check(crc32(body.data) == checksum, f"the page at {offset} has a wrong checksum")
        if height == 0:
            yield Page(start, span, second, body)
            return
        end = 0
        for _ in range(body.count()):
            its_span, its_second, gap, size = (body.varint() for _ in range(4))
            child = [its_span, its_second, end + gap, size, body.unsigned(32)]
            yield from self.walk(height - 1, start, offset, child)
            start, end = start + its_span, end + gap + size
            span, second = span - its_span, second - its_second
        check(span == second == 0, "an index page does not add up to its parent")
        used_up(body)

    def pages(self, name: str, span: int | None = None, optional: bool = False) -> list[Page]:
        """Return a section's pages, having checked its span if one is given."""
        pages = self.sections.get(name, [])
        if span is not None and (pages or not optional):
            check(sum(page.span for page in pages) == span, f"the span of {name} is not {span}")
        if name not in ("phrases", "phrases.2", "layout", "lines"):
            check(not any(page.second for page in pages), f"{name} has a second measure")
        return pages

    def second(self, name: str) -> int:
        return sum(page.second for page in self.pages(name))


# Sections


class Phrase(NamedTuple):
    link: int  # 0 without a copy
    length: int
    run: int


def entropy_coded_pages(page: Page, may_reverse: bool) -> list[Phrase]:
    bits = RawBits(page.body)
    modes, runs, lengths, distances, details = page.body.streams(5)
    check(modes.left() <= MAX_ITEMS, "a page has too many phrases")
    phrases: list[Phrase] = []
    recent, starts = [0] * 16, [page.start]
    while modes.left():
        start, run, mode = starts[-1], bits.number(runs), modes.unsigned(8)
        check(mode < 36 or (mode == 36 and may_reverse), f"mode {mode} is unknown")
        length = link = 0
        removed = -1
        if mode not in (0, 3):
            length = bits.number(lengths)
        if mode == 1:
            link = bits.number(distances)
        elif mode in (2, 3):
            other = len(phrases) - 1 - bits.number(details)
            check(other >= 0 and phrases[other].link > 0, "a phrase refers to no forward copy")
            link = start - (starts[other] - phrases[other].link)
            length = phrases[other].length if mode == 3 else length
        elif mode == 36:
            link = bits.number(distances) - 2 * start
            check(link < 0, f"the reversed copy at {start} is impossible")
        elif mode % 2:
            known = recent[(mode - 5) // 2]
            link = known + unfold(bits.number(details))
            check((link < 0) == (known < 0), "a correction turns a copy round")
        elif mode:
            removed = (mode - 4) // 2
            link = recent[removed]
        if mode:
            check(length >= 1, f"the copy at {start} is empty")
            recent.pop(removed)
            recent.insert(0, link)
        phrases.append(Phrase(link, length, run))
        starts.append(start + length + run)
    used_up(bits.raw, runs, lengths, distances, details)
    return phrases


def elias_fano_phrases(page: Page, kind: int) -> list[Phrase]:
    body, end = page.body, page.start + page.span
    count, last_start, least_run, last_extra = body.count(), body.varint(), body.varint(), body.varint()
    check(least_run <= page.second, "the least run is too long")
    tables = []
    for _ in range(3):
        size = body.count(least=0)
        base, last = body.varint() if size else 0, body.varint() if size > 1 else 0
        check(base + last <= 2**56, "an entry of a table is too large")
        tables.append((size, base, last))
    check(sum(size for size, _, _ in tables) <= count, "the tables are longer than the page")
    choice_count = body.varint() if kind == 2 else count

    starts, extras = body.sequence(count, last_start), body.sequence(count, last_extra)
    check(starts[0] == extras[0] == 0, "a sequence does not start at 0")
    starts = [page.start + start for start in starts] + [end]
    explicit = [extra + least_run * index for index, extra in enumerate(extras)] + [page.second]
    entries = [
        (table, base + number)
        for table, (size, base, last) in zip(("distances", "sources", "mirrors"), tables, strict=True)
        for number in body.sequence(size, last)
    ]
    changes = body.fields(count, 1) if kind == 2 else [1] * count
    check(sum(changes) == choice_count, "there is not one choice for each change")
    choices = iter(body.fields(choice_count, max(0, len(entries) - 1).bit_length()))
    used_up(body)

    phrases, choice = [], len(entries)
    for index, start in enumerate(starts[:-1]):
        choice = next(choices) if changes[index] else choice
        run = explicit[index + 1] - explicit[index]
        length, link = starts[index + 1] - start - run, 0
        check(run >= 0 and length >= 0, "a run does not fit in its phrase")
        if length:
            check(choice < len(entries), "a copy has no choice, or one past the tables")
            table, entry = entries[choice]
            link = {"distances": entry, "sources": start - (end - entry), "mirrors": entry - 2 * end}[table]
            check((link < 0) == (table == "mirrors"), f"the copy at {start} is impossible")
        phrases.append(Phrase(link, length, run))
    return phrases


def phrases_of(file: Container, total: int) -> list[Phrase]:
    phrases, flags, old = [], 0, file.phrase_section == "phrases"
    for page in file.pages(file.phrase_section, total):
        kind = 0 if old else page.body.unsigned(8)
        check(kind <= 2, f"a page of phrases is of the unknown kind {kind}")
        flags |= 2 if kind else 4
        found = elias_fano_phrases(page, kind) if kind else entropy_coded_pages(page, may_reverse=not old)
        check(all(length + run for _, length, run in found), "a phrase is empty")
        totals = sum(length + run for _, length, run in found), sum(run for _, _, run in found)
        check(totals == (page.span, page.second), "a page of phrases does not add up")
        phrases += found
    check(len(phrases) == file.phrases, "the number of phrases is wrong")
    check(old or not phrases or flags == file.flags & 6, "the flags do not tell the kinds of page")
    return phrases


def bases_of(page: Page) -> bytes:
    body = page.body
    _, alphabet = body.take(1), body.varint()
    check(alphabet <= 1 and page.span <= MAX_PAGE, "a page of bases has no alphabet, or is too long")
    exceptions, room = [], page.span
    if stored := body.take(body.varint()):
        gaps, lengths, others = Cursor(stored).streams(3)
        while gaps.left():
            gap, (size, repeated) = gaps.varint(), divmod(lengths.varint(), 2)
            room -= gap + size
            check(size and room >= 0 and len(exceptions) < MAX_ITEMS, "an exception does not fit")
            exceptions.append((gap, others.take(1) * size if repeated else others.take(size)))
        used_up(lengths, others)
    packed, letters = Cursor(body.packed()), (b"ACGT", b"ACGU")[alphabet]
    count = page.span - sum(len(exception) for _, exception in exceptions)
    bases = Cursor(bytes(letters[code] for code in packed.fields(count, 2)))
    used_up(packed)
    return b"".join(bases.take(gap) + exception for gap, exception in exceptions) + bases.take(room)


def explicit_bytes(file: Container) -> bytes:
    total = file.second(file.phrase_section)
    dictionaries = iter(file.pages("dictionaries", total))
    explicit, dictionary, covered = bytearray(), b"", 0
    for page in file.pages("explicit", total):
        while covered <= page.start:
            covering = next(dictionaries)
            dictionary, covered = covering.body.packed(), covered + covering.span
        has_bases = page.body.data[0] == 3 and file.phrase_section == "phrases.2"
        explicit += bases_of(page) if has_bases else page.body.packed(dictionary)
        check(len(explicit) == page.start + page.span, "a page of explicit bytes does not add up")
    for unused in dictionaries:
        unused.body.packed()
    return bytes(explicit)


def resolved_bytes(file: Container) -> tuple[bytes, list[int]]:
    """Return the resolved bytes, and the chain length of each."""
    phrases = phrases_of(file, file.second("layout") if file.pages("layout") else file.length)
    explicit, resolved = Cursor(explicit_bytes(file)), bytearray()
    chains: list[int] = []
    for link, length, run in phrases:
        start = len(resolved)
        if link < 0:
            source = -link - start
            check(length - 1 <= source < start, f"the reversed copy at {start} is impossible")
            resolved += resolved[source - length + 1 : source + 1][::-1].translate(COMPLEMENTS)
            chains += [chain + 1 for chain in reversed(chains[source - length + 1 : source + 1])]
        elif length:
            check(1 <= link <= start, f"the copy at {start} is impossible")
            source = start - link
            period = resolved[source : source + length]  # stops short at the copy's start
            repeats = -(-length // len(period))
            resolved += (period * repeats)[:length]
            chains += ([chain + 1 for chain in chains[source : source + length]] * repeats)[:length]
        resolved += explicit.take(run)
        chains += [0] * run
    return bytes(resolved), chains


def with_case(file: Container, resolved: bytes) -> bytes:
    parsed, kinds = bytearray(resolved), bytearray()  # the kind of the entry that covers each byte
    for page in file.pages("case", len(resolved), optional=True):
        bits = RawBits(page.body)
        entries, lengths, distances = page.body.streams(3)
        check(entries.left() <= MAX_ITEMS, "a page of case has too many entries")
        while entries.left():
            start, kind, length = len(kinds), entries.unsigned(8), bits.number(lengths)
            check(kind <= 2 and 0 < length <= len(resolved) - start, "an entry of case is impossible")
            lowered = bytes([kind]) * length
            if kind == 2:
                distance = bits.number(distances)
                check(length <= distance <= start, "an entry of case repeats a range that is not before it")
                lowered = bytes(kinds[start - distance : start - distance + length])
                check(2 not in lowered, "an entry of case repeats a repeat")
            for stretch in re.finditer(b"\1+", lowered):
                first, last = start + stretch.start(), start + stretch.end()
                parsed[first:last] = resolved[first:last].lower()
            kinds += bytes([kind]) * length
        used_up(bits.raw, lengths, distances)
        check(len(kinds) == page.start + page.span, "a page of case does not add up")
    return bytes(parsed)


def parsed_bytes(file: Container) -> tuple[bytes, int]:
    """Return the parsed bytes, and their longest chain."""
    resolved, chains = resolved_bytes(file)
    longest = max(chains, default=0)
    check(longest <= file.c, f"a chain of {longest} is longer than c")
    return with_case(file, resolved), longest


def add_entries(file: Container, page: Page, source: Cursor, text: bytearray, mask: bytearray) -> None:
    count = page.body.count()
    *columns, breaks = page.body.streams(5)
    for _ in range(count):
        plain, width, lines, size = (column.varint() for column in columns)
        check(1 <= size <= 255 and width <= MAX_TOTAL, "a width or a break's size is out of range")
        extent, line_break = plain + lines * (width + size), breaks.take(size)
        check(0 < extent <= file.length - len(text), "a layout entry is empty or too long")
        text += source.take(plain) + b"".join(source.take(width) + line_break for _ in range(lines))
        mask += bytes(plain) + b"".join(bytes(width) + b"\1" * size for _ in range(lines))
    used_up(*columns, breaks)


def headers_of(count: int, differences: int, templates: Cursor, columns: list[Cursor]) -> Iterator[bytes]:
    before = [0] * 8
    for _ in range(count):
        header, column = bytearray(), 0
        while (byte := templates.unsigned(8)) != 13:
            if byte != 10:
                header.append(byte)
                continue
            digits = templates.unsigned(8)
            check(column < 8 and 1 <= digits <= 18, "a template is impossible")
            number = columns[column].varint()
            number = before[column] = before[column] + unfold(number) if differences >> column & 1 else number
            check(0 <= number < 10**18, "a header's number is out of range")
            header += b"%0*d" % (digits, number)
            column += 1
        check(len(header) < 2**16, "a header is too long")
        yield bytes(header)
    used_up(templates, *columns)


def add_record_page(file: Container, page: Page, source: Cursor, text: bytearray, mask: bytearray) -> None:
    body = page.body
    _, count, width, form, differences = (
        body.take(1),
        body.count(),
        body.varint(),
        body.varint(),
        body.unsigned(8),
    )
    check(max(width, page.span) <= MAX_PAGE and form <= 3, "a record page is too long, or of no known form")
    lengths, templates, *columns = body.streams(10)
    end, rows = b"\r\n" if form & 1 else b"\n", file.record_rows.setdefault(page.start, [])
    for header in headers_of(count, differences, templates, columns):
        start, first, sequence = len(text), source.at, source.take(lengths.varint())
        step = width or MAX_PAGE
        lines = [sequence[at : at + step] for at in range(0, len(sequence), step)] or [b""]
        opening, blank = b">" + header + end, end if form & 2 else b""
        text += opening + b"".join(line + end for line in lines) + blank
        mask += b"\1" * len(opening) + b"".join(bytes(len(line)) + b"\1" * len(end) for line in lines)
        mask += b"\1" * len(blank)
        rows.append(Row([*header.split(), b""][0], b"", [start, len(text) - start, first, len(sequence)]))
    used_up(lengths)


def text_of(file: Container, parsed: bytes) -> tuple[bytes, bytes]:
    """Return the text, and a mask that has 1 for each byte of a break and 0 for the others."""
    pages = file.pages("layout", file.length, optional=True)
    if not pages:
        return parsed, bytes(len(parsed))
    text, mask, source = bytearray(), bytearray(), Cursor(parsed)
    for page in pages:
        has_records, first = page.body.data[0] == 0 and "phrases.2" in file.sections, source.at
        (add_record_page if has_records else add_entries)(file, page, source, text, mask)
        totals = len(text) - page.start, source.at - first
        check(totals == (page.span, page.second), "a page of layout does not add up")
    return bytes(text), bytes(mask)


def check_lines(file: Container, text: bytes) -> None:
    for page in file.pages("lines", file.length, optional=True):
        block, (counts,) = page.body.varint(), page.body.streams(1)
        check(1 <= block <= MAX_PAGE and page.span <= block * MAX_ITEMS, "a block size is out of range")
        part = text[page.start : page.start + page.span]
        for at in range(0, page.span, block):
            check(counts.varint() == part.count(b"\n", at, at + block), "lines disagrees with the text")
        check(page.second == part.count(b"\n"), "a page of lines does not add up")
        used_up(counts)


def anchors_of(file: Container, total: int) -> list[tuple[int, int]]:
    """Return the position and key of each anchor. Keys are only hints, so any key is sound."""
    anchors = []
    for page in file.pages("anchors", total, optional=True):
        (gaps, keys), position = page.body.streams(2), page.start
        check(keys.left() <= 4 * MAX_ITEMS, "a page has too many anchors")
        while keys.left():
            position += gaps.varint()
            check(position < page.start + page.span, "an anchor lies outside its page")
            anchors.append((position, keys.unsigned(32)))
        used_up(gaps)
    return anchors


def metadata_of(file: Container) -> dict[str, Any]:
    pages = file.pages("metadata", 1, optional=True)
    content = pages[0].body.packed() if pages else b"{}"
    check(len(content) < MAX_PAGE, "the metadata is too large")
    try:
        metadata = json.loads(content.decode(), parse_constant=lambda word: check(False, f"{word} in JSON"))
    except (ValueError, RecursionError):
        raise Refused("the metadata is not JSON") from None
    check(isinstance(metadata, dict), "the metadata is not an object")
    level = [metadata]
    for _ in range(100):
        inner = (item for outer in level for item in (outer.values() if type(outer) is dict else outer))
        level = [item for item in inner if isinstance(item, dict | list)]
    check(not level, "the metadata is nested too deep")
    return dict(metadata)


def rows_of(file: Container, table: str) -> list[Row]:
    rows: list[Row] = []
    kinds = TABLES[table]
    for page in file.pages(table):
        check(page.span <= MAX_ITEMS, "a page has too many rows")
        if table == "records" and page.body.data[0] == 0:
            _, implied = page.body.take(1), file.record_rows.get(page.body.varint(), [])
            check(len(implied) == page.span, "a page of records refers to no record page of its size")
            used_up(page.body)
            rows += implied
            continue
        name_sizes, names, link_sizes, links, *columns = page.body.streams(4 + len(kinds))
        before = [0] * len(kinds)
        for _ in range(page.span):
            name, link = names.take(name_sizes.varint()), links.take(link_sizes.varint())
            numbers = [column.varint() for column in columns]
            for at, kind in enumerate(kinds):
                if kind == "start":
                    numbers[at] = unfold(numbers[at]) + before[at] + before[at + 1]
                elif kind == "other":
                    numbers[at] = unfold(numbers[at]) + before[at]
            check(max(len(name), len(link)) < 2**16, "a name or link is too long")
            check(all(abs(number) <= MAX_TOTAL for number in numbers), "a row's number is too large")
            check(0 <= numbers[0] <= file.length - numbers[1], "a row lies outside the text")
            rows.append(Row(name, link, numbers))
            before = numbers
        used_up(name_sizes, names, link_sizes, links, *columns)
    check_name_index(file, table, rows)
    return rows


def entries_of(file: Container) -> dict[str, dict[str, Any]]:
    """Return the members and the extras, by name."""
    entries: dict[str, dict[str, Any]] = {}
    for table in "members", "extras":
        for raw_name, link, (start, size, mode, seconds, nanoseconds) in rows_of(file, table):
            name, kind = as_text(raw_name), KINDS.get(mode & ~0o7777)
            check(name and "\0" not in name and name not in entries, f"the name {name!r} is bad or repeated")
            check(kind == "file" if table == "members" else kind != "file" and not size, "a misplaced row")
            check(kind and bool(link) == (kind == "link") and 0 not in link, f"{name!r} is of no known kind")
            check(-1 <= nanoseconds < 10**9, f"the time of {name!r} is impossible")
            time = None if nanoseconds < 0 else seconds * 10**9 + nanoseconds
            entries[name] = {"kind": kind, "start": start, "size": size, "mode": mode & 0o7777}
            entries[name] |= {"mtime_ns": time, "link": as_text(link)}
    return entries


def records_of(file: Container, text: bytes, parsed: bytes, mask: bytes) -> list[dict[str, Any]]:
    records, end, parsed_end = [], 0, 0
    for name, link, (start, size, sequence, length) in rows_of(file, "records"):
        header = re.match(rb"(?:\xef\xbb\xbf)?>[ \t\v\f]*(\S*)[^\r\n]*", text[start : start + size])
        if not header or header[0][:131070][header.start(1) : header.end(1)][:65535] != name or link:
            raise Refused(f"the record at {start} disagrees with the text")
        check(start >= end, "records overlap, or are out of order")
        header_end = parsed_end + mask.count(0, end, start + header.end())
        parsed_end, end = parsed_end + mask.count(0, end, start + size), start + size
        check(header_end <= sequence == parsed_end - length, "a record's sequence is misplaced")
        check(max(parsed[header_end:sequence], default=0) <= 32, "a record's sequence starts late")
        records.append({"name": as_text(name), "start": start, "size": size, "sequence": [sequence, length]})
    return records


def check_name_index(file: Container, table: str, rows: list[Row]) -> None:
    expected = set()
    for number, row in enumerate(rows):
        group = number - number % 2**20
        key = 32 * group + crc32(row.name) % (32 * min(2**20, len(rows) - group))
        expected.add((key, (number - group) // 4096))
    found = []
    for page in file.pages(f"{table}.names", 32 * len(rows)):
        count, (gaps, blocks), key = page.body.count(least=0), page.body.streams(2), page.start
        for _ in range(count):
            key += gaps.varint()
            check(key < page.start + page.span, "a key lies outside its page")
            found.append((key, blocks.unsigned(8)))
        used_up(gaps, blocks)
    check(found == sorted(found) and set(found) >= expected, f"{table}.names disagrees with its table")


def as_text(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


def decode(data: bytes, max_size: int = 2**28) -> tuple[bytes, dict[str, Any]]:
    """Return a sound file's text, and a description of the rest. Raise Refused for any other file."""
    file = Container(data)
    check(max(file.length, file.second("layout")) <= max_size, f"the text is longer than {max_size} bytes")
    parsed, longest_chain = parsed_bytes(file)
    text, mask = text_of(file, parsed)
    check(crc32(text) == file.checksum, "the text's checksum is wrong")
    check_lines(file, text)
    facts = ("length", "c", "bounded", "parser", "phrases", "segments", "checksum")
    return text, {
        **{fact: getattr(file, fact) for fact in facts},
        "longest_chain": longest_chain,
        "anchors": len(anchors_of(file, len(parsed))),
        "sections": {
            name: {"pages": len(file.sections[name]), "height": h} for name, h in file.heights.items()
        },
        "metadata": metadata_of(file),
        "entries": entries_of(file),
        "records": records_of(file, text, parsed, mask),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Check a batlz file, and write its text to standard output.")
    parser.add_argument("file", type=Path)
    parser.add_argument("--max-size", type=int, default=2**28, help="refuse a longer text (default 256 MiB)")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--member", metavar="NAME", help="write only this member")
    choice.add_argument("--json", action="store_true", help="write a description in place of the text")
    args = parser.parse_args()
    try:
        text, description = decode(args.file.read_bytes(), args.max_size)
        if args.json:
            text = json.dumps(description, indent=2).encode() + b"\n"
        elif args.member is not None:
            entry = description["entries"].get(args.member)
            check(entry and entry["kind"] == "file", f"no member is named {args.member!r}")
            text = text[entry["start"] : entry["start"] + entry["size"]]
    except (Refused, OSError) as error:
        sys.exit(f"decode.py: {error}")
    sys.stdout.buffer.write(text)


if __name__ == "__main__":
    main()
