"""Trials on a sample of a group of explicit bytes, which choose its zstd level, page size and dictionary."""

from __future__ import annotations

from typing import Final, NamedTuple

import zstandard

from batlz.format.codes.packing import Packer
from batlz.support.strands import is_bases

# The samples. Each is large enough to show a difference of about a percent.
_TRIAL_PAGES: Final = 16
_TRIAL_STRETCHES: Final = 8
_TRIAL_BYTES: Final = 2 << 20
_LEAST_TRIED: Final = 1 << 10  # Bytes. With fewer no choice matters.
_FEWEST_PAGES: Final = 8  # With fewer, a dictionary cannot pay for itself.
_DICTIONARY_SHARE: Final = 32  # Bytes to pack for each byte of dictionary, at least.
_SAMPLE_SHARE: Final = 24  # Bytes of training for each byte of dictionary.
# Random reads slow down once the dictionaries outgrow the processor's cache. So a new one must save this
# much more than it takes for each one before it.
_RENEWAL_PERCENT: Final = 2
_MOST_RENEWAL_PERCENT: Final = 14


class Packing(NamedTuple):
    zstd_level: int
    page_size: int
    dictionary_size: int


class Dictionary(NamedTuple):
    content: bytes
    packed: bytes
    number: int = 0


def choose_packing(stretches: list[bytes], packings: list[Packing], dictionary: bytes = b"") -> Packing:
    """Return the last packing, unless one before it does better, as happens on numbers and hashes."""
    count = max(1, min(_TRIAL_STRETCHES, _TRIAL_BYTES // len(stretches[0])))
    trial = [stretch for stretch in stretches[:: -(-len(stretches) // count)] if not is_bases(stretch)]
    if sum(map(len, trial)) < _LEAST_TRIED:
        return packings[-1]
    sizes = [_packed_size(trial, packing, dictionary) for packing in packings]
    sizes[-1] -= sizes[-1] // 300
    return packings[-min((size, -number) for number, size in enumerate(sizes))[1]]


def cut(stretch: bytes, size: int) -> list[bytes]:
    return [stretch[start : start + size] for start in range(0, len(stretch), size)]


def _packed_size(stretches: list[bytes], packing: Packing, dictionary: bytes) -> int:
    pages = [page for stretch in stretches for page in cut(stretch, packing.page_size)]
    return sum(map(len, Packer(packing.zstd_level, dictionary).pack_all(pages)))


def choose_dictionary(pages: list[bytes], kept: Dictionary, packing: Packing) -> Dictionary:
    """Keep the latest dictionary, which at first is empty, unless a trial says that a new one pays."""
    plain = Packer(packing.zstd_level)
    total = sum(map(len, pages))
    size = min(packing.dictionary_size, total // _DICTIONARY_SHARE)
    if len(pages) < _FEWEST_PAGES or size == 0:
        return kept
    trial = pages[1 :: max(1, len(pages) // max(_TRIAL_PAGES, len(pages) // 64))]
    before = sum(map(len, Packer(packing.zstd_level, kept.content).pack_all(trial)))
    if 50 * before > 49 * sum(map(len, trial)):
        return kept
    stride = max(1, total // (size * _SAMPLE_SHARE))
    try:
        # Given k and d, and no steps, the trainer makes one pass instead of searching for them.
        content = zstandard.train_dictionary(
            size, list(pages[::stride]), k=256, d=8, f=18, accel=10, split_point=1.0, steps=1, level=3
        ).as_bytes()
    except zstandard.ZstdError:
        return kept
    trained = Dictionary(content, plain.pack(content), kept.number + 1)
    saved = before - sum(map(len, Packer(packing.zstd_level, content).pack_all(trial)))
    saved -= before * min(_MOST_RENEWAL_PERCENT, _RENEWAL_PERCENT * kept.number) // 100
    return trained if saved * len(pages) > len(trained.packed) * len(trial) else kept
