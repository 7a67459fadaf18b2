"""The members of a tar file, or of several joined, read in one pass."""

# compiled: members

from __future__ import annotations

import stat
from collections.abc import Generator, Iterable, Iterator
from typing import Final

from batlz.conversion.inputs.compressed import TrailingBytesError
from batlz.conversion.inputs.feed import Feed
from batlz.conversion.inputs.item import Item, warn, with_head
from batlz.conversion.inputs.tar_headers import (
    BLOCK,
    Header,
    Records,
    damaged,
    parse_header,
    pax_count,
    pax_records,
    pax_time,
)
from batlz.conversion.inputs.tar_sparse import gnu_map, pax_map, sparse_chunks
from batlz.errors import BatlzError
from batlz.support.binary import READ_SIZE
from batlz.support.names import decode_name, tidy_name
from batlz.writing.entries import Entry

_FILES: Final = frozenset([b"0", b"\0", b"7", b"S"])  # Plain in two spellings, contiguous, and sparse.
_HARD_LINK: Final = b"1"
_LINK: Final = b"2"
_DEVICES: Final = frozenset([b"3", b"4", b"6"])
_FOLDER: Final = b"5"
_LISTED_FOLDER: Final = b"D"  # In an incremental backup, a folder comes with a list of its names.
_CONTINUED: Final = b"M"
_WITHOUT_DATA: Final = frozenset([_HARD_LINK, _LINK, _FOLDER, *_DEVICES])
# These say something of the next member: its long name or link, or any values, for it or for all.
_LONG: Final = {b"L": b"path", b"K": b"linkpath"}
_GLOBAL: Final = b"g"
_EXTENSIONS: Final = frozenset([*_LONG, b"x", b"X", _GLOBAL])
# A label, an old list of renamings, Solaris's access lists and attributes, and star's bare inodes.
_NO_MEMBERS: Final = frozenset([b"V", b"N", b"A", b"E", b"I"])
_LONGEST_EXTENSION: Final = 64 << 20
_USED_KEYS: Final = (b"path", b"linkpath", b"size", b"mtime")


def tar_items(chunks: Iterable[bytes], shown: str, is_checked: bool) -> Generator[Item]:
    """`is_checked` tells that the chunks come from a format that would itself show a cut."""
    return _TarReader(Feed(chunks), shown, is_checked).items()


class _TarReader:
    def __init__(self, feed: Feed, shown: str, is_checked: bool) -> None:
        self._feed = feed
        self._shown = shown
        self._is_checked = is_checked
        self._global: dict[bytes, bytes] = {}
        self._records: Records = []  # For the next member.
        self._end = 0  # Of the data that follows the last header.

    def items(self) -> Generator[Item]:
        feed = self._feed
        block = feed.take(BLOCK)
        while True:
            header = parse_header(block)
            if header is None:
                block = self._next_archive(block)
                if not block:
                    return
                continue
            if header[4] in _EXTENSIONS:
                self._read_extension(header[4], header[2])
            elif (item := self._item(header, block)) is not None:
                yield item
            if not feed.skip_to(self._end + -self._end % BLOCK):
                raise damaged("it ends inside a member")
            block = feed.take(BLOCK)

    def _next_archive(self, block: bytes) -> bytes:
        """Take a block that is no header. Return the first header of an archive that follows, if one does."""
        feed = self._feed
        start = feed.position - len(block)
        if self._records or block.strip(b"\0"):
            raise damaged(f"it has no header at byte {start:,}")
        if not block:
            if not self._is_checked:
                raise damaged("it lacks the zeros that end an archive")
            warn(f"{self._shown} lacks the zeros that end a tar file, so it may have been cut short")
            return b""
        try:
            if not feed.skip_zeros():
                return b""
            ended = start > 0 and feed.position - start >= 2 * BLOCK
            block = feed.take(BLOCK) if feed.position % BLOCK == 0 else b""
            if parse_header(block):
                return block
            if not ended or block.startswith(b"ustar", 257):
                raise damaged(f"it has no header after the zeros at byte {start:,}")
            while feed.some(READ_SIZE):  # So that a checksum round the archive is checked.
                pass
        except TrailingBytesError:
            pass
        warn(f"{self._shown} has other bytes after the end of the tar file, and they are not stored")
        return b""

    def _read_extension(self, kind: bytes, size: int) -> None:
        if not 0 <= size <= _LONGEST_EXTENSION:
            raise damaged(f"an extended header has {size:,} bytes")
        self._end = self._feed.position + size
        data = self._whole(size)
        if kind in _LONG:
            self._records.insert(0, (_LONG[kind], data))
        elif kind == _GLOBAL:
            self._global.update((key, value) for key, value in pax_records(data) if key in _USED_KEYS)
        else:
            self._records += pax_records(data)

    def _item(self, header: Header, block: bytes) -> Item | None:
        feed, records = self._feed, self._records
        name, mode, size, seconds, kind, link = header
        mtime_ns = seconds * 1_000_000_000
        size = 0 if kind in _WITHOUT_DATA else size
        sparse = gnu_map(block, feed) if kind == b"S" else None
        if records or self._global:
            self._records = []
            values = self._global | dict(records)
            name = (values.get(b"GNU.sparse.name") or values.get(b"path") or name).partition(b"\0")[0]
            link = (values.get(b"linkpath") or link).partition(b"\0")[0]
            if (exact := pax_time(values.get(b"mtime", b""))) is not None:
                mtime_ns = exact
            if values.get(b"size") and (kind not in _WITHOUT_DATA or kind == _HARD_LINK):
                size = pax_count(values[b"size"])
        if size < 0:
            raise damaged("a member's size is negative")
        self._end = feed.position + size

        if kind not in _FILES or name.endswith(b"/"):
            if kind in _FILES or kind in (_FOLDER, _LISTED_FOLDER):
                return Item(Entry(tidy_name(name), stat.S_IFDIR | mode, mtime_ns))
            if kind == _LINK:
                return Item(Entry(tidy_name(name), stat.S_IFLNK | mode, mtime_ns, link))
            if kind == _HARD_LINK and not size:  # In pax, one may bring its content again.
                item = Item(Entry(tidy_name(name), stat.S_IFREG | mode, mtime_ns))
                item.same_as = tidy_name(link)
                return item
            if not self._is_file(kind, decode_name(name)):
                return None
        entry = Entry(tidy_name(name), stat.S_IFREG | mode, mtime_ns)
        sparse = sparse or (pax_map(records, feed) if records else None)
        if sparse is None and size <= READ_SIZE:
            data = self._whole(size)
            return Item(entry, (data,), data)
        head, chunks = with_head(sparse_chunks(sparse, feed, self._end) if sparse else self._pieces(size))
        return Item(entry, chunks, head)

    def _is_file(self, kind: bytes, name: str) -> bool:
        if kind == _CONTINUED:
            raise BatlzError(
                f"it is a later volume of a tar file, and has only the end of {name!r}: extract all volumes "
                "with `tar -M`, or give --no-unpack"
            )
        if kind in _DEVICES:
            warn(f"skipped {name!r}, which is a device or a pipe")
        elif kind not in _NO_MEMBERS and kind != _HARD_LINK:
            warn(f"{name!r} has the unknown tar type {kind.decode('latin-1')!r}, and is stored as a file")
        return kind not in _DEVICES and kind not in _NO_MEMBERS

    def _whole(self, size: int) -> bytes:
        data = self._feed.take(size)
        if len(data) < size:
            raise damaged("it ends inside a member")
        return data

    def _pieces(self, size: int) -> Iterator[bytes]:
        yield from self._feed.pieces(size)
        if self._feed.position < self._end:
            raise damaged("it ends inside a member")
