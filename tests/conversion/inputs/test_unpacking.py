import bz2
import gzip
import io
import lzma
import random
import warnings
import zipfile
from functools import partial
from types import SimpleNamespace

import pytest
import zstandard
from converting_support import contents, converted, hard_link, tar_of, written
from support import command, history_text, refusal

import batlz
from batlz.conversion.inputs import compressed

TEXT = history_text(5)
NOISE = random.Random(1).randbytes(200_000)  # Enough for the second thread.
PACK = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstandard.compress}
FILES = {
    "d/a.fa.gz": gzip.compress(TEXT),
    "d/b.log.1.xz": lzma.compress(b"b"),
    "d/c.tgz": gzip.compress(tar_of(("inner", b"c"))),
    "d/large.zst": zstandard.compress(NOISE),
    "d/not.gz": b"plain",
}
UNPACKED = {
    "d/a.fa": TEXT,
    "d/b.log.1": b"b",
    "d/c.tar": tar_of(("inner", b"c")),
    "d/large": NOISE,
    "d/not.gz": b"plain",
}


def holding(kind, files):
    if kind == "tar":
        return written("a.tgz", gzip.compress(tar_of(*files.items())))
    if kind == "zip":
        with zipfile.ZipFile("a.zip", "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return "a.zip"
    for name, content in files.items():
        written(name, content)
    return "d"


@pytest.mark.parametrize("kind, jobs", [("folder", 1), ("folder", 2), ("tar", 1), ("tar", 2), ("zip", 1)])
def test_unpack_all(kind, jobs):
    source = holding(kind, FILES)
    with pytest.warns(UserWarning, match=r"100% of the input is compressed.*--unpack-all"):
        assert contents(converted(source, jobs=jobs)) == FILES
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert contents(converted(source, unpack="all", jobs=jobs)) == UNPACKED
        assert list(converted(source, unpack="all", exclude=["*.fa", "*.xz", "*.tgz", "large"]).members) == [
            "d/not.gz"
        ]
        converted(source, unpack=False)


@pytest.mark.parametrize("kind", ["folder", "tar"])
def test_unpack_all_loses_no_file_to_another(kind):
    files = {
        "d/a": b"1",
        "d/a.gz": gzip.compress(b"2"),
        "d/b.gz": gzip.compress(b"3"),
        "d/b.xz": lzma.compress(b"4"),
    }
    files["d/reads.bam"] = gzip.compress(b"BAM")
    with pytest.warns(UserWarning) as caught:
        found = contents(converted(holding(kind, files), unpack="all"))
    assert found == {"d/b" if name == "d/b.gz" else name: content for name, content in files.items()} | {
        "d/b": b"3"
    }
    said = "\n".join(str(warning.message) for warning in caught)
    assert "also d/a" in said and "also d/b" in said and "reads.bam is gzip only inside" in said


def test_unpack_all_follows_hard_links_and_later_members():
    data = tar_of(("a.gz", gzip.compress(b"1")), hard_link("h.gz", "a.gz"), ("a", b"2"))
    with pytest.warns(UserWarning, match=r"a\.gz is stored unpacked but keeps its name"):
        assert contents(converted(io.BytesIO(data), unpack="all")) == {"a.gz": b"1", "h": b"1", "a": b"2"}


def test_a_named_file_that_is_compressed_twice():
    written("a.gz.xz", lzma.compress(inner := gzip.compress(TEXT)))
    with pytest.warns(UserWarning, match="--unpack-all"):
        assert contents(converted("a.gz.xz")) == {"a.gz": inner}
    assert contents(converted("a.gz.xz", unpack="all")) == {"a": TEXT}


def test_unpack_all_in_the_command():
    written("d/a.gz", gzip.compress(b"1"))
    command("convert", "d", "--unpack-all")
    assert contents(batlz.open("d.batlz")) == {"d/a": b"1"}
    assert "contradict" in refusal("convert", "d", "--unpack-all", "--no-unpack", status=2)
    written("d/b.gz", gzip.compress(TEXT)[:-9])
    assert "d/b.gz: the gzip data is cut short" in refusal("convert", "d", "--unpack-all", "-f")
    with pytest.raises(ValueError, match="True, False or 'all'"):
        converted("d", unpack="al")


@pytest.mark.parametrize(
    "kind, name, data",
    [
        ("lzma", "a", lzma.compress(TEXT, lzma.FORMAT_ALONE)),
        ("lz4", "a", b"\x04\x22\x4d\x18\x64\x40\xa7"),
        ("compress", "a.Z", b"\x1f\x9d\x90a\0"),
        ("7z", "a.7z", b"7z\xbc\xaf\x27\x1c\0\4"),
        ("brotli", "a.br", b"\x0b\0\x80a\3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_unpacked_warns_once(kind, name, data):
    with pytest.warns(UserWarning, match=f"does not unpack {kind}") as caught:
        assert contents(converted(written(name, data))) == {name: data}
    assert len(caught) == 1


@pytest.mark.parametrize("name", PACK)
def test_pieces_are_bounded_and_chunks_may_end_anywhere(name):
    content = TEXT + bytes(3 << 20)
    packed = PACK[name](content) + bytes(3) + PACK[name](b"") + PACK[name](b"end")
    for size in (1, 5, 1000, len(packed)):
        chunks = (packed[at : at + size] for at in range(0, len(packed), size))
        pieces = list(compressed.unpack(compressed.recognise(packed), packed, chunks, 256 << 10))
        assert b"".join(pieces) == content + b"end" and max(map(len, pieces)) <= 384 << 10


@pytest.mark.parametrize("sizes", [[4], [0, 600, 9], [700_000]])
def test_what_follows_skippable_frames_tells_lz4_from_zstd(sizes):
    skipped = b"".join(b"\x5a\x2a\x4d\x18" + size.to_bytes(4, "little") + bytes(size) for size in sizes)
    lz4 = skipped + bytes.fromhex("04224d18604082 01000080 61 00000000")
    written("d/a.lz4", lz4)
    written("d/b.zst", skipped + PACK["zstd"](b"text"))
    with pytest.warns(UserWarning, match="does not unpack lz4"), converted(["d/a.lz4", "d/b.zst"]) as reader:
        assert contents(reader) == {"d/a.lz4": lz4, "d/b": b"text"}
    with pytest.warns(UserWarning, match="unpack them first"):
        assert contents(converted("d", unpack="all")) == {"d/a.lz4": lz4, "d/b": b"text"}


def test_zstd_is_read_whatever_the_library_does_by_default_at_a_frames_end(monkeypatch):
    def later_release(make=zstandard.ZstdDecompressor, **options):
        return SimpleNamespace(decompressobj=partial(make(**options).decompressobj, read_across_frames=True))

    packed = zstandard.compress(TEXT) * 2
    monkeypatch.setattr(zstandard, "ZstdDecompressor", later_release)
    assert b"".join(compressed.unpack(compressed.ZSTD, packed, [packed])) == TEXT * 2
