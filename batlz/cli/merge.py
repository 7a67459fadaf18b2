"""Join batlz files, with their members and indexes, without parsing them again."""

from __future__ import annotations

import argparse
import time

import batlz
from batlz.cli import arguments
from batlz.cli.display import progress_bar, summarise
from batlz.support.names import spellings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)
    arguments.add_output(parser, "the file to write, or - for standard output", required=True)
    parser.add_argument("--lines", action="store_true", help="store a line index even if no input has one")
    parser.add_argument(
        "--prefix",
        metavar="TEXT",
        type=lambda typed: spellings(typed)[0],
        help="put members in this folder, where {input} stands for their file's name",
    )


def run(args: argparse.Namespace) -> None:
    if "-" in args.files:
        arguments.refuse_terminal_input()
    arguments.refuse_terminal_output(args.output)
    started = time.perf_counter()
    with progress_bar("merge", args.quiet) as progress:
        info = batlz.merge(
            args.files, args.output, lines=args.lines, force=args.force, progress=progress, prefix=args.prefix
        )
    if not args.quiet:
        summarise(args.output, info, time.perf_counter() - started)
