"""Write a batlz file again under other settings, with the same text, members, metadata and indexes."""

from __future__ import annotations

import argparse
import time

import batlz
from batlz.cli import arguments
from batlz.cli.display import progress_bar, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    arguments.add_output(
        parser, "the file to write, which with -f may be FILE, or - for standard output", required=True
    )
    arguments.add_settings(parser, "that of FILE", "that of FILE")
    arguments.add_jobs(parser)
    parser.add_argument("--lines", action="store_true", help="store a line index even if FILE has none")
    arguments.add_metadata(parser)


def run(args: argparse.Namespace) -> None:
    if args.file == "-":
        arguments.refuse_terminal_input()
    arguments.refuse_terminal_output(args.output)
    names = "c parser level window lines force jobs segment_size temp_dir"
    options = {name: getattr(args, name) for name in names.split()}
    started = time.perf_counter()
    with progress_bar("recompress", args.quiet) as progress:
        info = batlz.recompress(
            args.file, args.output, metadata=dict(args.metadata), progress=progress, **options
        )
    if not args.quiet:
        summarise(args.output, info, time.perf_counter() - started)
