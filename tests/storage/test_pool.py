"""The connections that readers share."""

import gc
import random
import threading
import time
from contextlib import ExitStack

import aiohttp
import psutil
import pytest
from samples import BLOB, TEXT, check
from server import Server

import batlz
from batlz.storage.remote import pool


def connections_to(servers):
    ports = {server.server_port for server in servers}
    return sum(bool(each.raddr) and each.raddr.port in ports for each in psutil.Process().net_connections())


def test_32_requests_are_in_flight_together(server):
    text = random.Random(1).randbytes(3_400_000)
    offsets = range(50_000, 3_250_000, 100_000)
    with batlz.open(server.put(batlz.compress(text))) as reader:
        server.before_reply = threading.Barrier(32, timeout=30).wait
        assert reader.read_many(offsets, 9) == [text[offset : offset + 9] for offset in offsets]


async def own_client(**options):
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=8), **options)


@pytest.mark.parametrize("options", [None, {"get_client": own_client}])
def test_open_shards_share_connections(server, options):
    offsets = range(20_000, 550_000, 70_000)
    shards = [batlz.open(server.put(BLOB, str(number)), storage_options=options) for number in range(30)]
    for shard in shards:
        assert shard.read_many(offsets, 9) == [TEXT[offset : offset + 9] for offset in offsets]
        shard.close()
    del shards, shard
    gc.collect()
    check(server.put(BLOB), **options or {})
    assert server.connections <= len(offsets)


def test_idle_connections_to_many_servers_are_bounded(monkeypatch):
    monkeypatch.setattr(pool, "MOST_CONNECTIONS", 4)
    with ExitStack() as stack:
        servers = [stack.enter_context(Server()) for _ in range(8)]
        readers = [batlz.open(server.put(BLOB)) for server in servers]
        for reader in readers:
            assert reader.read(300_000, 9) == TEXT[300_000:300_009]
        for _ in range(3000):  # They close in another thread.
            if connections_to(servers) <= 4:
                break
            time.sleep(0.01)
        assert 0 < connections_to(servers) <= 4


def test_readers_share_no_cookies_or_credentials(server):
    url = server.put(BLOB)
    check(url, client_kwargs={"cookies": {"a": "1"}, "headers": {"X-Key": "1"}})
    assert all(headers["Cookie"] and headers["X-Key"] for _, headers in server.seen)
    server.seen.clear()
    check(url)
    assert not any(headers["Cookie"] or headers["X-Key"] for _, headers in server.seen)


def test_closing_a_reader_breaks_off_its_request_and_no_other(server):
    url, over = server.put(BLOB), threading.Event()
    with batlz.open(url) as closed, batlz.open(url) as other:
        server.before_reply = lambda: (closed.close(), over.wait(60))
        with pytest.raises(ValueError, match="closed batlz file"):
            closed.read(300_000, 1)
        server.before_reply = over.set
        assert other.read(300_000, 9) == TEXT[300_000:300_009]
