"""A copy's *link* says where its bytes come from.

A positive link is the distance. A negative one is minus the mirror of a reversed copy, whose byte at
position p is the complement of that at mirror - p. Either stays the same when a copy goes on after an edit.
"""

# compiled: core

from mypy_extensions import i64


def source_of(start: i64, link: i64, position: i64) -> i64:
    """Follow one hop from a position inside a copy."""
    if link < 0:
        return -link - position
    offset = position - start
    return position - link if offset < link else start - link + offset % link
