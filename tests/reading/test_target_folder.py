import errno
import os
import stat
from contextlib import contextmanager
from pathlib import Path

import pytest
from converting_support import tree_at
from support import needs_posix

import batlz
from batlz.reading import target_folder

LARGE = b"0123456789" * 300_000


def stored(members):
    """A number in place of bytes makes a folder of that mode."""
    with batlz.open("a.batlz", "w") as writer:
        for name, content in members.items():
            writer.add_folder(name, mode=content) if isinstance(content, int) else writer.add(name, content)
    return batlz.open("a.batlz")


@contextmanager
def as_an_ordinary_user():
    is_root = os.geteuid() == 0
    os.chmod(".", 0o777)
    if is_root:
        os.seteuid(65534)
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize("mode", [0o555, 0o444, 0])
@needs_posix
def test_force_writes_under_a_read_only_folder_and_leaves_it_so(mode):
    reader = stored({"d": mode, "d/e": mode, "d/e/a": b"1", "d/b": LARGE})
    reader.extract("warm")  # The modules are loaded while they can be read.

    def interrupt(done, total):
        if done > 2 << 20:
            raise KeyboardInterrupt

    with as_an_ordinary_user():
        reader.extract("out")
        reader.extract("out", force=True)
        reader.extract("out", ["d/e/a"], force=True)
        with pytest.raises(KeyboardInterrupt):
            reader.extract("out", force=True, progress=interrupt)
    for path in ("out/d", "out/d/e"):
        assert mode_of(path) == mode
        os.chmod(path, 0o700)
    assert tree_at("out") == {"d": None, "d/e": None, "d/e/a": b"1", "d/b": LARGE}


@pytest.mark.parametrize("folder_exists", [False, True])
def test_a_file_never_shows_in_part_and_a_failure_leaves_the_whole_ones(folder_exists):
    reader = stored({"d/e/a": b"1", "d/e/large": LARGE})
    os.makedirs("out/d/e" if folder_exists else "out")

    def watch(done, total):
        assert not os.path.exists("out/d/e/large")
        if done > 2 << 20:
            raise OSError(errno.ENOSPC, "the disk is full")

    with pytest.raises(OSError, match="full") as caught:
        reader.extract("out", progress=watch)
    assert Path(caught.value.filename) == Path("out/d/e/large")
    assert tree_at("out") == {"d": None, "d/e": None, "d/e/a": b"1"}


def test_a_new_folder_gets_its_name_before_it_holds_much(monkeypatch):
    monkeypatch.setattr(target_folder, "_MOST_HIDDEN", 1 << 20)
    members = {"d/e/1": LARGE, "d/e/2": LARGE, "d/f/3": b"3", "d/e/4": b"4"}
    shown = []
    stored(members).extract("out", progress=lambda *_: shown.append(os.path.exists("out/d/e/1")))
    assert shown[-1] and tree_at("out") == members | {"d": None, "d/e": None, "d/f": None}


def test_two_extractions_may_share_a_new_folder():
    reader = stored({"d/e/large": LARGE, "d/e/other": b"2"})

    def meanwhile(done, total):
        if done == total:
            reader.extract("out", ["d/e/other"])

    reader.extract("out", ["d/e/large"], progress=meanwhile)
    assert tree_at("out") == {"d": None, "d/e": None, "d/e/large": LARGE, "d/e/other": b"2"}


@pytest.mark.parametrize("between", [{}, {"other": b""}])
@pytest.mark.parametrize("folder_exists", [False, True])
def test_two_members_never_meet_in_a_folder(between, folder_exists):
    os.makedirs("out/d" if folder_exists else "out")
    with pytest.raises(batlz.BatlzError, match=r"two members .* 'out.+d.+a'"):
        stored({"d/a": b"1", **between, "d//a": b"2"}).extract("out", force=True)
    assert Path("out/d/a").read_bytes() == b"1" and os.listdir("out/d") == ["a"]
