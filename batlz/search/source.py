"""What a search needs of an open file."""

from collections.abc import Callable
from typing import NamedTuple

from batlz.resolve.text import Text


class Source(NamedTuple):
    text: Text
    phrase_count: int
    memory: int  # Bytes. A search divides one and a half times this among its parts.
    # For a remote file. It takes sorted ranges of the file that are about to be fetched.
    announce: Callable[[list[tuple[int, int]]], None] | None
