"""`extract` where the file is damaged, the file system refuses something, or the file is private."""

import errno
import os
import random
import stat
import sys
from pathlib import Path

import pytest
from file_systems import mode_of, refuse
from support import command, needs_posix, needs_symlinks, needs_windows

import batlz
from batlz.support.files import windows_objection

FILES = {"one": b"1", "d/two": b"22", "d/e/three": b"333", "last": b"4444"}


def stored(members, **options):
    with batlz.open("a.batlz", "w") as writer:
        for name, content in members.items():
            if isinstance(content, str):
                writer.add_link(name, content)
            else:
                writer.add(name, content, **options)
    return batlz.open("a.batlz", mmap=False)


def files_in(top):
    paths = [path for path in Path(top).rglob("*") if path.is_file()]
    assert not list(Path(top).rglob(".batlz-*"))
    return {path.relative_to(top).as_posix(): path.read_bytes() for path in paths}


def damage(section):
    """Copy the file with a bit changed in the first page of a section."""
    blob = bytearray(Path("a.batlz").read_bytes())
    with batlz.open("a.batlz") as reader:
        blob[next(ref.offset for ref, height in reader._stored.section(section).walk() if not height)] ^= 1
    Path("b.batlz").write_bytes(blob)
    return batlz.open("b.batlz")


def readable(reader):
    for name, member in reader.members.items():
        try:
            yield name, member[:]
        except batlz.CorruptFileError:
            continue


@pytest.mark.parametrize("size", [300, 40_000])
def test_all_sound_members_are_written_and_all_others_named(size):
    rng = random.Random(1)
    members = {f"d/{number}": rng.randbytes(size) for number in range(200_000 // size)}
    stored(members | {"copy": members["d/0"] * 40})
    reader = damage("explicit")
    sound = dict(readable(reader))
    assert 0 < len(sound) < len(members)
    with pytest.raises(batlz.CorruptFileError, match=r"damaged.*not extracted: 'd/0'"):
        reader.extract("library")
    said = command("extract", "b.batlz", "-o", "command", status=1).stderr.decode()
    assert files_in("library") == files_in("command") == sound
    assert {name for name in reader.members if f"'{name}'" in said} == reader.members.keys() - sound.keys()


def test_a_damaged_page_of_names_loses_only_its_members():
    stored({f"{'d' if number > 4095 else 'lost'}/{number}": b"" for number in range(4099)})
    with pytest.raises(batlz.CorruptFileError, match="members that it lists"):
        damage("members").extract("out")
    assert sorted(files_in("out")) == ["d/4096", "d/4097", "d/4098"]
    with pytest.raises(batlz.CorruptFileError):
        batlz.open("b.batlz").extract("out", ["lost"])


def test_a_damaged_name_index_loses_nothing():
    stored(FILES)
    damage("members.names").extract("out", ["d/two"])
    assert files_in("out") == {"d/two": b"22"}


@pytest.mark.parametrize("renames", [True, False])
@pytest.mark.filterwarnings("ignore:.*cannot rename")
def test_a_damaged_member_does_not_replace_the_old_file(monkeypatch, renames):
    stored({"one": b"new"})
    reader = damage("explicit")
    Path("one").write_bytes(b"old")
    refuse(monkeypatch, "rename replace", errno.ENOSYS, lambda *_: not renames)
    with pytest.raises(batlz.CorruptFileError):
        reader.extract(".", force=True)
    assert files_in(".")["one"] == b"old"


@pytest.mark.parametrize(
    "name", ["x" * 300, "d/" + "x" * 300, "x" * 300 + "/file", ("x" * 200 + "/") * 200 + "file"]
)
def test_a_name_that_is_too_long_loses_only_that_member(name):
    stored({"one": b"1", name: b"lost", "d/two": b"22"})
    assert name in command("extract", "a.batlz", "-o", "out", status=1).stderr.decode()
    if len(name) < 1000:
        assert files_in("out") == {"one": b"1", "d/two": b"22"}
    assert Path("out/d/two").read_bytes() == b"22"


@pytest.mark.parametrize("name", ["wrong", "wrong/file", "d/wrong", "d/wrong/file"])
def test_a_refused_name_loses_only_that_member(monkeypatch, name):
    reader = stored({"one": b"1", "d/two": b"22", name: b"lost"} | FILES)
    refuse(monkeypatch, "open mkdir rename replace", errno.EILSEQ, lambda *args: "wrong" in repr(args))
    with pytest.raises(OSError, match=f"not extracted: '{name}'"):
        reader.extract("out")
    assert files_in("out") == FILES


@pytest.mark.parametrize("calls, what", [("chmod fchmod", "mode"), ("utime", "time")])
def test_content_is_kept_where_modes_or_times_are_refused(monkeypatch, calls, what):
    members = {f"d/{number}": b"%d" % number for number in range(13)}
    reader = stored(members, mode=0o444, mtime_ns=10**18)
    refuse(monkeypatch, calls, errno.EPERM)
    with pytest.raises(PermissionError, match=f"{what} not restored: 'd/0', .* and 3 more"):
        reader.extract("out")
    assert files_in("out") == members


def test_a_refused_link_loses_only_itself(monkeypatch):
    reader = stored({"d/link": "two"} | FILES)
    refuse(monkeypatch, "symlink", errno.EPERM)
    with pytest.raises(PermissionError, match="not extracted: 'd/link'"):
        reader.extract("out")
    assert files_in("out") == FILES


def test_without_rename_files_are_written_in_place(monkeypatch):
    reader = stored(FILES)
    refuse(monkeypatch, "rename replace link", errno.ENOSYS)
    for force in False, True:
        with pytest.warns(UserWarning, match="cannot rename"):
            reader.extract("out", force=force)
        assert files_in("out") == FILES
        Path("out/d/two").write_bytes(b"old")


@pytest.mark.parametrize(
    "when",
    [lambda source, _: os.path.isdir(source), lambda _, to: os.path.exists(to)],
    ids=["folders", "onto"],
)
def test_where_only_some_renames_work(monkeypatch, when):
    reader = stored(FILES)
    refuse(monkeypatch, "rename replace", errno.EXDEV, when)
    for force in False, True:
        reader.extract("out", force=force)
        assert files_in("out") == FILES


def test_an_error_from_progress_stops_it():
    def progress(done, total):
        raise PermissionError(errno.EACCES, "the caller's own")

    with pytest.raises(PermissionError, match=r"own$"):
        stored({"large": bytes(2 << 20), "next": b"1"}).extract("out", progress=progress)
    assert files_in("out") == {}


def has_holes():
    with open("trial", "wb") as file:
        file.truncate(1 << 20)
    return sys.platform != "win32" and os.stat("trial").st_blocks * 512 < 1 << 20


@pytest.mark.parametrize("can_lengthen", [True, False])
def test_long_runs_of_zeros_become_holes(monkeypatch, can_lengthen):
    zeros = bytes(1_100_000)
    members = {
        "odd": b"x",
        "middle": b"a" + zeros + b"b",
        "ends": zeros + b"c" + zeros,
        "small": zeros[:900_000],
    }
    members["dense"] = (bytes(20_000) + b"d") * 9
    reader = stored(members)
    refuse(monkeypatch, "ftruncate", errno.EPERM, lambda *_: not can_lengthen)
    reader.extract("out")
    assert files_in("out") == members
    if can_lengthen and has_holes():
        assert all(os.stat(f"out/{name}").st_blocks * 512 < 100_000 for name in ("middle", "ends", "small"))


@needs_posix
def test_what_comes_from_a_private_file_is_closed_to_others():
    reader = stored(FILES | {"large": bytes(2 << 20)}, mode=0o644)
    os.chmod("a.batlz", 0o600)
    os.mkdir("open")
    os.chmod("open", 0o755)

    def watch(done, total):
        assert not any(mode_of(path) & 0o077 for path in Path("open").iterdir() if path.is_file())

    reader.extract("open", progress=watch)
    assert [mode_of(f"open/{name}") for name in ("one", "d", "d/two")] == [0o600, 0o700, 0o644]
    command("extract", "a.batlz", "-o", "new")
    assert [mode_of(f"new/{name}") for name in ("", "one", "d/two")] == [0o700, 0o644, 0o644]


REFUSED_BY_WINDOWS = [
    *("..\\escaped", "d\\..\\..\\escaped", "\\escaped", "C:escaped", "C:/escaped", "\\\\?\\C:\\escaped"),
    *("one:stream", "one::$DATA", "what?", 'a"b', "a|b", "a<b", "star*", "new\nline", "latin-\udce9"),
    *("NUL", "d/con.txt", "Aux/file", "com1", "LPT\xb9.c", "nul .tar.gz", "CONOUT$"),
    *("one.", "one ", "d./two", ".. /escaped", ".../escaped"),
]
ALLOWED_BY_WINDOWS = ["console", "com10", "d/null.txt", "a.con", " a", ".hidden", "a..b", "目录/é"]


def test_the_names_that_windows_refuses():
    assert all(map(windows_objection, REFUSED_BY_WINDOWS))
    assert not any(map(windows_objection, ALLOWED_BY_WINDOWS))


@needs_windows
@pytest.mark.parametrize("force", [[], ["-f"]])
def test_on_windows_such_names_are_left_out_and_nothing_escapes(force):
    sound = FILES | dict.fromkeys(ALLOWED_BY_WINDOWS, b"\r\n\n\x1a")
    stored(dict.fromkeys(REFUSED_BY_WINDOWS, b"lost") | sound)
    os.makedirs("top/out")
    said = command("extract", "a.batlz", "-o", "top/out", *force, status=1).stderr.decode("latin-1")
    assert files_in("top") == {f"out/{name}": content for name, content in sound.items()}
    assert all(repr(name) in said for name in REFUSED_BY_WINDOWS if name.isascii())


@needs_windows
def test_on_windows_long_paths_and_read_only_files_are_written_again():
    name = "/".join(["x" * 100] * 4)
    reader = stored({name: b"1", "one": b"2"}, mode=0o444)
    for force in False, True:
        reader.extract("out", force=force)
    assert Path("\\\\?\\" + os.path.abspath(f"out/{name}")).read_bytes() == b"1"
    assert not mode_of("out/one") & stat.S_IWUSR


def ignores_case():
    Path("trial").touch()
    return Path("TRIAL").exists()


@pytest.mark.parametrize("force", [False, True])
def test_names_that_differ_in_case_never_overwrite_each_other(force):
    members = {"a": b"1", "A": b"2", "d/b": b"3", "D/B": b"4", "D/c": b"5", "e": b"6", "E/f": b"7"}
    if not ignores_case():
        stored(members).extract("out", force=force)
        assert files_in("out") == members
        return
    with pytest.raises(batlz.BatlzError, match=r"two members.*'A'.*'D/B'.*'E/f'"):
        stored(members).extract("out", force=force)
    assert files_in("out") == {"a": b"1", "d/b": b"3", "d/c": b"5", "e": b"6"}


@needs_symlinks
def test_a_link_is_made_after_the_files_so_none_is_written_through_it():
    os.mkdir("outside")
    reader = stored({"link": "../outside", "LINK/escaped": b"1"})
    if ignores_case():
        with pytest.raises(batlz.BatlzError, match="two members"):
            reader.extract("out", force=True)
    else:
        reader.extract("out", force=True)
    assert os.listdir("outside") == [] and Path("out/LINK/escaped").read_bytes() == b"1"
