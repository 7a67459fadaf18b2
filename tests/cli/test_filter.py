"""`batlz` and `batlz -d` in the place of gzip."""

import gzip
import io
import os
import random
import shlex
import subprocess
from pathlib import Path

import pytest
from converting_support import tar_of
from support import COMMAND, command, history_text, needs_posix, needs_programs, refusal

import batlz

TEXT = history_text(8, 2000)
KINDS = {
    "nothing": b"",
    "tar": tar_of(("a", b"1")),
    "gzip": gzip.compress(TEXT),
    "batlz": batlz.compress(TEXT),
    "fasta and line ends": b">a\r\nACGTac\r\nGT\n\x1a\0\r" + bytes(range(256)),
}


@pytest.fixture
def program():
    """sort and logrotate want the path of a program, without arguments."""
    path = Path("bin/batlz").absolute()
    path.parent.mkdir()
    path.write_text(f'#!/bin/sh\necho "$@" >> {path}.calls\nexec {shlex.join(COMMAND)} "$@"\n')
    path.chmod(0o755)
    return path


def run(*args, **options):
    done = subprocess.run(args, capture_output=True, timeout=120, **options)
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


@pytest.mark.parametrize("data", KINDS.values(), ids=KINDS)
def test_no_byte_changes_and_nothing_is_said(data):
    assert run(*COMMAND, "-d", input=run(*COMMAND, input=data)) == data


def test_files_may_be_redirected():
    Path("text").write_bytes(TEXT)
    with open("text", "rb") as source:
        blob = run(*COMMAND, stdin=source)
    assert not batlz.open(io.BytesIO(blob)).members
    for before in b"", b"a line that was read\n":
        Path("packed").write_bytes(before + blob)
        with open("packed", "rb", buffering=0) as source:
            source.seek(len(before))
            assert run(*COMMAND, "-9", "-dc", "-", stdin=source) == TEXT


@pytest.mark.parametrize("options, level", [("-1", 1), ("-c9", 9), ("--best -q -3", 3)])
def test_levels(options, level):
    assert command(*options.split(), stdin=TEXT).stdout == batlz.compress(TEXT, level=level)


@pytest.mark.parametrize(
    "options, cause",
    [("-12", "no level"), ("-0", "no level"), ("-d a.batlz", "batlz cat"), (".", "convert")],
)
def test_what_the_filter_does_not_take(options, cause):
    assert cause in refusal(*options.split(), status=2)


def test_other_data_is_not_passed_on():
    assert "standard input: not a batlz file" in refusal("-d", stdin=TEXT)


def test_the_null_device_is_no_terminal():
    assert batlz.decompress(run(*COMMAND, stdin=subprocess.DEVNULL)) == b""
    subprocess.run([*COMMAND, "-d"], input=batlz.compress(b"\0"), stdout=subprocess.DEVNULL, check=True)


def test_a_reader_that_stops_early_is_no_error():
    Path("a.batlz").write_bytes(batlz.compress(bytes(3 << 20)))
    with open("a.batlz", "rb") as source:
        child = subprocess.Popen(
            [*COMMAND, "-d"], stdin=source, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
    with child:
        assert child.stdout.read(5) == bytes(5)
        child.stdout.close()
        assert child.stderr.read() == b""


@needs_posix
def test_on_a_terminal():
    ours, theirs = os.openpty()
    typed = subprocess.run(COMMAND, stdin=theirs, capture_output=True, timeout=60)
    shown = subprocess.run(COMMAND, input=TEXT, stdout=theirs, stderr=subprocess.PIPE, timeout=60)
    os.close(ours)
    os.close(theirs)
    assert typed.returncode == 2 and typed.stderr.startswith(b"usage: batlz") and not typed.stdout
    assert shown.returncode == 1 and b"terminal" in shown.stderr


LARGE = random.Random(1).randbytes(140_000)  # More than a directory can be.


@pytest.mark.parametrize("texts", [(b"a", b"a"), (b"", TEXT, b"b"), (LARGE, b"a"), (b"a", LARGE)])
def test_files_joined_by_cat_get_an_error_that_names_merge(texts):
    with pytest.raises(batlz.CorruptFileError, match=r"joined.*merge"):
        batlz.decompress(b"".join(map(batlz.compress, texts)))


def test_the_filter_says_so_too_and_other_damage_is_not_taken_for_it():
    blob = KINDS["batlz"]
    assert "merge" in refusal("-d", stdin=blob * 2)
    with pytest.raises(batlz.CorruptFileError) as caught:
        batlz.decompress(blob[:50] + b"added" + blob[50:])
    assert "merge" not in str(caught.value)


@needs_posix
@needs_programs("tar")
def test_tar(program):
    Path("d").mkdir()
    Path("d/text").write_bytes(TEXT)
    Path("d/zeros").write_bytes(bytes(3 << 20))
    tar = ["tar", "--use-compress-program", str(program)]
    run(*tar, "-cf", "d.tar.batlz", "d/text", "d/zeros")
    assert batlz.open("d.tar.batlz")[:6] == b"d/text"
    assert run(*tar, "-xOf", "d.tar.batlz") == TEXT + bytes(3 << 20)
    if b"GNU" in run("tar", "--version"):  # It then closes the pipe after the first member.
        assert run(*tar, "--occurrence", "-xOf", "d.tar.batlz", "d/text") == TEXT


@needs_posix
@needs_programs("sort")
def test_sort(program):
    lines = [b"%07d\n" % number for number in random.Random(1).sample(range(10**7), 4000)]
    Path("lines").write_bytes(b"".join(lines))
    assert run("sort", "-S", "150K", f"--compress-program={program}", "lines") == b"".join(sorted(lines))
    assert "-d" in Path(f"{program}.calls").read_text()


@needs_posix
@needs_programs("logrotate")
def test_logrotate(program):
    Path("app.log").write_bytes(TEXT)
    rules = f"rotate 1\ncompress\ncompresscmd {program}\ncompressoptions -6\ncompressext .batlz\n"
    Path("rules").write_text(f"{Path('app.log').absolute()} {{\n{rules}}}\n")
    Path("rules").chmod(0o600)
    run("logrotate", "--force", "--state", "state", "rules")
    assert batlz.open("app.log.1.batlz")[:] == TEXT
