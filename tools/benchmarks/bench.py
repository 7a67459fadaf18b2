"""Measure batlz beside its peers on any files: size, speed, random reads and memory. Every byte is checked.

Warm reads are at new random offsets, after 20,000 reads of 100 B. Cold reads are opening the file and its
first 200 reads, with the file in the system's cache; for 1 MiB they are the first 10. Each time is the
median of the rounds, and in a round all the peers take their turn, so that they meet the same noise.

On small corpora, writing and reading the whole file are timed in the library, and zstd --long has a window
of 1 GiB. On middle and large ones the commands are timed by the clock, with their default number of
processes and with the text piped into `cat`, and that window is 2 GiB.
A FILE in no group is measured as a small corpus if it has at most 512 MiB, and otherwise as a large one.

With --json, the results join those that the file has, and the tables show them all. So one corpus can be
measured again. With --peer-files, the files of the peers whose writing is compared with nothing are kept,
and a later run takes them, and their times of writing, from there.
"""

from __future__ import annotations

import argparse
import json
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

from bench_tables import QUARTER, Corpus, Result, load, print_corpus, print_summary
from commands import BLOCK, check_same, content_of, output_of, piped_into_cat, preload, run, settle
from measure import (
    COLD,
    WARM_UP,
    Original,
    announce,
    in_fresh_process,
    input_file,
    peak_memory,
    positive,
    timed,
)
from peers import Batlz, DictionaryFrames, LongZstd, Peer, PlainMap, SeekableZstd, other_peers
from zlib_ng.zlib_ng import crc32

SIZES = {"100 B": 100, "4 KiB": 4096, "1 MiB": 1 << 20}
SHORT_SIZES = {label: SIZES[label] for label in ("100 B", "4 KiB")}
SCALES = ("small", "middle", "large")
LARGEST_SMALL = 512 << 20  # The library's whole-file read holds the text in memory.
OPENINGS = 5  # The cold reads of 100 B take milliseconds, so a round has the median of several.


def load_modules(peer: Peer, folder: Path) -> None:
    """Do each job on a tiny file, so that importing is not part of any time."""
    source, target = folder / "tiny", folder / "tiny.stored"
    source.write_bytes(b"Importing is not part of the time.\n" * 100)
    peer.compress(source, target)
    if peer.reads_whole:
        peer.decompress(target)
    if read := peer.open(target):
        read(0, 100)


def write_in_library(peer: Peer, source: Path, target: Path) -> Result:
    load_modules(peer, target.parent)
    return {"compress": timed(peer.compress, source, target)[0], "memory": peak_memory()}


def whole_in_library(peer: Peer, source: Path, target: Path) -> Result:
    load_modules(peer, target.parent)
    seconds, text = timed(peer.decompress, target)
    blocks = (text[at : at + BLOCK] for at in range(0, len(text), BLOCK))
    check_same(blocks, content_of(source), f"{peer.name} on the whole of {source}")
    return {"decompress": seconds}


def random_reads(peer: Peer, source: Path, target: Path, seed: int, sizes: dict[str, int]) -> Result:
    load_modules(peer, target.parent)
    original, result = Original(source, seed), {}

    def cold(size: int) -> float:
        count = 10 if size >= 1 << 20 else COLD
        opening, read = timed(peer.open, target)
        return opening / count + original.time(read, size, count)

    for label, size in sizes.items():
        result[f"cold {label}"] = median(cold(size) for _ in range(OPENINGS if size == 100 else 1))
    read = peer.open(target)
    original.time(read, 100, WARM_UP)
    for label, size in sizes.items():
        result[f"warm {label}"] = original.time(read, size, 30 if size >= 1 << 20 else 2000)
    return result


class Trial:
    """The measurements of one corpus. Each peer's file stays in `folder` for the later rounds."""

    def __init__(self, source: Path, by_command: bool, folder: Path, peer_files: Path | None) -> None:
        self._source, self._by_command, self._folder = source, by_command, folder
        self._samples: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._checksums: dict[str, int] = {}
        self._kept: dict[str, Path] = {}
        self._peer_files = peer_files

    def file_of(self, peer: Peer) -> Path:
        return self._kept.get(peer.name, self._folder / f"{peer.name}.stored")

    def _add(self, peer: Peer, result: Result) -> None:
        for key, value in result.items():
            self._samples[peer.name][key].append(value)

    def write(self, peer: Peer) -> None:
        self._add(peer, self._written(peer))

    def write_once(self, peer: Peer) -> None:
        """Write the file, unless an earlier run has left it among the peers' files."""
        if self._peer_files is None or isinstance(peer, Batlz | PlainMap):
            self.write(peer)
            return
        status, way = self._source.stat(), "command" if self._by_command else "library"
        folder = self._peer_files / f"{self._source.name}-{status.st_size}-{status.st_mtime_ns}-{way}"
        folder.mkdir(exist_ok=True)
        self._kept[peer.name], record = folder / f"{peer.name}.stored", folder / f"{peer.name}.json"
        if not (record.exists() and self.file_of(peer).exists()):
            record.write_text(json.dumps(self._written(peer)))
        preload(self.file_of(peer))
        self._add(peer, json.loads(record.read_text()))

    def _written(self, peer: Peer) -> Result:
        source, target = self._source, self.file_of(peer)
        target.unlink(missing_ok=True)
        if self._by_command:
            usage = run(peer.write_command(source, target))
            result = {"compress": usage.seconds, "memory": usage.memory}
        else:
            result = in_fresh_process(write_in_library, peer, source, target)
        settle(target)
        return result | {"size": target.stat().st_size}

    def read_whole(self, peer: Peer) -> None:
        if not self._by_command:
            self._add(peer, in_fresh_process(whole_in_library, peer, self._source, self.file_of(peer)))
            return
        command = peer.cat_command(self.file_of(peer))
        checksum = 0
        for block in content_of(self.file_of(peer)):
            checksum = crc32(block, checksum)
        # The timed output goes to `cat`, so it is checked in a run of its own, once for each distinct file.
        if self._checksums.get(peer.name) != checksum:
            what = f"{peer.name} on the whole of {self._source}"
            check_same(output_of(command), content_of(self._source), what)
            self._checksums[peer.name] = checksum
        usage = run(piped_into_cat(command))
        self._add(peer, {"decompress": usage.seconds, "scan memory": usage.memory})

    def read(self, peer: Peer, target: Path, seed: int, sizes: dict[str, int]) -> None:
        if type(peer).open is not Peer.open:
            self._add(peer, in_fresh_process(random_reads, peer, self._source, target, seed, sizes))

    def results(self) -> dict[str, Result]:
        samples = self._samples.items()
        return {name: {key: median(values) for key, values in found.items()} for name, found in samples}


def extra_peers(args: argparse.Namespace) -> list[Peer]:
    peers: list[Peer] = [Batlz(f"batlz, level {level}", level=level) for level in args.level]
    peers += [Batlz(f"batlz, c = {c}", c=c) for c in args.c]
    return peers if args.quick else peers + other_peers()


def measure_main_peers(trial: Trial, scale: str, long: Peer, args: argparse.Namespace) -> None:
    ours, seekable, frames = Batlz(), SeekableZstd(64), DictionaryFrames()
    for _ in range(args.large_rounds if scale == "large" else args.rounds):
        for peer in ours, seekable:
            trial.write(peer)
    for _ in range(args.rounds):
        for peer in ours, long:
            trial.read_whole(peer)
    stored = trial.file_of(ours)
    quarter = Batlz(QUARTER, max(1 << 20, stored.stat().st_size // 4))
    for seed in range(args.rounds):
        for peer in ours, seekable, frames:
            trial.read(peer, trial.file_of(peer), seed, SIZES)
        trial.read(quarter, stored, seed, SHORT_SIZES)
    for size in args.cache:
        trial.read(Batlz(f"batlz, cache {size / (1 << 20):g} MiB", size), stored, 0, SIZES)


def measure(source: Path, scale: str, args: argparse.Namespace, folder: Path) -> dict[str, Result]:
    trial = Trial(source, scale != "small", folder, args.peer_files)
    preload(source)
    if args.only != "extras":
        long = LongZstd(30 if scale == "small" else 31)
        for peer in long, DictionaryFrames():
            trial.write_once(peer)
        if args.only != "peer-files":
            measure_main_peers(trial, scale, long, args)
            if args.keep:
                shutil.move(trial.file_of(Batlz()), args.keep / f"{source.name}.batlz")
    for peer in extra_peers(args) if scale in args.extras else ():
        trial.write_once(peer)
        if args.only != "peer-files":
            trial.read_whole(peer)
            trial.read(peer, trial.file_of(peer), 0, SIZES)
    return trial.results()


def absolute(text: str) -> Path:
    return Path(text).absolute()


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("files", metavar="FILE", type=input_file, nargs="*", help="corpora in no group")
    for scale in SCALES:
        add(f"--{scale}", metavar="FILE", type=input_file, nargs="+", action="extend", default=[])
    add("--quick", action="store_true", help="no peers but those that the tables call S, L and D")
    add("--rounds", type=positive, default=3)
    add("--large-rounds", type=positive, default=1, help="rounds of writing a large file")
    add("--level", type=int, choices=range(1, 10), action="append", default=[], help="also this level")
    add("-c", type=int, action="append", default=[], help="also measure batlz with this c")
    add("--cache", metavar="SIZE", type=positive, action="append", default=[], help="also this cache")
    extras = "where the other peers, --level and -c are measured (default: small)"
    add("--extras", choices=SCALES, nargs="+", default=["small"], help=extras)
    add("--json", type=Path, help="add the results to this file")
    add("--plot", metavar="PNG", type=Path, help="draw size against the time of a read")
    add("--peer-files", metavar="FOLDER", type=absolute, help="keep the slow peers' files here between runs")
    only = "only fill --peer-files, or only add the other peers, --level and -c to the results in --json"
    add("--only", choices=("peer-files", "extras"), help=only)
    add("--keep", metavar="FOLDER", type=Path, help="keep the batlz files, for the other benchmarks")
    args = parser.parse_args()
    if not (args.files or args.small or args.middle or args.large):
        parser.error("name at least one corpus")
    if args.only == "peer-files" and not args.peer_files:
        parser.error("--only peer-files needs --peer-files")
    if args.only == "extras" and not (args.json and args.json.exists()):
        parser.error("--only extras needs the --json of an earlier run")
    for source in args.small:
        if source.stat().st_size > LARGEST_SMALL:
            parser.error(f"{source} has over 512 MiB, which is too much for --small")
    for folder in (args.keep, args.peer_files, args.json and args.json.parent):
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
    return args


def main() -> None:
    args = arguments()
    announce()
    plan = [(source, scale, scale) for scale in SCALES for source in getattr(args, scale)]
    plan += [
        (source, "other", "small" if source.stat().st_size <= LARGEST_SMALL else "large")
        for source in args.files
    ]
    corpora: dict[str, Corpus] = load([args.json]) if args.json and args.json.exists() else {}
    measured: set[str] = set()
    for source, group, scale in plan:
        name, length = str(source) if source.name in measured else source.name, source.stat().st_size
        measured.add(name)
        with tempfile.TemporaryDirectory() as folder:
            seconds, results = timed(measure, source, scale, args, Path(folder))
        print(f"{name} took {seconds:.0f} s", file=sys.stderr)
        if args.only == "peer-files":
            continue
        if name in corpora and (corpora[name]["length"], corpora[name]["scale"]) == (length, scale):
            results = corpora[name]["peers"] | results
        corpora[name] = {"group": group, "scale": scale, "length": length, "peers": results}
        print_corpus(name, corpora[name])
        if args.json:
            args.json.write_text(json.dumps(corpora, indent=1))
    if args.only != "peer-files":
        print_summary(corpora)
        if args.plot:
            from plot import save_plot

            save_plot(corpora, args.plot)


if __name__ == "__main__":
    main()
