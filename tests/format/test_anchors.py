"""Anchors have the keys that the spec gives, and are only hints."""

import io
import random
import struct
from pathlib import Path

import decode
import forge
import pytest
from support import ROOT, bases, fasta_text, other_strand

import batlz
from batlz.writing import sections

F, S = 0x1E3779B97F4A7C15, 0x3F58476D1CE4E5B9
RNG = random.Random(1)
NOISE, GENOME = RNG.randbytes(100_000), bases(RNG, 200_000)
FASTA = fasta_text({"a": GENOME})


@pytest.fixture(autouse=True)
def stored_however_few(monkeypatch):
    monkeypatch.setattr(sections, "_FEWEST_ANCHORS", 1)


def mix(x, y):
    return x ^ (x >> 29) ^ y


def text_key(text):
    words, x = struct.unpack("<8Q", text[:64]), 0
    for word in words:
        x = mix(x, word) * F % 2**64
    return x >> 32


def is_looked_up(text):
    total = sum(byte * 16 ** (15 - index) for index, byte in enumerate(text[:16]))
    return (total + 1) * 0x61C8864680B583EB % 2**64 < 2**56


def bases_key(text):
    codes = [byte // 2 % 4 for byte in text[:20]]
    x = min(int("".join(map(str, digits)), 4) for digits in (codes, [code ^ 2 for code in codes[::-1]]))
    return x * S % 2**64 >> 32 if (x + 1) * F % 2**64 < 2**56 else None


def check_keys(blob, places=True):
    """Return the positions of a file's anchors."""
    file = decode.Container(blob)
    resolved, _ = decode.resolved_bytes(file)
    anchors = decode.anchors_of(file, len(resolved))
    for position, key in anchors:
        text = resolved[position : position + 64]
        assert key == bases_key(text) or (key == text_key(text) and (is_looked_up(text) or not places))
    return [position for position, _ in anchors]


@pytest.mark.parametrize("text", [NOISE, FASTA, FASTA.lower()], ids=["noise", "bases", "lower case"])
def test_the_writer_stores_the_keys_of_the_spec(text):
    assert len(check_keys(batlz.compress(text))) > 5


@pytest.mark.parametrize("name", ["anchors-text", "anchors-bases"])
def test_the_golden_files_have_them(name):
    assert check_keys((ROOT / f"tests/golden/valid/{name}.batlz").read_bytes())


def test_a_golden_file_has_them_in_places_that_batlz_does_not_look_up():
    assert check_keys((ROOT / "tests/golden/valid/anchors.batlz").read_bytes(), places=False)


def test_a_merge_moves_them():
    blobs = [batlz.compress(NOISE), batlz.compress(b"none"), batlz.compress(FASTA)]
    batlz.merge(list(map(io.BytesIO, blobs)), output := io.BytesIO())
    moved = [len(NOISE) + 4 + position for position in check_keys(blobs[2])]
    assert check_keys(output.getvalue()) == check_keys(blobs[0]) + moved


@pytest.mark.parametrize(
    ("old", "new"),
    [(NOISE, NOISE[::-1] + NOISE), (FASTA, fasta_text({"b": other_strand(GENOME), "c": GENOME}))],
    ids=["noise", "bases"],
)
@pytest.mark.parametrize("where", ["start", "end", "elsewhere"])
def test_keys_in_the_wrong_places_give_no_wrong_byte(old, new, where):
    blob = batlz.compress(old)
    file = decode.Container(blob)
    span = sum(page.span for page in file.pages("anchors"))
    keys = [key for _, key in decode.anchors_of(file, span)]
    first, gap = {"start": (0, 0), "end": (span - 1, 0), "elsewhere": (5, 1001)}[where]
    leaf = forge.anchors_leaf([(gap if index else first, key) for index, key in enumerate(keys)], span)
    Path("a.batlz").write_bytes(forge.take_apart(blob).replacing({"anchors": [leaf]}).assemble())
    with batlz.open("a.batlz", "a") as writer:
        writer.write(new)
    batlz.open("a.batlz").verify()
    assert batlz.open("a.batlz")[:] == old + new


@pytest.mark.parametrize("gap", [0, 1])
def test_a_full_page_of_them_can_be_merged(gap):
    parts = forge.take_apart(batlz.compress(NOISE))
    leaves = [forge.anchors_leaf([(1, 0)] * 9, 10), forge.anchors_leaf([(gap, 7)] * 65536, len(NOISE) - 10)]
    batlz.merge([io.BytesIO(parts.replacing({"anchors": leaves}).assemble())], output := io.BytesIO())
    batlz.open(output).verify()
    assert decode.decode(output.getvalue())[1]["anchors"] > 16_000
