"""`to_bag`: the lines or members of a file as a dask.bag, whose workers each read their own part."""

from __future__ import annotations

import os
import pickle
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Final, Literal

from batlz import api
from batlz.reading.member_lines import member_edges, split_lines
from batlz.reading.reader import Reader
from batlz.resolve.text import Ranges
from batlz.settings import as_size, integer
from batlz.support.names import PathName

_MEMBER_COST: Final = 200  # A name and a tuple in memory, so that empty members fill a partition too.

# A range of the text, and the edges of members from its start up to the first at or past its end.
_LinePart = tuple[int, int, Sequence[int]]


def to_bag(
    file: PathName,
    of: Literal["lines", "members.lines", "members"] = "lines",
    *,
    partition_size: int | str = "32M",
    storage_options: Mapping[str, Any] | None = None,
) -> Any:
    """Return a dask.bag of a file's lines, as bytes, or of its members, as (name, bytes), in order.

    With "members.lines", the end of a member also ends a line, as in `r.members.lines`.
    Every worker must be able to open `file`, a path or a URL. A partition holds about `partition_size`
    bytes of text. Lines need no index.
    """
    if of not in ("lines", "members.lines", "members"):
        raise ValueError(f"`of` must be 'members.lines', 'lines' or 'members', not {of!r}")
    if not isinstance(file, str | bytes | os.PathLike):
        raise TypeError(f"workers need a path or a URL to open, not {type(file).__name__}")
    size = integer("partition_size", as_size(partition_size), 1)
    try:
        import dask.bag
    except ImportError as error:
        raise ImportError(
            'to_bag needs Dask: install the extra batlz[dask], or run pip install "dask[bag]"',
            name=error.name,
        ) from error

    with api.open(file, storage_options=storage_options) as reader:
        parts: Sequence[object]
        if of == "members":
            parts = _member_groups(reader, size) or [(0, 0)]
        else:
            parts = _line_parts(len(reader), size, [] if of == "lines" else member_edges(reader._stored))
        # As bytes, so that the scheduler does not open the file when it loads the graph.
        pickled = pickle.dumps(reader)
    read = partial(_members if of == "members" else _lines, pickled)
    from_sequence: Any = dask.bag.from_sequence
    return from_sequence(parts, partition_size=1).map(read).flatten()


def _member_groups(reader: Reader, size: int) -> Ranges:
    groups = []
    first = filled = 0
    for end, member in enumerate(reader.members.values(), 1):
        filled += member.size + _MEMBER_COST
        if filled >= size or end == len(reader.members):
            groups.append((first, end))
            first, filled = end, 0
    return groups


def _line_parts(length: int, size: int, edges: Sequence[int]) -> list[_LinePart]:
    ranges = [(start, min(start + size, length)) for start in range(0, length, size)] or [(0, 0)]
    return [
        (start, end, edges[bisect_left(edges, start) : bisect_left(edges, end) + 1]) for start, end in ranges
    ]


def _lines(pickled: bytes, part: _LinePart) -> list[bytes]:
    """Return the lines that start in a range of the text."""
    start, end, edges = part
    with pickle.loads(pickled) as reader, reader.stream() as stream:
        if start:  # Pass the rest of a line that started before.
            stream.seek(start - 1)
            stream.readline(min([end, *edges[:1]]) - start + 1)
            start = stream.tell()
        after = bisect_left(edges, end)
        lines = split_lines(stream.read(end - start), start, edges[bisect_right(edges, start) : after])
        if lines and not lines[-1].endswith(b"\n"):
            lines[-1] += stream.readline(edges[after] - end if after < len(edges) else -1)
    return lines


def _members(pickled: bytes, part: tuple[int, int]) -> list[tuple[str, bytes]]:
    with pickle.loads(pickled) as reader, reader.stream() as stream:
        found = []
        # One stream copies from what it has read, where a read of each member would follow every chain.
        for member in reader.members.between(*part):
            stream.seek(member.offset)
            found.append((member.name, stream.read(member.size)))
    return found
