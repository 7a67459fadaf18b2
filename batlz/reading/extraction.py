"""`extract`: members back to files, and never outside the target folder."""

from __future__ import annotations

import heapq
import os
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from batlz.errors import BatlzError
from batlz.format.tables.member_rows import checked_kind
from batlz.format.tables.table import Row
from batlz.reading.open_file import OpenFile
from batlz.reading.target_folder import TargetFolder
from batlz.resolve.text import CHUNK, Scanner
from batlz.support.names import PathName, decode_name, encode_name, tidy_name
from batlz.support.progress import Progress, Tally

_MOST_NAMED: Final = 5
_BATCH_ROWS: Final = 4096

# A member's path inside the target, and its row. A leading slash is dropped, as tar drops it.
Chosen = tuple[bytes, Row]


def extract(
    stored: OpenFile, folder: PathName, names: Iterable[str] | None, force: bool, progress: Progress | None
) -> None:
    """Check all names first, so that a refusal writes nothing. Then each file appears whole or not at all."""
    stored.text.check_open()
    selected = _selection(stored, names)
    target = TargetFolder(os.fsencode(folder), force)
    tally = Tally(progress, _check(selected, target))
    scanner = Scanner(stored.text)

    def chunks(start: int, end: int) -> Iterator[bytes]:
        for position in range(start, end, CHUNK):
            chunk = scanner.read(position, min(position + CHUNK, end))
            tally.advance(len(chunk))
            yield chunk

    with target:
        for batch, start, end in _batches(selected()):
            if end - start > CHUNK:
                ((path, row),) = batch
                target.write(path, row, chunks(start, end))
                continue
            data = memoryview(b"".join(chunks(start, end)))
            for path, row in batch:
                at = row.numbers[0] - start
                target.write(path, row, (data[at : at + row.numbers[1]],))


def _selection(stored: OpenFile, names: Iterable[str] | None) -> Callable[[], Iterable[Chosen]]:
    """The members are walked again for each pass, in the order of the text, so as not to hold them."""

    def everything() -> Iterator[Chosen]:
        tables = (table.rows(0, table.count) for table in (stored.extras, stored.members))
        return ((tidy_name(row.name), row) for row in heapq.merge(*tables, key=lambda row: row.numbers[0]))

    if names is None:
        return everything
    wanted = {tidy_name(encode_name(name)) for name in ([names] if isinstance(names, str) else names)}
    sizes = {len(name) for name in wanted}

    def matches(chosen: Chosen) -> set[bytes]:
        path = chosen[0] + b"/"
        return wanted.intersection(path[:size] for size in sizes if path.startswith(b"/", size))

    for name in sorted(wanted.difference(*filter(None, map(matches, everything())))):
        raise KeyError(f"no member or folder is named {decode_name(name)!r}")
    return lambda: filter(matches, everything())


def _check(selected: Callable[[], Iterable[Chosen]], target: TargetFolder) -> int:
    """Refuse members that cannot or may not be written, and return the size of all."""
    leaves: list[bytes] = []
    folders: list[bytes] = []
    total = 0
    for path, row in selected():
        (folders if checked_kind(row) == "folder" else leaves).append(path)
        total += row.numbers[1]
    above = _Leaves(leaves)
    unsafe = {
        path for paths in (leaves, folders) for path in paths if _escapes(path) or above.lie_above(path)
    }
    if unsafe or b"" in leaves:
        named = [
            decode_name(row.name)
            for path, row in selected()
            if path in unsafe or (not path and checked_kind(row) != "folder")
        ]
        more = f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
        shown = ", ".join(map(repr, named[:_MOST_NAMED])) + more
        raise BatlzError(
            f"nothing was extracted: these lead outside the target, or under a link or a file: {shown}"
        )
    target.check(folders, leaves)
    return total


def _batches(chosen: Iterable[Chosen]) -> Iterator[tuple[list[Chosen], int, int]]:
    """Group members that follow one another in the text, up to a chunk, with the range of each group."""
    batch: list[Chosen] = []
    start = end = 0
    for member in chosen:
        offset, size = member[1].numbers[:2]
        if (size and offset != end) or end + size - start > CHUNK or len(batch) == _BATCH_ROWS:
            if batch:
                yield batch, start, end
            batch, start, end = [], offset, offset
        batch.append(member)
        end += size
    if batch:
        yield batch, start, end


def _escapes(path: bytes) -> bool:
    if os.sep != "/" and (b"\\" in path or b":" in path):
        return True
    return path.find(b"..") >= 0 and b".." in path.split(b"/")


class _Leaves:
    """The files and links, under which nothing may lie. With a set, a name would take quadratic time."""

    def __init__(self, leaves: Iterable[bytes]) -> None:
        self._topmost: list[bytes] = []
        for path in sorted(leaf + b"/" for leaf in leaves):
            if not self._topmost or not path.startswith(self._topmost[-1]):
                self._topmost.append(path)

    def lie_above(self, path: bytes) -> bool:
        index = bisect_right(self._topmost, path)
        return index > 0 and path.startswith(self._topmost[index - 1])
