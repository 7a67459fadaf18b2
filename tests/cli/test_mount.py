"""`batlz mount`, with real mounts."""

import errno
import os
import random
import shutil
import signal
import stat
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from server import Server
from support import COMMAND, command, history_text, needs_posix, refusal, store

import batlz
from batlz.integrations.fuse_files import load_fuse

FUSERMOUNT = shutil.which("fusermount3") or shutil.which("fusermount")
TEXT = history_text(20, 1000)
TIME_NS = 1_500_000_000_123_456_789


def has_fuse():
    try:
        load_fuse()
        os.close(os.open("/dev/fuse", os.O_RDWR))
    except (ImportError, OSError):
        return False
    return FUSERMOUNT is not None


needs_fuse = pytest.mark.skipif(not has_fuse(), reason="needs mfusepy, libfuse, fusermount and /dev/fuse")


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "mnt"
    path.mkdir()
    yield path
    if FUSERMOUNT:
        subprocess.run([FUSERMOUNT, "-uz", path], capture_output=True)


@contextmanager
def mounted(file, folder, unmount=(FUSERMOUNT, "-u")):
    """The command returns, and lets go of its pipes, though its server stays until the unmounting."""
    assert command("mount", file, folder).stderr == b""
    assert os.path.ismount(folder)
    (server,) = (each for each in psutil.process_iter(["cmdline"]) if is_server(each, folder))
    yield
    subprocess.run([*unmount, folder], check=True)
    wait_until(lambda: has_ended(server))
    assert os.listdir(folder) == []


def is_server(process, folder):
    return (process.info["cmdline"] or [])[-1:] == [str(folder)]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@needs_fuse
def test_members_have_their_bytes_modes_times_and_links(folder):
    many = [f"{number:04}" for number in range(700)]  # More than one reply of a listing holds.
    large = random.Random(1).randbytes(5000) * 300
    with batlz.open("a,b.batlz", "w") as writer:
        writer.add_folder("d", mode=0o750, mtime_ns=TIME_NS)
        writer.add("d/run", TEXT, mode=0o755, mtime_ns=-TIME_NS)
        writer.write(b"in no member")
        writer.add(b"implied/caf\xe9", b"")
        writer.add("../outside", b"inside", mode=0o400)
        writer.add("large", large)
        writer.add_link("link", "d/run", mtime_ns=TIME_NS)
        for name in many:
            writer.add(f"many/{name}", name.encode())
    with mounted("a,b.batlz", folder):
        assert sorted(os.listdir(folder)) == ["a,b", "d", "implied", "large", "link", "many", "outside"]
        expected = {
            "d": ("drwxr-x---", TIME_NS),
            "d/run": ("-rwxr-xr-x", -TIME_NS),
            "link": ("lrwxrwxrwx", TIME_NS),
            "outside": ("-r--------", os.stat("a,b.batlz").st_mtime_ns),
        }
        for name, (mode, time_ns) in expected.items():
            status = (folder / name).lstat()
            assert (stat.filemode(status.st_mode), status.st_mtime_ns) == (mode, time_ns)
        assert os.access(folder / "d/run", os.X_OK) and not os.access(folder / "large", os.X_OK)
        assert os.readlink(folder / "link") == "d/run"
        assert os.listdir(os.fsencode(folder / "implied")) == [b"caf\xe9"]
        assert sorted(os.listdir(folder / "many")) == many
        contents = {"link": TEXT, "a,b": b"in no member", "large": large, "many/0123": b"0123"}
        assert {name: (folder / name).read_bytes() for name in contents} == contents
        assert not (folder / "missing").exists()
        with pytest.raises(OSError) as caught:
            (folder / "new").touch()
        assert caught.value.errno == errno.EROFS


@needs_fuse
def test_a_url_with_unnamed_text(folder):
    unmount = ["umount"] if os.geteuid() == 0 else [FUSERMOUNT, "-u"]
    with Server() as server, mounted(server.put(batlz.compress(TEXT), "log.txt.batlz"), folder, unmount):
        assert os.listdir(folder) == ["log.txt"]
        assert (folder / "log.txt").read_bytes() == TEXT


@needs_fuse
def test_a_damaged_page_fails_only_the_reads_that_need_it(folder):
    data = random.Random(1).randbytes(1_200_000)
    blob = bytearray(batlz.compress(data))
    blob[len(blob) // 2] ^= 1
    Path("a.batlz").write_bytes(blob)
    failed = []
    with mounted("a.batlz", folder), open(folder / "a", "rb") as file, batlz.open("a.batlz") as reader:
        for offset in range(0, len(data), 4096):
            try:
                assert os.pread(file.fileno(), 4096, offset) == data[offset : offset + 4096]
            except OSError as error:
                failed.append(error.errno)
                with pytest.raises(batlz.CorruptFileError):
                    reader.read(offset, 4096)
    assert set(failed) == {errno.EIO}


@needs_fuse
def test_a_damaged_page_of_names_loses_only_its_members(folder):
    with batlz.open("a.batlz", "w") as writer:
        for number in range(4100):  # A page has 4,096.
            writer.add(f"{number}", b"text")
    with batlz.open("a.batlz") as reader:
        offset = reader._stored.section("members").parent(0).ref(0).offset
    blob = bytearray(Path("a.batlz").read_bytes())
    blob[offset] ^= 1
    Path("a.batlz").write_bytes(blob)
    with mounted("a.batlz", folder):
        assert (folder / "4099").read_bytes() == b"text"
        for call in ((folder / "0").read_bytes, lambda: os.listdir(folder)):
            with pytest.raises(OSError) as caught:
                call()
            assert caught.value.errno == errno.EIO


@needs_fuse
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_in_the_foreground_a_signal_unmounts(folder, ending):
    with subprocess.Popen([*COMMAND, "mount", "--foreground", store(b"text"), folder]) as process:
        try:
            wait_until(lambda: os.path.ismount(folder))
            assert (folder / "a").read_bytes() == b"text"
            assert process.poll() is None
        finally:
            process.send_signal(getattr(signal, ending))
    assert (process.returncode, os.listdir(folder)) == (0, [])


@needs_fuse
def test_what_cannot_be_mounted_is_refused(folder):
    Path("plain").write_bytes(TEXT)
    assert "not a batlz file" in refusal("mount", "plain", folder)
    assert "Not a directory" in refusal("mount", store(b""), "plain")
    assert not os.path.ismount(folder)


@needs_posix
def test_the_error_says_which_part_of_fuse_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "mfusepy", None)
    with pytest.raises(ImportError, match=r"batlz\[mount\]"):
        load_fuse()
    monkeypatch.delitem(sys.modules, "mfusepy")
    Path("mfusepy.py").write_text("raise OSError('Unable to find libfuse')")
    monkeypatch.syspath_prepend(os.getcwd())
    with pytest.raises(OSError, match="fuse3"):
        load_fuse()
