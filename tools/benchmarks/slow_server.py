"""An HTTP server on loopback that is as slow as an object store, and counts round trips and bytes."""

from __future__ import annotations

import asyncio
import multiprocessing
import os
import re
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

_PIECE = 64 << 10  # Replies share the bandwidth in turns of this size.


class _Server:
    """Serves file number n at /n. A request for /counts returns the trips and bytes since the last one.

    A request belongs to the trip after that of the latest reply which had been sent when it arrived.
    """

    def __init__(self, files: Sequence[Path], delay: float, bandwidth: float) -> None:
        self._files = [os.open(path, os.O_RDONLY) for path in files]
        self._delay = delay
        self._bandwidth = bandwidth
        self._free_at = 0.0  # When the line will have sent all that it was given.
        self._trips = self._bytes = 0

    async def run(self, listener: socket.socket) -> None:
        await (await asyncio.start_server(self._serve, sock=listener, backlog=256)).serve_forever()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while request := (await reader.readuntil(b"\r\n\r\n")).decode():
                if (name := request.split()[1][1:]) == "counts":
                    body, self._trips, self._bytes = f"{self._trips} {self._bytes}", 0, 0
                    writer.write(f"HTTP/1.1 200 OK\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
                else:
                    await self._send_range(self._files[int(name)], request, writer)
        writer.close()

    async def _send_range(self, file: int, request: str, writer: asyncio.StreamWriter) -> None:
        trip, size = self._trips + 1, os.fstat(file).st_size
        first, last = re.findall(r"bytes=(\d*)-(\d+)", request)[0]
        start, end = (int(first), min(size, int(last) + 1)) if first else (max(0, size - int(last)), size)
        await asyncio.sleep(self._delay)
        place = f"Content-Range: bytes {start}-{end - 1}/{size}\r\nContent-Length: {end - start}"
        writer.write(f"HTTP/1.1 206 Partial Content\r\n{place}\r\n\r\n".encode())
        self._free_at = max(self._free_at, time.monotonic())
        for at in range(start, end, _PIECE):
            piece = os.pread(file, min(_PIECE, end - at), at)
            self._free_at += len(piece) / self._bandwidth
            await asyncio.sleep(self._free_at - time.monotonic())
            self._bytes += len(piece)
            writer.write(piece)
        self._trips = max(self._trips, trip)


def _run(listener: socket.socket, files: Sequence[Path], delay: float, bandwidth: float) -> None:
    asyncio.run(_Server(files, delay, bandwidth).run(listener))


@contextmanager
def serving(files: Sequence[Path], delay: float, bandwidth: float) -> Iterator[int]:
    """Yield the port of a server in another process. The units are seconds, and bytes a second."""
    with socket.create_server(("127.0.0.1", 0), backlog=256) as listener:
        arguments = listener, files, delay, bandwidth
        process = multiprocessing.get_context("spawn").Process(target=_run, args=arguments, daemon=True)
        process.start()
        try:
            yield listener.getsockname()[1]
        finally:
            process.kill()
            process.join()


def get(port: int, name: str, part: str = "") -> bytes:
    connection = HTTPConnection("127.0.0.1", port)
    try:
        connection.request("GET", f"/{name}", headers={"Range": f"bytes={part}"} if part else {})
        return connection.getresponse().read()
    finally:
        connection.close()


def take_counts(port: int) -> tuple[int, int]:
    trips, size = map(int, get(port, "counts").split())
    return trips, size
