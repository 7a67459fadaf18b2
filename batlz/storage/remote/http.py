"""Range requests over HTTP.

fsspec's own `cat_file` will not do. That reads a reply of any length into memory and hides the status and the
headers, so a server that ignores ranges gives wrong bytes, and its `info` calls every failure "not found".
"""

from __future__ import annotations

import asyncio
import errno
import re
import tempfile
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, ExitStack
from functools import partial
from typing import IO, Any, Final, TypeVar, cast

import aiohttp
from fsspec.asyn import sync

from batlz.format.container import MAGIC
from batlz.resolve.text import Ranges
from batlz.settings import integer
from batlz.storage.local import OwnFile
from batlz.storage.remote.client import Client, cut_short, refusal
from batlz.storage.remote.failures import RangesIgnored, as_os_errors
from batlz.storage.remote.origin import Opening, Origin, Reply
from batlz.storage.remote.retries import RETRIES, Retrier
from batlz.storage.source import Storage

_AT_ONCE: Final = 8
_CONTENT_RANGE: Final = re.compile(r"bytes[ =]*(\d{1,20})-(\d{1,20})/(\d{1,20})", re.ASCII | re.IGNORECASE)
_UNSATISFIABLE: Final = 416
_NO_RANGES: Final = (400, 405, 406, _UNSATISFIABLE, 501)  # How servers refuse a Range header.

T = TypeVar("T")


class HttpOrigin(Origin):
    """A download stops at a start that is not `signature`: opening fails anyway, and it may never end."""

    def __init__(self, file_system: Any, path: str, url: str, signature: bytes = MAGIC) -> None:
        super().__init__(file_system, path, url)
        self._signature = signature
        with as_os_errors(url):
            self._client = Client(path)
            self._retrier = Retrier(integer("retries", file_system.kwargs.get("retries", RETRIES), 0))

    def begin(self, head_size: int) -> Opening | Storage:
        opening = self._run(partial(self._retrier.run, partial(self._begin, head_size)))
        return self.download() if opening is None else opening

    def read(self, ranges: Ranges, size: int) -> list[Reply]:
        return self._run(partial(self._read_all, ranges, size))

    def download(self) -> Storage:
        with ExitStack() as cleanup:
            file = cleanup.enter_context(tempfile.TemporaryFile())
            self.download_to(file)
            cleanup.pop_all()
        return OwnFile(file, None)

    def download_to(self, file: IO[bytes]) -> None:
        self._run(partial(self._retrier.run, partial(self._download, file)))

    def close(self) -> None:
        self._retrier.stop()
        self._client.close()

    def _run(self, work: Callable[[], Awaitable[T]]) -> T:
        with as_os_errors(self._url):
            return cast(T, sync(self._file_system.loop, work))

    async def _begin(self, head_size: int) -> Opening | Storage | None:
        """The reply for the first bytes tells the size too, so no HEAD request is needed."""
        async with self._get((0, head_size)) as response:
            if response.status in _NO_RANGES:
                return None
            if place := _place(response):
                return Opening(place[2], await _part(response, place, 0, head_size))
            if response.status == 200 and "Content-Range" not in response.headers:
                with ExitStack() as cleanup:
                    file = cleanup.enter_context(tempfile.TemporaryFile())
                    await self._copy(response, file)
                    cleanup.pop_all()
                return OwnFile(file, None)
        return None

    async def _read_all(self, ranges: Ranges, size: int) -> list[Reply]:
        replies: dict[int, Reply] = {}
        waiting = enumerate(ranges)

        async def work() -> None:
            for index, (start, end) in waiting:
                replies[index] = await self._read(start, end, size)

        tasks = [asyncio.ensure_future(work()) for _ in ranges[:_AT_ONCE]]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
        return [replies[index] for index in range(len(ranges))]

    async def _read(self, start: int, end: int, size: int) -> Reply:
        """A server may send the first part of a range if it says so, and is then asked for the rest."""
        parts = []
        while start < end:
            parts.append(await self._retrier.run(partial(self._read_part, start, end, size)))
            start += len(parts[-1].data)
        stamps = {part.stamp for part in parts}
        return Reply(b"".join(part.data for part in parts), stamps.pop() if len(stamps) == 1 else None)

    async def _read_part(self, start: int, end: int, size: int) -> Reply:
        async with self._get((start, end)) as response:
            if response.status == _UNSATISFIABLE:
                raise self.changed()
            place = _place(response)
            if place is None:
                raise RangesIgnored
            if place[2] != size:
                raise self.changed()
            return await _part(response, place, start, end)

    async def _download(self, file: IO[bytes]) -> None:
        async with self._get(None) as response:
            if response.status != 200:
                raise refusal(response)
            await self._copy(response, file)

    async def _copy(self, response: aiohttp.ClientResponse, file: IO[bytes]) -> None:
        file.seek(0)
        file.truncate()
        head = b""
        while self._signature.startswith(head) and (chunk := await response.content.read(1 << 18)):
            head += chunk[: len(self._signature) - len(head)]
            file.write(chunk)
        file.flush()

    def _get(self, part: tuple[int, int] | None) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        headers = {"Accept-Encoding": "identity"}
        if part:
            headers["Range"] = f"bytes={part[0]}-{part[1] - 1}"
        return self._client.get(self._file_system, headers)


def _place(response: aiohttp.ClientResponse) -> tuple[int, int, int] | None:
    """Return the start and end of a reply that is a range of the file as it is, and the file's size."""
    if response.status not in (200, 206):
        raise refusal(response)
    match = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
    if match is None or response.headers.get("Content-Encoding", "") not in ("", "identity"):
        return None
    return int(match[1]), int(match[2]) + 1, int(match[3])


async def _part(response: aiohttp.ClientResponse, place: tuple[int, int, int], start: int, end: int) -> Reply:
    first, stop, size = place
    if not first == start < stop <= size:
        sent = response.headers["Content-Range"]
        raise OSError(errno.EIO, f"the server sent {sent} when asked for {start}-{end - 1}")
    try:
        data = await response.content.readexactly(min(stop, end) - start)
    except asyncio.IncompleteReadError as error:
        raise cut_short(f"{len(error.partial):,} bytes came in place of {error.expected:,}") from None
    return Reply(data, (response.headers.get("ETag"), response.headers.get("Last-Modified")))
