"""The options of `batlz grep`, which are spelled as GNU grep's are."""

from __future__ import annotations

import argparse
import os
import re
import sys
from typing import Any, Final

from batlz.cli.grep_printer import Colors

_WITH_VALUE: Final = {
    "e": "--regexp",
    "f": "--file",
    "m": "--max-count",
    "A": "--after-context",
    "B": "--before-context",
    "C": "--context",
}
_LONG_WITH_VALUE: Final = (*_WITH_VALUE.values(), "--include", "--exclude")
_MARK: Final = "="  # Goes before each value and operand, so that argparse takes none for an option or `--`.
_MOST: Final = 1 << 62  # Lines. A larger number means the same.
_USUAL_COLORS: Final = {"ms": "01;31", "mc": "01;31", "fn": "35", "ln": "32", "bn": "32", "se": "36"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTION...] PATTERN [FILE...]"
    about = "a pattern, unless -e or -f gives some, and then batlz files, URLs, or - for standard input"
    parser.add_argument("operands", metavar="PATTERN FILE", nargs="*", type=_value, help=about)

    add = parser.add_argument_group("patterns").add_argument
    given: dict[str, Any] = {"action": "append", "default": [], "type": _value}
    flag: dict[str, Any] = {"action": "store_true"}
    add("-e", "--regexp", metavar="PATTERN", help="a pattern; may be repeated", **given)
    add("-f", "--file", metavar="PATH", help="take patterns from a file, one a line, or from -", **given)
    add("-F", "--fixed-strings", help="patterns are plain strings", **flag)
    add("-E", "--extended-regexp", help="patterns are Python's regular expressions (the default)", **flag)
    add("-i", "--ignore-case", help="ASCII letters match in either case", **flag)
    add("-w", "--word-regexp", help="match only whole words", **flag)
    add("-x", "--line-regexp", help="match only whole lines", **flag)
    add("-v", "--invert-match", help="select the lines that do not match", **flag)

    add = parser.add_argument_group("members").add_argument
    rule: dict[str, Any] = {"metavar": "GLOB", "dest": "rules", "action": "append", "default": []}
    add("--include", type=_including, help="search only members whose last name part matches", **rule)
    add("--exclude", type=_excluding, help="skip members whose last name part matches", **rule)
    add("-r", "--recursive", help="has no effect: all members are searched", **flag)
    add("-a", "--text", help="has no effect: binary data is searched as text", **flag)

    # -h is not for help here.
    add = parser.add_argument_group("output", conflict_handler="resolve").add_argument
    listing: dict[str, Any] = {"dest": "listing", "action": "store_const"}
    naming: dict[str, Any] = {"dest": "with_names", "action": "store_const"}
    lines: dict[str, Any] = {"metavar": "N", "type": _context}
    add("-c", "--count", help="print how many lines each member has selected", **flag)
    add("-l", "--files-with-matches", const=True, help="print the members with a selected line", **listing)
    add("-L", "--files-without-match", const=False, help="print the members without one", **listing)
    add("-q", "--quiet", "--silent", help="print nothing, and stop at the first selected line", **flag)
    add("-o", "--only-matching", help="print each match, and not its line", **flag)
    add("-m", "--max-count", metavar="N", type=_most, default=_MOST, help="leave a member after N lines")
    add("-n", "--line-number", help="print the line's number in its member, from 1", **flag)
    add("-b", "--byte-offset", help="print the offset in the member, from 0", **flag)
    add("-H", "--with-filename", const=True, help="print the member's name, even if it is alone", **naming)
    add("-h", "--no-filename", const=False, help="print no names", **naming)
    add("-A", "--after-context", help="also print N lines after each", **lines)
    add("-B", "--before-context", help="also print N lines before each", **lines)
    add("-C", "--context", help="also print N lines before and after each; -N is the same", **lines)
    add("--color", "--colour", metavar="WHEN", type=_when, help="never, always or auto, given after =")


def respelled(words: list[str]) -> list[str]:
    """Join each option to its value, as getopt reads them, and put the operands first.

    `-ie -x --color a.batlz` becomes `=a.batlz -i --regexp==-x --color==auto`.
    """
    options, operands, rest = [], [], iter(words)
    for word in rest:
        name, equals, value = word.partition("=")
        if word == "--":
            operands += list(rest)
        elif word == "-" or not word.startswith("-"):
            operands.append(word)
        elif word.startswith("--") and equals:
            options.append(f"{name}={_MARK}{value}")
        elif word.startswith("--col") and ("--color".startswith(word) or "--colour".startswith(word)):
            options.append(f"--color={_MARK}auto")
        elif word.startswith("--"):
            takes_value = any(option.startswith(word) for option in _LONG_WITH_VALUE)
            options.append(_with_next(word, next(rest, None)) if takes_value else word)
        else:
            for part in re.findall(f"(?s)[0-9]+|[{''.join(_WITH_VALUE)}].*|.", word[1:]):
                if part[0] in _WITH_VALUE:
                    options.append(_with_next(_WITH_VALUE[part[0]], part[1:] or next(rest, None)))
                else:
                    options.append(_with_next("--context", part) if part.isdigit() else f"-{part}")
    return [*(_MARK + operand for operand in operands), *options]


def patterns_of(args: argparse.Namespace) -> tuple[list[bytes], list[str]]:
    """Return the patterns and the files. Each line of a pattern is a pattern."""
    typed, files = args.regexp, args.operands
    if not (typed or args.file):
        if not files:
            raise ValueError("give a pattern and a file (see batlz grep --help)")
        typed, files = files[:1], files[1:]
    patterns = [line for pattern in typed for line in os.fsencode(pattern).split(b"\n")]
    for path in args.file:
        if path == "-":
            content = sys.stdin.buffer.read()
        else:
            with open(path, "rb") as file:
                content = file.read()
        patterns += content.removesuffix(b"\n").split(b"\n") if content else []
    return patterns, files or ["-"]


def colors_of(args: argparse.Namespace) -> Colors:
    """GREP_COLORS may change them."""
    is_seen = sys.stdout.isatty() and os.environ.get("TERM", "dumb") != "dumb"
    if args.color != "always" and not (args.color == "auto" and is_seen):
        return Colors({}, b"")
    codes, erase = dict(_USUAL_COLORS), b"\33[K"
    for item in os.environ.get("GREP_COLORS", "").split(":"):
        name, _, code = item.partition("=")
        if name == "ne":
            erase = b""
        elif re.fullmatch("[0-9;]*", code):
            codes |= dict.fromkeys(("ms", "mc") if name == "mt" else (name,), code)
    return Colors(codes, erase)


def _with_next(option: str, value: str | None) -> str:
    return option if value is None else f"{option}={_MARK}{value}"


def _value(text: str) -> str:
    return text.removeprefix(_MARK)


def _including(text: str) -> tuple[bool, bytes]:
    return True, os.fsencode(_value(text))


def _excluding(text: str) -> tuple[bool, bytes]:
    return False, os.fsencode(_value(text))


def _most(text: str) -> int:
    """A negative count is no limit."""
    if not re.fullmatch(r"[-+]?[0-9]+", _value(text)):
        raise argparse.ArgumentTypeError(f"{_value(text)!r} is not a whole number")
    count = int(_value(text))
    return count if 0 <= count < _MOST else _MOST


def _context(text: str) -> int:
    if not re.fullmatch(r"\+?[0-9]+", _value(text)):
        raise argparse.ArgumentTypeError(f"{_value(text)!r} is not a whole number from 0 up")
    return min(int(_value(text)), _MOST)


def _when(text: str) -> str:
    for names in (("never", "no", "none"), ("always", "yes", "force"), ("auto", "tty", "if-tty")):
        if _value(text).lower() in names:
            return names[0]
    raise argparse.ArgumentTypeError(f"{_value(text)!r} is not never, always or auto")
