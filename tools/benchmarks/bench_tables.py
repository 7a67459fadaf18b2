"""The tables of bench.py. `python bench_tables.py RESULTS.json...` prints them again."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import TypedDict

from measure import figure, input_file, print_columns, print_table
from peers import DictionaryFrames, LongZstd, SeekableZstd

OURS, QUARTER = "batlz", "batlz, cache a quarter of the file"
SEEKABLE, LONG, FRAMES = SeekableZstd(64).name, LongZstd.name, DictionaryFrames.name
READS = [f"{state} {size}" for state in ("warm", "cold") for size in ("100 B", "4 KiB", "1 MiB")]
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
    ours, quarter, seekable, long, frames = (
        corpus["peers"][name] for name in (OURS, QUARTER, SEEKABLE, LONG, FRAMES)
    )
    return {
        "size ÷ L": ours["size"] / long["size"],
        "size ÷ S": ours["size"] / seekable["size"],
        "size ÷ D": ours["size"] / frames["size"],
        **{f"{key}, times faster than S": seekable[key] / ours[key] for key in MAIN_READS},
        **{f"{key}, small cache, times faster than S": seekable[key] / quarter[key] for key in QUARTER_READS},
        **{f"{key}, times faster than D": frames[key] / ours[key] for key in MAIN_READS},
        "write, times faster than S": seekable["compress"] / ours["compress"],
        "whole file, times faster than L": long["decompress"] / ours["decompress"],
    }


def memory(corpus: Corpus) -> Result:
    ours = corpus["peers"][OURS]
    labels = {"memory": "peak memory of `convert`, MB", "scan memory": "peak memory of `cat`, MB"}
    return {label: ours[key] / 1e6 for key, label in labels.items() if key in ours}


def absolutes(corpus: Corpus) -> Result:
    peers, megabytes = corpus["peers"], corpus["length"] / 1e6
    named = {"batlz": OURS, "batlz, small cache": QUARTER, "S": SEEKABLE, "D": FRAMES, "L": LONG}
    measures: list[tuple[str, str, Callable[[float], float]]] = [
        ("file, MB", "size", lambda size: size / 1e6),
        *((f"{key}, µs", key, lambda seconds: seconds * 1e6) for key in MAIN_READS),
        ("write, MB/s", "compress", lambda seconds: megabytes / seconds),
        ("whole file, MB/s", "decompress", lambda seconds: megabytes / seconds),
    ]
    rows = {
        f"{label}: {short}": convert(peers[name][key])
        for label, key, convert in measures
        for short, name in named.items()
        if key in peers[name]
    }
    return {"text, MB": megabytes} | rows | memory(corpus)


def sizes(corpus: Corpus) -> Result:
    return {name: result["size"] / 1e3 for name, result in corpus["peers"].items() if "size" in result}


def against_seekable(corpus: Corpus, name: str) -> Result:
    """Return a peer's size as a share of L's, and its speeds as multiples of S's."""
    peer, seekable, long = (corpus["peers"][key] for key in (name, SEEKABLE, LONG))
    labels = {key: key for key in MAIN_READS} | {"compress": "write"}
    speeds = {label: seekable[key] / peer[key] for key, label in labels.items() if key in peer}
    return {"size ÷ L": peer["size"] / long["size"]} | speeds


def means(rows: list[Result]) -> Result:
    return {key: geometric_mean(row[key] for row in rows) for key in rows[0]}


def print_side_by_side(title: str, columns: dict[str, Result]) -> None:
    print(f"\n### {title}")
    shown = {name: {key: figure(value) for key, value in rows.items()} for name, rows in columns.items()}
    print_columns("", shown)


def print_groups(corpora: dict[str, Corpus]) -> None:
    """The small and the middle corpora are shown as means, and each of the others alone."""
    groups: dict[str, list[Corpus]] = {}
    for name, corpus in corpora.items():
        label = f"{corpus['group']}, mean" if corpus["group"] in ("small", "middle") else name
        groups.setdefault(label, []).append(corpus)
    columns = {}
    for label, group in groups.items():
        rows = [ratios(corpus) for corpus in group]
        columns[label] = means(rows) | {"size ÷ L, the largest": max(row["size ÷ L"] for row in rows)}
        for key in memory(group[0]):
            columns[label][f"{key}, the largest"] = max(memory(corpus)[key] for corpus in group)
    print_side_by_side("By kind of corpus", columns)


def print_other_peers(small: list[Corpus]) -> None:
    names = [name for name in sizes(small[0]) if all(name in corpus["peers"] for corpus in small)]
    rows = {name: means([against_seekable(corpus, name) for corpus in small]) for name in names}
    keys = list(rows[OURS])
    print("\n### All peers on the small corpora: means, with speeds as times faster than S")
    print_table(["", *keys], ([name, *(figure(row.get(key)) for key in keys)] for name, row in rows.items()))


def print_summary(corpora: dict[str, Corpus]) -> None:
    print_groups(corpora)
    for title, column in ("Ratios", ratios), ("Sizes, times and memory", absolutes), ("Files, kB", sizes):
        print_side_by_side(title, {name: column(corpus) for name, corpus in corpora.items()})
    if small := [corpus for corpus in corpora.values() if corpus["group"] == "small"]:
        print_other_peers(small)
    print(f"\nS is {SEEKABLE} through pyzstd, L is {LONG}, and D is {FRAMES}, of 8 KiB.")
    print("All three are at level 3. Means are geometric.")
    print("The small cache is a quarter of the batlz file's size, and at least 1 MiB.")
    if names := [name for name, corpus in corpora.items() if corpus["scale"] == "small"]:
        print(f"On {', '.join(names)}, L has a window of 1 GiB, and all is timed in the library.")
    if names := [name for name, corpus in corpora.items() if corpus["scale"] != "small"]:
        print(f"On {', '.join(names)}, L has a window of 2 GiB, and write and whole file time commands:")
        print("`batlz convert --no-unpack` against a script that writes S, and `batlz cat` against")
        print(f"{LongZstd.decoder()}, each piped into `cat`. Only batlz syncs the file that it writes.")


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
