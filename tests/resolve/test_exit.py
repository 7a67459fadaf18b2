"""Reading works, or at worst raises, at each stage of Python's exit. It never hangs or crashes."""

import random
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import batlz

# Each of the first two keeps the script's globals alive until the modules have been emptied.
STAGES = {
    "a hook": "sys.excepthook = lambda *details: None",
    "a logging filter": "import logging\nlogging.root.addFilter(lambda record: True)",
    "an ordinary __del__": "",
    "atexit": "import atexit\natexit.register(lambda: globals().pop('report') and None)",
}
SCRIPT = """
import os, sys, batlz
os.sched_getaffinity = {0: {0, 1}}.get
%s
class Report:
    def __init__(self):
        self.reader, self.write, self.error = batlz.open("a.batlz", cache_size=0), os.write, Exception
        self.lines = self.reader.lines
        %s
    def __del__(self):
        reader = self.reader
        for use in (
            lambda: reader.read(0, 100).__len__() == 100,
            lambda: reader.read(0, 1_500_000).__len__() == 1_500_000,
            lambda: b"".join(self.lines).__len__() == 1_500_000,
            lambda: reader.close() is None,
        ):
            try:
                self.write(1, b"right " if use() else b"wrong ")
            except self.error:
                self.write(1, b"raised ")
report = Report()
"""


@cache
def blob():
    return batlz.compress(random.Random(1).randbytes(750_000).hex().encode())


@pytest.mark.parametrize("before", ["", "self.reader[:]"])
@pytest.mark.parametrize("stage", STAGES)
def test_reads_as_python_exits(stage, before):
    Path("a.batlz").write_bytes(blob())
    script = SCRIPT % (STAGES[stage], before)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    allowed = {"right"} if stage in ("an ordinary __del__", "atexit") else {"right", "raised"}
    assert len(done.stdout.split()) == 4 and set(done.stdout.split()) <= allowed
