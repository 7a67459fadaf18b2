"""Time reading and writing line by line, beside gzip's files, in processor time. Every result is checked.

Both write at their default levels, unless --gzip-level is given.
"""

from __future__ import annotations

import argparse
import gzip
import io
import time
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from measure import announce, check, figure, input_file, positive, print_columns

import batlz
from batlz.settings import as_size

Opener = Callable[..., IO[Any]]
AS_TEXT = {"encoding": "latin-1", "newline": "\n"}  # Any bytes are such a text.


def open_batlz(file: IO[bytes], mode: str, **coding: str) -> Any:
    return batlz.open(file).stream() if mode == "rb" else batlz.open(file, mode, **coding)


def write(opener: Opener, lines: list[Any], mode: str) -> bytes:
    output = io.BytesIO()
    with opener(output, mode, **AS_TEXT if mode == "wt" else {}) as file:
        for line in lines:
            file.write(line)
    return output.getvalue()


def iterate(opener: Opener, blob: bytes, mode: str) -> int:
    with opener(io.BytesIO(blob), mode, **AS_TEXT if mode == "rt" else {}) as file:
        return sum(map(len, file))


def call_readline(opener: Opener, blob: bytes) -> int:
    with opener(io.BytesIO(blob), "rb") as file:
        return sum(map(len, iter(file.readline, b"")))


def best(rounds: int, work: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    times = []
    for _ in range(rounds):
        started = time.process_time()
        result = work(*args)
        times.append(time.process_time() - started)
    return min(times), result


def measure(
    opener: Opener, decompress: Callable[[bytes], bytes], data: bytes, rounds: int
) -> dict[str, float]:
    lines = io.BytesIO(data).readlines()
    seconds = {}
    for mode, given in (("wb", lines), ("wt", [line.decode("latin-1") for line in lines])):
        seconds[f'`write`, "{mode}"'], blob = best(rounds, write, opener, given, mode)
        check(decompress(blob) == data, f"what was written in mode {mode}")
    readings = {
        '`for line in`, "rb"': partial(iterate, opener, blob, "rb"),
        '`for line in`, "rt"': partial(iterate, opener, blob, "rt"),
        '`readline`, "rb"': partial(call_readline, opener, blob),
    }
    for label, reading in readings.items():
        seconds[label], length = best(rounds, reading)
        check(length == len(data), label)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", metavar="FILE", type=input_file, nargs="+")
    parser.add_argument("--size", type=as_size, default="32M", help="take this much of each file")
    parser.add_argument("--rounds", type=positive, default=3)
    parser.add_argument("--gzip-level", type=int, choices=range(10), default=9, metavar="N")
    args = parser.parse_args()
    announce()
    columns = {}
    for path in args.files:
        with path.open("rb") as file:
            data = file.read(args.size)
        ours = measure(open_batlz, batlz.decompress, data, args.rounds)
        theirs = measure(
            partial(gzip.open, compresslevel=args.gzip_level), gzip.decompress, data, args.rounds
        )
        columns[path.name] = {label: figure(theirs[label] / ours[label]) for label in ours}
    print_columns("gzip's time ÷ batlz's", columns)


if __name__ == "__main__":
    main()
