"""Reading a file while it is being written, so that the parser can copy from text that it no longer holds."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping
from typing import Final

from batlz.format.codes.limits import MAX_C
from batlz.format.explicit.explicit_pages import DictionaryPage, ExplicitDecoder
from batlz.format.pages import Cache
from batlz.format.phrases.phrase_pages import decode_phrases
from batlz.format.tree import Decode, Fetch, Section, Tree, TreeBuilder
from batlz.resolve.resolver import Resolver
from batlz.resolve.text import Text

_IN_MEMORY: Final = 32 << 20
_CACHE_SIZE: Final = 64 << 20


class Spool:
    """A copy of what goes to a pipe or a file object. A long one lies in a temporary file without a name."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._copy = tempfile.SpooledTemporaryFile(_IN_MEMORY, buffering=0)  # noqa: SIM115 (see `close`)
        self._failure: OSError | None = None

    def write(self, data: bytes) -> None:
        self._write(data)
        if self._failure is None:
            try:
                self._copy.seek(0, 2)
                while data:
                    data = data[self._copy.write(data) :]
            except OSError as error:
                # Most texts end before anything is read back, and need not fail for this.
                self._failure = error.with_traceback(None)
                self.close()

    def fetch(self, offset: int, size: int) -> bytes:
        if self._failure:
            raise OSError(
                self._failure.errno,
                f"cannot keep a temporary copy of the output ({self._failure.strerror}): set TMPDIR, "
                "write to a path, or give a window of at most 256M",
            )
        self._copy.seek(offset)
        return self._copy.read(size)

    def close(self) -> None:
        self._copy.close()


def text_so_far(trees: Mapping[str, TreeBuilder], dictionary: bytes, fetch: Fetch, size: int) -> Text:
    """Open the pages among the first `size` bytes of a file. Their last index pages are made in memory.

    `dictionary` is the page for the explicit bytes that have none yet.
    """
    tail = bytearray()
    cache = Cache(_CACHE_SIZE)

    def append(page: bytes) -> int:
        tail.extend(page)
        return size + len(tail) - len(page)

    def fetch_either(offset: int, count: int) -> bytes:
        return fetch(offset, count) if offset < size else bytes(tail[offset - size : offset - size + count])

    def tree(name: str, decode: Decode) -> Tree:
        builder = trees[name].fork(append)
        if name == "dictionaries" and builder.span < trees["explicit"].span:
            builder.add(dictionary, trees["explicit"].span - builder.span)
        (section,) = builder.finish() or [Section(name, False, 0, 0, 0, 0, 0, 0)]
        return Tree(section, fetch_either, cache, decode)

    decoder = ExplicitDecoder(tree("dictionaries", DictionaryPage), True)
    phrases, explicit = tree("phrases.2", decode_phrases), tree("explicit", decoder.decode)
    return Text(Resolver(phrases, explicit, decoder, MAX_C, cache, False), None, None, None)
