"""The frame of a file, which is written front to back and read from its end.

    header  page ...  directory  trailer

The directory describes the text and lists the sections. The trailer locates and checks the directory.

The format lets pages lie in any order. This writer holds back those by which a reader finds its way, and
writes them in long stretches, so that a few requests fetch them from a remote file:

    header  explicit ...  [stretch]  explicit ...  [stretch]  indexes  directory  trailer
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any, Final, NamedTuple
from zlib import crc32

from batlz.errors import CorruptFileError, UnsupportedFormatError
from batlz.format.codes.limits import MAX_C, MAX_HEIGHT, MAX_LENGTH, MAX_PAGE, MAX_PAGE_ITEMS
from batlz.format.codes.varints import Cursor
from batlz.format.tables.name_index import KEYS_PER_ROW
from batlz.format.tree import HEADER_SIZE, Backlog, Fetch, Section, TreeBuilder

MAGIC: Final = b"\x89BATLZ\r\n"
VERSION: Final = 1

# Whether a reader that did not know the section would have to refuse the file.
SECTIONS: Final = {
    "phrases": True,
    "phrases.2": True,
    "explicit": True,
    "dictionaries": True,
    "layout": True,
    "case": True,
    "anchors": False,
    "metadata": False,
    "lines": False,
    "members": False,
    "members.names": False,
    "extras": False,
    "extras.names": False,
    "records": False,
    "records.names": False,
}

_END_MAGIC: Final = b"BATLZEND"
_TRAILER: Final = struct.Struct("<QI8s")
_SUMMARY: Final = struct.Struct("<QQQQIBB")
_SECTION: Final = struct.Struct("<BBQQQII")
_LARGEST_DIRECTORY: Final = 1 << 17
_WRITE_SIZE: Final = 1 << 18
# The most bytes of pages that a writer holds back. That is more than a reader takes in one round of requests.
MOST_HELD: Final = 16 << 20
_WRITTEN_AT_ONCE: Final = ("explicit", "anchors")  # No reader finds its way by these, only by their indexes.
_UNBOUNDED: Final = 1
_HAS_ELIAS_FANO: Final = 2
_HAS_ENTROPY_CODED: Final = 4
_REQUIRED: Final = 1
_TABLES: Final = ("members", "extras", "records")
_TWO_MEASURES: Final = ("phrases", "phrases.2", "layout", "lines")
_LEAST_PAGE_COST: Final = 16  # No page that holds more than a few items is smaller, with its index entry.


class Summary(NamedTuple):
    length: int
    c: int
    phrases: int
    segments: int  # Parts that were parsed one after another by appending, or apart and then merged.
    checksum: int  # CRC-32 of the whole text.
    bounded: bool  # If not, c is the longest chain that occurred.
    parser: str
    # Which kinds of page `phrases.2` has.
    has_elias_fano: bool = False
    has_entropy_coded: bool = False


class Directory(NamedTuple):
    summary: Summary
    sections: dict[str, Section]
    offset: int
    checksum: int

    def section(self, name: str) -> Section:
        """Return a section, which is empty if the file lacks it."""
        return self.sections.get(name) or Section(name, False, 0, 0, 0, 0, 0, 0)

    @property
    def phrases(self) -> str:
        """The name of the section that has the phrases."""
        return "phrases" if "phrases" in self.sections else "phrases.2"

    def most(self, in_a_page: int) -> int:
        """Return a bound on a count, from the size of the file.

        Only `verify` sees whether index pages share their children, by which a few could list any number.
        """
        return self.offset // _LEAST_PAGE_COST * in_a_page

    def info(self, file_size: int) -> dict[str, Any]:
        summary = self.summary
        flagged = "phrases.2" in self.sections
        kinds = {
            "elias-fano": flagged and summary.has_elias_fano,
            "entropy-coded": summary.has_entropy_coded if flagged else "phrases" in self.sections,
        }
        return {
            "format_version": VERSION,
            "length": summary.length,
            "file_size": file_size,
            "c": summary.c,
            "bounded": summary.bounded,
            "parser": summary.parser,
            "phrases": summary.phrases,
            "explicit_bytes": self.section("explicit").span,
            "segments": summary.segments,
            "crc32": summary.checksum,
            "members": self.section("members").span,
            "fasta_records": self.section("records").span,
            "line_index": "lines" in self.sections,
            "sections": list(self.sections),
            "phrase_pages": [kind for kind, present in kinds.items() if present],
        }


class ContainerBuilder:
    def __init__(self, write: Callable[[bytes], object]) -> None:
        self.size = 0
        self._write = write
        self._unwritten: list[bytes] = []
        self._written = 0
        self._trees: list[TreeBuilder] = []
        self._backlog = Backlog(MOST_HELD, self._relieve)
        self._append(MAGIC + struct.pack("<I", VERSION))
        self.flush()

    def tree(self, name: str) -> TreeBuilder:
        held_from = 1 if name in _WRITTEN_AT_ONCE else 0
        self._trees.append(TreeBuilder(name, SECTIONS[name], self._append, self._backlog, held_from))
        return self._trees[-1]

    def finish(self, summary: Summary) -> Directory:
        self._release(0)
        finished = {tree.name: tree.finish() for tree in self._largest_first(1)}
        sections = [section for tree in self._trees for section in finished[tree.name]]
        directory = encode_directory(summary, sections)
        offset = self._append(directory + _TRAILER.pack(self.size, crc32(directory), _END_MAGIC))
        self.flush()
        return Directory(summary, {section.name: section for section in sections}, offset, crc32(directory))

    def flush(self) -> None:
        data, self._unwritten, self._written = b"".join(self._unwritten), [], self.size
        if data:
            self._write(data)

    def _relieve(self) -> None:
        """Write a stretch. Index pages stay behind while they are few, to lie next to the directory."""
        for height in range(MAX_HEIGHT + 1):
            if self._backlog.size > self._backlog.limit // 2:
                self._release(height)

    def _release(self, height: int) -> None:
        for tree in self._largest_first(height):
            tree.release(height)

    def _largest_first(self, height: int) -> list[TreeBuilder]:
        """Order the sections so that as many as can be are among the last bytes, which a reader takes first.

        Dictionaries need not be: they are fetched together with the explicit pages that use them.
        """
        return sorted(
            self._trees,
            key=lambda tree: (height > 0 or tree.name != "dictionaries", -tree.held_size(height)),
        )

    def _append(self, data: bytes) -> int:
        self._unwritten.append(data)
        self.size += len(data)
        if self.size - self._written >= _WRITE_SIZE:
            self.flush()
        return self.size - len(data)


def encode_directory(summary: Summary, sections: list[Section]) -> bytes:
    flags = (
        _UNBOUNDED * (not summary.bounded)
        | _HAS_ELIAS_FANO * summary.has_elias_fano
        | _HAS_ENTROPY_CODED * summary.has_entropy_coded
    )
    parts = [_SUMMARY.pack(*summary[:5], flags, len(sections)), _encode_name(summary.parser)]
    for section in sections:
        parts += [_encode_name(section.name), _SECTION.pack(*section[1:])]
    return b"".join(parts)


def read_directory(fetch: Fetch, file_size: int) -> Directory:
    end = file_size - _TRAILER.size
    trailer = fetch(end, _TRAILER.size) if end >= HEADER_SIZE else b""
    whole = len(trailer) == _TRAILER.size and trailer.endswith(_END_MAGIC)
    header = fetch(0, min(HEADER_SIZE, file_size))
    if file_size and not header:
        raise CorruptFileError("the file was cut short while open")
    _check_header(header, whole)
    if not whole:
        raise CorruptFileError("the file is cut short, or its end is damaged: it has no trailer")
    offset, checksum, _ = _TRAILER.unpack(trailer)
    if not max(HEADER_SIZE, end - _LARGEST_DIRECTORY) <= offset < end:
        _refuse_joined(fetch, end, offset, checksum)
        raise CorruptFileError("the trailer is damaged, or bytes were added or lost before it")
    data = fetch(offset, end - offset)
    if crc32(data) != checksum:
        _refuse_joined(fetch, end, offset, checksum)
        raise CorruptFileError("the directory fails its checksum: it is damaged, or bytes were added or lost")
    try:
        directory = Directory(*_decode_directory(Cursor(data)), offset, checksum)
        _check_sections(directory)
    except CorruptFileError as error:
        raise CorruptFileError(f"the directory is impossible: {error}") from None
    return directory


def _refuse_joined(fetch: Fetch, end: int, offset: int, checksum: int) -> None:
    """Raise if one batlz file follows another. The last trailer's `offset` then counts from their seam."""
    if not HEADER_SIZE <= offset < end:
        return
    first = max(0, end - offset - _LARGEST_DIRECTORY - len(_END_MAGIC))
    window = fetch(first, end - offset - first + len(MAGIC))
    tail = fetch(max(0, end - _LARGEST_DIRECTORY), min(end, _LARGEST_DIRECTORY))
    at = -1
    while (at := window.find(_END_MAGIC + MAGIC, at + 1)) >= 0:
        directory_size = end - offset - (first + at + len(_END_MAGIC))
        if directory_size > 0 and crc32(tail[-directory_size:]) == checksum:
            raise CorruptFileError(
                "it is several batlz files that were joined, as by `cat`: join the parts with `batlz merge`"
            )


def _check_header(header: bytes, has_trailer: bool) -> None:
    if not header:
        raise UnsupportedFormatError("not a batlz file: it is empty")
    if not MAGIC.startswith(header[: len(MAGIC)]):
        if has_trailer:
            raise CorruptFileError("the header is damaged, or bytes were added before it")
        raise UnsupportedFormatError("not a batlz file: it does not start with the batlz signature")
    version = int.from_bytes(header[len(MAGIC) :], "little")
    if len(header) == HEADER_SIZE and version != VERSION:
        if version == 0:
            raise CorruptFileError("the header is damaged: it gives format version 0")
        raise UnsupportedFormatError(
            f"the file has format version {version}, and this batlz reads {VERSION}: "
            "it needs a newer batlz, or its header is damaged"
        )


def _decode_directory(cursor: Cursor) -> tuple[Summary, dict[str, Section]]:
    length, c, phrases, segments, checksum, flags, count = _SUMMARY.unpack(cursor.take(_SUMMARY.size))
    if length > MAX_LENGTH or c > MAX_C or phrases > length or segments > MAX_LENGTH:
        raise CorruptFileError("the text length, c or a count is past its limit")
    summary = Summary(
        length,
        c,
        phrases,
        segments,
        checksum,
        not flags & _UNBOUNDED,
        _decode_name(cursor),
        bool(flags & _HAS_ELIAS_FANO),
        bool(flags & _HAS_ENTROPY_CODED),
    )
    sections: dict[str, Section] = {}
    for _ in range(count):
        name = _decode_name(cursor)
        flags, *numbers = _SECTION.unpack(cursor.take(_SECTION.size))
        if flags & _REQUIRED and name not in SECTIONS:
            raise UnsupportedFormatError(f"the file requires the feature {name!r}: it needs a newer batlz")
        if name in sections:
            raise CorruptFileError(f"it lists {name} twice")
        sections[name] = Section(name, bool(flags & _REQUIRED), *numbers)
    cursor.finish()
    return summary, sections


def _check_sections(directory: Directory) -> None:
    end = HEADER_SIZE
    for section in sorted(directory.sections.values(), key=lambda section: section.offset):
        if not (1 <= section.height <= MAX_HEIGHT and 1 <= section.span <= MAX_LENGTH >= section.second):
            raise CorruptFileError(f"the height or a total of {section.name} is past its limit")
        if section.second and section.name in SECTIONS and section.name not in _TWO_MEASURES:
            raise CorruptFileError(f"{section.name} has a second measure")
        if section.offset < end:
            raise CorruptFileError(f"{section.name} overlaps another section or the header")
        end = section.offset + section.size
        if not 1 <= section.size <= MAX_PAGE or end > directory.offset:
            raise CorruptFileError(f"{section.name} does not fit in the file")

    length, of = directory.summary.length, directory.section
    counts = [directory.summary.phrases, *(of(table).span for table in _TABLES)]
    if max(counts) > directory.most(MAX_PAGE_ITEMS) or of("explicit").span > directory.most(MAX_PAGE):
        raise CorruptFileError("it counts more phrases, rows or explicit bytes than the file can hold")
    layout, phrases = of("layout"), of(directory.phrases)
    agreements = {
        "phrases": phrases.span == (layout.second if layout.span else length) <= length,
        "phrases.2": not (of("phrases").span and of("phrases.2").span),
        "case": of("case").span in (0, phrases.span),
        "anchors": of("anchors").span in (0, phrases.span),
        "layout": layout.span in (0, length),
        "explicit": of("explicit").span == phrases.second <= phrases.span,
        "dictionaries": of("dictionaries").span == of("explicit").span,
        "lines": of("lines").span in (0, length) and of("lines").second <= length,
        "metadata": of("metadata").span <= 1,
    }
    for table in _TABLES:
        agreements[f"{table}.names"] = of(f"{table}.names").span == KEYS_PER_ROW * of(table).span
    for name, agrees in agreements.items():
        if not agrees:
            raise CorruptFileError(f"the size of {name} does not agree with the rest of the file")


def _encode_name(name: str) -> bytes:
    return bytes([len(name)]) + name.encode("ascii")


def _decode_name(cursor: Cursor) -> str:
    name = cursor.take(cursor.byte())
    if not name or not all(33 <= byte < 127 for byte in name):
        raise CorruptFileError("a name is not printable ASCII")
    return name.decode("ascii")
