"""One GET of one URL, with the options, client and event loop of fsspec's HTTPFileSystem.

Redirects are followed here, since aiohttp would respell each new URL, and keep the first one's proxy.
"""

from __future__ import annotations

import asyncio
import errno
import os
import ssl
import weakref
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Final, NamedTuple

import aiohttp
from fsspec.implementations.http import get_client
from multidict import CIMultiDict
from yarl import URL

from batlz.storage.remote.addresses import Address, parse_address
from batlz.storage.remote.pool import shared_connector
from batlz.storage.remote.proxies import Proxies, is_socks
from batlz.storage.remote.retries import Transient, retry_after

# aiohttp's default limits the whole of a request, which would end a long download that is going well.
_TIMEOUT: Final = aiohttp.ClientTimeout(total=None, sock_connect=30, sock_read=60)
_LONGEST_HEADER: Final = 100 << 10  # As in curl. A signed Location can pass aiohttp's 8 KiB.
_MOST_REDIRECTS: Final = 50
_REDIRECTS: Final = (301, 302, 303, 307, 308)
_CREDENTIALS: Final = ("Authorization", "Cookie")
_ERROR_NUMBERS: Final = {
    401: errno.EACCES,
    403: errno.EACCES,
    404: errno.ENOENT,
    407: errno.EACCES,
    410: errno.ENOENT,
}


class _Session(NamedTuple):
    client: aiohttp.ClientSession
    credentials: CIMultiDict[str]  # Taken from its headers, since they are not for every server.
    close: Callable[[], object]


_Sessions = dict[tuple[int, URL | None], _Session]  # By process, and by SOCKS proxy.
_CALLERS_SESSIONS: Final[weakref.WeakKeyDictionary[Any, _Sessions]] = weakref.WeakKeyDictionary()


class Client:
    """Its sessions, which hold its headers and cookies, are its own. Their connections are the pool's."""

    def __init__(self, url: str) -> None:
        self._address = parse_address(url)
        self._proxies = Proxies()
        self._sessions: _Sessions = {}
        self._answered = False

    @asynccontextmanager
    async def get(self, file_system: Any, headers: dict[str, str]) -> AsyncIterator[aiohttp.ClientResponse]:
        """Yield a reply of any status. A failure that may pass, in the body too, raises Transient."""
        try:
            async with await self._follow(file_system, headers) as response:
                self._answered = True
                yield response
        except aiohttp.ClientPayloadError:
            raise cut_short("the connection ended before all of it had come") from None
        except asyncio.TimeoutError:
            # Not a TimeoutError, which fsspec would replace by one without a message.
            silence = ConnectionError(errno.ETIMEDOUT, "the server did not answer in time")
            raise Transient(silence, most_retries=1) from None
        except aiohttp.ClientHttpProxyError as error:
            raise refusal(error, "proxy") from None
        except aiohttp.ClientError as error:
            number = getattr(error, "errno", None) or errno.EIO
            whose = "proxy" if isinstance(error, aiohttp.ClientProxyConnectionError) else "request"
            failure = ConnectionError(number, f"the {whose} failed: {error}")
            raise (Transient(failure) if self._may_pass(error) else failure) from None

    def close(self) -> None:
        for session in list(self._sessions.values()):
            session.close()

    def _may_pass(self, error: aiohttp.ClientError) -> bool:
        if isinstance(error, aiohttp.ClientConnectorCertificateError | aiohttp.ServerFingerprintMismatch):
            return False
        if isinstance(error, aiohttp.ClientConnectorError):
            # A server that has answered may be restarting. One that never has is more likely mistyped.
            dropped = (ConnectionResetError, ConnectionAbortedError, ssl.SSLEOFError)
            return self._answered or isinstance(error.os_error, dropped)
        return isinstance(error, aiohttp.ClientConnectionError)

    async def _follow(self, file_system: Any, headers: dict[str, str]) -> aiohttp.ClientResponse:
        options = {"max_line_size": _LONGEST_HEADER, "max_field_size": _LONGEST_HEADER, **file_system.kwargs}
        options.pop("retries", None)
        if "timeout" not in file_system.client_kwargs:
            options.setdefault("timeout", _TIMEOUT)
        options["headers"] = CIMultiDict(options.get("headers") or {})
        options["headers"].update(headers)
        follow, most = options.get("allow_redirects", True), options.get("max_redirects") or _MOST_REDIRECTS
        options.update(allow_redirects=False, raise_for_status=False)
        address = self._address
        for _ in range(most + 1):
            response = await self._send(file_system, address, dict(options))
            if not (follow and response.status in _REDIRECTS and "Location" in response.headers):
                return response
            response.release()
            options.pop("params", None)
            try:
                address = parse_address(response.headers["Location"], address)
            except ValueError as error:
                raise OSError(errno.EIO, f"the server redirected to what is {error}") from None
        raise OSError(errno.ELOOP, f"the server redirected more than {most} times")

    async def _send(
        self, file_system: Any, address: Address, options: dict[str, Any]
    ) -> aiohttp.ClientResponse:
        settings, socks = file_system.client_kwargs, None
        if "proxy" not in options and "proxy" not in settings and settings.get("trust_env", True):
            proxy = self._proxies.choose(address.origin)
            if proxy and is_socks(proxy):
                socks = proxy
            elif proxy:
                options["proxy"] = proxy
        session, credentials, _ = await self._session(file_system, socks)
        headers = CIMultiDict(credentials)
        headers.update(options["headers"])
        user = address
        if _same_server(address.origin, self._address.origin):
            user = address if address.user else self._address
        else:  # Credentials are for the server that was named, not for one that it names.
            for name in _CREDENTIALS:
                headers.popall(name, None)
            options.pop("auth", None)
            options.pop("cookies", None)
        if user.user and not options.get("auth"):
            headers.setdefault("Authorization", user.authorization)
        return await session.get(address.url, **{**options, "headers": headers})

    async def _session(self, file_system: Any, socks: URL | None) -> _Session:
        """A caller who brings a client or a connector replaces the pool. Readers then share that."""
        owner: object = self
        sessions, key, settings = self._sessions, (os.getpid(), socks), dict(file_system.client_kwargs)
        if socks or (file_system.get_client is get_client and "connector" not in settings):
            settings.update(connector=shared_connector(socks), connector_owner=False)
        else:
            owner, sessions = file_system, _CALLERS_SESSIONS.setdefault(file_system, {})
        if key not in sessions:
            session = await _new_session(owner, file_system, settings)
            if sessions.setdefault(key, session) is not session:
                session.close()
        return sessions[key]


async def _new_session(owner: object, file_system: Any, settings: dict[str, Any]) -> _Session:
    session = await file_system.get_client(loop=file_system.loop, **settings)
    defaults = getattr(session, "headers", {})
    credentials = CIMultiDict({name: defaults.pop(name) for name in _CREDENTIALS if name in defaults})
    return _Session(session, credentials, weakref.finalize(owner, _close_soon, file_system.loop, session))


def refusal(reply: aiohttp.ClientResponse | aiohttp.ClientResponseError, who: str = "server") -> Exception:
    reason = reply.message if isinstance(reply, Exception) else reply.reason
    message = f"the {who} answered {reply.status} {reason or ''}".rstrip()
    error = OSError(_ERROR_NUMBERS.get(reply.status, errno.EIO), message)
    if reply.status in (408, 429) or reply.status >= 500:
        return Transient(error, retry_after(CIMultiDict(reply.headers or {})))
    return error


def cut_short(detail: str) -> Transient:
    return Transient(OSError(errno.EIO, f"the reply was cut short: {detail}"))


def _same_server(one: URL, other: URL) -> bool:
    """A move from HTTP to HTTPS on the usual ports counts as staying."""
    places = [(origin.scheme, origin.port) for origin in (one, other)]
    return one.host == other.host and (places[0] == places[1] or places == [("https", 443), ("http", 80)])


def _close_soon(loop: asyncio.AbstractEventLoop, session: aiohttp.ClientSession) -> None:
    """In a forked child the parent's loop never runs, so this leaves the parent's connections alone."""
    if not loop.is_closed():
        loop.call_soon_threadsafe(lambda: loop.create_task(session.close()))
