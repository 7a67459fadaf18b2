"""Moving bytes in compiled code, where making a slice costs more than a short copy."""

# compiled: core

from librt.strings import BytesWriter, read_i64_le, write_i64_le
from mypy_extensions import i64


def copy_into(out: BytesWriter, data: bytes, start: i64, end: i64) -> None:
    if end - start > 64 or end + 8 > len(data):
        out.write(data[start:end])
        return
    # Whole words and a cut are quicker than making a slice.
    size = len(out) + end - start
    while start < end:
        write_i64_le(out, read_i64_le(data, start))
        start += 8
    out.truncate(size)
