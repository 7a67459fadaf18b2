"""Range requests over HTTP.

fsspec's own `cat_file` will not do. That reads a reply of any length into memory and hides the status and the
headers, so a server that ignores ranges gives wrong bytes, and its `info` calls every failure "not found".
"""

from __future__ import annotations

import asyncio
import errno
import os
import tempfile
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, ExitStack
from functools import partial
from typing import IO, Any, Final, TypeVar, cast

import aiohttp
from fsspec.asyn import sync

from batlz.format.container import MAGIC
from batlz.format.tree import HEADER_SIZE
from batlz.resolve.prefetch import Ranges
from batlz.settings import integer
from batlz.storage.local import OwnFile
from batlz.storage.remote.client import Client, cut_short, refusal
from batlz.storage.remote.failures import RangesIgnored, as_os_errors
from batlz.storage.remote.origin import MIXED, Opening, Origin, Reply, content_range
from batlz.storage.remote.retries import RETRIES, Retrier
from batlz.storage.source import Storage

_UNSATISFIABLE: Final = 416
_NO_RANGES: Final = (400, 405, 406, _UNSATISFIABLE, 501)  # How servers refuse a Range header.

T = TypeVar("T")


class HttpOrigin(Origin):
    """A download stops at a start that is not `signature`: opening fails anyway, and it may never end."""

    def __init__(self, file_system: Any, path: str, url: str, signature: bytes = MAGIC) -> None:
        super().__init__(file_system, path, url)
        self._signature = signature
        self._may_ask_for_tail = True
        self._running: set[tuple[int, asyncio.Task[Any]]] = set()  # Each with its process.
        with as_os_errors(url):
            self._client = Client(path)
            self._retrier = Retrier(integer("retries", file_system.kwargs.get("retries", RETRIES), 0))

    def begin(self, tail_size: int) -> Opening | Storage:
        opening = self._run(partial(self._retrier.run, partial(self._begin, tail_size)))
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
        for process, task in list(self._running):
            if process == os.getpid():
                task.get_loop().call_soon_threadsafe(task.cancel)
        self._client.close()

    def _run(self, work: Callable[[], Awaitable[T]]) -> T:
        with as_os_errors(self._url):
            return cast(T, sync(self._file_system.loop, self._until_closed, work))

    async def _until_closed(self, work: Callable[[], Awaitable[T]]) -> T:
        """The connections outlast this file, so closing it has to break off its requests itself."""
        entry = os.getpid(), cast("asyncio.Task[Any]", asyncio.current_task())
        self._running.add(entry)
        try:
            return await work()
        except asyncio.CancelledError:
            raise ValueError("I/O operation on a closed batlz file") from None
        finally:
            self._running.discard(entry)

    async def _begin(self, tail_size: int) -> Opening | Storage | None:
        """A reply for a range tells the size too, so no HEAD request is needed."""
        # Some servers fail on a range that counts from the end, so a retry does without.
        asks_for_tail, self._may_ask_for_tail = self._may_ask_for_tail, False
        if not asks_for_tail:
            return await self._head()
        # The reply for the head decides first: it may be the whole file, or the truer failure.
        asking = asyncio.ensure_future(self._tail(tail_size))
        try:
            head = await self._head()
            tail = await asking if isinstance(head, Opening) else None
        finally:
            if not asking.cancel() and not asking.cancelled():
                asking.exception()  # Or asyncio would log it.
        if isinstance(head, Opening) and tail:
            if tail.size != head.size:
                raise self.changed()
            return head._replace(tail=tail.tail)
        return head

    async def _head(self) -> Opening | Storage | None:
        async with self._get(f"0-{HEADER_SIZE - 1}") as response:
            if response.status in _NO_RANGES:
                return None
            if place := _place(response):
                header = (await _part(response, place, 0, HEADER_SIZE)).data
                return Opening(place[2], header if len(header) == HEADER_SIZE else None)
            if response.status == 200 and "Content-Range" not in response.headers:
                with ExitStack() as cleanup:
                    file = cleanup.enter_context(tempfile.TemporaryFile())
                    await self._copy(response, file)
                    cleanup.pop_all()
                return OwnFile(file, None)
        return None

    async def _tail(self, tail_size: int) -> Opening | None:
        """Ask for the last bytes, which are all of a small file. Any other reply is dropped unread."""
        async with self._get(f"-{tail_size}") as response:
            if response.status not in _NO_RANGES and (place := _place(response)):
                start, end, size = place
                if (start, end) == (max(0, size - tail_size), size):
                    return Opening(size, None, await _part(response, place, start, end))
        return None

    async def _read_all(self, ranges: Ranges, size: int) -> list[Reply]:
        replies: dict[int, Reply] = {}
        waiting = enumerate(ranges)

        async def work() -> None:
            for index, (start, end) in waiting:
                replies[index] = await self._read(start, end, size)

        tasks = [asyncio.ensure_future(work()) for _ in ranges[: self.at_once]]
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
        return Reply(b"".join(part.data for part in parts), stamps.pop() if len(stamps) == 1 else MIXED)

    async def _read_part(self, start: int, end: int, size: int) -> Reply:
        async with self._get(f"{start}-{end - 1}") as response:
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

    def _get(self, part: str | None) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        headers = {"Accept-Encoding": "identity"}
        if part:
            headers["Range"] = f"bytes={part}"
        return self._client.get(self._file_system, headers)


def _place(response: aiohttp.ClientResponse) -> tuple[int, int, int] | None:
    """Return the start and end of a reply that is a range of the file as it is, and the file's size."""
    if response.status not in (200, 206):
        raise refusal(response)
    if response.headers.get("Content-Encoding", "") not in ("", "identity"):
        return None
    return content_range(response.headers.get("Content-Range", ""))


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
