"""Genomes on either strand, and sequences of other letters."""

import io
import random

import decode
import numpy as np
import pytest
from forge_pages import COMPLEMENT
from support import bases, check_reads, fasta_text, other_strand, replay

import batlz

GENOME = bases(random.Random(1), 2_000_000)


def stored(*sequences, **options):
    """Return a file of records, having checked that all of it comes back."""
    text = fasta_text({f"s{number}": sequence for number, sequence in enumerate(sequences)})
    blob = batlz.compress(text, **options)
    reader = batlz.open(io.BytesIO(blob))
    check_reads(reader, text)
    reader.verify()
    assert reader.fasta.fetch(f"s{len(sequences) - 1}").encode() == sequences[-1]
    return blob


def partly_inverted(rng, sequence, inversions):
    for _ in range(inversions):
        start, end = sorted(rng.sample(range(len(sequence)), 2))
        sequence = sequence[:start] + other_strand(sequence[start:end]) + sequence[end:]
    return sequence


def links(blob):
    file = decode.Container(blob)
    return [link for link, _, _ in decode.phrases_of(file, file.second("layout") or file.length)]


@pytest.fixture(scope="module")
def alone():
    return len(stored(GENOME))


def test_new_bases_take_two_bits(alone):
    assert alone <= 1.01 * len(GENOME) / 4


def test_the_other_strand_adds_at_most_2_kb(alone):
    assert len(stored(GENOME, other_strand(GENOME))) - alone <= 2000


def test_a_partly_inverted_copy_adds_at_most_2_kb(alone):
    assert len(stored(GENOME, partly_inverted(random.Random(1), GENOME, 20))) - alone <= 2000


def test_an_inversion_within_a_record_is_a_copy():
    arm = GENOME[:100_000]
    assert len(stored(arm + other_strand(arm))) <= len(stored(arm)) + 200


@pytest.mark.parametrize("level", [3, 9])
@pytest.mark.parametrize("c", [0, 1, 2, 4, 32, None])
def test_inversions_of_inversions_keep_within_c(c, level):
    rng, sequences = random.Random(1), [GENOME[:3000]]
    for _ in range(40):
        sequence, at = partly_inverted(rng, sequences[-1], 1), rng.randrange(3000)
        sequences.append(other_strand(sequence[:at] + bases(rng, 30) + sequence[at:]))
    blob = stored(*sequences, c=c, level=level)
    _, chains = decode.resolved_bytes(decode.Container(blob))
    reader = batlz.open(io.BytesIO(blob))
    assert max(chains) == reader.c if c is None else max(chains) <= reader.c == c
    assert reader.chain_histogram()[1:] == np.bincount(chains).tolist()[1:]
    assert (min(links(blob)) < 0) == (c != 0)


@pytest.mark.parametrize("level", [1, 3, 9])
@pytest.mark.parametrize(
    "letters",
    [
        b"ACGT" * 30 + b"N",
        b"ACGT" * 30 + b"RYKMBVDHSWN-*",
        b"ACGTRYKMBVDHSWN",
        b"ACGU",
        b"ACGU" * 10 + b"T",
        b"acgun",
        b"ACDEFGHIKLMNPQRSTVWY*",
    ],
    ids=["N", "rare IUPAC", "IUPAC", "RNA", "RNA with T", "lower-case RNA", "protein"],
)
def test_any_letters_come_back(letters, level):
    rng = random.Random(1)
    first = (
        b"N" * 100
        + bytes(rng.choices(letters, k=40_000))
        + b"N" * 40_000
        + bytes(rng.choices(letters, k=999))
    )
    turned = bytes(COMPLEMENT.get(byte, byte) for byte in reversed(first))
    as_rna = turned.replace(b"T", b"U")
    blob = stored(first, turned, first[::-1], as_rna, level=level)
    assert decode.decode(blob)[0] == batlz.decompress(blob)


def test_only_fasta_has_reversed_copies():
    text = fasta_text({"a": GENOME[:20_000], "b": other_strand(GENOME[:20_000])}, width=20_000)
    assert min(links(batlz.compress(text))) < 0
    assert min(links(batlz.compress(text, fasta=False))) == min(links(batlz.compress(text[3:]))) == 0


def test_factorize_gives_forward_copies_only():
    first = GENOME[:10_000]
    text = fasta_text({"a": first, "b": other_strand(first), "c": first}, width=10_000)
    phrases = batlz.factorize(text)
    assert phrases.sources.min() >= 0 and phrases.lengths.max() >= 10_000
    assert replay(phrases)[0] == text
