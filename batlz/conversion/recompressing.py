"""`recompress`: a batlz file to another with the same content, under other settings."""

from __future__ import annotations

import os
import stat
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from typing import IO, TYPE_CHECKING, Any, Final, TypeGuard

from batlz.conversion.parallel.plan import LEAST_PARALLEL, JobCount, Jobs, planned
from batlz.conversion.rewriting import rewrite, write_range
from batlz.conversion.stored_inputs import input_name, open_input
from batlz.format.tables.metadata import checked_metadata
from batlz.reading.open_file import Access, OpenFile
from batlz.settings import DEFAULT, DEFAULT_LEVEL, DEFAULT_WINDOW, PARSERS, Default, Options
from batlz.support.files import identity
from batlz.support.locations import naming
from batlz.support.names import PathName
from batlz.support.progress import Progress, Tally
from batlz.writing.claim import Claim
from batlz.writing.draft import Draft
from batlz.writing.output import standard_output
from batlz.writing.parser_setup import check_fits

if TYPE_CHECKING:
    from concurrent.futures import Executor

_CACHE_SIZE: Final = 128 << 20


def recompress(
    file: PathName | IO[bytes],
    output: PathName | IO[bytes],
    *,
    c: int | Default | None = DEFAULT,
    parser: str | Default = DEFAULT,
    level: int = DEFAULT_LEVEL,
    window: int | str = DEFAULT_WINDOW,
    lines: bool = False,
    metadata: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    jobs: JobCount = None,
    executor: Executor | None = None,
    segment_size: int | str | None = None,
    temp_dir: PathName | None = None,
) -> dict[str, Any]:
    """Write the text, members, metadata and indexes of a batlz file again, and return the result's `info`.

    It keeps the file's `c` and `parser` unless others are given. A file does not record its `level` and
    `window`. `lines` adds a line index, and `metadata` adds to the file's. An existing output needs `force`,
    and may be the file itself. "-" is standard input or output. `progress` is told of the text's bytes.
    For `jobs` and the options after it, see `convert`.
    """
    given = Options(c, parser, level, window, lines)
    given.checked()
    notes = checked_metadata({} if metadata is None else metadata)
    output = standard_output(output)
    plan = planned(jobs, executor, segment_size, temp_dir, output)
    access = Access(_CACHE_SIZE, False, dict(storage_options) if storage_options else None)
    with ExitStack() as cleanup:
        claim = None
        if force and file != "-" and _is_path(file) and _is_path(output) and _same_place(file, output):
            claim = Claim(os.fsdecode(output), "recompressed")  # An append meanwhile would be lost.
            cleanup.callback(claim.release)
        with naming(input_name(file)), closing(open_input(file, access)) as stored:
            _refuse_own_file(file, output)
            options = _like(stored, given)
            settings, length = options.checked(), stored.text.length
            if plan and not (plan.suits(settings) and (plan.is_asked or length >= LEAST_PARALLEL)):
                plan = None
            if executor is None:
                check_fits(
                    settings,
                    min(stored.text.resolver.length, plan.size_for(length, settings) if plan else length),
                )
            draft = Draft(output, "w" if force else "x", options, None, [file])
            cleanup.callback(draft.discard)
            rewrite(stored, draft.encoder, lambda: _write_text(stored, draft, plan, Tally(progress, length)))
        draft.encoder.add_metadata(notes)
        return draft.commit(claim)


def _write_text(stored: OpenFile, draft: Draft, plan: Jobs | None, tally: Tally) -> None:
    if plan is None:
        write_range(stored, 0, stored.text.length, draft.encoder, tally)
    else:
        from batlz.conversion.parallel.running import write_stored

        write_stored(stored, draft, plan, plan.size_for(stored.text.length, draft.settings), tally)


def _like(stored: OpenFile, given: Options) -> Options:
    """Fill in what was not given from the stored file."""
    summary, c, parser = stored.summary, given.c, given.parser
    if c is DEFAULT:
        c = summary.c if summary.bounded else None
    if parser is DEFAULT:
        # A merged file may name no parser, and `lz` can keep no bound.
        usable = summary.parser in PARSERS and (summary.parser != "lz" or c is None)
        parser = summary.parser if usable else "fast"
    return given._replace(c=c, parser=parser, lines=given.lines or bool(stored.newlines.span))


def _is_path(file: object) -> TypeGuard[PathName]:
    return isinstance(file, str | bytes | os.PathLike)


def _same_place(file: PathName, output: PathName) -> bool:
    return os.path.realpath(os.fsdecode(file)) == os.path.realpath(os.fsdecode(output))


def _refuse_own_file(file: Any, output: Any) -> None:
    """A path is replaced in one step, but a file object would be overwritten while it is being read."""
    same = file is output and not _is_path(output)
    with suppress(OSError, AttributeError, ValueError):
        read, written = os.stat(file if _is_path(file) else file.fileno()), os.fstat(output.fileno())
        same = same or (stat.S_ISREG(read.st_mode) and identity(read) == identity(written))
    if same:
        raise ValueError("the output is open on the file that is being read: give its path to replace it")
