"""A file with a chain above c is refused by reads, and `recompress` gives its text back."""

import io
import json
import zlib
from hashlib import sha256

import forge
import pytest
from support import ROOT

import batlz
from batlz.reading.open_file import Access, open_file

# The second release wrote this with default settings. 40 MiB of zeros lie before its deepest byte.
RELEASED = ROOT / "tests/golden/invalid/released-chain-above-c.batlz"
DEEPEST = 42_554_710
TEXT_DIGEST = json.loads((ROOT / "tests/golden/manifest.json").read_text())["invalid"][RELEASED.stem]["text"]


def test_a_read_and_verify_refuse_it_and_name_the_way_back():
    with batlz.open(RELEASED) as reader:
        for use in reader.verify, lambda: reader.read(DEEPEST, 1):
            with pytest.raises(batlz.CorruptFileError, match=r"longer than its c of 32.*batlz recompress"):
                use()
        assert reader.read(DEEPEST - 1000, 10) == bytes(10)


def test_recompress_gives_the_whole_text_within_c():
    assert batlz.recompress(RELEASED, "new.batlz")["c"] == 32
    with batlz.open("new.batlz") as reader:
        reader.verify()
        assert sha256(reader[:]).hexdigest() == TEXT_DIGEST


def test_the_way_back_needs_no_cache():
    stored = open_file(RELEASED, Access(cache_size=0))
    stored.allow_long_chains()
    assert sha256(b"".join(stored.text.chunks(0, stored.text.length))).hexdigest() == TEXT_DIGEST
    stored.close()


@pytest.mark.parametrize("c", [0, 1, 3])
def test_a_chain_far_above_c_is_followed_but_the_checksum_still_counts(c):
    text = b"ab" * 301
    parts = forge.from_phrases([(0, 0, 2), *[(2, 2, 0)] * 300], b"ab", zlib.crc32(text)).claiming(c=c)
    batlz.recompress(io.BytesIO(parts.assemble()), "new.batlz")
    with batlz.open("new.batlz") as reader:
        reader.verify()
        assert (reader[:], reader.c) == (text, c)
    with pytest.raises(batlz.CorruptFileError, match="fails its checksum"):
        batlz.recompress(io.BytesIO(parts.claiming(checksum=1).assemble()), io.BytesIO())
