"""The first task: read a part once, and note all that the others need to know of it.

Its parsed bytes become one segment, or several if a FASTA record makes the part long. Everything else that
a file says about its text (checksum, lines, layout, case, records) goes in an *outline*. That is a batlz
file of the part in which all parsed bytes are zero, so that the caller reads it as it would any other.
"""

from __future__ import annotations

import io
import os
from array import array
from contextlib import ExitStack, closing
from typing import IO, Final, NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from batlz.conversion.parallel.pieces import Findings, Piece, StoredRange, read_part
from batlz.conversion.parallel.shared_text import CHECKED, SegmentMap
from batlz.conversion.parallel.work_folder import get, naming_folder, new_name, put
from batlz.format.container import Summary
from batlz.parse.fast.landmarks import Landmarks
from batlz.parse.phrases import Phrases, as_positions
from batlz.settings import Settings
from batlz.support.binary import READ_SIZE
from batlz.writing.documents import Documents
from batlz.writing.sections import Sections

# A piece of at least so many bytes is read again where it lies. Smaller ones are staged side by side, since
# opening each again would take longer than that.
_LEAST_IN_PLACE: Final = 256 << 10


class SurveyedSegment(NamedTuple):
    size: int
    has_fasta: bool
    # The names of its `SegmentMap`, of its landmarks, and of their distinct keys.
    map: str
    landmarks: str
    keys: str
    landmark_count: int


class Survey(NamedTuple):
    findings: Findings
    length: int
    checksum: int
    outline: bytes | None  # Plain text without a line index needs none.
    segments: list[SurveyedSegment]
    staged: dict[str, int]  # The names and sizes of the staged files that the segments lie in.


def survey(folder: str, part_name: str, settings: Settings, segment_size: int) -> str:
    part: list[Piece] | StoredRange = get(folder, part_name)
    size = part.end - part.start if isinstance(part, StoredRange) else sum(piece[2] for piece in part)
    count = max(1, (2 * size + segment_size) // (2 * segment_size))
    with closing(_Surveyor(folder, settings, -(-size // count))) as surveyor:
        return put(folder, surveyor.finish(read_part(folder, part, settings.fasta, surveyor)))


class _Surveyor:
    def __init__(self, folder: str, settings: Settings, segment_size: int) -> None:
        self._folder = folder
        self._segment_size = segment_size
        self._outline = io.BytesIO()
        self._sections = Sections(self._outline.write, settings)
        self.documents = Documents(self._sections, False)
        self._segments: list[SurveyedSegment] = []
        self._segment = _Segment()
        self._staged: dict[str, int] = {}
        self._stage_name = new_name()
        self._stage: IO[bytes] | None = None
        self._cleanup = ExitStack()

    @property
    def length(self) -> int:
        return self._sections.length

    def write(self, data: bytes) -> None:
        self._copy(self.documents.feed(data))

    def end_document(self) -> None:
        self._copy(self.documents.end())

    def write_plain(self, data: bytes, piece: Piece, offset: int) -> None:
        self.documents.take_plain(data)
        path, _, size, _ = piece
        if not os.path.isabs(path):
            self._staged[path] = offset + len(data)
        elif size < _LEAST_IN_PLACE:
            return self._copy(data)
        self._add(data, path, offset)

    def finish(self, findings: Findings) -> Survey:
        sections = self._sections
        self._end_segment()
        if self._stage:
            with naming_folder(self._folder):
                self._stage.close()
        outline = None
        if sections.length and (sections.newlines or any(segment.has_fasta for segment in self._segments)):
            sources, lengths, runs = np.array([[0, 0], [0, sections.parsed_length - 1], [1, 0]], np.int64)
            count = min(2, sections.parsed_length)
            sections.add_phrases(Phrases(sources[:count], lengths[:count], runs[:count], b"\0"))
            sections.flush()
            sections.seal(Summary(sections.length, 1, count, 1, sections.checksum, True, "fast"))
            outline = self._outline.getvalue()
        return Survey(findings, sections.length, sections.checksum, outline, self._segments, self._staged)

    def close(self) -> None:
        self._sections.close()
        with naming_folder(self._folder):
            self._cleanup.close()

    def _copy(self, data: bytes) -> None:
        """Stage parsed bytes."""
        if data:
            offset = self._staged.get(self._stage_name, 0)
            self._staged[self._stage_name] = offset + len(data)
            try:
                if self._stage is None:
                    path = os.path.join(self._folder, self._stage_name)
                    self._stage = self._cleanup.enter_context(open(path, "xb", READ_SIZE >> 2))  # noqa: SIM115
                self._stage.write(data)
            except OSError:
                with naming_folder(self._folder):
                    raise
            self._add(data, self._stage_name, offset)

    def _add(self, data: bytes, path: str, offset: int) -> None:
        self._sections.parsed_length += len(data)
        while data:
            if self._segment.size == self._segment_size:
                self._end_segment()
            room = self._segment_size - self._segment.size
            self._segment.add(data[:room], path, offset)
            self._segment.has_fasta |= self.documents.in_fasta
            data, offset = data[room:], offset + room

    def _end_segment(self) -> None:
        if self._segment.size:
            self._segments.append(self._segment.finish(self._folder))
            self._segment = _Segment()


class _Segment:
    def __init__(self) -> None:
        self.size = 0
        self.has_fasta = False
        self._checksums = array("I", [0])
        self._map = SegmentMap([], [], [], self._checksums)
        self._landmarks = Landmarks()
        self._waiting: list[bytes] = []
        self._examined = 0

    def add(self, data: bytes, path: str, offset: int) -> None:
        starts, paths, offsets, _ = self._map
        if not paths or path != paths[-1] or offset - offsets[-1] != self.size - starts[-1]:
            starts.append(self.size)
            paths.append(path)
            offsets.append(offset)
        self._waiting.append(data)
        self.size += len(data)
        if self.size - self._examined >= READ_SIZE:
            self._examine((self.size - self._examined) // CHECKED * CHECKED)

    def finish(self, folder: str) -> SurveyedSegment:
        self._examine(self.size - self._examined)
        self._map.starts.append(self.size)
        places, earlier = as_positions(self._landmarks.places), as_positions(self._landmarks.earlier)
        keys = as_positions(self._landmarks.distinct())
        names = put(folder, self._map), put(folder, (places, earlier)), put(folder, keys)
        return SurveyedSegment(self.size, self.has_fasta, *names, len(places))

    def _examine(self, size: int) -> None:
        data = b"".join(self._waiting)
        self._waiting = [data[size:]] if size < len(data) else []
        self._examined += size
        self._landmarks.add(data, size)
        checksums, view = self._checksums, memoryview(data)[:size]
        checksum = checksums[-1]
        checksums.extend(
            [checksum := crc32(view[at : at + CHECKED], checksum) for at in range(0, size, CHECKED)]
        )
