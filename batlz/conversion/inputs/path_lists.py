"""The list of `--files-from`, as `find`, an editor or PowerShell writes it."""

from __future__ import annotations

import codecs
import errno
import os
import re
import sys
from typing import Final

from batlz.support.names import parts_of

# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END: Final = re.compile(r"\r*\n|\r")
_PADDING: Final = " \t\r\n\xa0\u200b\ufeff\x1a"


def listed_paths(data: bytes, shown: str, must_exist: bool = True, follows_links: bool = False) -> list[str]:
    """Return the paths in a list, one to a line or each ended by a NUL.

    `find` names a folder and then all in it, so a path that another one brings is left out.
    """
    text = _decoded(data, shown)
    unit, lines = ("entry", text.split("\0")) if "\0" in text else ("line", _LINE_END.split(text))
    paths = []
    for number, line in enumerate(lines, 1):
        path = line if os.path.lexists(line) else _bare(line)
        if must_exist and path and not os.path.lexists(path):
            cause = os.strerror(errno.ENOENT)
            if re.search("[\udc80-\udcff]", path):
                cause += "; the list is not UTF-8, so save it as that"
            raise FileNotFoundError(errno.ENOENT, cause, f"{shown}, {unit} {number}: {path}")
        if path:
            paths.append(os.path.join(os.curdir, path) if path == "-" else path)
    return _without_repeats(paths, follows_links)


def _decoded(data: bytes, shown: str) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError as error:
                raise ValueError(
                    f"{shown}: it starts as {encoding.upper()} does, but {error.reason}"
                ) from None
    # In UTF-16 nearly every other byte is a NUL, which would read as a list of one-letter paths.
    if b"\n" in data and max(data[::2].count(0), data[1::2].count(0)) > 0.4 * len(data):
        raise ValueError(f"{shown}: it looks like UTF-16 without a byte-order mark: save it as UTF-8")
    return data.removeprefix(codecs.BOM_UTF8).decode(sys.getfilesystemencoding(), "surrogateescape")


def _bare(line: str) -> str:
    """Drop what an editor leaves round a path, and the quotes that Explorer puts round a copied one."""
    line = line.strip(_PADDING)
    return line[1:-1] if len(line) > 2 and line[0] == line[-1] == '"' else line


def _without_repeats(paths: list[str], follows_links: bool) -> list[str]:
    first: dict[tuple[bytes, ...], str] = {}
    for path in paths:
        root = b"/" if os.path.isabs(path) else b"."
        first.setdefault((root, *parts_of(os.fsencode(path.replace(os.sep, "/")))), path)

    def is_brought(parts: tuple[bytes, ...]) -> bool:
        for size in range(1, len(parts)):
            if parts[:size] in first and b".." not in parts[size:]:
                between = (os.path.join(*parts[:end]) for end in range(size + 1, len(parts)))
                return follows_links or not any(map(os.path.islink, between))
        return False

    return [path for parts, path in first.items() if not is_brought(parts)]
