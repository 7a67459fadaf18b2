"""Time commands by the clock, and check what they print against files, in bounded memory."""

from __future__ import annotations

import fcntl
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from family_memory import FamilyMemory
from measure import check

BLOCK = 1 << 20

Command = Sequence[object]

# On Linux a process inherits its parent's peak memory, so a small process starts the command and times it.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
seconds = time.perf_counter() - started
os.write(int(sys.argv[1]), f"{seconds} {usage.ru_utime + usage.ru_stime} {usage.ru_maxrss}".encode())
sys.exit(status != 0)
"""


class Usage(NamedTuple):
    seconds: float
    processor_seconds: float
    memory: int  # Peak resident bytes of all its processes, the touched pages of mapped files included.


def batlz_command(*args: object) -> Command:
    return [sys.executable, "-m", "batlz", *args]


@contextmanager
def _started(command: Command, cwd: Path | None, **streams: object) -> Iterator[subprocess.Popen[bytes]]:
    # `python -m` must find the batlz that this process has, and not the source in the current folder.
    paths = [os.path.abspath(path) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
    paths.append(str(Path(__file__).resolve().parent))  # For peers.py, which imports its neighbours.
    environment = os.environ | {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(paths)}
    words = list(map(str, command))
    with subprocess.Popen(words, cwd=cwd or Path(__file__).parent, env=environment, **streams) as process:
        pipe = process.stdin or process.stdout
        if pipe and hasattr(fcntl, "F_SETPIPE_SZ"):
            with suppress(OSError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, BLOCK)
        yield process


def run(command: Command, feed: Iterable[bytes] = (), cwd: Path | None = None) -> Usage:
    """Run it with `feed` on standard input, and standard output to /dev/null. Paths must be absolute."""
    with tempfile.TemporaryFile() as report:
        launcher = [sys.executable, "-S", "-c", _LAUNCHER, report.fileno(), *command]
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "pass_fds": [report.fileno()]}
        with suppress(BrokenPipeError), _started(launcher, cwd, **streams) as process:
            watcher = FamilyMemory(process)
            process.stdin.writelines(feed)
        check(process.wait() == 0, f"the exit status of {shlex.join(map(str, command))}")
        report.seek(0)
        seconds, processor_seconds, memory = report.read().split()
    largest = int(memory) << 10 * (sys.platform != "darwin")
    return Usage(float(seconds), float(processor_seconds), max(largest, watcher.peak))


def piped_into_cat(command: Command) -> Command:
    """The pipe is as a shell makes it. Enlarging it is up to the command."""
    return ["bash", "-o", "pipefail", "-c", '"$@" | cat', "bash", *command]


def output_of(command: Command) -> Iterator[bytes]:
    with _started(command, None, stdout=subprocess.PIPE) as process:
        while block := process.stdout.read(BLOCK):
            yield block
    check(process.returncode == 0, f"the exit status of {shlex.join(map(str, command))}")


def content_of(*paths: Path) -> Iterator[bytes]:
    for path in paths:
        with path.open("rb") as file:
            while block := file.read(BLOCK):
                yield block


def check_same(found: Iterable[bytes], expected: Iterable[bytes], what: str) -> None:
    """Compare two streams of blocks that are not empty, however they are cut."""
    rest, blocks = b"", iter(expected)
    for block in found:
        while len(rest) < len(block) and (more := next(blocks, b"")):
            rest += more
        check(rest.startswith(block), what)
        rest = rest[len(block) :]
    check(not rest and not any(blocks), what)


def check_text(stored: Path, *sources: Path) -> None:
    """Check that `batlz cat` gives exactly the bytes of these files."""
    check_same(output_of(batlz_command("cat", stored)), content_of(*sources), f"the text of {stored.name}")


def preload(*paths: Path) -> None:
    """Bring files into the system's cache, so that the first to read them does not wait for the disk."""
    for _ in content_of(*paths):
        pass


def settle(path: Path) -> None:
    """Put a file on the disk now, so that this does not happen during the next measurement."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


def stored_copy(source: Path, kept: Path | None, work: Path) -> Path:
    """Return the batlz file of `source` that `bench.py --keep` left in `kept`, or else make one."""
    name = f"{source.name}.batlz"
    if kept and (kept / name).exists():
        return kept / name
    run(batlz_command("convert", "-qf", "--no-unpack", source, "-o", work / name))
    return work / name
