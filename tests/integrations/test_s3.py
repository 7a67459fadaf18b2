"""s3fs against moto, an S3 server on loopback."""

import gc
import itertools
import logging
import os
import pickle
import random
import threading
from contextlib import suppress

import fsspec
import pytest
from moto.server import ThreadedMotoServer
from server import Server
from support import check_reads, command, refusal

import batlz

TEXT = random.Random(1).randbytes(600_000)
PART = 5 << 20  # The least that S3 allows.
NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def endpoint():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def fs(endpoint, monkeypatch):
    """Nothing may find this machine's own credentials, or ask for any."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setenv("FSSPEC_S3_ENDPOINT_URL", endpoint)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
    gc.disable()  # An upload must not wait for the collector.
    yield fsspec.filesystem("s3")
    gc.enable()


@pytest.fixture
def path(fs):
    bucket = f"bucket{next(NUMBERS)}"
    fs.mkdir(bucket)
    return f"{bucket}/a.batlz"


def opened(way, fs, path):
    if way == "fsspec.open":
        return fsspec.open(f"s3://{path}", "wb", compression="infer")
    if way == "simplecache":
        fs = fsspec.filesystem("simplecache", fs=fs, cache_storage="kept", skip_instance_cache=True)
    return fs.open(path, "wt" if way == "text" else "wb", compression="batlz", block_size=PART)


WAYS = ["fs.open", "fsspec.open", "text", "simplecache"]


@pytest.mark.parametrize("way", WAYS)
def test_the_object_is_there_when_the_block_ends(fs, path, way):
    with opened(way, fs, path) as file:
        file.write("one\n" if way == "text" else b"one\n")
    assert batlz.decompress(fs.cat_file(path)) == b"one" + (os.linesep.encode() if way == "text" else b"\n")


@pytest.mark.parametrize("way", WAYS)
def test_an_exception_in_the_block_leaves_the_old_object(fs, path, way):
    fs.pipe(path, b"old")
    with suppress(KeyError), opened(way, fs, path) as file:
        file.write("one\n" if way == "text" else b"one\n")
        raise KeyError
    del file
    gc.collect()
    assert fs.cat_file(path) == b"old"


@pytest.mark.parametrize("ending", ["close", "abort"])
def test_an_upload_in_parts_is_completed_or_cancelled(fs, path, ending):
    bucket, text, rng = path.split("/")[0], b"", random.Random(1)
    file = opened("fs.open", fs, path)
    while not fs.list_multipart_uploads(bucket):
        assert len(text) < 20 * PART
        text += (more := rng.randbytes(PART))
        file.write(more)
    getattr(file, ending)()
    assert fs.list_multipart_uploads(bucket) == []
    assert batlz.decompress(fs.cat_file(path)) == text if ending == "close" else not fs.exists(path)


def test_a_writer_that_is_dropped_uploads_nothing(fs, path):
    with pytest.warns(UserWarning, match="never closed"):
        opened("fs.open", fs, path).write(b"one")
    assert not fs.exists(path)


def test_a_transaction_commits_only_the_finished_files(fs, path):
    with fs.transaction:
        with opened("fs.open", fs, path) as file:
            file.write(b"one")
        opened("fs.open", fs, f"{path}2").abort()
        assert not fs.exists(path)
    assert fs.ls(path.split("/")[0]) == [path]


def test_an_upload_that_fails_raises_from_close(fs):
    with pytest.raises(FileNotFoundError, match="missing/a"), opened("fs.open", fs, "missing/a") as file:
        file.write(b"one")


@pytest.mark.parametrize("chain", ["", "filecache::", "blockcache::"])
def test_reading(fs, path, chain):
    fs.pipe(path, batlz.compress(TEXT))
    with batlz.open(f"{chain}s3://{path}") as reader:
        check_reads(reader, TEXT)
        assert pickle.loads(pickle.dumps(reader))[:9] == TEXT[:9]


@pytest.mark.parametrize("size", [1_000_000, 4_000_000])
def test_it_takes_the_requests_that_http_takes(fs, path, size, monkeypatch):
    text = random.Random(1).randbytes(size)
    blob = batlz.compress(text)
    fs.pipe(path, blob)
    ranges, call = [], type(fs)._call_s3

    def counted(self, method, *args, **options):
        ranges.append(options.get("Range"))
        return call(self, method, *args, **options)

    monkeypatch.setattr(type(fs), "_call_s3", counted)
    with Server() as server:
        for url in (f"s3://{path}", server.put(blob)):
            with batlz.open(url) as reader:
                assert reader.read(900_000, 4096) == text[900_000:904_096]
                assert reader.read_many([5, 500_000], 9) == [text[5:14], text[500_000:500_009]]
    assert sorted(ranges) == sorted(headers["Range"] for _, headers in server.seen)
    assert len(ranges) == (2 if size < 2_000_000 else 5)


def test_32_requests_are_in_flight_together_on_shared_connections(fs):
    text = random.Random(1).randbytes(3_400_000)
    offsets = range(50_000, 3_250_000, 100_000)
    with Server() as server:
        server.put(batlz.compress(text), "bucket/a")
        options = {"anon": True, "endpoint_url": server.url}
        readers = [batlz.open("s3://bucket/a", storage_options=options, trip_bytes=0) for _ in range(3)]
        server.before_reply = threading.Barrier(32, timeout=30).wait
        for reader in readers:
            assert reader.read_many(offsets, 9) == [text[offset : offset + 9] for offset in offsets]
        assert server.connections == 32


@pytest.mark.parametrize("size", [600_000, 700_000])
def test_an_object_that_is_replaced_while_open(fs, path, size):
    fs.pipe(path, batlz.compress(TEXT))
    with batlz.open(f"s3://{path}", trip_bytes=0) as reader:
        fs.pipe(path, batlz.compress(random.Random(2).randbytes(size)))
        with pytest.raises(batlz.BatlzError, match="the file changed while it was open"):
            reader.read(300_000, 1)


def test_an_empty_object_and_a_folder(fs, path):
    fs.pipe(path, b"")
    with pytest.raises(batlz.UnsupportedFormatError, match="it is empty"):
        batlz.open(f"s3://{path}")
    fs.pipe(f"{path}s/a", b"a")
    with pytest.raises(IsADirectoryError):
        batlz.open(f"s3://{path}s")


def test_a_presigned_url(fs, path):
    fs.pipe(f"{path} +é", batlz.compress(TEXT))
    assert command("cat", fs.url(f"{path} +é")).stdout == TEXT


@pytest.mark.parametrize("chain", ["", "filecache::"])
def test_failures_are_os_errors_that_name_the_file(fs, path, chain):
    with pytest.raises(FileNotFoundError, match=f"s3://{path}"):
        batlz.open(f"{chain}s3://{path}")
    with pytest.raises(OSError, match="Invalid bucket name"):
        batlz.open(f"{chain}s3://no bucket/a")


def test_a_server_that_refuses_and_one_that_is_down(fs):
    options = {"skip_instance_cache": True, "config_kwargs": {"retries": {"total_max_attempts": 1}}}
    with Server() as server:
        server.status, options["endpoint_url"] = 403, server.url
        with pytest.raises(PermissionError, match="s3://bucket/a"):
            batlz.open("s3://bucket/a", storage_options=options)
    with pytest.raises(OSError, match=r"Could not connect.*s3://bucket/a"):
        batlz.open("s3://bucket/a", storage_options=options)


def test_the_command_without_credentials_prints_one_line(path, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert refusal("ls", f"s3://{path}") == f"batlz: s3://{path}: Unable to locate credentials"
