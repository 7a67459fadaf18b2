"""What the tree of folders needs of each page of members. This is compiled, since it visits every row."""

# compiled: core

import posixpath
from typing import Final

from mypy_extensions import i64

from batlz.format.tables.table import Rows
from batlz.support.names import decode_name, encode_name

_SLASH: Final = 47


def plain_path(name: str) -> str:
    """Drop empty parts, "." and "..", and any leading slash. The root is ""."""
    return posixpath.normpath(f"/{name}").lstrip("/")


def plain_paths(names: list[bytes]) -> list[bytes]:
    """Return `plain_path` of each name. Three searches of them all show that most lists need no change."""
    joined = b"/" + b"/".join(names) + b"/"
    if b"//" in joined or b"/./" in joined or b"/../" in joined:
        return [encode_name(plain_path(decode_name(name))) for name in names]
    return names


def folder_runs(page: Rows) -> list[tuple[bytes, int, int]]:
    """Return the folder, the first row and the end of each run of rows that lie in one folder."""
    runs: list[tuple[bytes, int, int]] = []
    folder = b""
    spelling = b""  # How the names of this run start: for the folder "a", that may be "a/" or "./a//".
    first = row = page.start
    for name in page.names:
        cut: i64 = len(name)
        while cut > 0 and name[cut - 1] != _SLASH:
            cut -= 1
        may_be_dots = len(name) - cut <= len(b"..")
        if may_be_dots or cut != len(spelling) or not name.startswith(spelling):
            parent = plain_paths([name])[0].rpartition(b"/")[0]
            if parent != folder and row > first:
                runs.append((folder, first, row))
                first = row
            folder = parent
            spelling = parent + b"/" if may_be_dots else name[:cut]
        row += 1
    runs.append((folder, first, row))
    return runs


def covered_ranges(page: Rows) -> list[tuple[int, int]]:
    """Return the ranges of the text that a page's members cover. Mostly each starts where the last ended."""
    ranges: list[tuple[int, int]] = []
    start = end = page.numbers[page.width]
    for row in range(i64(1), i64(len(page.names) + 1)):
        offset = page.numbers[row * page.width]
        if offset != end:
            ranges.append((start, end))
            start = offset
        end = offset + page.numbers[row * page.width + 1]
    ranges.append((start, end))
    return ranges
