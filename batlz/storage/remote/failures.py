"""Whatever a file system or the network raises, as an OSError that names the file and shows no secret."""

from __future__ import annotations

import errno
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from batlz.errors import BatlzError
from batlz.support.locations import shown, without_secrets

# File systems raise these with a message or a path only.
_NUMBERS: Final[dict[type[OSError], int]] = {
    FileNotFoundError: errno.ENOENT,
    FileExistsError: errno.EEXIST,
    IsADirectoryError: errno.EISDIR,
    PermissionError: errno.EACCES,
    TimeoutError: errno.ETIMEDOUT,
}


class FileChangedError(BatlzError, OSError):
    """A remote file has other content than when it was opened."""


class RemoteValueError(OSError, ValueError):
    """A URL or a storage option is wrong."""


class RemoteTypeError(OSError, TypeError):
    """A storage option is unknown, or of the wrong type."""


class RangesIgnored(Exception):
    """The origin would send the whole file for any range. This never reaches a caller."""


@contextmanager
def as_os_errors(url: str) -> Iterator[None]:
    try:
        yield
    except (BatlzError, RangesIgnored, ImportError, MemoryError):
        raise
    except Exception as error:
        # A traceback prints the cause too, and Dask pickles even a context that is suppressed.
        if error.__suppress_context__:
            error.__context__ = None
        story = "".join(traceback.format_exception(error))
        translated = _translated(error, url)
        try:
            raise translated from (error if without_secrets(story, url) == story else None)
        finally:
            translated.__context__ = None


def _translated(error: Exception, url: str) -> OSError:
    message = str(error) or type(error).__name__
    kind: type[OSError] = OSError
    number = errno.EIO
    if isinstance(error, OSError):
        # The classes of other libraries take other arguments.
        kind = next(
            base
            for base in type(error).__mro__
            if issubclass(base, OSError) and base.__module__ in ("builtins", __name__)
        )
        number = error.errno if isinstance(error.errno, int) else _NUMBERS.get(kind, number)
        if error.strerror or not error.args or message in url:
            message = str(error.strerror or os.strerror(number))
        if number == errno.EPIPE or kind is BrokenPipeError:
            kind = ConnectionError  # A program takes a BrokenPipeError to be about its own output.
        if isinstance(error.filename, str) and os.path.isabs(error.filename) and error.filename not in url:
            message += f": {error.filename}"  # It is about a local file, such as a cache.
    elif isinstance(error, ValueError | TypeError):
        kind, number = RemoteValueError if isinstance(error, ValueError) else RemoteTypeError, errno.EINVAL
    return kind(number, " ".join(without_secrets(message, url).split()), shown(url))
