import io
import json
import os
import random
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from server import Server
from support import (
    HAS_SYMLINKS,
    ROOT,
    WINDOWS,
    command,
    fasta_text,
    genomes,
    history_text,
    needs_posix,
    refusal,
    store,
)

import batlz
from batlz.format.container import SECTIONS
from batlz.support.strands import reverse_complement

GOLDEN = ROOT / "tests" / "golden"
MANIFEST = json.loads((GOLDEN / "manifest.json").read_text())
TEXT = history_text()


def content(file):
    """Return all that must stay the same."""
    with batlz.open(file) as reader:
        reader.verify()
        stored = reader._stored
        members = [list(table.rows(0, table.count)) for table in (stored.members, stored.extras)]
        records = [
            (name, start, size, stored.text.read_parsed(first, first + length))
            for name, _, (start, size, first, length) in stored.records.rows(0, stored.records.count)
        ]
        return reader[:], members, records, reader.metadata, reader.info["line_index"]


@pytest.mark.parametrize("name", MANIFEST["valid"])
def test_every_golden_file_keeps_its_content(name):
    path = GOLDEN / "valid" / f"{name}.batlz"
    old = batlz.open(path).info
    if set(old["sections"]) - set(SECTIONS):
        with pytest.raises(batlz.UnsupportedFormatError, match="would be lost"):
            batlz.recompress(path, "new.batlz")
        assert not os.listdir()
        return
    info = batlz.recompress(path, "new.batlz")
    assert info == batlz.open("new.batlz").info and content("new.batlz") == content(path)
    assert info["bounded"] == old["bounded"] and (info["c"] == old["c"] or not old["bounded"])
    assert info["parser"] == old["parser"].replace("mixed", "fast")
    assert info["phrase_pages"] == ["elias-fano"] * bool(old["length"])
    info = batlz.recompress(path, "new.batlz", c=3, parser="fast", level=7, window="4K", force=True)
    assert (info["c"], info["parser"]) == (3, "fast") and content("new.batlz") == content(path)


@pytest.mark.parametrize("name", MANIFEST["invalid"])
def test_an_invalid_golden_file_is_refused_unless_its_fault_is_in_what_is_made_anew(name):
    path = GOLDEN / "invalid" / f"{name}.batlz"
    if name.endswith("chain-above-c") or name in ("wrong-kind-flags", "wrong-line-index"):
        batlz.recompress(path, "new.batlz")
        assert zlib.crc32(content("new.batlz")[0]) == batlz.open(path).info["crc32"]
        return
    with pytest.raises(getattr(batlz, MANIFEST["invalid"][name]["error"]), match=name):
        batlz.recompress(path, "new.batlz")
    assert not os.listdir()


def mixed_file():
    Path("tree/sub").mkdir(parents=True)
    Path("tree/a.txt").write_bytes(TEXT[:3000])
    Path("tree/sub/g.fa").write_bytes(fasta_text(genomes(3, 200)) + b">low\n" + b"acgt" * 20)
    Path("tree/empty").touch(0o600)
    os.link("tree/a.txt", "tree/hard")
    if HAS_SYMLINKS:
        os.symlink("a.txt", "tree/soft")
    batlz.convert(
        [io.BytesIO(b"before\n"), "tree", io.BytesIO(b">x\nAC")], "a.batlz", lines=True, metadata={"k": [1]}
    )
    with batlz.open("a.batlz", "a") as writer:
        writer.write(b"GT\n")
        writer.add("last", b"no time")
    return content("a.batlz")


def test_members_of_all_kinds_and_the_text_between_them_stay():
    expected = mixed_file()
    batlz.recompress("a.batlz", "b.batlz", level=1)
    assert content("b.batlz") == expected


def test_any_damaged_byte_is_an_error_that_leaves_the_file():
    mixed_file()
    blob = Path("a.batlz").read_bytes()
    for at in range(0, len(blob), 7):
        damaged = blob[:at] + bytes([blob[at] ^ 4]) + blob[at + 1 :]
        Path("a.batlz").write_bytes(damaged)
        with pytest.raises(batlz.BatlzError, match=r"a\.batlz"):
            batlz.recompress("a.batlz", "a.batlz", force=True)
        assert sorted(os.listdir()) == ["a.batlz", "tree"] and Path("a.batlz").read_bytes() == damaged


PIECES = [
    b">a",
    b">b c\n",
    b"ACGT",
    b"acgt" * 5,
    b"\n",
    b"\r\n",
    b" ",
    b";\n",
    b"12 34!\n",
    b"\xef\xbb\xbf>d\n",
]
PARTS = st.tuples(st.lists(st.sampled_from(PIECES), max_size=8).map(b"".join), st.booleans(), st.booleans())


@given(st.lists(PARTS, min_size=1, max_size=5))
def test_the_records_are_the_same_however_the_file_came_about(parts):
    Path("a.batlz").unlink(missing_ok=True)
    for number, (text, is_member, fasta) in enumerate(parts):
        with batlz.open("a.batlz", "a", fasta=fasta) as writer:
            writer.add(str(number), text) if is_member else writer.write(text)
    batlz.merge(
        ["a.batlz", io.BytesIO(batlz.compress(parts[0][0], fasta=parts[0][2]))], "b.batlz", force=True
    )
    output = io.BytesIO()
    batlz.recompress("b.batlz", output)
    assert content(output) == content("b.batlz")


def test_merged_parts_come_to_copy_from_one_another_on_either_strand():
    bases = bytes(random.Random(1).choices(b"ACGT", k=600_000))
    texts = [fasta_text({"a": bases}), fasta_text({"b": reverse_complement(bases).lower()})]
    merged = batlz.merge([io.BytesIO(batlz.compress(text)) for text in texts], "a.batlz")
    info = batlz.recompress("a.batlz", "b.batlz")
    assert (info["segments"], info["file_size"] < 0.51 * merged["file_size"]) == (1, True)
    assert content("b.batlz") == content("a.batlz")


def test_settings_that_are_given_replace_those_of_the_file():
    store(TEXT[:9000], parser="lz", metadata={"a": 1, "b": 2})
    info = batlz.recompress("a.batlz", "b.batlz", c=2, level=9, lines=True, metadata={"b": 3})
    assert (info["parser"], info["c"], info["line_index"]) == ("fast", 2, True)
    assert info["phrase_pages"] == ["entropy-coded"] and batlz.open("b.batlz").metadata == {"a": 1, "b": 3}
    info = batlz.recompress("b.batlz", "c.batlz", parser="greedy")
    assert (info["parser"], info["c"], info["line_index"]) == ("greedy", 2, True)
    assert not batlz.recompress("c.batlz", "d.batlz", c=None)["bounded"]
    with pytest.raises(ValueError, match="level"):
        batlz.recompress("missing.batlz", "e.batlz", level=10)


def test_a_file_replaces_itself_only_by_force_and_by_path():
    store(TEXT)
    os.chmod("a.batlz", 0o640)
    mode = os.stat("a.batlz").st_mode
    with pytest.raises(FileExistsError):
        batlz.recompress("a.batlz", "a.batlz")
    with open("a.batlz", "r+b") as file:
        for source in (file, "a.batlz"):
            with pytest.raises(ValueError, match="being read"):
                batlz.recompress(source, file, force=True)
    # Windows cannot replace a file that is open.
    with batlz.open(io.BytesIO(Path("a.batlz").read_bytes()) if WINDOWS else "a.batlz") as before:
        batlz.recompress("a.batlz", "./a.batlz", c=4, force=True)
        assert before[:] == batlz.open("a.batlz")[:] == TEXT
    assert (batlz.open("a.batlz").c, os.stat("a.batlz").st_mode) == (4, mode)
    assert os.listdir() == ["a.batlz"]


@needs_posix
def test_an_append_meanwhile_is_not_lost():
    store(TEXT)
    started, appends = threading.Event(), []

    def append():
        started.set()
        with batlz.open("a.batlz", "a") as writer:
            writer.write(b"more")

    with ThreadPoolExecutor(1) as pool:

        def progress(done, total):
            appends.append(pool.submit(append))
            started.wait()

        batlz.recompress("a.batlz", "a.batlz", c=4, force=True, progress=progress)
    assert [append.result() for append in appends] == [None]
    assert (batlz.open("a.batlz")[:], batlz.open("a.batlz").c) == (TEXT + b"more", 4)


@needs_posix
def test_a_file_that_was_replaced_meanwhile_stays():
    store(TEXT)
    with pytest.raises(batlz.BatlzError, match="nothing was recompressed"):
        batlz.recompress("a.batlz", "a.batlz", force=True, progress=lambda *_: store(b"newer"))
    assert batlz.open("a.batlz")[:] == b"newer"


def test_a_remote_file_with_progress():
    seen = []
    with Server() as server:
        server.token = "Bearer a"
        url, options = server.put(batlz.compress(TEXT * 10)), {"headers": {"Authorization": server.token}}
        batlz.recompress(url, "a.batlz", storage_options=options, progress=lambda *told: seen.append(told))
    assert batlz.open("a.batlz")[:] == TEXT * 10
    assert len(seen) > 1 and seen == sorted(seen) and seen[-1] == (10 * len(TEXT),) * 2


def test_the_command():
    blob = command("recompress", "-", "-o", "-", "-c", 5, "--lines", stdin=batlz.compress(TEXT)).stdout
    assert blob == batlz.compress(TEXT, 5, lines=True)
    Path("a.batlz").write_bytes(blob)
    assert "use -f" in refusal("recompress", "a.batlz", "-o", "a.batlz")
    assert not command("recompress", "a.batlz", "-qfo", "a.batlz", "-l", 7, "--metadata", "k=v").stderr
    assert Path("a.batlz").read_bytes() == batlz.compress(TEXT, 5, level=7, lines=True, metadata={"k": "v"})
    assert "standard input: not a batlz file" in refusal("recompress", "-", "-o", "b.batlz", stdin=b"text")
