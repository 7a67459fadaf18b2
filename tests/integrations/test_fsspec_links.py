"""`fs.get` of members that are links."""

from pathlib import Path

import fsspec
import pytest

import batlz


def file_system(**links):
    with batlz.open("a.batlz", "w") as writer:
        writer.add("src/1.0/a", b"a")
        writer.add("lib/b", b"b")
        for name, target in links.items():
            writer.add_link(name, target)
    return fsspec.filesystem("batlz", fo="a.batlz")


def copied():
    assert not any(path.is_symlink() for path in Path("out").rglob("*"))
    files = [path for path in Path("out").rglob("*") if path.is_file()]
    return {path.relative_to("out").as_posix(): path.read_text() for path in files}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("src", {"1.0/a": "a", "1.0/lib/b": "b", "latest/a": "a", "latest/lib/b": "b", "c": "b"}),
        ("src/latest", {"a": "a", "lib/b": "b"}),
        ("src/l*", {"a": "a", "lib/b": "b"}),
    ],
)
def test_a_link_is_copied_as_what_it_leads_to(source, expected):
    fs = file_system(**{"src/latest": "1.0", "src/1.0/lib": "../../lib", "src/c": "latest/lib/b"})
    fs.get(source, "out", recursive=True)
    assert copied() == expected
    assert fs.isdir("src/latest")
    assert fs.info("src/latest")["type"] == "link"


@pytest.mark.parametrize("target", [".", "..", "../..", "odd", "missing", "/", "../../../outside"])
def test_a_link_that_has_no_copy_is_a_warning(target):
    fs = file_system(**{"src/1.0/odd": target})
    with pytest.warns(UserWarning, match="'src/1.0/odd' was not copied"):
        fs.get("src", "out", recursive=True)
    assert copied() == {"1.0/a": "a"}


def test_two_folders_that_link_to_each_other():
    fs = file_system(**{"src/lib": "../lib", "lib/src": "../src"})
    with pytest.warns(UserWarning, match="'src/lib/src' was not copied: it is a link back"):
        fs.get("src", "out", recursive=True)
    assert copied() == {"1.0/a": "a", "lib/b": "b"}
