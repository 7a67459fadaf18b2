"""The tables of bench.py. `python bench_tables.py RESULTS.json...` prints them again."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import TypedDict

from measure import figure, input_file, print_columns, print_table
from peers import LongZstd, SeekableZstd

OURS, QUARTER = "batlz", "batlz, cache a quarter of the file"
SEEKABLE, LONG = SeekableZstd(64).name, LongZstd.name
READS = [f"{state} {size}" for state in ("warm", "cold") for size in ("1 B", "100 B", "4 KiB", "1 MiB")]
MAIN_READS = ("warm 100 B", "warm 4 KiB", "warm 1 MiB", "cold 100 B")
QUARTER_READS = ("warm 100 B", "warm 4 KiB")

# Sizes are in bytes, and times in seconds.
Result = dict[str, float]


class Corpus(TypedDict):
    group: str
    scale: str
    length: int
    peers: dict[str, Result]


def print_corpus(name: str, corpus: Corpus) -> None:
    length = corpus["length"]
    cells: list[tuple[str, str, Callable[[float], str]]] = [
        ("bytes", "size", lambda size: f"{size:,.0f}"),
        ("write MB/s", "compress", lambda seconds: figure(length / seconds / 1e6)),
        ("peak MB", "memory", lambda size: figure(size / 1e6)),
        ("whole MB/s", "decompress", lambda seconds: figure(length / seconds / 1e6)),
        *((f"{key} µs", key, lambda seconds: figure(seconds * 1e6)) for key in READS),
    ]
    rows = (
        [peer, *(show(result[key]) if key in result else "" for _, key, show in cells)]
        for peer, result in corpus["peers"].items()
    )
    print_table([f"{name}, {length:,} bytes", *(label for label, _, _ in cells)], rows)


def ratios(corpus: Corpus) -> Result:
    ours, quarter, seekable, long = (corpus["peers"][name] for name in (OURS, QUARTER, SEEKABLE, LONG))
    return {
        "size ÷ L": ours["size"] / long["size"],
        "size ÷ S": ours["size"] / seekable["size"],
        **{f"{key}, times faster than S": seekable[key] / ours[key] for key in MAIN_READS},
        **{f"{key}, small cache, times faster than S": seekable[key] / quarter[key] for key in QUARTER_READS},
        "write, times faster than S": seekable["compress"] / ours["compress"],
        "whole file, times faster than L": long["decompress"] / ours["decompress"],
        "peak memory of convert, MB": ours["memory"] / 1e6,
    }


def absolutes(corpus: Corpus) -> Result:
    peers, megabytes = corpus["peers"], corpus["length"] / 1e6
    named = {"batlz": peers[OURS], "S": peers[SEEKABLE], "L": peers[LONG]}
    rows = {"text, MB": megabytes}
    rows |= {f"file, MB: {name}": result["size"] / 1e6 for name, result in named.items()}
    for key in MAIN_READS:
        rows[f"{key}, µs: batlz"] = peers[OURS][key] * 1e6
        if key in QUARTER_READS:
            rows[f"{key}, µs: batlz, small cache"] = peers[QUARTER][key] * 1e6
        rows[f"{key}, µs: S"] = peers[SEEKABLE][key] * 1e6
    for label, key in (("write", "compress"), ("whole file", "decompress")):
        rows |= {f"{label}, MB/s: {name}": megabytes / result[key] for name, result in named.items()}
    return rows


def sizes(corpus: Corpus) -> Result:
    return {name: result["size"] / 1e3 for name, result in corpus["peers"].items() if "size" in result}


def print_side_by_side(corner: str, columns: dict[str, Result]) -> None:
    shown = {name: {key: figure(value) for key, value in rows.items()} for name, rows in columns.items()}
    print_columns(corner, shown)


def print_summary(corpora: dict[str, Corpus]) -> None:
    print_side_by_side("file, kB", {name: sizes(corpus) for name, corpus in corpora.items()})
    print_side_by_side("", {name: absolutes(corpus) for name, corpus in corpora.items()})
    columns: dict[str, Result] = {}
    for group in dict.fromkeys(corpus["group"] for corpus in corpora.values()):
        found = {name: ratios(corpus) for name, corpus in corpora.items() if corpus["group"] == group}
        columns |= found
        if len(rows := list(found.values())) > 1:
            columns[f"{group}, mean"] = {key: geometric_mean(row[key] for row in rows) for key in rows[0]}
    print_side_by_side("", columns)
    print(f"\nS is {SEEKABLE} through pyzstd, and L is {LONG}, both at level 3. Means are geometric.")
    print("The small cache is a quarter of the batlz file's size, and at least 1 MiB.")
    if names := [name for name, corpus in corpora.items() if corpus["scale"] == "small"]:
        print(f"On {', '.join(names)}, L has a window of 1 GiB, and all is timed in the library.")
    if names := [name for name, corpus in corpora.items() if corpus["scale"] != "small"]:
        print(f"On {', '.join(names)}, L has a window of 2 GiB, and write and whole file time commands:")
        print("`batlz convert --no-unpack` against a script that writes S, and `batlz cat` to /dev/null")
        print(f"against {LongZstd.decoder()}. Only batlz syncs its file to the disk within that time.")


def load(paths: list[Path]) -> dict[str, Corpus]:
    """A corpus in a later file replaces that of the same name in an earlier one."""
    return {name: corpus for path in paths for name, corpus in json.loads(path.read_text()).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=input_file, nargs="+")
    corpora = load(parser.parse_args().results)
    for name, corpus in corpora.items():
        print_corpus(name, corpus)
    print_summary(corpora)


if __name__ == "__main__":
    main()
