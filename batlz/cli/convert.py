"""Store files, folders, archives or a stream in a batlz file. The inputs are never changed or deleted."""

from __future__ import annotations

import argparse
import os
import sys
import time

import batlz
from batlz.cli import arguments
from batlz.cli.display import progress_bar, summarise
from batlz.conversion.inputs.notes import collected_notes
from batlz.conversion.inputs.path_lists import listed_paths
from batlz.settings import DEFAULT_C
from batlz.support.binary import read_all
from batlz.support.names import printable, spellings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", metavar="INPUT", nargs="*", default=[], help="a file, a folder, or - for standard input")
    arguments.add_output(
        parser, "the file to write, or - (for one input, default: INPUT.batlz)", required=False
    )
    add("--append", action="store_true", help="add to OUT, keeping its c; create it if it is missing")

    group = parser.add_argument_group("size and speed")
    arguments.add_settings(group, str(DEFAULT_C), "fast")
    arguments.add_jobs(group)

    group = parser.add_argument_group("content")
    add = group.add_argument
    add("--lines", action="store_true", help="store a line index")
    add(
        "--no-unpack",
        dest="unpack",
        action="store_false",
        help="store compressed files and archives as they are",
    )
    add("--no-fasta", dest="fasta", action="store_false", help="treat FASTA like any other text")
    add("--no-members", dest="members", action="store_false", help="store the bytes alone, without names")
    arguments.add_metadata(group)
    add(
        "--unpack-all",
        action="store_true",
        help="also unpack the compressed files that are in folders and archives",
    )

    add = parser.add_argument_group("names and choice of files").add_argument
    add(
        "--prefix",
        metavar="TEXT",
        help="put members in this folder, where {input} stands for their input's name without its suffixes",
    )
    add(
        "--exclude",
        metavar="GLOB",
        action="append",
        default=[],
        help="leave out the members and folders that match, as tar does; may be repeated",
    )
    add(
        "--files-from",
        metavar="FILE",
        action="append",
        default=[],
        help="also take the inputs listed in FILE, or - for standard input, one to a line or ended by NULs",
    )
    add("-L", "--dereference", action="store_true", help="store what the symbolic links in folders lead to")
    add("--ignore-failed-read", action="store_true", help="skip unreadable files and folders, with a warning")
    parser.set_defaults(refuse=parser.error)


def run(args: argparse.Namespace) -> None:
    if not args.inputs and not args.files_from:
        args.refuse("the following arguments are required: INPUT")
    if args.unpack_all and not args.unpack:
        args.refuse("--unpack-all and --no-unpack contradict each other")
    if [*args.inputs, *args.files_from].count("-") > 1 and "-" in args.files_from:
        args.refuse("standard input can be read only once")
    output = args.output or _default_output([] if args.files_from else args.inputs)
    arguments.refuse_terminal_output(output)
    lists = [_listed(name, args) for name in args.files_from]
    inputs = args.inputs + [path for paths in lists for path in paths]
    names = "c parser level window lines fasta members append force jobs segment_size temp_dir"
    names += " exclude dereference ignore_failed_read"
    options = {name: getattr(args, name) for name in names.split()}
    options["unpack"] = "all" if args.unpack_all else args.unpack
    options["prefix"] = args.prefix and spellings(args.prefix)[0]
    started = time.perf_counter()
    with progress_bar("convert", args.quiet) as progress, collected_notes() as notes:
        info = batlz.convert(inputs, output, metadata=dict(args.metadata), progress=progress, **options)
    if not args.quiet:
        for note in notes:
            print(f"batlz: note: {printable(note)}", file=sys.stderr)
        summarise(output, info, time.perf_counter() - started)


def _listed(name: str, args: argparse.Namespace) -> list[str]:
    rules = not args.ignore_failed_read, args.dereference
    if name == "-":
        return listed_paths(read_all(sys.stdin.buffer), "standard input", *rules)
    with open(name, "rb") as file:
        return listed_paths(read_all(file), name, *rules)


def _default_output(inputs: list[str]) -> str:
    if inputs == ["-"]:
        return "-"
    path = os.path.normpath(inputs[0]) if len(inputs) == 1 else ""
    if os.path.basename(path) in ("", ".", ".."):
        raise ValueError("name the output with -o")
    return path + ".batlz"
