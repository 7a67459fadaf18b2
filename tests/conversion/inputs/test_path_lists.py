import os

import pytest
from converting_support import contents, written
from support import WINDOWS, command, needs_symlinks, refusal

import batlz
from batlz.conversion.inputs.path_lists import listed_paths

PATHS = ["d/café", "d/with space", "b"]


@pytest.fixture(autouse=True)
def files(in_temporary_folder):
    for path in PATHS:
        written(path, path.encode())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("form", ["{}\n", "{}\r\n", "{}\r", "{}\0", " {}\t\n\n", '"{}"\r\n'])
def test_a_list_as_people_save_it(encoding, form):
    assert listed_paths("".join(map(form.format, PATHS)).encode(encoding), "list") == PATHS


def test_a_path_that_exists_is_taken_as_it_is():
    odd = [" b"] if WINDOWS else [" b ", "new\nline", '"b"', "caf\udce9"]
    assert listed_paths(b"\0".join(os.fsencode(written(path, b"")) for path in odd), "list") == odd
    assert listed_paths(written("-", b"").encode(), "list") == [os.path.join(".", "-")]


def test_a_path_that_another_brings_is_left_out():
    assert listed_paths("d/café\n./d/\nd/with space\nb\n./b\nd/../b".encode(), "list") == [
        "./d/",
        "b",
        "d/../b",
    ]


@needs_symlinks
def test_a_path_through_a_link_is_not_brought_by_its_folder():
    os.symlink("..", "d/up")
    assert listed_paths(b"d\nd/up\nd/up/b", "list") == ["d", "d/up/b"]


def test_a_bad_list_names_its_line_and_the_cause():
    with pytest.raises(FileNotFoundError, match=r"not UTF-8.*list, line 3"):
        listed_paths("b\n\nd/café\n".encode("cp1252"), "list")
    with pytest.raises(ValueError, match="without a byte-order mark"):
        listed_paths("b\nd/café\n".encode("utf-16-le"), "list")


def test_files_from_in_the_command():
    written("list", b"d/with space\n")
    command("convert", "b", "--files-from", "list", "--files-from", "-", "-o", "o", stdin="d/café".encode())
    assert contents(batlz.open("o")) == {path: path.encode() for path in PATHS}
    command("convert", "--files-from", "-", "--exclude", "caf*", "-fo", "o", stdin=b"d/caf\xc3\xa9\0b\0")
    assert list(batlz.open("o").members) == ["b"]
    assert "line 2: nope: No such file" in refusal(
        "convert", "--files-from", "-", "-o", "p", stdin=b"b\nnope"
    )
    assert "no inputs" in refusal("convert", "--files-from", "-", "-o", "p")
    assert "-o" in refusal("convert", "--files-from", "list")
    assert "only once" in refusal("convert", "-", "--files-from", "-", status=2)
    assert "INPUT" in refusal("convert", "-o", "p", status=2)
