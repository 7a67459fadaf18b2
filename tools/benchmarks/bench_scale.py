"""Pipe a long version history through `batlz convert -`, and show that time is linear and memory bounded.

The first version is the start of a file. Each later one has small edits all over the one before, and the
generator holds one version in memory. Every byte is checked: `batlz verify` compares the text with the
file's checksum, and that must be the generator's. Reads all over the text are checked too.

It then counts the lines that have a rare word, with `batlz grep` and with zstd piped into ripgrep. zstd gets
only the start of the history, and its time is scaled up. The text itself is never on the disk.
"""

from __future__ import annotations

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from statistics import median

from bench_search import SAMPLE, ZSTD, count_by_peer, race, rare_word
from commands import batlz_command, run
from measure import (
    announce,
    check,
    figure,
    in_fresh_process,
    input_file,
    peak_memory,
    positive,
    print_columns,
    print_table,
    time_each,
    timed,
)
from zlib_ng.zlib_ng import crc32

import batlz

BLOCK = 1 << 20
AHEAD = 64
STRETCHES = 10
SAMPLES = 2000


def edited(block: bytes, count: int, rng: random.Random) -> bytes:
    """Each edit replaces up to 18 bytes with up to 18 new ones."""
    view, parts, done = memoryview(block), [], 0
    for at in sorted(int(rng.random() * len(block)) for _ in range(count)):
        parts += [view[done:at], rng.randbytes(rng.randrange(10)).hex().encode()]
        done = max(done, at + rng.randrange(19))
    return b"".join([*parts, view[done:]]) or block


def history(blocks: list[bytes], edits: int) -> Iterator[bytes]:
    """Yield versions without end, a block at a time. `blocks` is the first, and is changed in place."""
    rng, rate = random.Random(0), edits / sum(map(len, blocks))
    yield from blocks
    while True:
        for number, block in enumerate(blocks):
            blocks[number] = edited(block, int(rate * len(block) + rng.random()), rng)
            yield blocks[number]


def ahead(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Make blocks on a second thread while the pipe is full, so that the command does not wait for them."""
    with ThreadPoolExecutor(1) as pool:
        waiting = deque(pool.submit(next, blocks) for _ in range(AHEAD))
        while True:
            waiting.append(pool.submit(next, blocks))
            yield waiting.popleft().result()


class Feed:
    """The first `total` bytes of a history. It notes what the checks need, and the time of each GB."""

    def __init__(self, blocks: Iterator[bytes], total: int) -> None:
        self._blocks, self._total = blocks, total
        self.checksum = 0
        self.samples: dict[tuple[int, int], bytes] = {}
        self.marks: list[tuple[int, float]] = []  # Bytes taken so far, and the clock.

    def __iter__(self) -> Iterator[bytes]:
        rng, done, previous = random.Random(1), 0, b""
        step = max(BLOCK, min(10**9, self._total // STRETCHES))
        while done < self._total:
            block = next(self._blocks)[: self._total - done]
            self.checksum = crc32(block, self.checksum)
            for _ in range(int(SAMPLES * len(block) / self._total + rng.random())):
                at = rng.randrange(len(block))
                sample = block[at : at + rng.choice((100, 4096))]
                self.samples[done + at, len(sample)] = sample
            if done <= 1 << 32 < done + len(block):
                self.samples[done - len(previous), len(previous) + len(block)] = previous + block
            if not self.marks:
                self.marks.append((0, time.perf_counter()))
            yield block
            done, previous = done + len(block), block
            if done >= len(self.marks) * step and self._total - done >= step // 2:
                self._mark(done)
        self._mark(done)

    def _mark(self, done: int) -> None:
        self.marks.append((done, time.perf_counter()))
        if self._total >= STRETCHES * 10**9:
            print(f"{done / 1e9:.0f} GB after {self.marks[-1][1] - self.marks[0][1]:.0f} s", file=sys.stderr)


def print_course(marks: list[tuple[int, float]]) -> None:
    """The start stands alone, since the first version is all new text."""

    def pace(first: int, last: int) -> float:
        return (marks[last][1] - marks[first][1]) / (marks[last][0] - marks[first][0]) * 1e9

    last = len(marks) - 1
    bounds = sorted({0, 1, min(2, last), *(last * part // STRETCHES for part in range(STRETCHES + 1))})
    rows = [
        [
            f"{figure(marks[first][0] / 1e9)} to {figure(marks[end][0] / 1e9)}",
            figure(pace(first, end)),
            figure(max(pace(at, at + 1) for at in range(first, end))),
        ]
        for first, end in pairwise(bounds)
    ]
    print_table(["GB of the text", "convert, seconds a GB", "in the slowest GB"], rows)


def first_read(path: Path, offset: int) -> tuple[float, int]:
    before = peak_memory()
    seconds, _ = timed(lambda: batlz.open(path).read(offset, 100))
    return seconds, peak_memory() - before


def first_version(args: argparse.Namespace) -> list[bytes]:
    with args.file.open("rb") as file:
        return [file.read(min(BLOCK, args.version_size - at)) for at in range(0, args.version_size, BLOCK)]


class LineCount:
    """Counts the lines that have a word, in blocks that pass through it."""

    def __init__(self, word: str) -> None:
        self.count = 0
        self._word = word.encode()

    def of(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        tail, is_counted = b"", False  # Of the line that the last block ended in.
        for block in blocks:
            data, start = tail + block, 0
            while start >= 0:
                if not is_counted:
                    start = data.find(self._word, start)
                    self.count += start >= 0
                if start >= 0:
                    start = data.find(b"\n", start)
                    is_counted = start < 0
            tail = b"" if is_counted else data[1 - len(self._word) :]
            yield block


def measure_search(args: argparse.Namespace, total: int, path: Path) -> dict[str, float]:
    """The history is made again for the true count, so that counting does not slow the conversion."""
    blocks = first_version(args)
    # A word that is rare in one place may be common elsewhere, so several places each offer one.
    places = range(0, len(blocks), -(-len(blocks) // STRETCHES))
    words = [rare_word(b"".join(blocks[place : place + SAMPLE // BLOCK])) for place in places]
    word = min(words, key=lambda word: sum(block.count(word.encode()) for block in blocks))
    lines, part, packed = LineCount(word), min(total, args.peer_size), path.with_suffix(".zst")
    text = lines.of(first_bytes(history(blocks, args.edits), total))
    run([*ZSTD, "-o", packed], first_bytes(text, part))
    deque(text, maxlen=0)
    blocks.clear()
    grep = batlz_command("grep", "-cFe", word, path)
    commands = [grep, batlz_command("grep", "-nFe", word, path), count_by_peer(packed, word)]
    (ours, count), (numbered, printed), (theirs, _) = race(commands, 3)
    check(int(count) == printed.count(b"\n") == lines.count, f"the count of {word}")
    return {
        "lines with the rare word": lines.count,
        "grep -c, s": ours,
        "grep -c, peak MB": run(grep).memory / 1e6,
        "grep -n, s": numbered,
        "zstd and ripgrep, GB timed": part / 1e9,
        "zstd and ripgrep, s for all": theirs * total / part,
        "grep -c, times faster": theirs * total / part / ours,
    }


def first_bytes(blocks: Iterator[bytes], size: int) -> Iterator[bytes]:
    while size > 0:
        block = next(blocks)
        yield block[:size]
        size -= len(block)


def measure(args: argparse.Namespace, total: int, path: Path) -> dict[str, str]:
    blocks = first_version(args)
    # The source may be a tar file, which the edits damage.
    options = ["--no-unpack", *(["--window", args.window] if args.window else [])]
    started = time.process_time()
    with closing(ahead(history(blocks, args.edits))) as versions:
        feed = Feed(versions, total)
        convert = run(batlz_command("convert", "-", "-q", *options, "-o", path), feed)
    generating = time.process_time() - started
    blocks.clear()
    print_course(feed.marks)
    figures = {
        "text, GB": total / 1e9,
        "versions": total / args.version_size,
        "file, MB": path.stat().st_size / 1e6,
        "convert, s": convert.seconds,
        "convert, seconds a GB": convert.seconds / total * 1e9,
        "convert, processor seconds a GB": convert.processor_seconds / total * 1e9,
        "convert, peak MB": convert.memory / 1e6,
        "generator and pipe, processor seconds a GB": generating / total * 1e9,
    }
    print(f"Converted to {path.stat().st_size:,} bytes, in {convert.memory / 1e6:,.0f} MB.", file=sys.stderr)
    with batlz.open(path) as reader:
        check((len(reader), reader.info["crc32"]) == (total, feed.checksum), "the length and the checksum")
        time_each(reader.read, list(feed.samples), lambda *request: feed.samples[request])
    verify = run(batlz_command("verify", "-q", path))
    rng = random.Random(2)
    firsts = [in_fresh_process(first_read, path, rng.randrange(total)) for _ in range(9)]
    figures |= {
        "verify, seconds a GB": verify.seconds / total * 1e9,
        "verify, processor seconds a GB": verify.processor_seconds / total * 1e9,
        "verify, peak MB": verify.memory / 1e6,
        "open and read 100 B, ms": median(first[0] for first in firsts) * 1e3,
        "open and read 100 B, MB": median(first[1] for first in firsts) / 1e6,
    }
    if shutil.which("zstd") and shutil.which("rg"):
        figures |= measure_search(args, total, path)
    else:
        print("The search is not timed, since that needs zstd and rg.", file=sys.stderr)
    return {key: figure(value) for key, value in figures.items()} | {
        "reads checked": f"{len(feed.samples):,}"
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("file", type=input_file, help="any text, at least as long as a version")
    add("--sizes", type=positive, nargs="+", default=[1 << 30, 10 << 30], help="default: 1G 10G")
    add("--version-size", metavar="SIZE", type=positive, default=8 << 20, help="default: 8M")
    add("--edits", type=positive, help="in each version (default: 25 for each MiB)")
    add("--window", metavar="SIZE", type=positive, help="default: that of batlz convert")
    add("--peer-size", metavar="SIZE", type=positive, default=10 << 30, help="what zstd gets (default: 10G)")
    args = parser.parse_args()
    if args.file.stat().st_size < args.version_size:
        parser.error(f"{args.file} is shorter than --version-size, which is {args.version_size:,} bytes")
    args.edits = args.edits or max(1, 25 * args.version_size >> 20)
    announce()
    print(f"A version has {args.version_size:,} bytes and {args.edits:,} edits.")
    columns = {}
    for size in args.sizes:
        with tempfile.TemporaryDirectory() as folder:
            columns[f"{size / (1 << 30):.3g} GiB"] = measure(args, size, Path(folder, "history.batlz"))
    print_columns("history", columns)


if __name__ == "__main__":
    main()
