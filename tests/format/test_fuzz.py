"""The fuzzer's targets without atheris: its seeds, seeded changes to them, and what it has found."""

import random

import fuzz
import pytest
from support import store

import batlz

FINDINGS = {
    "appending in the middle of a header": ("append", b"\5;c\n>a b\nACGT\n"),
}


@pytest.mark.parametrize("name", FINDINGS)
def test_finding(name):
    target, data = FINDINGS[name]
    assert fuzz.TARGETS[target].test(data) is None


@pytest.mark.parametrize("name", fuzz.TARGETS)
def test_seeds_and_changes_to_them(name):
    rng = random.Random(1)
    target = fuzz.TARGETS[name]
    seeds = target.seeds()
    for data in seeds + [fuzz.changed(rng.choice(seeds), rng) for _ in range(150)]:
        assert target.test(data) is None


def test_a_record_is_whole_wherever_an_append_starts_in_it():
    text = b">name words\r\nACGTACGTACGTACGT\r\nACGT\r\n"
    for cut in range(1, len(text)):
        with batlz.open(store(text[:cut]), "a") as writer:
            writer.write(text[cut:])
        with batlz.open("a.batlz") as reader:
            reader.verify()
            assert (reader.fasta.references, reader.fasta.fetch("name")) == (["name"], "ACGT" * 5)
