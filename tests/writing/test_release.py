"""What a writer holds, when it lets go of it, and what other systems ask of that."""

import errno
import gc
import io
import os
import stat
import sys
import weakref
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import history_text, store

import batlz

TEXT = history_text(4, 500)


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_collector")
@pytest.mark.parametrize("ending", ["close", "abort", "exception", "failed add"])
def test_a_writer_that_has_ended_lets_go_of_the_callers_file(ending):
    class Failing(io.RawIOBase):
        def read(self, size=-1):
            raise KeyError

    file = io.BytesIO()
    alive, writer = weakref.ref(file), batlz.open(file, "w", lines=True)
    del file
    with suppress(KeyError), writer:
        writer.add("a", TEXT)
        assert alive() is not None
        if ending == "exception":
            raise KeyError
        if ending == "failed add":
            writer.add("b", Failing())
        getattr(writer, ending)()
    assert alive() is None


@pytest.mark.usefixtures("no_collector")
def test_convert_and_merge_let_go_of_the_callers_file():
    for call in (batlz.convert, batlz.merge):
        file = io.BytesIO()
        call([store(TEXT)], file)
        alive = weakref.ref(file)
        del file
        assert alive() is None


@pytest.mark.parametrize("how", ["append", "convert", "merge"])
def test_no_file_is_open_while_it_is_replaced(how, monkeypatch):
    """Windows refuses that."""
    held = []

    def replace(source, target, real=os.replace):
        process = psutil.Process()
        files = process.open_files() + (process.memory_maps() if sys.platform == "linux" else [])
        held.append({file.path for file in files} & {source, target})
        real(source, target)

    path = store(TEXT)
    monkeypatch.setattr(os, "replace", replace)
    if how == "append":
        with batlz.open(path, "a") as writer:
            writer.write(TEXT)
    elif how == "convert":
        batlz.convert(io.BytesIO(TEXT), path, append=True)
    else:
        batlz.merge([path, path], path, force=True)
    assert held == [set()]
    assert batlz.decompress(Path(path).read_bytes()) == TEXT * 2


@pytest.mark.parametrize(
    ("failure", "expected"),
    [
        (None, ["full file", "full folder"]),
        (errno.ENOTSUP, ["full file", "plain file", "full folder", "plain folder"]),
        (errno.EIO, ["full file"]),
    ],
)
def test_the_drives_cache_is_flushed_where_fsync_does_not_do_that(failure, expected, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    calls = []

    def note(kind, descriptor):
        calls.append(f"{kind} {'folder' if stat.S_ISDIR(os.fstat(descriptor).st_mode) else 'file'}")

    def control(descriptor, command):
        assert command == fcntl.F_FULLFSYNC
        note("full", descriptor)
        if failure:
            raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: note("plain", descriptor))
    with suppress(OSError):
        store(TEXT)
    assert calls == expected
    assert os.listdir() == ([] if failure == errno.EIO else ["a.batlz"])
