"""The `batlz` command. Each subcommand is a module here, with `add_arguments` and `run`.

Start at `main`. `arguments` and `display` hold what the subcommands share.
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
from contextlib import suppress
from importlib import import_module
from typing import Any, Final, NoReturn

import batlz
from batlz.cli.display import report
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


def main(argv: Sequence[str] | None = None) -> int:
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # The caller closed it.
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    if argv is None:
        # The process is ours. Looking for cycles during imports and at the exit would take a tenth of a run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    args = _parse(sys.argv[1:] if argv is None else list(argv))
    # Nothing here uses BLAS, and starting its threads would double the time to import numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _terminate)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status: int | None = args.run(args)
        sys.stdout.flush()
        return status or 0
    except BrokenPipeError:
        _drop_output()
        return 141
    except KeyboardInterrupt:
        return 130
    except (batlz.BatlzError, OSError, ValueError, KeyError, MemoryError, ImportError) as error:
        report(error)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return 1


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(without_secrets(message))} (see {self.prog} --help)\n")


def _parse(argv: list[str]) -> argparse.Namespace:
    """Load only the subcommand that was asked for."""
    if argv and argv[0] in COMMANDS:
        module = import_module(f"batlz.cli.{argv[0]}")
        command = _Parser(prog=f"batlz {argv[0]}", description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
        # The intermixed form lets options come between inputs, but it mishandles `--`.
        return (command.parse_args if "--" in argv else command.parse_intermixed_args)(argv[1:])

    parser = _Parser(prog="batlz", description=batlz.__doc__, epilog="Each command has its own --help.")
    build = "compiled" if batlz.COMPILED else "pure Python"
    parser.add_argument("--version", action="version", version=f"batlz {batlz.__version__} ({build})")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    parser.parse_args(argv)
    parser.print_help(sys.stderr)
    sys.exit(2)


def _show_warning(message: object, *details: Any, **more: Any) -> None:
    print(f"batlz: warning: {printable(str(message))}", file=sys.stderr)


def _terminate(number: int, frame: object) -> None:
    sys.exit(128 + number)


def _drop_output() -> None:
    """Python flushes standard output as it exits, and would complain again."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
