"""`merge`: several batlz files to one, without parsing again."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import IO, Any

from batlz.conversion.prefixes import prefix_for
from batlz.errors import BatlzError
from batlz.reading.open_file import Access, OpenFile, open_file
from batlz.settings import Options
from batlz.support.locations import naming, shown
from batlz.support.names import PathName
from batlz.support.progress import Progress, Tally
from batlz.writing.draft import Draft
from batlz.writing.output import standard_output


def merge(
    files: Iterable[PathName | IO[bytes]],
    output: PathName | IO[bytes],
    *,
    lines: bool = False,
    metadata: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Progress | None = None,
    prefix: PathName | None = None,
) -> dict[str, Any]:
    """Join the texts, members and indexes of batlz files, in order, and return the result's `info`.

    Its c is the largest of theirs. It has a line index if any of them has one, or if `lines` is true.
    Where their metadata share a key, the last file's value is kept, unless `metadata` gives one.
    Members go in the folder `prefix`, where "{input}" stands for the name of their file.
    """
    if isinstance(files, str | bytes | os.PathLike):
        raise TypeError("merge takes a list of files, not one path")
    files = list(files)
    if not files:
        raise ValueError("there are no files to merge")
    prefixes = [prefix_for(prefix, file) for file in files]
    # Each file is opened twice, so that any number of them fits in the limit on descriptors.
    directories = []
    for file in files:
        with _opened(file) as stored:
            directories.append(stored.directory)
    summaries = [directory.summary for directory in directories]
    c = max(summary.c for summary in summaries) if any(summary.bounded for summary in summaries) else None
    lines = lines or any("lines" in directory.sections for directory in directories)

    tally = Tally(progress, sum(summary.length for summary in summaries))
    draft = Draft(standard_output(output), "w" if force else "x", Options(c, lines=lines), metadata)
    try:
        for file, directory, folder in zip(files, directories, prefixes, strict=True):
            with _opened(file) as stored:
                if stored.directory != directory:
                    raise BatlzError("it was changed during the merge")
                draft.encoder.names.start_input(shown(_name(file)))
                draft.encoder.join(stored, folder)
            tally.advance(directory.summary.length)
        draft.encoder.add_metadata(metadata or {})
        return draft.commit()
    finally:
        draft.discard()


def _name(file: PathName | IO[bytes]) -> str:
    return os.fsdecode(file) if isinstance(file, str | bytes | os.PathLike) else "a file object"


@contextmanager
def _opened(file: PathName | IO[bytes]) -> Iterator[OpenFile]:
    with naming(_name(file)), closing(open_file(file, Access(mmap=False))) as stored:
        yield stored
