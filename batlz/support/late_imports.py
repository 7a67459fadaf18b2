"""Imports inside functions, which must also work in a `__del__` that runs as Python exits.

By then Python has emptied `sys.modules` and can load nothing more. But the modules of batlz that were
loaded before are still attributes of their packages, and an import finds them once they are put back.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import ModuleType
from typing import Final

_PACKAGE: Final = sys.modules["batlz"]
_AS_USUAL: Final = nullcontext()


def importing() -> AbstractContextManager[None]:
    """Go round any code that may import a module of batlz."""
    return _importing_at_exit() if sys.is_finalizing() else _AS_USUAL


@contextmanager
def _importing_at_exit() -> Iterator[None]:
    _put_back(_PACKAGE)
    try:
        yield
    except ImportError as error:
        raise ImportError(
            "Python is exiting and can load no more modules, and this part of batlz was not used before: "
            "do this work earlier, or in an atexit function"
        ) from error


def _put_back(module: ModuleType) -> None:
    sys.modules[module.__name__] = module
    for name, value in list(vars(module).items()):
        if isinstance(value, ModuleType) and value.__name__ == f"{module.__name__}.{name}":
            _put_back(value)
