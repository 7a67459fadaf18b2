"""Other programs change the inputs while they are being converted."""

import gzip
import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from converting_support import contents, converted, written
from support import needs_linux, needs_posix, needs_symlinks

import batlz

LOG = b"a line of the log\n" * 100_000


def once(action):
    """Return a progress function that acts when the first bytes have been read."""
    waiting = [action]
    return lambda *_: waiting and waiting.pop()()


@pytest.mark.parametrize("given", ["folder", "path", "file object"])
@pytest.mark.parametrize("left", [0, len(LOG) - 1])
def test_an_input_that_shrinks_is_an_error(given, left):
    with open(written("d/log", LOG), "rb") as file:
        source = {"folder": "d", "path": "d/log", "file object": file}[given]
        with pytest.raises(batlz.BatlzError, match=r"(d.log|the input): it became shorter"):
            batlz.convert(source, "out", progress=once(lambda: os.truncate("d/log", left)))
    assert os.listdir() == ["d"]


def test_a_compressed_input_that_is_cut_between_frames_is_an_error():
    frame = gzip.compress(random.Random(1).randbytes(600_000), 1)
    with pytest.raises(batlz.BatlzError, match="became shorter"):
        converted(written("a.gz", frame * 3), progress=once(lambda: os.truncate("a.gz", 2 * len(frame))))


def test_an_input_that_grows_is_stored_to_its_new_end():
    with open(written("d/log", LOG), "ab", buffering=0) as log:
        assert converted("d", progress=once(lambda: log.write(b"more")))[:] == LOG + b"more"


@needs_linux
@pytest.mark.skipif(not os.path.exists("/sys/devices/system/cpu/online"), reason="needs /sys")
def test_a_file_that_never_had_its_stated_size_is_stored():
    path = Path("/sys/devices/system/cpu/online")
    assert converted(path)[:] == path.read_bytes()


@needs_symlinks
def test_what_vanishes_from_a_folder_is_a_warning():
    for name in ("a", "b", "c/1", "c/2", "e/1", "f", "g", "z"):
        written(f"d/{name}", name.encode() * 2)
    os.symlink("a", "d/link")

    def change():
        for name in ("b", "link", "f"):
            os.remove(f"d/{name}")
        shutil.rmtree("d/c")
        os.remove("d/e/1")
        os.symlink("/etc/passwd", "d/f")
        os.truncate("d/g", 1)

    with pytest.warns(UserWarning) as caught:
        reader = converted("d", progress=once(change))
    assert contents(reader) == {"d/a": b"aa", "d/g": b"g", "d/z": b"zz"}
    assert reader.members.extras["d/f"].target == "/etc/passwd"
    assert [str(warning.message) for warning in caught] == [
        *(f"skipped 'd/{name}': it vanished before it could be read" for name in ("b", "c", "e/1")),
        "d/g became shorter before its turn, and is stored as it is now",
        "skipped 'd/link': it vanished before it could be read",
    ]


class Meddling(ThreadPoolExecutor):
    """Removes a file just before the task with the given number runs."""

    def __init__(self, path, number):
        super().__init__(1)
        self.path, self.before = path, number

    def submit(self, function, *args):
        self.before -= 1
        if self.before == -1:
            super().submit(os.remove, self.path).result()
        return super().submit(function, *args)


@pytest.mark.parametrize("size", [10, pytest.param(2500, marks=needs_posix)])  # The larger file is open then.
def test_a_file_may_vanish_before_its_worker_comes_to_it(size):
    for name, content in {"a": b"a" * 100, "b": b"b" * size, "c": b"c" * 1500}.items():
        written(f"d/{name}", content)
    with Meddling("d/b", 0) as executor, pytest.warns(UserWarning, match="'d.+b': it vanished"):
        reader = converted("d", executor=executor, segment_size=1000)
    assert contents(reader) == {"d/a": b"a" * 100, "d/c": b"c" * 1500} and len(reader) == 1600


@pytest.mark.parametrize("source, number", [("d/a", 0), ("d", 1)])
@needs_posix
def test_a_named_or_half_stored_file_may_not_vanish(source, number):
    written("d/a", b"a" * 2500)
    with Meddling("d/a", number) as executor, pytest.raises(FileNotFoundError):
        batlz.convert(source, "out", executor=executor, segment_size=1000)
    assert os.listdir() == ["d"]
