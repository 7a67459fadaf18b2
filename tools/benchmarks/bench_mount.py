"""Time `batlz mount` beside ratarmount, which serves the same members from a plain tar. Needs FUSE.

--members mounts that many small members, and reads one. --tree runs `diff -r` through a fresh mount.
ratarmount's index is made beforehand, and its time is not counted.
"""

from __future__ import annotations

import argparse
import io
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from commands import Command, batlz_command, run
from measure import announce, check, figure, input_folder, positive, print_columns, timed

import batlz


@contextmanager
def mounted(command: Command, folder: Path) -> Iterator[float]:
    """Yield the seconds that the command took."""
    folder.mkdir(exist_ok=True)
    seconds = run([*command, folder]).seconds
    try:
        yield seconds
    finally:
        subprocess.run([shutil.which("fusermount3") or "fusermount", "-u", folder], check=True)


def commands(ratarmount: str | None, work: Path) -> dict[str, Command]:
    found = {"batlz": batlz_command("mount", work / "a.batlz")}
    if ratarmount:
        found["ratarmount"] = [ratarmount, work / "a.tar"]
        run([ratarmount, "--no-mount", work / "a.tar"])
    return found


def many_members(count: int, per_folder: int, ratarmount: str | None, work: Path) -> None:
    names = [f"{number // per_folder}/{number}.txt" for number in range(count)]
    with batlz.open(work / "a.batlz", "w") as writer:
        for name in names:
            writer.add(name, name.encode())
    if ratarmount:
        with tarfile.open(work / "a.tar", "w", format=tarfile.USTAR_FORMAT) as archive:
            for name in names:
                entry = tarfile.TarInfo(name)
                entry.size = len(name)
                archive.addfile(entry, io.BytesIO(name.encode()))
    columns = {}
    for program, command in commands(ratarmount, work).items():
        with mounted(command, work / "mount") as seconds:
            columns[program] = {"mount, s": figure(seconds)}
            for label, name in (("first read, ms", names[count // 2]), ("next read, ms", names[-1])):
                seconds, data = timed((work / "mount" / name).read_bytes)
                check(data == name.encode(), f"{name} through {program}")
                columns[program][label] = figure(1000 * seconds)
    print_columns(f"{count:,} members, {per_folder:,} a folder", columns)


def diff(tree: Path, part: str, rounds: int, ratarmount: str | None, work: Path) -> None:
    run(["tar", "-cf", work / "a.tar", "-C", tree.parent, tree.name])
    run(batlz_command("convert", "-q", "-f", work / "a.tar", "-o", work / "a.batlz"))
    programs = commands(ratarmount, work)
    times: dict[str, list[float]] = {program: [] for program in programs}
    for _ in range(rounds):
        for program, command in programs.items():
            with mounted(command, work / "mount"):
                times[program].append(
                    run(["diff", "-r", tree / part, work / "mount" / tree.name / part]).seconds
                )
    ours = median(times["batlz"])
    columns = {
        program: {"`diff -r`, s": figure(median(seconds)), "÷ batlz": figure(median(seconds) / ours)}
        for program, seconds in times.items()
    }
    print_columns(str(Path(tree.name, part)), columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--members", type=positive, metavar="N", help="such as 1000000")
    add("--per-folder", type=positive, default=1000, metavar="N", help="for --members")
    add("--tree", type=input_folder, metavar="FOLDER", help="such as a folder of releases")
    add("--part", default="", metavar="PATH", help="compare only this folder of the tree")
    add("--rounds", type=positive, default=3, help="for --tree")
    add("--ratarmount", default=shutil.which("ratarmount"), metavar="PROGRAM", help="if not on the PATH")
    args = parser.parse_args()
    if not (args.members or args.tree):
        parser.error("give --members or --tree")
    announce()
    if args.members:
        with tempfile.TemporaryDirectory() as work:
            many_members(args.members, args.per_folder, args.ratarmount, Path(work))
    if args.tree:
        with tempfile.TemporaryDirectory() as work:
            diff(args.tree, args.part, args.rounds, args.ratarmount, Path(work))


if __name__ == "__main__":
    main()
