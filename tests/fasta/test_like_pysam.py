"""Asks the same of `r.fasta` and of pysam.FastaFile."""

import copy
import heapq
import io
import json
import operator
import os
import pickle
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import fasta_text, genomes, store

import batlz

pysam = pytest.importorskip("pysam", reason="pysam needs POSIX")

DATA = fasta_text(genomes(5) | {"b:1": b"acgtRYKMN"})


@pytest.fixture
def both():
    Path("a.fa").write_bytes(DATA)
    return batlz.open(store(DATA)).fasta, pysam.FastaFile("a.fa")


def outcome(use, fasta):
    try:
        return use(fasta)
    except (KeyError, ValueError, TypeError) as error:
        return type(error)


def call(*args, **options):
    return operator.methodcaller("fetch", *args, **options)


FETCHES = [
    *(call("seq3", start, end) for start in (None, -1, 0, 9, 2990, 9000) for end in (None, -1, 0, 9, 9005)),
    *(call(region=f"seq3:{span}") for span in ("10-20", "1-1", "5-4", "1-0", "5-3", "2990-9999", " 2 - 5 ")),
    call("seq3"),
    call("b:1", 1, 5),
    call(b"seq3", 1, 4),
    call(np.str_("seq3"), np.int32(1), np.uint64(4)),
    call("seq3", 1.0, np.float64(4.7)),
    call("seq3", True, 3),
    call("seq3", "1", "4"),
    call("seq3", float("nan"), 4),
    call(reference="seq3", start=2, end=8),
    call("seq3", end=8),
    call(None, None, None, "seq3:2-8"),
    call(region="seq3"),
    call(region="seq3", start=2, end=8),
    call(region="seq3", end=8),
    call(region="seq3:5-9", start=1, end=3),
    call(region="seq3:a-b"),
    call(region="nope:1-5"),
    call("seq3", region="seq3:1-5"),
    call("seq3:1-5"),
    call("nope", 0, 1),
    call(start=1, end=2),
    call(7),
    call(),
]
FACTS = [
    *map(operator.attrgetter, ("references", "lengths", "nreferences", "closed")),
    *(operator.methodcaller("__contains__", name) for name in ("seq1", "nope", b"seq1", None, "\ud800")),
    *(operator.methodcaller("get_reference_length", name) for name in ("seq1", "nope")),
    *map(operator.itemgetter, ("seq1", b"seq1", "nope", 0)),
    operator.methodcaller("is_open"),
    len,
]


@pytest.mark.parametrize("closed", [False, True])
def test_the_same_answers_and_errors(both, closed):
    ours, theirs = both
    if closed:
        assert ours.close() is theirs.close() is ours.close() is None
    for use in FETCHES + FACTS:
        assert outcome(use, ours) == outcome(use, theirs), use


def test_every_public_name_of_pysam_is_there(both):
    ours, theirs = both
    assert {name for name in dir(theirs) if not name.startswith("_")} <= set(dir(ours))
    assert (ours.filename, theirs.filename) == (os.path.realpath(b"a.batlz"), b"a.fa")
    assert batlz.open(io.BytesIO(batlz.compress(DATA))).fasta.filename is None


def test_with_closes_and_lets_an_error_through(both):
    for fasta in both:
        with pytest.raises(ZeroDivisionError), fasta as entered:
            assert entered is fasta and fasta.is_open()
            raise ZeroDivisionError
        assert fasta.closed
        with pytest.raises(ValueError, match="closed"):
            fasta.fetch("seq1", 0, 5)


def test_closing_a_handle_leaves_the_reader_and_other_handles_open():
    with batlz.open(store(DATA)) as reader:
        other = copy.copy(reader.fasta)
        with reader.fasta as fasta:
            assert fasta["b:1"] == "acgtRYKMN"
        assert reader.read(0, 5) == b">seq0" and other["b:1"] == "acgtRYKMN"
        for use in (lambda: fasta.header("b:1"), lambda: pickle.dumps(fasta), fasta.__enter__):
            with pytest.raises(ValueError, match="closed"):
                use()
    assert other.closed


def many_records(count):
    names, lengths = [f"r{n}" for n in range(count)], [n * 7 % 11 + 1 for n in range(1, count + 1)]
    text = fasta_text({name: b"A" * length for name, length in zip(names, lengths, strict=True)})
    return batlz.open(store(text)).fasta, names, lengths


@pytest.mark.parametrize("count", [20, 3000])
def test_a_caller_may_change_its_lists(count):
    fasta, names, lengths = many_records(count)
    changes = [list.clear, heapq.heapify, heapq.heappop, random.Random(1).shuffle]
    changes += map(operator.methodcaller, ("sort", "reverse", "pop", "clear"))
    changes += [lambda items: operator.setitem(items, 5, None), lambda items: operator.delitem(items, 5)]
    changes += [lambda items: operator.iadd(items, [0]), lambda items: items.insert(5, items.pop(6))]
    for change in changes:
        change(fasta.references)
        change(fasta.lengths)
        assert (fasta.references, fasta.lengths, list(fasta)) == (names, lengths, names)
    held = [fasta.references for _ in range(9)]
    held.pop().reverse()
    assert held == [names] * 8 and len(set(map(id, held))) == 8
    assert json.loads(json.dumps(fasta.lengths)) == lengths
    for same in (pickle.loads(pickle.dumps(fasta.references)), copy.copy(fasta.references)):
        assert type(same) is list and same == names


def test_long_lists_are_not_copied_for_each_use():
    fasta, _, _ = many_records(3000)
    kept = fasta.references
    for _ in range(2):
        references = fasta.references
        references.seen = True
    for _ in range(10):
        references = fasta.references
        assert references.seen and references is not kept


def test_a_fetch_by_name_loads_little():
    store(DATA)
    program = (
        "import batlz, sys; r = batlz.open('a.batlz'); before = set(sys.modules); "
        "r.fasta.fetch('seq1', 0, 9); r.fasta.fetch(region='seq2:1-9'); print(*set(sys.modules) - before)"
    )
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout.split()
    assert set(loaded) <= {b"batlz.reading.fasta" + name for name in (b"", b".sequences", b".record_index")}


def test_closing_one_handle_leaves_the_others_usable():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("m", b">a\nACGT\n")
    with batlz.open("a.batlz") as reader:
        for view in (reader, reader.members["m"]):
            with view.fasta as outer:
                with view.fasta as inner:
                    assert inner["a"] == "ACGT"
                assert inner.closed and outer["a"] == "ACGT"
            assert outer.closed and view.fasta["a"] == "ACGT"
