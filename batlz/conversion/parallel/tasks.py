"""The tasks other than the survey: above all, to find a segment's copies, and to make pages.

Like the survey they take names in the work folder, and return one. They may be run again at any time.
"""

from __future__ import annotations

from contextlib import closing
from typing import NamedTuple

import numpy as np

from batlz.conversion.parallel.shared_text import SharedText, TextSoFar
from batlz.conversion.parallel.work_folder import delete, get, put
from batlz.format.codes.packing import Packer
from batlz.format.phrases.phrase_pages import encode_phrases
from batlz.levels import LEVELS
from batlz.parse.fast.landmarks import Hints, Landmarks
from batlz.parse.fast.runs import read_runs
from batlz.parse.fast.segments import Segment, match_segment
from batlz.parse.phrases import Positions, as_positions
from batlz.settings import Settings
from batlz.support.binary import READ_SIZE
from batlz.writing.explicit_groups import NO_DICTIONARY, Group, GroupPacker
from batlz.writing.explicit_trials import Dictionary


class PhraseGroup(NamedTuple):
    start: int
    end: int
    phrases: str  # The name of an array with the source, length and run of each.
    chooses_dictionary: bool = False
    threads: int = 1


class Pages(NamedTuple):
    phrases: list[tuple[bytes, int, int]]  # Each with its parsed bytes and its explicit bytes.
    phrase_count: int
    explicit: Group | None


def recall(so_far: TextSoFar, start: int, end: int) -> str:
    """Find the keys of the landmarks in a range of the text that is appended to."""
    landmarks = Landmarks()
    with closing(SharedText(so_far)) as text:
        for position in range(start, end, READ_SIZE):
            data = text.read(position, min(end, position + READ_SIZE))
            landmarks.add(data, len(data))
    return put(so_far.folder, as_positions(landmarks.distinct()))


def match(
    so_far: TextSoFar, segment: Segment, landmarks: str, found: str, old_anchors: str, settings: Settings
) -> str:
    """`found` names the earlier places of the segment's keys, which is all that it needs of the index."""
    folder, hints = so_far.folder, Hints()
    places, earlier = get(folder, landmarks)
    hints.add(segment.start, places, earlier, get(folder, found))
    anchors = get(folder, old_anchors) if old_anchors else np.zeros((0, 2), np.int64)
    with closing(SharedText(so_far)) as text:
        matches = match_segment(segment, hints, anchors, LEVELS[settings.level], settings.reach, text.read)
    return put(folder, matches)


def clear(folder: str, names: list[str]) -> str:
    delete(folder, *names)
    return put(folder, None)


def choose(so_far: TextSoFar, sample: list[PhraseGroup], dictionary: str, settings: Settings) -> str:
    """Choose the dictionary for some groups, by a sample of them."""
    packer = GroupPacker(settings.level)
    stretches = [stretch for group in sample for stretch in _explicit(so_far, group, packer)[1]]
    kept = _dictionary(so_far, dictionary)
    return put(so_far.folder, packer.prepare(stretches, lambda: kept, True).dictionary if stretches else kept)


def pack(so_far: TextSoFar, group: PhraseGroup, dictionary: str, settings: Settings) -> str:
    folder, level = so_far.folder, LEVELS[settings.level]
    packer, explicit = GroupPacker(settings.level), None
    phrases, stretches = _explicit(so_far, group, packer)
    if stretches:
        prepared = packer.prepare(
            stretches, lambda: _dictionary(so_far, dictionary), group.chooses_dictionary
        )
        explicit = packer.pack(prepared, group.threads)
    phrase_packer = Packer(level.zstd) if level.entropy_coded else None
    sources, lengths, runs = phrases.T.copy()
    pages = encode_phrases(group.start, sources, lengths, runs, phrase_packer, level.phrases)
    return put(folder, Pages(pages, len(phrases), explicit))


def _explicit(so_far: TextSoFar, group: PhraseGroup, packer: GroupPacker) -> tuple[Positions, list[bytes]]:
    """Return a group's phrases, and its explicit bytes in stretches."""
    phrases: Positions = get(so_far.folder, group.phrases)
    with closing(SharedText(so_far)) as text:
        return phrases, list(packer.stretches(read_runs(text.read, group.start, phrases.ravel())))


def _dictionary(so_far: TextSoFar, name: str) -> Dictionary:
    dictionary: Dictionary = get(so_far.folder, name) if name else NO_DICTIONARY
    return dictionary
