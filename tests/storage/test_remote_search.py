"""A search of a remote file asks for its pages many at a time."""

import random

from searching_support import force, plain_search

import batlz


def test_a_search_takes_few_requests(server, monkeypatch):
    force(monkeypatch, "phrases")
    rng = random.Random(1)
    first = b"needle\n".join(rng.randbytes(200_000) for _ in range(20))
    text = first + first[1_000_000:]
    url = server.put(batlz.compress(text))
    with batlz.open(url) as reader:
        before = len(server.requests)
        assert list(reader.find_all(b"needle")) == plain_search(text, b"needle")
        assert len(server.requests) - before < 30  # The file has over 200 pages.
    with batlz.open(url) as reader:
        ends = [match.offset + len(match.line) for match in reader.grep("ne+dle$")]
        assert ends == [offset + 7 for offset in plain_search(text, b"needle")]
