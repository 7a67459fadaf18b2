"""Chunks reach a file or a pipe whole and in order, beside their making."""

import io
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import needs_linux, needs_posix

from batlz.support.helper import HELPER
from batlz.support.piping import write_chunks

RNG = random.Random(1)
CHUNKS = [RNG.randbytes(RNG.choice([0, 1, 100, 1 << 19])) for _ in range(100)]


@pytest.mark.parametrize("threads", [True, False])
def test_they_follow_what_was_written_before(threads, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    HELPER.dismiss()
    if not threads:
        monkeypatch.setattr(threading.Thread, "start", refuse)
    with open("out", "w+b") as file:
        for output in file, io.BytesIO():
            output.write(b"before")
            write_chunks(output, CHUNKS)
            output.write(b"after")
            output.seek(0)
            assert output.read() == b"before" + b"".join(CHUNKS) + b"after"


def test_those_before_an_error_are_written():
    def chunks():
        yield from CHUNKS
        raise ValueError("damage")

    with open("out", "wb") as file, pytest.raises(ValueError, match="damage"):
        write_chunks(file, chunks())
    assert Path("out").read_bytes() == b"".join(CHUNKS)


@needs_posix
@pytest.mark.parametrize("blocking", [True, False])
def test_a_pipe_gets_all(blocking):
    reading, writing = os.pipe()
    os.set_blocking(writing, blocking)
    with open(reading, "rb") as source, ThreadPoolExecutor(1) as pool:
        received = pool.submit(source.read)
        with open(writing, "wb") as pipe:
            write_chunks(pipe, CHUNKS)
        assert received.result() == b"".join(CHUNKS)


@needs_linux
def test_a_pipe_is_enlarged_and_its_closing_is_an_error():
    import fcntl

    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        with pytest.raises(BrokenPipeError):
            write_chunks(pipe, CHUNKS)
        assert fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ) == 1 << 20
