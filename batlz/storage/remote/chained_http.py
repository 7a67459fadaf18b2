"""HTTP as the last link of an fsspec chain, such as `filecache::https://...` or `zip://a::https://...`.

The other links would call fsspec's HTTPFileSystem, and so lose exact URLs, proxies, retries and the cause of
a failure. They get this file system in its place. Its paths are the URLs, so a cache serves both.
"""

from __future__ import annotations

import os
from contextlib import closing, suppress
from typing import Any, Final
from urllib.parse import quote, unquote

import fsspec
from fsspec.implementations.http import HTTPFileSystem
from fsspec.spec import AbstractBufferedFile, AbstractFileSystem

from batlz.storage.remote.blocks import open_origin
from batlz.storage.remote.http import HttpOrigin
from batlz.storage.source import Storage

PROTOCOL: Final = "batlz+http"


def as_link(url: str) -> str:
    """Escape a URL, since fsspec would split it at a "::", as in an IPv6 address."""
    return f"{PROTOCOL}://{quote(url, safe='', errors='surrogateescape')}"


class ChainedHttp(AbstractFileSystem):  # type: ignore[misc]
    protocol = PROTOCOL

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._http = HTTPFileSystem(**options)

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        escaped = path.removeprefix(f"{PROTOCOL}://")
        return path if escaped == path else unquote(escaped, errors="surrogateescape")

    def exists(self, path: str, **options: Any) -> bool:
        """A cache asks this before it downloads, and the download can say what is wrong."""
        return True

    def info(self, path: str, **options: Any) -> dict[str, Any]:
        with closing(open_origin(self._origin(path), 0)) as storage:
            return {"name": path, "size": storage.size, "type": "file"}

    def ukey(self, path: str) -> str:
        return str(self._http.ukey(path))

    def get_file(self, rpath: str, lpath: str, **options: Any) -> None:
        """Other processes may be reading the cache, and must never find a part of the file there."""
        temporary = f"{lpath}.{os.urandom(8).hex()}.tmp"
        try:
            with closing(self._origin(rpath)) as origin, open(temporary, "xb") as file:
                origin.download_to(file)
            os.replace(temporary, lpath)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(temporary)

    def _open(self, path: str, mode: str = "rb", block_size: int | None = None, **options: Any) -> _File:
        storage = open_origin(self._origin(path), 0)
        return _File(self, path, storage, block_size or self._http.block_size, options.get("cache_type"))

    def _origin(self, url: str) -> HttpOrigin:
        return HttpOrigin(HTTPFileSystem(**self.storage_options), url, url, signature=b"")


class _File(AbstractBufferedFile):  # type: ignore[misc]
    def __init__(self, fs: ChainedHttp, url: str, storage: Storage, block: int, cache: str | None) -> None:
        self._storage = storage
        super().__init__(fs, url, block_size=block, cache_type=cache or "none", size=storage.size)

    def _fetch_range(self, start: int, end: int) -> bytes:
        return self._storage.fetch(start, max(0, end - start))

    def close(self) -> None:
        self._storage.close()
        super().close()


fsspec.register_implementation(PROTOCOL, ChainedHttp, clobber=True)
