"""Show the members as a read-only file system, until `fusermount -u DIR` or `umount DIR`."""

from __future__ import annotations

import argparse
import errno
import os
import stat
import sys
import traceback
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from batlz.cli import arguments
from batlz.cli.display import report
from batlz.errors import BatlzError
from batlz.integrations.fuse_files import load_fuse, serve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    parser.add_argument("folder", metavar="DIR", help="an existing folder to mount on")
    parser.add_argument(
        "--foreground", action="store_true", help="stay until unmounted or interrupted, and print read errors"
    )


def run(args: argparse.Namespace) -> int:
    if not hasattr(os, "fork"):
        raise OSError("mounting needs FUSE, which this system does not have")
    if not stat.S_ISDIR(os.stat(args.folder).st_mode):
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), args.folder)
    load_fuse()
    if args.foreground:
        _mount(args, lambda: None)
        return 0

    # The child opens the file, since the threads that fetch a URL would not survive a fork.
    waiting, ready = os.pipe()
    child = os.fork()
    if child == 0:
        os.close(waiting)
        _mount_and_exit(args, ready)
    os.close(ready)
    with open(waiting, "rb", buffering=0) as pipe:
        if pipe.read(1):
            return 0
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status <= 0:  # Otherwise the child has said why.
        raise OSError(f"the process that was to serve {args.folder} ended before the mount was ready")
    return status


def _mount(args: argparse.Namespace, on_ready: Callable[[], None]) -> None:
    with arguments.opened(args.file) as reader:
        serve(reader._stored, args.file, args.folder, on_ready, report)


def _mount_and_exit(args: argparse.Namespace, ready: int) -> NoReturn:
    """The child must never return into the code that called the command."""
    status = 1
    try:
        _mount(args, partial(_detach, ready))
        status = 0
    except (BatlzError, OSError, ValueError, MemoryError, ImportError) as error:
        report(error)
    except Exception:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os._exit(status)


def _detach(ready: int) -> None:
    """Let go of the terminal, the folder and the caller's pipes, which `$(batlz mount ...)` would wait on."""
    os.setsid()
    os.chdir("/")
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in range(3):
        os.dup2(nothing, descriptor)
    os.close(nothing)
    os.write(ready, b"!")
    os.close(ready)
