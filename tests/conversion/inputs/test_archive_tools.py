"""An archive converts to the names and content that GNU tar, bsdtar or unzip extracts from it."""

import gzip
import io
import lzma
import os
import random
import shutil
import struct
import subprocess
import tarfile
import warnings
import zlib
from pathlib import Path

import inflate64
import pytest
import zstandard
from converting_support import contents, converted, folder, hard_link, link, tar_of, tree_at, written
from support import history_text

import batlz

TEXT = history_text(5)
EXTRACT = {"tar": "tar -xf ../{}", "bsdtar": "bsdtar -xf ../{}", "unzip": "unzip -qo ../{}"}

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, [*EXTRACT, "zip"])),
    reason="it needs GNU tar, bsdtar, zip and unzip",
)


def shell(script, most=0, **options):
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    done = subprocess.run(script, shell=True, capture_output=True, env=environment, timeout=60, **options)
    assert done.returncode <= most, done.stderr


def check_like(tools, archive):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reader = converted(archive)
    reader.extract("ours")
    ours = tree_at("ours")
    assert contents(reader) == {name: content for name, content in ours.items() if isinstance(content, bytes)}
    for tool in tools.split():
        os.mkdir(tool)
        shell(EXTRACT[tool].format(archive), most=tool == "unzip", cwd=tool)  # Its 1 is a warning.
        assert ours == tree_at(tool), tool
    return ours


@pytest.fixture
def tree():
    written("d/text", TEXT)
    written("d/empty", b"")
    written("d/sub/é 目录", b"far")
    os.mkdir("d/hollow")
    os.link("d/text", "d/sub/hard")
    os.symlink("../text", "d/sub/soft")
    with open("d/holes", "wb") as file:
        for number in range(60):  # More parts than one block of a map holds.
            file.seek(number << 14)
            file.write(b"part %d" % number)
        file.truncate(1 << 20)


LONG = f"mkdir d/{'x' * 90}; echo long > d/{'x' * 90}/{'y' * 90}; "
LONGER = f"{LONG} echo longer > d/{'z' * 200}; ln -s {'z' * 200} d/l; ln d/{'z' * 200} d/{'w' * 200}; "
BOTH = "tar bsdtar"
MADE_BY_TOOLS = {
    "v7": (BOTH, "tar --format=v7 -cf a d"),
    "ustar": (BOTH, f"{LONG} tar --format=ustar -cf a d"),
    **{kind: (BOTH, f"{LONGER} tar --format={kind} -cf a d") for kind in ("oldgnu", "gnu", "pax")},
    **{
        f"bsd {kind}": (BOTH, f"{LONGER} bsdtar --format={kind} -cf a d")
        for kind in ("pax", "paxr", "gnutar")
    },
    "gnu sparse": (BOTH, "tar -S --hole-detection=raw -cf a d"),
    **{
        f"sparse {version}": (
            BOTH,
            f"tar --format=pax --sparse-version={version} --hole-detection=raw -cf a d",
        )
        for version in ("0.0", "0.1", "1.0")
    },
    "appended": (BOTH, "tar -cf a d; echo new > d/empty; tar -rf a d/empty"),
    "replaced hard link": (BOTH, "tar -cf a d; rm d/text; echo new > d/text; tar -rf a d/text"),
    "named twice": ("tar", "tar -cf a d d/text d/sub"),
    "deleted": (BOTH, "tar -cf a d; tar --delete -f a d/empty"),
    "label": (BOTH, "tar -V 'a label' -cf a d"),
    "pax label": (BOTH, "tar --format=pax -V 'a label' -cf a d"),
    "incremental": (BOTH, "tar -g snapshot -cf a d"),
    "pax incremental": (BOTH, "tar --format=pax -g snapshot -cf a d"),
    "dot": (BOTH, "tar -C d -cf a ."),
    "absolute": (BOTH, 'tar -P -cf a "$PWD/d"'),
    "large numbers": (BOTH, "tar --owner=:3000000 --mtime=1960-01-01 -cf a d"),
    "one block a record": (BOTH, "tar -b1 -cf a d"),
    "bytes after the end": (BOTH, "tar -cf a d; echo signature >> a"),
    "bytes after the gzip": ("bsdtar", "tar -czf a d; echo signature >> a"),
    "compressed twice": ("bsdtar", "tar -cJf - d | gzip > a"),
    "zip": ("unzip bsdtar", "zip -qry a.zip d; mv a.zip a"),
    "zip64": ("unzip bsdtar", "zip -qry -fz a.zip d; mv a.zip a"),
    "zip without folders": ("unzip bsdtar", "zip -qryD -Z bzip2 a.zip d; mv a.zip a"),
    "zip to a pipe": ("unzip bsdtar", "zip -qr - d | cat > a"),
    "zip that might be split": ("unzip", "zip -qry -s 10m a.zip d; mv a.zip a"),
    "bsd zip": ("unzip bsdtar", "bsdtar --format=zip -cf a d"),
}


@pytest.mark.parametrize("case", MADE_BY_TOOLS)
def test_an_archive_that_a_tool_made(tree, case):
    tools, script = MADE_BY_TOOLS[case]
    shell(f"set -e; {script}")
    assert TEXT in check_like(tools, "a").values()


def with_field(archive, at, value, signed=False):
    """Change the first header, and mend its checksum."""
    header = bytearray(archive[:512])
    header[at : at + len(value)] = value
    header[148:156] = b" " * 8
    header[148:155] = b"%06o\0" % sum(memoryview(header).cast("b" if signed else "B"))
    return bytes(header) + archive[512:]


A, LAST = ("a", b"first"), ("z", b"last")
GNU = {"format": tarfile.GNU_FORMAT}
ODD_TARS = {
    "a file, then a folder": (BOTH, tar_of(A, folder("a"), ("a/b", b"in"))),
    "a folder, then a file": (BOTH, tar_of(folder("a"), A)),
    "a file, then a link": (BOTH, tar_of(A, link("a", "z"), LAST)),
    "a link, then a file": (BOTH, tar_of(LAST, link("a", "z"), A, hard_link("h", "a"))),
    "spellings of a name": (BOTH, tar_of(("d/a", b"1"), ("./d//a", b"2"), ("/d/./a", b"3"))),
    "through a link": (
        "tar",
        tar_of(folder("usr/lib"), link("lib", "usr/lib"), ("lib/a", b"1"), hard_link("h", "lib/a")),
    ),
    "a hard link to a link": (BOTH, tar_of(A, link("s", "a"), hard_link("h", "s"))),
    "a folder by its slash": (BOTH, tar_of(("d/", b""), ("e/", b"", {"type": b"\0"}), LAST)),
    "a folder with a size": (BOTH, with_field(tar_of(folder("d"), LAST, **GNU), 124, b"%011o" % 4096)),
    "a hard link with a size": (
        "tar",
        tar_of(A, **GNU)[:1024] + with_field(tar_of(hard_link("h", "a"), LAST, **GNU), 124, b"%011o" % 5),
    ),
    "contiguous and unknown": (BOTH, tar_of(("a", b"1", {"type": b"7"}), ("b", b"2", {"type": b"Q"}))),
    "a binary size": (BOTH, with_field(tar_of(A, LAST), 124, b"\x80" + (5).to_bytes(11, "big"))),
    "spaces round a size": (BOTH, with_field(tar_of(A, LAST), 124, b"          5 ")),
    "a signed checksum": (BOTH, with_field(tar_of(A, LAST), 0, "é".encode(), signed=True)),
    "a size in pax": (BOTH, tar_of(("a", b"12345", {"pax_headers": {"size": "3"}}), LAST)),
    "a global header": (BOTH, tar_of(A, pax_headers={"comment": "a commit"})),
    "Solaris's pax": (BOTH, with_field(tar_of(("é" * 80, b"1")), 156, b"X")),
    "a name that is not UTF-8": (BOTH, tar_of(("caf\udce9", b"1"), **GNU)),
    "a name like a signature": ("tar", tar_of(("BZh91AY&SY", b"1"))),
    "backslashes": (BOTH, tar_of(("a\\b", b"1"))),
    "one block of zeros": (BOTH, tar_of(A)[:1536]),
    "no zeros in a gzip": (BOTH, gzip.compress(tar_of(A)[:1024])),
    "nothing": (BOTH, tar_of()),
}


@pytest.mark.parametrize("case", ODD_TARS)
def test_an_odd_tar(case):
    tools, data = ODD_TARS[case]
    assert check_like(tools, written("a.tar", data)) or case == "nothing"


def zip_of(*members, start=b""):
    """Each member is a name and its bytes, then perhaps a dict of the arguments of `headers`."""

    def headers(name, content, system=3, attributes=0, extra=b"", method=0, packed=None, flags=0):
        packed = content if packed is None else packed
        sizes = zlib.crc32(content), len(packed), len(content), len(name), len(extra)
        common = struct.pack("<5H3I2H", 20, flags, method, 0, 0x5021, *sizes)
        attributes = attributes or (0o755 << 16 if system == 3 else 0)
        listed = struct.pack("<3H2I", 0, 0, 0, attributes, len(body))
        central = b"PK\1\2" + bytes([30, system]) + common + listed + name + extra
        return b"PK\3\4" + common + name + extra + packed, central

    body, directory = start, b""
    for name, content, *more in members:
        local, central = headers(name, content, **(more[0] if more else {}))
        body, directory = body + local, directory + central
    counts = struct.pack("<4H2IH", 0, 0, len(members), len(members), len(directory), len(body), 0)
    return body + directory + b"PK\5\6" + counts


def unicode_field(old, new):
    return struct.pack("<HHBI", 0x7075, 5 + len(new.encode()), 1, zlib.crc32(old)) + new.encode()


def deflated64(data):
    deflater = inflate64.Deflater()
    return deflater.deflate(data) + deflater.flush()


DOS = {"system": 0}
FAR = random.Random(1).randbytes(40_000) * 2  # Its copies reach further than Deflate's may.
ZIPS = "unzip bsdtar"
ODD_ZIPS = {
    "backslashes from DOS": (ZIPS, zip_of((b"d\\", b"", DOS), (b"d\\e\\a", b"1", DOS), (b"f\\", b"", DOS))),
    "backslashes from NTFS": ("bsdtar", zip_of((b"d\\a", b"1", {"system": 10}))),
    "a backslash from Unix": ("unzip", zip_of((b"d\\a", b"1"))),
    "slashes that disagree": ("unzip", zip_of((b"d\\a", b"1", DOS)).replace(b"d\\a", b"d/a", 1)),
    "both slashes": (ZIPS, zip_of((b"d/e\\a", b"1", DOS))),
    "a repeated name": (ZIPS, zip_of((b"a", b"old"), (b"b", b"2"), (b"a", b"new"))),
    "a label": ("unzip", zip_of((b"DISK1", b"", {"system": 0, "attributes": 8}), (b"a", b"1"))),
    "a folder by its mode": ("bsdtar", zip_of((b"d", b"", {"attributes": 0o40755 << 16}), (b"d/a", b"1"))),
    "a folder by its flag": ("bsdtar", zip_of((b"d", b"", {"system": 0, "attributes": 16}), (b"d/a", b"1"))),
    "dots and a root": ("unzip", zip_of((b"../a", b"1"), (b"/d/../b", b"2"), (b"./c", b"3"))),
    "a Unicode field": (ZIPS, zip_of((b"??", b"1", {"system": 0, "extra": unicode_field(b"??", "目录")}))),
    "a stale Unicode field": (ZIPS, zip_of((b"new", b"1", {"extra": unicode_field(b"old", "目录")}))),
    "UTF-8 with its flag": (ZIPS, zip_of(("é".encode(), b"1", {"flags": 0x800}))),
    "UTF-8 without": ("bsdtar", zip_of(("é".encode(), b"1", DOS))),
    "a VMS version": ("unzip", zip_of((b"a.txt;12", b"1", {"system": 2}))),
    "Deflate64": ("unzip", zip_of((b"a", FAR, {"method": 9, "packed": deflated64(FAR)}))),
    "zstd": ("bsdtar", zip_of((b"a", TEXT, {"method": 93, "packed": zstandard.compress(TEXT)}))),
    "xz": ("bsdtar", zip_of((b"a", TEXT, {"method": 95, "packed": lzma.compress(TEXT)}))),
    "after a program": (ZIPS, b"#!/bin/sh\nexit\n" + zip_of((b"a", b"1"))),
    "after a program, adjusted": (ZIPS, zip_of((b"a", b"1"), start=b"#!/bin/sh\nexit\n")),
    "an unlisted first member": (ZIPS, zip_of((b"a", b"1"), start=zip_of((b"gone", b"0"))[:35])),
    "bytes after the end": (ZIPS, zip_of((b"a", b"1")) + bytes(100)),
}


@pytest.mark.parametrize("case", ODD_ZIPS)
def test_an_odd_zip(case):
    tools, data = ODD_ZIPS[case]
    assert check_like(tools, written("a.zip", data))


def test_a_zip_member_that_cannot_be_read_is_named():
    for options, cause in [
        ({"method": 6}, "'a' is compressed by the method implode"),
        ({"flags": 1}, "'a' is encrypted"),
        ({"method": 93, "packed": zstandard.compress(b"2")}, "Bad CRC-32 for file 'a'"),
    ]:
        with pytest.raises(batlz.BatlzError, match=cause):
            converted(io.BytesIO(zip_of((b"a", b"1", options))))


def test_a_name_in_the_code_page_of_dos_is_decoded():
    assert list(converted(io.BytesIO(zip_of((b"caf\x82", b"1", DOS)))).members) == ["café"]


def test_a_later_volume_is_refused():
    written("big", TEXT)
    shell("tar -M -L 10 -c -f 1 -f 2 -f 3 big")
    with pytest.raises(batlz.BatlzError, match="cut short"):
        converted("1")
    with pytest.raises(batlz.BatlzError, match=r"later volume.*'big'"):
        converted("2")


@pytest.mark.parametrize(
    "patterns", ["sub", "*t", "d/s*/hard", "./d/sub", "[^e]*y", "sub/é*", "ext", "d/*/soft"]
)
def test_exclude_means_what_it_means_to_tar(tree, patterns):
    os.unlink("d/sub/hard")
    written("d/sub/hard", b"no link")
    shell(f"mkdir theirs; tar -cf all.tar ./d; tar --exclude '{patterns}' -cf - ./d | tar -xf - -C theirs")
    for number, source in enumerate(["d", "all.tar"]):
        converted(source, exclude=patterns).extract(str(number))
        assert tree_at(str(number)) == tree_at("theirs")


def test_releases_with_one_top_folder_extract_as_tar_extracts_them(tree):
    shell("tar -czf lib-1.0.tgz d; echo new > d/empty; tar -cJf lib-1.1.tar.xz d")
    converted(sorted(Path().glob("lib-*")), prefix="{input}").extract("ours")
    shell(
        "tar -xf lib-1.0.tgz --one-top-level=theirs/lib-1.0; tar -xf lib-1.1* --one-top-level=theirs/lib-1.1"
    )
    assert tree_at("ours") == tree_at("theirs") and Path("ours/lib-1.1/d/empty").read_bytes() == b"new\n"
