"""`fasta.locate` and `batlz locate` against a plain search of each record."""

import io
import random
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from searching_support import WAYS, force, pieces_of, plain_search
from support import (
    bases,
    command,
    fasta_text,
    genomes,
    needs_module,
    needs_programs,
    other_strand,
    refusal,
    soft_masked,
    store,
)

import batlz
from batlz.settings import PARSERS


def plainly(records, sequence):
    sequence = sequence.upper()
    return [
        (name, start, start + len(sequence), strand)
        for name, letters in records.items()
        for start, strand in sorted(
            (start, strand)
            for strand, spelling in (("+", sequence), ("-", other_strand(sequence)))
            for start in plain_search(letters.upper(), spelling)
        )
    ]


def relatives(rng, count=5, size=900):
    """Each record is an earlier one with a change, an inversion or a mask."""
    sequences = [bases(rng, size)]
    while len(sequences) < count:
        sequence = rng.choice(sequences)
        left, right = sorted(rng.randint(0, len(sequence)) for _ in range(2))
        middle = sequence[left:right]
        choices = [other_strand(middle), soft_masked(rng, middle, 5, 60)[0], b"N" * 30, b"AT" * 40, b""]
        sequences.append(sequence[:left] + rng.choice(choices) + sequence[right:])
    return {f"seq{number}": sequence for number, sequence in enumerate(sequences)}


def check_all_ways(text, records, rng, count=4, **options):
    fasta = batlz.open(io.BytesIO(batlz.compress(text, **options))).fasta
    sequences = [*pieces_of(rng, b"".join(records.values()), count, (3, 6, 12, 30, 75)), b"ATAT", b"sample"]
    for way in WAYS:
        with pytest.MonkeyPatch.context() as patch:
            force(patch, way)
            for sequence in sequences:
                assert list(fasta.locate(sequence)) == plainly(records, sequence), (way, sequence)


@given(st.integers(0, 1 << 30), st.sampled_from([11, 60, 9999]), st.sampled_from([b"\n", b"\r\n"]))
def test_strands_masks_and_line_breaks(seed, width, line_end):
    rng = random.Random(seed)
    records = relatives(rng)
    options = {"level": rng.choice([1, 3, 7]), "c": rng.choice([1, 4, 32])}
    check_all_ways(fasta_text(records, width, line_end), records, rng, 3, **options)


@needs_module("pydivsufsort")
@pytest.mark.parametrize("parser", PARSERS)
def test_every_parser(parser):
    rng = random.Random(1)
    records = relatives(rng, 6, 500)
    check_all_ways(fasta_text(records), records, rng, parser=parser, c=None if parser == "lz" else 3)


def test_short_records_and_records_that_are_not_listed():
    rng, records = random.Random(2), genomes(150, 50)
    check_all_ways(fasta_text(records), records, rng)
    records = {**relatives(rng), "empty": b"", "last": b"ATAT"}
    check_all_ways(fasta_text(records), records, rng, fasta=False)


def test_members_rna_and_one_strand():
    with batlz.open("a.batlz", "w") as writer:
        writer.add("one.fa", b">chr1\nAAGGC\nTT\n>rna\nGCCUUA\n")
        writer.add("notes", b"AAGGC\n")
        writer.add("two.fa", b">chr1\ntttgcctt\n")
    reader = batlz.open("a.batlz")
    found = list(reader.fasta.locate("aaGGc"))
    assert found == [("chr1@one.fa", 0, 5, "+"), ("rna", 0, 5, "-"), ("chr1@two.fa", 3, 8, "-")]
    assert [reader.fasta.fetch(*place[:3]) for place in found] == ["AAGGC", "GCCUU", "gcctt"]
    assert list(reader.fasta.locate("UAAG")) == [("rna", 2, 6, "-")]
    assert list(reader.fasta.locate("AAGGC", both_strands=False)) == found[:1]
    assert list(reader.members["two.fa"].fasta.locate(b"AAGGC")) == [("chr1", 3, 8, "-")]
    printed = command("locate", "a.batlz", "GCCTT", "--member", "two.fa", "--forward").stdout
    assert printed == b"chr1\t3\t8\tGCCTT\t0\t+\n"


def test_bad_input():
    fasta = batlz.open(store(b">a\nACGT\n")).fasta
    for error, sequence in [(ValueError, ""), (ValueError, "AC GT"), (ValueError, "é"), (TypeError, 5)]:
        with pytest.raises(error, match="a sequence"):
            fasta.locate(sequence)
    assert "'AC>GT' is not" in refusal("locate", "a.batlz", "AC>GT")
    assert "not FASTA" in refusal("locate", store(b"plain text", "b.batlz"), "ACGT")


def test_the_command_prints_bed_that_faidx_reads():
    records = relatives(random.Random(3))
    sequences = [records["seq0"][100:130].decode(), "ACGTA", records["seq0"][95:190].decode()]
    printed = command("locate", store(fasta_text(records)), *sequences).stdout
    expected = [
        (name, start, number, strand, f"{name}\t{start}\t{end}\t{sequence}\t0\t{strand}")
        for number, sequence in enumerate(sequences)
        for name, start, end, strand in plainly(records, sequence.encode())
    ]
    assert printed.decode().splitlines() == [row[-1] for row in sorted(expected)]
    fetched = command("faidx", "a.batlz", "--bed", "-", "-n", 0, stdin=printed).stdout.decode().splitlines()
    assert [line.upper() for line in fetched[1::2]] == [sequences[row[2]] for row in sorted(expected)]


@needs_programs("seqkit")
def test_the_command_agrees_with_seqkit():
    Path("a.fa").write_bytes(fasta_text(relatives(random.Random(4))))
    theirs = subprocess.check_output(["seqkit", "locate", "-i", "--bed", "-p", "ATAT,GATTA", "a.fa"])
    ours = command("locate", store(Path("a.fa").read_bytes()), "ATAT", "GATTA").stdout
    assert sorted(ours.lower().splitlines()) == sorted(theirs.lower().splitlines()) != []
