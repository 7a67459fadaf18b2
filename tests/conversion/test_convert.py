import bz2
import gzip
import io
import lzma
import os
import random
import tarfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import pyzstd
import zstandard
from converting_support import contents, converted, written
from support import check_reads, fasta_text, genomes, history_text, needs_posix, store, versions

import batlz

DATA = history_text(20)
CODECS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": zstandard.ZstdCompressor(write_checksum=True).compress,
}
CONTENTS = {"top/a.txt": DATA, "top/sub/b.gz": gzip.compress(b"stays packed"), "top/émpty": b""}


def tar_bytes(extra=(), **options):
    output = io.BytesIO()
    with tarfile.open(fileobj=output, mode="w", **options) as archive:
        for name, content in CONTENTS.items():
            info = tarfile.TarInfo(f"./{name}")
            info.size, info.mode, info.mtime = len(content), 0o640, 1_700_000_000
            archive.addfile(info, io.BytesIO(content))
        for name, kind, link in extra:
            info = tarfile.TarInfo(name)
            info.type, info.linkname = kind, link
            archive.addfile(info)
    return output.getvalue()


def zip_bytes():
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("top/", b"")
        for name, content in CONTENTS.items():
            archive.writestr(name, content)
    return output.getvalue()


def test_versions_are_stored_in_order():
    names = ["4.0", "4.0.2", "4.0.10", "4.1", "10.0"]
    for name in names:
        written(f"r/{name}/f", b"x")
        written(f"s/v{name}.txt", b"x")
    assert list(converted("r").members) == [f"r/{name}/f" for name in names]
    assert list(converted("s").members) == [f"s/v{name}.txt" for name in names]


def test_members_are_named_as_tar_names_them(tmp_path, monkeypatch):
    written("v2/readme.md", b"text")
    for given in ("v2", "v2/", "./v2", "v2/readme.md", "v2/../v2"):
        assert list(converted(given).members) == ["v2/readme.md"]
    assert list(converted(tmp_path / "v2").members) == ["/".join([*tmp_path.parts[1:], "v2/readme.md"])]
    monkeypatch.chdir("v2")
    for _ in range(2):  # The second time, the output is there already.
        assert list(converted(".").members) == ["readme.md"]
    written("more", b"")
    batlz.convert(".", "b.batlz", append=True)
    assert list(batlz.open("b.batlz").members) == ["more", "out.batlz", "readme.md"]


def test_refusals_leave_everything_as_it_was():
    written("a", DATA)
    with pytest.raises(ValueError, match="duplicate member name 'a'"):
        batlz.convert(["a", "./a"], "out")
    with pytest.raises(FileNotFoundError):
        batlz.convert(["a", "missing"], "out")
    with pytest.raises(ValueError, match="also the output"):
        batlz.convert("a", "a", force=True)
    with pytest.raises(FileExistsError):
        batlz.convert(io.BytesIO(b"x"), "a")
    assert os.listdir() == ["a"] and Path("a").read_bytes() == DATA


@needs_posix
def test_a_pipe_in_a_folder_is_skipped_with_a_warning():
    written("d/a", b"x")
    os.mkfifo("d/pipe")
    with pytest.warns(UserWarning, match="pipe"):
        assert list(converted("d").members) == ["d/a"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32-be", "cp1252"])
def test_content_is_never_altered(encoding):
    data = "é\r\nline\rline\n\x1a".encode(encoding)
    assert converted(written("a", data))[:] == data


@pytest.mark.parametrize("suffix", CODECS)
def test_all_frames_are_unpacked(suffix):
    packed = CODECS[suffix](DATA) + CODECS[suffix](b"") + CODECS[suffix](bytes(3 << 20)) + bytes(8)
    name = written(f"d/a.jsonl.{suffix}", packed)
    assert contents(converted(name)) == {"d/a.jsonl": DATA + bytes(3 << 20)}
    assert converted(io.BytesIO(packed))[:] == DATA + bytes(3 << 20)
    with pytest.warns(UserWarning, match="--unpack-all"):
        assert contents(converted(name, unpack=False)) == contents(converted("d")) == {name: packed}


@pytest.mark.parametrize("suffix", CODECS)
def test_a_cut_or_damaged_input_is_an_error(suffix):
    frame = CODECS[suffix](DATA)
    middle = len(frame) // 2
    flipped = frame[:middle] + bytes([frame[middle] ^ 1]) + frame[middle + 1 :]
    for bad in (frame[:-1], frame[:middle], frame[:7], flipped, frame + frame[:3], frame + b"?" + frame[1:]):
        with pytest.raises(batlz.BatlzError, match=r"^bad: .*(cut short|damaged)"):
            batlz.convert(written("bad", bad), "out")
    assert os.listdir() == ["bad"]


def test_bgzip_and_seekable_zstd():
    pytest.importorskip("pysam").tabix_compress(written("a", DATA), "a.gz")
    with pyzstd.SeekableZstdFile("a.zst", "w", max_frame_content_size=5000) as file:
        file.write(DATA)
    assert converted(["a.gz", "a.zst"], members=False)[:] == DATA * 2
    with pytest.raises(batlz.BatlzError, match="cut short"):
        converted(written("cut.gz", Path("a.gz").read_bytes()[:-28]))


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("kind", ["tar", "gnu tar", "tar.xz", "zip", "zip.gz"])
def test_archives_become_members(kind, stream):
    data = zip_bytes() if "zip" in kind else tar_bytes(format=tarfile.GNU_FORMAT if "gnu" in kind else None)
    data = CODECS[kind[-2:]](data) if "." in kind else data
    assert contents(converted(io.BytesIO(data) if stream else written("archive", data))) == CONTENTS
    assert converted(io.BytesIO(data), unpack=False)[:] == data


def test_tar_keeps_links_folders_modes_and_times():
    extra = [
        ("hard", tarfile.LNKTYPE, "./top/a.txt"),
        ("soft", tarfile.SYMTYPE, "top"),
        ("d/", tarfile.DIRTYPE, ""),
    ]
    members = converted(written("a.tar", tar_bytes(extra))).members
    assert members["hard"][:] == DATA and members.extras["soft"].target == "top"
    assert members.extras["d"].kind == "folder"
    assert (members["top/a.txt"].mode, members["top/a.txt"].mtime_ns) == (0o640, 1_700_000_000 * 10**9)


def test_a_cut_or_damaged_archive_is_an_error():
    tar, zipped = tar_bytes(format=tarfile.GNU_FORMAT), zip_bytes()
    second = 512 + -(-len(DATA) // 512) * 512
    bad = [
        tar[:600],
        tar[:second],
        tar[: second + 100],
        tar[:second] + b"?" + tar[second + 1 :],
        b"?" + tar[1:],
    ]
    bad += [gzip.compress(tar)[:-4], zipped[:-30], zipped[:200] + b"??" + zipped[202:]]
    for data in bad:
        with pytest.raises(batlz.BatlzError, match=r"^bad: .*(cut short|damaged)"):
            batlz.convert(written("bad", data), "out")
    assert os.listdir() == ["bad"]


def test_appending_a_release_costs_little():
    for number, text in enumerate(versions(20, 60_000, 30)):
        written(f"r/{number}/doc", text)
    at_once = converted("r").info["file_size"]
    batlz.convert([f"r/{number}" for number in range(19)], "b.batlz")
    info = batlz.convert("r/19", "b.batlz", append=True)
    assert contents(batlz.open("b.batlz")) == contents(batlz.open("out.batlz"))
    assert info["file_size"] <= 1.05 * at_once


@pytest.mark.parametrize("source", ["file", "stream", "gzip"])
@pytest.mark.parametrize("kind", ["text", "fasta"])
def test_segments_give_the_same_text_lines_and_records(source, kind):
    records = genomes(40)
    data = fasta_text(records) if kind == "fasta" else DATA
    given = (
        io.BytesIO(data)
        if source == "stream"
        else written("a", gzip.compress(data) if source == "gzip" else data)
    )
    with ThreadPoolExecutor(2) as executor:
        reader = converted(given, executor=executor, segment_size=10_000, lines=True)
    check_reads(reader, data)
    assert reader.info["segments"] > 5 and reader.lines[:] == io.BytesIO(data).readlines()
    if kind == "fasta":
        assert {name: reader.fasta[name].encode() for name in reader.fasta} == records


def test_jobs_can_append_and_report_progress():
    reports = []
    store(b"old", "b.batlz", c=4)
    options = {"jobs": 2, "segment_size": "16K", "progress": lambda *report: reports.append(report)}
    info = batlz.convert(written("a", DATA), "b.batlz", append=True, **options)
    assert batlz.open("b.batlz")[:] == b"old" + DATA and batlz.open("b.batlz").members["a"][:] == DATA
    assert info["c"] == 4 and reports[-1] == (len(DATA), len(DATA))


def test_merge_joins_texts_members_and_indexes():
    fasta, noise = fasta_text(genomes()), random.Random(1).randbytes(50_000)
    batlz.convert(written("one", DATA), "1.batlz", c=3, metadata={"a": 1})
    batlz.convert(written("two.fa", fasta), "2.batlz", c=9, lines=True, parser="greedier")
    store(b"", "3.batlz", c=0)
    store(noise, "4.batlz", c=1, metadata={"b": 2})
    info = batlz.merge([f"{number}.batlz" for number in range(1, 5)], "all.batlz")
    reader = batlz.open("all.batlz")
    reader.verify()
    check_reads(reader, DATA + fasta + noise)
    assert info == reader.info and reader.c == 9 and reader.metadata == {"a": 1, "b": 2}
    assert contents(reader) == {"one": DATA, "two.fa": fasta}
    assert info["line_index"] and reader.lines[:] == io.BytesIO(reader[:]).readlines()
    assert reader.fasta.fetch("seq7").encode() == genomes()["seq7"]
    with pytest.raises(ValueError, match="duplicate member name 'one'"):
        batlz.merge(["1.batlz", "1.batlz"], "twice.batlz")


@pytest.mark.parametrize("options", [{}, {"jobs": 2}, {"fasta": False}])
def test_appended_text_goes_on_with_a_record_and_a_member_does_not(options):
    batlz.convert(io.BytesIO(b">a\nACGT\n"), "b.batlz")
    batlz.convert(io.BytesIO(b"GG\n>b\nTT\n"), "b.batlz", append=True, **options)
    batlz.convert(written("names", b"alice\nbob\n"), "b.batlz", append=True, **options)
    fasta = batlz.open("b.batlz").fasta
    assert {name: fasta[name] for name in fasta} == {"a": "ACGTGG", "b": "TT"}


def test_the_directory_of_another_zip_is_not_taken_for_the_whole():
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        archive.writestr("inner.zip", zip_bytes())
        archive.writestr("later", bytes(5000))
    for data in (output.getvalue()[:-3000], zip_bytes() * 2):
        with pytest.raises(batlz.BatlzError, match="cut short, or is several"):
            converted(written("a.zip", data))


@pytest.mark.parametrize(
    "name, data", [("r.bam", gzip.compress(b"BAM")), ("a.docx", zip_bytes())], ids=["bam", "docx"]
)
def test_unpacking_another_kind_of_file_warns(name, data):
    with pytest.warns(UserWarning, match="--no-unpack"):
        assert converted(written(name, data))[:] != data


def test_an_input_in_a_folder_is_never_overwritten():
    written("d/notes", b"precious")
    with pytest.raises(ValueError, match="also the output"):
        batlz.convert("d", "d/notes", force=True)
    assert Path("d/notes").read_bytes() == b"precious"


def test_unusual_tar_entries():
    extra = [("soft", tarfile.SYMTYPE, "top"), ("twin", tarfile.LNKTYPE, "soft")]
    assert converted(written("a.tar", tar_bytes(extra))).members.extras["twin"].target == "top"
    assert converted(written("a.tar", tar_bytes([("d", b"D", "")]))).members.extras["d"].kind == "folder"


def test_segments_are_not_sized_by_a_compressed_input(monkeypatch):
    monkeypatch.setattr("batlz.conversion.parallel.plan._SMALLEST_SEGMENT", 1000)
    assert converted(written("a", DATA), jobs=2).info["segments"] >= 8
    assert converted(written("a.xz", lzma.compress(DATA)), jobs=2).info["segments"] == 1
