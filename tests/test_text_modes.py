"""`batlz.open` and `member.open` beside `gzip.open`."""

import bz2
import gc
import gzip
import io
import os
from pathlib import Path

import numpy as np
import pytest
from support import store

import batlz

TEXT = "één\r\nzwei\rdrei\n\nvier"


def text_of(path):
    return batlz.decompress(Path(path).read_bytes())


@pytest.mark.parametrize("newline", [None, "", "\n", "\r", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16", "utf-8-sig"])
def test_text_files_do_what_the_built_in_ones_do(encoding, newline):
    coding = {"encoding": encoding, "newline": newline}
    for mode in ("x", "w", "a"):
        with batlz.open("a.batlz", f"{mode}t", **coding) as ours, open("a", mode, **coding) as plain:
            assert ours.write(TEXT) == plain.write(TEXT)
        assert text_of("a.batlz") == Path("a").read_bytes()
    with batlz.open("a.batlz", "rt", **coding) as ours, open("a", **coding) as plain:
        assert ours.readline() == plain.readline()
        place, rest = ours.tell(), list(plain)
        assert list(ours) == rest
        ours.seek(place)
        assert ours.read() == "".join(rest)


def test_errors_is_obeyed():
    with batlz.open("a.batlz", "wt", encoding="ascii", errors="backslashreplace") as file:
        file.write("é")
    assert text_of("a.batlz") == b"\\xe9"
    with batlz.open(store(b"\xff"), "rt", encoding="utf-8", errors="replace") as file:
        assert file.read() == "\ufffd"
    with batlz.open("a.batlz", "rt", encoding="utf-8") as file, pytest.raises(UnicodeDecodeError):
        file.read()


def test_text_modes_take_the_other_options_and_leave_a_file_object_open():
    output = io.BytesIO()
    with batlz.open(output, "wt", c=3, lines=True, encoding="utf-8", newline="") as file:
        print("a", file=file)
    with batlz.open(output, "rt", cache_size="1M", encoding="utf-8") as file:
        assert file.read() == "a\n"
    with batlz.open(output) as reader:
        assert (reader.c, reader.info["line_index"]) == (3, True)


@pytest.mark.parametrize(
    ("mode", "options", "kind"),
    [
        ("w", {"encoding": "utf-8"}, ValueError),
        ("rb", {"newline": ""}, ValueError),
        ("ab", {"errors": "strict"}, ValueError),
        ("wtb", {}, ValueError),
        ("wt", {"newline": "x"}, ValueError),
        ("wt", {"encoding": "no such code"}, LookupError),
        ("rt", {"encoding": "hex"}, LookupError),
        ("xt", {}, FileExistsError),
    ],
)
def test_wrong_options_change_nothing(mode, options, kind):
    with pytest.raises(kind):
        batlz.open(store(b"old"), mode, **options)
    assert (os.listdir(), text_of("a.batlz")) == (["a.batlz"], b"old")


def test_a_text_writer_that_fails_or_is_dropped_leaves_the_old_file():
    with pytest.raises(KeyError), batlz.open(store(b"old"), "wt") as file:
        file.write("half")
        raise KeyError
    assert file.closed
    with pytest.warns(UserWarning, match="never closed"):
        batlz.open("a.batlz", "at").write("half")
        gc.collect()
    assert (os.listdir(), text_of("a.batlz")) == (["a.batlz"], b"old")


@pytest.fixture
def reader():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("first", b"x")
        writer.add("d/m", TEXT.encode())
        writer.add_folder("d")
    with batlz.open("a.batlz") as reader:
        yield reader


def test_what_needs_a_cursor_says_where_to_get_one(reader):
    for view in (reader, reader.members["d/m"]):
        for call, arguments in ((view.read, ()), (view.read, (5,)), (iter, (view,)), (view.readinto, (b"",))):
            with pytest.raises(TypeError, match=r"stream\(\).*lines.*'rt'"):
                call(*arguments)


def test_in_and_numpy_need_no_iteration(reader):
    member = reader.members["d/m"]
    assert ord("z") in member and np.uint8(10) in member and b"drei" in member and b"" in member
    assert ord("x") not in member and b"vier!" not in member
    assert np.array(member).tolist() == list(TEXT.encode())


def test_a_member_opens_as_a_binary_or_a_text_file(reader):
    member = reader.members["d/m"]
    with member.open() as binary, member.open("rt", encoding="utf-8", newline="") as text:
        assert binary.read().decode() == text.read() == TEXT
        assert binary.name == text.name == "d/m"
    assert not reader.closed
    for mode, options in (("w", {}), ("rb", {"encoding": "utf-8"})):
        with pytest.raises(ValueError, match="mode"):
            member.open(mode, **options)
    with pytest.raises(IsADirectoryError):
        reader.members.extras["d"].open()


@pytest.mark.parametrize("path", ["a", Path("a"), b"a"], ids=repr)
def test_files_have_the_names_that_gzip_gives(path):
    with gzip.open(path, "wb") as file:
        name = file.name
    for mode in ("w", "wt", "rt"):
        with batlz.open(path, mode) as file:
            assert file.name == name
    with open(path, "rb") as plain, batlz.open(plain) as reader:
        assert (reader.stream().name, reader.stream().mode) == (name, "rb")
    with batlz.open(io.BytesIO(), "w") as writer:
        assert (writer.name, writer.mode) == ("", "wb")


def outcomes(file):
    calls = [(name,) for name in ("readable", "writable", "seekable", "tell", "__enter__", "close")]
    if file.writable():
        calls += [("write", b"a"), ("writelines", [b"a"])]
    else:
        calls += [("read",), ("read", 1), ("read1",), ("readline",), ("readlines",), ("peek",), ("seek", 0)]
        calls += [("readinto", bytearray(1)), ("__next__",), ("__iter__",)]
        file.readline()  # So that there are lines in its buffer.
    file.close()
    for name, *arguments in calls:
        try:
            yield name, getattr(file, name)(*arguments)
        except ValueError:
            yield name, ValueError


def test_closed_files_answer_as_those_of_bz2():
    assert list(outcomes(batlz.open("b.batlz", "w"))) == list(outcomes(bz2.BZ2File(io.BytesIO(), "w")))
    with batlz.open(store(b"a\nb\n")) as reader:
        theirs = bz2.BZ2File(io.BytesIO(bz2.compress(b"a\nb\n")))
        assert list(outcomes(reader.stream())) == list(outcomes(theirs))


def test_short_writes_are_copied_and_counted():
    line = bytearray(b"one\n")
    with batlz.open("a.batlz", "w") as writer:
        writer.write(line)
        line[:3] = b"two"
        writer.writelines([line, b"x" * 70_000, b"end"])
        assert writer.tell() == 70_011
        writer.add("m", b"!")
    with batlz.open("a.batlz") as reader:
        assert reader[:] == b"one\ntwo\n" + b"x" * 70_000 + b"end!"
        assert reader.members["m"].offset == 70_011
