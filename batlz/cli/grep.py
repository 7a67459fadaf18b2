"""Print the lines that match a pattern, as `grep -ar` would for the members in the C locale.

Patterns are Python's regular expressions. The exit status is 0 if a line was selected, 1 if none was, and 2
after an error.
"""

from __future__ import annotations

import argparse
import os
import re
import sys
from typing import Final

from batlz.cli import arguments, streams
from batlz.cli.display import report, write
from batlz.cli.grep_options import add_arguments as add_arguments
from batlz.cli.grep_options import colors_of, patterns_of
from batlz.cli.grep_options import respelled as respelled
from batlz.cli.grep_printer import Printer
from batlz.errors import BatlzError
from batlz.reading.grep import Grep
from batlz.reading.name_filter import NameFilter
from batlz.search.patterns import Matcher
from batlz.support.binary import flush_all
from batlz.support.locations import shown

_ERRORS: Final = (BatlzError, OSError, ValueError, MemoryError, ImportError)


class _OutputError(Exception):
    """Unlike a file that cannot be read, this ends the command."""


def run(args: argparse.Namespace) -> int:
    try:
        return _Command(args).run()
    except _OutputError as error:
        (cause,) = error.args
        if isinstance(cause, BrokenPipeError):
            raise cause from None
        streams.drop_output()
        report(cause)
    except _ERRORS as error:
        report(error)
    return 2


class _Command:
    def __init__(self, args: argparse.Namespace) -> None:
        if args.fixed_strings and args.extended_regexp:
            raise ValueError("give either -E or -F")
        patterns, self._files = patterns_of(args)
        flags = int(re.IGNORECASE) if args.ignore_case else 0
        self._matcher = Matcher(
            [(pattern, flags) for pattern in patterns], args.fixed_strings, args.word_regexp, args.line_regexp
        )
        matches_all = set(patterns) == {b""} and not (args.word_regexp or args.line_regexp)
        self._selects_none = args.max_count == 0 or (matches_all if args.invert_match else not patterns)
        self._args = args
        self._wanted = NameFilter(args.rules)
        self._on_terminal = sys.stdout.isatty()
        self._printer = Printer(args, self._matcher, colors_of(args), self._on_terminal, _write)
        self._has_selected = False

    def run(self) -> int:
        args, failed = self._args, False
        if self._selects_none and (args.quiet or args.listing is not False):
            return 1  # GNU grep then opens no file, and prints no counts.
        for file in self._files:
            try:
                self._search(file)
            except _ERRORS as error:
                self._printer.flush()
                report(error)
                failed = True
            if args.quiet and self._has_selected:
                return 0
        self._printer.flush()
        return 2 if failed else 0 if self._has_selected else 1

    def _search(self, file: str) -> None:
        args, printer = self._args, self._printer
        label = b"(standard input)" if file == "-" else os.fsencode(shown(file))
        # Two files may have members of the same name, so each is then like a folder.
        folder = label + b"/" if len(self._files) > 1 else b""
        with arguments.opened(file, scanning=True) as reader:
            numbered = args.line_number and printer.prints_lines
            grep = Grep(reader._stored, self._matcher, args.invert_match, numbered)
            usual = len(self._files) > 1 or not grep.is_one_file()
            printer.with_names = usual if args.with_names is None else args.with_names
            for name, lines in grep.documents(self._wanted, file == "-" or self._wanted.takes_operand(label)):
                if printer.print_document(label if name is None else folder + name, lines):
                    self._has_selected = True
                    if args.quiet:
                        return


def _write(data: bytes) -> None:
    try:
        write(data)
        flush_all(sys.stdout)
    except OSError as error:
        raise _OutputError(error) from None
