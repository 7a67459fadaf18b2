"""The caller's side of packing: gathers phrases into groups, and writes the pages that come back.

A worker packs one *group*. The groups of one *round* share a dictionary, which is chosen first, by a sample
of them. Each choice needs the one before, so rounds grow with the file, and keep more and more workers busy.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final

import numpy as np

from batlz.conversion.parallel.shared_text import SharedText
from batlz.conversion.parallel.stages import Stages
from batlz.conversion.parallel.tasks import Pages, PhraseGroup, choose, pack
from batlz.conversion.parallel.work_folder import delete, put
from batlz.levels import LEVELS
from batlz.parse.phrases import Positions
from batlz.settings import Settings
from batlz.writing.explicit_groups import NO_DICTIONARY
from batlz.writing.explicit_trials import Dictionary
from batlz.writing.sections import Sections

# A group ends at any of these. It is short enough that the workers end at about the same time.
_GROUP_EXPLICIT: Final = 6 << 20  # Bytes, or as many as fill these pages:
_GROUP_PAGES: Final = 8
_GROUP_PHRASES: Final = 1 << 19
# A round has a quarter as many explicit bytes as the file so far, and at least so many...
_LEAST_ROUND: Final = 16 << 20
_ROUND_TEXT: Final = (
    512 << 20
)  # but no more text than this, since staged text stays on disk until it is packed.
_SAMPLED_GROUPS: Final = 4


class Packing:
    """`written` is told up to where the parsed bytes are in pages."""

    def __init__(
        self,
        stages: Stages,
        text: SharedText,
        sections: Sections,
        settings: Settings,
        written: Callable[[int], None],
    ) -> None:
        self._stages = stages
        self._choices, self._packs = stages.new_stage(), stages.new_stage()
        self._text = text
        self._sections = sections
        self._settings = settings
        self._written = written
        self._most_explicit = max(_GROUP_EXPLICIT, _GROUP_PAGES * LEVELS[settings.level].page_kib << 10)
        # The group being gathered.
        self._batches: list[Positions] = []
        self._start = self._end = text.end
        self._count = self._explicit = 0
        self._round: list[PhraseGroup] = []
        self._in_round = self._before_round = 0  # Explicit bytes.
        self._held: deque[list[PhraseGroup]] = deque()  # Rounds that wait for a dictionary.
        self._is_choosing = False
        self._dictionary, self._dictionary_name = NO_DICTIONARY, ""

    def add(self, phrases: Positions) -> None:
        """Take the source, length and run of the next phrases."""
        is_long = self._end - (self._round[0].start if self._round else self._start) >= _ROUND_TEXT
        if is_long or self._explicit >= self._most_explicit or self._count >= _GROUP_PHRASES:
            self._end_group()
            if is_long or self._in_round >= max(_LEAST_ROUND, self._before_round // 4):
                self._end_round(1)
        explicit = int(phrases[:, 2].sum())
        self._batches.append(phrases)
        self._count += len(phrases)
        self._explicit += explicit
        self._end += explicit + int(phrases[:, 1].sum())

    def finish(self) -> None:
        if self._batches:
            self._end_group()
            self._end_round(min(2, self._stages.workers.count))

    def _end_group(self) -> None:
        name = put(self._stages.folder, np.concatenate(self._batches))
        self._round.append(PhraseGroup(self._start, self._end, name))
        self._in_round += self._explicit
        self._batches, self._start, self._count, self._explicit = [], self._end, 0, 0

    def _end_round(self, threads: int) -> None:
        """A group that is alone in its round chooses for itself, and may use so many threads."""
        if len(self._round) == 1:
            self._round = [self._round[0]._replace(chooses_dictionary=True, threads=threads)]
        self._held.append(self._round)
        self._round, self._in_round, self._before_round = [], 0, self._before_round + self._in_round
        self._start_held()

    def _start_held(self) -> None:
        if self._held and not self._is_choosing:
            groups, self._is_choosing = self._held.popleft(), True
            if len(groups) == 1:
                self._start_packing(groups)
            else:
                sample = groups[:: -(-len(groups) // _SAMPLED_GROUPS)]
                arguments = self._text.so_far, sample, self._dictionary_name, self._settings
                self._stages.start(self._choices, partial(self._chosen, groups), choose, *arguments)
        self._stages.held_back = sum(map(len, self._held))

    def _chosen(self, groups: list[PhraseGroup], dictionary: Dictionary) -> None:
        """Start the groups that waited for this dictionary, and then the next choice."""
        if dictionary != self._dictionary:
            self._dictionary, self._dictionary_name = dictionary, put(self._stages.folder, dictionary)
        self._start_packing(groups)
        self._is_choosing = False
        self._start_held()

    def _start_packing(self, groups: list[PhraseGroup]) -> None:
        for group in groups:
            arguments = self._text.so_far, group, self._dictionary_name, self._settings
            self._stages.start(self._packs, partial(self._write, group), pack, *arguments)

    def _write(self, group: PhraseGroup, pages: Pages) -> None:
        delete(self._stages.folder, group.phrases)
        self._sections.phrases.add_pages(pages.phrases, pages.phrase_count)
        if pages.explicit:
            self._sections.explicit.write(pages.explicit)
        if group.chooses_dictionary:
            self._chosen([], pages.explicit.dictionary if pages.explicit else self._dictionary)
        self._written(group.end)
