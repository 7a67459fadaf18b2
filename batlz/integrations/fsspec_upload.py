"""Writing through fsspec's `compression="batlz"`.

`fs.open` hands its file over and never closes it. Left to its finaliser, that file would upload whatever it
holds, finished or not, and a failure to upload would reach nobody.
"""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from typing import IO, Any, cast

from fsspec.implementations.cached import LocalTempFile
from fsspec.spec import AbstractBufferedFile

from batlz.settings import Options
from batlz.storage.remote.failures import as_os_errors
from batlz.writing.draft import Draft
from batlz.writing.writer import Writer


def open_writer(file: Any, name: str | bytes) -> Writer:
    if isinstance(file, AbstractBufferedFile | LocalTempFile):
        return _UploadingWriter(_Upload(file), name)
    return Writer(Draft(file, "w", Options(), None), name)


class _Upload:
    """A file that takes its place on the server when it is closed."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._process = os.getpid()

    def write(self, data: bytes) -> None:
        with as_os_errors(self._file.path):
            self._file.write(data)

    def end(self, whole: bool) -> None:
        file, self._file = self._file, None
        if file is None:
            return
        if not whole:
            self._cancel(file)
            return
        try:
            with as_os_errors(file.path):
                file.close()
        except BaseException:
            self._cancel(file)
            raise

    def _cancel(self, file: Any) -> None:
        # A forked child's upload is its parent's, and at exit a request would wait for a stopped thread.
        if os.getpid() == self._process and not sys.is_finalizing():
            with suppress(Exception):  # The failure that led here is the one to report.
                if not file.autocommit:
                    file.fs.transaction.files.remove(file)
            with suppress(Exception):
                file.discard()
        file.closed = True


class _UploadingWriter(Writer):
    def __init__(self, upload: _Upload, name: str | bytes) -> None:
        self._upload = upload
        super().__init__(Draft(cast(IO[bytes], upload), "w", Options(), None), name)

    def _ended(self, whole: bool) -> None:
        self._upload.end(whole)
