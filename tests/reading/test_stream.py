import csv
import gzip
import io
import os
import random
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import fasta_text, genomes, history_text, store

import batlz

TEXT = history_text(20, 1000)
FASTA = fasta_text(genomes(6))
ROWS = [["id", "note"], *([str(number), f'naïve, "{number % 7}"\nsecond line'] for number in range(3000))]


def opened(data):
    return batlz.open(io.BytesIO(batlz.compress(data)))


@pytest.fixture(scope="module")
def members():
    output = io.BytesIO()
    with batlz.open(output, "w") as writer:
        for name, data in {"before": b"x" * 77, "text": TEXT, "fasta": FASTA, "empty": b""}.items():
            writer.add(name, data)
        writer.write(b"after\n")
    return batlz.open(output).members


def csv_bytes():
    text = io.StringIO(newline="")
    csv.writer(text).writerows(ROWS)
    return text.getvalue().encode()


sizes = st.integers(-1, 100) | st.integers(0, 30_000)
calls = st.one_of(
    st.tuples(st.sampled_from(["read", "read1", "readline"]), sizes),
    st.tuples(st.sampled_from(["tell", "readline"])),
    st.tuples(st.just("seek"), st.integers(0, 25_000)),
    st.tuples(st.just("seek"), st.integers(-25_000, 500), st.sampled_from([os.SEEK_CUR, os.SEEK_END])),
)


@given(st.sampled_from(["text", "fasta", "empty"]), st.lists(calls, max_size=30))
def test_a_stream_does_what_bytesio_does(members, name, calls):
    stream = members[name].stream()
    model = io.BytesIO({"text": TEXT, "fasta": FASTA, "empty": b""}[name])
    for method, *arguments in calls:
        assert getattr(stream, method)(*arguments) == getattr(model, method)(*arguments)
    assert list(stream) == list(model)


def test_a_long_text_in_pieces_of_every_size():
    data = history_text(30, 100_000) + random.Random(1).randbytes(100_000)
    with opened(data).stream() as stream:
        pieces = [stream.read(size) for size in (1, 70_000, 5, 1_500_000, 0, 3, 1 << 20)]
        assert b"".join(pieces) + stream.read() == data


def test_readinto_and_peek(members):
    stream = members["text"].stream()
    array = np.zeros((2, 3), np.uint16)
    assert stream.readinto(array) == 12
    assert array.tobytes() == TEXT[:12]
    assert stream.readinto(np.zeros((0, 3))) == 0
    for wrong in (b"read-only", memoryview(bytearray(9))[::2]):
        with pytest.raises(TypeError, match="writable, contiguous"):
            stream.readinto(wrong)
    assert stream.peek()[:5] == TEXT[12:17]
    assert stream.tell() == 12
    stream.seek(-2, os.SEEK_END)
    assert (stream.readinto1(bytearray(9)), stream.peek()) == (2, b"")


def test_streams_have_their_own_cursors_and_close_alone():
    reader = opened(TEXT)
    one, other = reader.stream(), reader.stream()
    assert (one.readable(), one.seekable(), one.writable(), one.size) == (True, True, False, len(TEXT))
    assert one.read(9) == other.read(9) == TEXT[:9]
    one.close()
    assert other.read(3) == reader.read(9, 3) == TEXT[9:12]
    reader.close()
    for stream in (one, other):
        with pytest.raises(ValueError, match="closed"):
            stream.read(1)
    other.close()


def test_wrong_calls(members):
    stream = members["text"].stream()
    for call in (lambda: stream.write(b"x"), stream.truncate, stream.fileno):
        with pytest.raises(io.UnsupportedOperation):
            call()
    for arguments in ((-1,), (0, 3)):
        with pytest.raises(ValueError, match=r"negative|whence"):
            stream.seek(*arguments)
    for call in (stream.seek, stream.read):
        with pytest.raises(TypeError):
            call(1.5)
    assert stream.tell() == 0


def test_under_buffered_reader(members):
    with io.BufferedReader(members["text"].stream(), 100) as file:
        assert file.readline() + file.read(500) == TEXT[: TEXT.index(b"\n") + 501]
        file.seek(-300, os.SEEK_END)
        assert file.read() == TEXT[-300:]
        file.seek(0)
        assert list(file) == TEXT.splitlines(keepends=True)


def test_under_text_io_wrapper():
    text = "één\r\n二\n" * 5000
    with io.TextIOWrapper(opened(text.encode()).stream(), "utf-8", newline="") as file:
        assert file.readline() == "één\r\n"
        place = file.tell()
        assert file.read() == text[5:]
        file.seek(place)
        assert next(file) == "二\n"


@pytest.mark.parametrize("mode", ["r", "r:", "r|", "r|*"])
def test_under_tarfile(mode):
    files = {"a/text": TEXT, "b": b"", "c.fa": FASTA}
    with batlz.open("a.batlz", "w") as writer, tarfile.open(fileobj=writer, mode="w") as archive:
        for name, data in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    with batlz.open("a.batlz") as reader, tarfile.open(fileobj=reader.stream(), mode=mode) as archive:
        assert {info.name: archive.extractfile(info).read() for info in archive} == files


def test_under_zipfile_gzip_and_numpy():
    with batlz.open("a.batlz", "w") as writer, zipfile.ZipFile(writer, "w") as archive:
        archive.writestr("text", TEXT)
    with batlz.open("a.batlz") as reader, zipfile.ZipFile(reader.stream()) as archive:
        assert archive.read("text") == TEXT
    with gzip.open(opened(gzip.compress(TEXT)).stream()) as file:
        assert file.read() == TEXT
    with batlz.open("a.batlz", "w") as writer:
        np.save(writer, np.arange(1000))
    with batlz.open("a.batlz") as reader:
        assert np.load(reader.stream()).tolist() == list(range(1000))


def test_csv_and_text_io_wrapper_in_both_directions():
    with io.TextIOWrapper(batlz.open("a.batlz", "w"), "utf-8", newline="") as file:
        csv.writer(file).writerows(ROWS)
    with batlz.open("a.batlz") as reader:
        assert bytes(reader) == csv_bytes()
        assert list(csv.reader(io.TextIOWrapper(reader.stream(), "utf-8", newline=""))) == ROWS


def test_copyfileobj_in_both_directions():
    with batlz.open("a.batlz", "w") as writer:
        shutil.copyfileobj(io.BytesIO(TEXT), writer, 999)
    with batlz.open("a.batlz") as reader, open("plain", "wb") as plain, batlz.open("b.batlz", "w") as writer:
        shutil.copyfileobj(reader.stream(), plain)
        shutil.copyfileobj(reader.stream(), writer)
    assert Path("plain").read_bytes() == TEXT
    assert Path("b.batlz").read_bytes() == Path("a.batlz").read_bytes()


@pytest.mark.parametrize("engine", ["c", "python"])
def test_pandas_reads_csv(engine):
    expected = pandas.read_csv(io.BytesIO(csv_bytes()))
    reader = opened(csv_bytes())
    assert pandas.read_csv(reader.stream(), engine=engine).equals(expected)
    assert pandas.concat(pandas.read_csv(reader.stream(), engine=engine, chunksize=700)).equals(expected)


def test_pandas_writes_and_reads_csv_and_json_lines():
    frame = pandas.read_csv(io.BytesIO(csv_bytes()))
    with batlz.open("a.batlz", "w") as one, batlz.open("b.batlz", "w") as other:
        frame.to_csv(one, index=False)
        frame.to_json(other, orient="records", lines=True)
    with batlz.open("a.batlz") as one, batlz.open("b.batlz") as other:
        assert pandas.read_csv(one.stream()).equals(frame)
        assert pandas.read_json(other.stream(), lines=True).equals(frame)


def test_the_writer_under_buffered_writer():
    with io.BufferedWriter(batlz.open("a.batlz", "w"), 100) as file:
        file.writelines(TEXT.splitlines(keepends=True))
        file.flush()
        assert file.tell() == len(TEXT)
    assert batlz.decompress(Path("a.batlz").read_bytes()) == TEXT


def test_an_exception_under_a_wrapper_leaves_the_old_file():
    before = Path(store(TEXT)).read_bytes()
    with pytest.raises(KeyError), batlz.open("a.batlz", "w") as writer, io.TextIOWrapper(writer) as file:
        file.write("half")
        raise KeyError
    assert Path("a.batlz").read_bytes() == before


@pytest.mark.parametrize("method", ["read", "readline"])
def test_a_stream_goes_on_from_the_same_place_after_a_memory_error(method, monkeypatch):
    class Starved:
        def __init__(self, text, limit):
            pass

        def read(self, start, end):
            raise MemoryError

    data = b"head\n" + b"x" * 5000
    stream = opened(data).stream()
    assert stream.readline() == b"head\n"
    with monkeypatch.context() as patch, pytest.raises(MemoryError, match="lower cache_size"):
        patch.setattr(stream, "_scanner", None)
        patch.setattr("batlz.reading.stream.Scanner", Starved)
        getattr(stream, method)()
    assert (stream.tell(), stream.read()) == (5, data[5:])
