"""Where the text is cut, into writes or into appends, does not show in the file."""

import io
import random

import pytest
from support import bases, history_text, needs_compiled, store

import batlz
from batlz.writing import documents

FIRST = b">a\n" + b"ACGT" * 30 + b"\n"
MARKED = FIRST + b"\xef\xbb\xbf>b\n" + b"TTGA" * 30 + b"\n\xef\xbb\xbf>c\nAC\n"


def appended(cut):
    with batlz.open(store(MARKED[:cut]), "a") as writer:
        writer.write(MARKED[cut:])
    return "a.batlz"


def sequences(path):
    with batlz.open(path) as reader:
        reader.verify()
        assert reader[:] == MARKED
        return {name: reader.fasta.fetch(name) for name in reader.fasta.references}


@pytest.mark.parametrize("cut", range(len(FIRST), len(FIRST) + 6))
def test_an_append_may_begin_inside_a_byte_order_mark(cut):
    assert sequences(appended(cut)) == sequences(store(MARKED, "whole"))


@pytest.mark.parametrize("cut", range(len(FIRST) + 1, len(FIRST) + 4))
def test_a_mark_that_an_older_release_took_for_bases_is_recompressed(cut, monkeypatch):
    monkeypatch.setattr(documents, "_cut_mark", lambda *_: b"")
    batlz.recompress(appended(cut), "again")
    assert sequences("again") == sequences("a.batlz") != sequences(store(MARKED, "whole"))


def short_records():
    rng = random.Random(0)
    genome = bases(rng, 50_000)
    return b"".join(
        b">r%d\n%s\n" % (n, genome[(at := rng.randrange(49_900)) : at + 100]) for n in range(70_000)
    )


@needs_compiled
@pytest.mark.parametrize("make", [short_records, lambda: history_text(1500)])
def test_the_sizes_of_writes_change_no_byte(make):
    text, files = make(), set()
    for step in (70_000, len(text)):
        output = io.BytesIO()
        with batlz.open(output, "w", lines=True) as writer:
            for start in range(0, len(text), step):
                writer.write(text[start : start + step])
        files.add(output.getvalue())
    assert len(files) == 1
