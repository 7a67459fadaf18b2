"""List the files, symbolic links and empty folders in a batlz file. Control characters are escaped."""

from __future__ import annotations

import argparse
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Final

from batlz.cli import arguments
from batlz.cli.display import write
from batlz.reading.members import Member
from batlz.reading.open_file import OpenFile
from batlz.reading.selection import Selection
from batlz.support.names import encode_name, printable

_FIELDS: Final = ("name", "kind", "size", "offset", "mode", "mtime_ns", "target")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    arguments.add_names(parser)
    add = parser.add_argument
    add("-l", "--long", action="store_true", help="also show mode, size, modification time and link target")
    add("-a", "--all", action="store_true", help="also list the folders that are not empty")
    add("-0", "--null", action="store_true", help="end each name with a NUL, and escape nothing")
    add("--json", action="store_true", help="print an array, with an object for each member")


def run(args: argparse.Namespace) -> None:
    if args.null and args.json:
        raise ValueError("give either --null or --json")
    if args.null and sys.stdout.isatty():
        raise ValueError("--null is for a pipe: names could hold control characters")
    with arguments.opened(args.file) as reader:
        members = _listed(reader._stored, args.names, args.all)
        if args.json:
            _write_json(members)
            return
        for member in members:
            line = _long_line(member) if args.long else _name(member)
            write(encode_name(line) + b"\0" if args.null else printable(line).encode() + b"\n")


def _listed(stored: OpenFile, names: list[str], all_folders: bool) -> Iterator[Member]:
    selection = Selection(stored, names or None, typed=True)
    parents = set()
    if not all_folders and stored.extras.count:
        parents = {row.name.rpartition(b"/")[0] for row in selection.rows()}
    rows = selection.rows()
    return (
        Member(stored, row) for row in rows if row.name not in parents or not stat.S_ISDIR(row.numbers[2])
    )


def _write_json(members: Iterable[Member]) -> None:
    """Write an array with one object to a line."""
    import json

    before = b"[\n"
    for member in members:
        write(before + json.dumps({field: getattr(member, field) for field in _FIELDS}).encode())
        before = b",\n"
    write(b"[]\n" if before == b"[\n" else b"\n]\n")


def _name(member: Member) -> str:
    return member.name + "/" * (member.kind == "folder")


def _long_line(member: Member) -> str:
    when = "-"
    if member.mtime_ns is not None:
        try:
            when = time.strftime("%Y-%m-%d %H:%M", time.localtime(member.mtime_ns // 10**9))
        except (OverflowError, OSError):
            when = str(member.mtime_ns // 10**9)
    mode = {"file": "-", "folder": "d", "link": "l"}[member.kind] + stat.filemode(stat.S_IFREG | member.mode)[
        1:
    ]
    target = f" -> {member.target}" if member.target else ""
    return f"{mode} {member.size:>12} {when:>16} {_name(member)}{target}"
