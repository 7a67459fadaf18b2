"""Store repetitive collections about as small as zstd --long, and read any range in microseconds."""

from typing import TYPE_CHECKING, Any

from batlz import view as _view
from batlz.api import compress, decompress, factorize, open
from batlz.errors import BatlzError, CorruptFileError, UnsupportedFormatError
from batlz.members import Member
from batlz.reader import Reader
from batlz.registration import register_with_fsspec as _register_with_fsspec
from batlz.version import VERSION as __version__

if TYPE_CHECKING:
    from batlz.bags import to_bag
    from batlz.conversion import convert
    from batlz.merging import merge
    from batlz.parse.phrases import Phrases
    from batlz.writer import Writer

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
    "to_bag",
]

COMPILED: bool = not _view.__file__.endswith(".py")

_register_with_fsspec()

# A reader needs none of these, and most import numpy, so they load on first use.
_LAZY = {
    "Phrases": "batlz.parse.phrases",
    "Writer": "batlz.writer",
    "convert": "batlz.conversion",
    "merge": "batlz.merging",
    "to_bag": "batlz.bags",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'batlz' has no attribute {name!r}")
    return getattr(__import__(_LAZY[name], fromlist=[name]), name)


def __dir__() -> list[str]:
    return __all__
