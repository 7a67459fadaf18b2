import subprocess
import sys

import pytest


@pytest.mark.parametrize("enabled", [True, False])
def test_importing_needs_the_gil(enabled):
    script = f"import sys; sys._is_gil_enabled = lambda: {enabled}; import batlz"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode == 0) == enabled
    assert ("ImportError: batlz needs the GIL" in done.stderr and "PYTHON_GIL=1" in done.stderr) != enabled
