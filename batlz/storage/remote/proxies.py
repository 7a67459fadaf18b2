"""The proxy that the environment names for a server.

aiohttp's `trust_env` knows no `all_proxy`, no proxy without a scheme and no network in `no_proxy`, and it
would send the passwords of ~/.netrc unasked.
"""

from __future__ import annotations

from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.request import getproxies, proxy_bypass

from yarl import URL


class Proxies:
    """The variables as they were when the file was opened."""

    def __init__(self) -> None:
        self._proxies = getproxies()
        self._chosen: dict[URL, URL | None] = {}

    def choose(self, origin: URL) -> URL | None:
        if origin not in self._chosen:
            proxy = self._proxies.get(origin.scheme) or self._proxies.get("all")
            self._chosen[origin] = _parse(proxy) if proxy and not self._is_exempt(origin) else None
        return self._chosen[origin]

    def _is_exempt(self, origin: URL) -> bool:
        host = origin.raw_host or ""
        for entry in self._proxies.get("no", "").replace(",", " ").split():
            if entry == "*":
                return True
            with suppress(ValueError):
                if ip_address(host) in ip_network(entry.strip("[]"), strict=False):
                    return True
        return bool(proxy_bypass(f"{host}:{origin.port}"))


def is_socks(proxy: URL) -> bool:
    return proxy.scheme.startswith("socks")


def _parse(text: str) -> URL:
    with suppress(ValueError):
        proxy = URL(text if "://" in text else f"http://{text}")
        if proxy.host and proxy.scheme in ("http", "https", "socks4", "socks4a", "socks5", "socks5h"):
            return proxy
    raise ValueError("the proxy that the environment names is not a valid HTTP or SOCKS URL")
