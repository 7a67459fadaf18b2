"""Whatever happens to a parallel conversion, it gives an error or a right file, and leaves nothing behind."""

import errno
import io
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest
from converting_support import contents, converted, tar_of, written
from support import history_text, needs_fork, needs_linux, store

import batlz
from batlz.conversion.parallel import pipeline, work_folder
from batlz.support import machine

TEXT = history_text(40, 10_000)


@pytest.fixture(autouse=True)
def temporary_folder(monkeypatch):
    os.mkdir("tmp")
    monkeypatch.setattr("tempfile.tempdir", os.path.abspath("tmp"))
    yield
    assert os.listdir("tmp") == [] and not multiprocessing.active_children()


class Meddling(Executor):
    """Runs tasks at once, and `meddle` before the first one of a phase."""

    def __init__(self, phase, meddle):
        self.phase, self.meddle = phase, meddle

    def submit(self, function, folder, task, *args):
        if task.__name__ == self.phase:
            self.phase = None
            self.meddle()
        future = Future()
        future.set_result(function(folder, task, *args))
        return future


def overwrite():
    with open("a", "r+b") as file:
        file.seek(5)
        file.write(b"\0")


CHANGES = {"overwritten": overwrite, "cut": lambda: os.truncate("a", 100), "deleted": lambda: os.remove("a")}


@pytest.mark.parametrize("phase", ["match", "pack"])
@pytest.mark.parametrize("change", CHANGES)
def test_an_input_that_changes_between_two_readings_is_an_error(change, phase):
    if sys.platform == "win32" and change == "deleted":
        pytest.skip("Windows deletes no file that is open")
    store(b"old", "out")
    with pytest.raises((batlz.BatlzError, FileNotFoundError), match="changed, moved or deleted"):
        batlz.convert(
            written("a", TEXT), "out", append=True, executor=Meddling(phase, CHANGES[change]), temp_dir="tmp"
        )
    assert batlz.open("out")[:] == b"old"


def test_a_log_may_grow_and_a_small_file_may_change_once_it_is_read():
    written("d/log", TEXT)
    written("d/small", b"small")

    def meddle():
        written("d/log", TEXT + b"more")
        written("d/small", b"other")

    assert contents(converted("d", executor=Meddling("match", meddle))) == {
        "d/log": TEXT,
        "d/small": b"small",
    }


def test_a_file_that_shrinks_before_its_turn_is_stored_as_it_is_then():
    written("d/a", TEXT)
    with pytest.warns(UserWarning, match="d.a became shorter"):
        reader = converted("d", executor=Meddling("survey", lambda: os.truncate("d/a", 10)))
    assert list(contents(reader).values()) == [TEXT[:10]]


def test_work_is_done_here_if_workers_cannot_see_the_folder():
    class Distant(Meddling):
        def submit(self, function, folder, task, *args):
            return super().submit(function, folder + "-elsewhere", task, *args)

    with pytest.warns(UserWarning, match="a worker cannot see"):
        assert converted(io.BytesIO(TEXT), executor=Distant(None, None), segment_size=99_999)[:] == TEXT
    assert sorted(os.listdir()) == ["out.batlz", "tmp"]


@pytest.mark.parametrize("writes", range(0, 24, 3))
def test_a_full_disk_names_the_folder(writes, monkeypatch):
    dump, left = work_folder.pickle.dump, iter(range(writes))

    def filling(*args):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        dump(*args)

    monkeypatch.setattr(work_folder.pickle, "dump", filling)
    with pytest.raises(OSError, match=r"temporary file \(No space.*--temp-dir.*tmp"):
        batlz.convert(io.BytesIO(TEXT), "out", jobs=1, segment_size=100_000, temp_dir="tmp")
    assert os.listdir() == ["tmp"]


@needs_fork
@pytest.mark.parametrize("allowed", [0, 1])
def test_processes_are_a_help_and_no_need(allowed, monkeypatch):
    fork, left = os.fork, iter(range(allowed))

    def limited():
        if next(left, None) is None:
            raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")
        return fork()

    monkeypatch.setattr(os, "fork", limited)
    assert converted(written("a", TEXT), jobs=4, segment_size=50_000)[:] == TEXT


def die(*_):
    os._exit(9)


def test_a_worker_that_dies_is_an_error(monkeypatch):
    monkeypatch.setattr(pipeline, "match", die)
    with pytest.raises(batlz.BatlzError, match="a worker process died"):
        batlz.convert(written("a", TEXT), "out", jobs=2, segment_size=len(TEXT))
    assert sorted(os.listdir()) == ["a", "tmp"]


def alive(group):
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, its_group = path.read_text().rpartition(")")[2].split()[:3]
        except OSError:
            continue
        found += [path] if int(its_group) == group and state != "Z" else []
    return found


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@needs_linux
@pytest.mark.parametrize(
    "name, whole_group", [("INT", True), ("TERM", False), ("HUP", True), ("KILL", False), ("KILL", True)]
)
def test_a_signal_leaves_no_worker_and_no_file(name, whole_group):
    store(b"old", "out")
    options = ["-o", "out", "--append", "--jobs", "2", "--segment-size", "50K", "--temp-dir", "tmp"]
    process = subprocess.Popen(
        [sys.executable, "-m", "batlz", "convert", "-", *options],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: [
            signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGHUP)
        ],
    )
    with process:
        process.stdin.write(TEXT * 4)
        process.stdin.flush()
        until(lambda: len(alive(process.pid)) == 3)
        (os.killpg if whole_group else os.kill)(process.pid, getattr(signal, f"SIG{name}"))
        assert process.wait(60) != 0 and b"Traceback" not in process.stderr.read()
    until(lambda: not alive(process.pid))
    assert bool(os.listdir("tmp")) == (name == "KILL" and whole_group)
    batlz.convert(
        io.BytesIO(b"new"), "out", append=True, jobs=2, temp_dir="tmp"
    )  # It clears away what is left.
    assert batlz.open("out")[:] == b"oldnew"


@pytest.mark.parametrize(
    "groups, files",
    [
        (
            "0::/a/b",
            {
                "a/cpu.max": "50000 100000",
                "a/b/cpu.max": "max 100000",
                "a/memory.max": "1000",
                "memory.max": "max",
            },
        ),
        (
            "2:cpu,cpuacct:/job\n1:memory:/job",
            {
                "cpu/cpu.cfs_quota_us": "90",
                "cpu/cpu.cfs_period_us": "100",
                "memory/job/memory.limit_in_bytes": "1000",
            },
        ),
    ],
)
def test_a_control_group_limits_the_cores_and_the_memory(groups, files, monkeypatch):
    monkeypatch.setattr(machine, "_OWN_GROUPS", written("own", groups.encode()))
    monkeypatch.setattr(machine, "_GROUPS", "groups")
    assert machine.usable_memory() > 1000
    for name, content in files.items():
        written(f"groups/{name}", content.encode() + b"\n")
    assert (machine.usable_cores(), machine.usable_memory()) == (1, 1000)


def test_the_work_folder_is_not_stored_if_it_lies_in_an_input():
    written("d/a", b"a")
    reader = converted([written("t.tar", tar_of(("x", TEXT))), io.BytesIO(), "d"], jobs=2, temp_dir="d")
    assert contents(reader) == {"x": TEXT, "d/a": b"a"}


@needs_linux
@pytest.mark.parametrize("relative", [False, True])
def test_the_working_folder_may_be_deleted(relative):
    home = os.getcwd()
    written("a", TEXT)
    os.mkdir("gone")
    os.chdir("gone")
    os.rmdir("../gone")
    try:
        batlz.convert("../a" if relative else f"{home}/a", f"{home}/out", jobs=2, segment_size=99_999)
    finally:
        os.chdir(home)
    assert batlz.open("out")[:] == TEXT


@needs_linux
@pytest.mark.parametrize("descriptors", [64, 100])
def test_workers_leave_descriptors_for_the_files(descriptors):
    for number in range(50):
        written(f"d/{number:02}", TEXT)
    convert = f'"{sys.executable}" -m batlz convert d -o out --jobs 40 --segment-size 400K --temp-dir tmp'
    subprocess.run(["sh", "-c", f"ulimit -n {descriptors} && {convert}"], check=True)
    assert batlz.open("out")[:] == TEXT * 50
