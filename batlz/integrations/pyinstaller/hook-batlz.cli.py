"""The command loads each subcommand by its name."""

from PyInstaller.utils.hooks import collect_submodules

hiddenimports = collect_submodules("batlz.cli")
