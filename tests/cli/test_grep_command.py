"""`batlz grep` prints what GNU grep prints, and has its exit statuses."""

import os
import random
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from searching_support import WAYS, force
from support import (
    COMMAND,
    code_blocks,
    command,
    needs_linux,
    needs_posix,
    printed_by,
    promised_output,
    refusal,
    store,
    versions,
)

import batlz
from batlz.cli import main


def is_recent_gnu_grep():
    """Before 3.5, -L had another exit status."""
    if not shutil.which("grep") or os.name != "posix":
        return False
    words = subprocess.run(["grep", "--version"], capture_output=True, text=True).stdout.split()
    return words[1:3] == ["(GNU", "grep)"] and [int(part) for part in words[3].split(".")[:2]] >= [3, 5]


needs_gnu_grep = pytest.mark.skipif(not is_recent_gnu_grep(), reason="needs GNU grep 3.5 or later")

HISTORY = versions(4, 6000)
WORDS = [word.decode() for word in HISTORY[0].split()[5:400:57]]
FILES = {
    "one.txt": HISTORY[0] + b"\n",
    "two.log": HISTORY[1] + b" Needle\n" + HISTORY[2] + b"needle",
    "empty.txt": b"",
    "blank": b"\n\n",
    "odd.bin": b"needle\0\xff\r\n-x a.b\n\nneedles needle_ needle\nNEEDLE\n--\n"
    + b"long " * 900
    + b"needle\n",
    "three.txt": HISTORY[3],
}
# They mean the same to POSIX and to Python.
PATTERNS = [*WORDS, "needle", "needles", "", "a.b", "-x", "--", "^$", "e$", "^[a-e]", "ne+dle|long", "x*"]
PATTERNS += ["[[:upper:]]{3}", r"\bs\w+", "absent", f"{WORDS[0]}\n{WORDS[1]}", "(t|o)[^ ]a"]
OPTIONS = [
    "-i",
    "-w",
    "-x",
    "-v",
    "-c",
    "-l",
    "-L",
    "-n",
    "-n",
    "-b",
    "-o",
    "-o",
    "-m0",
    "-m1",
    "-m3",
    "-q",
    "-H",
    "-h",
    "-A0",
    "-A2",
    "-B1",
    "-B40",
    "-C1",
    "-A30",
    "-2",
]
OPTIONS += [
    "--color=always",
    "--color=always",
    "--color",
    "--include=*.txt",
    "--exclude=t*",
    "--exclude=[^t]*",
]


@pytest.fixture
def compare(capfdbinary, monkeypatch):
    with batlz.open("a.batlz", "w") as writer:
        for name, text in FILES.items():
            Path(name).write_bytes(text)
            writer.add(name, text)
    monkeypatch.setenv("LC_ALL", "C")
    monkeypatch.delenv("GREP_COLORS", raising=False)

    def check(*words, ours=("a.batlz",), theirs=FILES):
        words = words if "-F" in words else ("-E", *words)
        expected = subprocess.run(["grep", "-a", *words, *theirs], capture_output=True)
        status = main(["grep", *words, *ours])
        assert (capfdbinary.readouterr().out, status) == (expected.stdout, expected.returncode), words

    return check


@needs_gnu_grep
@pytest.mark.parametrize("way", WAYS)
def test_random_options(way, compare, monkeypatch):
    force(monkeypatch, way)
    rng = random.Random(way)
    for _ in range(80):
        options = rng.sample(OPTIONS, rng.randrange(6)) + ["-F"] * (rng.random() < 0.25)
        if "-w" in options and "-x" in options:
            options.remove("-w")  # With both, GNU grep 3.8 takes the newline for a part of the match.
        patterns = rng.sample(PATTERNS, rng.choice([1, 1, 1, 2, 3]))
        compare(*options, *(word for pattern in patterns for word in ("-e", pattern)))


@needs_gnu_grep
def test_ways_to_spell_options(compare, monkeypatch):
    Path("patterns").write_text("\n".join([*WORDS, *(f"{word}s" for word in WORDS), "ne"]) + "\n")
    Path("none").write_text("")
    for words in (
        "needle -n",
        "-m -1 needle",
        "-ine needle",
        "-ineneedle -m 2",
        "-n -- -x",
        "-- --",
        "--regexp -x --max-count=1 --after-context 1 --byte-off",
        "--colour=yes -C 1 -A 0 needle",
        "--color needle --include *.log --include=odd.\\b[a-i]?",
        "-of patterns",
        "-Fwf patterns -e needle",
        "-cf none",
        "-Lf none",
        "-cvf none",
    ):
        compare(*words.split())
    monkeypatch.setenv("GREP_COLORS", "mt=4:fn=:se=33:ne")
    compare("--color=always", "-n1", "needle")


@needs_gnu_grep
def test_a_single_file_has_no_name_and_several_are_like_folders(compare):
    batlz.convert("two.log", "single.batlz")
    compare("-n", "needle", ours=["single.batlz"], theirs=["two.log"])
    compare("-Hc", "needle", ours=["single.batlz"], theirs=["two.log"])
    os.mkdir("plain")
    Path("plain/single.batlz").mkdir()
    shutil.copy("two.log", "plain/single.batlz")
    Path("plain/unnamed.batlz").write_bytes(FILES["odd.bin"])
    store(FILES["odd.bin"], "unnamed.batlz")
    files = ["single.batlz", "unnamed.batlz"]
    theirs = subprocess.run(["grep", "-arn1", "needle", *files], capture_output=True, cwd="plain")
    assert command("grep", "-n1", "needle", *files).stdout == theirs.stdout


def test_standard_input():
    blob = batlz.compress(b"one\ntwo\n")
    assert command("grep", "-Hn", "tw", stdin=blob).stdout == b"(standard input):2:two\n"
    assert command("grep", "-f", "-", store(b"one\ntwo\n"), stdin=b"on\n").stdout == b"one\n"
    assert command("grep", "-c", "x", "-", stdin=batlz.compress(b""), status=1).stdout == b"0\n"


def test_an_error_is_one_line_and_the_status_2():
    store(b"one\n")
    assert "bad pattern 'a(': missing )" in refusal("grep", "a(", "a.batlz", status=2)
    assert "from 0 up" in refusal("grep", "-A", "-1", "a", "a.batlz", status=2)
    assert "absent: No such file" in refusal("grep", "-f", "absent", "a.batlz", status=2)
    assert "give a pattern" in refusal("grep", status=2)
    done = command("grep", "one", "absent.batlz", "a.batlz", status=2)
    assert done.stdout == b"a.batlz:one\n" and b"absent.batlz" in done.stderr
    command("grep", "-q", "one", "absent.batlz", "a.batlz")


@needs_linux
def test_a_full_disk_is_an_error():
    with open("/dev/full", "wb") as full:
        done = subprocess.run([*COMMAND, "grep", "o", store(b"one\n")], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"batlz: No space left on device\n")


@needs_posix
def test_a_terminal_gets_no_control_characters():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("\x1b[2Jname\n", b"a\tword \x1b]0;title\x07 \xc2\x9b\xff caf\xc3\xa9\r\n")
    near, far = os.openpty()
    with open(near, "rb", buffering=0) as screen, open(far, "wb") as terminal:
        subprocess.run([*COMMAND, "grep", "-H", "word", "a.batlz"], stdout=terminal, check=True)
        shown = screen.read(1000)
    assert shown.rstrip(b"\r\n").decode() == "\\x1b[2Jname\\n:a\tword \\x1b]0;title\\x07 \\x9b\\xff café"


def test_the_examples_of_the_manual():
    (_, program), (_, commands) = code_blocks("docs/search.md")
    assert printed_by(program) == promised_output(program) != []
    assert [command(*shlex.split(line)[1:]).stdout for line in commands.splitlines()] == [
        b"v1/todo.txt:1:buy bananas\nv2/todo.txt:2:buy 3 bananas\n",
        b"v1/todo.txt:1\nv2/todo.txt:1\n",
    ]
