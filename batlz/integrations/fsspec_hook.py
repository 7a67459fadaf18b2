"""Makes batlz known to fsspec, without importing it.

fsspec has an entry point for file systems but none for compressions, and importing it takes longer than
importing batlz. So if it is not loaded yet, an import hook waits until something else loads it.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from types import ModuleType


def register_with_fsspec() -> None:
    if sys.modules.get("fsspec"):
        _register()
    elif not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def _register() -> None:
    from fsspec import register_implementation
    from fsspec.compression import register_compression

    register_compression("batlz", _open_compressed, "batlz", force=True)
    # The entry point says the same, but only once batlz is installed.
    register_implementation("batlz", "batlz.filesystem.MemberFileSystem", clobber=True)


def _open_compressed(file: Any, mode: str = "rb") -> Any:
    from batlz.integrations.fsspec_files import open_compressed

    return open_compressed(file, mode)


class _Finder:
    """Finds nothing itself. It stays in place, since removing it could upset an import in another thread."""

    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != "fsspec":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                if spec.origin and hasattr(spec.loader, "exec_module"):
                    loader: Any = _Loader(spec)
                    spec.loader = loader
                return spec
        return None


class _Loader:
    """Stands in for fsspec's loader until the module runs, and leaves no trace in it."""

    def __init__(self, spec: ModuleSpec) -> None:
        self._spec = spec
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        _register()
