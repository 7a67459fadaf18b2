"""Background jobs are done whether or not threads can be had, and never leave their owner waiting."""

import os
import random
import subprocess
import sys
import threading
import warnings
from itertools import product

import pytest
from support import prose

from batlz.format.codes import packing
from batlz.support import helper
from batlz.support.helper import HELPER

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(helper, "_cores", lambda: 2)
    yield
    HELPER.dismiss()


@pytest.fixture(params=["threads", "no threads"])
def any_system(request, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    HELPER.dismiss()
    if request.param == "no threads":
        monkeypatch.setattr(threading.Thread, "start", refuse)


def running(**options):
    """Return a job that a thread is in the middle of, and the event that lets it end."""
    begun, go, parent = threading.Event(), threading.Event(), os.getpid()

    def work():
        begun.set()
        return os.getpid() != parent or go.wait(60)

    job = HELPER.start(work, waits=True, **options)
    assert begun.wait(60)
    return job, go


def test_jobs_that_need_earlier_ones_are_each_done_once(any_system):
    runs, jobs = [], [HELPER.start(lambda: 0)]
    for number in range(100):
        jobs.append(HELPER.start(lambda n=number, last=jobs[-1]: runs.append(n) or last.result() + 1))
    assert jobs[-1].result() == 100 and sorted(runs) == list(range(100))


def test_a_job_may_start_the_next(any_system):
    def step(number):
        return number and HELPER.start(lambda: step(number - 1), threads=8)

    job, steps = HELPER.start_now(lambda: step(50)), 0
    while job := job.pop_result():
        steps += 1
    assert steps == 50


def test_the_owner_gets_the_error(any_system):
    job = HELPER.start(lambda: 1 // 0)
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            job.result()


def test_a_cancelled_job_does_not_begin():
    job = helper.Job(pytest.fail)
    job.cancel(wait=True)
    job.take()
    with pytest.raises(RuntimeError, match="cancelled"):
        job.result()


def test_jobs_that_wait_get_threads_even_on_one_core(monkeypatch):
    monkeypatch.setattr(helper, "_cores", lambda: 1)
    started = [running() for _ in range(6)]
    for job, go in started:
        go.set()
        assert job.result()


@needs_fork
@pytest.mark.parametrize("repeatable", [False, True])
def test_a_job_that_a_fork_cuts_short_is_done_again_or_raises(repeatable):
    job, go = running(repeatable=repeatable)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        try:
            os._exit(10 + job.result())
        except RuntimeError:
            os._exit(20 + HELPER.start(lambda: 2).result())
    go.set()
    assert job.result()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == (11 if repeatable else 22)


def test_jobs_are_done_while_python_exits():
    code = """
import atexit, os, sys, threading, time
from batlz.support.helper import HELPER
class Late:
    def __init__(self):
        self.helper, begun = HELPER, threading.Event()
        def work(exiting=sys.is_finalizing):
            if not exiting():
                begun.set()
                time.sleep(600)
            return b"again"
        self.job = HELPER.start(work, repeatable=True, waits=True)
        begun.wait()
    def __del__(self, write=os.write):
        write(1, self.job.result() + self.helper.start(lambda: b" new").result())
        self.helper.dismiss()
atexit.register(lambda: print(HELPER.start(lambda: "atexit", waits=True).result(), flush=True))
sys.late = Late()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.stdout.split(), done.stderr) == (["atexit", "again", "new"], "")


@pytest.mark.parametrize(
    ("level", "dictionary_size"), [(packing.NO_MATCHES, 0), *product([1, 3, 5, 6, 19], [0, 30_000])]
)
def test_pages_are_the_same_in_any_shares_and_one_at_a_time(level, dictionary_size):
    text = prose(random.Random(1), 150_000)
    pages = [text[at : at + size] for at, size in enumerate([1, 300, 4096, 16384, 16384, 140_000, 9])]
    packer = packing.Packer(level, text[len(text) - dictionary_size :])
    singly = [packer.pack(page) for page in pages]
    assert [packer.pack_all(pages, threads) for threads in (1, 2, 3)] == [singly] * 3
