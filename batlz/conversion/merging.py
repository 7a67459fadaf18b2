"""`merge`: several batlz files to one, without parsing again."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from typing import IO, Any

from batlz.conversion.prefixes import prefix_for
from batlz.conversion.stored_inputs import input_name, open_input
from batlz.errors import BatlzError
from batlz.reading.open_file import Access, OpenFile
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
    with ExitStack() as cleanup:
        inputs = [_Input(file, cleanup) for file in files]
        summaries = [given.directory.summary for given in inputs]
        c = max(summary.c for summary in summaries) if any(summary.bounded for summary in summaries) else None
        lines = lines or any("lines" in given.directory.sections for given in inputs)

        tally = Tally(progress, sum(summary.length for summary in summaries))
        draft = Draft(
            standard_output(output), "w" if force else "x", Options(c, lines=lines), metadata, files
        )
        cleanup.callback(draft.discard)
        for given, folder in zip(inputs, prefixes, strict=True):
            with naming(given.name), closing(given.reopen()) as stored:
                if stored.directory != given.directory:
                    raise BatlzError("it was changed during the merge")
                draft.encoder.names.start_input(shown(given.name), folder)
                draft.encoder.join(stored, folder)
            tally.advance(given.directory.summary.length)
        draft.encoder.add_metadata(metadata or {})
        return draft.commit()


class _Input:
    """A file with a name is opened twice, so that any number of them fits in the limit on descriptors."""

    def __init__(self, file: PathName | IO[bytes], cleanup: ExitStack) -> None:
        self.name = input_name(file)
        self._file = file
        self._kept: OpenFile | None = None
        with naming(self.name):
            stored = open_input(file, Access(mmap=False))
        self.directory = stored.directory
        if stored.storage.location is None:
            self._kept = cleanup.enter_context(closing(stored))
        else:
            stored.close()

    def reopen(self) -> OpenFile:
        return self._kept or open_input(self._file, Access(mmap=False))
