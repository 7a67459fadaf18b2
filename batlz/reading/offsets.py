"""Reading a range of the text by offset. This is compiled, so that a read never runs interpreted code."""

# compiled: core

from collections.abc import Iterable, Iterator
from importlib import import_module
from operator import index as as_index
from typing import Any, Final, SupportsIndex, overload

from mypy_extensions import i64, mypyc_attr

from batlz.errors import PositionError
from batlz.resolve.text import BATCH, Text, out_of_memory

_NO_CURSOR: Final = (
    "a batlz reader or member has no cursor, so {}. To read in order, use stream() for a binary file, "
    "lines for its lines, or mode 'rt' for a text file. All the bytes are r[:]"
)


@mypyc_attr(allow_interpreted_subclasses=True)
class OffsetReader:
    def __init__(self, text: Text, start: int, length: int) -> None:
        self._text = text
        self._start: i64 = start
        self._length: i64 = length

    def read(self, off: SupportsIndex | None = None, n: SupportsIndex | None = None) -> bytes:
        """Return `n` bytes from offset `off`: fewer at the end, and none past it. Both must be given."""
        if off is None or n is None:
            raise TypeError(_NO_CURSOR.format("read(off, n) needs an offset and a length"))
        text = self._text
        text.check_open()
        start = _at_most(off, self._length, "offset")
        size = _at_most(n, self._length - start, "length")
        try:
            return text.read(self._start + start, self._start + start + size)
        except MemoryError:
            raise out_of_memory(size) from None

    def readinto(self, off: SupportsIndex, buffer: Any = None) -> int:
        """Fill a writable buffer from offset `off`, and return how many bytes there were."""
        if buffer is None:
            raise TypeError(_NO_CURSOR.format("readinto(off, buffer) needs an offset and a buffer"))
        self._text.check_open()
        start = _at_most(off, self._length, "offset")
        view = memoryview(buffer)
        if view.readonly:
            raise TypeError("readinto needs a writable buffer")
        size = min(i64(view.nbytes), self._length - start)
        try:
            if size:
                self._text.read_into(view.cast("B"), self._start + start, self._start + start + size)
        except MemoryError:
            raise out_of_memory(size) from None
        return size

    def read_many(self, offsets: Iterable[Any], lengths: Iterable[Any] | SupportsIndex) -> list[bytes]:
        """Return `read(off, n)` for each pair. `lengths` may also be one length for all."""
        text = self._text
        text.check_open()
        starts = _as_list(offsets)
        sizes = _as_list(lengths) if isinstance(lengths, Iterable) else [lengths] * len(starts)
        if len(starts) != len(sizes):
            raise ValueError(f"there are {len(starts)} offsets but {len(sizes)} lengths")
        found: list[bytes] = []
        for index in range(len(starts)):
            if text.prefetch is not None and index % BATCH == 0:
                stop = min(len(starts), index + BATCH)
                text.expect([_range(self, starts[other], sizes[other]) for other in range(index, stop)])
            start, end = _range(self, starts[index], sizes[index])
            try:
                found.append(text.read(start, end))
            except MemoryError:
                raise out_of_memory(end - start + sum([len(data) for data in found])) from None
        return found

    def hops(self, pos: SupportsIndex) -> int:
        """Return the chain length of the byte at `pos`: 0 if it is explicit, and never above c."""
        self._text.check_open()
        position = as_index(pos)
        if not 0 <= position < int(self._length):
            raise PositionError(f"position {position} is outside a text of {self._length} bytes")
        return self._text.hops(self._start + position)

    def __len__(self) -> int:
        self._text.check_open()
        return self._length

    def __iter__(self) -> Iterator[int]:
        """Python would otherwise yield each byte as a number, to a loop that surely expects lines."""
        raise TypeError(_NO_CURSOR.format("it cannot be iterated"))

    def __contains__(self, wanted: Any) -> bool:
        """As for bytes, `wanted` is the number of a byte or a bytes-like object."""
        self._text.check_open()
        pattern = bytes([wanted]) if hasattr(wanted, "__index__") else memoryview(wanted).tobytes()
        seen = b""
        for chunk in self._text.chunks(self._start, self._start + self._length):
            seen = seen[max(0, len(seen) - len(pattern)) :] + chunk
            if pattern in seen:
                return True
        return not pattern

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """Give numpy one integer for each byte, which it would otherwise get by iterating."""
        numpy = import_module("numpy")
        return numpy.frombuffer(self.read(0, self._length), numpy.uint8).astype(dtype or int)

    @overload
    def __getitem__(self, key: SupportsIndex) -> int: ...
    @overload
    def __getitem__(self, key: slice) -> bytes: ...
    def __getitem__(self, key: SupportsIndex | slice) -> int | bytes:
        self._text.check_open()
        length: int = self._length
        if not isinstance(key, slice):
            position = as_index(key)
            if not -length <= position < length:
                raise IndexError(f"index {position} is outside a text of {length} bytes")
            return self.read(position % length, 1)[0]
        start, stop, step = key.indices(length)
        if step == 1:
            return self.read(start, max(0, stop - start))
        count = max(0, -((start - stop) // step))
        if abs(step) > 64:
            return b"".join([self.read(start + step * index, 1) for index in range(count)])
        if count == 0:
            return b""
        last = start + step * (count - 1)
        return self.read(min(start, last), abs(last - start) + 1)[::step]


def _range(view: OffsetReader, offset: object, size: object) -> tuple[int, int]:
    start = _at_most(offset, view._length, "offset")
    return view._start + start, view._start + start + _at_most(size, view._length - start, "length")


def _at_most(value: Any, most: i64, what: str) -> i64:
    number: int = value if isinstance(value, int) else as_index(value)
    if number < 0:
        raise ValueError(f"the {what} must not be negative, and is {number}")
    return i64(number) if number < int(most) else most


def _as_list(numbers: Any) -> list[Any]:
    # For a numpy array, this makes Python integers in one pass.
    return list(numbers.tolist() if hasattr(numbers, "tolist") else numbers)
