"""The headers of a tar file, in the V7, ustar, GNU and pax formats.

`tarfile` is not used. It takes ten times as long for a member, takes a damaged header for the end of the
archive, and differs between versions of Python.
"""

# compiled: members

from __future__ import annotations

import re
import struct
from typing import Final
from zlib import adler32

from batlz.errors import BatlzError

BLOCK: Final = 512

# Name, mode, size, time, checksum, type, link, magic, and the folder that ustar puts before the name.
_FIELDS: Final = struct.Struct("100s8s16x12s12s8sc100s8s80x155s12x")
_USTAR: Final = b"ustar\0"
_OCTAL: Final = re.compile(rb"[\0 ]?\s*([0-7]*)(?:[\0 ]|\Z)")
_DECIMAL: Final = re.compile(rb"(-?)(\d{1,30})(?:\.(\d*))?")
_ADLER_MODULUS: Final = 65521

# Name, mode, size, seconds, type and link.
Header = tuple[bytes, int, int, int, bytes, bytes]
Records = list[tuple[bytes, bytes]]


def damaged(cause: str) -> BatlzError:
    return BatlzError(f"the tar file is damaged or cut short ({cause})")


def is_tar(head: bytes) -> bool:
    if head.startswith((b"ustar\x0000", b"ustar  \0"), 257):
        return True
    # The oldest tar files have only a checksum, and so has a label.
    return head[:1] != b"\0" and b"\0" in head[:BLOCK] and parse_header(head[:BLOCK]) is not None


def parse_header(block: bytes) -> Header | None:
    """Return None for a block that is no header."""
    if len(block) != BLOCK:
        return None
    name, mode, size, seconds, checksum, kind, link, magic, folder = _FIELDS.unpack(block)
    try:
        if not _sums_to(block, checksum):
            return None
        size = number(size)
    except ValueError:
        return None
    name = name.partition(b"\0")[0]
    if folder[0] and magic.startswith(_USTAR):
        name = folder.partition(b"\0")[0] + b"/" + name
    link = link.partition(b"\0")[0] if link[0] else b""
    try:
        return name, number(mode) & 0o7777, size, number(seconds), kind, link
    except ValueError:  # The content is still good.
        return name, 0o755, size, 0, kind, link


def _sums_to(block: bytes, field: bytes) -> bool:
    """A header's checksum is the sum of its bytes, with spaces for the checksum itself."""
    others = number(field) - 8 * ord(" ")
    # The low half of Adler-32 is one more than the sum, and comes far quicker.
    if ((adler32(block) & 0xFFFF) - (adler32(field) & 0xFFFF) - others) % _ADLER_MODULUS == 0:
        return True
    return sum(memoryview(block).cast("b")) - sum(field) == others  # Sun's tar took bytes as signed.


def number(field: bytes) -> int:
    """Read octal digits, or the binary form that GNU tar uses for what they cannot hold."""
    digits = field.rstrip(b"\0 ")
    if digits.isdigit():
        return int(digits, 8)
    if field[0] == 0x80:
        return int.from_bytes(field[1:], "big")
    if field[0] == 0xFF:
        return int.from_bytes(field, "big", signed=True)
    if match := _OCTAL.match(field):
        return int(match[1] or b"0", 8)
    raise ValueError(f"{field!r} is not a number")


def pax_records(data: bytes) -> Records:
    """Each record is its own length in digits, a space, a key, `=`, a value and a newline."""
    records = []
    start = 0
    while start < len(data) and data[start]:
        digits = data[start : start + 20].partition(b" ")[0]
        end = start + int(digits) if digits.isdigit() else start
        key, equals, value = data[start + len(digits) + 1 : end].partition(b"=")
        if end > len(data) or not (equals and value.endswith(b"\n")):
            raise damaged("an extended header is malformed")
        records.append((key, value[:-1]))
        start = end
    return records


def pax_count(value: bytes) -> int:
    if not value.isdigit() or len(value) > 30:
        raise damaged(f"an extended header has {value[:30]!r} for a number")
    return int(value)


def pax_time(value: bytes) -> int | None:
    """Return nanoseconds, or None for what is no time."""
    if (match := _DECIMAL.fullmatch(value)) is None:
        return None
    return int(match[1] + match[2] + (match[3] or b"").ljust(9, b"0")[:9])
