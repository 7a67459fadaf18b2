"""A batlz file as an input of `convert`."""

import gzip
import io
import os
from pathlib import Path

import pytest
from converting_support import contents, converted, folder, hard_link, link, tar_of, written
from support import command, fasta_text, genomes, history_text, needs_posix, store

import batlz

LONG = history_text(150)
TAR = tar_of(
    folder("d"),
    ("d/a", b"first", {"mode": 0o640, "mtime": 1234.5}),
    ("d/empty", b""),
    link("d/link", "a"),
    ("d/long", LONG),
    hard_link("d/again", "d/a"),
    ("g.fa", fasta_text(genomes(2))),
)


def described(reader):
    return [
        (m.name, m.kind, m.mode, m.mtime_ns, m.target, m.offset, m[:]) for m in reader.members.everything()
    ]


@pytest.fixture
def old():
    batlz.convert(io.BytesIO(TAR), "old.batlz", metadata={"from": "tar", "day": 1})
    with batlz.open("old.batlz") as reader:
        yield reader


@pytest.mark.parametrize("given", ["path", "stream", "gzip"])
def test_all_that_it_holds_is_kept(old, given):
    data, told = Path("old.batlz").read_bytes(), []
    source = {"path": "old.batlz", "stream": io.BytesIO(data), "gzip": written("x.gz", gzip.compress(data))}
    new = converted(source[given], metadata={"day": 2}, progress=lambda *counts: told.append(counts))
    assert described(new) == described(old) and new[:] == old[:]
    assert new.metadata == {"from": "tar", "day": 2} and list(new.fasta.references) == ["seq0", "seq1"]
    assert told[-1][1] in (None, told[-1][0])


def test_members_are_dropped_and_renamed(old):
    command("convert", "old.batlz", "--exclude=a", "--exclude=long", "--prefix=v/{input}", "-o", "new")
    with batlz.open("new") as new:
        assert list(new.members) == ["v/old/d/empty", "v/old/d/again", "v/old/g.fa"]
        assert new[:] == b"first" + old.members["g.fa"][:]
        assert new.members.extras["v/old/d/link"].target == "a"


def test_text_without_a_name_keeps_its_place():
    with batlz.open("old", "w") as writer:
        writer.write(b"before")
        writer.add("/a", b"A")
        writer.write(LONG)
        writer.add("b", b"B")
        writer.write(b"after")
    with converted(["old", store(b"alone")], prefix="p") as new:
        assert new[:] == b"beforeA" + LONG + b"Bafteralone" and contents(new) == {"p/a": b"A", "p/b": b"B"}
        assert new.members["p/a"].mtime_ns is None
    with pytest.warns(UserWarning, match=f"{len(LONG) + 11:,} bytes of text without a name"):
        assert converted("old", exclude="b")[:] == b"beforeA" + LONG + b"after"


def test_a_name_under_a_link_stays_as_it_is():
    batlz.convert([io.BytesIO(tar_of(link("l", "d"), ("d/x", b"1"))), written("l/x", b"2")], "old")
    assert contents(converted("old")) == {"d/x": b"1", "l/x": b"2"}


def test_it_may_be_kept_whole_and_may_be_damaged(old):
    data = Path("old.batlz").read_bytes()
    assert converted("old.batlz", unpack=False)[:] == data
    for damaged in (data[:-9], data[:99] + bytes([data[99] ^ 1]) + data[100:]):
        with pytest.raises(batlz.CorruptFileError, match=r"^bad: "):
            batlz.convert(written("bad", damaged), "new")
    assert not os.path.exists("new")


@needs_posix
def test_the_output_is_as_private_as_its_one_input(old):
    os.chmod("old.batlz", 0o600)
    batlz.convert("old.batlz", "new")
    assert os.stat("new").st_mode & 0o077 == 0
