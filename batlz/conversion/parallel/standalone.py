"""Jobs for the paper's parsers, which cannot be split: each part becomes a file, and those are joined."""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import closing
from functools import partial

from batlz.conversion.parallel.pieces import Findings, Piece, Settle, StoredRange, read_part
from batlz.conversion.parallel.stages import Stages
from batlz.conversion.parallel.work_folder import delete, get, put
from batlz.reading.open_file import open_blob
from batlz.settings import Settings
from batlz.writing.encoder import Encoder


class Standalone:
    """It is used as a `Pipeline` is."""

    def __init__(
        self, stages: Stages, encoder: Encoder, settings: Settings, report: Callable[[int], None]
    ) -> None:
        self._stages = stages
        self._stage = stages.new_stage()
        self._encoder = encoder
        self._settings = settings
        self._report = report

    def add(self, part: list[Piece] | StoredRange, stage: str, progress: int, settle: Settle) -> None:
        folder = self._stages.folder
        name = put(folder, part)
        take = partial(self._join, [name, stage] if stage else [name], progress, settle)
        self._stages.start(self._stage, take, encode_part, folder, name, self._settings)
        self._stages.work_while(lambda: len(self._stage) > self._stages.workers.count)

    def catch_up(self) -> None:
        self._stages.work_while(lambda: True)

    def finish(self) -> None:
        self.catch_up()

    def close(self) -> None:
        """It has nothing open."""

    def _join(self, names: list[str], progress: int, settle: Settle, result: tuple[Findings, bytes]) -> None:
        settle(result[0])()
        delete(self._stages.folder, *names)
        self._encoder.join(open_blob(result[1]))
        self._report(progress)


class _PartEncoder(Encoder):
    def write_plain(self, data: bytes, piece: Piece, offset: int) -> None:
        self.write(data)


def encode_part(folder: str, part_name: str, settings: Settings) -> str:
    output = io.BytesIO()
    with closing(_PartEncoder(output.write, settings)) as encoder:
        findings = read_part(folder, get(folder, part_name), settings.fasta, encoder)
        encoder.finish()
    return put(folder, (findings, output.getvalue()))
