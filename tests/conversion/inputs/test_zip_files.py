"""The times of zip members, and Deflate64."""

import calendar
import io
import random
import struct
import time
import tracemalloc
import zipfile
import zlib

import inflate64
import pytest
from converting_support import converted

import batlz
from batlz.conversion.inputs.zip_files import zip_items

USUAL, LATE = calendar.timegm((2020, 1, 1, 12, 0, 1)), calendar.timegm((2040, 1, 1, 12, 0, 1))


def stamp(seconds):
    return struct.pack("<HHBI", 0x5455, 5, 1, seconds % 2**32)


def unix(kind, seconds):
    return struct.pack("<HHIIHH", kind, 12, 7, seconds, 0, 0)


@pytest.mark.parametrize(
    "year, local, central, seconds",
    [
        (2040, stamp(LATE), stamp(LATE), LATE),
        (1980, stamp(-86400), stamp(-86400), -86400),
        (2020, unix(0x5855, USUAL), b"", USUAL),
        (2040, b"", unix(0x000D, LATE), LATE),
        (2020, unix(0x5855, 5) + stamp(USUAL), b"", USUAL),
        (2020, stamp(USUAL), struct.pack("<HHB", 0x5455, 1, 1), USUAL),
        (2020, b"", b"", time.mktime((2020, 1, 1, 4, 0, 0, 0, 0, -1))),
    ],
)
def test_times(year, local, central, seconds):
    with zipfile.ZipFile("a.zip", "w") as archive:
        info = zipfile.ZipInfo("a", (year, 1, 1, 4, 0, 0))
        info.extra = local
        archive.writestr(info, b"text")
        info.extra = central
    assert converted("a.zip").members["a"].mtime_ns == int(seconds) * 10**9


def deflate64_zip(data, cut=0):
    deflater = inflate64.Deflater()
    body = deflater.deflate(data) + deflater.flush()
    body = body[: len(body) - cut]
    fields = struct.pack("<HHHHHIIIHH", 21, 0, 9, 0, 33, zlib.crc32(data), len(body), len(data), 1, 0)
    entry = b"PK\1\2\x15\0" + fields + bytes(14) + b"a"
    end = struct.pack("<4s4HIIH", b"PK\5\6", 0, 0, 1, 1, len(entry), 31 + len(body), 0)
    return io.BytesIO(b"PK\3\4" + fields + b"a" + body + entry + end)


@pytest.mark.parametrize("size, times", [(500_000, 1), (900, 300)])
def test_deflate64_keeps_none_of_its_input(size, times):
    data = random.Random(1).randbytes(size)
    file = deflate64_zip(data)
    tracemalloc.start()
    try:
        for _ in range(times):
            assert [b"".join(item.chunks) for item in zip_items(file)] == [data]
        assert tracemalloc.get_traced_memory()[0] < 150_000
    finally:
        tracemalloc.stop()


def test_deflate64_that_is_cut_short_is_an_error():
    with pytest.raises(batlz.BatlzError, match="damaged or cut short"):
        converted(deflate64_zip(random.Random(1).randbytes(3000), cut=20))
