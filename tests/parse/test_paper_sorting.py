"""Only the paper's parsers need pydivsufsort, and its sort needs no thread."""

import random
import runpy
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from support import ROOT, history_text, needs_linux, store

import batlz
from batlz.parse.paper import sorting
from batlz.support.helper import HELPER

WITHOUT_SORTER = """
import sys
sys.modules["pydivsufsort"] = None
from batlz.cli import main
sys.exit(main())
"""


def command_without_sorter(*args):
    return subprocess.run([sys.executable, "-c", WITHOUT_SORTER, *args], capture_output=True, timeout=120)


def test_the_command_works_without_the_sorter_and_names_it_when_it_is_needed():
    Path("text").write_bytes(text := history_text(4, 500))
    assert command_without_sorter("convert", "text", "-o", "a.batlz").returncode == 0
    assert command_without_sorter("cat", "a.batlz").stdout == text
    refused = command_without_sorter("convert", "text", "-o", "b.batlz", "--parser", "greedy")
    (line,) = refused.stderr.decode().splitlines()
    assert refused.returncode == 1 and "pydivsufsort" in line and "batlz[paper]" in line
    assert sorted(path.name for path in Path().iterdir()) == ["a.batlz", "text"]


def test_a_file_of_the_papers_parsers_needs_the_sorter_only_for_their_appends(monkeypatch):
    path = store(text := history_text(4, 500), parser="greedier")
    monkeypatch.setitem(sys.modules, "pydivsufsort", None)
    with pytest.raises(ImportError, match="use the `fast` parser"):
        batlz.factorize(text, parser="lz")
    with pytest.raises(ImportError, match="use the `fast` parser"), batlz.open(path, "a") as writer:
        writer.write(text)
    with batlz.open(path, "a", parser="fast") as writer:
        writer.write(text)
    assert batlz.decompress(Path(path).read_bytes()) == text * 2


@pytest.mark.parametrize(
    ("system", "machine", "libc", "wanted"),
    [
        ("linux", "x86_64", "glibc", True),
        ("linux", "aarch64", "glibc", True),
        ("linux", "x86_64", "", False),  # Python 3.14 is the first that names musl.
        ("linux", "aarch64", "musl", False),
        ("linux", "ppc64le", "glibc", False),
        ("darwin", "arm64", "", True),
        ("win32", "AMD64", "", True),
        ("freebsd14", "amd64", "libc", False),
    ],
)
def test_a_plain_install_asks_for_the_sorter_where_it_has_a_wheel(monkeypatch, system, machine, libc, wanted):
    given = {}
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "setuptools", SimpleNamespace(Extension=object, setup=given.update))
        patch.setenv("BATLZ_COMPILE", "0")
        patch.setattr("platform.libc_ver", lambda: (libc, ""))
        patch.setattr(sys, "platform", system)
        runpy.run_path(str(ROOT / "setup.py"))
    place = {"sys_platform": system, "platform_machine": machine}
    required = map(Requirement, given["install_requires"])
    names = {each.name for each in required if not each.marker or each.marker.evaluate(place)}
    assert "zstandard" in names and ("pydivsufsort" in names) == wanted


@pytest.mark.parametrize("threads_start", [True, False])
def test_a_long_sort_is_left_to_a_thread_if_there_is_one(monkeypatch, threads_start):
    import pydivsufsort

    def watched(text, sort=pydivsufsort.divsufsort):
        threads.append(threading.current_thread())
        return sort(text)

    def refuse(thread):
        raise RuntimeError("can't start new thread")

    threads, text = [], random.Random(1).randbytes(500)
    monkeypatch.setattr(pydivsufsort, "divsufsort", watched)
    monkeypatch.setattr(sorting, "_QUICK_SORT", 100)
    if threads_start:
        monkeypatch.setattr(sorting, "_SECONDS_FOR_THREAD", 60)
    else:
        HELPER.dismiss()
        monkeypatch.setattr(threading.Thread, "start", refuse)
    assert list(sorting.sort_suffixes(text)) == sorted(range(len(text)), key=lambda start: text[start:])
    assert (threads == [threading.current_thread()]) != threads_start


@needs_linux
def test_a_sort_starts_no_threads_of_openmp(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    code = (
        "import os, pydivsufsort; from batlz.parse.paper.sorting import sort_suffixes\n"
        "before = os.listdir('/proc/self/task'); sort_suffixes(os.urandom(5000))\n"
        "assert os.listdir('/proc/self/task') == before"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
