"""The second and third tasks: find a segment's copies, and make the pages of a group of phrases.

Like the survey they take names in the work folder, and return one. They may be run again at any time.
"""

from __future__ import annotations

from contextlib import closing
from typing import NamedTuple

import numpy as np

from batlz.conversion.parallel.shared_text import SharedText, TextSoFar
from batlz.conversion.parallel.work_folder import get, put
from batlz.format.codes.packing import Packer
from batlz.format.phrases.phrase_pages import encode_phrases
from batlz.levels import LEVELS
from batlz.parse.fast.landmarks import Hints
from batlz.parse.fast.runs import read_runs
from batlz.parse.fast.segments import Segment, match_segment
from batlz.parse.phrases import Positions
from batlz.settings import Settings
from batlz.writing.explicit_groups import NO_DICTIONARY, Group, GroupPacker


class PhraseGroup(NamedTuple):
    start: int
    phrases: str  # The name of an array with the source, length and run of each.
    chooses_dictionary: bool
    threads: int


class Pages(NamedTuple):
    phrases: list[tuple[bytes, int, int]]  # Each with its parsed bytes and its explicit bytes.
    phrase_count: int
    explicit: Group | None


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


def pack(so_far: TextSoFar, group: PhraseGroup, dictionary: str, settings: Settings) -> str:
    folder, level = so_far.folder, LEVELS[settings.level]
    phrases: Positions = get(folder, group.phrases)
    packer = GroupPacker(settings.level)
    with closing(SharedText(so_far)) as text:
        stretches = list(packer.stretches(read_runs(text.read, group.start, phrases.ravel())))
    explicit = None
    if stretches:
        kept = get(folder, dictionary) if dictionary else NO_DICTIONARY
        explicit = packer.pack(
            packer.prepare(stretches, lambda: kept, group.chooses_dictionary), group.threads
        )
    phrase_packer = Packer(level.zstd) if level.entropy_coded else None
    sources, lengths, runs = phrases.T.copy()
    pages = encode_phrases(group.start, sources, lengths, runs, phrase_packer, level.phrases)
    return put(folder, Pages(pages, len(phrases), explicit))
