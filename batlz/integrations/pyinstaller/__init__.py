"""Tells PyInstaller, through an entry point, of the imports that it cannot see."""

from __future__ import annotations

import ast
import os
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Final

_PACKAGE: Final = Path(__file__).parents[2]
# These would bring matplotlib and PyInstaller into every program. One that imports the command gets it whole.
_LEFT_OUT: Final = ("batlz.__main__.", "batlz.cli.", "batlz.sweep.", "batlz.integrations.pyinstaller.")


def get_hook_dirs() -> list[str]:
    return [os.path.dirname(__file__)]


def hidden_imports() -> list[str]:
    """Return the library's modules, the shared libraries of the compiled ones, and what those import."""
    found = set()
    for path in _PACKAGE.rglob("*"):
        name = _module_name(path)
        if path.name.endswith(tuple(EXTENSION_SUFFIXES)):
            found.add(name)
            source = path.with_name(path.name.partition(".")[0] + ".py")
            if source.exists():
                found |= _imports_of(source)
        elif path.suffix == ".py":
            found.add(name)
    return sorted(name for name in found if not f"{name}.".startswith(_LEFT_OUT))


def _module_name(path: Path) -> str:
    parts = [*path.parent.relative_to(_PACKAGE.parent).parts, path.name.partition(".")[0]]
    return ".".join(parts).removesuffix(".__init__")


def _imports_of(source: Path) -> set[str]:
    found = set()
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            found.add(node.module)
    return found
