"""The `batlz` command. Each subcommand is a module here, with `add_arguments` and `run`.

Start at `main`. `filter` runs when no subcommand is named. `arguments`, `display` and `streams` are shared.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any, Final, NoReturn

import batlz
from batlz.cli import streams
from batlz.cli.display import report, say
from batlz.support.binary import flush_all
from batlz.support.locations import without_secrets
from batlz.support.names import printable

COMMANDS: Final = {
    "convert": "store files, folders, archives or a stream in a batlz file",
    "cat": "write the text, or a range, a member or lines of it",
    "ls": "list the members",
    "extract": "write the members into a folder",
    "faidx": "print regions of FASTA sequences, as samtools faidx does",
    "grep": "print the lines that match a pattern, without decompressing the text",
    "locate": "find sequences in FASTA records, on both strands, and print BED",
    "mount": "show the members as a read-only file system",
    "info": "describe a file",
    "verify": "check every byte of a file",
    "merge": "join batlz files without parsing them again",
    "recompress": "write a batlz file again, with the same content and other settings",
    "sweep": "try parsers over a range of c, to choose them for your data",
}

# These end the command as Ctrl-C does, with nothing left behind. SIGBREAK is Ctrl-Break on Windows.
_ENDING_SIGNALS: Final = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


def main(argv: Sequence[str] | None = None) -> int:
    streams.open_the_closed()
    if argv is None:
        # The process is ours. Looking for cycles during imports and at the exit would take a tenth of a run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        streams.make_patient()
    args = _parse(sys.argv[1:] if argv is None else list(argv))
    # Nothing here uses BLAS, and starting its threads would double the time to import numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None and threading.current_thread() is threading.main_thread():
        for number in _ENDING_SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:  # As it is under nohup.
                signal.signal(number, _terminate)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status: int | None = args.run(args)
        flush_all(sys.stdout)
        return status or 0
    except BrokenPipeError:
        streams.drop_output()
        return 141
    except KeyboardInterrupt:
        return 130
    except (batlz.BatlzError, OSError, ValueError, KeyError, MemoryError, ImportError) as error:
        report(error)
        try:
            flush_all(sys.stdout)
        except OSError:
            streams.drop_output()
        return 1


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Without a width, argparse imports shutil, bz2 and lzma on every run, to ask for the terminal's.
        super().__init__(formatter_class=partial(argparse.HelpFormatter, width=80), **options)

    def format_help(self) -> str:
        self.formatter_class = argparse.HelpFormatter
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(without_secrets(message))} (see {self.prog} --help)\n")


def _parse(argv: list[str]) -> argparse.Namespace:
    """Load only the subcommand that was asked for."""
    if argv and argv[0] in COMMANDS:
        module = import_module(f"batlz.cli.{argv[0]}")
        command = _Parser(prog=f"batlz {argv[0]}", description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
        if hasattr(module, "respelled"):  # For a command whose habits argparse does not share.
            return command.parse_args(module.respelled(argv[1:]))
        # The intermixed form lets options come between inputs, but it mishandles `--`.
        return (command.parse_args if "--" in argv else command.parse_intermixed_args)(argv[1:])
    return _parse_without_command(argv)


def _parse_without_command(words: list[str]) -> argparse.Namespace:
    from batlz.cli import filter

    parser = _Parser(prog="batlz", description=batlz.__doc__, epilog="Each command has its own --help.")
    build = "compiled" if batlz.COMPILED else "pure Python"
    parser.add_argument("--version", action="version", version=f"batlz {batlz.__version__} ({build})")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    filter.add_arguments(parser)
    parser.set_defaults(run=filter.run)
    if not {"-h", "--help", "--version"}.intersection(words) and (reason := filter.objection(words)):
        parser.error(reason)
    args = parser.parse_args([word for word in words if word not in ("-", "--")])
    if sys.stdin.isatty() and not args.decompress:
        parser.print_help(sys.stderr)
        sys.exit(2)
    return args


def _show_warning(message: object, *details: Any, **more: Any) -> None:
    say(f"warning: {message}")


def _terminate(number: int, frame: object) -> None:
    if sys.platform != "win32":
        # A hang-up comes from both the terminal and the shell, and the second must not stop the cleaning up.
        signal.signal(signal.SIGHUP, lambda *_: None)
    sys.exit(128 + number)
