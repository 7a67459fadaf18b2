"""The members of a zip file, named as unzip names them on any version of Python."""

from __future__ import annotations

import copy
import os
import re
import stat
import struct
import threading
import time
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import IO, Final
from zlib import crc32

from batlz.conversion.inputs import compressed
from batlz.conversion.inputs.item import Item, warn, with_head
from batlz.errors import BatlzError
from batlz.format.codes.limits import MAX_NAME
from batlz.support.binary import chunks_of
from batlz.support.names import decode_name, parts_of, tidy_name
from batlz.writing.entries import Entry

_ENCRYPTED: Final = 1
_UTF8: Final = 0x800
# The systems that may have made a member: FAT, HPFS, NTFS in two numberings, and VFAT; then Unix and its kin.
_DOS_SYSTEMS: Final = (0, 6, 10, 11, 14)
_UNIX_SYSTEMS: Final = (3, 16, 19, 30)
_VMS: Final = 2
_DOS_LABEL: Final = 0x08
_DOS_FOLDER: Final = 0x10
_TIMESTAMP_FIELD: Final = 0x5455
_UNIX_FIELDS: Final = (0x5855, 0x000D)  # Info-ZIP's old one, and PKWARE's: the times of access and of change.
_UNICODE_NAME_FIELD: Final = 0x7075
_PYTHON_METHODS: Final = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_DEFLATE64: Final = 9
_CODECS: Final = {20: compressed.ZSTD, 93: compressed.ZSTD, 95: compressed.XZ}
_DEFLATE64_STEP: Final = 1 << 10  # A call's output has no limit, and a kilobyte can hold 30 MB.
_LONGEST_END: Final = 22 + 0xFFFF  # The last record, and its comment.
_LOCAL_HEADER: Final = struct.Struct("<26xHH")  # It ends with the sizes of the name and the extra fields.
_THREAD: Final = threading.local()


def ends_as_zip(file: IO[bytes]) -> bool:
    """Tell whether a file has a zip's directory, whatever comes first. Its position stays as it was."""
    position = file.tell()
    try:
        return zipfile.is_zipfile(file)
    finally:
        file.seek(position)


def zip_items(file: IO[bytes], after_program: bool = False) -> Generator[Item]:
    """`after_program` tells that other bytes are known to come first, as in a self-extracting file."""
    with _reading(), zipfile.ZipFile(file) as archive:
        infos = archive.infolist()
        # zipfile takes the last directory that it finds, which may be that of a zip stored inside this one.
        first = min((info.header_offset for info in infos), default=archive.start_dir)
        if first and not after_program and _stated_start(file) != archive.start_dir:
            raise BatlzError("the zip file is cut short, or is several joined: its directory is of a part")
        for info in infos:
            if (
                info.create_system not in _DOS_SYSTEMS
                or not info.external_attr & _DOS_LABEL
                or info.file_size
            ):
                yield _item(archive, info)


def _stated_start(file: IO[bytes]) -> int:
    """Return where the last record says that the directory starts."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - _LONGEST_END))
    return int.from_bytes(file.read().rpartition(b"PK\x05\x06")[2][12:16], "little")


def _item(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Item:
    fields = _extra_fields(info.extra)
    path = _path(info, fields)
    name = tidy_name(path)
    if b".." in (parts := parts_of(name)):
        warn(f"dropped `..` from the name {decode_name(name)!r}, as unzip does")
        name = b"/".join(part for part in parts if part != b"..")
    mode = info.external_attr >> 16 if info.create_system in _UNIX_SYSTEMS else 0
    mtime_ns = _seconds(info, _local_fields(archive, info), fields) * 10**9
    marked = stat.S_ISDIR(mode) or (info.create_system in _DOS_SYSTEMS and info.external_attr & _DOS_FOLDER)
    if path.endswith(b"/") or (marked and not info.file_size):
        return Item(Entry(name, stat.S_IFDIR | (mode & 0o7777 or 0o755), mtime_ns))
    if info.flag_bits & _ENCRYPTED:
        raise BatlzError(f"the zip member {decode_name(name)!r} is encrypted")
    if stat.S_ISLNK(mode) and info.file_size:
        link = with_head(_chunks(archive, info), MAX_NAME + 1)[0]
        return Item(Entry(name, stat.S_IFLNK | 0o777, mtime_ns, link))
    head, chunks = with_head(_chunks(archive, info))
    return Item(Entry(name, stat.S_IFREG | (mode & 0o7777 or 0o644), mtime_ns), chunks, head)


def _extra_fields(extra: bytes) -> dict[int, bytes]:
    fields = {}
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        fields[kind], extra = extra[4 : 4 + size], extra[4 + size :]
    return fields


def _path(info: zipfile.ZipInfo, fields: dict[int, bytes]) -> bytes:
    """Start from the stored bytes, since what zipfile makes of them depends on its version and system."""
    path = info.orig_filename.encode("utf-8" if info.flag_bits & _UTF8 else "cp437")
    unicode = fields.get(_UNICODE_NAME_FIELD, b"")
    # The checksum shows that no tool has changed the name and left this field behind.
    if unicode[5:] and unicode[:5] == struct.pack("<BI", 1, crc32(path)):
        path = unicode[5:]
    elif info.create_system not in _UNIX_SYSTEMS:
        try:
            path.decode("utf-8")  # Many tools write it without the flag.
        except UnicodeDecodeError:
            path = info.orig_filename.encode("utf-8")
    path = path.partition(b"\0")[0]
    if info.create_system in _DOS_SYSTEMS and b"/" not in path:
        return path.replace(b"\\", b"/")
    return re.sub(rb";\d*\Z", b"", path) if info.create_system == _VMS else path


def _local_fields(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> dict[int, bytes]:
    """Return the extra fields before a member's bytes. Some tools put times only there."""
    file = archive.fp
    assert file is not None
    file.seek(info.header_offset)
    name_size, size = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
    return _extra_fields(file.read(name_size + size)[name_size:])


def _seconds(info: zipfile.ZipInfo, *headers: dict[int, bytes]) -> int:
    """Prefer a field's time, which is UTC, to the date of DOS, which is local. Only that shows the era."""
    for fields in headers:
        flagged = fields.get(_TIMESTAMP_FIELD, b"")
        stamps = [flagged[1:5] if flagged and flagged[0] & 1 else b""]
        for stamp in stamps + [fields.get(kind, b"")[4:8] for kind in _UNIX_FIELDS]:
            if len(stamp) == 4:
                return int.from_bytes(stamp, "little", signed=info.date_time[0] < 2038)
    return int(time.mktime((*info.date_time, 0, 0, -1)))


def _chunks(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Iterator[bytes]:
    with _reading():
        if info.compress_type in _PYTHON_METHODS:
            with _opened(archive, info) as member:
                yield from chunks_of(member)
            return
        if info.compress_type != _DEFLATE64 and info.compress_type not in _CODECS:
            method = zipfile.compressor_names.get(info.compress_type, info.compress_type)  # type: ignore[attr-defined]
            raise BatlzError(
                f"the zip member {info.filename!r} is compressed by the method {method}, which batlz does "
                "not unpack: extract it with another tool, or give --no-unpack"
            )
        # Described as stored and without a checksum, a member gives its compressed bytes.
        raw = copy.copy(info)
        raw.compress_type, raw.file_size = zipfile.ZIP_STORED, info.compress_size
        del raw.CRC
        size = checksum = 0
        with _opened(archive, raw) as member:
            codec = _CODECS.get(info.compress_type)
            for chunk in (
                compressed.unpack(codec, *with_head(chunks_of(member))) if codec else _inflate64(member)
            ):
                size, checksum = size + len(chunk), crc32(chunk, checksum)
                yield chunk
        if (size, checksum) != (info.file_size, info.CRC):
            raise zipfile.BadZipFile(f"Bad CRC-32 for file {info.filename!r}")


def _opened(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> IO[bytes]:
    """A name is stored twice, and zipfile refuses the tools that write one with each kind of slash."""
    try:
        return archive.open(info)
    except zipfile.BadZipFile:
        name, other = info.orig_filename, copy.copy(info)
        other.orig_filename = name.replace("\\", "/") if "\\" in name else name.replace("/", "\\")
        if other.orig_filename == name:
            raise
        return archive.open(other)


def _inflate64(member: IO[bytes]) -> Iterator[bytes]:
    """Windows compresses large files by this method."""
    import inflate64

    # inflate64 never releases a buffer that it is given, so it always gets the same one. It ignores what
    # follows the end of the data, and the checksum shows if it took the padding for a missing end.
    inflater = inflate64.Inflater()
    while not inflater.eof and (data := member.read(_DEFLATE64_STEP)):
        buffer = vars(_THREAD).setdefault("buffer", bytearray(_DEFLATE64_STEP))
        buffer[:] = data.ljust(_DEFLATE64_STEP, b"\0")
        yield inflater.inflate(buffer)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (BatlzError, ImportError, MemoryError, Warning):
        raise
    except NotImplementedError as error:
        raise BatlzError(f"the zip file uses a feature that Python cannot read ({error})") from None
    except Exception as error:  # On damage zipfile raises nearly anything, from EOFError to zlib.error.
        raise BatlzError(f"the zip file is damaged or cut short ({error or type(error).__name__})") from None
