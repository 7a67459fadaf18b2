"""Range requests over HTTP, with the options, client and event loop of fsspec's HTTPFileSystem.

Its own `cat_file` will not do. That reads a reply of any length into memory and hides the status and the
headers, so a server that ignores ranges gives wrong bytes, and its `info` calls every failure "not found".
"""

from __future__ import annotations

import asyncio
import errno
import os
import re
import tempfile
import weakref
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import ExitStack, asynccontextmanager
from typing import Any, Final, TypeVar, cast

import aiohttp
from fsspec.asyn import sync

from batlz.format.container import MAGIC
from batlz.resolve.text import Ranges
from batlz.storage.local import OwnFile
from batlz.storage.remote.origin import Opening, Origin, RangesIgnored, Reply
from batlz.storage.source import Storage

_AT_ONCE: Final = 8
# aiohttp's default limits the whole of a request, which would end a long download that is going well.
_TIMEOUT: Final = aiohttp.ClientTimeout(total=None, sock_connect=30, sock_read=60)
_CONTENT_RANGE: Final = re.compile(r"bytes[ =]*(\d{1,20})-(\d{1,20})/(\d{1,20})", re.ASCII | re.IGNORECASE)
_UNSATISFIABLE: Final = 416
_ERROR_NUMBERS: Final = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}

T = TypeVar("T")


class HttpOrigin(Origin):
    def __init__(self, file_system: Any, path: str, name: str) -> None:
        super().__init__(file_system, path, name)
        self._sessions: dict[int, aiohttp.ClientSession] = {}
        self._closers: list[Callable[[], object]] = []

    def begin(self, head_size: int) -> Opening | Storage:
        return self._run(self._begin, head_size)

    def read(self, ranges: Ranges, size: int) -> list[Reply]:
        return self._run(self._read_all, ranges, size)

    def download(self) -> Storage:
        return self._run(self._download)

    def close(self) -> None:
        for closer in self._closers:
            closer()

    def _run(self, work: Callable[..., Awaitable[T]], *args: object) -> T:
        return cast(T, sync(self._file_system.loop, work, *args))

    async def _begin(self, head_size: int) -> Opening | Storage:
        """The reply for the first bytes tells the size too, so no HEAD request is needed."""
        async with self._get((0, head_size)) as response:
            if place := _place(response):
                return Opening(place[2], await self._part(response, place, 0, head_size))
            if response.status == 200 and "Content-Range" not in response.headers:
                return await self._spool(response)
        return await self._download()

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
            async with self._get((start, end)) as response:
                place = _place(response)
                if response.status == _UNSATISFIABLE or (place and place[2] != size):
                    raise self.changed()
                if place is None:
                    raise RangesIgnored
                parts.append(await self._part(response, place, start, end))
            start += len(parts[-1].data)
        stamps = {part.stamp for part in parts}
        return Reply(b"".join(part.data for part in parts), stamps.pop() if len(stamps) == 1 else None)

    async def _part(
        self, response: aiohttp.ClientResponse, place: tuple[int, int, int], start: int, end: int
    ) -> Reply:
        first, stop, size = place
        if not first == start < stop <= size:
            sent = response.headers["Content-Range"]
            raise OSError(errno.EIO, f"the server sent {sent} when asked for {start}-{end - 1}", self.name)
        try:
            data = await response.content.readexactly(min(stop, end) - start)
        except asyncio.IncompleteReadError as error:
            raise self.short(f"{len(error.partial):,} bytes came in place of {error.expected:,}") from None
        return Reply(data, (response.headers.get("ETag"), response.headers.get("Last-Modified")))

    async def _download(self) -> Storage:
        async with self._get(None) as response:
            if response.status != 200:
                raise self._refusal(response)
            return await self._spool(response)

    async def _spool(self, response: aiohttp.ClientResponse) -> Storage:
        with ExitStack() as cleanup:
            file = cleanup.enter_context(tempfile.TemporaryFile())
            head = b""
            # Past a wrong signature opening fails anyway, and the reply may never end.
            while MAGIC.startswith(head) and (chunk := await response.content.read(1 << 18)):
                head += chunk[: len(MAGIC) - len(head)]
                file.write(chunk)
            file.flush()
            cleanup.pop_all()
        return OwnFile(file, None)

    @asynccontextmanager
    async def _get(self, part: tuple[int, int] | None) -> AsyncIterator[aiohttp.ClientResponse]:
        """Every failure, in the body too, leaves here as an OSError that names the file."""
        file_system = self._file_system
        options = dict(file_system.kwargs)
        headers = options["headers"] = {**(options.get("headers") or {}), "Accept-Encoding": "identity"}
        if part:
            headers["Range"] = f"bytes={part[0]}-{part[1] - 1}"
        if "timeout" not in file_system.client_kwargs:
            options.setdefault("timeout", _TIMEOUT)
        options["raise_for_status"] = False
        try:
            session = await self._session()
            async with session.get(file_system.encode_url(self._path), **options) as response:
                if response.status not in (200, 206, _UNSATISFIABLE):
                    raise self._refusal(response)
                yield response
        except aiohttp.ClientPayloadError as error:
            raise self.short("the connection ended before all of it had come") from error
        except asyncio.TimeoutError as error:
            # Not a TimeoutError, which fsspec would replace by one without a message.
            raise ConnectionError(errno.ETIMEDOUT, "the server did not answer in time", self.name) from error
        except aiohttp.InvalidURL as error:
            raise ValueError(f"{self.name}: this is not a valid URL") from error
        except aiohttp.ClientError as error:
            number = getattr(error, "errno", None) or errno.EIO
            raise ConnectionError(number, f"the request failed: {error}", self.name) from error

    def _refusal(self, response: aiohttp.ClientResponse) -> OSError:
        message = f"the server answered {response.status} {response.reason or ''}".rstrip()
        return OSError(_ERROR_NUMBERS.get(response.status, errno.EIO), message, self.name)

    async def _session(self) -> aiohttp.ClientSession:
        """Have a session of our own, since a forked child would close fsspec's under its parent."""
        process, file_system = os.getpid(), self._file_system
        if process not in self._sessions:
            session = await file_system.get_client(loop=file_system.loop, **file_system.client_kwargs)
            self._closers.append(weakref.finalize(self, _close_soon, file_system.loop, session))
            self._sessions.setdefault(process, session)
        return self._sessions[process]


def _place(response: aiohttp.ClientResponse) -> tuple[int, int, int] | None:
    """Return the start and end of a reply that is a range of the file as it is, and the file's size."""
    match = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
    if match is None or response.headers.get("Content-Encoding", "") not in ("", "identity"):
        return None
    return int(match[1]), int(match[2]) + 1, int(match[3])


def _close_soon(loop: asyncio.AbstractEventLoop, session: aiohttp.ClientSession) -> None:
    """In a forked child the parent's loop never runs, so this leaves the parent's connections alone."""
    if not loop.is_closed():
        loop.call_soon_threadsafe(lambda: loop.create_task(session.close()))
