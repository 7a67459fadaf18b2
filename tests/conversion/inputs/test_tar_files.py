import gzip
import io
import tarfile

import pytest
from converting_support import contents, converted, hard_link, link, tar_of, written
from hypothesis import given
from hypothesis import strategies as st

import batlz
from batlz.conversion.inputs.tar_files import tar_items

SOUND = tar_of(("é" * 90, b"1" * 700), link("s", "t" * 200), ("b", b"2"), format=tarfile.PAX_FORMAT)


def read(chunks):
    return [
        (item.entry.name, item.entry.link, b"".join(item.chunks)) for item in tar_items(chunks, "a", False)
    ]


@given(st.integers(1, 1500))
def test_chunks_may_end_anywhere(size):
    assert read(SOUND[at : at + size] for at in range(0, len(SOUND), size)) == [
        ("é".encode() * 90, b"", b"1" * 700),
        (b"s", b"t" * 200, b""),
        (b"b", b"", b"2"),
    ]


def test_a_cut_anywhere_before_the_end_is_an_error():
    for end in range(1, len(SOUND.rstrip(b"\0")) + 512, 7):
        with pytest.raises(batlz.BatlzError, match="cut short"):
            read([SOUND[:end]])


def test_a_header_of_zeros_is_not_taken_for_the_end():
    data = tar_of(("a", b"1"), ("b", b"text" * 200), ("c", b"3"))
    with pytest.raises(batlz.BatlzError, match="no header after the zeros at byte 1,024"):
        read([data[:1024] + bytes(512) + data[1536:]])


def test_joined_archives_are_all_read_and_a_replaced_member_warns():
    with pytest.warns(UserWarning, match="later members replace 'a'"):
        reader = converted(io.BytesIO(tar_of(("a", b"old"), ("b", b"2")) + tar_of(("a", b"new"))))
    assert list(contents(reader).items()) == [("b", b"2"), ("a", b"new")] and reader[:] == b"old2new"


def test_what_is_not_stored_is_told_of():
    with pytest.warns(UserWarning, match="other bytes after the end"):
        assert contents(converted(io.BytesIO(tar_of(("a", b"1")) + b"signature"))) == {"a": b"1"}
    with pytest.warns(UserWarning, match="may have been cut short"):
        converted(io.BytesIO(gzip.compress(tar_of(("a", b"1"))[:1024])))
    with pytest.warns(UserWarning, match="'h': it is a hard link to 'a', which is excluded"):
        reader = converted(io.BytesIO(tar_of(("a", b"1"), hard_link("h", "a"), ("b", b"2"))), exclude="a")
    assert contents(reader) == {"b": b"2"}


def test_a_hard_link_may_name_a_member_of_an_earlier_input():
    inputs = [written("1.tar", tar_of(("a", b"1"))), written("2.tar", tar_of(hard_link("h", "a")))]
    assert contents(converted(inputs, prefix="p")) == {"p/a": b"1", "p/h": b"1"}
    with pytest.raises(batlz.BatlzError, match=r"2\.tar: 'h' is a hard link to a file that is not before"):
        converted(inputs, prefix="{input}")


@pytest.mark.parametrize("mtime, expected", [("1.5", 15 * 10**8), ("-1.0000000019", -(10**9) - 1), ("x", 0)])
def test_exact_times(mtime, expected):
    data = tar_of(("a", b"", {"pax_headers": {"mtime": mtime}}))
    assert converted(io.BytesIO(data)).members["a"].mtime_ns == expected


@pytest.mark.parametrize("target", ["..", "/tmp", "d/../..", "out"])
def test_a_link_that_leads_outside_is_not_followed(target):
    reader = converted(io.BytesIO(tar_of(link("out", target), ("out/a", b"1"))))
    assert contents(reader) == {"out/a": b"1"}
    with pytest.raises(batlz.BatlzError, match="nothing was extracted"):
        reader.extract("x")
