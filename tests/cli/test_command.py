import json
import os
import select
import signal
import subprocess
from functools import partial
from pathlib import Path

import pytest
from support import COMMAND, command, history_text, needs_linux, needs_posix, refusal, store

import batlz
from batlz.cli import COMMANDS
from batlz.settings import as_size

DATA = history_text()


@pytest.fixture(autouse=True)
def files():
    Path("text").write_bytes(DATA)
    store(DATA)


def shown_on(ours, theirs):
    """Close a pseudo-terminal, and return what was written to it."""
    os.write(theirs, b"THE END")
    shown = b""
    while not shown.endswith(b"THE END"):
        shown += os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    return shown.removesuffix(b"THE END")


def on_terminal(*args):
    ours, theirs = os.openpty()
    done = subprocess.run([*COMMAND, *args], stdout=theirs, stderr=subprocess.PIPE, timeout=60)
    return done, shown_on(ours, theirs)


def test_convert_ends_with_one_line_and_keeps_its_input():
    done = command("convert", "text", "-c", "5", "--lines", "--window", "1M", "--metadata", "by=me")
    assert done.stdout == b"" and done.stderr.count(b"\n") == 1 and b"\r" not in done.stderr.rstrip()
    info = json.loads(command("info", "--json", "--histogram", "text.batlz").stdout)
    assert (info["c"], info["length"], info["line_index"], info["metadata"]) == (
        5,
        len(DATA),
        True,
        {"by": "me"},
    )
    assert sum(info["chain_histogram"]) == len(DATA) and len(info["chain_histogram"]) <= 6
    assert command("cat", "text.batlz").stdout == Path("text").read_bytes() == DATA


def test_pipes_at_both_ends():
    blob = command("convert", "-", "-o", "-", "-q", "-c", "none", stdin=DATA).stdout
    assert blob == batlz.compress(DATA, c=None)
    assert command("cat", "-", "--offset", "1K", "--length", "2K", stdin=blob).stdout == DATA[1024:3072]


def test_overwriting_needs_f():
    assert "-f" in refusal("convert", "-", "-o", "a.batlz", stdin=b"new")
    assert batlz.open("a.batlz")[:] == DATA
    command("convert", "-", "-o", "a.batlz", "-f", stdin=b"new")
    command("convert", "-", "-o", "a.batlz", "--append", stdin=b" more")
    assert batlz.open("a.batlz")[:] == b"new more"


@pytest.mark.parametrize(
    "lines, key",
    [
        ("2:4", slice(1, 4)),
        ("3", slice(2, 3)),
        (":2", slice(2)),
        ("900:", slice(899, None)),
        ("1:9999999", slice(None)),
    ],
)
def test_cat_lines_count_as_sed_does(lines, key):
    assert command("cat", "a.batlz", "--lines", lines).stdout == b"".join(DATA.splitlines(True)[key])


def test_cat_member():
    with batlz.open("m.batlz", "w") as writer:
        writer.add("one", b"1\n2\n")
        writer.add("two", b"3\n4\n5")
    assert command("cat", "m.batlz", "--member", "two", "--lines", "2:").stdout == b"4\n5"
    assert command("cat", "m.batlz", "--member", "one", "--offset", "2", "--length", "9").stdout == b"2\n"
    assert "'three'" in refusal("cat", "m.batlz", "--member", "three")


def test_info_verify_and_merge():
    assert f"{len(DATA):,} bytes" in command("info", "a.batlz", "--histogram").stdout.decode()
    command("merge", "a.batlz", "a.batlz", "-o", "b.batlz")
    assert command("verify", "a.batlz", "b.batlz").stdout == b"a.batlz: OK\nb.batlz: OK\n"
    assert batlz.open("b.batlz")[:] == DATA * 2


@pytest.mark.parametrize("name", ["cat", "verify"])
def test_a_bad_file_gives_one_line(name):
    blob = Path("a.batlz").read_bytes()
    Path("cut").write_bytes(blob[:-9])
    Path("flipped").write_bytes(blob[:20] + bytes([blob[20] ^ 1]) + blob[21:])
    for file, cause in {
        "text": "not a batlz",
        "cut": "cut short",
        "flipped": "checksum",
        "gone": "No such",
    }.items():
        line = refusal(name, file)
        assert file in line and cause in line


@pytest.mark.parametrize(
    "args", ["cat a.batlz --offset=-1", "cat a.batlz --lines 0:3", "convert text -c x", "dance"]
)
def test_a_wrong_argument_gives_one_line(args):
    assert "--help" in refusal(*args.split(), status=2)


def test_a_closed_pipe_is_quiet():
    store(bytes(20 << 20), "big.batlz")
    with subprocess.Popen(
        [*COMMAND, "cat", "big.batlz"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as cat:
        assert cat.stdout.read(5) == bytes(5)
        cat.stdout.close()
        assert cat.stderr.read() == b""


@needs_linux
def test_a_full_output_gives_one_line():
    with open("/dev/full", "wb") as full:
        done = subprocess.run(
            [*COMMAND, "cat", "a.batlz", "--length", "9"], stdout=full, stderr=subprocess.PIPE
        )
    assert done.returncode == 1 and done.stderr == b"batlz: No space left on device\n"


@needs_posix
def test_no_binary_goes_to_a_terminal():
    store(b"\0\1\2", "binary.batlz")
    for args in (["convert", "text", "-o", "-"], ["cat", "binary.batlz"]):
        done, shown = on_terminal(*args)
        assert done.returncode == 1 and b"terminal" in done.stderr and shown == b""
    assert on_terminal("cat", "a.batlz", "--length", "3")[1] == DATA[:3]


@needs_posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_progress_shows_on_a_terminal_and_an_interrupt_leaves_the_old_file(number):
    ours, theirs = os.openpty()
    args = [*COMMAND, "convert", "-", "-o", "a.batlz", "-f"]
    # A shell's background job ignores SIGINT, and its children would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(args, stdin=subprocess.PIPE, stderr=theirs, bufsize=0, preexec_fn=heed) as convert:
        for _ in range(600):
            convert.stdin.write(DATA)
            if select.select([ours], [], [], 0.05)[0]:
                break
        convert.send_signal(number)
        convert.stdin.close()  # Ctrl-C ends the whole pipeline, and that end must not pass for the input's.
        assert convert.wait(60) == 128 + number
    shown = shown_on(ours, theirs)
    assert b"convert" in shown and b"Traceback" not in shown
    assert batlz.open("a.batlz")[:] == DATA and sorted(os.listdir()) == ["a.batlz", "text"]


def test_help_and_version(capsys):
    for name in COMMANDS:
        with pytest.raises(SystemExit, match="0"):
            batlz.cli.main([name, "--help"])
        assert capsys.readouterr().out.startswith(f"usage: batlz {name}")
    assert ("(compiled)" in command("--version").stdout.decode()) == batlz.COMPILED


def test_the_build_under_test_is_the_one_expected():
    assert batlz.COMPILED or not os.environ.get("BATLZ_EXPECT_COMPILED")


def test_sizes():
    assert [as_size(text) for text in ("7", "4K", "1m", "2G", "1.5KiB", "3 MB")] == [
        7,
        4096,
        1 << 20,
        2 << 30,
        1536,
        3 << 20,
    ]
    for text in ("", "K", "-1", "1.5", "4X"):
        with pytest.raises(ValueError, match="not a size"):
            as_size(text)


@needs_posix
def test_closed_standard_streams():
    subprocess.run(
        ["sh", "-c", '"$@" <&- >&- 2>&-', "sh", *COMMAND, "convert", "text"], check=True, timeout=60
    )
    assert batlz.open("text.batlz")[:] == DATA


@pytest.mark.parametrize("pipe", ["-", pytest.param("/dev/stdin", marks=needs_posix)])
def test_merge_takes_a_pipe(pipe):
    Path("first.batlz").write_bytes(batlz.compress(b"one "))
    merged = command("merge", "first.batlz", pipe, "-o", "-", stdin=batlz.compress(b"two")).stdout
    assert batlz.decompress(merged) == b"one two"
