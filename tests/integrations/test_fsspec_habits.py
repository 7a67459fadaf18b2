"""What other libraries expect of a file system: a name for all text, a time for each file, and pickling."""

import copy
import io
import os
import pickle
from pathlib import Path

import fsspec
import pytest
from server import Server
from support import store

import batlz


def opened(file="a.batlz"):
    return fsspec.filesystem("batlz", fo=file)


@pytest.mark.parametrize("text", [b"id,user\n1,ann\n", b""])
def test_text_without_a_name_is_one_file(text):
    blob = Path(store(text, "t.csv.batlz")).read_bytes()
    with Server() as server:
        for file, name in (("t.csv.batlz", "t.csv"), (server.put(blob), "a"), (io.BytesIO(blob), "text")):
            fs = opened(file)
            assert fs.find("") == [name]
            assert (fs.size(name), fs.cat(name), fs.cat_file(name, -4)) == (len(text), text, text[-4:])
    with fsspec.open("batlz://t.csv::t.csv.batlz") as file:
        assert file.read() == text


def test_text_between_members_is_joined_under_a_free_name():
    with batlz.open("a.batlz", "w") as writer:
        writer.write(b"before\n")
        writer.add("a", b"member")
        writer.write(b"between\n")
        writer.add("d/b", b"another")
        writer.write(b"after")
    fs = opened()
    assert fs.cat(fs.find("")) == {"a": b"member", "a_": b"before\nbetween\nafter", "d/b": b"another"}
    assert fs.cat_file("a_", 5, 17) == b"e\nbetween\naf"
    with fs.open("a_") as file:
        assert list(file) == [b"before\n", b"between\n", b"after"]


def test_what_has_no_time_has_that_of_the_file():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("d/none", b"")
        writer.add("d/old", b"", mtime_ns=-(10**9))
    os.utime("a.batlz", (0, 1_600_000_000))
    fs = opened()
    assert [fs.modified(name).timestamp() for name in ("d", "d/none", "d/old")] == [1.6e9, 1.6e9, -1]


def test_a_copy_equals_its_original():
    fs = opened(store(b"text"))
    for again in (pickle.loads(pickle.dumps(fs)), copy.deepcopy(fs)):
        assert again == fs and hash(again) == hash(fs)
        assert fsspec.AbstractFileSystem.from_json(again.to_json()).cat("a") == b"text"
    assert fs != opened(store(b"other", "b.batlz"))


def test_a_large_folder_is_searched_before_it_is_listed():
    names = [f"{'de'[number % 2]}/{number}" for number in range(40)]
    with batlz.open("a.batlz", "w") as writer:
        for name in (*names, "./d/dotted"):
            writer.add(name, name.encode())
        writer.add_link("link", "d")
    fs = opened()
    assert (fs.cat("link/6"), fs.cat("link/dotted"), fs.exists("link/7")) == (b"d/6", b"./d/dotted", False)
    assert fs.ls("e", detail=False) == sorted(names[1::2])
