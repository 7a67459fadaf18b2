"""Write the members into a folder, with their modes and times. Nothing is ever written outside it."""

from __future__ import annotations

import argparse
import warnings

from batlz.cli import arguments
from batlz.cli.display import progress_bar
from batlz.errors import BatlzError
from batlz.reading.members import total_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    parser.add_argument("names", metavar="NAME", nargs="*", default=[], help="only these members or folders")
    arguments.add_output(
        parser, "the folder to write into (default: the current one)", required=False, metavar="DIR"
    )


def run(args: argparse.Namespace) -> None:
    with arguments.opened(args.file) as reader, progress_bar("extract", args.quiet) as progress:
        if len(reader) and not reader.members and not args.names:
            raise BatlzError("it has text but no members: use `batlz cat`")
        reader.extract(args.output or ".", args.names or None, force=args.force, progress=progress)
        if not args.names and total_size(reader.members) < len(reader):
            warnings.warn("some of the text is in no member, and only `batlz cat` gives that", stacklevel=1)
