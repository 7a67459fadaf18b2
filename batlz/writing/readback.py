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
from batlz.support.helper import HELPER
from batlz.writing.sections import Sections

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


class ReadBack:
    """The parsed bytes whose phrases `sections` has been given. `fetch` returns bytes that were written."""

    def __init__(self, sections: Sections, fetch: Fetch) -> None:
        self._sections = sections
        self._fetch = fetch
        self._text: Text | None = None
        self._readable = 0  # How much of `_text` has both its phrases and its explicit bytes.

    def read(self, start: int, end: int) -> bytes:
        return self.text_up_to(end).read_resolved(start, end)

    def text_up_to(self, end: int) -> Text:
        # Far text is mostly in pages by now, and then there is no need to wait for zstd.
        if self._readable < end:
            self._open()
        if self._readable < end:
            self._sections.phrases.flush()
            self._sections.explicit.flush()
            self._open()
        assert self._text is not None
        return self._text

    def close(self) -> None:
        self._text, self._readable = None, 0
        HELPER.dismiss()

    def _open(self) -> None:
        sections = self._sections
        sections.container.flush()
        dictionary = sections.explicit.serving.packed
        self._text = _text_so_far(sections.trees, dictionary, self._fetch, sections.container.size)
        phrases, explicit = self._text.resolver.phrases, self._text.resolver.explicit
        if phrases.second <= explicit.span:
            self._readable = phrases.span
        else:
            self._readable = phrases.page_by_second(explicit.span).start


def _text_so_far(trees: Mapping[str, TreeBuilder], dictionary: bytes, fetch: Fetch, size: int) -> Text:
    """Open a file of which `size` bytes are written. Pages that are held back follow those in memory.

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
