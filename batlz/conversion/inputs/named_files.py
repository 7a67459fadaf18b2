"""The items of a file or a stream that the user named: itself, its content, or the members of an archive."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from typing import IO, Any, Final

from batlz.conversion.inputs import compressed
from batlz.conversion.inputs.exclusion import Exclusion
from batlz.conversion.inputs.folders import member_name
from batlz.conversion.inputs.inner_files import codec_of, named_chunks, unpacked_items
from batlz.conversion.inputs.item import HEAD_SIZE, Item, Origin, warn, with_head
from batlz.conversion.inputs.notes import note
from batlz.conversion.inputs.shrinking import whole_chunks
from batlz.conversion.inputs.tar_files import tar_items
from batlz.conversion.inputs.tar_headers import is_tar
from batlz.conversion.inputs.unpacking import Unpacker
from batlz.errors import BatlzError
from batlz.format.container import MAGIC
from batlz.support.binary import chunks_of
from batlz.support.files import identity, regular_status
from batlz.support.locations import naming
from batlz.support.names import decode_name
from batlz.writing.entries import Entry

_STREAMS: Final = ("/dev/stdin", "/dev/fd/", "/proc/self/fd/")
# A member, the end of an empty file, and a member after the mark of a file that might have been split.
_ZIP_STARTS: Final = (b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08PK\x03\x04", b"PK00PK\x03\x04")
ARCHIVE_STARTS: Final = (*_ZIP_STARTS, MAGIC)  # Of the archives that compress their members.
_FIRST_BLOCK: Final = 1 << 20  # bzip2 gives nothing before it has read a whole block.


class FileReader:
    """The arguments are those of `Sources`. Batlz files add their own `metadata` to the one given here."""

    def __init__(
        self,
        unpack: bool | str,
        unpacker: Unpacker,
        exclusion: Exclusion,
        outputs: set[tuple[int, int]],
        advance: Callable[[int], None],
        metadata: dict[str, Any],
    ) -> None:
        self.is_alone = False  # Whether there is only one input.
        self._unpack = unpack
        self._unpacked = unpacker.content
        self._exclusion = exclusion
        self._outputs = outputs
        self._advance = advance
        self._metadata = metadata

    def items(self, origin: Origin, file: IO[bytes], path: str | None, cleanup: ExitStack) -> Iterator[Item]:
        shown = origin.shown
        with naming(shown):
            item, is_unpacked = self._whole_item(shown, file, path, cleanup)
            items = self._archive_items(shown, file, item, is_unpacked, cleanup) if self._unpack else None
            if items is not None:
                origin = origin._replace(is_archive=True, follows_links=not _is_batlz(item))
                items = self.inner(items, None, cleanup)
            elif item.entry and any(
                map(self._exclusion.matches, (item.entry.name, member_name(os.fsencode(shown))))
            ):
                return
            elif self._unpack and (kind := compressed.other_format(item.head, os.fsencode(shown))):
                warn(f"{shown} is stored as it is, since batlz does not unpack {kind}: unpack it first")
                item.head = b""  # Enough has been said of it.
            for member in [item] if items is None else items:
                member.origin = origin
                if type(member.chunks) is not tuple:
                    member.chunks = named_chunks(shown, member.chunks)
                yield member

    def inner(
        self, items: Iterable[Item], folder: tuple[bytes, bytes] | None, cleanup: ExitStack
    ) -> Iterable[Item]:
        """Unpack the compressed files of a folder or an archive, if that was asked for."""
        if self._unpack != "all":
            return items
        return cleanup.enter_context(closing(unpacked_items(items, self._unpacked, folder)))

    def _whole_item(
        self, shown: str, file: IO[bytes], path: str | None, cleanup: ExitStack
    ) -> tuple[Item, bool]:
        """Return a file as one item, and tell whether that took unpacking."""
        status = regular_status(file)
        if status and identity(status) in self._outputs:
            raise ValueError(f"{shown} is also the output")
        head, chunks = with_head(whole_chunks(file, status) if status else chunks_of(file))
        item = Item(None, self._counted(chunks), head)
        if status and path and not path.startswith(_STREAMS):
            item.entry = Entry(member_name(os.fsencode(path)), status.st_mode, status.st_mtime_ns)
            item.path, item.size = path, status.st_size
        if not self._unpack or is_tar(head) or not (codec := codec_of(item)):
            return item, False
        if item.entry:
            _warn_if_disguised(shown, codec.name)
        item = self._unpacked_item(codec, item, cleanup)
        # A server may have compressed a download again.
        if (codec := codec_of(item)) and (self._unpack == "all" or _holds_tar(codec, item)):
            item = self._unpacked_item(codec, item, cleanup)
        return item, True

    def _unpacked_item(self, codec: compressed.Codec, item: Item, cleanup: ExitStack) -> Item:
        head, chunks = with_head(cleanup.enter_context(closing(self._unpacked(codec, item))))
        entry = item.entry and item.entry.renamed(compressed.unpacked_name(item.entry.name))
        return Item(entry, chunks, head)

    def _archive_items(
        self, shown: str, file: IO[bytes], whole: Item, is_unpacked: bool, cleanup: ExitStack
    ) -> Iterable[Item] | None:
        """Return the members that are not excluded, or None if this is no archive."""
        name = whole.entry.name.lower() if whole.entry else b""
        if is_tar(whole.head) or (name.endswith(b".tar") and whole.head.startswith(bytes(2 * HEAD_SIZE))):
            if self.is_alone:
                how = "piping its content to `convert --no-unpack -`" if is_unpacked else "--no-unpack"
                note(f"{shown} is a tar file, and was unpacked into members; {how} would keep it a tar")
            return self._wanted(tar_items(whole.chunks, shown, is_unpacked))
        if _is_batlz(whole):
            from batlz.conversion.inputs.batlz_files import StoredFile

            stored = cleanup.enter_context(closing(StoredFile(_seekable(file, whole, cleanup))))
            self._metadata.update(stored.metadata())
            return stored.items(shown, self._exclusion, self._advance if whole.path else lambda _: None)
        starts_as_zip = whole.head.startswith(_ZIP_STARTS)
        if not starts_as_zip and not (whole.path and name.endswith(b".zip")):
            return None
        from batlz.conversion.inputs.zip_files import ends_as_zip, zip_items  # This is slow to import.

        if not whole.path:
            return self._wanted(zip_items(_seekable(file, whole, cleanup)))
        if not starts_as_zip:
            if not ends_as_zip(file):
                return None
            warn(f"{shown} has other bytes before the zip file, and they are not stored")
        _warn_if_disguised(shown, "zip")
        return self._wanted(self._counted_items(zip_items(file, after_program=not starts_as_zip), file))

    def _wanted(self, items: Iterable[Item]) -> Iterable[Item]:
        return filter(self._is_wanted, items) if self._exclusion else items

    def _is_wanted(self, item: Item) -> bool:
        if item.entry is None or self._exclusion.matches(item.entry.name):
            return False
        if item.same_as is not None and self._exclusion.matches(item.same_as):
            name, target = decode_name(item.entry.name), decode_name(item.same_as)
            warn(f"skipped {name!r}: it is a hard link to {target!r}, which is excluded")
            return False
        return True

    def _counted_items(self, items: Iterable[Item], file: IO[bytes]) -> Iterator[Item]:
        position = 0
        for item in items:
            yield item
            self._advance(max(0, file.tell() - position))
            position = max(position, file.tell())

    def _counted(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self._advance(len(chunk))
            yield chunk


def _is_batlz(item: Item) -> bool:
    return item.head.startswith(MAGIC)


def _seekable(file: IO[bytes], whole: Item, cleanup: ExitStack) -> IO[bytes]:
    """Zip and batlz files are read from their end, so one that comes in a stream is copied first."""
    if whole.path:
        return file
    import tempfile  # This is slow to import.

    copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy.writelines(whole.chunks)
    return copy


def _holds_tar(codec: compressed.Codec, item: Item) -> bool:
    start, item.chunks = with_head(item.chunks, _FIRST_BLOCK)
    try:
        return is_tar(with_head(compressed.unpack(codec, start, [start]))[0])
    except BatlzError:
        return False


def _warn_if_disguised(path: str, kind: str) -> None:
    """Such a file could not be restored as it was."""
    if compressed.is_disguised(os.fsencode(path)):
        warn(f"{path} is {kind} inside, and was unpacked; --no-unpack keeps it as it is")
