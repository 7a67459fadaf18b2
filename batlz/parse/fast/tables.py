"""Large tables, which are searched at random."""

# compiled: fast

from librt.vecs import append, extend, vec
from mypy_extensions import i64

from batlz.support.memory import LARGE_PAGE, prefer_large_pages


def zeros(count: i64) -> vec[i64]:
    if 8 * count < 2 * LARGE_PAGE:
        return vec[i64]([0] * count)
    table = append(vec[i64](capacity=count), 0)
    prefer_large_pages(table, 8 * count)
    piece = vec[i64]([0] * 4096)
    while len(table) < count:
        table = extend(table, piece[: min(len(piece), count - len(table))])
    return table
