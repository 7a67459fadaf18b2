"""Reversed copies, bases and case in a file that is fetched a page at a time."""

import random

from support import bases, check_reads, fasta_text, other_strand, soft_masked

import batlz


def test_regions_and_the_whole_text(server):
    rng = random.Random(1)
    first = bases(rng, 2_000_000)
    second = other_strand(soft_masked(rng, first)[0])
    sequences = {"a": first, "b": second, "c": other_strand(second[:900_000]) + first[:50_000]}
    text = fasta_text(sequences)
    url = server.put(batlz.compress(text))
    with batlz.open(url) as reader:
        for name, sequence in reversed(sequences.items()):
            for start in rng.sample(range(900_000), 5):
                assert reader.fasta.fetch(name, start, start + 150).encode() == sequence[start : start + 150]
    with batlz.open(url) as reader:
        offsets = rng.sample(range(len(text)), 50)
        assert reader.read_many(offsets, 99) == [text[offset : offset + 99] for offset in offsets]
        check_reads(reader, text)
