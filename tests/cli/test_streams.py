"""Standard streams that are non-blocking, and a terminal that hangs up."""

import io
import os
import select
import signal
import subprocess
import threading
import time
from functools import partial
from pathlib import Path

import pytest
from support import COMMAND, history_text, needs_posix, store

import batlz

pytestmark = needs_posix

TEXT = history_text(40)  # More than a pipe holds.
BLOB = batlz.compress(TEXT)
PAUSE = 0.05  # Seconds in which the other end finds the pipe empty, or full.


def feed_with_pauses(source, sink, data):
    """Write a few bytes, then half, then the rest, each a moment after the last has been read."""
    with open(sink, "wb") as file:
        for part in data[:3], data[3 : len(data) // 2], data[len(data) // 2 :]:
            file.write(part)
            file.flush()
            deadline = time.monotonic() + 60
            while select.select([source], [], [], 0)[0] and time.monotonic() < deadline:
                time.sleep(0.005)
            time.sleep(PAUSE)


def paused_input(data):
    source, sink = os.pipe()
    os.set_blocking(source, False)
    threading.Thread(target=feed_with_pauses, args=(source, sink, data), daemon=True).start()
    return open(source, "rb")


def output_for(data, *args):
    with paused_input(data) as source:
        done = subprocess.run([*COMMAND, *args], stdin=source, stdout=subprocess.PIPE, check=True, timeout=60)
        assert not os.get_blocking(source.fileno())  # Other processes share that setting.
    return done.stdout


def test_commands_read_a_paused_pipe_to_its_end():
    assert batlz.decompress(output_for(TEXT)) == TEXT == output_for(BLOB, "-d")
    store(b">a\nAC\n>b\nGT\n")
    assert output_for(b"a\nb\na:2\n", "faidx", "a.batlz", "-r", "-") == b">a\nAC\n>b\nGT\n>a:2\nC\n"
    Path("other").touch()
    blob = output_for(b"other\na.batlz\n", "convert", "-qo-", "--no-unpack", "--files-from", "-")
    assert list(batlz.open(io.BytesIO(blob)).members) == ["other", "a.batlz"]


@pytest.mark.parametrize("function, data", [(batlz.convert, TEXT), (batlz.recompress, BLOB)])
def test_the_library_does_too(function, data):
    with paused_input(data) as source:
        function(source, "a.batlz")
    assert batlz.open("a.batlz")[:] == TEXT


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("args", ["cat a.batlz", "ls a.batlz", "--help"])
def test_a_full_pipe_is_waited_for(args, unbuffered):
    with batlz.open("a.batlz", "w") as writer:
        writer.add("text", TEXT)
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    filled = os.write(sink, bytes(1 << 22))
    run = partial(
        subprocess.Popen, [*COMMAND, *args.split()], env=os.environ | {"PYTHONUNBUFFERED": unbuffered}
    )
    with run(stdout=sink) as waiting, open(source, "rb") as file:
        os.close(sink)
        expected = run(stdout=subprocess.PIPE).communicate()[0]  # By then the first has come to write too.
        assert file.read()[filled:] == expected != b""
    assert waiting.returncode == 0


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN], ids=["heeded", "nohup"])
def test_a_hang_up_leaves_nothing_behind_unless_it_is_ignored(handler):
    store(b"old ")
    args = [*COMMAND, "convert", "-", "-qo", "a.batlz", "--append"]
    ask = partial(signal.signal, signal.SIGHUP, handler)
    with subprocess.Popen(args, stdin=subprocess.PIPE, preexec_fn=ask) as convert:
        convert.stdin.write(TEXT)
        convert.stdin.flush()
        assert len(os.listdir()) > 1
        convert.send_signal(signal.SIGHUP)
    goes_on = handler == signal.SIG_IGN
    assert convert.returncode == (0 if goes_on else 128 + signal.SIGHUP)
    assert batlz.open("a.batlz")[:] == b"old " + TEXT * goes_on and os.listdir() == ["a.batlz"]
