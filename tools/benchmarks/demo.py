"""Convert real data, then print its size and the time of random reads.

Without inputs it takes every revision of every file in this clone's git history, or, where there is too
little history, the source of Python's standard library.
"""

from __future__ import annotations

import random
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from pathlib import Path

import zstandard
from measure import announce, check, time_each, timed

import batlz

ROOT = Path(__file__).resolve().parents[2]
FRAME = 1 << 16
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


def main() -> None:
    announce()
    with tempfile.TemporaryDirectory() as folder:
        inputs, output = sys.argv[1:] or [Path(folder, "input.tar")], Path(folder, "demo.batlz")
        what = " ".join(sys.argv[1:]) or gather(Path(inputs[0]))
        seconds, info = timed(batlz.convert, inputs, output)
        with batlz.open(output) as reader:
            reader.verify()
            text = reader[:]
            check(len(text) > 0, "there is no text to read")
            rng = random.Random(0)
            requests = [(rng.randrange(len(text)), 100) for _ in range(40_000)]
            for batch in (requests[:20_000], requests[20_000:]):
                read = time_each(reader.read, batch, lambda offset, size: text[offset : offset + size])
    frames = sum(len(zstandard.compress(text[at : at + FRAME])) for at in range(0, len(text), FRAME))
    print(f"input            {what}: {len(text):,} bytes in {info['members']:,} files")
    print(f"batlz            {info['file_size']:,} bytes with the names, written in {seconds:.1f} s")
    print(f"seekable zstd    {frames:,} bytes without them (64 KiB frames)")
    print(f"100-byte read    {read * 1e6:.2f} µs, warm, at random offsets")


if __name__ == "__main__":
    main()
