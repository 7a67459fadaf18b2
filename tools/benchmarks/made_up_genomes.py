"""Random genomes as wrapped FASTA, from fixed seeds and in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, product
from pathlib import Path

import numpy as np

WIDTH = 60
CHUNK = WIDTH << 17
CHROMOSOMES = 24

_QUARTETS = np.frombuffer(b"".join(map(bytes, product(b"ACGT", repeat=4))), np.uint32)
_LETTERS = np.frombuffer(b"ACGT", np.uint8)
_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")


def random_bases(count: int, rng: np.random.Generator) -> np.ndarray:
    return _QUARTETS.take(np.frombuffer(rng.bytes(-(-count // 4)), np.uint8)).view(np.uint8)[:count]


def wrapped(bases: np.ndarray) -> bytes:
    full = len(bases) // WIDTH
    lines = np.full((full, WIDTH + 1), ord("\n"), np.uint8)
    lines[:, :WIDTH] = bases[: full * WIDTH].reshape(full, WIDTH)
    rest = bases[full * WIDTH :].tobytes()
    return lines.tobytes() + (rest and rest + b"\n")


def write_pair(first: Path, second: Path, length: int) -> int:
    """Write two genomes that differ in one base in a thousand, and return in how many they do."""
    rng, differences = np.random.default_rng(0), 0
    # As in a human, the longest chromosome is five times the shortest.
    shares = np.cumsum([0, *np.linspace(5, 1, CHROMOSOMES)])
    bounds = [round(length * share / shares[-1]) for share in shares]
    with first.open("wb") as one, second.open("wb") as two:
        for number, (start, end) in enumerate(pairwise(bounds), 1):
            one.write(b">first_chr%d\n" % number)
            two.write(b">second_chr%d\n" % number)
            for at in range(start, end, CHUNK):
                bases = random_bases(min(CHUNK, end - at), rng)
                one.write(wrapped(bases))
                places = rng.choice(len(bases), rng.binomial(len(bases), 0.001), replace=False)
                codes = np.searchsorted(_LETTERS, bases[places]) + rng.integers(1, 4, len(places))
                bases[places] = _LETTERS[codes % 4]
                two.write(wrapped(bases))
                differences += len(places)
    return differences


def record(name: str, bases: bytes) -> bytes:
    return f">{name}\n".encode() + wrapped(np.frombuffer(bases, np.uint8))


def second_copies(bases: bytes) -> Iterator[tuple[str, bytes, int]]:
    """Yield a name, the bases in another form, and how many times their case changes."""
    rng = np.random.default_rng(1)

    def turned(part: bytes) -> bytes:
        return part.translate(_COMPLEMENT)[::-1]

    def every_other(change, cuts: int) -> bytes:
        bounds = [0, *sorted(rng.choice(len(bases) - 1, cuts, replace=False) + 1), len(bases)]
        parts = [bases[start:end] for start, end in pairwise(bounds)]
        return b"".join(change(part) if number % 2 else part for number, part in enumerate(parts))

    yield "the same", bases, 0
    yield "reverse-complemented", turned(bases), 0
    yield "with 10 inversions", every_other(turned, 20), 0
    changes = len(bases) // 300
    yield f"soft-masked, with {changes:,} changes of case", every_other(bytes.lower, changes), changes


def write_family(folder: Path, count: int, length: int) -> None:
    """Write draft genomes of one species, a file for each.

    Each descends from an earlier one, with a substitution in 2,000 bases, short insertions and deletions, and
    a new gene. It is cut into contigs, which come in any order and on either strand.
    """
    rng = np.random.default_rng(2)
    genomes = [random_bases(length, rng)]
    while len(genomes) < count:
        bases = genomes[rng.integers(len(genomes))].copy()
        places = rng.integers(len(bases), size=len(bases) // 2000)
        bases[places] = _LETTERS[rng.integers(4, size=len(places))]
        parts = np.split(bases, np.sort(rng.integers(len(bases), size=len(bases) // 20_000)))
        added = [random_bases(5000 if number == 1 else rng.integers(6), rng) for number in range(len(parts))]
        genomes.append(
            np.concatenate([x for pair in zip(parts, added, strict=True) for x in (pair[0][3:], pair[1])])
        )
    folder.mkdir()
    for number, bases in enumerate(genomes):
        contigs = [part.tobytes() for part in np.split(bases, np.sort(rng.integers(len(bases), size=60)))]
        with (folder / f"{number:03}.fa").open("wb") as file:
            for index in rng.permutation(len(contigs)):
                turned = contigs[index].translate(_COMPLEMENT)[::-1]
                file.write(record(f"g{number}_{index}", turned if rng.integers(2) else contigs[index]))
