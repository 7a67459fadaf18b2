"""How far back the `fast` parser copies from: any distance, or the window if one is given."""

import errno
import io
import os
import random
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import decode
import numpy as np
import pytest
from support import bases, check_reads, edited, fasta_text, history_text, other_strand, prose, store

import batlz
from batlz.parse.fast import matching, streaming
from batlz.writing import explicit_builder, readback, sections

RING = 256 << 10
RNG = random.Random(1)
NOISE, GENOME = RNG.randbytes(4 * RING), bases(RNG, 4 * RING)
# For each: a start that is much longer than the ring, and then what repeats it.
TEXTS = {
    "noise": (NOISE, edited(RNG, NOISE, 20) + edited(RNG, NOISE, 20)),
    "genome": (fasta_text({"a": GENOME}), fasta_text({"b": other_strand(GENOME), "c": GENOME[99:]})),
}


@pytest.fixture
def small_ring(monkeypatch):
    monkeypatch.setattr(streaming, "_RING", RING)
    monkeypatch.setattr(matching, "_BATCH", RING // 4)


def distances(blob, start=0):
    """Return how far back each copy from `start` on reads, at most."""
    file, position, found = decode.Container(blob), 0, []
    for link, length, run in decode.phrases_of(file, file.second("layout") or file.length):
        if length and position >= start:
            found.append(link if link > 0 else 2 * (position + length - 1) + link)
        position += length + run
    return found


def through_a_pipe(text, **options):
    source, sink = os.pipe()
    with open(source, "rb") as reading, ThreadPoolExecutor(1) as pool:
        blob = pool.submit(reading.read)
        with open(sink, "wb") as writing:
            store(text, writing, **options)
        return blob.result()


@pytest.mark.parametrize("c", [1, 32, None])
@pytest.mark.parametrize("kind", TEXTS)
def test_far_copies_are_the_same_to_any_output(small_ring, monkeypatch, kind, c):
    first, rest = TEXTS[kind]
    text = first + rest
    blob = Path(store(text, c=c)).read_bytes()
    assert len(blob) < 1.05 * len(batlz.compress(first)) and max(distances(blob)) > 3 * RING
    assert blob == batlz.compress(text, c=c) == through_a_pipe(text, c=c)
    monkeypatch.setattr(readback, "_IN_MEMORY", 1000)
    assert blob == through_a_pipe(text, c=c)

    with open("b.batlz", "wb") as file:
        store(text, file, c=c)
    for reader in batlz.open("a.batlz"), batlz.open("b.batlz", mmap=False), batlz.open(io.BytesIO(blob)):
        check_reads(reader, text)
        reader.verify()
        assert len(reader.chain_histogram()) - 1 <= reader.c


def test_far_text_is_read_back_while_later_groups_are_being_packed(small_ring, monkeypatch):
    monkeypatch.setattr(explicit_builder, "_SMALLEST_GROUP", RING)
    monkeypatch.setattr(explicit_builder, "_LARGEST_GROUP", RING)
    flushes, flush = [], explicit_builder.ExplicitBuilder.flush
    monkeypatch.setattr(explicit_builder.ExplicitBuilder, "flush", lambda self: flushes.append(flush(self)))
    rng = random.Random(2)
    parts = [prose(rng, 4000) for _ in range(1000)]
    first = b"".join(part + part[:300] for part in parts)
    text = first + edited(rng, first[: 4 * RING], 20)
    blob = batlz.compress(text)
    assert len(flushes) == 1 and max(distances(blob)) > 3 * RING
    assert batlz.decompress(blob) == text and len(blob) < 1.02 * len(batlz.compress(first))


def test_a_buffer_that_already_holds_bytes_is_read_back_from_the_right_place(small_ring):
    text = b"".join(TEXTS["noise"])
    (output := io.BytesIO()).write(b"before")
    store(text, output)
    assert output.getvalue() == b"before" + batlz.compress(text)


def test_without_room_for_the_copy_of_a_pipe_only_a_text_that_reads_back_fails(small_ring, monkeypatch):
    def full(*args, **options):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(readback, "_IN_MEMORY", 1000)
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    assert batlz.decompress(through_a_pipe(NOISE[:100_000])) == NOISE[:100_000]
    with pytest.raises(OSError, match=r"temporary copy of the output.*TMPDIR"):
        through_a_pipe(NOISE * 2)


@pytest.mark.parametrize("anchors", [True, False])
@pytest.mark.parametrize("kind", TEXTS)
def test_an_append_copies_from_the_far_text(small_ring, monkeypatch, kind, anchors):
    if anchors:
        monkeypatch.setattr(sections, "_FEWEST_ANCHORS", 1)
    first, rest = TEXTS[kind]
    before = batlz.open(store(first)).info
    with batlz.open("a.batlz", "a") as writer:
        writer.write(rest)
    reader = batlz.open("a.batlz")
    check_reads(reader, first + rest)
    reader.verify()
    assert reader.info["file_size"] < 1.05 * before["file_size"]
    assert ("anchors" in before["sections"]) == ("anchors" in reader.info["sections"]) == anchors


@pytest.mark.parametrize("window", [16, 3000, 70_000, 3 * RING])
@pytest.mark.parametrize("kind", ["history", "strands"])
def test_a_window_is_obeyed_also_by_an_append(small_ring, kind, window):
    rng = random.Random(1)
    if kind == "history":
        text = history_text(100, 2500) + prose(rng, 4 * RING) + history_text(100, 2500)
    else:
        arms = [bases(rng, length) for length in (1000, 20_000, 50_000, 2 * RING)]
        text = fasta_text({str(len(arm)): arm + other_strand(arm) + arm for arm in arms})
    store(text, window=window)
    with batlz.open("a.batlz", "a", window=window) as writer:
        writer.write(text)
    blob = Path("a.batlz").read_bytes()
    assert batlz.decompress(blob) == text * 2
    assert max(distances(blob), default=0) <= window
    assert window == 16 or max(distances(blob)) > window // 8


def test_factorize_reaches_past_the_ring(small_ring):
    phrases = batlz.factorize(NOISE * 2)
    assert len(phrases.literals) < 1.02 * len(NOISE)
    assert np.sum(phrases.lengths) + len(phrases.literals) == 2 * len(NOISE)
