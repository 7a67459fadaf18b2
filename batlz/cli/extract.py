"""Write the members into a folder, with their modes and times. Nothing is ever written outside it."""

from __future__ import annotations

import argparse
import warnings

from batlz.cli import arguments
from batlz.cli.display import progress_bar, say
from batlz.errors import BatlzError
from batlz.reading.extraction import Extraction
from batlz.reading.members import total_size
from batlz.reading.selection import Selection
from batlz.reading.setbacks import Setbacks
from batlz.support.locations import shown


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    arguments.add_names(parser)
    arguments.add_output(
        parser, "the folder to write into (default: the current one)", required=False, metavar="DIR"
    )


def run(args: argparse.Namespace) -> int:
    setbacks = Setbacks()
    try:
        with (
            arguments.opened(args.file, scanning=True) as reader,
            progress_bar("extract", args.quiet) as progress,
        ):
            if len(reader) and not reader.members and not args.names:
                raise BatlzError("it has text but no members: use `batlz cat`")
            stored = reader._stored
            selection = Selection(stored, args.names or None, typed=True, on_damage=setbacks.lost_unknown)
            Extraction(stored, args.file, args.output or ".", args.force, setbacks).run(selection, progress)
            if not args.names and not setbacks and total_size(reader.members) < len(reader):
                warnings.warn(
                    "some of the text is in no member, and only `batlz cat` gives that", stacklevel=1
                )
    finally:
        for line in setbacks.lines():
            say(f"{'standard input' if args.file == '-' else shown(args.file)}: {line}")
    return 1 if setbacks else 0
