"""Files behind fsspec's caches: `filecache::`, `simplecache::` and `blockcache::`.

Only their `open` fills and uses the cache reliably. They record a download before it has succeeded, so a
failure must be undone here, or every later reader would take the gap for the file's bytes.
"""

from __future__ import annotations

import io
import os
from contextlib import suppress
from typing import Any

from batlz.resolve.prefetch import Ranges
from batlz.storage.local import FileObject, OwnFile
from batlz.storage.remote.blocks import open_origin
from batlz.storage.remote.failures import as_os_errors
from batlz.storage.remote.file_systems import OpenFileOrigin
from batlz.storage.source import Storage


def open_cached(file_system: Any, path: str, url: str) -> Storage:
    with as_os_errors(url):
        try:
            file = file_system.open(path, "rb")
        except BaseException:
            if getattr(type(file_system), "local_file", False):
                with suppress(OSError):
                    os.unlink(os.path.join(file_system.storage[-1], file_system.hash_name(path)))
            raise
    if isinstance(file, io.BufferedReader):
        return OwnFile(file, None)
    if has_block_cache(file):
        return open_origin(_OwnBlockCacheOrigin(file, file_system, path, url), 0)
    return FileObject(file)


def has_block_cache(file: Any) -> bool:
    return getattr(getattr(file, "cache", None), "name", None) == "mmap"


class BlockCacheOrigin(OpenFileOrigin):
    """A file that `blockcache::` has opened, and holds a part of.

    Trips are given no weight for it, since that cache fetches large blocks as it is.
    """

    def _request(self, ranges: Ranges) -> list[Any]:
        with self.lock:
            file = self._own_file()
            cache = file.cache
            cache.multi_fetcher = None  # That would return a failure in place of the bytes.
            before = set(cache.blocks)
            try:
                return [cache._fetch(start, end) for start, end in ranges]
            except BaseException:
                cache.blocks.intersection_update(before)
                raise
            finally:
                # It counts an empty block past the end, and would then think itself complete too early.
                cache.blocks.discard(-(-file.size // file.blocksize))

    def _own_file(self) -> Any:
        return self._file


class _OwnBlockCacheOrigin(BlockCacheOrigin):
    """Each process opens the file for itself. Closing it is what saves the list of cached blocks."""

    def __init__(self, file: Any, file_system: Any, path: str, url: str) -> None:
        super().__init__(file, url)
        self._cache, self._cached_path = file_system, path
        self._files = {os.getpid(): file}

    def _request(self, ranges: Ranges) -> list[Any]:
        with self.lock:
            file = self._own_file()
            if has_block_cache(file):
                return super()._request(ranges)
            return [FileObject(file).fetch(start, end - start) for start, end in ranges]

    def _own_file(self) -> Any:
        if os.getpid() not in self._files:
            cache = type(self._cache)(*self._cache.storage_args, **self._cache.storage_options)
            self._files[os.getpid()] = cache.open(self._cached_path, "rb")
        return self._files[os.getpid()]

    def close(self) -> None:
        if file := self._files.get(os.getpid()):
            with self.lock, as_os_errors(self._url):
                file.close()
