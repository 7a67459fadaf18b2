"""List the files, symbolic links and empty folders in a batlz file. Control characters are escaped."""

from __future__ import annotations

import argparse
import stat
import sys
import time

from batlz.cli import arguments
from batlz.cli.display import write
from batlz.reading.members import Member
from batlz.support.names import encode_name, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    add = parser.add_argument
    add("-l", "--long", action="store_true", help="also show mode, size, modification time and link target")
    add("-a", "--all", action="store_true", help="also list the folders that are not empty")
    add("-0", "--null", action="store_true", help="end each name with a NUL, and escape nothing")


def run(args: argparse.Namespace) -> None:
    if args.null and sys.stdout.isatty():
        raise ValueError("--null is for a pipe: names could hold control characters")
    with arguments.opened(args.file) as reader:
        members = reader.members
        parents = set()
        if not args.all and members.extras:
            parents = {name.rpartition("/")[0] for table in (members, members.extras) for name in table}
        for member in members.everything():
            if member.kind != "folder" or member.name not in parents:
                line = _long_line(member) if args.long else _name(member)
                write(encode_name(line) + b"\0" if args.null else printable(line).encode() + b"\n")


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
