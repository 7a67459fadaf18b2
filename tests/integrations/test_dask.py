import io
import os
import pickle
import subprocess
import sys
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from server import Server
from support import fasta_text, genomes, history_text, store, versions

import batlz

TEXT = history_text(100, 10_000)
SEGMENT = 200_000


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path_factory.mktemp("dask"),
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


class Watched(Executor):
    """Passes tasks on, and keeps what goes each way. `around` runs each task in its worker."""

    def __init__(self, executor, around=lambda function, *args: function(*args)):
        self.executor, self.around = executor, around
        self.sent, self.futures = [], []

    def submit(self, function, *args):
        self.sent.append(len(pickle.dumps(args)))
        self.futures.append(self.executor.submit(self.around, function, *args))
        return self.futures[-1]


def converted(inputs, executor, **options):
    output = io.BytesIO()
    batlz.convert(inputs, output, executor=executor, segment_size=SEGMENT, **options)
    return output.getvalue()


def converted_here(inputs, **options):
    with ThreadPoolExecutor(1) as pool:
        return converted(inputs, pool, **options)


def test_a_cluster_makes_the_same_file_as_one_process(client):
    Path("in").mkdir()
    Path("in/text").write_bytes(TEXT)
    Path("in/genomes.fa").write_bytes(fasta_text(genomes(100)))
    blob = converted("in", client.get_executor(), lines=True)
    assert blob == converted_here("in", lines=True)
    with batlz.open(io.BytesIO(blob)) as reader:
        reader.verify()
        assert reader.info["segments"] > 4
        (name,) = [name for name in reader.members if name.endswith("text")]
        assert bytes(reader.members[name]) == TEXT
        assert reader.fasta.fetch("seq99") == genomes(100)["seq99"].decode()


def test_only_names_travel(client):
    Path("text").write_bytes(TEXT)
    executor = Watched(client.get_executor())
    assert batlz.decompress(converted("text", executor)) == TEXT
    assert len(executor.sent) > 4
    assert max(executor.sent) < 1000
    assert sum(len(future.result()) for future in executor.futures) < 1000


def test_a_stream_is_sent_to_the_workers(client):
    assert batlz.decompress(converted(io.BytesIO(TEXT), client.get_executor())) == TEXT


def test_an_input_that_changed_is_read_again(client):
    """Dask hands out the result of an equal task, for as long as anything holds it."""
    held = []

    class Holding(Executor):
        def submit(self, function, *args):
            held.append(client.submit(function, *args))
            return held[-1]

    for text in (TEXT, TEXT[::-1]):
        Path("text").write_bytes(text)
        assert batlz.decompress(converted("text", Holding())) == text


def test_an_error_in_a_worker_comes_back_and_leaves_no_output(client):
    Path("text").write_bytes(TEXT)
    path = os.path.abspath("text")

    def truncating(function, *args):
        os.truncate(path, 10)
        return function(*args)

    executor = Watched(client.get_executor(), truncating)
    with pytest.raises(batlz.BatlzError, match="text: it became shorter"):
        batlz.convert("text", "a.batlz", executor=executor, segment_size=len(TEXT))
    assert os.listdir() == ["text"]


def test_lines_and_members_as_bags_on_a_cluster(client):
    members = {f"v{number}": data for number, data in enumerate(versions())}
    with batlz.open("a.batlz", "w") as writer:
        writer.add_folder("folder")
        for name, data in members.items():
            writer.add(name, data)
    lines = batlz.to_bag("a.batlz", partition_size="50K")
    assert lines.npartitions == 5
    assert lines.compute(scheduler=client) == b"".join(members.values()).splitlines(keepends=True)
    with Server() as server:
        bag = batlz.to_bag(server.put(Path("a.batlz").read_bytes()), "members", partition_size="50K")
        assert bag.npartitions == 5
        assert bag.compute(scheduler=client) == list(members.items())


@pytest.mark.parametrize("phase", ["survey", "match", "pack"])
def test_a_worker_lost_in_each_phase(client, phase):
    Path("text").write_bytes(TEXT)
    mark = os.path.abspath("died")

    def dying(function, folder, task, *args):
        result = function(folder, task, *args)
        if task.__name__ == phase and not os.path.exists(mark):
            Path(mark).touch()
            os._exit(1)
        return result

    assert converted("text", Watched(client.get_executor(), dying)) == converted_here("text")
    assert os.path.exists(mark)


def test_a_client_will_do_for_an_executor(client):
    Path("text").write_bytes(TEXT)
    batlz.convert("text", "a.batlz", executor=client, segment_size=SEGMENT)
    assert Path("a.batlz").read_bytes() == converted_here("text") and sorted(os.listdir()) == [
        "a.batlz",
        "text",
    ]


@pytest.mark.parametrize("size", [1, 2, 3, 7, 100])
@pytest.mark.parametrize("text", [b"", b"\n", b"one\n\n\na longer line\r\nx\nno end", b"ab\ncd\n"])
def test_each_line_is_in_one_partition(text, size):
    bag = batlz.to_bag(store(text), partition_size=size)
    assert bag.compute(scheduler="sync") == io.BytesIO(text).readlines()


def test_a_bag_of_no_members_or_of_empty_ones():
    assert batlz.to_bag(store(b"text"), "members").compute(scheduler="sync") == []
    with batlz.open("a.batlz", "w") as writer:
        for name in "abc":
            writer.add(name, b"")
    assert batlz.to_bag("a.batlz", "members").compute(scheduler="sync") == [(name, b"") for name in "abc"]


def test_a_bag_notices_a_replaced_file():
    bag = batlz.to_bag(store(b"old\n"))
    store(b"new\n")
    with pytest.raises(batlz.BatlzError, match="replaced by different content"):
        bag.compute(scheduler="sync")


def test_wrong_arguments_and_a_missing_extra():
    with pytest.raises(ValueError, match="'lines' or 'members'"):
        batlz.to_bag(store(b""), "words")
    with pytest.raises(ValueError, match="partition_size"):
        batlz.to_bag("a.batlz", partition_size=0)
    with pytest.raises(TypeError, match="a path or a URL"):
        batlz.to_bag(io.BytesIO())
    script = "import sys; sys.modules['dask'] = None; from batlz import *; to_bag('a.batlz')"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: to_bag needs Dask: install the extra batlz[dask]" in done.stderr
