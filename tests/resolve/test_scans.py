"""A scan gives the text with any memory, keeps only what later copies need, and survives errors."""

import io
import random
import tracemalloc
from functools import cache
from pathlib import Path
from zlib import crc32

import forge
import forge_pages
import numpy as np
import pytest
import zstandard
from support import needs_linux, printed_by

import batlz
from batlz.format.container import Summary
from batlz.resolve.chain_lengths import chain_chunks
from batlz.resolve.text import CHUNK, Scanner
from batlz.support.strands import reverse_complement

PAGE = 64 << 10


class Counting(io.BytesIO):
    taken = 0

    def read(self, size=-1):
        data = super().read(size)
        self.taken += len(data)
        return data


def phrase_pages(phrases):
    start = 0
    for first in range(0, len(phrases), 50):
        yield (leaf := forge_pages.coded_leaf(phrases[first : first + 50], start))
        start += leaf.span


def file_of(phrases, seed=1, page=PAGE):
    """Return the parts of a file with these phrases and random explicit bytes, its text and its chains."""
    explicit = (
        np.random.default_rng(seed).integers(65, 85, sum(run for *_, run in phrases), np.uint8).tobytes()
    )
    text, used = bytearray(), 0
    chains = np.zeros(sum(length + run for _, length, run in phrases), np.uint16)
    for link, length, run in phrases:
        start = len(text)
        if link < 0:
            source = slice(-link - start - length + 1, -link - start + 1)
            text += reverse_complement(bytes(text[source]))
            chains[start : start + length] = chains[source][::-1] + 1
        elif length:
            source, repeats = slice(start - link, start - link + min(link, length)), -(-length // link)
            text += (text[source] * repeats)[:length]
            chains[start : start + length] = np.tile(chains[source] + 1, repeats)[:length]
        text += explicit[used : used + run]
        used += run
    pages = [explicit[at : at + page] for at in range(0, len(explicit), page)]
    sections = {
        "phrases.2": list(phrase_pages(phrases)),
        "explicit": [forge.Leaf(b"\1" + zstandard.compress(data, 1), len(data)) for data in pages],
        "dictionaries": [forge.Leaf(b"\0", len(explicit))],
    }
    summary = Summary(len(text), int(chains.max()), len(phrases), 1, crc32(text), True, "fast", False, True)
    return forge.Parts(summary, sections), bytes(text), chains


@cache
def mixed(seed):
    """Copies of all lengths and from all distances: plain, overlapping and reversed."""
    rng = random.Random(seed)
    phrases = [(0, 0, start := 300_000)]
    while start < 14 * CHUNK:
        length = rng.randint(1, rng.choice([10, 2000, 2000, 30_000] * 30 + [2 * CHUNK]))
        link = rng.randint(1, min(start, rng.choice([20, 50_000, 3 * CHUNK, start, start])))
        if rng.random() < 0.2:
            length, link = min(length, start - link + 1), link - 2 * start
        phrases.append((link, length, rng.choice([0, 1, 30, 3000])))
        start += sum(phrases[-1][1:])
    return file_of(phrases, seed)


@cache
def history():
    """Three versions of 12 MiB, each with some edits of the one before."""
    return file_of([(0, 0, 12 * CHUNK), *[(12 * CHUNK, CHUNK // 4 - 10, 10)] * 96])


def scanned(reader, start=0, end=None):
    return reader._stored.text.chunks(start, len(reader) if end is None else end)


def checksum(chunks):
    found = 0
    for chunk in chunks:
        found = crc32(chunk, found)
    return found


@pytest.mark.parametrize("cache_size", [0, "3M", "20M", "256M"])
@pytest.mark.parametrize("seed", [1, 2])
def test_any_range_with_any_memory(seed, cache_size):
    parts, text, chains = mixed(seed)
    with batlz.open(io.BytesIO(parts.assemble()), cache_size=cache_size) as reader:
        for start, end in (0, len(text)), (2_500_001, len(text) - 77):
            assert b"".join(scanned(reader, start, end)) == text[start:end]
            found = chain_chunks(reader._stored.text.resolver, start, end)
            assert np.array_equal(np.concatenate(list(found)), chains[start:end])


def test_chain_lengths_of_two_bytes():
    parts, _, chains = mixed(1)
    with batlz.open(io.BytesIO(parts.claiming(c=1000).assemble()), cache_size="20M") as reader:
        assert reader.chain_histogram() == np.bincount(chains).tolist()


@pytest.mark.parametrize("cache_size", [0, "20M"])
def test_a_scanner_with_gaps_jumps_and_steps_back(cache_size):
    parts, text, _ = mixed(1)
    rng, position = random.Random(1), 0
    with batlz.open(io.BytesIO(parts.assemble()), cache_size=cache_size) as reader:
        scanner = Scanner(reader._stored.text)
        for _ in range(300):
            position += rng.choice([0] * 30 + [-100, -CHUNK, 1, 5000, CHUNK, 5 * CHUNK])
            position %= len(text)
            end = min(len(text), position + rng.choice([0, 1, 70_000, 70_000, 300_000, CHUNK + 1]))
            assert scanner.read(position, end) == text[position:end]
            position = end


def test_less_memory_costs_reading_by_degrees():
    parts, text, _ = history()
    blob, shares = parts.assemble(), []
    for cache_size in "24M", "12M", "6M", 0:
        with batlz.open(file := Counting(blob), cache_size=cache_size) as reader:
            assert checksum(scanned(reader)) == crc32(text)
        shares.append(file.taken / len(blob))
    assert shares[0] < 1.01 and shares[0] < shares[1] < 1.8 and shares[1] < shares[2] < shares[3] < 3.3


def test_a_stream_becomes_a_scan():
    parts, text, _ = history()
    with (
        batlz.open(file := Counting(parts.assemble()), cache_size="24M") as reader,
        reader.stream() as stream,
    ):
        assert checksum(iter(lambda: stream.read(50_000), b"")) == crc32(text)
    assert file.taken < 1.3 * len(file.getvalue())


def peak_of_a_scan(parts, cache_size):
    with batlz.open(io.BytesIO(parts.assemble()), cache_size=cache_size) as reader:
        tracemalloc.start()
        try:
            assert checksum(scanned(reader)) == parts.summary.checksum
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()


def test_memory_stays_within_the_cache_size():
    assert peak_of_a_scan(history()[0], "6M") < 11 * CHUNK


def test_text_that_nothing_copies_is_not_kept():
    parts, _, _ = file_of([(0, 0, 1000), (1000, 40 * CHUNK, 0), (40 * CHUNK - 5000, 100, 0)])
    assert peak_of_a_scan(parts, "256M") < 14 * CHUNK


def test_scans_share_the_cache_and_give_it_back():
    parts, text, _ = history()
    with batlz.open(io.BytesIO(parts.assemble()), cache_size="16M") as reader:
        pages = reader._stored.cache
        before = pages.capacity
        for number, chunks in enumerate(zip(*(scanned(reader) for _ in range(3)), strict=True)):
            assert set(chunks) == {text[number * CHUNK : (number + 1) * CHUNK]}
            assert pages.capacity >= CHUNK
        assert pages.capacity > before - CHUNK


def test_a_scan_goes_on_past_damage_and_fails_only_for_what_depends_on_it():
    parts, text, _ = history()
    blob = bytearray(parts.assemble())
    blob[blob.index(parts.sections["explicit"][50].data) + 100] ^= 1
    scanner, failed = Scanner(batlz.open(io.BytesIO(blob))._stored.text), []
    for start in range(0, len(text), PAGE):
        try:
            assert scanner.read(start, start + PAGE) == text[start : start + PAGE]
        except batlz.CorruptFileError:
            failed.append(start // PAGE)
    assert failed == [50, 50 + 192, 50 + 384]


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt, OSError])
def test_a_stream_reads_on_after_an_error(error):
    class Failing(Counting):
        failures = 3

        def read(self, size=-1):
            if self.taken > 2 * CHUNK and self.failures:
                self.failures -= 1
                raise error
            return super().read(size)

    parts, text, _ = history()
    stream, errors = batlz.open(Failing(parts.assemble())).stream(), []
    while (position := stream.tell()) < 15 * CHUNK:
        try:
            assert stream.read(200_000) == text[position : position + 200_000]
        except error as raised:
            errors.append(str(raised))
    assert errors and (error is not MemoryError or "lower cache_size" in errors[0])


@needs_linux
def test_a_stream_reads_on_once_the_system_has_memory_again():
    parts, text, _ = history()
    Path("a.batlz").write_bytes(parts.assemble())
    code = """
import resource, zlib, batlz
stream = batlz.open("a.batlz").stream()
found, limits = zlib.crc32(stream.read(2 << 20)), resource.getrlimit(resource.RLIMIT_AS)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
for limit in used + (1 << 20), used + (6 << 20), limits[0]:
    resource.setrlimit(resource.RLIMIT_AS, (limit, limits[1]))
    try:
        while chunk := stream.read(1 << 16):
            found = zlib.crc32(chunk, found)
    except MemoryError:
        pass
print(found)
"""
    assert printed_by(code) == [str(crc32(text))]


@pytest.mark.parametrize("cache_size", ["1M", "256M"])
def test_long_pages_are_each_unpacked_once(cache_size):
    """Such are those of level 9. The copies at the end come from all of them, in no order."""
    rng, size = random.Random(1), 24 * CHUNK
    quotes = [(size + 50 * number - rng.randrange(size - 50), 50, 0) for number in range(3000)]
    parts, text, _ = file_of([(0, 0, size), *quotes], page=4 * CHUNK)
    for start, end, read in (0, size, scanned), (size, len(text), lambda r, start, end: [r[start:end]]):
        with batlz.open(file := Counting(parts.assemble()), cache_size=cache_size) as reader:
            assert b"".join(read(reader, start, end)) == text[start:end]
        assert file.taken < 1.1 * len(file.getvalue())
