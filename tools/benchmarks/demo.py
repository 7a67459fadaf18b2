"""Convert real data, then print its size and the time of random reads beside those of seekable zstd.

Without inputs it takes every revision of every file in this clone's git history, or, where there is too
little history, the source of Python's standard library. The text is never held in memory. The batlz file,
and zstd frames of about 1 GiB of the text at most, are temporary files; TMPDIR says where.
"""

from __future__ import annotations

import argparse
import random
import shutil
import subprocess
import sysconfig
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import closing
from itertools import chain
from pathlib import Path

from frames import Frames, FrameWriter
from measure import COLD, WARM_UP, announce, check, figure, peak_memory, print_columns, time_each, timed
from zlib_ng.zlib_ng import crc32

import batlz

ROOT = Path(__file__).resolve().parents[2]
BLOCK, CHUNK, LARGEST_SAMPLE = 1 << 20, 16 << 20, 1 << 30
SIZES = {"100 B": 100, "4 KiB": 4096}
FEWEST_REVISIONS, MOST_REVISIONS = 5, 100


def revisions() -> list[str]:
    if not shutil.which("git") or not (ROOT / ".git").exists():
        return []
    listed = subprocess.run(["git", "rev-list", "HEAD"], cwd=ROOT, capture_output=True, text=True)
    return listed.stdout.split()[:MOST_REVISIONS][::-1]


def gather(archive: Path) -> str:
    """Write the default input as a tar file, and say what it is."""
    commits = revisions()
    if len(commits) < FEWEST_REVISIONS:
        library = Path(sysconfig.get_path("stdlib"))
        with tarfile.open(archive, "w") as tar:
            for path in sorted(library.glob("*.py")) + sorted(library.glob("encodings/*.py")):
                tar.add(path, path.relative_to(library))
        return "Python's standard library, which repeats little"
    with archive.open("wb") as output:
        for number, commit in enumerate(commits, 1):
            command = ["git", "archive", f"--prefix={number}/", commit, ":!*.png", ":!*.batlz"]
            subprocess.run(command, cwd=ROOT, stdout=output, check=True)
    return f"{len(commits)} revisions of this project"


class Answers:
    """Chooses reads at uniformly random offsets, and takes their answers from the text as it goes by."""

    def __init__(self, length: int) -> None:
        rng = random.Random(0)

        def requests(size: int, count: int) -> list[tuple[int, int]]:
            size = min(size, length)
            return [(rng.randrange(length - size + 1), size) for _ in range(count)]

        self._cold = {label: requests(size, COLD) for label, size in SIZES.items()}
        self._warm_up = requests(100, WARM_UP)
        self._warm = {label: requests(size, 2000) for label, size in SIZES.items()}
        everything = chain(self._warm_up, *self._cold.values(), *self._warm.values())
        self._waiting = sorted(everything, key=sum, reverse=True)
        self._answers: dict[tuple[int, int], bytes] = {}
        self._tail, self._end = b"", 0

    def take(self, block: bytes) -> None:
        recent = self._tail + block
        self._end += len(block)
        while self._waiting and sum(self._waiting[-1]) <= self._end:
            offset, size = request = self._waiting.pop()
            at = offset - self._end + len(recent)
            self._answers[request] = recent[at : at + size]
        self._tail = recent[-max(SIZES.values()) :]

    def time(self, open_file: Callable[[], batlz.Reader | Frames]) -> dict[str, str]:
        def truth(offset: int, size: int) -> bytes:
            return self._answers[offset, size]

        cold, warm = {}, {}
        for label, requests in self._cold.items():
            opening, file = timed(open_file)
            with closing(file):
                cold[f"cold read of {label}, µs"] = opening / COLD + time_each(file.read, requests, truth)
        with closing(open_file()) as file:
            time_each(file.read, self._warm_up, truth)
            for label, requests in self._warm.items():
                warm[f"warm read of {label}, µs"] = time_each(file.read, requests, truth)
        return {key: figure(seconds * 1e6) for key, seconds in (warm | cold).items()}


def read_through(reader: batlz.Reader, stride: int, frames: Path) -> tuple[Answers, Answers, int]:
    """Check the whole text, and write every `stride`-th block of it as frames.

    Return the answers to reads of the text, those to reads of that sample, and the sample's length.
    """
    length, checksum = len(reader), 0
    sample = sum(min(BLOCK, length - at) for at in range(0, length, stride * BLOCK))
    ours, theirs = Answers(length), Answers(sample)
    with closing(FrameWriter(frames)) as writer:
        for start in range(0, length, CHUNK):
            chunk = reader.read(start, CHUNK)
            checksum = crc32(chunk, checksum)
            for at in range(0, len(chunk), BLOCK):
                ours.take(block := chunk[at : at + BLOCK])
                if (start + at) // BLOCK % stride == 0:
                    theirs.take(block)
                    writer.write(block)
    check(checksum == reader.info["crc32"], "the checksum of the text, against that of the input")
    return ours, theirs, sample


def demonstrate(named: list[str], folder: Path) -> None:
    inputs, output, frames = named or [folder / "input.tar"], folder / "demo.batlz", folder / "frames"
    what = " ".join(named) or gather(folder / "input.tar")
    print(f"Converting {what}.", flush=True)
    seconds, info = timed(batlz.convert, inputs, output)
    length, memory = info["length"], peak_memory()
    if not length:
        raise SystemExit("demo: the input has no bytes to read")
    files = f" in {info['members']:,} files" * (info["members"] > 1)
    print(f"{length:,} bytes{files} took {seconds:.1f} s and {memory / 1e6:,.0f} MB of memory.")
    print("Reading it all back.", flush=True)
    stride = -(-length // LARGEST_SAMPLE)
    with batlz.open(output) as reader:
        ours, theirs, sample = read_through(reader, stride, frames)
    estimate = frames.stat().st_size * length // sample
    columns = {
        "batlz": {"bytes": f"{info['file_size']:,}"} | ours.time(lambda: batlz.open(output)),
        "seekable zstd": {"bytes": f"{'about ' * (stride > 1)}{estimate:,}"}
        | theirs.time(lambda: Frames(frames)),
    }
    print_columns("", columns)
    print("\nThe text has the checksum of the input, and every read was checked against the text.")
    print(f"Reads are at random offsets. Warm ones come after {WARM_UP:,} others. Cold ones are opening the")
    print(f"file and its first {COLD} reads, with the file in the system's cache.")
    print("Seekable zstd is frames of 64 KiB at level 3 with a table of their sizes, and has no names.")
    if stride > 1:
        print(f"Its figures come from a sample of {sample:,} bytes: one MiB in every {stride}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", metavar="INPUT", nargs="*", help="a file, a folder or an archive")
    named = parser.parse_args().inputs
    announce()
    with tempfile.TemporaryDirectory() as folder:
        try:
            demonstrate(named, Path(folder))
        except (OSError, ValueError, batlz.BatlzError) as error:
            raise SystemExit(f"demo: {error}") from None


if __name__ == "__main__":
    main()
