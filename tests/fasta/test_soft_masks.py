"""Letter case is kept out of the parse where that pays, and nowhere else."""

import io
import random

import decode
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import bases, check_reads, fasta_text, other_strand, soft_masked, store

import batlz
from batlz.writing import documents

GENOME = bases(random.Random(1), 2_000_000)


def records(*sequences):
    return fasta_text({f"s{number}": sequence for number, sequence in enumerate(sequences)})


def checked(blob, text):
    reader = batlz.open(io.BytesIO(blob))
    check_reads(reader, text)
    reader.verify()
    return reader


def size(text):
    return checked(batlz.compress(text), text).info["file_size"]


class NoUnmasker:
    def __init__(self, case, position):
        pass

    def feed(self, data, last):
        return data


@pytest.mark.parametrize(("shortest", "longest"), [(20, 600), (1, 200), (1000, 50_000)])
def test_a_masked_copy_adds_at_most_4_bytes_for_each_change_of_case(shortest, longest):
    masked, changes = soft_masked(random.Random(1), GENOME, shortest, longest)
    assert size(records(GENOME, masked)) - size(records(GENOME)) <= 4 * changes + 200


def test_a_mask_that_genomes_share_is_stored_once():
    masked, changes = soft_masked(random.Random(1), GENOME[:500_000])
    edited = [masked[:at] + masked[at + 3 :] for at in range(1000, 500_000, 50_000)]
    assert size(records(masked, *edited)) - size(records(masked)) < changes


def restless_texts():
    rng, some = random.Random(1), GENOME[:200_000]
    amplicons = [soft_masked(rng, bases(rng, 300), 20, 100)[0] for _ in range(30)]
    dense = soft_masked(rng, some, 10, 20)[0]
    return {
        "each base by chance": records(bytes(base | rng.choice([0, 32]) for base in some)),
        "every other base": records(soft_masked(rng, some, 1, 1)[0]),
        "short stretches": records(soft_masked(rng, some, 1, 30)[0]),
        "versions of them": records(*(dense[:at] + dense[at + 1 :] for at in range(0, 200_000, 20_000))),
        "a period": records((some[:50] + some[50:100].lower()) * 3000),
        "the same few records": records(*rng.choices(amplicons, k=2000)),
        "words in headers": b"".join(b">%d uncharacterized\n%s\n" % (n, bases(rng, 99)) for n in range(3000)),
    }


RESTLESS = restless_texts()


@pytest.mark.parametrize("kind", RESTLESS)
def test_text_whose_case_changes_all_the_time_does_not_grow(kind, monkeypatch):
    found = size(RESTLESS[kind])
    monkeypatch.setattr(documents, "Unmasker", NoUnmasker)
    assert found <= size(RESTLESS[kind])


def test_a_restless_start_does_not_decide_for_a_whole_genome():
    rng = random.Random(1)
    start, (masked, changes) = soft_masked(rng, bases(rng, 70_000), 5, 20)[0], soft_masked(rng, GENOME)
    assert size(records(start, GENOME, masked)) - size(records(start, GENOME)) <= 4 * changes


@given(st.integers(0, 2**32), st.sampled_from([1, 7, 1000, 66_000]))
def test_any_mask_comes_back_however_the_text_is_split(seed, step):
    rng = random.Random(seed)
    sequences = [soft_masked(rng, GENOME[:70_000], 1, rng.choice([9, 300]))[0]]
    for _ in range(rng.randint(1, 8)):
        masked = soft_masked(rng, GENOME[: rng.choice([0, 13, 2000])], 1, rng.choice([13, 30, 300]))[0]
        sequences += rng.choices([masked, masked.lower(), other_strand(masked), masked[5:]], k=3)
    text = records(*sequences).replace(b"sample", rng.choice([b"x", b"uncharacterized"]))
    with batlz.open(output := io.BytesIO(), "w") as writer:
        writer.write(text[:66_000])
        for start in range(66_000, len(text), step):
            writer.write(text[start : start + step])
    assert output.getvalue() == batlz.compress(text)
    reader = checked(output.getvalue(), text)
    assert [reader.fasta[name].encode() for name in reader.fasta.references] == sequences


def test_case_survives_appends_and_merges():
    rng = random.Random(1)
    masked = soft_masked(rng, GENOME[:20_000], 20, 200)[0]
    parts = [
        b"plain text in lower case\n",
        records(masked, masked),
        b"more text\n",
        records(masked.swapcase()),
    ]
    store(parts[0])
    for part in parts[1:]:
        with batlz.open("a.batlz", "a") as writer:
            writer.add(str(len(part)), part)
    blobs = [batlz.compress(part) for part in parts]
    batlz.merge([*map(io.BytesIO, blobs), "a.batlz", *map(io.BytesIO, blobs[::-1])], output := io.BytesIO())
    text = b"".join(parts * 2 + parts[::-1])
    assert "case" in checked(output.getvalue(), text).info["sections"]
    assert decode.decode(output.getvalue())[0] == text


def test_a_mask_of_many_pages_and_its_repeat():
    masked = soft_masked(random.Random(1), GENOME[:1_000_000], 12, 80)[0]
    text = records(masked, masked[7:])
    blob = batlz.compress(text)
    checked(blob, text)
    assert len(decode.Container(blob).pages("case")) > 5
    assert len(blob) < size(records(masked)) + 500
