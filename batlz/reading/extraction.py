"""`extract`: members back to files, and never outside the target folder."""

from __future__ import annotations

import errno
import os
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, Final

from batlz.errors import BatlzError, CorruptFileError
from batlz.format.tables.member_rows import checked_kind
from batlz.format.tables.table import Row
from batlz.reading.member_files import Chunks
from batlz.reading.open_file import OpenFile
from batlz.reading.selection import Selection
from batlz.reading.setbacks import Setbacks
from batlz.reading.target_folder import TargetFolder
from batlz.resolve.text import CHUNK, Scanner
from batlz.support.names import PathName, decode_name, tidy_name
from batlz.support.permissions import readers_of_input
from batlz.support.progress import Progress, Tally

_MOST_NAMED: Final = 5
_BATCH_ROWS: Final = 4096
# With these no later member would fare better.
_HOPELESS: Final = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENOTCONN, errno.EMFILE, errno.ENFILE}

# A member's path inside the target, and its row. A leading slash is dropped, as tar drops it.
Chosen = tuple[bytes, Row]


def extract(
    stored: OpenFile, folder: PathName, names: Iterable[str] | None, force: bool, progress: Progress | None
) -> None:
    """Write all that can be written, and then raise if that was not all."""
    stored.text.check_open()
    setbacks = Setbacks()
    selection = Selection(stored, names, on_damage=setbacks.lost_unknown)
    Extraction(stored, stored.storage.location, folder, force, setbacks).run(selection, progress)
    setbacks.raise_any()


class Extraction:
    """A member that is damaged, or that the file system refuses, is noted in `setbacks` and left out.

    What is written is no more readable than `source`, which is the path of `stored`, or "-".
    """

    def __init__(
        self, stored: OpenFile, source: Any, folder: PathName, force: bool, setbacks: Setbacks
    ) -> None:
        self._is_local = not stored.storage.remote
        self._scanner = Scanner(stored.text)
        self._setbacks = setbacks
        self._target = TargetFolder(os.fsencode(folder), force, readers_of_input([source]), setbacks)
        self._tally = Tally(None)
        self._not_the_targets: Exception | None = None  # An error from the batlz file or from `progress`.

    def run(self, selection: Selection, progress: Progress | None) -> None:
        """Check all names first, so that one that leads outside stops it before anything is written."""
        self._tally = Tally(progress, _check(selection, self._target))
        links: list[Chosen] = []

        def all_but_links() -> Iterator[Chosen]:
            for path, row in _chosen(selection):
                if row.link:
                    links.append((path, row))
                else:
                    yield path, row

        with self._target:
            for batch, start, end in _batches(all_but_links()):
                self._write_batch(batch, start, end)
            # Links come last, since Windows has to see whether each leads to a file or to a folder.
            for path, row in links:
                self._write(path, row, ())

    def _write_batch(self, batch: list[Chosen], start: int, end: int) -> None:
        done = self._tally.done
        data = None
        if end - start <= CHUNK:
            with suppress(CorruptFileError):
                data = memoryview(b"".join(self._chunks(start, end)))
        for path, row in batch:
            offset, size = row.numbers[:2]
            if data is None:
                self._write(path, row, self._chunks(offset, offset + size))
            else:
                self._write(path, row, (data[offset - start : offset - start + size],))
        if skipped := done + end - start - self._tally.done:
            self._tally.advance(skipped)

    def _write(self, path: bytes, row: Row, chunks: Chunks) -> None:
        self._target.turn_to(path)
        try:
            self._target.write(path, row, chunks)
        except (BatlzError, OSError) as error:
            is_hopeless = isinstance(error, OSError) and error.errno in _HOPELESS
            if error is self._not_the_targets and not is_hopeless:
                raise
            if isinstance(error, OSError) and error.errno:
                error = OSError(error.errno, error.strerror, self._target.shown(path))
            if is_hopeless:
                raise error from None
            self._setbacks.lost(path, error)

    def _chunks(self, start: int, end: int) -> Iterator[bytes]:
        for position in range(start, end, CHUNK):
            try:
                chunk = self._read(position, min(position + CHUNK, end))
                self._tally.advance(len(chunk))
            except CorruptFileError:
                raise
            except (BatlzError, OSError) as error:
                self._not_the_targets = error
                raise
            yield chunk

    def _read(self, start: int, end: int) -> bytes:
        try:
            return self._scanner.read(start, end)
        except OSError as error:
            if error.errno == errno.EIO and self._is_local:
                raise CorruptFileError("the disk cannot read a part of the file") from error
            raise


def _chosen(selection: Selection) -> Iterator[Chosen]:
    return ((tidy_name(row.name), row) for row in selection.rows())


def _check(selection: Selection, target: TargetFolder) -> int:
    """Refuse members that cannot or may not be written, and return the size of all."""
    leaves: list[bytes] = []
    folders: list[bytes] = []
    total = 0
    for path, row in _chosen(selection):
        (folders if checked_kind(row) == "folder" else leaves).append(path)
        total += row.numbers[1]
    above = _Leaves(leaves)
    unsafe = {
        path for paths in (leaves, folders) for path in paths if _escapes(path) or above.lie_above(path)
    }
    if unsafe or b"" in leaves:
        named = [
            decode_name(row.name)
            for path, row in _chosen(selection)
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
