"""With no command, batlz is a filter from standard input to standard output, as gzip is."""

from __future__ import annotations

import argparse
import os
import re
import signal
import sys
from contextlib import suppress

import batlz
from batlz.cli import arguments
from batlz.cli.display import write_text
from batlz.settings import DEFAULT_LEVEL, LEVELS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("as a filter", __doc__).add_argument
    add("-d", "--decompress", "--uncompress", action="store_true", help="give the original bytes back")
    ends = {
        min(LEVELS): ("--fast", "the quickest level"),
        max(LEVELS): ("--best", f"the smallest; -2 to -8 lie between (default: -{DEFAULT_LEVEL})"),
    }
    for level in LEVELS:
        *words, summary = ends.get(level, (argparse.SUPPRESS,))
        add(f"-{level}", *words, dest="level", action="store_const", const=level, help=summary)
    add("-f", "--force", action="store_true", help="with -d, write binary data even to a terminal")
    # Programs pass these to gzip, and they ask for what the filter does anyway.
    add("-c", "--stdout", "-k", "--keep", "-q", "--quiet", action="store_true", help=argparse.SUPPRESS)
    parser.set_defaults(level=DEFAULT_LEVEL)


def objection(words: list[str]) -> str | None:
    """Say what is wrong with a command line that gzip or zstd would take."""
    for word in words:
        if re.fullmatch(r"-[a-z]*(\d[a-z]*\d|0)\w*", word):  # argparse would read -12 as -1 -2.
            return f"{word} is no level: they go from -{min(LEVELS)} to -{max(LEVELS)}"
        if not word.startswith("-") and (words[0].startswith("-") or os.path.exists(word)):
            return (
                f"the filter reads standard input, and takes no {word!r}: for a file, "
                "start with a command, as in `batlz convert FILE` or `batlz cat FILE`"
            )
    return None


def run(args: argparse.Namespace) -> None:
    if args.decompress:
        _decompress(args.force)
    elif sys.stdout.isatty():
        raise ValueError("will not write a binary file to a terminal: redirect it, or see batlz --help")
    else:
        batlz.convert("-", "-", level=args.level, unpack=False, members=False, jobs="auto")


def _decompress(force: bool) -> None:
    # tar may stop reading early. It then forgives a death by SIGPIPE, but no exit status.
    if sys.platform != "win32":
        with suppress(ValueError):  # Only the main thread may ask.
            signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with arguments.opened("-", scanning=True) as reader:
        write_text([(reader, 0, len(reader))], force, quiet=True)
