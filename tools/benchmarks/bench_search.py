"""Time `batlz grep` beside zstd piped into ripgrep, and `batlz locate` beside seqkit.

Each text is searched for a rare word of its own. Common patterns, which end in a scan, are timed beside
`batlz cat` piped into the same search in Python. All answers are compared.
"""

from __future__ import annotations

import argparse
import random
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import median

from commands import Command, batlz_command, output_of, preload, run, stored_copy
from measure import announce, check, figure, input_file, input_folder, positive, print_columns

SAMPLE = 4 << 20  # Bytes of the text among whose words a rare one is chosen.
PROBE = 30  # Bases.
ZSTD = ["zstd", "-q", "-3", "--long=31"]
COMMON = {"the": "the", "digits": r"[0-9]{4}"}

_COUNT_IN_PYTHON = """
import re, sys
print(sum(1 for _ in filter(re.compile(sys.argv[1].encode()).search, sys.stdin.buffer)))
"""


def rare_word(sample: bytes) -> str:
    """Return one of the least frequent words of 8 to 12 letters."""
    counts = Counter(re.findall(rb"\b[A-Za-z]{8,12}\b", sample) or re.findall(rb"[!-~]{8}", sample))
    check(bool(counts), "the text, which has no words")
    least = min(counts.values())
    return random.Random(0).choice([word for word, count in counts.items() if count == least]).decode()


def piped(first: Command, second: Command) -> Command:
    return ["sh", "-c", " | ".join(shlex.join(map(str, command)) for command in (first, second))]


def count_by_peer(packed: Path, word: str) -> Command:
    return piped([*ZSTD, "-dc", packed], ["rg", "-acF", "-e", word])


def race(commands: list[Command], rounds: int) -> list[tuple[float, bytes]]:
    """Return the median seconds and the output of each command. They take turns."""
    seconds: list[list[float]] = [[] for _ in commands]
    for _ in range(rounds):
        outputs = []
        for times, command in zip(seconds, commands, strict=True):
            started = time.perf_counter()
            outputs.append(b"".join(output_of(command)))
            times.append(time.perf_counter() - started)
    return list(zip(map(median, seconds), outputs, strict=True))


def measure_text(source: Path, stored: Path, args: argparse.Namespace, work: Path) -> dict[str, str]:
    packed = (args.kept or work) / f"{source.name}.zst"
    if not packed.exists():
        subprocess.run([*ZSTD, source, "-o", packed], check=True)
    preload(stored, packed)
    with source.open("rb") as file:
        file.seek(max(0, (source.stat().st_size - SAMPLE) // 2))
        word = args.word or rare_word(file.read(SAMPLE))

    def grep(*options: str) -> Command:
        return batlz_command("grep", "-h", *options, stored)

    commands = [grep("-cFe", word), count_by_peer(packed, word), grep("-ciFe", word), grep("-nFe", word)]
    (ours, count), (theirs, their_count), (folded, _), (numbered, lines) = race(commands, args.rounds)
    check(int(count) == int(their_count) == lines.count(b"\n"), f"the count of {word}")
    column = {
        "word": word,
        "lines": f"{int(count):,}",
        "grep -c, s": figure(ours),
        "zstd and ripgrep, s": figure(theirs),
        "times faster": figure(theirs / ours),
        "grep -c, peak MB": figure(run(commands[0]).memory / 1e6),
        "grep -ci, s": figure(folded),
        "grep -n, s": figure(numbered),
    }
    for label, pattern in COMMON.items() if args.common else ():
        scan = piped(batlz_command("cat", stored), [sys.executable, "-c", _COUNT_IN_PYTHON, pattern])
        (ours, count), (theirs, their_count) = race([grep("-ce", pattern), scan], args.rounds)
        check(int(count) == int(their_count), f"the count of {pattern}")
        column[f"{label}: time ÷ that of cat and Python"] = figure(ours / theirs)
    return column


def measure_fasta(source: Path, stored: Path, rounds: int) -> dict[str, str]:
    with source.open("rb") as file:
        probes = re.findall(rb"[ACGT]{%d}" % PROBE, file.read(SAMPLE).upper())
    probe = random.Random(0).choice(probes).decode()
    preload(source, stored)
    peer = ["seqkit", "locate", "--bed", "-p", probe, source]
    commands = [batlz_command("locate", stored, probe), peer, [*peer, "-i"]]
    (ours, places), (theirs, _), (folded, their_places) = race(commands, rounds)
    check(sorted(places.lower().splitlines()) == sorted(their_places.lower().splitlines()), "the places")
    return {
        "places": f"{len(places.splitlines()):,}",
        "locate, s": figure(ours),
        "seqkit locate, s": figure(theirs),
        "seqkit locate -i, s": figure(folded),
        "times faster": figure(min(theirs, folded) / ours),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("texts", metavar="TEXT", type=input_file, nargs="*", help="plain files to grep")
    add("--fasta", metavar="FILE", type=input_file, nargs="+", default=[], help="files to locate 30 bases in")
    add("--kept", metavar="FOLDER", type=input_folder, help="that of bench.py --keep; gets NAME.zst too")
    add("--word", help="default: a rare word from the middle of each text")
    add("--common", action="store_true", help="also time common patterns")
    add("--rounds", type=positive, default=3, help="default: 3")
    args = parser.parse_args()
    for program in ["zstd", "rg"] * bool(args.texts) + ["seqkit"] * bool(args.fasta):
        if not shutil.which(program):
            parser.error(f"{program} is not installed")
    announce()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        stored = {source: stored_copy(source, args.kept, work) for source in args.texts + args.fasta}
        if args.texts:
            print_columns(
                "grep", {path.name: measure_text(path, stored[path], args, work) for path in args.texts}
            )
        if args.fasta:
            print_columns(
                "locate", {path.name: measure_fasta(path, stored[path], args.rounds) for path in args.fasta}
            )


if __name__ == "__main__":
    main()
