"""Store repetitive collections about as small as zstd --long, and read any range in microseconds."""

import sys as _sys
from importlib.machinery import EXTENSION_SUFFIXES as _EXTENSION_SUFFIXES
from typing import TYPE_CHECKING, Any

from batlz.api import compress, decompress, factorize, open
from batlz.errors import BatlzError, CorruptFileError, UnsupportedFormatError
from batlz.integrations.fsspec_hook import register_with_fsspec as _register_with_fsspec
from batlz.reading import offsets as _offsets
from batlz.reading.members import Member
from batlz.reading.reader import Reader
from batlz.support.exiting import keep_modules_for_exit as _keep_modules_for_exit
from batlz.support.late_imports import importing as _importing
from batlz.version import VERSION as __version__

if TYPE_CHECKING:
    from batlz.conversion.converting import convert
    from batlz.conversion.merging import merge
    from batlz.conversion.recompressing import recompress
    from batlz.integrations.dask_bags import to_bag
    from batlz.parse.phrases import Phrases
    from batlz.writing.writer import Writer

__all__ = [
    "COMPILED",
    "BatlzError",
    "CorruptFileError",
    "Member",
    "Phrases",
    "Reader",
    "UnsupportedFormatError",
    "Writer",
    "__version__",
    "compress",
    "convert",
    "decompress",
    "factorize",
    "merge",
    "open",
    "recompress",
    "to_bag",
]

# Readers share their caches without locks, and compiled code that races on one can crash.
if not getattr(_sys, "_is_gil_enabled", lambda: True)():
    raise ImportError(
        "batlz needs the GIL, and this free-threaded Python runs without it: "
        "set PYTHON_GIL=1, or start Python with -X gil=1",
        name=__name__,
    )

COMPILED: bool = _offsets.__file__.endswith(tuple(_EXTENSION_SUFFIXES))

_keep_modules_for_exit()
_register_with_fsspec()

# A reader needs none of these, and most import numpy, so they load on first use.
_LAZY = {
    "Phrases": "batlz.parse.phrases",
    "Writer": "batlz.writing.writer",
    "convert": "batlz.conversion.converting",
    "merge": "batlz.conversion.merging",
    "recompress": "batlz.conversion.recompressing",
    "to_bag": "batlz.integrations.dask_bags",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'batlz' has no attribute {name!r}")
    with _importing():
        return getattr(__import__(_LAZY[name], fromlist=[name]), name)


def __dir__() -> list[str]:
    return __all__
