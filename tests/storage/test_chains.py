"""A file behind fsspec's caches, or inside an archive on a server."""

import io
import multiprocessing
import os
import pickle
import tarfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fsspec
import pytest
from samples import BLOB, TEXT, check
from support import check_reads, command, needs_fork

import batlz

CACHES = ["filecache", "simplecache", "blockcache"]


def kept(cache, block_size=1 << 16):
    """Options for a cache in the test's folder. Each use reads it afresh, as another process would."""
    here = {"cache_storage": os.path.abspath("kept"), "skip_instance_cache": True}
    return {cache: here, "http": {"block_size": block_size, "retries": 0}}


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("cache", CACHES)
def test_a_cache_is_filled_and_then_used_without_the_server(server, cache, ranges):
    url, server.ranges = f"{cache}::{server.put(BLOB)}", ranges
    with batlz.open(url, storage_options=kept(cache)) as reader:
        check_reads(reader, TEXT)
        reader.verify()
    server.status = 500
    with batlz.open(url, storage_options=kept(cache)) as reader:
        assert pickle.loads(pickle.dumps(reader))[:] == TEXT
    with fsspec.open(url, **{cache: kept(cache)[cache]}) as file:
        assert file.read() == BLOB


@pytest.mark.parametrize("cache", CACHES)
def test_a_cache_over_another_protocol_and_in_the_command(server, cache):
    Path("a.batlz").write_bytes(BLOB)
    check(f"{cache}::file://a.batlz")
    assert command("cat", f"{cache}::{server.put(BLOB)}").stdout == TEXT


@pytest.mark.parametrize("through", ["batlz", "fsspec"])
def test_a_block_cache_fetches_only_what_is_read_and_only_once(server, through):
    url, sent = f"blockcache::{server.put(BLOB)}", []
    options = kept("blockcache") | {"http": {"block_size": 1 << 16}}
    for _ in range(2):
        server.requests.clear()
        if through == "batlz":
            with batlz.open(url, storage_options=options) as reader:
                assert reader.read(300_000, 9) == TEXT[300_000:300_009]
        else:
            with fsspec.open(url, compression="batlz", **options) as file:
                file.seek(300_000)
                assert file.read(9) == TEXT[300_000:300_009]
        sent.append(server.sent)
    assert sent[1] < 40_000 < sent[0] < len(BLOB) / 2


@pytest.mark.parametrize("cache", CACHES)
@pytest.mark.parametrize(
    ("status", "kind"), [(404, FileNotFoundError), (403, PermissionError), (500, OSError)]
)
def test_a_failure_keeps_its_cause(server, cache, status, kind):
    url, server.status = f"{cache}::{server.put(BLOB)}", status
    with pytest.raises(kind, match=f"answered {status}") as caught:
        check(url)
    assert caught.value.filename == url


@pytest.mark.parametrize("sound", [0, 2, 3, 5])
@pytest.mark.parametrize("cache", CACHES)
def test_a_failure_leaves_no_gap_in_the_cache(server, cache, sound):
    url = f"{cache}::{server.put(BLOB)}"
    server.script = [None] * sound * (cache == "blockcache") + ["cut"]
    with pytest.raises(OSError, match="cut short"):
        check(url, **kept(cache))
    with batlz.open(url, storage_options=kept(cache)) as reader:
        assert reader[:] == TEXT


def test_a_download_of_another_protocol_that_fails_leaves_nothing(monkeypatch):
    def get_file(self, remote, local):
        Path(local).write_bytes(BLOB[:100])
        raise RuntimeError("no more")

    fsspec.filesystem("memory").pipe("/cached.batlz", BLOB)
    options = {"simplecache": kept("simplecache")["simplecache"]}
    with monkeypatch.context() as patch:
        patch.setattr(fsspec.get_filesystem_class("memory"), "get_file", get_file)
        with pytest.raises(OSError, match="no more"):
            check("simplecache::memory://cached.batlz", **options)
    check("simplecache::memory://cached.batlz", **options)


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@needs_fork
@pytest.mark.parametrize("cache", CACHES)
def test_threads_and_a_forked_child_share_a_cached_reader(server, cache):
    with batlz.open(f"{cache}::{server.put(BLOB)}", storage_options=kept(cache)) as reader:
        child = multiprocessing.get_context("fork").Process(target=check_reads, args=(reader, TEXT))
        child.start()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(check_reads, [reader] * 4, [TEXT] * 4))
        child.join()
    assert child.exitcode == 0


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("cache", ["", "filecache::"])
@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_a_file_in_an_archive_on_a_server(server, kind, cache, ranges):
    Path("a.batlz").write_bytes(BLOB)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") if kind == "zip" else tarfile.open(fileobj=packed, mode="w") as archive:
        (archive.write if kind == "zip" else archive.add)("a.batlz")
    server.ranges, server.script = ranges, [(503, {})]
    check(f"{kind}://a.batlz::{cache}{server.put(packed.getvalue(), f'a.{kind}?s=%2F')}")
