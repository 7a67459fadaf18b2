"""What the hooks tell PyInstaller. tools/checks/recipes.py freezes a real program, which takes a minute."""

import os
import subprocess
import sys

from support import needs_compiled

from batlz.integrations.pyinstaller import get_hook_dirs, hidden_imports


def test_the_hooks_name_every_module_that_a_program_loads():
    script = """
import sys, batlz
batlz.convert(["a.fa"], "a.batlz")
batlz.open("a.batlz").fasta.fetch("a")
print(*(name for name in sys.modules if name.startswith("batlz.")))
"""
    with open("a.fa", "w") as file:
        file.write(">a\nACGT\n")
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    hidden = set(hidden_imports())
    assert {"batlz.filesystem", "batlz.writing.writer", *loaded.split()} <= hidden
    assert not hidden & {"batlz.sweep.plot", "batlz.integrations.pyinstaller"}
    assert "hook-batlz.py" in os.listdir(*get_hook_dirs())


@needs_compiled
def test_the_hooks_name_what_only_compiled_modules_import():
    assert {"batlz._core__mypyc", "librt.vecs", "zstandard"} <= set(hidden_imports())
