"""Write the text to standard output, or a range, a member or lines of it."""

from __future__ import annotations

import argparse
import re
import sys

from batlz.cli import arguments
from batlz.cli.display import progress_bar, write
from batlz.support.progress import Tally


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    add = parser.add_argument
    add("--offset", metavar="N", type=arguments.size, help="the first byte, from 0; 4K, 1M and 2G work")
    add("--length", metavar="N", type=arguments.size, help="how many bytes (default: to the end)")
    add("--member", metavar="NAME", help="read this member; offsets and lines then count within it")
    add("--lines", metavar="A:B", type=_lines, help="lines A to B, from 1 and inclusive; also A, A: and :B")
    add("-f", "--force", action="store_true", help="write binary data even to a terminal")


def run(args: argparse.Namespace) -> None:
    if args.lines and (args.offset, args.length) != (None, None):
        raise ValueError("give either --lines, or --offset and --length")
    with arguments.opened(args.file) as reader:
        view = arguments.member_or_whole(reader, args.member)
        start, end = min(args.offset or 0, len(view)), len(view)
        if args.length is not None:
            end = min(end, start + args.length)
        if args.lines:
            start, end = view.lines.span(*args.lines)

        on_terminal = sys.stdout.isatty()
        # A bar would garble the screen of a pager, or of any program that prints what it is piped.
        with progress_bar("cat", on_terminal or not sys.stdout.seekable()) as progress:
            tally = Tally(progress, end - start)

            def take(chunk: bytes | memoryview) -> None:
                if on_terminal and not args.force and b"\0" in bytes(chunk):
                    raise ValueError("will not write binary data to a terminal: redirect it, or use -f")
                write(chunk)
                tally.advance(len(chunk))

            view._pour(start, end, take)


def _lines(text: str) -> tuple[int, int | None]:
    """Return the lines as a slice would take them."""
    match = re.fullmatch(r"(\d*)(:(\d*))?", text, re.ASCII)
    if not text or match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range of lines such as 10:20")
    first = int(match[1] or 1)
    last = int(match[3]) if match[3] else None if match[2] else first
    if first == 0 or (last is not None and last < first):
        raise argparse.ArgumentTypeError(f"lines count from 1, and B cannot be below A: {text!r}")
    return first - 1, last
