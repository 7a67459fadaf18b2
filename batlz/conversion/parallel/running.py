"""Sets a parallel conversion up, gives it its parts, and clears it away."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Final

from batlz.conversion.inputs.item import Item
from batlz.conversion.parallel.parts import Cutter, Part
from batlz.conversion.parallel.pieces import StoredRange
from batlz.conversion.parallel.pipeline import Pipeline
from batlz.conversion.parallel.plan import Jobs, most_staged
from batlz.conversion.parallel.pool import Pool
from batlz.conversion.parallel.stages import Stages
from batlz.conversion.parallel.standalone import Standalone
from batlz.conversion.parallel.stored_copy import shared_file
from batlz.conversion.parallel.work_folder import WorkFolder
from batlz.conversion.parallel.workers import ExecutorWorkers, Workers
from batlz.conversion.rewriting import records_before
from batlz.reading.open_file import OpenFile
from batlz.support.progress import Tally
from batlz.writing.draft import Draft

# An item waits in the caller's memory, with about 700 bytes, until its text is in pages. That is some 512 MiB
# of text later. So where files are tiny, the workers are made to catch up after so many.
_MOST_WAITING_ITEMS: Final = 200_000
_WAITING_TEXT: Final = 512 << 20


class _Crowd:
    """Counts the items in each stretch of the text."""

    def __init__(self) -> None:
        self._items = self._size = 0

    def is_reached_by(self, part: Part) -> bool:
        self._items += len(part.ended)
        self._size += part.size
        is_reached = self._items >= _MOST_WAITING_ITEMS
        if is_reached or self._size >= _WAITING_TEXT:
            self._items = self._size = 0
        return is_reached


def write_items(
    items: Iterable[Item],
    placed: Callable[[Item, int, int], None],
    draft: Draft,
    jobs: Jobs,
    size: int,
    tally: Tally,
) -> None:
    """`placed` is told where each item lies in the text. `size` is that of a segment."""
    draft.encoder.documents.close_record()
    with _started(draft, jobs, size, tally) as (stages, writer):

        def start(part: Part) -> None:
            progress = tally.take_postponed() + part.size - part.staged
            writer.add(part.pieces, part.stage_name, progress, partial(cutter.settle, part))
            if crowd.is_reached_by(part):
                writer.catch_up()

        position, crowd = draft.encoder.length, _Crowd()
        cutter = Cutter(stages.folder, size, draft.settings.fasta, position, start, stages.attend, placed)
        with closing(cutter):
            tally.postpone()
            for item in items:
                cutter.add(item)
            cutter.end_part()
        writer.finish()
        cutter.finish()
        tally.report(tally.take_postponed())


def write_stored(stored: OpenFile, draft: Draft, jobs: Jobs, size: int, tally: Tally) -> None:
    """Write the text of a batlz file, which the workers read themselves."""
    with _started(draft, jobs, size, tally) as (stages, writer):
        file, start, records = shared_file(stored, stages.folder), 0, stored.records
        while start < stored.text.length:
            end = min(stored.text.length, start + size)
            if after := records_before(stored, end):
                end = max(end, sum(records.row(after - 1).numbers[:2]))
            writer.add(StoredRange(file, start, end), "", end - start, lambda findings: lambda: None)
            start = end
        writer.finish()
    draft.encoder.documents.close_record()


@contextmanager
def _started(
    draft: Draft, jobs: Jobs, size: int, tally: Tally
) -> Iterator[tuple[Stages, Pipeline | Standalone]]:
    with ExitStack() as cleanup:
        assert jobs.temp_dir is not None
        folder = cleanup.enter_context(closing(WorkFolder(jobs.temp_dir, jobs.tag))).path
        workers: Workers = (
            Pool(jobs.workers, folder)
            if jobs.executor is None
            else ExecutorWorkers(jobs.executor, jobs.workers, folder)
        )
        cleanup.callback(workers.close)
        stages = Stages(workers, folder)
        writer = (
            Pipeline(stages, draft.encoder, draft.settings, size, most_staged(folder), tally.report)
            if draft.settings.parser == "fast"
            else Standalone(stages, draft.encoder, draft.settings, tally.report)
        )
        cleanup.callback(writer.close)
        yield stages, writer
