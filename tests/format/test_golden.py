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


def test_an_old_file_can_be_appended_to():
    path, _ = pinned("valid", "merged")
    Path("a.batlz").write_bytes(path.read_bytes())
    with batlz.open("a.batlz", "a") as writer:
        writer.write(b"more")
    batlz.open("a.batlz").verify()
    assert batlz.open("a.batlz")[:] == batlz.open(path)[:] + b"more"


def test_every_parser_and_section_is_covered():
    infos = [batlz.open(path).info for path in (GOLDEN / "valid").iterdir()]
    assert len(infos) == len(MANIFEST["valid"])
    assert {info["parser"] for info in infos} >= set(PARSERS)
    assert {section for info in infos for section in info["sections"]} >= set(SECTIONS)
