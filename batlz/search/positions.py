"""Sorted arrays of positions."""

# compiled: search

from librt.vecs import append, vec
from mypy_extensions import i64

from batlz.format.pages import last_at_most


def between(positions: vec[i64], start: i64, end: i64) -> vec[i64]:
    """Return those from start to end-1."""
    first = last_at_most(positions, start - 1, -1, len(positions) - 1) + 1
    last = last_at_most(positions, end - 1, -1, len(positions) - 1) + 1
    return positions if last - first == len(positions) else positions[first : max(first, last)]


def reading_cost(positions: vec[i64], read: i64, byte: i64) -> i64:
    """Each position costs a read of its own, or the bytes from the one before, whichever is less."""
    cost = read if len(positions) else i64(0)
    for index in range(1, len(positions)):
        cost += min(read, byte * (positions[index] - positions[index - 1]))
    return cost


def clusters(positions: vec[i64], gap: i64) -> vec[i64]:
    """Return the start and end of ranges that cover them. Those at most `gap` apart share one."""
    bounds = vec[i64]()
    for position in positions:
        if len(bounds) and position < bounds[len(bounds) - 1] + gap:
            bounds[len(bounds) - 1] = position + 1
        else:
            bounds = append(append(bounds, position), position + 1)
    return bounds
