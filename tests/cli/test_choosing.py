"""How `cat`, `ls` and `extract` are told what to give."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, needs_linux, needs_programs, needs_windows

import batlz
from batlz.cli import main
from batlz.reading.selection import Selection


@pytest.fixture(autouse=True)
def files():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("a", b"1\n2\n3\n")
        writer.add("b", b"4\n5\n6\n")
    with batlz.open("b.batlz", "w") as writer:
        writer.add("a", b"7\n8\n")
    with batlz.open("tree.batlz", "w") as writer:
        writer.add("top.txt", b"top", mode=0o640, mtime_ns=5)
        writer.add_folder("doc")
        for name in "doc/a.txt", "doc/é.md", "doc/sub/b.txt", "docs/c", "./dot/d", "page[1]/e", "page1/f":
            writer.add(name, b"x")
        writer.add_link("doc/link", "a.txt")
        writer.add_folder("doc/empty")


@pytest.fixture
def run(capsysbinary):
    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capsysbinary.readouterr()
        return out.decode().split(), err.decode()

    return run


@pytest.mark.parametrize(
    "options, expected",
    [
        ("b.batlz a.batlz", "12345678123456"),
        ("--member b --member a --member b", "456123456"),
        ("--lines 5: --lines 1", "561"),
        ("--offset 8 --length 2 --offset 0 --length 4", "512"),
        ("--length 2 --offset 8 --length 4 --offset 99", "5"),
        ("--member a --member b --lines 2", "25"),
        ("--lines 1 --lines 3 --member a --member b", "1346"),
        ("--offset 2 --member b --length 2", "5"),
        ("--member a --lines 1 --member b --offset 4", "16"),
        ("--member a --lines 1 --member b", "1456"),
        ("--member a b.batlz --lines 2", "28"),
    ],
)
def test_cat_takes_several_of_each(run, options, expected):
    assert run(f"cat a.batlz {options}") == (list(expected), "")


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--offset 0 --offset 4 --length 2", "its own --length"),
        ("--lines 1 --member a --lines 2 --member b", "unclear"),
        ("--lines 1 --offset 2", "either"),
        ("--member a --member c", "'c'"),
        ("- -", "only once"),
    ],
)
def test_cat_refuses_what_is_unclear(run, options, cause):
    out, err = run(f"cat a.batlz {options}", status=1)
    assert not out and cause in err


def test_cat_goes_on_after_a_file_that_fails(run):
    out, err = run("cat gone b.batlz a.batlz --member b", status=1)
    assert out == list("456") and "gone: No such" in err and "b.batlz: no member is named 'b'" in err


CHOICES = {
    "doc": "doc/a.txt doc/é.md doc/sub/b.txt doc/link doc/empty/",
    "./doc/sub/ docs/c doc/sub/b.txt": "doc/sub/b.txt docs/c",
    "docs/c top.txt top.txt doc/link": "top.txt docs/c doc/link",
    "*.txt": "top.txt doc/a.txt doc/sub/b.txt",
    "doc/?.md": "doc/é.md",
    "doc/**/*.txt": "doc/a.txt doc/sub/b.txt",
    "do[^c]": "./dot/d",
    "dot/d": "./dot/d",
    "page[1]": "page[1]/e",
    "page[12]": "page1/f",
}


@pytest.mark.parametrize("names", CHOICES)
def test_ls_takes_files_folders_and_globs(run, names):
    assert sorted(run(f"ls tree.batlz {names}")[0]) == sorted(CHOICES[names].split())


def test_ls_keeps_the_order_of_the_text(run):
    assert run("ls tree.batlz docs/c doc/sub top.txt")[0] == ["top.txt", "doc/sub/b.txt", "docs/c"]
    assert run("ls tree.batlz .") == run("ls tree.batlz")


def test_extract_takes_them_too(run):
    run("extract tree.batlz -o out doc/*.txt docs")
    written = {path.relative_to("out").as_posix() for path in Path("out").rglob("*") if path.is_file()}
    assert written == {"doc/a.txt", "doc/sub/b.txt", "docs/c"}
    with pytest.raises(KeyError):  # The library takes each name as it stands.
        batlz.open("tree.batlz").extract("out", ["*.txt"])


@pytest.mark.parametrize("start", ["ls", "extract -o out"])
@pytest.mark.parametrize("name", ["do", "*.c", "a.txt"])
def test_a_name_that_chooses_nothing_is_an_error(run, start, name):
    out, err = run(f"{start} tree.batlz top.txt {name}", status=1)
    assert not out and repr(name) in err and not os.path.exists("out")


def test_ls_json(run):
    first, link = json.loads(" ".join(run("ls tree.batlz --json top.txt doc/link")[0]))
    expected = {"kind": "file", "size": 3, "offset": 0, "mode": 0o640, "mtime_ns": 5, "target": None}
    assert first == {"name": "top.txt", **expected}
    assert (link["kind"], link["target"]) == ("link", "a.txt")
    with batlz.open("odd.batlz", "w") as writer:
        writer.add(b"\xe9\n\x1b", b"")
    assert json.loads(" ".join(run("ls odd.batlz --json")[0]))[0]["name"] == "\udce9\n\x1b"
    Path("bare.batlz").write_bytes(batlz.compress(b"text"))
    assert run("ls bare.batlz --json")[0] == ["[]"]


def test_choosing_one_member_takes_no_pass(run, monkeypatch):
    monkeypatch.delattr(Selection, "_pages")
    monkeypatch.setattr("batlz.cli.extract.total_size", None)
    assert run("ls tree.batlz ./docs/c dot/d doc/link")[0] == ["docs/c", "./dot/d", "doc/link"]
    run("extract tree.batlz docs/c")
    assert Path("docs/c").read_bytes() == b"x"


@needs_windows
def test_on_windows_a_backslash_stands_for_a_slash(run):
    assert run("ls tree.batlz doc\\sub\\")[0] == ["doc/sub/b.txt"]
    assert run("cat tree.batlz --member .\\docs\\c")[0] == ["x"]


@needs_linux
@needs_programs("localedef")
def test_names_are_found_in_a_latin_1_locale(tmp_path):
    made = subprocess.run(
        ["localedef", "-i", "C", "-f", "ISO-8859-1", tmp_path / "latin"], capture_output=True
    )
    if not (tmp_path / "latin/LC_CTYPE").exists():
        pytest.skip(f"needs the sources of locales: {made.stderr}")
    with batlz.open("names.batlz", "w") as writer:
        writer.add(b"caf\xe9/a", b">g\xe8ne\nACGT\n")
        writer.add("thé/b", b"tea\n")

    def run(*args):
        locale = {"LOCPATH": str(tmp_path), "LC_ALL": "latin", "PYTHONUTF8": "0"}
        return subprocess.run(
            [*COMMAND, *args], env=os.environ | locale, stdout=subprocess.PIPE, check=True
        ).stdout

    assert (
        run("cat", "names.batlz", "--member", b"th\xe9/b", "--member", b"caf\xe9/a")
        == b"tea\n>g\xe8ne\nACGT\n"
    )
    assert run("ls", "-0", "names.batlz", b"caf\xe9", b"th\xe9/*") == b"caf\xe9/a\0th\xc3\xa9/b\0"
    assert run("faidx", "names.batlz", b"g\xe8ne:2-3") == b">g\xe8ne:2-3\nCG\n"
