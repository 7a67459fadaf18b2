"""The writer gathers the pages by which a reader finds its way."""

import io
import random

import pytest
from support import edited

import batlz
from batlz.format import container
from batlz.format.container import ContainerBuilder, Summary
from batlz.format.pages import Cache, Page
from batlz.format.tree import Tree


def history(seed, versions=12):
    rng = random.Random(seed)
    parts = [rng.randbytes(100_000)]
    for _ in range(versions):
        parts.append(edited(rng, parts[-1], 300) + rng.randbytes(20_000))
    return b"".join(parts)


def kinds_in_order(file):
    """Return what the file has from front to back, with neighbours of one kind named once."""
    with batlz.open(file) as reader:
        reader.verify()
        stored = reader._stored
        pages = sorted(
            (ref.offset, "index" if height else "explicit" if name == "explicit" else "way")
            for name in stored.directory.sections
            for ref, height in stored.section(name).walk()
        )
    kinds = [kind for _, kind in pages]
    return [kind for kind, before in zip(kinds, [None, *kinds], strict=False) if kind != before]


class Pipe:
    def __init__(self):
        self.data = bytearray()

    def write(self, data):
        self.data += data
        return len(data)


@pytest.mark.parametrize("way", ["pipe", "append", "merge", "recompress", "jobs"])
def test_every_way_of_writing_puts_them_last(way):
    text, pipe = history(1), Pipe()
    with batlz.open(pipe, "w", lines=True) as writer:
        writer.write(text)
    with open("a.batlz", "wb") as file:
        file.write(pipe.data)
    if way == "append":
        with batlz.open("a.batlz", "a") as writer:
            writer.add("more", history(2))
    elif way == "merge":
        batlz.merge(["a.batlz", "a.batlz"], "a.batlz", force=True)
    elif way == "recompress":
        batlz.recompress("a.batlz", "a.batlz", force=True)
    elif way == "jobs":
        with open("text", "wb") as file:
            file.write(text)
        batlz.convert("text", "a.batlz", jobs=2, segment_size="1M", force=True)
    assert kinds_in_order("a.batlz") == ["explicit", "way", "index"]


def test_a_large_file_has_several_stretches(monkeypatch):
    blob = batlz.compress(history(1))
    monkeypatch.setattr(container, "MOST_HELD", 20_000)
    batlz.merge([io.BytesIO(blob) for _ in range(6)], "all.batlz")
    kinds = kinds_in_order("all.batlz")
    assert kinds.count("way") > 2
    assert kinds.index("index") == len(kinds) - 1


@pytest.mark.parametrize("count", [1, 256, 257, 66_000])
@pytest.mark.parametrize("name", ["explicit", "lines"])
def test_little_is_held_and_all_can_be_read_back_meanwhile(monkeypatch, name, count):
    monkeypatch.setattr(container, "MOST_HELD", 20_000)
    output = io.BytesIO()
    builder = ContainerBuilder(output.write)
    tree = builder.tree(name)
    pages = [b"%09d" % number for number in range(count)]
    for page in pages:
        tree.add(page, 1)
    assert sum(map(tree.held_size, range(9))) <= 20_000
    builder.flush()
    so_far = bytearray(output.getvalue())

    def append(page):
        so_far.extend(page)
        return len(so_far) - len(page)

    def leaves(section, data):
        read = Tree(section, lambda at, size: bytes(data[at : at + size]), Cache(0), lambda _, r: Page(r, 0))
        return [read.stored(ref) for ref, height in read.walk() if not height]

    assert leaves(*tree.fork(append).finish(), so_far) == pages
    directory = builder.finish(Summary(count, 0, 0, 1, 0, True, "fast"))
    assert leaves(directory.section(name), output.getvalue()) == pages
