import io
import os
import stat
from collections.abc import Mapping
from pathlib import Path

import pytest
from support import (
    HAS_SYMLINKS,
    WINDOWS,
    check_reads,
    command,
    needs_posix,
    needs_symlinks,
    refusal,
    versions,
)

import batlz

ODD_NAMES = ["with space", "目录/ファイル", "latin-\udce9", "new\nline\x1b[31m"]
ODD_FILE_NAMES = ODD_NAMES[:2] if WINDOWS else ODD_NAMES


def test_members_read_like_a_reader():
    contents = {f"v{number}/doc": text for number, text in enumerate(versions(20))}
    contents |= {"empty": b""} | dict.fromkeys(ODD_NAMES, b"odd")
    with batlz.open("a.batlz", "w") as writer:
        writer.write(b"before")
        for number, (name, content) in enumerate(contents.items()):
            writer.add(name, io.BytesIO(content) if number % 2 else content)
    reader = batlz.open("a.batlz")
    reader.verify()
    assert isinstance(reader.members, Mapping) and list(reader.members) == list(contents)
    assert reader[:] == b"before" + b"".join(contents.values())
    for name, member in reader.members.items():
        check_reads(member, contents[name], count=10)
        assert reader.members[name].stream().read() == contents[name]
    assert reader.members[b"latin-\xe9"][-1] == ord("d")
    assert reader.members["v9/doc"].hops(50) == reader.hops(reader.members["v9/doc"].offset + 50)
    assert "missing" not in reader.members and 5 not in reader.members
    with pytest.raises(KeyError, match="missing"):
        reader.members["missing"]


@pytest.mark.parametrize("name, cause", [("taken", "duplicate.*'taken'"), ("", "empty"), ("a\0b", "NUL")])
def test_a_bad_name_is_refused_and_the_writer_goes_on(name, cause):
    with batlz.open("a.batlz", "w") as writer:
        writer.add("taken", b"1")
        with pytest.raises(ValueError, match=cause):
            writer.add(name, b"lost")
        writer.add("next", b"2")
    assert batlz.open("a.batlz")[:] == b"12"


def test_a_look_up_loads_only_a_few_pages():
    with batlz.open("a.batlz", "w") as writer:
        for number in range(40_000):
            writer.add(f"folder/{number}", b"%d" % number)
    reader = batlz.open("a.batlz")
    assert len(reader.members) == 40_000 and reader.members["folder/31234"][:] == b"31234"
    pages = reader._stored.members._rows.root().children
    assert len(pages) == 10 and sum(page is not None for page in pages) <= 2
    assert all(reader.members[f"folder/{number}"][:] == b"%d" % number for number in range(0, 40_000, 97))


def snapshot(top):
    found = {}
    for path in [top, *top.rglob("*")]:
        status = path.lstat()
        content = os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
        found[path.relative_to(top)] = status.st_mode, status.st_mtime_ns, content
    return found


@pytest.fixture
def tree():
    top = Path("v2")
    for name in ["readme.md", "bin/tool", "empty file", *ODD_FILE_NAMES]:
        (top / name).parent.mkdir(exist_ok=True, parents=True)
        (top / name).write_bytes(b"" if name == "empty file" else os.fsencode(name) * 30)
    (top / "empty folder").mkdir(0o700)
    if HAS_SYMLINKS:
        (top / "link").symlink_to("readme.md")
        (top / "broken").symlink_to("/no/such/place")
    (top / "bin/tool").chmod(0o751)
    os.utime(top / "readme.md", ns=(0, -1_234_567_891))
    (top / "bin").chmod(0o555)
    return top


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_tree_comes_back_identical(tree, jobs):
    command("convert", tree, "-o", "a.batlz", "--jobs", jobs, "--segment-size", 500)
    command("extract", "a.batlz", "-o", "out")
    assert snapshot(Path("out/v2")) == snapshot(tree)


@needs_posix
def test_ls(tree):
    batlz.convert(tree, "a.batlz")
    names = command("ls", "a.batlz").stdout.decode().splitlines()
    assert set(names) == {
        *("v2/readme.md", "v2/bin/tool", "v2/empty file", "v2/empty folder/", "v2/link", "v2/broken"),
        *("v2/with space", "v2/目录/ファイル", "v2/latin-\\xe9", "v2/new\\nline\\x1b[31m"),
    }
    long = command("ls", "-la", "a.batlz").stdout.decode()
    assert "v2/link -> readme.md" in long and "-rwxr-x--x" in long and "v2/bin/\n" in long
    assert b"v2/latin-\xe9" in command("ls", "-0", "a.batlz").stdout.split(b"\0")


def test_extracting_some_members(tree):
    batlz.convert(tree, "a.batlz")
    command("extract", "a.batlz", "v2/bin/", "v2/readme.md", "-o", "out")
    assert sorted(path.name for path in Path("out").rglob("*")) == ["bin", "readme.md", "tool", "v2"]
    assert "'v2/nope'" in refusal("extract", "a.batlz", "v2/nope", "-o", "out")


def test_extract_overwrites_only_when_forced():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("first", b"new")
        writer.add("second", b"new")
    Path("second").write_bytes(b"old")
    assert "-f" in refusal("extract", "a.batlz")
    assert Path("second").read_bytes() == b"old" and not Path("first").exists()
    command("extract", "a.batlz", "-f")
    assert Path("second").read_bytes() == b"new"


@pytest.mark.parametrize("name", ["../escaped", "a/../../escaped", "link/escaped", "./link//escaped", "."])
def test_extract_refuses_a_way_out(name):
    with batlz.open("a.batlz", "w") as writer:
        writer.add_link("link", "..")
        writer.add(name, b"out")
    with pytest.raises(batlz.BatlzError, match="outside the target"):
        batlz.open("a.batlz").extract("out", force=True)
    assert os.listdir() == ["a.batlz"]


@needs_posix
def test_an_absolute_name_lands_inside_without_its_set_user_bit(tmp_path):
    with batlz.open("a.batlz", "w") as writer:
        writer.add(f"{tmp_path}/absolute", b"in", mode=0o4755)
    batlz.open("a.batlz").extract("out")
    assert not Path("absolute").exists()
    assert stat.S_IMODE(Path(f"out{tmp_path}/absolute").stat().st_mode) == 0o755


@needs_symlinks
def test_links_already_in_the_target_are_not_followed():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("folder/file", b"new")
        writer.add("file", b"new")
    Path("outside").mkdir()
    Path("outside/file").write_bytes(b"old")
    Path("out").mkdir()
    Path("out/folder").symlink_to("../outside")
    Path("out/file").symlink_to("../outside/file")
    with pytest.raises(FileExistsError):
        batlz.open("a.batlz").extract("out")
    batlz.open("a.batlz").extract("out", force=True)
    assert Path("outside/file").read_bytes() == b"old"
    assert Path("out/file").read_bytes() == Path("out/folder/file").read_bytes() == b"new"


def test_two_members_never_land_on_each_other():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("a", b"1")
        writer.add("./a", b"2")
    with pytest.raises(batlz.BatlzError, match="two members"):
        batlz.open("a.batlz").extract("out", force=True)
    assert Path("out/a").read_bytes() == b"1"


def test_a_member_under_a_file_stops_extract_before_it_writes():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("a", b"1")
        writer.add("a/b", b"2")
    assert "'a/b'" in refusal("extract", "a.batlz", "-o", "out") and not os.path.exists("out")


def test_a_folder_that_exists_keeps_its_mode_and_names_may_start_with_a_dot():
    with batlz.open("a.batlz", "w") as writer:
        writer.add_folder("private", mode=0o777)
        writer.add("private/a", b"1")
    os.mkdir("private", 0o700)
    mode = os.stat("private").st_mode
    command("extract", "a.batlz", "./private")
    assert os.stat("private").st_mode == mode
    assert (
        Path("private/a").read_bytes() == command("cat", "a.batlz", "--member", "./private/a").stdout == b"1"
    )
