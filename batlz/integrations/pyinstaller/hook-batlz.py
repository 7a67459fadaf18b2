"""Compiled modules hide their imports, and worker processes and fsspec find modules by their names."""

from PyInstaller.utils.hooks import collect_submodules

from batlz.integrations.pyinstaller import hidden_imports

hiddenimports = [*hidden_imports(), *collect_submodules("librt")]
