"""`convert`: files, folders, archives and streams to one batlz file."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from typing import IO, TYPE_CHECKING, Any, Final

from batlz.conversion.inputs.item import Item
from batlz.conversion.inputs.sources import Input, Sources
from batlz.errors import BatlzError
from batlz.settings import DEFAULT, DEFAULT_LEVEL, DEFAULT_WINDOW, Default, Options, as_size, integer
from batlz.support.names import PathName, decode_name
from batlz.support.progress import Progress, Tally
from batlz.writing.draft import Draft
from batlz.writing.encoder import Encoder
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
    unpack: bool = True,
    members: bool = True,
    append: bool = False,
    force: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    segment_size: int | str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Store paths or binary file objects in one file, and return its `info`. "-" is standard input or output.

    Files become members, unless `members` is false. Compressed files and archives that are named here are
    unpacked, unless `unpack` is false. An existing output needs `append` or `force`.

    With several `jobs`, or any concurrent.futures `executor`, standalone segments of about `segment_size`
    are parsed in parallel. `progress(done, total)` is told of input bytes. For the rest, see `open`.
    """
    single = isinstance(inputs, str | bytes | os.PathLike) or hasattr(inputs, "read")
    listed: list[Any] = [inputs] if single else list(inputs)  # type: ignore[arg-type]
    if not listed:
        raise ValueError("there are no inputs to convert")
    jobs = None if jobs is None else integer("jobs", jobs, 1)
    size = None if segment_size is None else integer("segment_size", as_size(segment_size), 1)
    parallel = executor is not None or jobs not in (None, 1)
    tally = Tally(progress)
    sources = Sources(listed, unpack, tally.advance)
    tally.total = sources.total_size()

    options = Options(c, parser, level, window, lines, fasta)
    draft = Draft(standard_output(output), "a" if append else "w" if force else "x", options, metadata)
    with ExitStack() as cleanup:
        cleanup.callback(draft.discard)
        encoder, settings = draft.encoder, draft.settings
        sources.excluded = draft.identities()
        items = cleanup.enter_context(closing(sources.items()))
        # A standalone segment could not go on with an open record.
        if not parallel or encoder.documents.has_open_record:
            check_fits(settings, tally.total or 0)
            _store(items, members, encoder, lambda item: encoder.write_document(item.chunks))
        else:
            from batlz.conversion import segments

            total = None if sources.some_are_packed() else tally.total
            size = size or segments.default_segment_size(total, jobs or _EXECUTOR_JOBS, settings.window)
            if executor is None:
                check_fits(settings, min(size, tally.total or 0))
                executor = cleanup.enter_context(segments.process_pool(jobs or 1))
            segmenter = segments.Segmenter(encoder, settings, executor, size, jobs, tally.advance)
            cleanup.callback(segmenter.cancel)
            _store(items, members, encoder, segmenter.add)
            segmenter.finish()
        return draft.commit()


def _store(items: Iterable[Item], members: bool, encoder: Encoder, take: Callable[[Item], int]) -> None:
    position = encoder.length
    for item in items:
        entry = item.entry if members else None
        if entry:
            entry.check()
            encoder.names.check(entry.name, stat.S_ISDIR(entry.mode))
            encoder.end_document()  # A member never goes on with a FASTA record of the text before it.
        place = position, take(item)
        position += place[1]
        if entry and item.same_as is not None:
            if (found := encoder.names.place_of(item.same_as)) is None:
                raise BatlzError(
                    f"{decode_name(entry.name)!r} is a hard link to a file that is not before it"
                )
            place = found
        if entry:
            encoder.add_member(entry.row(*place))
