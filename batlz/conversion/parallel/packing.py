"""The caller's side of the third task: gathers phrases into groups, and writes the pages that come back."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final

import numpy as np

from batlz.conversion.parallel.shared_text import SharedText
from batlz.conversion.parallel.stages import Stages
from batlz.conversion.parallel.tasks import Pages, PhraseGroup, pack
from batlz.conversion.parallel.work_folder import delete, put
from batlz.levels import LEVELS
from batlz.parse.phrases import Positions
from batlz.settings import Settings
from batlz.writing.sections import Sections

# A group ends at any of these. It is short enough that the workers end at about the same time.
_GROUP_EXPLICIT: Final = 8 << 20  # Bytes, or as many as fill these pages:
_GROUP_PAGES: Final = 8
_GROUP_PHRASES: Final = 1 << 19
_GROUP_TEXT: Final = 256 << 20  # Bytes. Staged text stays on disk until its group is written.
# A group that chooses a dictionary holds back those after it. So that many workers stay busy, the next choice
# comes when the explicit bytes have grown by this share, within these bounds.
_GROWTH_BETWEEN_CHOICES: Final = 8
_LEAST_BETWEEN_CHOICES: Final = 16 << 20
_MOST_BETWEEN_CHOICES: Final = 1 << 30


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
        self._stage = stages.new_stage()
        self._text = text
        self._sections = sections
        self._settings = settings
        self._written = written
        self._most_explicit = max(_GROUP_EXPLICIT, _GROUP_PAGES * LEVELS[settings.level].page_kib << 10)
        self._batches: list[Positions] = []
        self._start = self._end = text.end
        self._count = self._explicit = self._explicit_before = self._next_choice = 0
        self._held: deque[tuple[PhraseGroup, int]] = deque()  # Each with its end.
        self._is_choosing = False
        self._dictionary = ""  # The name of the one that was chosen last.

    def add(self, phrases: Positions) -> None:
        """Take the source, length and run of the next phrases."""
        if (
            self._explicit >= self._most_explicit
            or self._count >= _GROUP_PHRASES
            or self._end - self._start >= _GROUP_TEXT
        ):
            self.end_group(1)
        explicit = int(phrases[:, 2].sum())
        self._batches.append(phrases)
        self._count += len(phrases)
        self._explicit += explicit
        self._end += explicit + int(phrases[:, 1].sum())

    def end_group(self, threads: int) -> None:
        if not self._batches:
            return
        chooses = self._explicit_before >= self._next_choice
        name = put(self._stages.folder, np.concatenate(self._batches))
        self._held.append((PhraseGroup(self._start, name, chooses, threads), self._end))
        self._explicit_before += self._explicit
        # A dictionary from a few bytes is no reason to wait with the next choice.
        if chooses and 8 * self._explicit >= self._most_explicit:
            growth = max(_LEAST_BETWEEN_CHOICES, self._explicit_before // _GROWTH_BETWEEN_CHOICES)
            self._next_choice = self._explicit_before - self._explicit + min(_MOST_BETWEEN_CHOICES, growth)
        self._batches, self._start, self._count, self._explicit = [], self._end, 0, 0
        self._start_held()

    def _start_held(self) -> None:
        while self._held and not self._is_choosing:
            group, end = self._held.popleft()
            self._is_choosing = group.chooses_dictionary
            arguments = self._text.so_far, group, self._dictionary, self._settings
            self._stages.start(self._stage, partial(self._write, group, end), pack, *arguments)
        self._stages.held_back = len(self._held)

    def _write(self, group: PhraseGroup, end: int, pages: Pages) -> None:
        folder, sections = self._stages.folder, self._sections
        delete(folder, group.phrases)
        sections.phrases.add_pages(pages.phrases, pages.phrase_count)
        if pages.explicit:
            if pages.explicit.dictionary != sections.explicit.serving:
                self._dictionary = put(folder, pages.explicit.dictionary)
            sections.explicit.write(pages.explicit)
        if group.chooses_dictionary:
            self._is_choosing = False
            self._start_held()
        self._written(end)
