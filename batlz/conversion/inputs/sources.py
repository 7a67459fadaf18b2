"""Turns the inputs that a user names into items."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import IO, Final, Literal

from batlz.conversion.inputs import compressed
from batlz.conversion.inputs.exclusion import Exclusion
from batlz.conversion.inputs.folder_items import FolderReader
from batlz.conversion.inputs.folders import Found, Listing, member_name, walk
from batlz.conversion.inputs.inner_files import named_chunks, unpacked_items
from batlz.conversion.inputs.item import HEAD_SIZE, Item, Origin, warn, with_head
from batlz.conversion.inputs.read_ahead import unpack_ahead
from batlz.conversion.inputs.shrinking import whole_chunks
from batlz.conversion.inputs.tar_files import tar_items
from batlz.conversion.inputs.tar_headers import is_tar
from batlz.conversion.prefixes import prefix_for
from batlz.errors import BatlzError
from batlz.support.binary import chunks_of
from batlz.support.files import identity
from batlz.support.locations import naming
from batlz.support.names import PathName, decode_name
from batlz.writing.entries import Entry

Input = PathName | IO[bytes]
Unpacking = bool | Literal["all"]

_STREAMS: Final = ("/dev/stdin", "/dev/fd/", "/proc/self/fd/")
# A member, the end of an empty file, and a member after the mark of a file that might have been split.
_ZIP_STARTS: Final = (b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08PK\x03\x04", b"PK00PK\x03\x04")
_WORTH_A_THREAD: Final = 64 << 10  # Compressed bytes.
_FIRST_BLOCK: Final = 1 << 20  # bzip2 gives nothing before it has read a whole block.


class Sources:
    """`advance` is told of the bytes read from the inputs. `outputs` identifies the output's files.

    With `parallel`, workers will read plain files themselves, and no thread is started, since they may fork.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        unpack: Unpacking,
        advance: Callable[[int], None],
        *,
        prefix: PathName | None = None,
        exclude: PathName | Iterable[PathName] = (),
        parallel: bool = False,
    ) -> None:
        self.outputs: set[tuple[int, int]] = set()
        self._inputs = [sys.stdin.buffer if source == "-" else source for source in inputs]
        self._unpack = unpack
        self._advance = advance
        self._exclusion = Exclusion(exclude, unpack == "all")
        self._parallel = parallel
        self._listings: dict[bytes, Listing] = {}
        if isinstance(unpack, str) and unpack != "all":
            raise ValueError(f"unpack must be True, False or 'all', not {unpack!r}")
        for source in self._inputs:
            if isinstance(source, str | bytes | os.PathLike):
                os.stat(source)  # A missing input fails before any work.
            elif not hasattr(source, "read"):
                raise TypeError(
                    f"an input must be a path or a binary file object, not {type(source).__name__}"
                )
        self._prefixes = [prefix_for(prefix, source) for source in self._inputs]

    def total_size(self) -> int | None:
        """Return the size of the inputs as they are, unless one is a stream. This walks the folders."""
        total = 0
        for source in self._inputs:
            if not isinstance(source, str | bytes | os.PathLike):
                return None
            if os.path.isdir(source):
                top, name = _top_of(source)
                self._listings[top] = Listing(self._walk(top, name, sizes=True))
                total += self._listings[top].total
            elif os.path.isfile(source):
                total += os.path.getsize(source)
            else:
                return None
        return total

    def some_are_packed(self) -> bool:
        """Tell whether the text may be far longer than `total_size` says."""
        paths = [source for source in self._inputs if isinstance(source, str | bytes | os.PathLike)]
        heads = map(_head, filter(os.path.isfile, paths))
        return self._unpack == "all" or (
            bool(self._unpack)
            and any(compressed.recognise(head) or head.startswith(_ZIP_STARTS) for head in heads)
        )

    def items(self) -> Generator[Item]:
        for source, prefix in zip(self._inputs, self._prefixes, strict=True):
            with ExitStack() as cleanup:
                if not isinstance(source, str | bytes | os.PathLike):
                    origin = Origin("standard input" if source is _stdin() else "the input", prefix)
                    yield from self._file_items(origin, source, None, cleanup)
                elif os.path.isdir(source):
                    origin = Origin(os.fsdecode(source), prefix)
                    for item in self._folder_items(*_top_of(source), cleanup):
                        item.origin = origin
                        yield item
                else:
                    path = os.fsdecode(source)
                    file = cleanup.enter_context(open(path, "rb"))
                    yield from self._file_items(Origin(path, prefix), file, path, cleanup)

    def _walk(self, top: bytes, name: bytes, sizes: bool = False) -> Iterator[Found]:
        exclusion = self._exclusion
        return walk(top, (lambda inside: exclusion.matches(name + inside)) if exclusion else None, sizes)

    def _folder_items(self, top: bytes, name: bytes, cleanup: ExitStack) -> Iterable[Item]:
        if self._exclusion.matches(name[:-1]):
            return ()
        found = self._listings.pop(top, None) or self._walk(top, name)
        reader = cleanup.enter_context(closing(FolderReader(self.outputs, self._advance, self._parallel)))
        return self._inner(reader.items(top, name, found), (top, name), cleanup)

    def _inner(
        self, items: Iterable[Item], folder: tuple[bytes, bytes] | None, cleanup: ExitStack
    ) -> Iterable[Item]:
        if self._unpack != "all":
            return items
        return cleanup.enter_context(closing(unpacked_items(items, self._unpacked, folder)))

    def _file_items(
        self, origin: Origin, file: IO[bytes], path: str | None, cleanup: ExitStack
    ) -> Iterator[Item]:
        with naming(origin.shown):
            item, is_unpacked = self._whole_item(origin.shown, file, path, cleanup)
            items = (
                self._archive_items(origin.shown, file, item, is_unpacked, cleanup) if self._unpack else None
            )
            if items is not None:
                origin = origin._replace(is_archive=True)
                items = self._inner(self._wanted(items) if self._exclusion else items, None, cleanup)
            elif item.entry and any(
                map(self._exclusion.matches, (item.entry.name, member_name(os.fsencode(origin.shown))))
            ):
                return
            elif self._unpack and (kind := compressed.other_format(item.head, os.fsencode(origin.shown))):
                warn(
                    f"{origin.shown} is stored as it is, since batlz does not unpack {kind}: unpack it first"
                )
                item.head = b""  # Enough has been said of it.
            for member in [item] if items is None else items:
                member.origin = origin
                if type(member.chunks) is not tuple:
                    member.chunks = named_chunks(origin.shown, member.chunks)
                yield member

    def _whole_item(
        self, shown: str, file: IO[bytes], path: str | None, cleanup: ExitStack
    ) -> tuple[Item, bool]:
        """Return a file as one item, and tell whether that took unpacking."""
        entry = None
        status = _status(file)
        if status and identity(status) in self.outputs:
            raise ValueError(f"{shown} is also the output")
        if status and path and not path.startswith(_STREAMS):
            entry = Entry(member_name(os.fsencode(path)), status.st_mode, status.st_mtime_ns)
        head, chunks = with_head(whole_chunks(file, status) if status else chunks_of(file))
        chunks = self._counted(chunks)
        if self._unpack and (codec := compressed.recognise(head)) and not is_tar(head):
            if entry:
                _warn_if_disguised(shown, codec.name)
            item = self._unpacked_item(codec, Item(entry, chunks, head), cleanup)
            # A server may have compressed a download again.
            if (codec := compressed.recognise(item.head)) and (
                self._unpack == "all" or _holds_tar(codec, item)
            ):
                item = self._unpacked_item(codec, item, cleanup)
            return item, True
        item = Item(entry, chunks, head)
        if entry and status:
            item.path, item.size = path, status.st_size
        return item, False

    def _unpacked_item(self, codec: compressed.Codec, item: Item, cleanup: ExitStack) -> Item:
        content = cleanup.enter_context(closing(self._unpacked(codec, item.head, iter(item.chunks))))
        head, chunks = with_head(content)
        return Item(
            item.entry and item.entry.renamed(compressed.unpacked_name(item.entry.name)), chunks, head
        )

    def _archive_items(
        self, shown: str, file: IO[bytes], whole: Item, is_unpacked: bool, cleanup: ExitStack
    ) -> Iterable[Item] | None:
        name = whole.entry.name.lower() if whole.entry else b""
        if is_tar(whole.head) or (name.endswith(b".tar") and whole.head.startswith(bytes(2 * HEAD_SIZE))):
            return tar_items(whole.chunks, shown, is_unpacked)
        starts_as_zip = whole.head.startswith(_ZIP_STARTS)
        if not starts_as_zip and not (whole.path and name.endswith(b".zip")):
            return None
        import tempfile  # These two are slow to import.

        from batlz.conversion.inputs.zip_files import ends_as_zip, zip_items

        if not whole.path:  # A zip file is read from its end, so one in a stream is copied first.
            copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.writelines(whole.chunks)
            return zip_items(copy)
        if not starts_as_zip:
            if not ends_as_zip(file):
                return None
            warn(f"{shown} has other bytes before the zip file, and they are not stored")
        _warn_if_disguised(shown, "zip")
        return self._counted_items(zip_items(file, after_program=not starts_as_zip), file)

    def _unpacked(self, codec: compressed.Codec, head: bytes, chunks: Iterator[bytes]) -> Generator[bytes]:
        if len(head) < _WORTH_A_THREAD:
            head, chunks = with_head(chunks, _WORTH_A_THREAD)
        if self._parallel or len(head) < _WORTH_A_THREAD:
            yield from compressed.unpack(codec, head, chunks)
        else:
            yield from unpack_ahead(codec, head, chunks)

    def _wanted(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if item.entry is None or self._exclusion.matches(item.entry.name):
                continue
            if item.same_as is not None and self._exclusion.matches(item.same_as):
                name, target = decode_name(item.entry.name), decode_name(item.same_as)
                warn(f"skipped {name!r}: it is a hard link to {target!r}, which is excluded")
            else:
                yield item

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


def _top_of(folder: PathName) -> tuple[bytes, bytes]:
    """Return what goes before a path inside a folder, to find it and to name it."""
    path = os.fsencode(folder)
    name = member_name(path)
    return os.path.join(path, b""), name + b"/" if name else b""


def _holds_tar(codec: compressed.Codec, item: Item) -> bool:
    start, item.chunks = with_head(item.chunks, _FIRST_BLOCK)
    try:
        return is_tar(with_head(compressed.unpack(codec, start, [start]))[0])
    except BatlzError:
        return False


def _head(path: PathName) -> bytes:
    with open(path, "rb") as file:
        return file.read(16)


def _warn_if_disguised(path: str, kind: str) -> None:
    """Such a file could not be restored as it was."""
    if compressed.is_disguised(os.fsencode(path)):
        warn(f"{path} is {kind} inside, and was unpacked; --no-unpack keeps it as it is")


def _stdin() -> object:
    return getattr(sys.stdin, "buffer", None)


def _status(file: IO[bytes]) -> os.stat_result | None:
    """Return the status of a regular file, and None for any other."""
    try:
        status = os.fstat(file.fileno())
    except (OSError, AttributeError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None
