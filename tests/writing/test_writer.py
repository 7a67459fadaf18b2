import array
import gc
import io
import mmap
import os
import random
import stat
from pathlib import Path

import numpy as np
import pytest
from support import WINDOWS, check_reads, fasta_text, genomes, history_text, needs_posix, store, versions

import batlz
from batlz.settings import PARSERS

DATA = history_text()


@pytest.mark.parametrize("data", [DATA, fasta_text(genomes(60), end=b"\r\n")], ids=["text", "fasta"])
@pytest.mark.parametrize("step", [7, 4096, 70_000])
def test_how_the_text_is_split_changes_no_byte(data, step):
    output = io.BytesIO()
    with batlz.open(output, "w", window="64K", lines=True) as writer:
        for start in range(0, len(data), step):
            assert writer.write(data[start : start + step]) == len(data[start : start + step])
        assert writer.tell() == len(data)
    assert output.getvalue() == batlz.compress(data, window="64K", lines=True)


def test_any_bytes_like_object_is_text():
    grid = np.arange(60, dtype=np.int32).reshape(6, 10)
    for data in (bytearray(b"ab"), memoryview(b"abcd")[::2], array.array("d", [1.5]), grid, grid.T, grid[:0]):
        assert batlz.decompress(batlz.compress(data)) == memoryview(data).tobytes()
    with pytest.raises(TypeError, match="bytes-like"):
        batlz.compress("text")


def test_a_reused_buffer_is_copied():
    buffer = bytearray(b"a" * 10)
    with batlz.open("a.batlz", "w") as writer:
        writer.write(buffer)
        buffer[:] = b"b" * 100_000
        writer.write(buffer)
        buffer.clear()
    assert batlz.open("a.batlz")[:] == b"a" * 10 + b"b" * 100_000


@pytest.mark.parametrize(
    "options, kind",
    [
        *(({name: value}, ValueError) for name, value in [("c", -1), ("c", 2**63), ("parser", "best")]),
        *(({name: value}, ValueError) for name, value in [("level", 0), ("level", 10), ("window", "big")]),
        *(({name: value}, TypeError) for name, value in [("c", 1.5), ("c", "3"), ("c", True)]),
        *(({"metadata": value}, TypeError) for value in ([], {"a": b"bytes"}, {"a": {1: 2}})),
        ({"window": 0}, ValueError),
        ({"cache_size": 1}, ValueError),
    ],
)
def test_wrong_options_make_no_file(options, kind):
    with pytest.raises(kind, match=next(iter(options)) + "|size"):
        batlz.open("a.batlz", "w", **options)
    assert not os.listdir()


@pytest.mark.parametrize("mode", "wa")
@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("wrapped", [False, True])
def test_an_exception_leaves_the_target_as_it_was(mode, error, wrapped):
    old = Path(store(b"old")).read_bytes()
    for path in ("a.batlz", "new.batlz"):
        with pytest.raises(error), batlz.open(path, mode) as writer:
            writer.write(DATA)
            with io.TextIOWrapper(writer) if wrapped else io.StringIO():
                raise error
    assert os.listdir() == ["a.batlz"] and Path("a.batlz").read_bytes() == old


def test_a_failed_member_is_never_committed():
    class Failing(io.RawIOBase):
        calls = 0

        def read(self, size):
            self.calls += 1
            if self.calls > 1:
                raise OSError("the disk is gone")
            return b"half"

    writer = batlz.open("a.batlz", "w")
    with pytest.raises(OSError, match="gone"):
        writer.add("member", Failing())
    with pytest.raises(batlz.BatlzError, match="earlier write failed"):
        writer.close()
    assert not os.listdir()


def test_a_writer_that_is_dropped_warns_and_writes_nothing():
    with pytest.warns(UserWarning, match="never closed"):
        batlz.open("a.batlz", "w").write(b"text")
        gc.collect()
    assert not os.listdir()


def test_use_after_close():
    with batlz.open("a.batlz", "w") as writer:
        writer.close()
    for use in (lambda: writer.write(b"a"), lambda: writer.add("a", b"")):
        with pytest.raises(ValueError, match="closed"):
            use()
    assert len(batlz.open("a.batlz")) == 0


def test_mode_x_never_overwrites():
    writer = batlz.open("a.batlz", "x")
    Path("a.batlz").write_bytes(b"came meanwhile")
    with pytest.raises(FileExistsError):
        writer.close()
    with pytest.raises(FileExistsError):
        batlz.open("a.batlz", "x")
    assert os.listdir() == ["a.batlz"] and Path("a.batlz").read_bytes() == b"came meanwhile"


@needs_posix
def test_replacing_keeps_the_mode_and_a_link():
    os.chmod(store(b"old"), 0o600)
    os.symlink("a.batlz", "link")
    store(b"new", "link")
    assert os.path.islink("link") and batlz.open("a.batlz")[:] == b"new"
    assert stat.S_IMODE(os.stat("a.batlz").st_mode) == 0o600


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize("c", [3, None])
@pytest.mark.parametrize("window", ["12K", "1G"])
def test_appended_text_copies_from_the_old_within_c(parser, c, window):
    history = versions(12, 1500)
    store(history[0], c=c, parser=parser)
    for version in history[1:]:
        with batlz.open("a.batlz", "a", window=window) as writer:
            writer.write(version)
    reader = batlz.open("a.batlz")
    check_reads(reader, b"".join(history))
    reader.verify()
    assert reader.info["parser"] == parser and reader.info["segments"] == 12
    assert reader.info["explicit_bytes"] < len(reader) / 2
    longest = len(reader.chain_histogram()) - 1
    assert reader.c == (longest if c is None or parser == "lz" else c)


def test_appending_with_another_parser_to_deep_chains():
    data = history_text(400, 200, 1)
    assert batlz.open(store(data, parser="lz")).c > 32
    with batlz.open("a.batlz", "a", parser="fast") as writer:
        writer.write(data)
    reader = batlz.open("a.batlz")
    reader.verify()
    assert reader[:] == data * 2 and reader.info["parser"] == "mixed"


def test_append_keeps_members_indexes_metadata_and_open_readers():
    with batlz.open("a.batlz", "a", lines=True, metadata={"a": 1, "b": 1}) as writer:
        writer.add("one", b"1\n2")
    # Windows cannot replace a file that is open.
    early = batlz.open(io.BytesIO(Path("a.batlz").read_bytes()) if WINDOWS else "a.batlz")
    with batlz.open("a.batlz", "a", metadata={"b": 2}) as writer:
        with pytest.raises(ValueError, match=r"duplicate.*'one'"):
            writer.add("one", b"again")
        writer.add("two", b"3\n4\n")
    reader = batlz.open("a.batlz")
    reader.verify()
    assert list(reader.members) == ["one", "two"] and reader.lines[1] == b"23\n"
    assert reader.info["line_index"] and reader.metadata == {"a": 1, "b": 2}
    assert early[:] == b"1\n2" and os.listdir() == ["a.batlz"]


def test_append_can_add_a_line_index():
    store(DATA)
    batlz.open("a.batlz", "a", lines=True).close()
    reader = batlz.open("a.batlz")
    reader.verify()
    assert reader.info["line_index"] and reader.lines[:] == io.BytesIO(DATA).readlines()


def test_append_refuses_another_c_and_another_kind_of_file():
    store(DATA, c=5)
    for options in ({"c": 6}, {"c": None}, {"parser": "lz"}):
        with pytest.raises(ValueError, match="keeps the file's c"):
            batlz.open("a.batlz", "a", **options)
    Path("other").write_bytes(b"precious")
    with pytest.raises(batlz.UnsupportedFormatError):
        batlz.open("other", "a")
    assert Path("other").read_bytes() == b"precious" and len(os.listdir()) == 2


def test_a_page_index_of_two_levels():
    data = random.Random(1).randbytes(5 << 20)
    reader = batlz.open(store(data))
    assert reader._stored.directory.sections["explicit"].height == 2
    check_reads(reader, data, longest=40_000)


def test_an_exception_under_a_wrapper_alone_leaves_the_old_file():
    store(b"old")
    with pytest.raises(KeyboardInterrupt), io.TextIOWrapper(batlz.open("a.batlz", "w"), "utf-8") as file:
        file.write("half")
        raise KeyboardInterrupt
    assert batlz.open("a.batlz")[:] == b"old" and os.listdir() == ["a.batlz"]


def test_closing_in_an_except_clause_commits():
    writer = batlz.open("a.batlz", "w")
    try:
        writer.write(b"all")
        raise EOFError
    except EOFError:
        writer.close()
    assert batlz.open("a.batlz")[:] == b"all"


def test_a_member_from_a_map_or_another_file():
    mapped = mmap.mmap(-1, 5)
    mapped.write(b"hello")
    with batlz.open("b.batlz", "w") as writer:
        writer.add("map", mapped)
        writer.add("reader", batlz.open(store(DATA)))
    assert [member[:] for member in batlz.open("b.batlz").members.values()] == [b"hello", DATA]
