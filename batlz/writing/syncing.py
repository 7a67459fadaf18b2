"""Getting files and their names onto the disk, as far as the file system has a way to."""

from __future__ import annotations

import errno
import os
import sys

from batlz.support.files import UNSUPPORTED

if sys.platform != "win32":
    import fcntl


def sync_file(descriptor: int) -> None:
    """On macOS fsync leaves the bytes in the drive's own cache, where a power cut loses them."""
    if sys.platform != "win32" and hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            # Some file systems, such as SMB, lack it. Any other failure may have lost bytes.
            if error.errno not in UNSUPPORTED | {errno.ENOTTY}:
                raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def sync_folder(folder: str) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows cannot open a folder, nor can anyone one that is write-only.
        if hasattr(os, "sync"):
            os.sync()
        return
    try:
        sync_file(descriptor)
    finally:
        os.close(descriptor)
