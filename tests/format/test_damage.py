"""Accidents: changed, lost and added bytes. Each read is right or raises, and `verify` always fails."""

import io
import os
import random
import re
from contextlib import suppress
from pathlib import Path

import forge
import forge_pages
import pytest
from support import HAS_SYMLINKS, ROOT, bases, command, fasta_text, other_strand, prose, soft_masked

import batlz
from batlz import BatlzError, CorruptFileError
from batlz.reading.open_file import open_blob


def described(members):
    return [(m.name, m.kind, m.offset, m.size, m.mode, m.mtime_ns, m.target) for m in members]


READS = [
    lambda r: r.info,
    lambda r: r.read(0, len(r)),
    lambda r: r.read_many(range(0, len(r), 23), 9),
    lambda r: [r.hops(position) for position in range(0, len(r), 17)],
    lambda r: r.stream().read(),
    lambda r: r.metadata,
    lambda r: described(r.members.everything()),
    lambda r: bytes(r.members["d/a.txt"]),
    lambda r: r.members.extras["link"].target,
    lambda r: "missing" in r.members,
    lambda r: [r.lines[number] for number in range(len(r.lines))],
    lambda r: list(r.members["d/a.txt"].lines),
    lambda r: (r.fasta.references, r.fasta.lengths),
    lambda r: r.fasta.fetch("two", 3, 24),
]


def appended_and_merged():
    Path("a.batlz").write_bytes(forge.every_section(parser="fast"))
    with batlz.open("a.batlz", "a") as writer:
        writer.write(b"to be or not to be\n" * 9)
    other = batlz.compress(prose(random.Random(1), 400), metadata={"long": "word " * 30})
    batlz.merge(["a.batlz", io.BytesIO(other)], output := io.BytesIO())
    return output.getvalue()


def flipped(blob, at, mask=1):
    return blob[:at] + bytes([blob[at] ^ mask]) + blob[at + 1 :]


def changes(blob):
    rng = random.Random(1)
    for at in range(len(blob)):
        yield flipped(blob, at, 1 << at % 8)
        yield flipped(blob, at, 255)
        yield blob[:at]
        yield blob[:at] + blob[at + 1 :]
        yield blob[:at] + rng.randbytes(1) + blob[at:]
    yield blob + b"\0"


def pages_of(blob, name):
    return [ref for ref, height in open_blob(blob).section(name).walk() if not height]


def entropy_coded():
    return forge.every_section(level=9)


@pytest.mark.parametrize("make", [forge.every_section, entropy_coded, appended_and_merged])
def test_any_change_at_any_byte(make):
    blob = make()
    sound = batlz.open(io.BytesIO(blob))
    assert {*sound.info["sections"], "anchors"} == set(forge.WRITTEN_SECTIONS)  # A writer drops so few.
    expected = [read(sound) for read in READS]
    tried = 0
    for damaged in changes(blob):
        tried += 1
        with suppress(BatlzError):
            assert batlz.decompress(damaged) == sound[:]
        with pytest.raises(BatlzError, match=r"damaged|cut short|it is empty"):
            reader = batlz.open(io.BytesIO(damaged))
            for read, result in zip(READS, expected, strict=True):
                with suppress(CorruptFileError):
                    assert read(reader) == result
            reader.verify()
    print(f"{tried} damaged files")


@pytest.mark.parametrize(
    "blob",
    [forge_pages.every_page([1, 0, 2]).assemble(), (ROOT / "tests/golden/valid/greedier.batlz").read_bytes()],
    ids=["each kind of page", "the older section of phrases"],
)
def test_any_change_to_phrases_bases_case_or_anchors(blob):
    sound = batlz.open(io.BytesIO(blob))
    text, hops = sound[:], sound.hops(len(sound) - 9)
    tried = 0
    for damaged in changes(blob):
        tried += 1
        with pytest.raises(BatlzError, match=r"damaged|cut short|it is empty"):
            reader = batlz.open(io.BytesIO(damaged))
            for start in range(0, len(text), len(text) // 6):
                with suppress(CorruptFileError):
                    assert reader.read(start, 30) == text[start : start + 30]
            with suppress(CorruptFileError):
                assert reader.hops(len(text) - 9) == hops
            with suppress(CorruptFileError):
                assert reader.stream().read() == text
            reader.verify()
    print(f"{tried} damaged files")


def test_damage_to_a_genome_loses_only_what_depends_on_it():
    rng = random.Random(1)
    first = bases(rng, 300_000)
    text = fasta_text({"a": soft_masked(rng, first, 12, 80)[0], "b": other_strand(first)}, width=300_000)
    parts = forge.take_apart(batlz.compress(text))
    anchors = forge.anchors_leaf([], sum(leaf.span for leaf in parts.sections["phrases.2"]))
    blob = parts.replacing({"anchors": [anchors]}).assemble()

    def lost(page):
        damaged = flipped(blob, page.offset + page.size - 1)
        with pytest.raises(CorruptFileError, match="damaged"):
            batlz.open(io.BytesIO(damaged))[:]
        return unreadable_blocks(damaged, text)

    page = pages_of(blob, "case")[1]
    assert lost(page) == list(range(page.start // 1000 * 1000, page.end, 1000))
    page = pages_of(blob, "explicit")[2]
    blocks = lost(page)
    assert len(blocks) <= 2 * ((page.end - page.start) // 1000 + 2) and blocks[0] < 300_000 < blocks[-1]
    assert unreadable_blocks(flipped(blob, pages_of(blob, "anchors")[0].offset), text) == []


def test_verify_names_each_damaged_page_and_no_other():
    blob = forge.every_section()
    for name in forge.WRITTEN_SECTIONS:
        for ref, _ in open_blob(blob).section(name).walk():
            with pytest.raises(CorruptFileError) as caught:
                batlz.open(io.BytesIO(flipped(blob, ref.offset))).verify()
            assert re.findall(r"offset (\d+) \((\S+)", str(caught.value)) == [(str(ref.offset), name)]


@pytest.fixture(scope="module")
def large():
    """Prose, whose pages share a dictionary, then noise, and then a copy of the start."""
    rng = random.Random(1)
    text = prose(rng, 1_200_000) + rng.randbytes(600_000)
    text += text[:50_000]
    return text, batlz.compress(text, lines=True, metadata={"a": 1})


def unreadable_blocks(blob, text, size=1000):
    reader, lost = batlz.open(io.BytesIO(blob)), []
    for start in range(0, len(text), size):
        try:
            assert reader.read(start, size) == text[start : start + size]
        except CorruptFileError:
            lost.append(start)
    return lost


def test_a_damaged_page_loses_only_its_bytes_and_their_copies(large):
    text, blob = large
    page = pages_of(blob, "explicit")[0]
    lost = unreadable_blocks(flipped(blob, page.offset + 5), text)
    assert {0, 1_800_000} <= set(lost)
    assert all(start % 1_800_000 <= page.end for start in lost)


@pytest.mark.parametrize("name", ["lines", "metadata"])
def test_a_damaged_index_loses_no_text(large, name):
    text, blob = large
    assert unreadable_blocks(flipped(blob, pages_of(blob, name)[0].offset), text) == []


def test_a_damaged_dictionary_is_named_once_and_spares_the_pages_without_it(large):
    text, blob = large
    damaged = flipped(blob, pages_of(blob, "dictionaries")[0].offset + 9)
    lost = unreadable_blocks(damaged, text)
    assert 0 in lost
    assert len(lost) < len(text) // 1000
    with pytest.raises(CorruptFileError) as caught:
        batlz.open(io.BytesIO(damaged)).verify()
    assert re.findall(r"offset \d+ \((\S+)", str(caught.value)) == ["dictionaries"]


def test_verify_counts_the_damaged_pages_that_it_does_not_name():
    parts = forge.from_phrases([(0, 0, 50)], bytes(50), 0)
    blob = parts.replacing({"explicit": [forge.Leaf(b"\0\0", 1)] * 50}).assemble()
    for page in pages_of(blob, "explicit"):
        blob = flipped(blob, page.offset)
    with pytest.raises(CorruptFileError, match=r"\(explicit 19 to 20\)[^;]*; and 30 more$"):
        batlz.open(io.BytesIO(blob)).verify()


def test_verify_looks_at_the_file_and_not_at_the_cache():
    blob = forge.every_section()
    reader = batlz.open(file := io.BytesIO(blob))
    for read in READS:
        read(reader)
    for at in range(0, len(blob), 7):
        file.getbuffer()[at] ^= 1
        with pytest.raises(BatlzError, match="damaged"):
            reader.verify()
        file.getbuffer()[at] ^= 1


def test_damage_is_not_copied_by_appending_or_merging():
    blob = forge.every_section()
    for name in [name for name in forge.WRITTEN_SECTIONS if not name.endswith(".names")]:
        Path("a.batlz").write_bytes(damaged := flipped(blob, pages_of(blob, name)[0].offset))
        with pytest.raises(CorruptFileError, match=rf"a\.batlz: .*\({name} "):
            batlz.open("a.batlz", "a")
        with pytest.raises(CorruptFileError, match=rf"a\.batlz: .*\({name} "):
            batlz.merge(["a.batlz"], "b.batlz")
        assert (os.listdir(), Path("a.batlz").read_bytes()) == (["a.batlz"], damaged)


def test_the_commands_say_what_is_damaged():
    blob = forge.every_section()
    Path("a.batlz").write_bytes(flipped(blob, pages_of(blob, "explicit")[0].offset))
    for args in ["verify"], ["cat"], ["extract", "-o", "out"]:
        message = command(*args, "a.batlz", status=1).stderr.decode()
        assert re.search(r"a\.batlz: .*\(explicit 0 to \d+\) is damaged", message)
        assert len(message.splitlines()) == 1 + ("extract" in args and not HAS_SYMLINKS)
    assert not [path for path in Path("out").rglob("*") if path.is_file()]


@pytest.mark.parametrize("kept", [0, 0.5])
def test_without_a_map_a_file_cut_while_open_raises(large, kept):
    text, blob = large
    Path("a.batlz").write_bytes(blob)
    with batlz.open("a.batlz", mmap=False) as reader:
        assert reader.read(0, 100) == text[:100]
        os.truncate("a.batlz", int(len(blob) * kept))
        for read in lambda: reader.read(1_780_000, 100), lambda: reader.metadata, reader.verify:
            with pytest.raises(CorruptFileError, match="cut short"):
                read()


def test_sequences_outlive_their_layout():
    blob = forge.every_section()
    reader = batlz.open(io.BytesIO(flipped(blob, pages_of(blob, "layout")[0].offset)))
    assert reader.fasta.fetch("one") == "ACGTACGTACGTAC"
