"""Makes files that no writer would, with valid checksums. The tests and the fuzzer share this."""

from __future__ import annotations

import io
import stat
import struct
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

sys.path.append(str(Path(__file__).resolve().parent.parent))  # The standalone decoder lies one folder up.

import decode
from librt.strings import BytesWriter
from zlib_ng.zlib_ng import crc32_combine

import batlz
from batlz.format.codes.bits import BitWriter
from batlz.format.codes.packing import Packer
from batlz.format.codes.varints import put_varint
from batlz.format.container import MAGIC, SECTIONS, VERSION, Summary, encode_directory
from batlz.format.tables.table import MEMBERS, RECORDS, Row, TableBuilder
from batlz.format.tree import HEADER_SIZE, Section, TreeBuilder
from batlz.reading.open_file import open_blob

WRITTEN_SECTIONS = [name for name in SECTIONS if name != "phrases"]


class Leaf(NamedTuple):
    """A section's own page, and what its index entry says."""

    data: bytes
    span: int
    second: int = 0


class Parts(NamedTuple):
    """A file without its indexes. Nothing in it has to agree with the rest."""

    summary: Summary
    sections: dict[str, list[Leaf]]

    def claiming(self, **summary: Any) -> Parts:
        return Parts(self.summary._replace(**summary), self.sections)

    def replacing(self, sections: dict[str, list[Leaf]]) -> Parts:
        return Parts(self.summary, self.sections | sections)

    def assemble(self, edit: Callable[[Body, dict[str, Section]], object] | None = None) -> bytes:
        """Return the file. `edit` may add pages, and change the directory's entries."""
        body = Body()
        entries: dict[str, Section] = {}
        for name, leaves in self.sections.items():
            tree = TreeBuilder(name, SECTIONS.get(name, False), body.add)
            for leaf in leaves:
                tree.add(*leaf)
            entries |= {section.name: section for section in tree.finish()}
        if edit:
            edit(body, entries)
        return body.seal(encode_directory(self.summary, list(entries.values())))


class Body:
    """The header and the pages."""

    def __init__(self) -> None:
        self.data = bytearray(MAGIC + struct.pack("<I", VERSION))

    def add(self, page: bytes) -> int:
        self.data += page
        return len(self.data) - len(page)

    def seal(self, directory: bytes) -> bytes:
        return (
            bytes(self.data) + directory + struct.pack("<QI", len(self.data), crc32(directory)) + b"BATLZEND"
        )


def take_apart(blob: bytes) -> Parts:
    stored = open_blob(blob)
    sections = {}
    for name in stored.directory.sections:
        tree = stored.section(name)
        refs = [ref for ref, height in tree.walk() if not height]
        sections[name] = [Leaf(tree.stored(r), r.end - r.start, r.second_end - r.second_start) for r in refs]
    return Parts(stored.summary, sections)


def mend(blob: bytes) -> bytes:
    """Make right each checksum of a page or of the directory that can still be found in a changed file."""
    data = bytearray(blob)
    visits = iter(range(1000))  # A changed index may list the same pages again and again.

    def mend_entry(field: int, offset: int, size: int, height: int) -> None:
        page = decode.Cursor(bytes(data[offset : offset + size]))
        end = 0
        with suppress(decode.Refused):
            for _ in zip(range(page.varint() if 0 < height <= 8 else 0), visits, strict=False):
                _, _, gap, its_size = (page.varint() for _ in range(4))
                page.take(4)
                mend_entry(offset + page.at - 4, end + gap, its_size, height - 1)
                end += gap + its_size
        struct.pack_into("<I", data, field, crc32(data[offset : offset + size]))

    if len(data) >= HEADER_SIZE + 20:
        start = int.from_bytes(data[-20:-12], "little")
        directory = decode.Cursor(bytes(data[start:-20]))
        with suppress(decode.Refused):
            count = directory.take(38)[-1]
            directory.take(directory.unsigned(8))
            for _ in range(count):
                directory.take(directory.unsigned(8))
                _, height, _, _, offset, size, _ = struct.unpack("<BBQQQII", directory.take(34))
                mend_entry(start + directory.at - 4, offset, size, height)
        struct.pack_into("<I", data, len(data) - 12, crc32(data[start:-20]))
    return bytes(data)


# Pages


def varints(*numbers: int) -> bytes:
    out = BytesWriter()
    for number in numbers:
        put_varint(out, number)
    return out.getvalue()


def streams(*contents: bytes) -> bytes:
    return Packer(3).pack_streams(list(contents))


def phrase_leaf(phrases: Iterable[tuple[int, int, int]]) -> Leaf:
    """For `phrases`. Each is a distance, a copy's length and a run's length. (0, 0, run) has no copy."""
    bits, (modes, runs, lengths, distances) = BitWriter(), (BytesWriter() for _ in range(4))
    span = second = 0
    for distance, length, run in phrases:
        modes.append(int(bool(distance or length)))
        bits.put(runs, run)
        if distance or length:
            bits.put(lengths, length)
            bits.put(distances, distance)
        span, second = span + length + run, second + run
    raw = bits.finish()
    packed = streams(*(stream.getvalue() for stream in (modes, runs, lengths, distances)), b"")
    return Leaf(varints(len(raw)) + raw + packed, span, second)


def layout_leaf(entries: list[tuple[int, int, int, bytes]]) -> Leaf:
    """Each entry is plain, width, lines and the break."""
    plains, widths, lines, breaks = zip(*entries, strict=True)
    columns = [varints(*column) for column in (plains, widths, lines, [len(space) for space in breaks])]
    parsed = sum(plain + width * count for plain, width, count, _ in entries)
    spaces = sum(count * len(space) for _, _, count, space in entries)
    return Leaf(varints(len(entries)) + streams(*columns, b"".join(breaks)), parsed + spaces, parsed)


def anchors_leaf(anchors: list[tuple[int, int]], span: int) -> Leaf:
    """Each anchor is a gap and a key."""
    keys = b"".join(struct.pack("<I", key) for _, key in anchors)
    return Leaf(streams(varints(*(gap for gap, _ in anchors)), keys), span)


def index_page(entries: Iterable[tuple[int, int, int, bytes]]) -> bytes:
    """Each entry is a span, a second measure, a file offset and the page there."""
    fields, end = [], 0
    for span, second, offset, page in entries:
        fields.append(varints(span, second, offset - end, len(page)) + struct.pack("<I", crc32(page)))
        end = offset + len(page)
    return varints(len(fields)) + b"".join(fields)


def table(name: str, rows: Iterable[Row]) -> dict[str, list[Leaf]]:
    """Return a table and its name index."""
    body = Body()
    trees = [TreeBuilder(section, False, body.add) for section in (name, f"{name}.names")]
    builder = TableBuilder(RECORDS if name == "records" else MEMBERS, trees[0], trees[1], Packer(3))
    for row in rows:
        builder.add(row)
    builder.finish()
    sections = [section for tree in trees for section in tree.finish()]
    return take_apart(body.seal(encode_directory(Summary(0, 0, 0, 0, 0, True, "-"), sections))).sections


def file_row(name: bytes, start: int, size: int) -> Row:
    return Row(name, b"", [start, size, stat.S_IFREG | 0o644, 0, -1])


# Whole files


def from_phrases(phrases: list[tuple[int, int, int]], explicit: bytes, checksum: int, c: int = 32) -> Parts:
    leaf = phrase_leaf(phrases)
    sections = {
        "phrases": [leaf],
        "explicit": [Leaf(b"\0" + explicit, len(explicit))],
        "dictionaries": [Leaf(b"\0", len(explicit))],
    }
    return Parts(Summary(leaf.span, c, len(phrases), 1, checksum, True, "fast"), sections)


def every_section(c: int | None = 32, parser: str = "greedier", level: int = 3) -> bytes:
    """Return a small sound file that has each of WRITTEN_SECTIONS. It is the writer's, with anchors added."""
    output = io.BytesIO()
    metadata = {"made": ["by", {"forge": 1}]}
    with batlz.open(output, "w", c, parser, level=level, lines=True, metadata=metadata) as writer:
        writer.add_folder("d", mtime_ns=10**18)
        writer.add("d/a.txt", b"to be or not to be\n" * 4 + b"to be or not\nto see", mtime_ns=5)
        writer.add("d/b.fa", b">one x\nACGTAC\nGTACGT\nAC\n>two\r\nGGggggggggggggggggGG\r\nACGTAC\r\n")
        writer.add_link("link", "d/a.txt")
    parts = take_apart(output.getvalue())
    anchors = anchors_leaf(
        [(0, 0x1234_5678), (19, 7)], sum(leaf.span for leaf in parts.sections["phrases.2"])
    )
    return parts.replacing({"anchors": [anchors]}).assemble()


def short_records() -> bytes:
    """Return a small sound file that has a record page."""
    records = [b">r%03d x%d\n%s\n" % (n, n * n % 17, b"ACG\nT" if n % 5 else b"") for n in range(70)]
    return batlz.compress(b"".join(records))


LOG_LINE = b"0123456789abcde\n"
HEADER = b">long".ljust(63) + b"\n"
SEQUENCE_LINE = b"GATTACA" * 9 + b"\n"


def long_log(size: int) -> bytes:
    """Return a sound file whose member `log` is LOG_LINE again and again. `size` is a power of two."""
    width = len(LOG_LINE)
    checksum = _repeated_checksum(0, LOG_LINE, size // width)
    parts = from_phrases([(0, 0, width), (width, size - width, 0)], LOG_LINE, checksum)
    return parts.replacing(_lines(size, width) | table("members", [file_row(b"log", 0, size)])).assemble()


def long_fasta(size: int) -> bytes:
    """The same for `long.fa`: HEADER, then SEQUENCE_LINE again and again."""
    width, lines = len(HEADER), size // len(HEADER) - 1
    checksum = _repeated_checksum(crc32(HEADER), SEQUENCE_LINE, lines)
    length = lines * (width - 1)
    parts = from_phrases([(0, 0, width + 7), (7, length - 7, 0)], HEADER + SEQUENCE_LINE[:7], checksum)
    sections = {"layout": [layout_leaf([(width, width - 1, lines, b"\n")])], **_lines(size, width)}
    sections |= table("members", [file_row(b"long.fa", 0, size)])
    sections |= table("records", [Row(b"long", b"", [0, size, width, length])])
    return parts.claiming(length=size).replacing(sections).assemble()


def _lines(size: int, width: int) -> dict[str, list[Leaf]]:
    span, block = min(size, 1 << 38), min(size, 1 << 22)
    page = varints(block) + streams(varints(block // width) * (span // block))
    return {"lines": [Leaf(page, span, span // width)] * (size // span)}


def _repeated_checksum(checksum: int, unit: bytes, count: int) -> int:
    doubled, size = crc32(unit), len(unit)
    while count:
        if count & 1:
            checksum = crc32_combine(checksum, doubled, size)
        doubled, size, count = crc32_combine(doubled, doubled, size), 2 * size, count >> 1
    return checksum
