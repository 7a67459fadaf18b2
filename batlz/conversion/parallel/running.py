"""Sets a parallel conversion up, gives it its parts, and clears it away."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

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

        position = draft.encoder.length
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
        folder = cleanup.enter_context(closing(WorkFolder(jobs.temp_dir))).path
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
