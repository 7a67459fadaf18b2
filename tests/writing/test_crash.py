"""A write that is killed or fails leaves the old file. tools/checks/kill.py does the same at length."""

import errno
import os
import random
import stat
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import history_text, store

import batlz
from batlz.writing.append_lock import AppendLock

resource = pytest.importorskip("resource")
fcntl = pytest.importorskip("fcntl")
import kill  # noqa: E402 (it needs POSIX as it loads)

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

OLD = history_text(4, 500)
NEW = OLD[100:900] + random.Random(1).randbytes(20_000)


@pytest.fixture(autouse=True)
def plain_fsync(monkeypatch):
    """These tests watch fsync, which macOS would not call."""
    monkeypatch.delattr(fcntl, "F_FULLFSYNC", raising=False)


@pytest.fixture(params=["nameless", "named"])
def temporary(request, monkeypatch):
    """Without O_TMPFILE, as on macOS and NFS, the new file has a name from the start."""
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


@pytest.fixture(params="xwa")
def trial(request, tmp_path, temporary):
    trial = kill.Trial(tmp_path, request.param, OLD, NEW)
    trial.prepare()
    return trial


@contextmanager
def limit_on_file_size(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_kill_after_any_call_leaves_the_old_file_or_the_new(trial):
    outcomes = kill.kill_after_each_call(trial)
    assert outcomes["old"] > 5
    assert outcomes["new"] > 1
    assert os.listdir() == ["a.batlz"]


def test_a_full_disk_leaves_the_old_file_and_nothing_else(trial):
    names = os.listdir()
    trial.write()
    size = trial.path.stat().st_size
    trial.prepare()
    for room in [0, 5, 12, *range(100, size, 3000), size - 21, size - 20, size - 1]:
        with pytest.raises(OSError, match=r"a\.batlz") as caught, limit_on_file_size(room):
            trial.write()
        assert caught.value.errno == errno.EFBIG
        assert (trial.outcome(succeeded=False), os.listdir()) == ("old", names)


@pytest.mark.parametrize("failing", ["file", "folder"])
def test_a_failed_sync_is_not_success(trial, monkeypatch, failing):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode) == (failing == "folder"):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        trial.write()
    assert trial.outcome(succeeded=False) == ("old" if failing == "file" else "new")
    assert set(os.listdir()) <= {"a.batlz"}


def test_the_whole_file_is_synced_before_it_has_its_name_and_the_folder_after(trial, monkeypatch):
    synced = []

    def fsync(descriptor):
        status = os.fstat(descriptor)
        synced.append((status.st_ino, status.st_size, trial.outcome(succeeded=False)))

    monkeypatch.setattr(os, "fsync", fsync)
    trial.write()
    file, folder = trial.path.stat(), os.stat(".")
    assert synced == [(file.st_ino, file.st_size, "old"), (folder.st_ino, synced[1][1], "new")]


def test_a_folder_that_cannot_be_opened_is_synced_with_everything(monkeypatch):
    def no_reading(path, flags, *rest, real=os.open):
        if flags == os.O_RDONLY and path == os.getcwd():
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *rest)

    synced = []
    monkeypatch.setattr(os, "open", no_reading)
    monkeypatch.setattr(os, "sync", lambda: synced.append(os.listdir()))
    store(OLD)
    assert synced == [["a.batlz"]]


def test_an_open_reader_keeps_its_text_through_appending_and_replacing():
    with batlz.open(store(OLD), cache_size=0) as reader:
        for mode in "aw":
            with batlz.open("a.batlz", mode) as writer:
                writer.write(NEW)
            reader.verify()
            assert reader[:] == OLD


def test_a_forked_child_that_exits_does_not_write_to_the_file():
    script = """
import batlz, os, sys
writer = batlz.open("a.batlz", "a")
writer.write(b"before ")
if os.fork() == 0:
    sys.exit()
os.wait()
writer.write(b"after")
writer.close()
"""
    store(OLD)
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
    with batlz.open("a.batlz") as reader:
        reader.verify()
        assert reader[:] == OLD + b"before after"


def append_members(who, count):
    for number in range(count):
        with batlz.open("a.batlz", "a") as writer:
            writer.add(f"{who}/{number}", f"text {number} of {who}".encode())


@pytest.mark.parametrize("kind", ["processes", "threads"])
def test_appenders_at_once_lose_nothing(kind):
    """The file does not exist at first, so they also race to make it."""
    batlz.compress(OLD)
    if kind == "threads":
        threads = [threading.Thread(target=append_members, args=(who, 8)) for who in "abc"]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    else:
        children = []
        for who in "abc":
            if (child := os.fork()) == 0:
                os._exit(kill.in_child(lambda who=who: append_members(who, 8)))
            children.append(child)
        assert [os.waitpid(child, 0)[1] for child in children] == [0, 0, 0]
    with batlz.open("a.batlz") as reader:
        reader.verify()
        found = {name: bytes(member) for name, member in reader.members.items()}
    assert found == {f"{who}/{n}": f"text {n} of {who}".encode() for who in "abc" for n in range(8)}
    assert os.listdir() == ["a.batlz"]


def test_appending_to_a_file_that_was_replaced_meanwhile_fails_and_keeps_the_replacement():
    writer = batlz.open(store(OLD), "a")
    writer.write(b"late")
    store(NEW)
    with pytest.raises(batlz.BatlzError, match="another program replaced it"):
        writer.close()
    assert batlz.decompress(Path("a.batlz").read_bytes()) == NEW


def test_a_lock_left_by_another_user_does_not_stop_appending(monkeypatch):
    def read_only(path, flags, *rest, real=os.open):
        if str(path).endswith(".lock") and flags & os.O_RDWR:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *rest)

    lock = AppendLock("a.batlz")
    lock.release()
    monkeypatch.setattr(os, "open", read_only)
    with pytest.raises(PermissionError):
        append_members("a", 1)
    Path(lock.path).touch()
    append_members("a", 1)
    assert os.listdir() == ["a.batlz"]


def test_a_lock_is_released_although_its_descriptor_was_copied(monkeypatch):
    """A fork copies that of a thread which is still waiting for the lock."""
    copies = []

    def flock(descriptor, operation, real=fcntl.flock):
        copies.append(os.dup(descriptor))
        real(descriptor, operation)

    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "flock", flock)
        lock = AppendLock("a.batlz")
    with open(lock.path) as waiter:
        with pytest.raises(BlockingIOError):
            fcntl.flock(waiter, fcntl.LOCK_EX | fcntl.LOCK_NB)
        lock.release()
        fcntl.flock(waiter, fcntl.LOCK_EX | fcntl.LOCK_NB)
    os.close(copies[0])
