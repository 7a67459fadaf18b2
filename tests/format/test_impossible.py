"""Files with valid checksums and impossible content. The library and the standalone decoder refuse each."""

import io
import stat
import struct
from contextlib import suppress
from zlib import crc32

import decode
import forge
import pytest
import zstandard
from forge import Leaf, file_row, from_phrases, index_page, layout_leaf, streams, table, varints
from fuzz_files import read_everything

import batlz
from batlz import BatlzError, CorruptFileError, UnsupportedFormatError
from batlz.format.tables.table import Row

FULL = forge.take_apart(forge.every_section())
TEXT = b">a b\nACGTAC\n"
PLAIN = from_phrases([(0, 0, 9), (4, 2, 1)], b">a b\nACGT\n", crc32(TEXT))
LINK = stat.S_IFLNK | 0o777


def with_page(name, data, span=1, second=0):
    return PLAIN.replacing({name: [Leaf(data, span, second)]}).assemble()


def with_phrases(*phrases, c=32):
    explicit = b"x" * sum(run for _, _, run in phrases)
    text = b"x" * sum(length + run for _, length, run in phrases)
    return from_phrases(list(phrases), explicit, crc32(text), c).assemble()


def with_symbols(modes, runs, lengths=b"", distances=b"", details=b"", raw=b""):
    page = varints(len(raw)) + raw + streams(bytes(modes), bytes(runs), lengths, distances, details)
    return with_page("phrases", page, 12, 10)


def with_entry(name, parts=FULL, **fields):
    return parts.assemble(lambda _, entries: entries.update({name: entries[name]._replace(**fields)}))


def with_rows(name, *rows):
    return PLAIN.replacing(table(name, rows)).assemble()


def with_layout(*entries):
    return with_page("layout", layout_leaf(list(entries)).data, 12, 12)


def with_index(make, name="explicit", parts=PLAIN, **fields):
    """`make` takes the offset of the file's end, and returns a new top index page."""

    def edit(body, entries):
        page = make(len(body.data))
        entries[name] = entries[name]._replace(offset=body.add(page), size=len(page), checksum=crc32(page))
        entries[name] = entries[name]._replace(**fields)

    return parts.assemble(edit)


def frame(claimed, content, window=b""):
    """A Zstandard frame with one block, which repeats a byte `content` times."""
    head = b"\x28\xb5\x2f\xfd" + (b"\xc0" + window if window else b"\xe0") + struct.pack("<Q", claimed)
    return b"\1" + head + (content << 3 | 3).to_bytes(3, "little") + b"x"


def shared_pages(parts, name, leaf, fanout):
    """An index of height 8 in which each page of a level lists all those of the level below."""

    def edit(body, entries):
        span, second, page = leaf.span, leaf.second, leaf.data
        for _ in range(8):
            page = index_page([(span, second, body.add(page), page) for _ in range(fanout)])
            span, second = span * fanout, second * fanout
        entries[name] = entries[name]._replace(height=8, span=span, second=second, size=len(page))
        entries[name] = entries[name]._replace(offset=body.add(page), checksum=crc32(page))
        if f"{name}.names" in entries:
            entries[f"{name}.names"] = entries[f"{name}.names"]._replace(span=32 * span)

    return parts.assemble(edit)


def edited_directory(edit):
    blob = PLAIN.assemble()
    start = int.from_bytes(blob[-20:-12], "little")
    return forge.mend(blob[:start] + edit(blob[start:-20]) + blob[-20:])


def twice(_, entries):
    entries["again"] = entries["explicit"]


def overlapping(_, entries):
    entries["dictionaries"] = entries["explicit"]._replace(name="dictionaries")


ONE_ROW = table("members", [file_row(b"a", 0, 1)])
RAW = PLAIN.sections["explicit"][0].data
RAW_AT = 12 + len(PLAIN.sections["phrases"][0].data) + 9

# For each fault: what the library's message must say, and the file.
CASES = {
    # The directory
    "length past the limit": ("past its limit", PLAIN.claiming(length=2**55 + 1).assemble()),
    "length of 2^64 - 1": ("past its limit", PLAIN.claiming(length=2**64 - 1).assemble()),
    "length above the phrases": ("does not agree", PLAIN.claiming(length=2**40).assemble()),
    "c past the limit": ("past its limit", PLAIN.claiming(c=2**63).assemble()),
    "more phrases than bytes": ("past its limit", PLAIN.claiming(phrases=2**60).assemble()),
    "segments past the limit": ("past its limit", PLAIN.claiming(segments=2**55 + 1).assemble()),
    "wrong count of phrases": ("counts 3 phrases", PLAIN.claiming(phrases=3).assemble()),
    "wrong text checksum": ("text fails its checksum", PLAIN.claiming(checksum=1).assemble()),
    "parser with a control byte": ("printable", PLAIN.claiming(parser="\x1b[2J").assemble()),
    "directory cut short": ("cut short", edited_directory(lambda data: data[:-1])),
    "directory too long": ("left over", edited_directory(lambda data: data + b"\0")),
    "directory past the limit": ("trailer", edited_directory(lambda data: data + bytes(2**17))),
    "255 sections claimed": ("cut short", edited_directory(lambda data: data[:37] + b"\xff" + data[38:])),
    "section listed twice": ("twice", PLAIN.assemble(twice)),
    "overlapping sections": ("overlaps", PLAIN.assemble(overlapping)),
    "section in the header": ("overlaps", with_entry("lines", offset=0)),
    "section past the end": ("does not fit", with_entry("lines", offset=2**64 - 1)),
    "section of 4 GiB": ("does not fit", with_entry("lines", size=2**32 - 1)),
    "height 0": ("height", with_entry("lines", height=0)),
    "height 9": ("height", with_entry("lines", height=9)),
    "wrong height": ("impossible", with_entry("phrases.2", height=8)),
    "span of 2^63": ("past its limit", with_entry("members", span=2**63)),
    "second total of 2^63": ("past its limit", with_entry("lines", second=2**63)),
    "unused second measure": ("second measure", with_page("explicit", RAW, 10, 1)),
    "two pages of metadata": ("metadata", PLAIN.replacing({"metadata": [Leaf(b"\0{}", 1)] * 2}).assemble()),
    **{
        f"no {name}": ("does not agree", FULL.replacing({name: []}).assemble())
        for name in ("phrases.2", "explicit", "dictionaries", "layout", "members", "records.names")
    },
    # Indexes
    "bytes that no page holds": ("nothing checks", PLAIN.assemble(lambda body, _: body.add(b"hidden"))),
    "index of 2^62 entries": ("at most", with_index(lambda _: varints(2**62))),
    "index of no entries": ("add up", with_index(lambda _: varints(0))),
    "index that lists itself": ("between", with_index(lambda end: index_page([(10, 0, end, bytes(9))]))),
    "page in the header": ("between", with_index(lambda _: index_page([(10, 0, 0, forge.MAGIC)]))),
    "page of no bytes": ("empty", with_index(lambda _: index_page([(10, 0, 12, b"")]))),
    "page past the limit": ("at most", with_index(lambda _: varints(1, 10, 0, 12, 2**24 + 1) + bytes(4))),
    "entry of too long a span": ("at most", with_index(lambda _: index_page([(2**62, 0, RAW_AT, RAW)]))),
    "entry of too short a span": ("add up", with_index(lambda _: index_page([(9, 0, RAW_AT, RAW)]))),
    "varint of 10 bytes": ("63 bits", with_index(lambda _: b"\x80" * 9 + b"\1")),
    "pages shared to make 2^40 rows": (
        "than the file can hold",
        shared_pages(PLAIN.replacing(ONE_ROW), "members", ONE_ROW["members"][0], 32),
    ),
    "pages shared in an unknown section": (
        "overlap",
        shared_pages(PLAIN.replacing({"x-a": [Leaf(b"a", 1)]}), "x-a", Leaf(b"a", 1), 32),
    ),
    # Phrases
    "copy at the start": ("source is not", with_phrases((1, 5, 1))),
    "source at its own phrase": ("source is not", with_phrases((0, 0, 4), (0, 2, 1))),
    "source before the text": ("source is not", with_phrases((0, 0, 4), (5, 2, 1))),
    "source ahead of its phrase": ("source is not", with_symbols([0, 5], [9, 1], b"\2", b"", b"\1")),
    "distance of 2^55": ("source is not", with_phrases((0, 0, 4), (2**55, 2, 1))),
    "empty copy": ("copy is empty", with_phrases((0, 0, 4), (1, 0, 1))),
    "empty phrase": ("phrase is empty", with_phrases((0, 0, 4), (0, 0, 0))),
    "chain above c": ("longer than its c", with_phrases((0, 0, 1), *[(1, 1, 0)] * 3, c=2)),
    "copy where c is 0": ("longer than its c", with_phrases((0, 0, 1), (1, 10**5, 0), c=0)),
    "chain of 256": ("longer than its c", with_phrases((0, 0, 1), *[(1, 1, 0)] * 256, c=255)),
    "unknown mode": ("unknown mode", with_symbols([0, 36], [9, 1], b"\2")),
    "recent distance of 0": ("source is not", with_symbols([0, 4], [9, 1], b"\2")),
    "repeat of a run": ("not there", with_symbols([0, 3], [9, 1], details=b"\0")),
    "repeat from before the page": ("not there", with_symbols([0, 2], [9, 1], b"\2", details=b"\5")),
    "symbol above 223": ("too large", with_symbols([0], [224], raw=bytes(7))),
    "raw bits missing": ("missing", with_symbols([0], [223])),
    "run of 2^56 - 1": ("passes the end", with_symbols([0], [223], raw=b"\xff" * 7)),
    "raw bits left over": ("left over", with_symbols([0, 1], [9, 1], b"\2", b"\4", raw=b"\0")),
    "phrases too short": ("add up", with_symbols([0], [10])),
    "too many phrases": ("too many", with_symbols([0] * 65537, [1] * 65537)),
    "stream of 2^62 bytes": ("at most", with_page("phrases", varints(0, 2**62), 12, 10)),
    # Packing
    "unknown codec": ("codec", with_page("explicit", b"\3" + RAW[1:], 10)),
    "codec 2 without a dictionary": ("codec", with_page("explicit", b"\2" + frame(10, 10)[1:], 10)),
    "raw page too long": ("unpacks to 11", with_page("explicit", RAW + b"x", 10)),
    "raw page too short": ("shorter", with_page("explicit", RAW[:-1], 10)),
    "frame that expands past its size": ("zstd refuses", with_page("explicit", frame(10, 100_000), 10)),
    "frame shorter than its size": ("zstd refuses", with_page("explicit", frame(10, 9), 10)),
    "frame of a terabyte": ("unpacks to", with_page("explicit", frame(2**40, 10), 10)),
    "frame of 2^63 bytes": ("unpacks to", with_page("explicit", frame(2**63, 10), 10)),
    "frame with a vast window": ("zstd refuses", with_page("explicit", frame(10, 10, b"\xf8")[:-1], 10)),
    "frame without a size": (
        "unpacks to -1",
        with_page(
            "explicit", b"\1" + zstandard.ZstdCompressor(write_content_size=False).compress(RAW[1:]), 10
        ),
    ),
    "bytes after a frame": ("zstd refuses", with_page("explicit", frame(10, 10) + b"\0", 10)),
    "dictionary past the limit": ("unpacks to", with_page("dictionaries", frame(2**24 + 1, 10), 10)),
    "dictionary that is none": (
        "zstd refuses",
        PLAIN.replacing(
            {
                "dictionaries": [Leaf(b"\0\x37\xa4\x30\xec" + bytes(20), 10)],
                "explicit": [Leaf(b"\2" + frame(10, 10)[1:], 10)],
            }
        ).assemble(),
    ),
    # Layout and lines
    "layout that overflows": ("at most", with_layout((0, 2**32, 2**32, b"\n"))),
    "unused width past the limit": ("at most", with_layout((12, 2**55 + 1, 0, b"\n"))),
    "layout too short": ("add up", with_layout((11, 0, 0, b"\n"))),
    "empty layout entry": ("entry is empty", with_layout((12, 0, 0, b"\n"), (0, 1, 0, b"\n"))),
    "empty break": ("break is empty", with_layout((0, 1, 12, b""))),
    "break past the limit": ("at most 255", with_layout((12, 0, 0, b" " * 256))),
    "line block of 0": ("blocks", with_page("lines", varints(0) + streams(b"\2"), 12, 2)),
    "line block past the limit": ("at most", with_page("lines", varints(2**24 + 1) + streams(b"\2"), 12, 2)),
    "more newlines than bytes": ("at most 1", with_page("lines", varints(1) + streams(b"\2"), 12, 2)),
    "too many newlines": ("does not agree", with_page("lines", varints(12) + streams(b"\3"), 12, 3)),
    "newlines misplaced": ("does not agree", with_page("lines", varints(6) + streams(b"\0\2"), 12, 2)),
    # Metadata
    "metadata that is a list": ("not a JSON object", with_page("metadata", b"\0[]")),
    "metadata that is not UTF-8": ("not JSON", with_page("metadata", b'\0{"\xff":1}')),
    "metadata with NaN": ("not JSON", with_page("metadata", b'\0{"a":NaN}')),
    "metadata 101 deep": ("nested", with_page("metadata", b'\0{"a":' + b"[" * 100 + b"]" * 100 + b"}")),
    "metadata 100,000 deep": ("nested", with_page("metadata", b"\0" + b"[" * 100_000)),
    "metadata past the limit": ("unpacks to", with_page("metadata", frame(2**24, 10))),
    # Tables
    "member past the text": ("at most", with_rows("members", file_row(b"a", 1, 12))),
    "member before the text": ("outside", with_rows("members", file_row(b"a", -1, 1))),
    "name past the limit": ("at most 65535", with_rows("members", file_row(b"a" * 65536, 0, 1))),
    "empty name": ("impossible name", with_rows("members", file_row(b"", 0, 1))),
    "name with a 0": ("impossible name", with_rows("members", file_row(b"a\0", 0, 1))),
    "name twice": ("two members", with_rows("members", file_row(b"a", 0, 1), file_row(b"a", 1, 1))),
    "device": ("impossible mode", with_rows("members", Row(b"a", b"", [0, 0, stat.S_IFBLK, 0, 0]))),
    "negative mode": ("impossible mode", with_rows("members", Row(b"a", b"", [0, 0, -1, 0, 0]))),
    "time past the limit": ("past its limit", with_rows("extras", Row(b"a", b"b", [0, 0, LINK, 2**56, 0]))),
    "a whole second": ("impossible mode", with_rows("extras", Row(b"a", b"b", [0, 0, LINK, 0, 10**9]))),
    "link without a target": ("link target", with_rows("extras", Row(b"a", b"", [0, 0, LINK, 0, 0]))),
    "link among the files": ("wrong table", with_rows("members", Row(b"a", b"b", [0, 0, LINK, 0, 0]))),
    "file among the extras": ("wrong table", with_rows("extras", file_row(b"a", 0, 0))),
    "name index that lacks a name": (
        "lacks",
        PLAIN.replacing(ONE_ROW | {"members.names": [Leaf(b"\0" + streams(b"", b""), 32)]}).assemble(),
    ),
    "key outside its page": (
        "at most 31",
        PLAIN.replacing(ONE_ROW | {"members.names": [Leaf(b"\1" + streams(b"\x20", b"\0"), 32)]}).assemble(),
    ),
    "blocks out of order": (
        "not sorted",
        PLAIN.replacing(
            ONE_ROW | {"members.names": [Leaf(b"\2" + streams(varints(crc32(b"a") % 32, 0), b"\1\0"), 32)]}
        ).assemble(),
    ),
    "record at no header": ("header", with_rows("records", Row(b"a", b"", [1, 11, 5, 7]))),
    "record of another name": ("header", with_rows("records", Row(b"b", b"", [0, 12, 5, 7]))),
    "record with a link": ("header", with_rows("records", Row(b"a", b"b", [0, 12, 5, 7]))),
    "sequence in its header": ("sequence", with_rows("records", Row(b"a", b"", [0, 12, 3, 9]))),
    "sequence that starts late": ("sequence", with_rows("records", Row(b"a", b"", [0, 12, 6, 6]))),
    "sequence that ends early": ("sequence", with_rows("records", Row(b"a", b"", [0, 12, 5, 6]))),
    "overlapping records": ("starts before", with_rows("records", *[Row(b"a", b"", [0, 12, 5, 7])] * 2)),
}


@pytest.mark.parametrize("fault", CASES)
def test_refused(fault):
    cause, blob = CASES[fault]
    with pytest.raises(CorruptFileError, match=cause):
        batlz.open(io.BytesIO(blob)).verify()
    with pytest.raises(decode.Refused):
        decode.decode(blob)
    with suppress(BatlzError):
        read_everything(blob)


def test_what_the_forged_files_start_from_is_sound():
    record = with_rows("records", Row(b"a", b"", [0, 12, 5, 7]))
    for blob in record, with_symbols([0, 1], [9, 1], b"\2", b"\4"), PLAIN.replacing(ONE_ROW).assemble():
        batlz.open(io.BytesIO(blob)).verify()
        assert decode.decode(blob)[0] == batlz.decompress(blob) == TEXT


def test_a_read_stops_at_c_hops():
    reader = batlz.open(io.BytesIO(CASES["chain above c"][1]))
    assert (reader.read(0, 3), reader.hops(2)) == (b"xxx", 2)
    for read in lambda: reader.read(3, 1), lambda: reader.hops(3), reader.chain_histogram:
        with pytest.raises(CorruptFileError, match="longer than its c of 2"):
            read()


def test_a_chain_of_60000_needs_no_recursion():
    reader = batlz.open(io.BytesIO(with_phrases((0, 0, 1), *[(1, 1, 0)] * 60_000, c=2**63 - 1)))
    assert (reader.read(60_000, 1), reader.hops(60_000)) == (b"x", 60_000)


def test_a_chain_through_shared_pages_ends():
    """The file's few pages stand for 430 million phrases, each a hop."""
    leaf = forge.phrase_leaf([(1, 1, 0)] * 65536)
    parts = from_phrases([(0, 0, 1)], b"x", 0, c=2**63 - 1).claiming(length=65536 * 3**8)
    blob = shared_pages(parts.replacing({"explicit": [], "dictionaries": []}), "phrases", leaf, 3)
    reader = batlz.open(io.BytesIO(blob))
    with pytest.raises(CorruptFileError, match="longer than"):
        reader.hops(len(reader) - 1)


def test_an_unknown_required_section_is_refused_by_name():
    blob = with_entry("future", PLAIN.replacing({"future": [Leaf(b"?", 1)]}), required=True)
    with pytest.raises(UnsupportedFormatError, match="'future'"):
        batlz.decompress(blob)
    with pytest.raises(decode.Refused, match="future"):
        decode.decode(blob)


def test_an_unknown_optional_section_is_skipped_checked_and_never_dropped():
    blob = PLAIN.replacing({"x-mine": [Leaf(b"anything", 3, 4)]}).assemble()
    assert batlz.decompress(blob) == decode.decode(blob)[0] == TEXT
    batlz.open(io.BytesIO(blob)).verify()
    with pytest.raises(CorruptFileError, match="x-mine"):
        batlz.open(io.BytesIO(blob.replace(b"anything", b"anythink"))).verify()
    with pytest.raises(UnsupportedFormatError, match="'x-mine' would be lost"):
        batlz.merge([io.BytesIO(blob)], io.BytesIO())


def test_unknown_flags_are_ignored():
    blob = edited_directory(
        lambda data: data[:36] + b"\xfe" + data[37:].replace(b"phrases\1", b"phrases\xff")
    )
    assert batlz.decompress(blob) == decode.decode(blob)[0] == TEXT


def test_a_newer_version_is_refused_by_number():
    blob = forge.MAGIC + struct.pack("<I", 2) + b"laid out in some other way"
    with pytest.raises(UnsupportedFormatError, match=r"version 2.*newer batlz"):
        batlz.decompress(blob)
