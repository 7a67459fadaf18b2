import io
import random
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import WINDOWS, check_reads, history_text, prose, store, texts

import batlz

DATA = history_text()


@pytest.fixture
def reader():
    with batlz.open(store(DATA)) as opened:
        yield opened


@given(texts(), st.sampled_from([0, 1, 2, 5, 32, None]), st.data())
def test_reads_match_the_original(data, c, draws):
    blob = batlz.compress(data, c=c)
    assert batlz.decompress(blob) == data
    opened = batlz.open(io.BytesIO(blob))
    opened.verify()
    for _ in range(10):
        offset, size = draws.draw(st.integers(0, len(data) + 3)), draws.draw(st.integers(0, len(data) + 3))
        assert opened.read(offset, size) == data[offset : offset + size]


@given(st.slices(300), st.integers(-300, 299))
def test_indexing_is_like_bytes(key, index):
    opened = batlz.open(io.BytesIO(batlz.compress(DATA[:300])))
    assert opened[key] == DATA[:300][key]
    assert opened[index] == DATA[:300][index]


def test_the_ends(reader):
    end = len(DATA)
    assert reader.read(end - 3, 10) == DATA[-3:]
    assert reader.read(end, 1) == reader.read(10**30, 10**30) == reader.read(5, 0) == b""
    assert reader.read(0, 10**30) == bytes(reader) == DATA
    for index in (end, -end - 1):
        with pytest.raises(IndexError):
            reader[index]


def test_numpy_integers_are_offsets(reader):
    assert reader.read(np.int64(7), np.uint8(9)) == DATA[7:16]
    assert reader[np.int32(-1)] == DATA[-1]


@pytest.mark.parametrize("offset, size", [(-1, 1), (0, -1), (-(10**30), 1)])
def test_negative_numbers_are_refused(reader, offset, size):
    with pytest.raises(ValueError, match="negative"):
        reader.read(offset, size)
    with pytest.raises(ValueError, match="negative"):
        reader.read_many([offset], [size])


@pytest.mark.parametrize("wrong", [1.0, "1", None])
def test_other_types_are_refused(reader, wrong):
    with pytest.raises(TypeError):
        reader.read(wrong, 1)


def test_readinto(reader):
    buffer = bytearray(100_000)
    assert reader.readinto(9, buffer) == len(buffer) and buffer == DATA[9:100_009]
    assert reader.readinto(len(DATA) - 2, buffer) == 2 and buffer[:3] == DATA[-2:] + DATA[11:12]
    array = np.zeros((3, 2), np.uint32)
    assert reader.readinto(1, array) == 24 and array.tobytes() == DATA[1:25]
    with pytest.raises(TypeError, match="writable"):
        reader.readinto(0, b"abc")


def test_everything_is_closed_with_the_reader():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("m", b">a\nACGT\n")
    with batlz.open("a.batlz") as opened:
        member, stream, lines, fasta = opened.members["m"], opened.stream(), opened.lines, opened.fasta
    opened.close()
    assert opened.closed
    uses = [lambda: opened.read(0, 1), lambda: opened[0], lambda: opened.hops(0), lambda: len(opened)]
    uses += [opened.verify, opened.stream, stream.read, lambda: member.read(0, 1), lambda: lines[0]]
    uses += [lambda: fasta.fetch("a"), lambda: opened.members["m"], lambda: opened.readinto(0, bytearray(1))]
    for use in uses:
        with pytest.raises(ValueError, match="closed"):
            use()


def test_info_and_metadata():
    metadata = {"source": "tëst", "nested": [1, {"a": None}], "brackets": '[[["\\'}
    opened = batlz.open(store(DATA, c=7, metadata=metadata))
    assert opened.metadata == metadata and opened.c == 7
    expected = {"length": len(DATA), "c": 7, "parser": "fast", "crc32": zlib.crc32(DATA), "format_version": 1}
    assert expected.items() <= opened.info.items()
    assert opened.info["file_size"] == Path("a.batlz").stat().st_size


@pytest.mark.parametrize("how", [Path, str.encode, lambda path: io.BytesIO(Path(path).read_bytes())])
@pytest.mark.parametrize("mmap", [True, False])
def test_ways_to_open(how, mmap):
    check_reads(batlz.open(how(store(DATA)), mmap=mmap), DATA)


@pytest.mark.parametrize("cache_size", [0, 60_000, "1M"])
def test_the_cache_keeps_within_its_size(cache_size):
    data = prose(random.Random(1), 600_000) + history_text(300)
    opened = batlz.open(store(data), cache_size=cache_size)
    check_reads(opened, data, count=3000)
    assert opened._stored.cache.size <= (1 << 20 if cache_size == "1M" else cache_size)


def test_opening_reads_no_page_and_a_read_only_a_few():
    class Counted(io.BytesIO):
        fetched = 0

        def read(self, size):
            self.fetched += size
            return super().read(size)

    data = random.Random(1).randbytes(6 << 20)
    file = Counted(batlz.compress(data))
    opened = batlz.open(file)
    assert file.fetched < 300
    assert opened.read(5 << 20, 100) == data[5 << 20 :][:100]
    assert file.fetched < 25_000


def test_text_longer_than_the_buffers_of_sequential_reads():
    """Sources that have left the buffer are found again through their chains."""
    block = history_text(40) + b"ab" * 5000
    data = block + bytes(40 << 20) + block[::-1][:50] + block
    opened = batlz.open(io.BytesIO(batlz.compress(data, c=6)))
    with opened.stream() as stream:
        assert b"".join(iter(lambda: stream.read(1 << 20), b"")) == data
    buffer = bytearray(len(data))
    assert opened.readinto(0, buffer) == len(data) and buffer == data
    expected = batlz.factorize(data, c=6).chain_lengths()
    assert opened.chain_histogram() == [int((expected == hops).sum()) for hops in range(expected.max() + 1)]


@pytest.mark.parametrize(
    "content, kind, cause",
    [
        (b"", batlz.UnsupportedFormatError, "not a batlz file"),
        (b"plain text, and long enough for a trailer", batlz.UnsupportedFormatError, "not a batlz file"),
        (batlz.compress(DATA)[:-1], batlz.CorruptFileError, "cut short"),
        (batlz.compress(DATA)[:5], batlz.CorruptFileError, "cut short"),
        (batlz.compress(b"a") * 2, batlz.CorruptFileError, "joined.*batlz merge"),
        (batlz.compress(b"a") + b"more", batlz.CorruptFileError, "end is damaged"),
        (b"\x89BATLZ\r\n\2\0\0\0" + bytes(50), batlz.UnsupportedFormatError, "newer"),
    ],
    ids=["empty", "text", "cut", "cut header", "doubled", "longer", "newer"],
)
def test_a_bad_file_is_named_with_its_cause(content, kind, cause):
    Path("bad").write_bytes(content)
    with pytest.raises(kind, match=f"^bad: .*{cause}"):
        batlz.open("bad")


def test_wrong_arguments_to_open():
    with pytest.raises(FileNotFoundError):
        batlz.open("missing")
    with pytest.raises(PermissionError if WINDOWS else IsADirectoryError):
        batlz.open(".")
    with pytest.raises(ValueError, match="mode"):
        batlz.open("a", "r+")
    with pytest.raises(TypeError):
        batlz.open(3)
    with pytest.raises(TypeError, match="text mode"):
        batlz.open(io.StringIO())


def test_reading_loads_no_heavy_library():
    program = "import batlz.cli, sys; batlz.cli.main(['cat', 'a.batlz']); print(*sys.modules)"
    store(b"text ")
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout.split()
    assert loaded[0] == b"text"
    assert not {b"numpy", b"tqdm", b"fsspec", b"pydivsufsort", b"multiprocessing"} & set(loaded)
