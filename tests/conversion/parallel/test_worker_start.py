import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import multiprocessing, batlz
multiprocessing.set_start_method({method!r}, force=True)
if {guard}:
    batlz.convert("text", "a.batlz", jobs=2, append=True)
"""


def run(method, guard):
    Path("text").write_bytes(b"text")
    Path("job.py").write_text(SCRIPT.format(method=method, guard=guard))
    return subprocess.run([sys.executable, "job.py"], capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("method", sorted(set(multiprocessing.get_all_start_methods()) - {"fork"}))
def test_a_script_without_a_main_guard_is_told_so(method):
    last = run(method, "True").stderr.rpartition("BatlzError: ")[2]
    assert last.startswith("the worker processes could not start") and '__name__ == "__main__"' in last
    assert sorted(os.listdir()) == ["job.py", "text"]
    assert run(method, "__name__ == '__main__'").returncode == 0 and os.path.exists("a.batlz")
