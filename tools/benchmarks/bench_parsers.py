"""Measure the parsers of "BAT-LZ Out of Hell": phrase counts, time, memory, and growth on awkward text.

Times are CPU times of one thread. The corpora are described in docs/parsers.md.
"""

from __future__ import annotations

import argparse
import math
import os
import random
import time
from collections.abc import Callable
from pathlib import Path
from typing import Final, NamedTuple

# Read when the libraries below are loaded.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from measure import in_fresh_process, peak_memory
from pydivsufsort import divsufsort

import batlz
from batlz.parse.paper import parse

PARSERS: Final = ["lz", "batlz1", "batlz2", "greedy", "minmax", "greedier"]
# How many times the phrases of another implementation are acceptable. The baselines' counts depend too much
# on ties to have a limit.
ALLOWED: Final = {"greedy": 1.5, "minmax": 1.1, "greedier": 1.03}


class Reference(NamedTuple):
    """Counts from the authors' code; for greedier the better of that and LZHB (Bannai et al.)."""

    corpus: str
    prefix: int | None
    c: int | None
    phrases: dict[str, int]


def _counts(*counts: int) -> dict[str, int]:
    return dict(zip(PARSERS, counts, strict=True))


REFERENCES: Final = [
    Reference("einstein", 4_000_000, 20, _counts(6_931, 186_355, 209_827, 46_579, 19_246, 10_730)),
    Reference("doc", 4_000_000, 20, _counts(3_807, 189_217, 212_864, 41_878, 27_356, 9_891)),
    Reference("dna", 2_000_000, 8, _counts(11_631, 232_452, 223_394, 90_925, 70_593, 50_196)),
    Reference("log", 1_000_000, 8, _counts(6_887, 108_986, 105_154, 29_614, 22_600, 13_936)),
    Reference("doc", None, 26, {"lz": 14_946, "greedier": 51_899}),
    Reference("dna", None, 27, {"lz": 74_759, "greedier": 74_807}),
    Reference("src", None, 27, {"lz": 366_630, "greedier": 366_640}),
    Reference("log", None, 27, {"lz": 294_115, "greedier": 303_124}),
    Reference("einstein", None, None, {"lz": 75_779}),
]


def counts(args: argparse.Namespace) -> None:
    """Compare phrase counts with those of other implementations."""
    print(f"{'input':20}{'c':>5}  {'parser':10}{'phrases':>10}{'theirs':>10}{'ratio':>8}")
    for corpus, prefix, c, references in REFERENCES:
        with (args.folder / corpus).open("rb") as file:
            text = file.read(prefix)
        name = f"{corpus}[:{prefix}]" if prefix else corpus
        for parser, theirs in references.items():
            ours = len(parse(parser, text, c))
            # The authors add a terminator, which may be a phrase of its own.
            missed = (
                abs(ours - theirs) > 1 if parser == "lz" else ours > ALLOWED.get(parser, math.inf) * theirs
            )
            row = f"{name:20}{c!s:>5}  {parser:10}{ours:10,}{theirs:10,}{ours / theirs:8.3f}"
            print(row + "  MISSED" * missed, flush=True)


def size(args: argparse.Namespace) -> None:
    """Compare a greedier file with the paper's z(log n + log(n/z) + 8) bits."""
    for path in args.files:
        text = path.read_bytes()
        n, z = len(text), len(parse("greedier", text, args.c))
        formula = z * (math.log2(n) + math.log2(n / z) + 8) / 8
        written = len(batlz.compress(text, c=args.c, parser="greedier"))
        print(f"{path.name}: {z:,} phrases, {written:,} bytes, {written / formula:.3f} times the formula")


def speed(args: argparse.Namespace) -> None:
    """Time each parser against one divsufsort call, and measure its peak memory."""
    print(f"{'input':12}{'parser':10}{'phrases':>12}{'MB/s':>8}{'x sort':>8}{'bytes/byte':>12}")
    for path in args.files:
        length = path.stat().st_size
        sort_seconds = _seconds(divsufsort, path.read_bytes())
        for parser in args.parsers:
            # A process of its own, so that the peak is this parser's.
            phrases, seconds, peak = in_fresh_process(_parse_file, path, parser, args.c, args.compact)
            print(
                f"{path.name:12}{parser:10}{phrases:12,}{length / 1e6 / seconds:8.2f}"
                f"{seconds / sort_seconds:8.1f}{peak / length:12.1f}",
                flush=True,
            )


def _parse_file(path: Path, parser: str, c: int, compact: bool | None) -> tuple[int, float, int]:
    """Return the phrases, the seconds, and the peak bytes of the whole process."""
    text = path.read_bytes()
    began = time.process_time()
    phrases = len(parse(parser, text, c, compact=compact))
    seconds = time.process_time() - began
    return phrases, seconds, peak_memory()


def _seconds(function: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def _fibonacci(length: int) -> bytes:
    shorter, word = b"a", b"ab"
    while len(word) < length:
        shorter, word = word, word + shorter
    return word[:length]


def _periodic(length: int) -> bytes:
    return (random.Random(0).randbytes(1000) * (length // 1000 + 1))[:length]


def _gapped_dna(length: int) -> bytes:
    """Return similar genomes, each with a stretch of N that grows with the whole."""
    rng = random.Random(0)
    genome, text = bytearray(rng.choices(b"ACGT", k=length // 100 + 1)), bytearray()
    while len(text) < length:
        genome[rng.randrange(len(genome))] = rng.choice(b"ACGT")
        gap = rng.randrange(len(genome))
        text += genome[:gap] + b"N" * rng.randint(0, length // 20) + genome[gap:]
    return bytes(text[:length])


AWKWARD: Final[dict[str, Callable[[int], bytes]]] = {
    "one byte": bytes,
    "Fibonacci": _fibonacci,
    "periodic": _periodic,
    "gapped DNA": _gapped_dna,
}


def growth(args: argparse.Namespace) -> None:
    """Show how much longer ten times the text takes: 10 is linear, 100 quadratic."""
    print(f"{'text':12}{'parser':10}" + "".join(f"{f'c = {c}':>16}" for c in args.c))
    for name, make in AWKWARD.items():
        small, large = make(args.bytes), make(10 * args.bytes)
        for parser in args.parsers:
            times = [(_seconds(parse, parser, small, c), _seconds(parse, parser, large, c)) for c in args.c]
            cells = "".join(f"{f'{long:.2f} s x{long / short:.0f}':>16}" for short, long in times)
            print(f"{name:12}{parser:10}{cells}", flush=True)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    commands = arguments.add_subparsers(required=True)
    options = {}
    for command in (counts, size, speed, growth):
        options[command] = commands.add_parser(command.__name__, help=command.__doc__)
        options[command].set_defaults(run=command)
    options[counts].add_argument("folder", type=Path, help="holds einstein, doc, dna, src and log")
    for command in (size, speed):
        options[command].add_argument("files", type=Path, nargs="+")
        options[command].add_argument("-c", type=int, default=27)
    for command in (speed, growth):
        options[command].add_argument("--parsers", nargs="+", choices=PARSERS, default=PARSERS)
    options[speed].add_argument("--compact", action=argparse.BooleanOptionalAction, help="the grid of greedy")
    options[growth].add_argument("-c", type=int, nargs="+", default=[1, 2, 4, 8, 32])
    options[growth].add_argument("--bytes", type=int, default=200_000, help="the smaller size")
    args = arguments.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
