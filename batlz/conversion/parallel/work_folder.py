"""The temporary folder through which the caller and the workers of one conversion pass their data.

Each file in it gets a new random name, and never changes once it is whole. So a task that is run twice, as
after a lost worker, cannot disturb what the first run left.
"""

from __future__ import annotations

import os
import pickle
import shutil
import socket
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Final

_LOCK: Final = "lock"  # The caller holds a lock on this file for as long as it lives.
_NEW_LOCK: Final = "new"  # Its name until then, and for good where there are no locks.
_DOOMED: Final = ".gone"  # Ends the name of a folder that is being removed.

_ADVICE: Final = "name a folder with more room by --temp-dir (temp_dir=), or give --jobs 1, which needs none"


class WorkFolder:
    """The caller's hold on the folder. Only its owner may enter it, since it holds text and pickles."""

    def __init__(self, parent: str, tag: str) -> None:
        # A lock may not be seen from another host, so a host clears away only its own folders.
        prefix = f".batlz-work-{zlib.crc32(socket.gethostname().encode()):08x}-"
        _remove_abandoned(parent, prefix)
        self.path = os.path.abspath(tempfile.mkdtemp(tag, prefix, parent))
        self._process = os.getpid()
        try:
            self._lock = os.open(os.path.join(self.path, _NEW_LOCK), os.O_CREAT | os.O_RDWR, 0o600)
        except BaseException:
            remove(self.path)
            raise
        with suppress(OSError):
            if _try_lock(self._lock):
                os.rename(os.path.join(self.path, _NEW_LOCK), os.path.join(self.path, _LOCK))

    def close(self) -> None:
        if os.getpid() == self._process and self._lock >= 0:
            os.close(self._lock)
            self._lock = -1
            remove(self.path)


def new_name() -> str:
    return os.urandom(8).hex()


def put(folder: str, value: object) -> str:
    """Store a value, and return its name."""
    name = new_name()
    with naming_folder(folder), open(os.path.join(folder, name), "xb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return name


def get(folder: str, name: str) -> Any:
    with open(os.path.join(folder, name), "rb") as file:
        return pickle.load(file)


def delete(folder: str, *names: str) -> None:
    for name in names:
        with suppress(OSError):  # On Windows a worker may have it open. Then it goes with the folder.
            os.unlink(os.path.join(folder, name))


def remove(folder: str) -> None:
    """Take its name away first, so that a task that is still running can put nothing more in it."""
    with suppress(OSError):
        os.rename(folder, folder + _DOOMED)
    for path in (folder, folder + _DOOMED):  # Another process may have renamed it, and then have ended.
        shutil.rmtree(path, ignore_errors=True)


@contextmanager
def naming_folder(folder: str) -> Iterator[None]:
    """Tell a failure to write here from one to write the output."""
    try:
        yield
    except OSError as error:
        reason = f"cannot write a temporary file ({error.strerror}): {_ADVICE}"
        raise OSError(error.errno, reason, os.path.dirname(folder)) from None


def _try_lock(descriptor: int) -> bool:
    if sys.platform == "win32":
        return False
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True


def _remove_abandoned(parent: str, prefix: str) -> None:
    """Clear away after conversions whose processes were all killed at once."""
    with suppress(OSError):
        for name in os.listdir(parent):
            if name.startswith(prefix) and name.endswith(_DOOMED):
                shutil.rmtree(os.path.join(parent, name), ignore_errors=True)
            elif name.startswith(prefix):
                with suppress(OSError), open(os.path.join(parent, name, _LOCK), "r+b") as lock:
                    if _try_lock(lock.fileno()):
                        remove(os.path.join(parent, name))
