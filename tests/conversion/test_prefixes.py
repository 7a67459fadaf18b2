import gzip
import io
import os
import tarfile
from pathlib import Path

import pytest
from converting_support import contents, converted, folder, hard_link, link, tar_of, written
from support import command, refusal

import batlz
from batlz.conversion.prefixes import prefix_for

EXPECTED = {
    f"lib-{version}/package/{name}.js": version.encode() for version in ("1.0", "1.1") for name in ("a", "b")
}


@pytest.fixture
def releases():
    def release(version):
        members = ("package/a.js", version.encode()), hard_link("package/b.js", "package/a.js")
        return gzip.compress(tar_of(folder("./"), folder("package"), *members, link("package/c.js", "a.js")))

    return [written(f"lib-{version}.tgz", release(version)) for version in ("1.0", "1.1")]


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_release_gets_its_own_folder(releases, jobs):
    error = refusal("convert", *releases, "-o", "o", "-j", jobs)
    assert "'package/a.js', in lib-1.0.tgz and in lib-1.1.tgz" in error and "--prefix '{input}'" in error
    command("convert", *releases, "-o", "o", "--prefix", "{input}", "-j", jobs)
    reader = batlz.open("o")
    assert contents(reader) == EXPECTED and reader.members.extras["lib-1.1/package/c.js"].target == "a.js"
    assert reader.members.extras["lib-1.0"].kind == "folder"


def test_appending(releases):
    batlz.convert(releases[0], "plain")
    with pytest.raises(ValueError, match=r"in the file that is appended to and in lib-1\.1\.tgz.*--prefix"):
        batlz.convert(releases[1], "plain", append=True)
    for release in releases:
        batlz.convert(release, "o", append=True, prefix="{input}")
    assert contents(batlz.open("o")) == EXPECTED


def test_merging(releases):
    files = [f"{release}.batlz" for release in releases]
    for release, file in zip(releases, files, strict=True):
        batlz.convert(release, file)
    assert f"in {files[0]} and in {files[1]}" in refusal("merge", *files, "-o", "o")
    command("merge", *files, "-o", "o", "--prefix", "{input}")
    reader = batlz.open("o")
    reader.verify()
    assert contents(reader) == EXPECTED


def test_files_folders_and_streams():
    inputs = [written("x/a.txt.gz", gzip.compress(b"1")), os.path.dirname(written("v1.z/b", b"2"))]
    assert list(converted(inputs, prefix="/all/{input}/").members) == ["all/a.txt/x/a.txt", "all/v1.z/v1.z/b"]
    assert list(converted(io.BytesIO(tar_of(("/a", b""))), prefix="monday").members) == ["monday/a"]


@pytest.mark.parametrize(
    "name, stem",
    [
        ("d/linux-6.1.170.tar.xz", "linux-6.1.170"),
        ("A.ZIP", "A"),
        ("a.tar.zst.batlz", "a"),
        ("reads.fa.gz", "reads.fa"),
        ("1.2.tbz2", "1.2"),
        (".gz", ".gz"),
        ("https://me:secret@example.com/a%20b.batlz?signature=x/y", "a b"),
    ],
)
def test_the_name_of_an_input(name, stem):
    assert prefix_for("{input}", name) == f"{stem}/".encode()


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"prefix": "{input}"}, "a stream has no name"),
        ({"prefix": "a/../.."}, "cannot hold `..`"),
        ({"prefix": "a", "members": False}, "no members"),
        ({"exclude": ""}, "names nothing"),
    ],
)
def test_a_bad_option_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        batlz.convert(io.BytesIO(b"x"), "out", **options)
    assert os.listdir() == []


def test_inputs_of_one_name_are_told_the_way_out():
    for day in "mon", "tue":
        Path(day).mkdir()
        with batlz.open(f"{day}/backup.batlz", "w") as writer:
            writer.add("db", day.encode())
        with tarfile.open(f"{day}/backup.tar", "w") as tar:
            tar.addfile(tarfile.TarInfo("db"))
    for join, suffix in (batlz.convert, "tar"), (batlz.merge, "batlz"):
        with pytest.raises(ValueError, match=r"mon/backup.* tue/backup.* lie in 'backup/'.* one at a time"):
            join([f"mon/backup.{suffix}", f"tue/backup.{suffix}"], "a.batlz", prefix="{input}")
