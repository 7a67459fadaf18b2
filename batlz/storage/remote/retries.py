"""When a request that failed is made again."""

from __future__ import annotations

from asyncio import sleep
from collections.abc import Awaitable, Callable, Mapping
from email.utils import mktime_tz, parsedate_tz
from itertools import count
from random import SystemRandom
from time import monotonic, time
from typing import Final, TypeVar

RETRIES: Final = 5
FIRST_PAUSE: Final = 0.2  # In seconds. Each pause is twice the last.
LONGEST_PAUSE: Final = 60

T = TypeVar("T")


class Transient(Exception):
    """A failure that may pass. `error` is what the caller gets if it does not."""

    def __init__(self, error: OSError, wait: float = 0, most_retries: int | None = None) -> None:
        self.error = error
        self.wait = wait
        self.most_retries = most_retries


class Retrier:
    """One for each open file, so that a Retry-After holds back all its requests."""

    def __init__(self, retries: int) -> None:
        self._retries = retries
        self._not_before = 0.0

    def stop(self) -> None:
        self._retries = 0

    async def run(self, attempt: Callable[[], Awaitable[T]]) -> T:
        pause, attempts = 0.0, count(1)
        while True:
            if (pause := max(pause, self._not_before - monotonic())) > 0:
                await sleep(pause)
            made = next(attempts)
            try:
                return await attempt()
            except Transient as failure:
                error, wait, most = failure.error, failure.wait, failure.most_retries
            if wait > LONGEST_PAUSE:
                error.strerror = f"{error.strerror}, and asks to wait {wait:,.0f} s"
                raise error
            if made > self._retries or (most is not None and made > most):
                if made > 1:
                    error.strerror = f"{error.strerror} (tried {made} times)"
                raise error
            self._not_before = max(self._not_before, monotonic() + wait)
            # Workers that failed together must not come back together, even if they share a seed.
            pause = min(FIRST_PAUSE * 2 ** min(made - 1, 30), LONGEST_PAUSE) * SystemRandom().uniform(0.5, 1)


def retry_after(headers: Mapping[str, str]) -> float:
    """Return the seconds that a reply asks to wait. A date counts from the server's own clock."""
    value = headers.get("Retry-After", "").strip()
    if value.isascii() and value.replace(".", "", 1).isdigit():
        return float(value)
    then, now = _moment(value), _moment(headers.get("Date", ""))
    return 0 if then is None else max(0, then - (now or time()))


def _moment(date: str) -> float | None:
    try:
        parts = parsedate_tz(date)
        return mktime_tz(parts) if parts else None
    except (ValueError, OverflowError):
        return None
