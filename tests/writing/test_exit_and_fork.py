"""A writer as Python exits, and in a forked child."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import needs_fork

import batlz

TEXT = b"".join(b"line %d\n" % number for number in range(12_000))
START = """
import atexit, os, sys
import batlz
TEXT = b"".join(b"line %d\\n" % number for number in range(12_000))
class Owner:
    def __init__(self, work):
        self.work = work
    def __del__(self):
        self.work()
def save(mode="w"):
    with batlz.open("a.batlz", mode) as writer:
        writer.write(TEXT)
"""
AT_EXIT = {
    "opened in atexit": "atexit.register(save)",
    "closed in atexit": "atexit.register(lambda: w.close()); w = batlz.open('a.batlz', 'w'); w.write(TEXT)",
    "opened in __del__": "batlz.compress(b''); owner = Owner(lambda: save('a'))",
    "older than its owner": "w = batlz.open('a.batlz', 'w'); w.write(TEXT); owner = Owner(w.close)",
    "younger than its owner": "owner = Owner(None); w = batlz.open('a.batlz', 'w'); w.write(TEXT)\n"
    "owner.work = lambda w=w: w.close()",
    "text": "w = batlz.open('a.batlz', 'wt', newline=''); w.write(TEXT.decode()); owner = Owner(w.close)",
    "unused": "w = batlz.open('a.batlz', 'w'); owner = Owner(lambda: (w.write(TEXT), w.close()))",
}


def run(code):
    done = subprocess.run([sys.executable, "-c", START + code], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("case", AT_EXIT)
def test_a_writer_works_as_python_exits(case):
    assert run(AT_EXIT[case]).stderr == ""
    assert batlz.decompress(Path("a.batlz").read_bytes()) == TEXT


def test_a_writer_that_is_never_closed_warns_at_the_exit_and_leaves_nothing():
    assert "never closed" in run("w = batlz.open('a.batlz', 'a'); w.write(TEXT)").stderr
    assert list(Path().iterdir()) == []


@needs_fork
@pytest.mark.parametrize("target", ["'a.batlz'", "open('a.batlz', 'wb', buffering=0)"])
def test_a_forked_child_is_refused_and_the_parent_goes_on(target):
    done = run(f"""
w = batlz.open({target}, "w")
w.write(TEXT)
steps = [lambda: w.write(b"x"), lambda: w.add("m", TEXT), w.close, w.abort, lambda: None]
for step in steps:
    if os.fork() == 0:
        try:
            step()
        except batlz.BatlzError as error:
            print(error)
        sys.exit()
    os.wait()
w.write(b"end")
w.close()
""")
    assert done.stdout.count("opened before a fork") == 3
    assert "never closed" not in done.stderr
    assert batlz.decompress(Path("a.batlz").read_bytes()) == TEXT + b"end"
