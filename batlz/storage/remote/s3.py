"""S3 through s3fs, in as few round trips as HTTP takes."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any, cast

from fsspec.asyn import sync

from batlz.format.tree import HEADER_SIZE
from batlz.storage.remote.failures import as_os_errors
from batlz.storage.remote.file_systems import FileSystemOrigin
from batlz.storage.remote.origin import AT_ONCE, Opening, Reply, content_range
from batlz.storage.source import Storage


class S3Origin(FileSystemOrigin):
    """fsspec keeps one file system for each process and set of options, so readers share its connections."""

    def __init__(self, file_system: Any, path: str, url: str) -> None:
        options = file_system.storage_options
        # botocore would allow 10.
        config = {"max_pool_connections": AT_ONCE, **(options.get("config_kwargs") or {})}
        with as_os_errors(url):
            wider = type(file_system)(*file_system.storage_args, **{**options, "config_kwargs": config})
        super().__init__(wider, path, url)
        self.at_once = max(1, min(AT_ONCE, config["max_pool_connections"] or AT_ONCE))

    def begin(self, tail_size: int) -> Opening | Storage:
        with as_os_errors(self._url):
            opening = sync(self._file_system.loop, self._ends, tail_size)
        return cast(Opening, opening) if opening else super().begin(tail_size)

    async def _ends(self, tail_size: int) -> Opening | None:
        """None leaves it to s3fs's usual calls, which explain a refusal and retry a broken reply."""
        if not self._file_system.split_path(self._path)[1]:
            return None
        await self._file_system.set_session()  # Or each request would make a client of its own.
        head = self._file_system._cat_file(self._path, start=0, end=HEADER_SIZE)
        results: Sequence[Any] = await asyncio.gather(head, self._tail(tail_size), return_exceptions=True)
        for result in results:
            if _is_refusal(result):
                return None
            if isinstance(result, BaseException):
                raise result
        header, opening = results
        return opening._replace(header=header) if opening and len(header) == HEADER_SIZE else None

    async def _tail(self, tail_size: int) -> Opening | None:
        """s3fs's `cat_file` would hide the size that comes with a range, so this makes the call itself."""
        file_system = self._file_system
        bucket, key, version = file_system.split_path(self._path)
        asked = {"Bucket": bucket, "Key": key, "Range": f"bytes=-{tail_size}", **file_system.req_kw}
        if version:
            asked["VersionId"] = version
        reply = await file_system._call_s3("get_object", **asked)
        with closing(reply["Body"]) as body, suppress(Exception):
            start, end, size = content_range(reply.get("ContentRange", "")) or (0, 0, -1)
            if (start, end) == (max(0, size - tail_size), size) and len(
                data := await body.read()
            ) == end - start:
                return Opening(size, None, Reply(data, None))
        return None


def _is_refusal(result: object) -> bool:
    """Tell whether the server answered with a status of 4xx, as for a folder or an empty object."""
    response = getattr(getattr(result, "__cause__", None), "response", None)
    status = (
        response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0) if isinstance(response, dict) else 0
    )
    return isinstance(result, FileNotFoundError) or 400 <= status < 500
