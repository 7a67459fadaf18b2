"""Arguments that several commands take."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from batlz.reading.open_file import Access, OpenFile, open_file
from batlz.reading.reader import Reader
from batlz.reading.text_range import TextRange
from batlz.settings import DEFAULT, DEFAULT_LEVEL, DEFAULT_WINDOW, LEVELS, PARSERS, as_size
from batlz.storage.local import spool
from batlz.support.files import regular_status
from batlz.support.locations import naming
from batlz.support.names import plain_name, spellings

# In bytes. With the interpreter and the chunks on their way, a command then stays under 600 MB.
SCAN_CACHE_SIZE: Final = 400 << 20


def size(text: str) -> int:
    try:
        return as_size(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def chain_bound(text: str) -> int | None:
    if text.lower() == "none":
        return None
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number from 0 up nor `none`")
    return int(text)


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a batlz file, a URL, or - for standard input")


def add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="a batlz file, a URL, or - for standard input"
    )


def add_names(parser: argparse.ArgumentParser) -> None:
    summary = "only these members, folders or globs, where * matches slashes too"
    parser.add_argument("names", metavar="NAME", nargs="*", default=[], help=summary)


def add_output(parser: argparse.ArgumentParser, help_text: str, required: bool, metavar: str = "OUT") -> None:
    parser.add_argument("-o", "--output", metavar=metavar, required=required, help=help_text)
    parser.add_argument("-f", "--force", action="store_true", help="overwrite what exists")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors and warnings")


def add_settings(group: argparse._ActionsContainer, usual_c: str, usual_parser: str) -> None:
    add = group.add_argument
    add(
        "-c",
        metavar="N",
        type=chain_bound,
        default=DEFAULT,
        help=f"the most hops for any byte, or none (default: {usual_c})",
    )
    add(
        "-l",
        "--level",
        metavar="N",
        type=int,
        choices=LEVELS,
        default=DEFAULT_LEVEL,
        help="1 is quickest and 9 smallest (default: %(default)s)",
    )
    add(
        "--parser",
        metavar="P",
        choices=PARSERS,
        default=DEFAULT,
        help=f"one of %(choices)s (default: {usual_parser})",
    )
    add(
        "--window",
        metavar="SIZE",
        type=size,
        default=DEFAULT_WINDOW,
        help="copy from at most this far back; a small window saves memory "
        "(default: any distance with the fast parser, 1G with the others)",
    )


def add_jobs(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add(
        "-j",
        "--jobs",
        metavar="N",
        type=lambda text: text if text == "auto" else _job_count(text),
        default="auto",
        help="work in N processes (default: for 64M or more, as many as the cores and the memory allow)",
    )
    add(
        "--segment-size",
        metavar="SIZE",
        type=size,
        help="the text that one worker matches at a time (default: 32M to 64M)",
    )
    add("--temp-dir", metavar="DIR", help="where jobs keep temporary files (default: TMPDIR, or beside OUT)")


def _job_count(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def add_metadata(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--metadata",
        metavar="KEY=VALUE",
        type=_pair,
        action="append",
        default=[],
        help="store a note; may be repeated",
    )


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value


@contextmanager
def opened(file: str, scanning: bool = False) -> Iterator[Reader]:
    """A command reads each page about once, so a map would gain nothing, and could bring SIGBUS.

    With `scanning` the text will be read in order, which goes faster the more of it can be kept.
    """
    access = Access(SCAN_CACHE_SIZE, mmap=False) if scanning else Access(mmap=False)
    with naming("standard input" if file == "-" else file):
        stored = _open_standard_input(access) if file == "-" else open_file(file, access)
        with Reader(stored) as reader:
            yield reader


def _open_standard_input(access: Access) -> OpenFile:
    """A batlz file is read from its end, so a pipe is copied first. A redirected file need not be."""
    refuse_terminal_input()
    source = sys.stdin.buffer
    if regular_status(source) and source.tell() == 0:
        return open_file(source, access)
    return OpenFile(spool(source), access)


def member_or_whole(reader: Reader, name: str | None) -> TextRange:
    if name is None:
        return reader
    meant = [form for spelling in spellings(name) for form in (spelling, plain_name(spelling))]
    for form in meant:
        if form in reader.members:
            return reader.members[form]
    for form in meant:
        if form in reader.members.extras:
            raise KeyError(f"{name!r} is a {reader.members.extras[form].kind}, and has no bytes to read")
    raise KeyError(f"no member is named {name!r}")


def refuse_terminal_input() -> None:
    if sys.stdin.isatty():
        raise ValueError("standard input is a terminal, and a batlz file is binary: name a file")


def refuse_terminal_output(output: str) -> None:
    if output in ("-", "/dev/stdout") and sys.stdout.isatty():
        raise ValueError("will not write a binary file to a terminal: name one with -o, or redirect")
