import errno
import gc
import io
import os
import pickle
import random
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import fsspec
import pandas
import pytest
from server import Server
from support import ROOT, WINDOWS, history_text, open_files, store

import batlz

TEXT = history_text()
FILES = {"v1/readme.md": TEXT, "v1/data/table.csv": b"a,b\n1,2\n", "v2/empty": b"", "top": b"top\n"}


def python(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def archive():
    with batlz.open("a.batlz", "w") as writer:
        writer.add_folder("v2", mode=0o700)
        writer.add_folder("hollow")
        for name, data in FILES.items():
            writer.add(name, data, mtime_ns=1_500_000_000 * 10**9)
    return "a.batlz"


@pytest.mark.parametrize("imports", ["batlz, fsspec", "fsspec, batlz", "batlz, fsspec.core"])
def test_registration_in_either_order(archive, imports):
    store(b"hello", "b.batlz")
    script = f"""import {imports}
with fsspec.open("b.batlz", compression="batlz") as one, fsspec.open("batlz://top::a.batlz") as other:
    print(one.read(), other.read(), end=" ")
print(type(fsspec.__loader__).__name__, type(fsspec.__spec__.loader).__name__)"""
    assert python(script) == r"b'hello' b'top\n' SourceFileLoader SourceFileLoader"


def test_importing_batlz_does_not_import_fsspec_nor_does_looking_for_it():
    script = """import batlz, importlib.util, sys
print(bool(importlib.util.find_spec("fsspec")), "fsspec" in sys.modules)
import fsspec
print("batlz" in fsspec.available_compressions())"""
    assert python(script).split() == ["True", "False", "True"]


def test_the_hook_leaves_a_missing_fsspec_missing():
    script = """import batlz, sys
sys.path.clear()
try:
    import fsspec
except ModuleNotFoundError as error:
    print(error.name)"""
    assert python(script) == "fsspec"


def test_the_entry_point_needs_no_import_of_batlz(archive):
    if not metadata.entry_points(group="fsspec.specs", name="batlz"):
        # batlz runs from its source, so lay down what installing it would.
        entries = (ROOT / "pyproject.toml").read_text().split('[project.entry-points."fsspec.specs"]')[1]
        Path("batlz-0.dist-info").mkdir()
        Path("batlz-0.dist-info/METADATA").write_text("Name: batlz\nVersion: 0\n")
        entries = entries.split("\n\n")[0].replace('"', "")
        Path("batlz-0.dist-info/entry_points.txt").write_text(f"[fsspec.specs]{entries}\n")
    assert python("import fsspec; print(fsspec.open('batlz://top::a.batlz').open().read())") == r"b'top\n'"


@pytest.mark.parametrize("compression", ["batlz", "infer"])
@pytest.mark.parametrize("url", ["a.batlz", "memory://compressed.batlz"])
def test_the_compression_writes_and_reads(url, compression):
    with fsspec.open(url, "wb", compression=compression) as file:
        file.write(TEXT)
    with batlz.open(url) as reader:
        assert bytes(reader) == TEXT
    with fsspec.open(url, compression=compression) as file:
        file.seek(1000)
        assert file.read(50) == TEXT[1000:1050]
        file.seek(0)
        assert file.read() == TEXT


def test_the_compression_in_text_mode_leaks_nothing():
    before = open_files()
    with fsspec.open("a.batlz", "wt", compression="infer", encoding="utf-8") as file:
        file.write("één\ntwee\n")
    with fsspec.open("a.batlz", "rt", compression="infer", encoding="utf-8") as file:
        assert list(file) == ["één\n", "twee\n"]
    assert open_files() <= before


def test_the_compression_refuses_to_append_and_to_read_other_files():
    before = Path(store(TEXT)).read_bytes()
    with pytest.raises(ValueError, match="cannot append"), fsspec.open("a.batlz", "ab", compression="batlz"):
        pass
    assert Path("a.batlz").read_bytes() == before
    Path("plain").write_bytes(TEXT)
    with pytest.raises(batlz.UnsupportedFormatError), fsspec.open("plain", compression="batlz"):
        pass


@pytest.mark.parametrize("ranges", [True, False])
def test_the_compression_and_the_file_system_over_http(ranges, monkeypatch):
    monkeypatch.setenv("BATLZ_TRIP_BYTES", "32K")  # Or a file of this size would come whole.
    data = random.Random(1).randbytes(2_000_000)
    with batlz.open("a.batlz", "w") as writer:
        writer.add("big", data)
    with Server() as server:
        url, server.ranges = server.put(Path("a.batlz").read_bytes()), ranges
        for opened in (fsspec.open(url, compression="infer"), fsspec.open(f"batlz://big::{url}")):
            with opened as file:
                file.seek(1_000_000)
                assert file.read(100) == data[1_000_000:1_000_100]
        assert server.sent < len(data) / 5 or not ranges
        with fsspec.open(f"batlz://big::simplecache::{url}", simplecache={"cache_storage": "kept"}) as file:
            assert file.read() == data


def test_the_compression_keeps_the_options_of_one_open():
    with Server() as server:
        url, server.token = server.put(batlz.compress(TEXT)), "test"
        fs = fsspec.filesystem("http")
        with fs.open(url, compression="batlz", headers={"Authorization": "test"}) as file:
            assert file.read() == TEXT


def test_the_compression_reads_little_of_a_buffered_file(monkeypatch):
    monkeypatch.setenv("BATLZ_TRIP_BYTES", "32K")  # Or a file of this size would come whole.
    data = random.Random(1).randbytes(2_000_000)
    blob, sizes = batlz.compress(data), []

    class File(fsspec.spec.AbstractBufferedFile):
        def _fetch_range(self, start, end):
            sizes.append(end - start)
            return blob[start:end]

    class FileSystem(fsspec.AbstractFileSystem):
        def _open(self, path, **options):
            return File(self, path, size=len(blob))

    with FileSystem().open("a.batlz", compression="infer") as file:
        file.seek(1_000_000)
        assert file.read(100) == data[1_000_000:1_000_100]
    assert sum(sizes) < len(blob) / 20


def test_listing_shows_stored_and_implied_folders(archive):
    fs = fsspec.filesystem("batlz", fo=archive)
    assert fs.ls("", detail=False) == fs.ls("/", detail=False) == ["hollow", "top", "v1", "v2"]
    assert fs.ls("batlz://v1/", detail=False) == ["v1/data", "v1/readme.md"]
    assert fs.ls("hollow") == []
    assert fs.ls("top") == [fs.info("top")]
    assert fs.find("") == sorted(FILES)
    assert fs.glob("**/*.csv") == ["v1/data/table.csv"]
    assert fs.du("") == sum(map(len, FILES.values()))
    assert [fs.isdir(path) for path in ("", "v1", "v1/data", "top", "v")] == [True, True, True, False, False]
    assert fs.info("v2")["mode"] == 0o700
    assert fs.info("v2/empty")["type"] == "file"
    assert fs.modified("top").timestamp() == 1_500_000_000
    assert fs.ukey("top") != fs.ukey("v2/empty")


def test_reading_members(archive):
    fs = fsspec.filesystem("batlz", fo=archive)
    assert fs.cat(list(FILES)) == FILES
    assert fs.cat_file("v1/readme.md", 10, 20) == TEXT[10:20]
    assert fs.cat_file("v1/readme.md", -20, -10) == TEXT[-20:-10]
    assert (fs.head("v1/readme.md", 5), fs.tail("v1/readme.md", 5)) == (TEXT[:5], TEXT[-5:])
    assert fs.read_block("v1/data/table.csv", 0, 2, delimiter=b"\n") == b"a,b\n"
    assert fs.read_text("top") == "top\n"
    assert pandas.read_csv("batlz://v1/data/table.csv::a.batlz").to_dict("list") == {"a": [1], "b": [2]}
    fs.get("v1", "out", recursive=True)
    assert Path("out/data/table.csv").read_bytes() == FILES["v1/data/table.csv"]
    with fsspec.open_files("batlz://v1/*.md::a.batlz") as files:
        assert [file.read() for file in files] == [TEXT]
    fs.close()
    with pytest.raises(ValueError, match="closed"):
        fs.cat("top")


def test_errors_of_the_file_system(archive):
    fs = fsspec.filesystem("batlz", fo=archive)
    for call in (fs.open, fs.info, fs.ls, fs.cat_file):
        for path in ("missing", "top/below"):
            with pytest.raises(FileNotFoundError, match=path):
                call(path)
    with pytest.raises(IsADirectoryError):
        fs.open("v1")
    changes = [fs.touch, fs.mkdir, fs.makedirs, fs.rm, fs.rmdir, lambda path: fs.pipe(path, b"")]
    for change in [*changes, lambda path: fs.mv(path, "b"), lambda path: fs.copy(path, "b")]:
        with pytest.raises(OSError, match="read-only"):
            change("top")
    with pytest.raises(ValueError, match="name the batlz file"):
        fsspec.open("batlz://top")


def test_links_and_odd_names_stay_inside():
    Path("outside").write_bytes(b"secret")
    with batlz.open("a.batlz", "w") as writer:
        for name in ("d/file", "/rooted", "./d//dotted", "../../up"):
            writer.add(name, name.encode())
        links = {"d/near": "../d/file", "dir": "d", "d/self": ".", "loop": "loop", "out": "../outside"}
        for name, target in {**links, "absolute": os.path.abspath("outside")}.items():
            writer.add_link(name, target)
    fs = fsspec.filesystem("batlz", fo="a.batlz")
    assert fs.cat_file("d/near") == fs.cat_file("dir/self/file") == b"d/file"
    assert [fs.info("d/near")[key] for key in ("type", "size", "islink")] == ["file", 6, True]
    assert fs.ls("dir", detail=False) == ["dir/dotted", "dir/file", "dir/near", "dir/self"]
    assert {"rooted", "d/dotted", "up", "loop"} < set(fs.find(""))
    assert (fs.cat_file("up"), fs.cat_file("/rooted")) == (b"../../up", b"/rooted")
    for name, number in {"loop": errno.ELOOP, "out": errno.ENOENT, "absolute": errno.ENOENT}.items():
        with pytest.raises(OSError, match=os.strerror(number)):
            fs.open(name)


def test_the_file_system_pickles_by_location_and_is_not_cached(archive, monkeypatch):
    fs = fsspec.filesystem("batlz", fo=archive)
    assert fs.find("")
    pickled = pickle.dumps([fs, fsspec.open("batlz://top::a.batlz")])
    assert len(pickled) < 1000
    with monkeypatch.context() as patch:
        patch.chdir("/")
        again, opened = pickle.loads(pickled)
        with opened as file:
            assert again.cat("top") == file.read() == b"top\n"
    if WINDOWS:  # It cannot replace a file that is open.
        del fs, again, opened, file
        gc.collect()
    store(b"no members")
    assert fsspec.filesystem("batlz", fo=archive).find("") == ["a"]


def test_the_file_system_on_a_file_object_or_another_protocol(archive):
    blob = Path(archive).read_bytes()
    assert fsspec.filesystem("batlz", fo=io.BytesIO(blob)).cat("top") == b"top\n"
    fsspec.filesystem("memory").pipe("/members.batlz", blob)
    with pickle.loads(pickle.dumps(fsspec.open("batlz://top::memory://members.batlz"))) as file:
        assert file.read() == b"top\n"
