"""Servers that fail for a while, and several servers behind one address."""

import random

import pytest
from samples import BLOB, TEXT, check
from server import Server

import batlz


def first_requests(server):
    """Leave out the one for the tail, which goes with the first of them and is not made again."""
    return [headers for _, headers in server.seen if not headers["Range"].startswith("bytes=-")]


@pytest.mark.parametrize("failure", [*[(status, {}) for status in (408, 429, 500, 502, 503)], "drop", "cut"])
@pytest.mark.parametrize("sound", [0, 1, 2], ids=["both ends", "one end", "read"])
def test_a_passing_failure_is_retried(server, failure, sound):
    server.script = [None] * sound + [failure] * 4
    check(server.put(BLOB))
    assert server.script == []


@pytest.mark.parametrize("chain", ["", "filecache::", "blockcache::"])
def test_a_download_that_breaks_off_starts_again(server, chain):
    server.ranges, server.script = False, ["cut", "cut", (503, {}), "cut"]
    check(chain + server.put(BLOB))
    assert len(server.seen) == 5


def test_retries_are_bounded_and_each_pause_is_longer(server, pauses):
    server.status = 503
    with pytest.raises(OSError, match=r"503 Service Unavailable \(tried 6 times\)"):
        check(server.put(BLOB))
    assert len(first_requests(server)) == 6
    for pause, most in zip(pauses, [0.2, 0.4, 0.8, 1.6, 3.2], strict=True):
        assert most / 2 <= pause <= most


@pytest.mark.parametrize(
    ("status", "options", "count"),
    [(403, {}, 1), (404, {}, 1), (500, {"retries": 0}, 1), (500, {"retries": 8}, 9)],
)
def test_how_often_a_status_is_tried(server, status, options, count):
    server.status = status
    with pytest.raises(OSError, match=str(status)):
        check(server.put(BLOB), **options)
    assert len(first_requests(server)) == count


@pytest.mark.parametrize(
    ("value", "least", "most"),
    [
        ("7", 7, 7),
        ("Sun, 06 Nov 1994 08:49:37 GMT", 0.1, 0.2),
        ("Tue, 01 Jan 2030 00:00:09 GMT", 9, 9),
        ("soon", 0.1, 0.2),
        ("-1", 0.1, 0.2),
    ],
)
def test_retry_after(server, pauses, value, least, most, monkeypatch):
    monkeypatch.setattr(
        server.RequestHandlerClass, "date_time_string", lambda _: "Tue, 01 Jan 2030 00:00:00 GMT"
    )
    server.script = [(429, {"Retry-After": value})]
    check(server.put(BLOB))
    (pause,) = pauses
    assert least <= pause <= most


def test_a_long_retry_after_is_reported_and_not_waited_for(server, pauses):
    server.script = [(503, {"Retry-After": "3600"})]
    with pytest.raises(OSError, match="503 Service Unavailable, and asks to wait 3,600 s"):
        check(server.put(BLOB))
    assert pauses == []


def test_a_refused_connection_is_retried_only_once_the_server_has_answered(pauses):
    with Server() as server:
        url = server.put(BLOB)
        reader = batlz.open(url, storage_options={"headers": {"Connection": "close"}})
    with pytest.raises(ConnectionError, match="Cannot connect"):
        batlz.open(url)
    assert pauses == []
    with reader, pytest.raises(ConnectionError, match="tried 6 times"):
        reader.read(300_000, 1)


@pytest.mark.parametrize("mirrors", [2, 3, 1000])
@pytest.mark.parametrize("size", [100_000, 600_000])
def test_copies_with_different_etags_are_one_file(server, mirrors, size):
    server.mirrors = mirrors
    with batlz.open(server.put(batlz.compress(TEXT[:size]))) as reader:
        reader.verify()
        assert reader[:] == TEXT[:size]


def test_each_copy_is_checked_once(server):
    counts = []
    for server.mirrors in (1, 3):
        server.seen.clear()
        with batlz.open(server.put(BLOB)) as reader:
            for offset in range(550_000, 0, -50_000):
                assert reader.read(offset, 9) == TEXT[offset : offset + 9]
        counts.append(len(server.seen))
    assert counts[1] <= counts[0] + 3


@pytest.mark.parametrize("size", [100_000, 600_000])
def test_copies_that_differ_give_an_error(server, size):
    blobs = [batlz.compress(random.Random(seed).randbytes(size)) for seed in (1, 2)]
    server.before_reply = lambda: server.put(blobs[len(server.seen) % 2])
    with pytest.raises(batlz.BatlzError), batlz.open(server.put(blobs[0]), trip_bytes=0) as reader:
        for offset in range(size - 25_000, 0, -25_000):
            reader.read(offset, 9)
