"""tools/decode.py follows spec/FORMAT.md. Where it agrees with the library, the spec is enough."""

import io
import json
import random
import re
import subprocess
import sys
from pathlib import Path

import decode
import pytest
from support import ROOT, fasta_text, genomes, history_text, prose, store, versions

import batlz

PARSERS = ["fast", "greedier", "minmax", "greedy", "batlz1", "batlz2", "lz"]


def agree(blob, text):
    """Check that both readers find the same in a file, and return the decoder's description."""
    decoded, found = decode.decode(blob)
    assert decoded == text
    with batlz.open(io.BytesIO(blob)) as reader:
        assert reader.read(0, len(reader)) == text
        for fact in ("length", "c", "bounded", "parser", "phrases", "segments"):
            assert found[fact] == reader.info[fact]
        assert list(found["sections"]) == reader.info["sections"]
        assert found["metadata"] == reader.metadata
        files = {name: entry for name, entry in found["entries"].items() if entry["kind"] == "file"}
        assert list(files) == list(reader.members)
        for name, entry in files.items():
            member = reader.members[name]
            assert (entry["start"], entry["size"]) == (member.offset, member.size)
            assert (entry["mode"], entry["mtime_ns"]) == (member.mode, member.mtime_ns)
        assert len(found["records"]) == reader.info["fasta_records"]
    return found


def agree_on(text, **options):
    return agree(batlz.compress(text, **options), text)


@pytest.mark.parametrize("c", [0, 1, 5, None])
@pytest.mark.parametrize("parser", PARSERS)
def test_every_parser_and_bound(parser, c):
    found = agree_on(history_text(12, 300) + b"ab" * 90, parser=parser, c=None if parser == "lz" else c)
    assert found["longest_chain"] <= found["c"]
    assert found["bounded"] or found["longest_chain"] == found["c"]


@pytest.mark.parametrize("text", [b"", b"\0", bytes(range(256)) * 3, bytes(100_000)], ids=len)
def test_edge_texts(text):
    assert bool(agree_on(text)["sections"]) == bool(text)


@pytest.mark.parametrize("level", [1, 6, 9])
def test_levels(level):
    assert agree_on(history_text(), level=level)["longest_chain"] > 1


def test_many_pages_of_phrases():
    text = prose(random.Random(2), 60_000)
    assert agree_on(text, parser="lz", c=None)["sections"]["phrases.2"]["pages"] > 1


def test_dictionaries():
    text = prose(random.Random(1), 1_500_000)
    blob = batlz.compress(text, c=0)
    agree(blob, text)
    assert 2 in {page.body.data[0] for page in decode.Container(blob).pages("explicit")}


def test_an_index_of_height_2():
    text = random.Random(1).randbytes(5_000_000)
    assert agree_on(text, c=0)["sections"]["explicit"]["height"] == 2


def test_lines_and_metadata():
    metadata = {"title": "Zürich ☃", "nested": [{"a": None}, 1.5, True]}
    found = agree_on(history_text(), lines=True, metadata=metadata)
    assert "lines" in found["sections"]
    assert found["metadata"] == metadata


def test_members_folders_and_links():
    history = versions(5)
    with batlz.open("a.batlz", "w") as writer:
        writer.add_folder("docs", mode=0o750, mtime_ns=-1)
        for number, version in enumerate(history):
            writer.add(f"docs/é{number}", version, mode=0o600, mtime_ns=10**18 - number)
            writer.write(b"between")
        writer.add("empty", b"")
        writer.add_link("latest", "docs/é4")
    entries = agree(Path("a.batlz").read_bytes(), b"between".join([*history, b""]))["entries"]
    assert [entries["docs"][key] for key in ("kind", "mode", "mtime_ns")] == ["folder", 0o750, -1]
    assert [entries["latest"][key] for key in ("kind", "link", "mtime_ns")] == ["link", "docs/é4", None]


def test_many_members():
    with batlz.open("a.batlz", "w") as writer:
        for number in range(9000):
            writer.add(f"{number}", b"x")
    sections = agree(Path("a.batlz").read_bytes(), b"x" * 9000)["sections"]
    assert sections["members"]["pages"] > 1
    assert sections["members.names"]["pages"] > 1


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_fasta(end):
    records = genomes(8, 500)
    blob = batlz.compress(text := fasta_text(records, end=end), lines=True)
    found = agree(blob, text)["records"]
    parsed, _ = decode.parsed_bytes(decode.Container(blob))
    sequences = {record["name"]: parsed[record["sequence"][0] :][: record["sequence"][1]] for record in found}
    assert sequences == records


@pytest.mark.parametrize(
    "text",
    [
        b">a",
        b">\nAC",
        b"> \tname more\n\0AC",
        b">" + b" " * 131_065 + b"cut here\nAC",
        b"\n>a\nAC\n\n>a\n>b x\nA\nACGT\nAC",
        b"\xef\xbb\xbf>a\tb\nAC\n\xef\xbb\xbf>b\nA\n",
        b">a\n" + b"\n" * 600 + b"A" + b"\n" * 600,
        b">" + b"n" * 70_000 + b"\nAC\n",
    ],
    ids=len,
)
def test_odd_fasta(text):
    assert agree_on(text)["records"]


def test_appended():
    parts = [history_text(5), fasta_text(genomes(3, 300)), history_text(7)]
    store(parts[0], lines=True)
    for number, part in enumerate(parts[1:]):
        with batlz.open("a.batlz", "a") as writer:
            writer.add(f"part{number}", part)
    found = agree(Path("a.batlz").read_bytes(), b"".join(parts))
    assert (found["segments"], len(found["entries"])) == (3, 2)


def test_merged():
    parts = [history_text(5), b"", fasta_text(genomes(3, 300)), history_text(3, 300)]
    for number, (part, parser) in enumerate(zip(parts, PARSERS, strict=False)):
        with batlz.open(f"{number}.batlz", "w", c=number + 1, parser=parser, lines=True) as writer:
            writer.add(f"part{number}", part)
    batlz.merge([f"{number}.batlz" for number in range(4)], "a.batlz")
    found = agree(Path("a.batlz").read_bytes(), b"".join(parts))
    assert (found["parser"], len(found["entries"]), len(found["records"])) == ("mixed", 4, 3)


def test_every_flipped_byte_and_every_cut_is_refused():
    blob = batlz.compress(fasta_text(genomes(3, 100)), lines=True, metadata={"a": 1})
    for at in range(len(blob)):
        for damaged in blob[:at], blob[:at] + bytes([blob[at] ^ 1]) + blob[at + 1 :]:
            with pytest.raises(decode.Refused):
                decode.decode(damaged)


def test_the_command_runs_without_the_library():
    def run(*args):
        hide = "import runpy, sys; sys.modules['batlz'] = None; del sys.argv[0]"
        script = f"{hide}; runpy.run_path(sys.argv[0], run_name='__main__')"
        command = [sys.executable, "-c", script, ROOT / "tools/decode.py", "a.batlz", *args]
        return subprocess.run(command, capture_output=True, timeout=60)

    with batlz.open("a.batlz", "w") as writer:
        writer.add("a", b"one")
        writer.add("b", b"two")
    assert run().stdout == b"onetwo"
    assert run("--member", "b").stdout == b"two"
    assert list(json.loads(run("--json").stdout)["entries"]) == ["a", "b"]
    for args, cause in (("--member", "c"), b"no member"), (("--max-size", "5"), b"longer than 5"):
        done = run(*args)
        assert (done.returncode, done.stdout) == (1, b"")
        assert cause in done.stderr


def example(title):
    """Return the file whose hex dump stands under a heading of the spec."""
    dump = (
        (ROOT / "spec/FORMAT.md").read_text(encoding="utf-8").partition(f"\n### {title}\n")[2].split("```")[1]
    )
    blob = b""
    for offset, row in re.findall(r"^ *(\d+)  ((?:[0-9A-F]{2} )*[0-9A-F]{2})(?:  |$)", dump, re.MULTILINE):
        assert int(offset) == len(blob)
        blob += bytes.fromhex(row)
    batlz.open(io.BytesIO(blob)).verify()
    return blob


def test_the_elias_fano_example_in_the_spec():
    blob = example("An Elias-Fano page, bases and case")
    assert agree(blob, b"GATTACAGATTACNNNNtgtaatCATTACGCGCGCGCGT")["longest_chain"] == 2
    phrases = [(0, 0, 7), (7, 6, 4), (-23, 6, 1), (23, 5, 1), (2, 8, 1)]
    assert (len(blob), decode.phrases_of(decode.Container(blob), 39)) == (333, phrases)


def test_the_entropy_coded_example_in_the_spec():
    blob = example("An entropy-coded page, in `phrases`")
    assert agree(blob, b"la" * 20 + b"!\n")["longest_chain"] == 1
    phrases = [(0, 0, 1), (0, 0, 1), (2, 38, 1), (0, 0, 1)]
    assert (len(blob), decode.phrases_of(decode.Container(blob), 42)) == (262, phrases)
