"""The patterns of `--exclude`, which mean what they mean to tar."""

from __future__ import annotations

import fnmatch
import os
import re
from collections.abc import Iterable

from batlz.conversion.inputs.compressed import unpacked_name
from batlz.conversion.inputs.folders import member_name
from batlz.support.names import PathName, decode_name, encode_name, spellings


class Exclusion:
    """A pattern matches any run of whole parts of a name, and its `*` matches slashes too.

    One that starts as a path does, with `/`, `./` or `../`, matches only from the start of the name.
    With `unpacks_all`, a file is also known by the name that unpacking gives it.
    """

    def __init__(self, patterns: PathName | Iterable[PathName], unpacks_all: bool) -> None:
        self._unpacks_all = unpacks_all
        listed = [patterns] if isinstance(patterns, str | bytes | os.PathLike) else patterns
        globs = []
        for pattern in (spelling for given in listed for spelling in _spellings(given)):
            glob = decode_name(member_name(pattern)).replace("[^", "[!")
            if not glob:
                raise ValueError(f"the pattern to exclude, {decode_name(pattern)!r}, names nothing")
            globs.append(f"/{glob}/*" if pattern.startswith((b"/", b"./", b"../")) else f"*/{glob}/*")
        self._expression = re.compile("|".join(map(fnmatch.translate, globs))) if globs else None

    def __bool__(self) -> bool:
        return self._expression is not None

    def matches(self, name: bytes) -> bool:
        return self._matches(name) or (self._unpacks_all and self._matches(unpacked_name(name)))

    def _matches(self, name: bytes) -> bool:
        return bool(name and self._expression and self._expression.match(f"/{decode_name(name)}/"))


def _spellings(pattern: PathName) -> list[bytes]:
    """A file's name is in the locale's encoding, and one in an archive may be UTF-8."""
    forms = map(encode_name, spellings(pattern)) if isinstance(pattern, str) else [encode_name(pattern)]
    return [form.replace(os.sep.encode(), b"/") for form in forms]
