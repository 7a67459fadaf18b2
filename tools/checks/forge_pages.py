"""Pages of `phrases.2`, of bases and of `case`, written from the spec with nothing checked.

A phrase is a link, a copy's length and a run's length.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple
from zlib import crc32

from forge import Leaf, Parts, anchors_leaf, streams, varints
from librt.strings import BytesWriter

from batlz.format.codes.bits import BitWriter
from batlz.format.container import Summary

Phrase = tuple[int, int, int]

_PAIRS = [b"AT", b"CG", b"RY", b"KM", b"BV", b"DH"]
COMPLEMENT = {a: b for pair in _PAIRS for p in (pair, pair.lower()) for a, b in (p, p[::-1])}


def fields(numbers: Sequence[int], width: int) -> bytes:
    bits = sum(number % (1 << width) << index * width for index, number in enumerate(numbers))
    return bits.to_bytes((len(numbers) * width + 7) // 8, "little")


class Numbers(NamedTuple):
    """An Elias-Fano sequence. `flipped` lists high bits to change."""

    values: Sequence[int] = ()
    flipped: Sequence[int] = ()

    def header(self) -> bytes:
        """As a table, whose values count from the first."""
        values = self.values
        return varints(len(values), *values[:1], *([values[-1] - values[0]] if len(values) > 1 else []))

    def body(self, base: int = 0) -> bytes:
        values = [value - base for value in self.values]
        if not values or not values[-1]:
            return b""
        width = max(0, (values[-1] // len(values)).bit_length() - 1)
        highs = [0] * (len(values) + (values[-1] >> width))
        for index, value in enumerate(values):
            highs[index + (value >> width)] = 1
        for place in self.flipped:
            highs[place] ^= 1
        return fields(values, width) + fields(highs, 1)


class EliasFanoPage(NamedTuple):
    """The page is of kind 2 if it has `changes`."""

    span: int
    second: int
    starts: Numbers
    least_run: int
    extras: Numbers
    distances: Numbers
    sources: Numbers
    mirrors: Numbers
    choices: Sequence[int]
    changes: Sequence[int] | None = None

    def leaf(self) -> Leaf:
        starts, extras, marked = self.starts, self.extras, self.changes is not None
        tables = self.distances, self.sources, self.mirrors
        parts = [
            varints(1 + marked, len(starts.values), starts.values[-1], self.least_run, extras.values[-1]),
            *(table.header() for table in tables),
            varints(len(self.choices)) if marked else b"",
            starts.body() + extras.body(),
            *(table.body(table.values[0]) for table in tables if table.values),
            fields(self.changes or [], 1),
            fields(self.choices, max(0, sum(len(table.values) for table in tables) - 1).bit_length()),
        ]
        return Leaf(b"".join(parts), self.span, self.second)


def elias_fano_page(phrases: Sequence[Phrase], start: int = 0, kind: int = 1) -> EliasFanoPage:
    """Forward copies of an odd length go by their source, and the others by their distance."""
    *offsets, span = accumulate((length + run for _, length, run in phrases), initial=0)
    *explicit, second = accumulate((run for _, _, run in phrases), initial=0)
    least_run = min((run for _, _, run in phrases[:-1]), default=0)
    keys = {
        index: (2, 2 * (start + span) + link)
        if link < 0
        else (1, span - offsets[index] + link)
        if length % 2
        else (0, link)
        for index, (link, length, _) in enumerate(phrases)
        if length
    }
    entries = sorted(set(keys.values()))
    choices = [0]
    for index in range(len(phrases)):
        choices.append(entries.index(keys[index]) if index in keys else choices[-1])
    del choices[0]
    changes = [int(index == 0 or choice != choices[index - 1]) for index, choice in enumerate(choices)]
    extras = Numbers([before - least_run * index for index, before in enumerate(explicit)])
    distances, sources, mirrors = (Numbers([e for t, e in entries if t == table]) for table in range(3))
    page = EliasFanoPage(
        span, second, Numbers(offsets), least_run, extras, distances, sources, mirrors, choices
    )
    changed = [choice for choice, change in zip(choices, changes, strict=True) if change]
    return page._replace(choices=changed, changes=changes) if kind == 2 else page


def coded_leaf(phrases: Iterable[Phrase], start: int = 0) -> Leaf:
    """A page of kind 0. A link near the latest is stored as a correction."""
    bits, (modes, runs, lengths, distances, details) = BitWriter(), (BytesWriter() for _ in range(5))
    position, second, latest = start, 0, 0
    for link, length, run in phrases:
        bits.put(runs, run)
        if not length:
            modes.append(0)
        else:
            bits.put(lengths, length)
            change = link - latest
            if abs(change) < 4 and link * latest > 0:
                modes.append(5)
                bits.put(details, 2 * change if change >= 0 else -2 * change - 1)
            else:
                modes.append(36 if link < 0 else 1)
                bits.put(distances, link + 2 * position if link < 0 else link)
            latest = link
        position, second = position + length + run, second + run
    return Leaf(
        b"\0" + _with_raw_bits(bits, modes, runs, lengths, distances, details), position - start, second
    )


def bases_leaf(parts: Sequence[bytes], alphabet: int = 0) -> Leaf:
    """The parts alternate: bases, an exception, bases, and so on."""
    repeated = [len(part) > 1 and len(set(part)) == 1 for part in parts[1::2]]
    exceptions = streams(
        varints(*map(len, parts[:-1:2])),
        varints(*(2 * len(part) + same for part, same in zip(parts[1::2], repeated, strict=True))),
        b"".join(part[:1] if same else part for part, same in zip(parts[1::2], repeated, strict=True)),
    )
    exceptions = exceptions if len(parts) > 1 else b""
    codes = [b"ACGT".index(base) for base in b"".join(parts[::2]).replace(b"U", b"T")]
    page = varints(3, alphabet, len(exceptions)) + exceptions + b"\0" + fields(codes, 2)
    return Leaf(page, sum(map(len, parts)))


def case_leaf(*entries: tuple[int, ...]) -> Leaf:
    """Each entry is a kind, a length, and for kind 2 a distance."""
    bits, (kinds, lengths, distances) = BitWriter(), (BytesWriter() for _ in range(3))
    for kind, length, *rest in entries:
        kinds.append(kind)
        bits.put(lengths, length)
        for distance in rest:
            bits.put(distances, distance)
    return Leaf(_with_raw_bits(bits, kinds, lengths, distances), sum(entry[1] for entry in entries))


def replay(phrases: Iterable[Phrase], explicit: bytes) -> tuple[bytes, list[int]]:
    """Return the resolved bytes and their chain lengths, a byte at a time, straight from the definition."""
    text, literals = bytearray(), iter(explicit)
    chains: list[int] = []
    for link, length, run in phrases:
        start = len(text)
        for offset in range(length):
            origin = -link - start - offset if link < 0 else start - link + offset % link
            assert 0 <= origin < start
            text.append(COMPLEMENT.get(text[origin], text[origin]) if link < 0 else text[origin])
            chains.append(chains[origin] + 1)
        text += bytes(next(literals) for _ in range(run))
        chains += [0] * run
    return bytes(text), chains


def sound_file(phrases: Sequence[Phrase], explicit: bytes, kinds: Sequence[int] = (1,)) -> Parts:
    """Share the phrases out among pages of these kinds. Its c is its longest chain."""
    text, chains = replay(phrases, explicit)
    size = -(-len(phrases) // len(kinds))
    leaves: list[Leaf] = []
    for first, kind in zip(range(0, len(phrases), size), kinds, strict=False):
        some, start = phrases[first : first + size], sum(leaf.span for leaf in leaves)
        leaves.append(elias_fano_page(some, start, kind).leaf() if kind else coded_leaf(some, start))
    used = kinds[: len(leaves)]
    summary = Summary(
        len(text), max(chains), len(phrases), 1, crc32(text), True, "fast", any(used), 0 in used
    )
    explicit = explicit[: sum(run for _, _, run in phrases)]
    sections = {
        "phrases.2": leaves,
        "explicit": [Leaf(b"\0" + explicit, len(explicit))],
        "dictionaries": [Leaf(b"\0", len(explicit))],
    }
    return Parts(summary, sections)


def _with_raw_bits(bits: BitWriter, *contents: BytesWriter) -> bytes:
    raw = bits.finish()
    return varints(len(raw)) + raw + streams(*(content.getvalue() for content in contents))


# Copies of each sort: overlapping, by source and by distance, going on after an edit, reversed, and twice so.
PHRASES = [
    *[(0, 0, 12), (5, 13, 1), (26, 6, 1), (26, 4, 2), (0, 0, 3), (-62, 10, 1), (-62, 7, 1), (-63, 1, 1)],
    *[(-120, 30, 1), (40, 8, 1), (40, 10, 1), (40, 2, 1), (1, 21, 1), (97, 3, 4)],
]
EXPLICIT_PARTS = [b"GATTACAG", b"NNNN", b"CTG", b"r>\xff", b"TTGACCATGCATG"]


def every_page(kinds: Sequence[int]) -> Parts:
    """Return a small sound file with PHRASES in pages of these kinds, bases, case and anchors."""
    explicit = b"".join(EXPLICIT_PARTS)
    text, _ = replay(PHRASES, explicit)
    case = [case_leaf((0, 3), (1, 17), (0, 9), (1, 1)), case_leaf((2, 28, 29), (0, len(text) - 58))]
    lowered = {*range(3, 20), 29, *range(32, 49)}
    text = b"".join(
        text[at : at + 1].lower() if at in lowered else text[at : at + 1] for at in range(len(text))
    )
    anchors = [anchors_leaf([(0, 1), (0, 2**32 - 1), (len(text) - 1, 3)], len(text))]
    sections = {"explicit": [bases_leaf(EXPLICIT_PARTS)], "case": case, "anchors": anchors}
    return sound_file(PHRASES, explicit, kinds).claiming(checksum=crc32(text)).replacing(sections)


def vast_file(kind: int) -> Parts:
    """Its numbers are near the limits. All is sound but the text's checksum."""
    half = 2**54 - 9
    phrases = [(0, 0, 7), (7, half - 8, 1), (1 - 2 * half, half, 1), (2 * half, 3, 1), (2 * half - 9, 4, 0)]
    leaf = elias_fano_page(phrases, 0, kind).leaf() if kind else coded_leaf(phrases)
    parts = sound_file([(0, 0, 10)], b"GATTACA!N?", [kind]).replacing({"phrases.2": [leaf]})
    return parts.claiming(length=leaf.span, phrases=len(phrases), c=2)
