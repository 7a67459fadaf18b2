"""Seeded texts of the kinds that batlz is for, a way to run the command, and what a test may need."""

import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import strategies as st

import batlz

ROOT = Path(__file__).resolve().parent.parent


def _can_make_symlinks():
    """Windows wants a privilege for them, and Wine reports success and makes nothing."""
    with tempfile.TemporaryDirectory() as folder:
        with suppress(OSError):
            os.symlink("target", Path(folder, "link"))
        return Path(folder, "link").is_symlink()


WINDOWS = sys.platform == "win32"
HAS_SYMLINKS = _can_make_symlinks()

# Marks for a test, for `pytest.param(..., marks=...)` or for `pytestmark`.
needs_posix = pytest.mark.skipif(
    WINDOWS, reason="needs POSIX: signals, modes, FIFOs, a shell, or the removal of open files"
)
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc, /dev/full or Linux's limits")
needs_windows = pytest.mark.skipif(not WINDOWS, reason="needs Windows")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
needs_symlinks = pytest.mark.skipif(not HAS_SYMLINKS, reason="needs symbolic links")
needs_compiled = pytest.mark.skipif(not batlz.COMPILED, reason="needs the compiled build's speed")


def needs_programs(*names):
    return pytest.mark.skipif(not all(map(shutil.which, names)), reason=f"needs {', '.join(names)}")


def needs_module(name):
    """For a module that some systems lack, such as pysam."""
    return pytest.mark.skipif(find_spec(name) is None, reason=f"needs {name}")


def open_files():
    """Return how many descriptors this process has, or on Windows how many handles."""
    process = pytest.importorskip("psutil").Process()
    return process.num_handles() if WINDOWS else process.num_fds()


def prose(rng, size):
    words = [bytes(rng.choices(b"etaoinshrdlucmfw", k=rng.randint(2, 9))) for _ in range(400)]
    words += [b"\n"] * 40
    return b" ".join(rng.choices(words, k=size // 2 + 1))[:size]


def edited(rng, text, edits):
    text = bytearray(text)
    for _ in range(edits):
        at = rng.randrange(len(text) + 1)
        text[at : at + rng.randrange(12)] = bytes(rng.choices(b"ABCDEFGH \n", k=rng.randrange(14)))
    return bytes(text)


def versions(count=60, size=4000, edits=3, seed=1):
    """Return a document's history, each version a few edits from the last."""
    rng = random.Random(seed)
    history = [prose(rng, size)]
    while len(history) < count:
        history.append(edited(rng, history[-1], edits))
    return history


def history_text(count=60, size=4000, edits=3, seed=1):
    return b"".join(versions(count, size, edits, seed))


def genomes(count=20, size=3000, seed=1):
    """Return names and sequences, each a few mutations from an earlier one."""
    rng = random.Random(seed)
    sequences = [bytes(rng.choices(b"ACGT", k=size))]
    while len(sequences) < count:
        sequence = bytearray(rng.choice(sequences))
        for _ in range(4):
            at = rng.randrange(len(sequence))
            sequence[at : at + rng.randrange(3)] = bytes(rng.choices(b"ACGTN", k=rng.randrange(3)))
        sequences.append(bytes(sequence))
    return {f"seq{number}": sequence for number, sequence in enumerate(sequences)}


def bases(rng, size):
    return rng.randbytes(size).translate(b"ACGT" * 64)


def other_strand(sequence):
    return sequence[::-1].translate(bytes.maketrans(b"ACGTacgt", b"TGCAtgca"))


def soft_masked(rng, sequence, shortest=20, longest=600):
    """Return the sequence in stretches of upper and lower case, and how often the case changes."""
    parts, at = [], 0
    while at < len(sequence):
        part = sequence[at : at + rng.randint(shortest, longest)]
        parts.append(part.lower() if len(parts) % 2 else part)
        at += len(part)
    return b"".join(parts), len(parts) - 1


def fasta_text(records, width=60, end=b"\n"):
    lines = []
    for name, sequence in records.items():
        lines.append(b">%s sample" % name.encode())
        lines += [sequence[at : at + width] for at in range(0, len(sequence), width)]
    return end.join(lines) + end


def store(data, path="a.batlz", **options):
    """Write a file, and return its path."""
    with batlz.open(path, "w", **options) as writer:
        writer.write(data)
    return path


def check_reads(view, data, count=200, longest=300, seed=1):
    rng = random.Random(seed)
    assert len(view) == len(data)
    assert view.read(0, len(data) + 1) == data
    for _ in range(count):
        offset, size = rng.randrange(len(data) + 2), rng.randrange(longest)
        assert view.read(offset, size) == data[offset : offset + size]


COMMAND = [sys.executable, "-m", "batlz"]


def command(*args, stdin=b"", status=0):
    """Run the command in a process of its own, and check its exit status."""
    done = subprocess.run([*COMMAND, *map(str, args)], input=stdin, capture_output=True, timeout=120)
    assert done.returncode == status, done.stderr
    return done


def refusal(*args, stdin=b"", status=1):
    """Run a command that must fail with one line, and return that line."""
    (line,) = command(*args, stdin=stdin, status=status).stderr.decode().splitlines()
    assert line.startswith("batlz")
    return line


@st.composite
def texts(draw):
    """Texts made of new bytes, runs, periodic stretches and copies, which may overlap their source."""
    rng = random.Random(draw(st.integers(0, 2**32)))
    alphabet = draw(st.sampled_from([b"\0", b"ab", b"ACGT\n", bytes(range(256))]))
    text = bytearray()
    for _ in range(draw(st.integers(0, 40))):
        size = rng.choice([1, 5, 20, 70, 300, 1500])
        if not text or rng.random() < 0.3:
            text += bytes(rng.choices(alphabet, k=rng.randint(1, min(size, 100))))
        else:
            distance = rng.randint(1, rng.choice([min(len(text), 30), len(text)]))
            text += (text[-distance:] * (size // distance + 1))[:size]
    return bytes(text)


def replay(phrases):
    """Return the text and chain lengths of a parse, a byte at a time, straight from the definition."""
    text, chains, literals = bytearray(), [], iter(phrases.literals)
    for source, length, run in zip(phrases.sources.tolist(), phrases.lengths, phrases.runs, strict=True):
        start = len(text)
        for offset in range(length):
            assert 0 <= source < start
            origin = source + offset % (start - source)
            text.append(text[origin])
            chains.append(chains[origin] + 1)
        text += bytes(next(literals) for _ in range(run))
        chains += [0] * run
    assert next(literals, None) is None
    return bytes(text), chains


def code_blocks(page):
    """Return the language and code of each block in a page of the manual."""
    return re.findall(r"^```(\w*)\n(.*?)^```$", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)


def printed_by(code):
    Path("example.py").write_text(code, "utf-8")
    done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def promised_output(code):
    """A comment after a `print` is what it must print."""
    return re.findall(r"print\(.*\)  # (.*)", code)
