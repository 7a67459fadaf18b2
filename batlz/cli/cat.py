"""Write the text to standard output, or members, ranges or lines of it. Each option may be repeated."""

from __future__ import annotations

import argparse
import re
from contextlib import ExitStack
from itertools import chain, groupby, zip_longest
from typing import Any, NamedTuple

from batlz.cli import arguments
from batlz.cli.display import Piece, report, write_text
from batlz.errors import BatlzError
from batlz.reading.reader import Reader
from batlz.support.locations import shown

Option = tuple[str, Any]  # Its name without dashes, and its value.


class _Request(NamedTuple):
    """Each of the ranges, of each of the members. A range is a start and an end, as a slice takes them."""

    members: list[str | None]  # None is the whole text.
    ranges: list[tuple[int, int | None]]
    in_lines: bool


class _InOrder(argparse.Action):
    def __call__(self, parser: Any, args: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        args.options = [*args.options, (self.dest, value)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)

    def add(flag: str, metavar: str, convert: Any, summary: str) -> None:
        parser.add_argument(flag, metavar=metavar, type=convert, action=_InOrder, help=summary)

    add("--offset", "N", arguments.size, "the first byte, from 0; 4K, 1M and 2G work")
    add("--length", "N", arguments.size, "how many bytes (default: to the end)")
    add("--member", "NAME", str, "read this member; offsets and lines then count within it")
    add("--lines", "A:B", _lines, "lines A to B, from 1 and inclusive; also A, A: and :B")
    parser.add_argument("-f", "--force", action="store_true", help="write binary data even to a terminal")
    parser.set_defaults(options=[])


def run(args: argparse.Namespace) -> int:
    """Like cat(1), go on after a file that cannot be opened, or that lacks a member."""
    if args.files.count("-") > 1:
        raise ValueError("standard input can be read only once")
    requests = _requests(args.options)
    status = 0
    for file in args.files:
        try:
            with ExitStack() as attempt:
                pieces = _pieces(attempt.enter_context(arguments.opened(file, scanning=True)), requests)
                still_open = attempt.pop_all()
        except (BatlzError, OSError, KeyError) as error:
            if isinstance(error, KeyError) and len(args.files) > 1:
                error.args = (f"{shown(file)}: {error.args[0]}",)
            report(error)
            status = 1
            continue
        with still_open:
            write_text(pieces, args.force)
    return status


def _pieces(reader: Reader, requests: list[_Request]) -> list[Piece]:
    pieces = []
    for members, ranges, in_lines in requests:
        for name in members:
            view = arguments.member_or_whole(reader, name)
            for start, end in ranges:
                span = view.lines.span(start, end) if in_lines else slice(start, end).indices(len(view))
                pieces.append((view, span[0], span[1]))
    return pieces


def _requests(options: list[Option]) -> list[_Request]:
    """Ranges belong to the members just before them, or to all members if those stand together.

    --member a --member b --lines 1             line 1 of a, and line 1 of b
    --member a --lines 1 --member b --lines 2   line 1 of a, and line 2 of b
    """
    runs = [list(run) for _, run in groupby(options, lambda option: option[0] == "member")]
    if sum(run[0][0] == "member" for run in runs) <= 1:
        return [_request(options)]
    if (first := options[0][0]) != "member":
        raise ValueError(f"it is unclear which member --{first} is for: give each range after its own")
    return [_request(list(chain(*runs[at : at + 2]))) for at in range(0, len(runs), 2)]


def _request(options: list[Option]) -> _Request:
    members, lines, offsets, lengths = (
        [value for name, value in options if name == wanted]
        for wanted in ("member", "lines", "offset", "length")
    )
    if lines and (offsets or lengths):
        raise ValueError("give either --lines, or --offset and --length")
    if offsets and lengths and len(offsets) != len(lengths):
        raise ValueError("for several ranges, give each --offset its own --length")
    spans = [
        (offset or 0, None if length is None else (offset or 0) + length)
        for offset, length in zip_longest(offsets, lengths)
    ]
    return _Request(members or [None], lines or spans or [(0, None)], bool(lines))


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
