#!/usr/bin/env python3
"""Kill batlz while it writes and appends, and fill the disk under it. The old file must survive.

It also counts the kills that leave a temporary file, and checks that none is left by writing to a pipe.

The full disk is a small tmpfs, and mounting one needs Linux and root.
"""

from __future__ import annotations

import argparse
import errno
import itertools
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

import batlz

# The calls after which a file, a folder or a lock may have changed.
_CALLS: Final = {"open", "write", "flush", "fsync", "close", "link", "replace", "rename", "unlink", "flock"}
_SIGNALS: Final = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)


class Trial:
    """Writes `new` to a path in a mode. Unless that is "x", the path starts as a file that holds `old`."""

    def __init__(self, folder: Path, mode: str, old: bytes, new: bytes) -> None:
        self.path = folder / "a.batlz"
        self.mode = mode
        self.new = new
        self._before = None if mode == "x" else batlz.compress(old, lines=True)
        self._after = old + new if mode == "a" else new

    def prepare(self) -> None:
        """A lock left by a kill stays, since the next appender must get past it."""
        for path in [self.path, *self.path.parent.glob(".batlz-*.tmp")]:
            path.unlink(missing_ok=True)
        if self._before is not None:
            self.path.write_bytes(self._before)

    def has_litter(self) -> bool:
        return any(self.path.parent.glob(".batlz-*.tmp"))

    def write(self) -> None:
        writer: Any = batlz.open(self.path, self.mode)  # type: ignore[call-overload]
        with writer:
            writer.add("new", self.new)

    def outcome(self, succeeded: bool) -> str:
        """Return "old" if the path is as it was, or "new" if it has all the new text. All else fails."""
        if (self.path.read_bytes() if self.path.exists() else None) == self._before:
            assert not succeeded, "success was reported, and the file is unchanged"
            return "old"
        with batlz.open(self.path) as reader:
            reader.verify()
            assert reader.read(0, len(reader)) == self._after, "the file has neither the old text nor the new"
        return "new"


def in_child(work: Callable[[], object]) -> int:
    """Run `work` in a forked process, and return its exit status, or minus the signal that ended it."""
    child = os.fork()
    if child == 0:
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def kill_after_each_call(trial: Trial) -> Counter[str]:
    def write_until(last: int) -> None:
        calls = itertools.count()

        def watch(frame: object, event: str, function: Any) -> None:
            if event == "c_return" and function.__name__ in _CALLS and next(calls) == last:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.setprofile(watch)
        trial.write()

    # Imports make such calls too. Do them now, so that every child makes the same calls.
    trial.prepare()
    trial.write()
    trial.outcome(succeeded=True)
    outcomes: Counter[str] = Counter()
    while True:
        trial.prepare()
        status = in_child(lambda: write_until(_kills(outcomes)))
        assert status in (0, -signal.SIGKILL), f"the writer failed with status {status}"
        outcome = trial.outcome(succeeded=status == 0)
        if status == 0:
            return outcomes
        outcomes[outcome] += 1
        outcomes["litter"] += trial.has_litter()


def kill_at_random_times(trial: Trial, count: int, rng: random.Random) -> Counter[str]:
    """This kills the command, from outside, by SIGKILL, SIGTERM and SIGINT in turn."""
    source = trial.path.with_name("input")
    source.write_bytes(trial.new)
    flags = {"x": [], "w": ["-f"], "a": ["--append"]}[trial.mode]
    command = [sys.executable, "-m", "batlz", "convert", str(source), "-o", str(trial.path), *flags]
    trial.prepare()
    start = time.monotonic()
    subprocess.run(command, check=True, capture_output=True, cwd=source.parent)
    duration = time.monotonic() - start
    outcomes: Counter[str] = Counter()
    while _kills(outcomes) < count:
        trial.prepare()
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=source.parent) as process:
            time.sleep(duration * rng.uniform(0.3, 1.05))
            process.send_signal(sent := _SIGNALS[_kills(outcomes) % 3])
        outcome = trial.outcome(succeeded=process.returncode == 0)
        outcomes[outcome] += process.returncode != 0
        outcomes["litter"] += trial.has_litter()
        assert sent != signal.SIGINT or not trial.has_litter(), "Ctrl-C left a temporary file"
    return outcomes


def kill_while_piping(folder: Path, rng: random.Random) -> int:
    """Kill the command once its copy of the output is on disk. Return how many kills were tried."""
    (source := folder / "input").write_bytes(b"".join(rng.randbytes(1 << 20) for _ in range(150)))
    (temporary := folder / "temporary").mkdir()
    command = [sys.executable, "-m", "batlz", "convert", str(source), "-o", "-"]
    environment = os.environ | {"TMPDIR": str(temporary)}
    for sent in _SIGNALS:
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=folder, env=environment
        ) as process:
            assert process.stdout and len(process.stdout.read(40 << 20)) == 40 << 20
            process.send_signal(sent)
            rest = process.stdout.read()
        assert process.returncode and not rest.endswith(b"BATLZEND"), "a killed writer finished its file"
        assert not os.listdir(temporary), "the copy of the output was left behind"
    return len(_SIGNALS)


def _kills(outcomes: Counter[str]) -> int:
    return outcomes["old"] + outcomes["new"]


def fill_the_disk(trial: Trial) -> Counter[str]:
    """Leave no free space, and then a block more each time, until the write succeeds."""
    filler = trial.path.with_name("filler")
    outcomes: Counter[str] = Counter()
    while True:
        trial.prepare()
        disk = os.statvfs(filler.parent)
        filler.write_bytes(bytes(max(0, disk.f_bavail - outcomes.total()) * disk.f_frsize))
        names = set(os.listdir(filler.parent))
        try:
            trial.write()
        except OSError as error:
            assert error.errno == errno.ENOSPC, error
            assert set(os.listdir(filler.parent)) == names, "a file was left behind"
            outcomes[trial.outcome(succeeded=False)] += 1
        else:
            trial.outcome(succeeded=True)
            return outcomes
        finally:
            filler.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=60, help="kills at random times in each mode (60)")
    args = parser.parse_args()
    rng = random.Random(1)
    old = rng.randbytes(300_000) * 3
    new = old[1000:500_000] + rng.randbytes(500_000)

    def report(what: str, run: Callable[[Trial], Counter[str]], folder: str, text: bytes) -> None:
        for mode in "xwa":
            found = run(Trial(Path(folder), mode, old, text))
            print(
                f"{what}, mode {mode}: {found['old']} left the old state, {found['new']} the new file, "
                f"and {found['litter']} a temporary file too",
                flush=True,
            )

    with tempfile.TemporaryDirectory() as folder:
        report("kills after each call", kill_after_each_call, folder, new)
        long = new + rng.randbytes(20_000_000)
        report(
            "kills at random times", lambda trial: kill_at_random_times(trial, args.kills, rng), folder, long
        )
    with tempfile.TemporaryDirectory() as folder:
        print(f"kills while writing to a pipe: {kill_while_piping(Path(folder), rng)} left no temporary file")
    with tempfile.TemporaryDirectory() as folder:
        if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder]).returncode:
            sys.exit("the full disk was not tried: a tmpfs could not be mounted")
        try:
            report("full disks", fill_the_disk, folder, new)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


if __name__ == "__main__":
    main()
