"""One file may hold both kinds of phrase page, and `info` tells which it has."""

import io
from pathlib import Path

import decode
import forge
import pytest
from support import check_reads, command, history_text, store

import batlz
from batlz.settings import PARSERS

TEXT = history_text(30, 1000)
ELIAS_FANO, ENTROPY_CODED, BOTH = ["elias-fano"], ["entropy-coded"], ["elias-fano", "entropy-coded"]


def check(text, kinds):
    blob = Path("a.batlz").read_bytes()
    pages = decode.Container(blob).pages("phrases.2")
    assert sorted({"elias-fano" if page.body.data[0] else "entropy-coded" for page in pages}) == kinds
    assert decode.decode(blob)[0] == text
    with open("a.batlz", "rb") as file:
        for reader in batlz.open("a.batlz"), batlz.open("a.batlz", mmap=False), batlz.open(file):
            assert reader.info["phrase_pages"] == kinds
            check_reads(reader, text)
            reader.verify()


@pytest.mark.parametrize("parser", PARSERS)
def test_every_parser_writes_elias_fano_pages_unless_size_comes_first(parser):
    for options, kinds in ({}, ELIAS_FANO), ({"level": 9}, ENTROPY_CODED):
        store(TEXT[:5000], parser=parser, **options)
        check(TEXT[:5000], kinds)


@pytest.mark.parametrize(
    ("first", "second", "kinds"), [(3, 3, ELIAS_FANO), (3, 9, BOTH), (9, 3, BOTH), (9, 9, ENTROPY_CODED)]
)
def test_after_an_append_and_a_merge(first, second, kinds):
    store(TEXT, level=first)
    with batlz.open("a.batlz", "a", level=second) as writer:
        writer.write(TEXT[777:])
    check(TEXT + TEXT[777:], kinds)
    Path("a.batlz").unlink()
    batlz.merge([io.BytesIO(batlz.compress(TEXT, level=level)) for level in (first, second)], "a.batlz")
    check(TEXT * 2, kinds)
    assert all(kind.encode() in command("info", "a.batlz").stdout for kind in kinds)


def test_the_flags_count_only_with_their_section():
    old = forge.from_phrases([(0, 0, 1)], b"x", 0)
    empty = forge.take_apart(batlz.compress(b""))
    for parts, kinds in (old, ENTROPY_CODED), (empty, []):
        assert (
            batlz.open(io.BytesIO(parts.claiming(has_elias_fano=True).assemble())).info["phrase_pages"]
            == kinds
        )
