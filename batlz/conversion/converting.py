"""`convert`: files, folders, archives and streams to one batlz file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from typing import IO, TYPE_CHECKING, Any, Final

from batlz.conversion.inputs.item import warn
from batlz.conversion.inputs.sources import Input, Sources, Unpacking
from batlz.conversion.storing import Store
from batlz.format.tables.metadata import checked_metadata
from batlz.settings import DEFAULT, DEFAULT_LEVEL, DEFAULT_WINDOW, Default, Options, as_size, integer
from batlz.support.names import PathName
from batlz.support.progress import Progress, Tally
from batlz.writing.draft import Draft
from batlz.writing.output import standard_output
from batlz.writing.parser_setup import check_fits

if TYPE_CHECKING:
    from concurrent.futures import Executor

_EXECUTOR_JOBS: Final = 8  # An executor does not say how many workers it has.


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
    jobs: int | None = None,
    executor: Executor | None = None,
    segment_size: int | str | None = None,
    progress: Progress | None = None,
    prefix: PathName | None = None,
    exclude: PathName | Iterable[PathName] = (),
    dereference: bool = False,
    ignore_failed_read: bool = False,
) -> dict[str, Any]:
    """Store paths or binary file objects in one file, and return its `info`. "-" is standard input or output.

    Files become members, unless `members` is false. Compressed files and archives that are named here are
    unpacked, unless `unpack` is false. If it is "all", so are the compressed files in folders and archives.
    Members go in the folder `prefix`, where "{input}" stands for the name of their input, and those that
    match a pattern of `exclude` are left out. With `dereference`, the symbolic links in folders are
    followed. With `ignore_failed_read`, a file that cannot be opened is skipped with a warning. An existing
    output needs `append` or `force`.

    With several `jobs`, or any concurrent.futures `executor`, standalone segments of about `segment_size`
    are parsed in parallel. `progress(done, total)` is told of input bytes. For the rest, see `open`.
    """
    single = isinstance(inputs, str | bytes | os.PathLike) or hasattr(inputs, "read")
    listed: list[Any] = [inputs] if single else list(inputs)  # type: ignore[arg-type]
    if not listed:
        raise ValueError("there are no inputs to convert")
    jobs = None if jobs is None else integer("jobs", jobs, 1)
    size = None if segment_size is None else integer("segment_size", as_size(segment_size), 1)
    if prefix and not members:
        raise ValueError("a prefix is for the names of members, and no members were asked for")
    parallel = executor is not None or jobs not in (None, 1)
    options = Options(c, parser, level, window, lines, fasta)
    options.checked()
    tally = Tally(progress)
    sources = Sources(
        listed,
        unpack,
        tally.advance,
        prefix=prefix,
        exclude=exclude,
        dereference=dereference,
        ignore_failed_read=ignore_failed_read,
        parallel=parallel,
        jobs=jobs or 1,
    )

    with ExitStack() as cleanup:
        is_local = executor is None
        if parallel and is_local:
            from batlz.conversion.workers import process_pool

            executor = cleanup.enter_context(process_pool(jobs or 1))
        mode = "a" if append else "w" if force else "x"
        draft = Draft(standard_output(output), mode, options, metadata, listed)
        cleanup.callback(draft.discard)
        encoder, settings = draft.encoder, draft.settings
        if (
            progress or parallel or settings.parser != "fast"
        ):  # Otherwise no folder is listed before its turn.
            tally.total = sources.total_size()
        sources.outputs = draft.identities()
        store = Store(encoder, members, settings.lines)
        # A standalone segment could not go on with an open record.
        if executor is None or encoder.documents.has_open_record:
            check_fits(settings, tally.total or 0)
            segmenter = None
        else:
            from batlz.conversion.segments import Segmenter, default_segment_size

            total = None if sources.some_are_packed() else tally.total
            size = size or default_segment_size(total, jobs or _EXECUTOR_JOBS, settings.window)
            if is_local:
                check_fits(settings, min(size, tally.total or 0))
            segmenter = Segmenter(encoder, settings, executor, size, jobs, tally.advance, store.place)
            cleanup.callback(segmenter.cancel)
        store.take_all(cleanup.enter_context(closing(sources.items())), segmenter)
        if sources.metadata:  # What the caller gave comes last, and so wins.
            encoder.add_metadata(sources.metadata | checked_metadata(metadata or {}))
        if unpack:
            store.compressed.warn(store.size, unpack == "all")
        if exclude and not store.size:
            warn("no bytes were stored: the patterns to exclude may match more than was meant")
        return draft.commit()
