"""Noticing that a file was cut while it was being read, as `logrotate` cuts a log."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import IO, Final

from batlz.errors import BatlzError
from batlz.support.binary import chunks_of

SHRANK: Final = "it became shorter while it was being converted"


def check_whole(descriptor: int, opened: os.stat_result, end: int) -> None:
    """Reading met the end of a file at offset `end`, and `opened` is its status from before."""
    if end < opened.st_size:
        # The files of /sys are shorter than they claim, but do not change. A cut log may have grown again.
        now = os.fstat(descriptor)
        if (now.st_size, now.st_mtime_ns) != (opened.st_size, opened.st_mtime_ns):
            raise BatlzError(f"{SHRANK}: it had {opened.st_size:,} bytes, and ended after {end:,}")


def whole_chunks(file: IO[bytes], opened: os.stat_result) -> Iterator[bytes]:
    """Read a regular file to its end."""
    yield from chunks_of(file)
    # The descriptor's offset is right also where a file object decodes what it reads.
    descriptor = file.fileno()
    check_whole(descriptor, opened, os.lseek(descriptor, 0, os.SEEK_CUR))
