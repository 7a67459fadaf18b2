"""`convert`: files, folders, archives and streams to one batlz file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from typing import IO, TYPE_CHECKING, Any

from batlz.conversion.inputs.item import Item, warn
from batlz.conversion.inputs.sources import Input, Sources, Unpacking
from batlz.conversion.parallel.plan import LEAST_PARALLEL, JobCount, Jobs, planned
from batlz.conversion.peeking import has_at_least, may_go_on_with_record
from batlz.conversion.storing import Store
from batlz.format.tables.metadata import checked_metadata
from batlz.settings import DEFAULT, DEFAULT_LEVEL, DEFAULT_WINDOW, Default, Options
from batlz.support.names import PathName
from batlz.support.progress import Progress, Tally
from batlz.writing.draft import Draft
from batlz.writing.output import standard_output
from batlz.writing.parser_setup import check_fits

if TYPE_CHECKING:
    from concurrent.futures import Executor


def convert(
    inputs: Input | Iterable[Input],
    output: PathName | IO[bytes],
    *,
    c: int | Default | None = DEFAULT,
    parser: str | Default = DEFAULT,
    level: int = DEFAULT_LEVEL,
    window: int | str = DEFAULT_WINDOW,
    lines: bool = False,
    fasta: bool = True,
    metadata: Mapping[str, Any] | None = None,
    unpack: Unpacking = True,
    members: bool = True,
    append: bool = False,
    force: bool = False,
    jobs: JobCount = None,
    executor: Executor | None = None,
    segment_size: int | str | None = None,
    progress: Progress | None = None,
    prefix: PathName | None = None,
    exclude: PathName | Iterable[PathName] = (),
    dereference: bool = False,
    ignore_failed_read: bool = False,
    temp_dir: PathName | None = None,
) -> dict[str, Any]:
    """Store paths or binary file objects in one file, and return its `info`. "-" is standard input or output.

    Files become members, unless `members` is false. Compressed files and archives that are named here are
    unpacked, unless `unpack` is false. If it is "all", so are the compressed files in folders and archives.
    Members go in the folder `prefix`, where "{input}" stands for the name of their input, and those that
    match a pattern of `exclude` are left out. With `dereference`, the symbolic links in folders are
    followed. With `ignore_failed_read`, a file that cannot be opened is skipped with a warning. An existing
    output needs `append` or `force`.

    With several `jobs`, or any concurrent.futures `executor`, workers match segments of `segment_size` bytes
    against all the text before them. They share a temporary folder in `temp_dir`. With jobs="auto" a long
    text gets the cores that are to be had, as with the command. `progress(done, total)` is told of input
    bytes. For the rest, see `open`.
    """
    single = isinstance(inputs, str | bytes | os.PathLike) or hasattr(inputs, "read")
    listed: list[Any] = [inputs] if single else list(inputs)  # type: ignore[arg-type]
    if not listed:
        raise ValueError("there are no inputs to convert")
    if prefix and not members:
        raise ValueError("a prefix is for the names of members, and no members were asked for")
    options = Options(c, parser, level, window, lines, fasta)
    options.checked()
    plan = planned(jobs, executor, segment_size, temp_dir, output)
    tally = Tally(progress)
    sources = Sources(
        listed,
        unpack,
        tally.advance,
        prefix=prefix,
        exclude=exclude,
        dereference=dereference,
        ignore_failed_read=ignore_failed_read,
        jobs=plan.local_count if plan else 1,
        temp_dir=plan.temp_dir if plan else None,
        work_tag=plan.tag if plan else "",
    )

    with ExitStack() as cleanup:
        mode = "a" if append else "w" if force else "x"
        draft = Draft(standard_output(output), mode, options, metadata, listed)
        cleanup.callback(draft.discard)
        encoder, settings = draft.encoder, draft.settings
        plan = plan if plan and plan.suits(settings) else None
        if progress or plan or settings.parser != "fast":  # Otherwise no folder is listed before its turn.
            tally.total = sources.total_size()
        sources.outputs = draft.identities()
        store = Store(encoder, members, settings.lines)
        _write(sources, store, draft, plan, tally, members, cleanup)
        store.finish()
        if sources.metadata:  # What the caller gave comes last, and so wins.
            encoder.add_metadata(sources.metadata | checked_metadata(metadata or {}))
        if unpack:
            store.compressed.warn(store.size, unpack == "all")
        if exclude and not store.size:
            warn("no bytes were stored: the patterns to exclude may match more than was meant")
        return draft.commit()


def _write(
    sources: Sources,
    store: Store,
    draft: Draft,
    plan: Jobs | None,
    tally: Tally,
    members: bool,
    cleanup: ExitStack,
) -> None:
    """Store the items, through workers unless the text turns out not to suit them."""
    length = None if plan is None or sources.some_are_packed() else tally.total
    if plan and not plan.is_asked and length is not None and length < LEAST_PARALLEL:
        plan = None
    sources.by_path = plan is not None
    items: Iterator[Item] = cleanup.enter_context(closing(sources.items()))
    if plan and draft.encoder.documents.has_open_record:
        goes_on, items = may_go_on_with_record(items, members)
        plan = None if goes_on else plan  # A worker could not go on with the old file's last record.
    if plan and not plan.is_asked and length is None:
        is_long, items = has_at_least(items, LEAST_PARALLEL)
        plan = plan if is_long else None
    if plan is None:
        check_fits(draft.settings, tally.total or 0)
        store.write_all(items)
        return
    from batlz.conversion.parallel.running import write_items

    size = plan.size_for(length, draft.settings)
    if plan.executor is None:
        check_fits(draft.settings, min(size, tally.total or 0))
    write_items(store.watched(items), store.place, draft, plan, size, tally)
