"""The files in golden/ pin format 1. Add new ones, but never regenerate or remove one.

manifest.json has the SHA-256 of each file, and of the text, members and sequences that went into it.
"""

import io
import json
from hashlib import sha256
from pathlib import Path

import decode
import pytest

import batlz
from batlz.format.container import SECTIONS
from batlz.settings import PARSERS

GOLDEN = Path(__file__).resolve().parent.parent / "golden"
MANIFEST = json.loads((GOLDEN / "manifest.json").read_text())
KNOWN = [name for name in MANIFEST["valid"] if name != "unknown-optional-section"]  # No writer drops that.


def digest(data):
    return sha256(data).hexdigest()


def pinned(kind, name):
    path = GOLDEN / kind / f"{name}.batlz"
    assert digest(path.read_bytes()) == MANIFEST[kind][name]["file"]
    return path, MANIFEST[kind][name]


@pytest.mark.parametrize("name", MANIFEST["valid"])
def test_a_valid_file_opens_whole(name):
    path, expected = pinned("valid", name)
    with batlz.open(path) as reader:
        reader.verify()
        text = reader[:]
        assert digest(text) == expected["text"] and decode.decode(path.read_bytes())[0] == text
        assert b"".join(reader.read(offset, 37) for offset in range(0, len(text), 37)) == text
        assert (len(reader), len(reader.lines)) == (expected["length"], expected["lines"])
        assert reader.lines[::3] == io.BytesIO(text).readlines()[::3]
        assert (reader.c, reader.metadata) == (expected["c"], expected["metadata"])
        members = {name: reader.members[name] for name in reader.members}
        assert {name: [digest(m[:]), m.mode, m.mtime_ns] for name, m in members.items()} == expected[
            "members"
        ]
        assert {name: [m.kind, m.target] for name, m in reader.members.extras.items()} == expected["extras"]
        names = reader.fasta.references if reader.info["fasta_records"] else []
        assert {name: digest(reader.fasta[name].encode()) for name in names} == expected["records"]


@pytest.mark.parametrize("name", MANIFEST["invalid"])
def test_an_invalid_file_is_refused(name):
    path, expected = pinned("invalid", name)
    with pytest.raises(getattr(batlz, expected["error"])):
        batlz.open(path).verify()
    with pytest.raises(decode.Refused):
        decode.decode(path.read_bytes())


def copied_from_before(end, blob):
    """Count the parsed bytes from `end` on whose copy has its source before that."""
    file, start, count = decode.Container(blob), 0, 0
    for link, length, run in decode.phrases_of(file, file.second("layout") or file.length):
        count += length if (start - link if link > 0 else -link - start) < end <= start else 0
        start += length + run
    return count


@pytest.mark.parametrize("name", KNOWN)
def test_an_append_copies_from_the_old_text(name):
    path, _ = pinned("valid", name)
    old = batlz.open(path)
    Path("a.batlz").write_bytes(path.read_bytes())
    with batlz.open("a.batlz", "a") as writer:
        writer.add("appended again", old[:] + b"more")
    new = batlz.open("a.batlz")
    new.verify()
    assert new[:] == decode.decode(Path("a.batlz").read_bytes())[0] == old[:] * 2 + b"more"
    assert (list(new.members), new.metadata) == ([*old.members, "appended again"], old.metadata)
    assert set(new.info["phrase_pages"]) == {*old.info["phrase_pages"], "elias-fano"}
    if old.c and len(old) > 1000:
        end = len(decode.parsed_bytes(decode.Container(path.read_bytes()))[0])
        assert copied_from_before(end, Path("a.batlz").read_bytes()) > end / 2


@pytest.mark.parametrize("name", KNOWN)
def test_a_merge_keeps_all_of_it(name):
    path, expected = pinned("valid", name)
    before, after = b">before\n" + b"ACGTacgtacgtacgtacgtACGT" * 3 + b"\n", b"after " * 20
    batlz.merge([io.BytesIO(batlz.compress(before)), path, io.BytesIO(batlz.compress(after))], "a.batlz")
    old, new = batlz.open(path), batlz.open("a.batlz")
    new.verify()
    assert new[:] == decode.decode(Path("a.batlz").read_bytes())[0] == before + old[:] + after
    assert {name: digest(new.members[name][:]) for name in new.members} == {
        name: facts[0] for name, facts in expected["members"].items()
    }
    assert {name: digest(new.fasta[name].encode()) for name in new.fasta.references[1:]} == expected[
        "records"
    ]
    assert set(new.info["phrase_pages"]) == {*old.info["phrase_pages"], "elias-fano"}


def test_every_parser_and_section_is_covered():
    infos = [batlz.open(path).info for path in (GOLDEN / "valid").iterdir()]
    assert len(infos) == len(MANIFEST["valid"])
    assert {info["parser"] for info in infos} >= set(PARSERS)
    assert {len(info["phrase_pages"]) for info in infos} == {0, 1, 2}
    assert {section for info in infos for section in info["sections"]} >= set(SECTIONS)
