"""Check every byte of each file, its text's checksum, its indexes, and that no chain is longer than c."""

from __future__ import annotations

import argparse

from batlz.cli import arguments
from batlz.cli.display import progress_bar, report, write
from batlz.errors import BatlzError
from batlz.support.names import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors")


def run(args: argparse.Namespace) -> int:
    status = 0
    for file in args.files:
        try:
            with (
                arguments.opened(file, scanning=True) as reader,
                progress_bar("verify", args.quiet) as progress,
            ):
                reader.verify(progress)
        except (BatlzError, OSError) as error:
            report(error)
            status = 1
        else:
            if not args.quiet:
                write(f"{printable(file)}: OK\n".encode())
    return status
