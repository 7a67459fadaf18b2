"""Symbolic links, files that cannot be read, and the walk that leaves files to workers."""

import errno
import gzip
import os
from contextlib import closing

import pytest
from converting_support import contents, converted, tar_of, written
from support import command, needs_symlinks

import batlz
from batlz.conversion.inputs.folders import version_order
from batlz.conversion.inputs.sources import Sources


def messages(caught):
    return [str(warning.message).replace("\\\\", "/").replace("\\", "/") for warning in caught]


@needs_symlinks
@pytest.mark.parametrize("options", [{}, {"progress": lambda *_: None}, {"jobs": 2}])
def test_links_are_followed_unless_they_loop_or_lead_nowhere(options):
    os.utime(written("blobs/one", b"1"), (5, 5))
    os.mkdir("d")
    links = {"d/a": "../blobs/one", "d/b": "../blobs", "d/c": "../blobs", "d/lost": "none", "d/self": "self"}
    for name, target in {**links, "blobs/up": "../d"}.items():
        os.symlink(target, name, target_is_directory=name in ("d/b", "d/c", "blobs/up"))
    with pytest.warns(UserWarning) as caught:
        reader = converted("d", dereference=True, **options)
    assert contents(reader) == {"d/a": b"1", "d/b/one": b"1", "d/c/one": b"1"}
    assert reader.members["d/a"].mtime_ns == 5 * 10**9 and reader.members.extras["d/b"].kind == "folder"
    kept = [name for name, member in reader.members.extras.items() if member.target]
    assert (
        kept == ["d/b/up", "d/c/up", "d/lost", "d/self"] == [text.split("'")[1] for text in messages(caught)]
    )


@needs_symlinks
def test_a_folder_of_links_gets_a_warning():
    written("blob", b"content")
    written("d/empty", b"")
    os.symlink("../blob", "d/a")
    assert b"only the links are stored: -L" in command("convert", "-q", "d").stderr
    assert not command("convert", "-qfL", "d").stderr
    assert batlz.open("d.batlz").members["d/a"][:] == b"content"
    written("d/b", b"1")
    assert not command("convert", "-qf", "d").stderr


@needs_symlinks
def test_a_list_from_find_may_lead_through_links():
    written("real/a", b"1")
    os.mkdir("d")
    os.symlink("../real", "d/link", target_is_directory=True)
    command("convert", "-L", "--files-from=-", "-o", "out", stdin=b"d\nd/link\nd/link/a\n")
    assert contents(batlz.open("out")) == {"d/link/a": b"1"}


@pytest.fixture
def locked(monkeypatch):
    """Paths that end in "locked" are refused. Modes would not stop root."""

    def refusing(call):
        def refuse(path, *args, **options):
            if isinstance(path, str | bytes) and os.fsdecode(path).rstrip("/\\").endswith("locked"):
                raise PermissionError(errno.EACCES, "Permission denied", path)
            return call(path, *args, **options)

        return refuse

    for name in ("d/a", "d/b-locked", "d/c-locked/x", "d/z", "e-locked/x", "f-locked"):
        written(name, b"text")
    for name, call in {"os.open": os.open, "os.scandir": os.scandir, "builtins.open": open}.items():
        monkeypatch.setattr(name, refusing(call))


@pytest.mark.parametrize("options", [{}, {"progress": lambda *_: None}, {"jobs": 2}])
def test_what_cannot_be_read_may_be_skipped(locked, options):
    with pytest.raises(PermissionError, match="locked"):
        converted("d", **options)
    with pytest.warns(UserWarning, match="cannot be read") as caught:
        reader = converted(["e-locked", "d", "f-locked", "missing"], ignore_failed_read=True, **options)
    assert contents(reader) == {"d/a": b"text", "d/z": b"text"}
    skipped = sorted(text.split("'")[1] for text in messages(caught))
    assert skipped == ["d/b-locked", "d/c-locked", "e-locked", "f-locked", "missing"]


def test_skipping_every_input_is_an_error(locked):
    with pytest.raises(PermissionError):
        batlz.convert("f-locked", "out", ignore_failed_read=True)
    assert not os.path.exists("out")


def test_the_command_skips_what_a_list_names_in_vain():
    written("a", b"1")
    said = command(
        "convert", "--ignore-failed-read", "--files-from=-", "-o", "out", stdin=b"gone\na\n"
    ).stderr
    assert b"skipped 'gone'" in said and contents(batlz.open("out")) == {"a": b"1"}


def test_only_a_lone_tar_gets_a_note():
    written("a.tar", tar_of(("a", b"1"), ("b", b"2")))
    written("c.tgz", gzip.compress(tar_of(("c", b"3"))))
    for args, count in {
        "a.tar": 1,
        "c.tgz": 1,
        "a.tar c.tgz": 0,
        "a.tar -q": 0,
        "a.tar --no-unpack": 0,
    }.items():
        assert command("convert", *args.split(), "-fo", "out").stderr.count(b"would keep it a tar") == count


def test_a_small_file_that_workers_will_read_is_not_opened(locked):
    with closing(Sources(["d"], True, lambda _: None, exclude="c-*", by_path=True).items()) as items:
        next(items)
        assert b"".join(next(items).chunks) == b"text"
        item = next(items)
        assert (item.entry.name, item.size) == (b"d/b-locked", 4) and os.path.samefile(
            item.path, "d/b-locked"
        )


def test_numbers_are_ordered_by_value_and_extensions_last():
    names = b"2 4.0.tar.gz 4.0.txt 4.0.2.txt 4.0.10.txt 010 10 .a1 .a02 .b a a.z9 a1 a. b9x b10".split()
    assert sorted(set(names), key=version_order) == names
