"""Writing where locks, links, modes or renaming are missing, and who may read what is written."""

import errno
import io
import os
import sys
import warnings
from pathlib import Path

import pytest
from file_systems import mode_of, refuse
from support import needs_linux, needs_posix, needs_windows, store

import batlz
from batlz.writing import append_lock

TEXT = b">a\nACGT\n" * 50


def text_of(path):
    return batlz.decompress(Path(path).read_bytes())


def write_each_way():
    for mode, text in ("x", b"first"), ("w", b"one "), ("a", b"two"):
        with batlz.open("a.batlz", mode) as writer:
            writer.write(text)
    assert text_of("a.batlz") == b"one two" and os.listdir() == ["a.batlz"]


@pytest.fixture
def without_locks(monkeypatch):
    def lock(descriptor):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr(append_lock, "_lock", lock)


@pytest.mark.parametrize(
    "calls", ["link", "symlink", "fchmod chmod fchown", "fsync", "link fchmod utime fsync"]
)
def test_writing_needs_none_of_these(monkeypatch, calls):
    refuse(monkeypatch, calls, errno.EOPNOTSUPP)
    write_each_way()


def test_without_rename_it_warns_before_the_work(monkeypatch):
    refuse(monkeypatch, "rename replace link", errno.ENOSYS)
    with pytest.warns(UserWarning, match="cannot rename"):
        writer = batlz.open("a.batlz", "x")
    with pytest.raises(KeyError), writer:
        raise KeyError
    assert os.listdir() == []
    with pytest.warns(UserWarning, match="cannot rename"):
        write_each_way()


def test_where_a_file_cannot_be_renamed_onto_another(monkeypatch):
    refuse(
        monkeypatch,
        "rename replace",
        errno.EPERM if sys.platform != "win32" else errno.EEXIST,
        lambda _, to: os.path.exists(to),
    )
    write_each_way()


@needs_linux
def test_a_link_that_fails_only_at_the_end_loses_nothing(monkeypatch):
    with batlz.open("a.batlz", "x") as writer:
        writer.write(TEXT)
        refuse(monkeypatch, "link", errno.ENOENT)
    assert text_of("a.batlz") == TEXT and os.listdir() == ["a.batlz"]


@pytest.mark.parametrize("name", ["x" * 300, "missing/a.batlz", "what?.batlz"])
def test_a_name_that_cannot_be_given_is_refused_at_once(monkeypatch, name):
    refuse(monkeypatch, "open", errno.EINVAL, lambda path, *_: "?" in path)
    with pytest.raises(OSError) as caught:
        batlz.open(name, "w")
    assert caught.value.filename == name and os.listdir() == []


@needs_windows
@pytest.mark.parametrize("name", ["a.batlz.", "a.batlz ", "a:b.batlz"])
def test_windows_is_not_left_to_change_a_name(name):
    with pytest.raises(OSError, match="Windows"):
        batlz.open(f"./{name}", "w")


def test_without_locks_appending_works_and_says_so(without_locks):
    with pytest.warns(UserWarning, match="no locks"):
        write_each_way()


@needs_posix
@pytest.mark.filterwarnings("ignore:.*no locks")
def test_without_locks_the_later_of_two_appends_fails(without_locks):
    store(b"old ")
    first, second = batlz.open("a.batlz", "a"), batlz.open("a.batlz", "a")
    first.write(b"first")
    second.write(b"second")
    first.close()
    with pytest.raises(batlz.BatlzError, match="nothing was appended"):
        second.close()
    assert text_of("a.batlz") == b"old first" and os.listdir() == ["a.batlz"]


@pytest.fixture
def usual_umask():
    old = os.umask(0o022)
    yield
    os.umask(old)


MAKERS = {
    "convert": lambda **options: batlz.convert("input", "out", unpack=False, **options),
    "recompress": lambda **options: batlz.recompress("input", "out", **options),
    "merge": lambda **options: batlz.merge(["input"], "out", **options),
}


@needs_posix
@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@pytest.mark.parametrize("given, made", [(0o600, 0o600), (0o400, 0o600), (0o640, 0o640), (0o755, 0o644)])
@pytest.mark.parametrize("replaces", [False, True])
def test_an_output_is_never_more_readable_than_its_input(
    monkeypatch, usual_umask, make, given, made, replaces
):
    os.chmod(store(TEXT, "input"), given)
    if replaces:
        Path("out").touch()
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)  # So that the file can be seen as it is written.
    seen = set()
    make(force=True, progress=lambda *_: seen.update(map(mode_of, Path().glob(".batlz-*.tmp"))))
    assert seen == {made} == {mode_of("out")}


@needs_posix
def test_a_private_output_needs_no_chmod(monkeypatch, usual_umask):
    os.chmod(store(TEXT, "input"), 0o640)
    refuse(monkeypatch, "chmod fchmod fchown", errno.EPERM)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        batlz.recompress("input", "out")
    assert mode_of("out") == 0o600


@needs_posix
def test_an_open_file_is_an_input_like_its_path(usual_umask):
    os.chmod(store(TEXT, "input"), 0o600)
    with open("input", "rb") as file:
        batlz.recompress(file, "private")
    batlz.recompress(io.BytesIO(Path("input").read_bytes()), "usual")
    assert (mode_of("private"), mode_of("usual")) == (0o600, 0o644)
