"""What a reader needs of the place where a file lies."""

from __future__ import annotations

from abc import ABC, abstractmethod


class Storage(ABC):
    size: int
    # An absolute path or a URL by which another process can open the same file, if there is one.
    location: str | None = None
    # Whether a fetch is so slow that it pays to work out first what will be needed.
    remote = False

    @abstractmethod
    def fetch(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or fewer if the file ends first. Any number of threads may call this."""

    def announce(self, ranges: list[tuple[int, int]]) -> None:  # noqa: B027 (only remote files need it)
        """Learn that these ranges, each a start and an end, are about to be fetched."""

    def check_unchanged(self) -> None:  # noqa: B027
        """Raise BatlzError if the file is known to have other content than when it was opened."""

    @abstractmethod
    def close(self) -> None: ...
