"""How many round trips and bytes the reads of a remote file take."""

import io
import itertools
import pickle
import random
from pathlib import Path
from zlib import crc32

import fsspec
import pytest
from fsspec.registry import _registry
from fsspec.spec import AbstractBufferedFile, AbstractFileSystem
from support import bases, check_reads, edited, fasta_text, soft_masked

import batlz
from batlz.format import container
from batlz.format.container import SECTIONS, ContainerBuilder
from batlz.storage.remote import blocks
from batlz.storage.remote.costs import Link
from batlz.storage.remote.http import HttpOrigin

TRIP = 64 << 10  # The files here are some thirty times smaller than real ones, and so is the price of a trip.


@pytest.fixture(autouse=True)
def trips(monkeypatch, cheap_trips):
    """Has an item for each round trip. The tests of the pool show that 32 requests do share one."""
    monkeypatch.setenv("BATLZ_TRIP_BYTES", str(TRIP))
    trips = []
    begin, read = HttpOrigin.begin, HttpOrigin.read

    def counted_read(origin, ranges, size):
        trips.extend(ranges[::32])
        return read(origin, ranges, size)

    monkeypatch.setattr(HttpOrigin, "begin", lambda origin, size: trips.append(size) or begin(origin, size))
    monkeypatch.setattr(HttpOrigin, "read", counted_read)
    return trips


@pytest.fixture(scope="module")
def history():
    """Return versions that each copy from the last, so that reads take many hops, and a file of them."""
    rng = random.Random(1)
    versions = [rng.randbytes(200_000)]
    for _ in range(29):
        versions.append(edited(rng, versions[-1][50_000:], 500) + rng.randbytes(50_000))
    output = io.BytesIO()
    with batlz.open(output, "w", lines=True) as writer:
        for number, version in enumerate(versions):
            for start in range(0, len(version), 5000):
                writer.add(f"{number}/{start}", version[start : start + 5000])
    return b"".join(versions), output.getvalue()


def scattered(blob, monkeypatch):
    """Return the same pages as earlier releases ordered them: each section spread over the whole file."""
    monkeypatch.setattr(container, "MOST_HELD", 0)
    output = io.BytesIO()
    builder, stored = ContainerBuilder(output.write), batlz.open(io.BytesIO(blob))._stored
    pages = []
    for name in SECTIONS:
        tree, new = stored.section(name), builder.tree(name)
        pages += [(-(-8 * ref.end // tree.span), tree, new, ref) for ref, height in tree.walk() if not height]
    for _, tree, new, ref in sorted(pages, key=lambda page: page[0]):
        new.add(tree.stored(ref), ref.end - ref.start, ref.second_end - ref.second_start)
    builder.finish(stored.summary)
    return output.getvalue()


def taken(counted):
    count = len(counted)
    counted.clear()
    return count


@pytest.mark.parametrize("size", [0, 10_000, 2_000_000])
@pytest.mark.parametrize("suffixes", [True, False])
def test_a_small_file_comes_in_one_trip(server, size, suffixes, trips, monkeypatch):
    monkeypatch.delenv("BATLZ_TRIP_BYTES")
    server.suffixes = suffixes
    text = random.Random(1).randbytes(size)
    blob = batlz.compress(text)
    with batlz.open(server.put(blob)) as reader:
        check_reads(reader, text)
        reader.verify()
    assert len(trips) == (1 if suffixes else 2)
    assert not suffixes or sorted(server.requests) == [("GET", 12), ("GET", len(blob))]


@pytest.mark.parametrize("order", ["gathered", "scattered"])
def test_reads_take_one_trip_each_after_the_first(server, history, trips, order, monkeypatch):
    text, blob = history
    rng = random.Random(1)
    with batlz.open(server.put(blob if order == "gathered" else scattered(blob, monkeypatch))) as reader:
        assert reader.read(4_000_000, 4096) == text[4_000_000:4_004_096]
        assert taken(trips) <= (3 if order == "gathered" else 4)
        assert server.sent < len(blob) / 5
        for size in [100, 4096] * 10 + [100_000]:
            offset = rng.randrange(len(text))
            assert reader.read(offset, size) == text[offset : offset + size]
            assert taken(trips) <= 1
        offsets = rng.sample(range(len(text)), 24)
        assert reader.read_many(offsets, 500) == [text[offset : offset + 500] for offset in offsets]
        assert taken(trips) == 1


def test_members_and_lines(server, history, trips):
    text, blob = history
    url, lines = server.put(blob), io.BytesIO(text).readlines()
    with batlz.open(url) as reader, batlz.open(io.BytesIO(blob)) as local:
        for name, most in [("20/5000", 3), ("9/150000", 1), ("27/70000", 1)]:
            assert bytes(reader.members[name]) == bytes(local.members[name])
            assert taken(trips) <= most
        assert reader.members["14/90000"].lines[3] == local.members["14/90000"].lines[3]
        assert taken(trips) <= 2
    with batlz.open(url) as reader:
        for key, most in [(15_000, 3), (7000, 1), (slice(11_000, 11_200), 1)]:
            assert reader.lines[key] == lines[key]
            assert taken(trips) <= most


def test_listing_members_fetches_no_phrases(server, history, trips):
    with batlz.open(server.put(history[1])) as reader:
        assert len(list(reader.members)) > 1000
    assert len(trips) == 1


def test_fasta_regions(server, trips):
    rng = random.Random(1)
    sequences = {"0": soft_masked(rng, bases(rng, 1_500_000))[0]}
    for number in range(1, 4):
        sequence = bytearray(sequences[str(number - 1)])
        for position in rng.sample(range(len(sequence)), 8000):
            sequence[position] = rng.choice(b"ACGT")
        sequences[str(number)] = bytes(sequence)
    with batlz.open(server.put(batlz.compress(fasta_text(sequences)))) as reader:
        for name, start, most in [("3", 700_000, 3), ("2", 100_000, 1), ("1", 1_200_000, 1)]:
            assert reader.fasta.fetch(name, start, start + 5000).encode() == sequences[name][start:][:5000]
            assert taken(trips) <= most


def test_short_reads_in_order_take_fewer_and_fewer_trips(server, history, trips):
    text, blob = history
    with batlz.open(server.put(blob)) as reader:
        assert b"".join(bytes(member) for member in reader.members.values()) == text
    assert len(trips) < 16
    assert server.sent < 1.2 * len(blob)


def test_of_a_vast_file_only_the_stretches_on_the_way_are_fetched(server, history, trips, monkeypatch):
    text, blob = history
    monkeypatch.setattr(blocks, "CACHE_SIZE", 512 << 10)
    monkeypatch.setattr(container, "MOST_HELD", 256 << 10)
    Path("part.batlz").write_bytes(batlz.compress(text))
    batlz.merge(["part.batlz"] * 16, "all.batlz")
    with batlz.open(server.put(Path("all.batlz").read_bytes())) as reader:
        assert reader.read(7 * len(text) + 4_000_000, 4096) == text[4_000_000:4_004_096]
        assert server.sent < 5 * TRIP < len(blob)
        for part in range(16):
            assert reader.read(part * len(text) + 3_000_000, 4096) == text[3_000_000:3_004_096]
        assert sum(map(len, reader._stored.storage._blocks.values())) <= 512 << 10


@pytest.mark.parametrize("way", ["argument", "pickle", "variable"])
def test_who_pays_for_bytes_gets_only_the_pages_that_are_needed(server, history, way, monkeypatch):
    text, blob = history
    monkeypatch.setenv("BATLZ_TRIP_BYTES", "0" if way == "variable" else "1G")
    reader = batlz.open(server.put(blob), trip_bytes=None if way == "variable" else 0)
    if way == "pickle":
        server.requests.clear()
        reader = pickle.loads(pickle.dumps(reader))
    assert reader.read(4_000_000, 100) == text[4_000_000:4_000_100]
    assert server.sent < 80_000


def test_a_wrong_price_is_refused(server, history, monkeypatch):
    url = server.put(history[1])
    with pytest.raises(ValueError, match="trip_bytes"):
        batlz.open(url, trip_bytes=-1)
    with pytest.raises(ValueError, match="for reading"):
        batlz.open("a.batlz", "w", trip_bytes=0)
    monkeypatch.setenv("BATLZ_TRIP_BYTES", "cheap")
    with pytest.raises(ValueError, match="BATLZ_TRIP_BYTES must be a size"):
        batlz.open(url)


@pytest.mark.parametrize("answer", [False, 400, 416, 500])
def test_a_server_that_knows_no_range_from_the_end(server, history, answer):
    text, blob = history
    server.suffixes = answer
    with batlz.open(server.put(blob)) as reader:
        assert reader.read(4_000_000, 4096) == text[4_000_000:4_004_096]
    assert sum(size for _, size in server.requests if size < len(blob)) < len(blob) / 5
    assert [headers["Range"] for _, headers in server.seen].count(None) == 0


def test_damage_in_what_is_only_fetched_ahead_harms_no_read(server, history):
    text, blob = history
    phrases = batlz.open(io.BytesIO(blob))._stored.text.resolver.phrases
    ref, _ = list(phrases.walk())[-1]
    damaged = blob[: ref.offset] + bytes(ref.size) + blob[ref.offset + ref.size :]
    with batlz.open(server.put(damaged)) as reader:
        chunks = [reader.read(at, min(9000, ref.start - at)) for at in range(3_000_000, ref.start, 9000)]
        assert crc32(b"".join(chunks)) == crc32(text[3_000_000 : ref.start])
        with pytest.raises(batlz.CorruptFileError, match="fails its checksum"):
            reader.read(ref.start, 1)


@pytest.mark.parametrize(("trip_bytes", "requests"), [(0, 34), (39_999, 34), (40_001, 32), (1 << 30, 32)])
def test_gaps_are_fetched_where_that_saves_more_than_it_costs(trip_bytes, requests):
    starts = list(itertools.accumulate([50_000] * 20 + [21_000] * 2 + [50_000] * 12))
    plan = Link(trip_bytes, 32).plan([(start, start + 1000) for start in starts])
    assert len(plan.requests) == requests
    assert sum(end - start for start, end in plan.requests) == 34_000 + 20_000 * (34 - requests)


class _File(AbstractBufferedFile):
    def _fetch_range(self, start, end):
        self.fs.fetched.append(len(self.fs.blob[start:end]))
        return self.fs.blob[start:end]


class _Store(AbstractFileSystem):
    """The least that fsspec asks of a file system. Its files read 5 MiB ahead."""

    def info(self, path, **options):
        return {"name": path, "size": len(self.blob), "type": "file"}

    def _open(self, path, mode="rb", block_size=None, **options):
        return _File(self, path, mode, block_size, **options)


@pytest.mark.parametrize("url", ["store://a", "hf://a", "dir://a::store://folder"])
@pytest.mark.parametrize("through", ["batlz", "fsspec"])
def test_no_file_system_reads_ahead(history, url, through, monkeypatch):
    text, blob = history
    protocol = "hf" if url.startswith("hf") else "store"
    kind = type("Store", (_Store,), {"protocol": protocol, "blob": blob, "fetched": []})
    monkeypatch.setitem(_registry, protocol, kind)
    offsets = range(500_000, 5_000_000, 900_000)
    if through == "batlz":
        with batlz.open(url) as reader:
            found = reader.read_many(offsets, 100)
    else:
        with fsspec.open(url, compression="batlz") as file:
            found = [file.seek(offset) and file.read(100) for offset in offsets]
    assert found == [text[offset : offset + 100] for offset in offsets]
    assert sum(kind.fetched) < len(blob) / 4
