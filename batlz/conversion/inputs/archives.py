"""The members of tar and zip files."""

from __future__ import annotations

import io
import stat
import struct
import tarfile
import time
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import IO, Any, Final

from batlz.conversion.inputs.item import ChunkFile, Item
from batlz.errors import BatlzError
from batlz.format.limits import MAX_NAME
from batlz.support.binary import chunks_of
from batlz.support.names import encode_name, parts_of
from batlz.writing.entries import Entry

TAR_BLOCK: Final = 512

_ZIP_UTF8: Final = 0x800
_ZIP_UNIX: Final = 3
_ZIP_TIMESTAMP: Final = 0x5455


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_tar(head: bytes) -> bool:
    if head.startswith((b"ustar\x0000", b"ustar  \0"), 257):
        return True
    try:  # The oldest tar files have only a checksum.
        return b"\0" in head[:100] and bool(
            tarfile.TarInfo.frombuf(head[:TAR_BLOCK], "latin-1", "strict").name
        )
    except tarfile.HeaderError:
        return False


def tar_items(chunks: Iterator[bytes]) -> Iterator[Item]:
    ended = False

    class StrictInfo(tarfile.TarInfo):
        """tarfile takes a damaged or missing header for the end of the archive."""

        @classmethod
        def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
            nonlocal ended
            try:
                info = super().fromtarfile(archive)
            except tarfile.HeaderError as error:
                cause = type(error).__name__
                if cause != "EOFHeaderError" and not (ended and cause == "EmptyHeaderError"):
                    raise tarfile.ReadError(error) from None
                ended = True
                raise
            ended = False
            return info

    targets: dict[bytes, bytes] = {}  # Of the symbolic links so far, since a hard link may name one.
    options: dict[str, Any] = {"tarinfo": StrictInfo, "ignore_zeros": True, "encoding": "utf-8"}
    file = io.BufferedReader(ChunkFile(chunks))
    with _reading("tar"), tarfile.open(fileobj=file, mode="r|", bufsize=1 << 15, **options) as archive:
        while info := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]  # It would keep every header.
            yield from _tar_item(archive, info, targets)


def _tar_item(archive: tarfile.TarFile, info: tarfile.TarInfo, targets: dict[bytes, bytes]) -> Iterator[Item]:
    if info.type not in tarfile.SUPPORTED_TYPES:
        raise BatlzError(
            f"the tar file has an entry of the unknown type {info.type.decode('latin-1')!r}, as incremental "
            "backups do: --no-unpack stores it as it is"
        )
    name = _tidy(encode_name(info.name))
    mtime_ns = int(Decimal(info.pax_headers.get("mtime", info.mtime)) * 10**9)
    kind = stat.S_IFDIR if info.isdir() else stat.S_IFREG
    link = encode_name(info.linkname)
    entry = Entry(name, kind | info.mode & 0o7777, mtime_ns)
    if info.isdev():
        warnings.warn(f"skipped {info.name!r}, which is a device or a pipe", stacklevel=1)
    elif info.issym() or (info.islnk() and _tidy(link) in targets):
        targets[name] = link if info.issym() else targets[_tidy(link)]
        yield Item(Entry(name, stat.S_IFLNK | info.mode & 0o7777, mtime_ns, targets[name]), iter(()))
    elif info.islnk():
        yield Item(entry, iter(()), same_as=_tidy(link))
    elif kind == stat.S_IFREG:
        yield Item(entry, _member_chunks("tar", archive.extractfile, info))
    elif name:
        yield Item(entry, iter(()))


def zip_items(file: IO[bytes]) -> Iterator[Item]:
    with _reading("zip"), zipfile.ZipFile(file) as archive:
        # zipfile takes the last directory that it finds, which may be that of a zip stored inside this one.
        if min((info.header_offset for info in archive.infolist()), default=archive.start_dir) != 0:
            raise BatlzError("the zip file is cut short, or is several joined: its directory is of a part")
        for info in archive.infolist():
            if info.flag_bits & 1:
                raise BatlzError(f"the zip member {info.filename!r} is encrypted")
            name = _tidy(_zip_name(info))
            mode = info.external_attr >> 16 if info.create_system == _ZIP_UNIX else 0
            if info.is_dir():
                if name:
                    yield Item(
                        Entry(name, stat.S_IFDIR | (mode & 0o7777 or 0o755), _zip_time(info)), iter(())
                    )
            elif stat.S_ISLNK(mode):
                with archive.open(info) as member:
                    link = member.read(MAX_NAME + 1)
                yield Item(Entry(name, stat.S_IFLNK | 0o777, _zip_time(info), link), iter(()))
            else:
                entry = Entry(name, stat.S_IFREG | (mode & 0o7777 or 0o644), _zip_time(info))
                yield Item(entry, _member_chunks("zip", archive.open, info))


def _zip_name(info: zipfile.ZipInfo) -> bytes:
    """Without the flag, Python assumes DOS's code page, but Unix tools store the name's own bytes."""
    if not info.flag_bits & _ZIP_UTF8 and info.create_system == _ZIP_UNIX:
        with suppress(UnicodeEncodeError):
            return info.filename.encode("cp437")
    return encode_name(info.filename)


def _zip_time(info: zipfile.ZipInfo) -> int:
    extra = info.extra
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        if kind == _ZIP_TIMESTAMP and size >= 5 and extra[4] & 1:
            return int.from_bytes(extra[5:9], "little", signed=True) * 10**9
        extra = extra[4 + size :]
    return int(time.mktime((*info.date_time, 0, 0, -1))) * 10**9


def _member_chunks(kind: str, open_member: Any, info: object) -> Iterator[bytes]:
    with _reading(kind), open_member(info) as member:
        yield from chunks_of(member)


def _tidy(name: bytes) -> bytes:
    """Drop `.` and empty parts. `..` and a leading slash are kept for `extract` to deal with."""
    parts = parts_of(name)
    return b"/" * (name.startswith(b"/") and bool(parts)) + b"/".join(parts)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (BatlzError, MemoryError, Warning):
        raise
    except NotImplementedError as error:
        raise BatlzError(f"the {kind} file uses a feature that Python cannot read ({error})") from None
    except Exception as error:  # On damage these modules raise nearly anything, from EOFError to zlib.error.
        raise BatlzError(
            f"the {kind} file is damaged or cut short ({error or type(error).__name__})"
        ) from None
