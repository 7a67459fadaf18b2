import io
import multiprocessing
import pickle
import random
import subprocess
import sys
import threading
import time
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import fsspec
import pytest
from support import check_reads, command, edited, history_text, needs_fork, open_files, refusal, store

import batlz
from batlz.storage.remote import blocks, costs

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


@pytest.fixture(scope="module")
def large():
    """Return a text, whose second half copies from its first, and a file of about 4 MB."""
    rng = random.Random(1)
    first = rng.randbytes(4_000_000)
    text = first + edited(rng, first, 2000)
    return text, batlz.compress(text, lines=True)


@pytest.fixture(scope="module")
def twins():
    """Return the text of one file, that file, and another of the same size."""
    texts = [random.Random(seed).randbytes(600_000) for seed in (1, 2)]
    old, new = map(batlz.compress, texts)
    assert len(old) == len(new)
    return texts[0], old, new


def scattered(text, count, seed=1):
    return random.Random(seed).sample(range(len(text)), count)


def check_scattered(reader, text, count=10, seed=1):
    for offset in scattered(text, count, seed):
        assert reader.read(offset, 100) == text[offset : offset + 100]


def test_a_few_reads_fetch_a_small_part(server, large):
    text, blob = large
    with batlz.open(server.put(blob)) as reader:
        assert len(reader) == len(text)
        assert len(server.requests) == 2
        check_scattered(reader, text, 5)
        requests = len(server.requests)
        check_scattered(reader, text, 5)
    assert requests == len(server.requests) < 20
    assert server.sent < len(blob) / 20
    assert server.connections == 2


def test_read_many_merges_neighbouring_pages(server, large):
    text, blob = large
    offsets = scattered(text, 5000)
    with batlz.open(server.put(blob)) as reader:
        assert reader.read_many(offsets, 100) == [text[offset : offset + 100] for offset in offsets]
    assert len(server.requests) < 15


def test_the_requests_of_a_batch_are_in_flight_together(server, large):
    text, blob = large
    offsets = [500_000, 1_500_000, 2_500_000, 3_500_000]
    with batlz.open(server.put(blob)) as reader:
        reader.read(100_000, 1)
        server.before_reply = threading.Barrier(len(offsets), timeout=30).wait
        assert reader.read_many(offsets, 9) == [text[offset : offset + 9] for offset in offsets]


def test_a_batch_of_lines_is_fetched_together(server, large):
    text, blob = large
    lines = io.BytesIO(text).readlines()
    numbers = scattered(lines, 3000)
    with batlz.open(server.put(blob)) as reader:
        assert reader.lines.__getitems__(numbers) == [lines[number] for number in numbers]
    assert len(server.requests) < 25


@pytest.mark.parametrize("walk", ["verify", "merge", "cat", "read", "lines"])
def test_a_walk_takes_few_requests_and_each_byte_about_once(server, large, walk):
    text, blob = large
    url = server.put(blob)
    if walk == "merge":
        batlz.merge([url], "out.batlz")
        with batlz.open("out.batlz") as reader:
            assert bytes(reader) == text
    elif walk == "cat":
        assert command("cat", url).stdout == text
    else:
        with batlz.open(url) as reader:
            if walk == "verify":
                reader.verify()
            else:
                assert (bytes(reader) if walk == "read" else b"".join(reader.lines)) == text
    assert len(server.requests) < 30
    assert server.sent < 1.1 * len(blob)


def test_requests_and_the_cache_are_bounded(server, large, monkeypatch):
    monkeypatch.setattr(blocks, "CACHE_SIZE", 512 << 10)
    monkeypatch.setattr(costs, "LARGEST_REQUEST", 64 << 10)
    text, blob = large
    with batlz.open(server.put(blob), cache_size=0) as reader:
        assert reader.read(0, 1_500_000) == text[:1_500_000]
        assert sum(map(len, reader._stored.storage._blocks.values())) <= 512 << 10
    assert max(size for _, size in server.requests) <= 64 << 10


def test_threads_share_a_reader_under_eviction(server, large, monkeypatch):
    monkeypatch.setattr(blocks, "CACHE_SIZE", 64 << 10)
    text, blob = large
    with batlz.open(server.put(blob), cache_size="64K") as reader, ThreadPoolExecutor(6) as pool:
        assert len(list(pool.map(lambda seed: check_scattered(reader, text, 20, seed), range(6)))) == 6


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_server_that_ignores_ranges_sends_the_file_once(server, large, from_the_start):
    text, blob = large
    url = server.put(blob)
    server.ranges = not from_the_start
    tracemalloc.start()
    try:
        with batlz.open(url) as reader:
            server.ranges = False
            check_scattered(reader, text)
            assert tracemalloc.get_traced_memory()[1] < len(blob) / 2
            tracemalloc.stop()
            check_reads(reader, text)
            # The reply for the tail, or later on the one that shows it, is dropped unread.
            assert len(server.requests) <= (2 if from_the_start else 4)
            assert pickle.loads(pickle.dumps(reader))[:9] == text[:9]
    finally:
        tracemalloc.stop()


def test_a_server_may_send_part_of_a_range_if_it_says_so(server, twins):
    text, blob, _ = twins
    server.most = 10_000
    with batlz.open(server.put(blob)) as reader:
        check_reads(reader, text)


@pytest.mark.parametrize(
    ("fault", "value", "kind", "message"),
    [
        ("cut", "connection", OSError, "cut short"),
        ("cut", "body", OSError, "cut short"),
        ("shift", 1, OSError, "the server sent bytes .* when asked for"),
        ("status", 500, OSError, "500 Internal Server Error"),
        ("status", 429, OSError, "429"),
        ("status", 403, PermissionError, "403 Forbidden"),
        ("status", 404, FileNotFoundError, "404 Not Found"),
    ],
)
def test_a_failed_request_names_its_cause_and_can_be_tried_again(server, twins, fault, value, kind, message):
    text, blob, _ = twins
    url = server.put(blob)
    with batlz.open(url) as reader:
        usual = getattr(server, fault)
        setattr(server, fault, value)
        for attempt in (lambda: batlz.open(url), lambda: check_scattered(reader, text), reader.verify):
            with pytest.raises(kind, match=message) as caught:
                attempt()
            assert caught.value.filename == url
        setattr(server, fault, usual)
        check_reads(reader, text)


def test_a_whole_download_that_is_cut_short(server, twins):
    server.ranges, server.cut = False, "connection"
    with pytest.raises(OSError, match="the reply was cut short"):
        batlz.open(server.put(twins[1]))


def test_a_server_that_hangs_up_or_is_silent(server, twins):
    url = server.put(twins[1])
    server.before_reply = lambda: 1 / 0
    with pytest.raises(ConnectionError, match="the request failed"):
        batlz.open(url)
    over = threading.Event()
    server.before_reply = over.wait
    with pytest.raises(ConnectionError, match="did not answer in time"):
        batlz.open(url, storage_options={"timeout": aiohttp.ClientTimeout(sock_read=0.05)})
    over.set()


@pytest.mark.parametrize("change", ["same size", "longer", "shorter", "ranges stop"])
def test_a_file_that_changes_between_requests(server, twins, change):
    text, old, new = twins
    with batlz.open(server.put(old)) as reader:
        server.put({"longer": new + new, "shorter": new[:100]}.get(change, new))
        server.ranges = change != "ranges stop"
        with pytest.raises(batlz.BatlzError, match=r"a\.batlz: the file changed while it was open"):
            check_scattered(reader, text)
        with pytest.raises(batlz.BatlzError, match="the file changed"):
            check_scattered(reader, text)
    assert len(server.requests) <= 4


def test_a_change_that_no_header_shows(server, twins):
    text, old, new = twins
    server.etags = False
    with batlz.open(server.put(old)) as reader:
        server.put(new)
        with pytest.raises(batlz.BatlzError, match="the file changed while it was open"):
            check_scattered(reader, text)


def test_damage_is_not_taken_for_a_change(server, twins):
    text, old, _ = twins
    with batlz.open(server.put(old[:100_000] + bytes(400_000) + old[500_000:])) as reader:
        with pytest.raises(batlz.CorruptFileError, match="fails its checksum"):
            reader.read(300_000, 1)
        assert reader[:9] == text[:9]


@pytest.mark.parametrize("trip_bytes", [0, "2M"])
def test_a_file_that_changes_while_it_is_being_opened(server, twins, trip_bytes):
    _, old, new = twins
    server.suffixes = False  # So that the tail comes after the header.
    server.before_reply = lambda: len(server.seen) > 2 and server.put(new + new)
    with pytest.raises(batlz.BatlzError, match="the file changed"):
        batlz.open(server.put(old), trip_bytes=trip_bytes)


def test_a_small_file_that_changes_between_the_parts_of_its_reply(server, twins):
    _, old, new = twins
    server.most = 100_000
    server.before_reply = lambda: len(server.seen) > 4 and server.put(new)
    with pytest.raises(batlz.BatlzError, match="the file changed"):
        batlz.open(server.put(old), trip_bytes="2M")


def test_a_newer_format_is_refused_on_opening(server, twins):
    with pytest.raises(batlz.UnsupportedFormatError, match="format version 2"):
        batlz.open(server.put(twins[1][:8] + b"\2" + twins[1][9:]))


def test_a_new_etag_on_the_same_content_is_no_change(server, twins):
    text, blob, _ = twins
    with batlz.open(server.put(blob)) as reader:
        server.files["/a.batlz"] = blob, '"touched"'
        check_reads(reader, text)


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("blob", [b"", b"<html>" * 100_000], ids=["empty", "html"])
def test_what_is_not_a_batlz_file(server, blob, ranges):
    server.ranges = ranges
    with pytest.raises(batlz.UnsupportedFormatError, match=r"a\.batlz: not a batlz file"):
        batlz.open(server.put(blob))


def test_storage_options_reach_the_server_and_survive_pickling(server, twins):
    text, blob, _ = twins
    url, server.token = server.put(blob), "Bearer test"
    with pytest.raises(PermissionError, match="401"):
        batlz.open(url)
    headers = {"headers": {"Authorization": "Bearer test"}}
    for options in (headers, {"client_kwargs": headers}):
        with batlz.open(url, storage_options=options) as reader:
            check_scattered(pickle.loads(pickle.dumps(reader)), text)


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()}))
def test_a_child_process_reads_beside_its_parent(server, large, method):
    text, blob = large
    with batlz.open(server.put(blob)) as reader:
        check_scattered(reader, text)
        context = multiprocessing.get_context(method)
        child = context.Process(target=check_scattered, args=(reader, text, 30, 2))
        child.start()
        check_scattered(reader, text, 30, 3)
        child.join()
        assert child.exitcode == 0


@needs_fork
def test_a_forked_child_that_closes_and_exits_leaves_the_parents_connection(server, twins):
    text, blob, _ = twins
    script = """if True:
        import batlz, gc, os, sys
        reader = batlz.open(sys.argv[1])
        if os.fork() == 0:
            reader.read(100_000, 9)
            reader.close()
            del reader
            gc.collect()
            sys.exit()
        assert os.wait()[1] == 0
        sys.stdout.buffer.write(reader.read(300_000, 9))"""
    arguments = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", script, server.put(blob)]
    done = subprocess.run(arguments, capture_output=True, timeout=50)
    assert (done.stdout, done.stderr) == (text[300_000:300_009], b"")
    assert server.connections == 3  # The parent opened the file with two.


def test_closed_and_dropped_readers_give_their_connections_back(server, twins):
    url = server.put(twins[1])
    batlz.open(url).close()
    before = open_files()
    kept = [batlz.open(url) for _ in range(20)]
    for reader in kept:
        reader.close()
        batlz.open(url).read(300_000, 1)
    for _ in range(3000):  # They close in another thread.
        if open_files() <= before:
            break
        time.sleep(0.01)
    assert open_files() <= before


def test_closing_during_a_request(server, twins):
    reader = batlz.open(server.put(twins[1]))
    server.before_reply = reader.close
    with pytest.raises(ValueError, match="closed batlz file"):
        reader.read(300_000, 1)


def test_the_command_reports_a_status_in_one_line(server):
    url = server.put(b"") + "-missing"
    assert refusal("info", url) == f"batlz: {url}: the server answered 404 Not Found"


@pytest.mark.parametrize("missing", ["fsspec", "aiohttp"])
def test_without_the_extra_the_error_says_what_to_install(server, missing):
    script = f"import sys; sys.modules[{missing!r}] = None; import batlz; batlz.open(sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", script, server.put(b"")], capture_output=True, text=True)
    assert f"ImportError: reading a URL needs {missing}: install the extra batlz[remote]" in done.stderr


@pytest.mark.parametrize("url", ["file://a.batlz", "memory://remote.batlz", "zip://a.batlz::a.zip"])
@pytest.mark.parametrize("size", ["small", "large"])
def test_other_protocols(twins, url, size):
    text = history_text() if size == "small" else twins[0]
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write(store(text))
    fsspec.filesystem("memory").put_file("a.batlz", "/remote.batlz")
    with batlz.open(url) as reader, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda seed: check_scattered(reader, text, 20, seed), range(4)))
        check_reads(pickle.loads(pickle.dumps(reader)), text)


@pytest.mark.parametrize("length", [None, 1000])
def test_a_change_or_a_loss_under_another_protocol(twins, length):
    text, old, new = twins
    memory = fsspec.filesystem("memory")
    memory.pipe("/changing", old)
    with batlz.open("memory://changing") as reader:
        memory.pipe("/changing", new[:length])
        with pytest.raises(batlz.BatlzError, match="memory://changing: the file changed"):
            check_scattered(reader, text)
    memory.rm("/changing")
    with pytest.raises(FileNotFoundError, match="memory://changing"):
        batlz.open("memory://changing")
