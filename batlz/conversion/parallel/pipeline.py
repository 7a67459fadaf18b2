"""The caller's steps between the three tasks. What it decides follows from the text and its cuts alone."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final

from batlz.conversion.parallel.packing import Packing
from batlz.conversion.parallel.pieces import Piece, Settle, StoredRange
from batlz.conversion.parallel.shared_text import SharedText, TextSoFar
from batlz.conversion.parallel.stages import Stages
from batlz.conversion.parallel.stored_copy import StoredCopy, shared_file
from batlz.conversion.parallel.survey import Survey, SurveyedSegment, survey
from batlz.conversion.parallel.tasks import clear, match, recall
from batlz.conversion.parallel.work_folder import delete, get, put
from batlz.parse.fast.far_index import THINNING_BITS
from batlz.parse.fast.landmark_index import LandmarkIndex
from batlz.parse.fast.segments import Matches, Segment, SegmentLimiter
from batlz.parse.fast.streaming import reads_back
from batlz.parse.phrases import as_positions
from batlz.reading.open_file import open_blob
from batlz.settings import Settings
from batlz.support.memory import keep_freed_memory
from batlz.writing.encoder import Encoder
from batlz.writing.joining import join_outline
from batlz.writing.parser_setup import old_text

# Of a part's progress, these sixteenths are reported after its survey and its matching. The rest is packing.
_SURVEY_SHARE: Final = 3
_MATCH_SHARE: Final = 8
# An append finds the end of the old text by landmarks, and the rest by its sparser anchors. In bytes:
_RECALLED: Final = 128 << 20  # as many as one job reads,
_RECALLED_TOGETHER: Final = 32 << 20  # and so many in a task.


class Pipeline:
    """Writes parts to an encoder. Staged text beyond `most_staged` bytes is deleted once it is packed."""

    def __init__(
        self,
        stages: Stages,
        encoder: Encoder,
        settings: Settings,
        segment_size: int,
        most_staged: int,
        report: Callable[[int], None],
    ) -> None:
        keep_freed_memory()
        self._stages = stages
        self._folder = folder = stages.folder
        self._encoder = encoder
        self._sections = sections = encoder.sections
        self._settings = settings
        self._segment_size = segment_size
        self._most_staged = most_staged
        self._report = report
        old = encoder.old
        self._text = SharedText(TextSoFar(folder, 0, shared_file(old, folder) if old else None))
        self._surveys, self._matches = stages.new_stage(), stages.new_stage()
        self._packing = Packing(stages, self._text, sections, settings, self._written)
        self._index = LandmarkIndex()
        known = old_text(old, sections.anchors[-1]) if old else None
        self._limiter = SegmentLimiter(settings.c, settings.reach, self._text.read, known)
        sections.anchors = [self._limiter.old_anchors]
        self._old_anchors = put(folder, self._limiter.newest_anchors) if old else ""
        self._anchor_count = len(self._limiter.old_anchors)
        self._new_bytes = known.explicit if known else 0  # An estimate of the explicit bytes so far.
        self._unreported: deque[tuple[int, int]] = deque()  # Where a part ends, and the rest of its progress.
        self._staged: deque[tuple[int, dict[str, int]]] = deque()  # Where a part ends, and its files.
        self._staged_size = 0
        # Where a part starts, and what adds its outline and its members to the file.
        self._unwritten: deque[tuple[int, Survey, Callable[[], None]]] = deque()
        self._stored_copy: StoredCopy | None = None
        end = self._text.end
        for start in range(max(0, end - min(_RECALLED, settings.reach or end)), end, _RECALLED_TOGETHER):
            take, stop = partial(self._index.add_segment, start), min(end, start + _RECALLED_TOGETHER)
            stages.start(self._surveys, take, recall, self._text.so_far, start, stop)

    def add(self, part: list[Piece] | StoredRange, stage: str, progress: int, settle: Settle) -> None:
        """`stage` names the file with the part's staged bytes. Once it is done, `progress` is reported."""
        name = put(self._folder, part)
        take = partial(self._surveyed, name, stage, progress, settle)
        self._stages.start(
            self._surveys, take, survey, self._folder, name, self._settings, self._segment_size
        )
        self._stages.work_while(lambda: self._stages.is_full() or self._staged_size > 2 * self._most_staged)

    def catch_up(self) -> None:
        """Write all the parts so far."""
        self._stages.work_while(lambda: self._surveys or self._matches)
        self._packing.finish()
        self._stages.work_while(lambda: True)
        self._write_parts(self._text.end + 1)

    def finish(self) -> None:
        self._stages.work_while(lambda: self._surveys or self._matches)
        self._most_staged = self._staged_size  # Nothing more will be staged, so no room need be made.
        self.catch_up()
        # Freeing staged files takes a third as long as writing them did, so the workers do that too.
        self._text.close_files()
        for _, files in self._staged:
            self._stages.start(self._surveys, lambda _: None, clear, self._folder, list(files))
        self._stages.work_while(lambda: True)

    def close(self) -> None:
        self._text.close()

    def _surveyed(self, name: str, stage: str, progress: int, settle: Settle, found: Survey) -> None:
        self._unwritten.append((self._text.end, found, settle(found.findings)))
        delete(self._folder, name, *([stage] if stage and stage not in found.staged else []))
        surveying = progress * _SURVEY_SHARE // 16
        matching = progress * _MATCH_SHARE // 16 // max(1, len(found.segments))
        for segment in found.segments:
            self._start_match(segment, matching)
        self._unreported.append((self._text.end, progress - surveying - matching * len(found.segments)))
        if found.staged:
            self._staged.append((self._text.end, found.staged))
            self._staged_size += sum(found.staged.values())
        self._report(surveying)

    def _start_match(self, surveyed: SurveyedSegment, progress: int) -> None:
        folder, start = self._folder, self._text.end
        self._text.add_segment(surveyed.size, surveyed.map)
        self._encoder.segments += 1
        earlier = self._index.add_segment(start, get(folder, surveyed.keys))
        found = put(folder, as_positions(earlier))
        segment = Segment(start, self._text.end, self._new_bytes, surveyed.has_fasta)
        if not surveyed.has_fasta:
            self._new_bytes += surveyed.size * self._index.unknown // max(1, surveyed.landmark_count)
        take = partial(self._matched, segment, (surveyed.keys, surveyed.landmarks, found), progress)
        arguments = self._text.so_far, segment, surveyed.landmarks, found, self._old_anchors, self._settings
        self._stages.start(self._matches, take, match, *arguments)

    def _matched(self, segment: Segment, names: tuple[str, ...], progress: int, matches: Matches) -> None:
        delete(self._folder, *names)
        for phrases in self._limiter.limit(matches.copies, segment.end):
            self._packing.add(phrases)
            self._stages.workers.attend()
        # As in a serial parse, anchors get rarer as they get many.
        self._sections.anchors.append(matches.anchors[:: 1 + (self._anchor_count >> THINNING_BITS)].copy())
        self._anchor_count += len(self._sections.anchors[-1])
        self._report(progress)

    def _written(self, end: int) -> None:
        self._write_parts(end)
        reach = self._settings.reach
        if reads_back(reach):
            self._delete_staged(end, lambda: self._copy_pages(end))
        elif reach:
            self._delete_staged(end - reach - (1 << 20), lambda: None)  # Far text is read a MiB at a time.

    def _write_parts(self, end: int) -> None:
        """A part's other pages go in the file after its first phrases, and not whenever its survey ends."""
        while self._unwritten and self._unwritten[0][0] < end:
            _, found, place_members = self._unwritten.popleft()
            if found.outline:
                join_outline(self._sections, self._encoder.documents, open_blob(found.outline))
            else:
                self._sections.add_plain(found.length, found.checksum)
            place_members()
        while self._unreported and self._unreported[0][0] <= end:
            self._report(self._unreported.popleft()[1])

    def _delete_staged(self, end: int, replace: Callable[[], None]) -> None:
        """Make room among the staged files that end before a position, once `replace` has been called."""
        names: list[str] = []
        while self._staged_size > self._most_staged and self._staged[0][0] <= end:
            files = self._staged.popleft()[1]
            self._staged_size -= sum(files.values())
            names += files
        if names:
            replace()
            self._text.close_files()
            delete(self._folder, *names)

    def _copy_pages(self, end: int) -> None:
        self._stored_copy = self._stored_copy or StoredCopy(self._folder)
        resolver = self._encoder.read_back().text_up_to(end).resolver
        self._stored_copy.catch_up(resolver, resolver.decoder.dictionaries)
