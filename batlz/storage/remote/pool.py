"""The HTTP connections that all readers in a process share."""

from __future__ import annotations

import asyncio
import os
from functools import partial
from typing import Any, Final, cast

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

from batlz.storage.remote.origin import AT_ONCE

# Twice what one server gets, so that a silent one does not hold up the others. It is a quarter of the 256
# descriptors that macOS gives a process.
MOST_CONNECTIONS: Final = 2 * AT_ONCE


class Pool:
    """Is used only on its event loop, and so needs no lock.

    aiohttp bounds the connections in use, but keeps idle ones for any number of servers. This closes them,
    from the one that has been idle longest.
    """

    def __init__(self) -> None:
        self._connectors: dict[URL | None, aiohttp.BaseConnector] = {}
        self._idle: dict[asyncio.Transport, None] = {}
        self._in_use = 0

    def connector(self, socks: URL | None) -> aiohttp.BaseConnector:
        """Return the one that goes through a SOCKS proxy, or through none."""
        if socks not in self._connectors:
            limits: dict[str, Any] = {"limit": MOST_CONNECTIONS, "limit_per_host": AT_ONCE}
            connector = self._connectors[socks] = _socks(socks, limits) if socks else _Counted(**limits)
            connector.pool = self
        return self._connectors[socks]

    def lend(self, connection: Connection) -> None:
        if transport := connection.transport:
            self._in_use += 1
            self._idle = {
                idle: None for idle in self._idle if idle is not transport and not idle.is_closing()
            }
            connection.add_callback(partial(self._take_back, transport))
            for idle in list(self._idle)[: max(0, len(self._idle) + self._in_use - MOST_CONNECTIONS)]:
                idle.abort()

    def _take_back(self, transport: asyncio.Transport) -> None:
        self._in_use -= 1
        self._idle[transport] = None


class _Counted(aiohttp.TCPConnector):
    pool: Pool

    async def connect(self, *args: Any, **options: Any) -> Connection:
        connection = await super().connect(*args, **options)
        self.pool.lend(connection)
        return connection

    def __del__(self, *_: Any) -> None:
        """It lasts as long as its process. A forked child that closed it would disturb its parent's loop."""


def _socks(proxy: URL, limits: dict[str, Any]) -> _Counted:
    try:
        from aiohttp_socks import ProxyConnector
    except ImportError:
        raise OSError("a SOCKS proxy needs aiohttp-socks: install the extra batlz[remote]") from None

    class CountedSocks(_Counted, ProxyConnector):
        pass

    # With socks4a and socks5h it is the proxy that looks names up.
    plain = proxy.with_scheme(proxy.scheme.rstrip("ah")).with_port(proxy.port or 1080)
    return cast(_Counted, CountedSocks.from_url(str(plain), rdns=plain.scheme != proxy.scheme, **limits))


# A forked child keeps its parent's entries and never uses them, since they share the connections.
_POOLS: Final[dict[tuple[int, asyncio.AbstractEventLoop], Pool]] = {}


def shared_connector(socks: URL | None) -> aiohttp.BaseConnector:
    """Call this on the event loop."""
    return _POOLS.setdefault((os.getpid(), asyncio.get_running_loop()), Pool()).connector(socks)
