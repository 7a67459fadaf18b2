"""Keeps compiled code from crashing in a `__del__` that runs late in Python's exit.

mypyc's code uses its module's dictionary without owning it, and the exit frees that with the module. A
compiled constant is never freed, so a list of those dictionaries here keeps them.
"""

# compiled: core

import atexit
import sys
from typing import Final

_DICTIONARIES: Final[list[object]] = []


def keep_modules_for_exit() -> None:
    """Keep those that are loaded now, and those that will be when the exit begins."""
    _keep_loaded_modules()
    atexit.register(_keep_loaded_modules)


def _keep_loaded_modules() -> None:
    for name, module in list(sys.modules.items()):
        is_ours = isinstance(name, str) and name.startswith("batlz.")
        if is_ours and not (getattr(module, "__file__", None) or ".py").endswith(".py"):
            _DICTIONARIES.append(vars(module))
