"""Tiny files that hold terabytes, and input past the limits."""

import io
import subprocess
import sys
from pathlib import Path
from zlib import crc32

import decode
import forge
import pytest
from forge import HEADER, LOG_LINE, SEQUENCE_LINE
from support import ROOT, history_text
from zlib_ng.zlib_ng import crc32_combine

import batlz

TERABYTE = 1 << 40
LAST = b">last\nGATT\nACA\n"

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")


def merged(size):
    """Write a.batlz: a log and a FASTA record of this size each, and a short record."""
    with batlz.open(last := io.BytesIO(), "w", lines=True) as writer:
        writer.add("last.fa", LAST)
    batlz.merge([io.BytesIO(forge.long_log(size)), io.BytesIO(forge.long_fasta(size)), last], "a.batlz")
    return "a.batlz"


def capped(script, *args):
    """Run Python with 400 MB more than it has once batlz is loaded, and 60 s of processor time."""
    caps = """
import resource, sys, batlz, batlz.cli, batlz.reading.verification, batlz.writing.writer, forge
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
"""
    script = f"import sys; sys.path.append({str(ROOT / 'tools/checks')!r}){caps}{script}"
    return subprocess.Popen([sys.executable, "-c", script, *args], stdout=-1, stderr=-1)


def output_of(script, *args):
    output, errors = capped(script, *args).communicate()
    assert not errors
    return output.decode()


def test_the_same_files_are_sound_when_small():
    text = LOG_LINE * 256 + HEADER + SEQUENCE_LINE * 63 + LAST
    batlz.open(merged(4096)).verify()
    assert decode.decode(Path("a.batlz").read_bytes())[0] == text


def test_reads_beyond_2_to_the_32():
    reader = batlz.open(merged(TERABYTE))
    assert reader.info["file_size"] < 3000
    assert len(reader) == 2 * TERABYTE + len(LAST)
    assert reader.read(2**32 - 3, 19) == b"de\n" + LOG_LINE
    assert reader[TERABYTE - 16 : TERABYTE + 128] == LOG_LINE + HEADER + SEQUENCE_LINE
    assert reader.read(TERABYTE + 2**35, 64_000 * 2) == SEQUENCE_LINE * 2000
    assert reader.read_many([2**33, 2 * TERABYTE], [4, 99]) == [b"0123", LAST]
    assert [reader.hops(at) for at in (2**39, 2 * TERABYTE - 2, 2 * TERABYTE - 1)] == [1, 1, 0]
    stream = reader.stream()
    assert (stream.seek(-len(LAST) - 64, 2), stream.readline()) == (2 * TERABYTE - 64, SEQUENCE_LINE)


def test_members_lines_and_records_beyond_2_to_the_32():
    reader = batlz.open(merged(TERABYTE))
    assert [(m.offset, m.size) for m in reader.members.values()][1:] == [(2**40, 2**40), (2**41, len(LAST))]
    assert bytes(reader.members["last.fa"]) == LAST
    assert len(reader.lines) == 2**36 + 2**34 + 3
    assert reader.lines[2**36 - 1 : 2**36 + 2] == [LOG_LINE, HEADER, SEQUENCE_LINE]
    assert (reader.lines[-1], reader.members["long.fa"].lines[2**33]) == (b"ACA\n", SEQUENCE_LINE)
    assert reader.fasta.lengths == [63 * (2**34 - 1), 7]
    assert reader.fasta.fetch("long", 7 * 2**35 + 1, 7 * 2**35 + 8) == "ATTACAG"
    assert reader.fasta.fetch(region="long:700,000,000,001-700,000,000,004") == "GATT"
    assert reader.members["last.fa"].fasta.fetch("last") == "GATTACA"


@pytest.mark.parametrize(("parser", "window"), [("fast", "256K"), ("greedier", "16K"), ("batlz1", "16K")])
@pytest.mark.parametrize("size", [2**32, TERABYTE])
def test_appending_beyond_2_to_the_32(size, parser, window):
    Path("a.batlz").write_bytes(forge.long_log(size))
    checksum = batlz.open("a.batlz").info["crc32"]
    new = LOG_LINE * 100 + history_text(20, 1000)
    with batlz.open("a.batlz", "a", parser=parser, window=window) as writer:
        writer.add("new", new)
        writer.add("last.fa", LAST)
    reader = batlz.open("a.batlz")
    assert reader[size - 16 :] == LOG_LINE + new + LAST
    assert reader.members["new"].offset == size
    assert reader.hops(size + 800) > 0
    assert (reader.lines[size // 16 + 99], reader.fasta.fetch("last")) == (LOG_LINE, "GATTACA")
    assert reader.info["crc32"] == crc32_combine(checksum, crc32(new + LAST), len(new + LAST))
    assert reader.info["explicit_bytes"] < 4000


def test_the_longest_text_is_read_and_cannot_grow():
    blob = forge.from_phrases([(0, 0, 2), (2, 2**55 - 3, 1)], b"ab!", 0).assemble()
    Path("a.batlz").write_bytes(blob)
    assert batlz.open("a.batlz")[-4:] == b"aba!"
    with pytest.raises(ValueError, match=r"2\^55"), batlz.open("a.batlz", "a", window="4K") as writer:
        writer.write(b"x")
    with pytest.raises(ValueError, match=r"2\^55"):
        batlz.merge(["a.batlz", "a.batlz"], "b.batlz")
    assert [path.read_bytes() for path in Path().iterdir()] == [blob]


def test_max_size():
    blob = batlz.compress(bytes(2048))
    assert batlz.decompress(blob, max_size=2048) == batlz.decompress(blob, max_size="2K") == bytes(2048)
    for file, limit in (blob, 2047), (blob, 0), (forge.long_log(TERABYTE), "1G"):
        with pytest.raises(batlz.BatlzError, match="more than max_size"):
            batlz.decompress(file, max_size=limit)


@linux_only
def test_without_max_size_a_terabyte_is_a_memory_error():
    script = """
breaks = forge.from_phrases([(0, 0, 1)], b"x", 0).claiming(length=2**40 + 1)
breaks = breaks.replacing({"layout": [forge.layout_leaf([(1, 0, 2**40, b" ")])]}).assemble()
for blob in forge.long_log(2**40), forge.long_fasta(2**40), breaks:
    try:
        batlz.decompress(blob)
    except MemoryError:
        print("refused")
"""
    assert output_of(script).split() == ["refused"] * 3


@linux_only
@pytest.mark.parametrize("member", ["log", "long.fa"])
def test_cat_streams(member):
    script = "sys.exit(batlz.cli.main(sys.argv[1:]))"
    with capped(script, "cat", merged(TERABYTE), "--member", member, "--offset", "512G") as process:
        for _ in range(500):
            chunk = process.stdout.read(1 << 20)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
    assert chunk == (LOG_LINE * 4 if member == "log" else SEQUENCE_LINE) * (1 << 14)


@linux_only
def test_extract_streams():
    script = """
def progress(done, total):
    if done >= 500 << 20:
        print(total)
        sys.exit()
batlz.open(sys.argv[1]).extract("out", progress=progress)
"""
    assert int(output_of(script, merged(TERABYTE))) == 2 * TERABYTE + len(LAST)
    assert not list(Path("out").iterdir())


@linux_only
def test_extract_checks_names_of_32000_folders_in_linear_time():
    with batlz.open("a.batlz", "w") as writer:
        for link in "a", "a/a", "a/0", "a-b":
            writer.add_link(link, "elsewhere")
        for number in range(50):
            writer.add("a/" * 32_000 + str(number), b"")
        writer.add("a.txt", b"beside the link")
    script = """
reader = batlz.open("a.batlz")
reader.extract("out", ["a.txt"])
try:
    reader.extract("out", force=True)
except batlz.BatlzError as error:
    print(str(error)[-11:])
"""
    assert output_of(script) == "and 47 more\n"
    assert [path.name for path in Path("out").iterdir()] == ["a.txt"]


@linux_only
def test_verify_streams():
    assert output_of("batlz.cli.main(['verify', sys.argv[1]])", merged(256 << 20)) == "a.batlz: OK\n"


@linux_only
def test_input_past_a_limit_is_refused_at_once():
    script = """
deep = {}
for _ in range(100_000):
    deep = {"a": deep}
def add(method, *args, **options):
    with batlz.open("a.batlz", "w") as writer:
        getattr(writer, method)(*args, **options)
for attempt in (
    lambda: batlz.open("a.batlz", "w", metadata={"a": "x" * (2**24 - 8)}),
    lambda: batlz.open("a.batlz", "w", metadata=deep),
    lambda: batlz.open("a.batlz", "w", c=2**63),
    lambda: add("add", "n" * 65536, open("/dev/zero", "rb")),
    lambda: add("add", "a", open("/dev/zero", "rb"), mtime_ns=(2**55 + 1) * 10**9),
    lambda: add("add_link", "a", "n" * 65536),
):
    try:
        attempt()
    except ValueError as error:
        print(str(error)[:200])
"""
    causes = ["16,777,215", "100 deep", "c must be at most", "65,535", "time", "65,535"]
    for line, cause in zip(output_of(script).splitlines(), causes, strict=True):
        assert cause in line
    assert not list(Path().iterdir())


def test_input_at_each_limit_is_kept():
    deep = {}
    for _ in range(99):
        deep = {"a": deep}
    for metadata in deep, {"a": "x" * (2**24 - 9)}:
        with batlz.open("a.batlz", "w", c=2**63 - 1, metadata=metadata) as writer:
            writer.add("n" * 65535, b"x", mtime_ns=2**55 * 10**9)
            writer.add_link("link", "t" * 65535, mtime_ns=-(2**55) * 10**9)
        with batlz.open("a.batlz") as reader:
            reader.verify()
            assert (reader.metadata, reader.c) == (metadata, 2**63 - 1)
            assert reader.members["n" * 65535].mtime_ns == 2**55 * 10**9
        assert decode.decode(Path("a.batlz").read_bytes())[1]["entries"]["link"]["link"] == "t" * 65535


def test_255_sections():
    parts = forge.from_phrases([(0, 0, 1)], b"x", crc32(b"x"))
    blob = parts.replacing({f"x-{number:0253}": [forge.Leaf(b"?", 1)] for number in range(252)}).assemble()
    batlz.open(io.BytesIO(blob)).verify()
    assert len(decode.decode(blob)[1]["sections"]) == 255
