"""Word-at-a-time comparison of two places in a text, and the list of recent distances."""

from librt.strings import read_i64_le
from librt.vecs import vec
from mypy_extensions import i64


def match_end(text: bytes, position: i64, distance: i64, limit: i64) -> i64:
    """Return the first place from `position` up to `limit` that differs from the one `distance` before."""
    while position + 8 <= limit and read_i64_le(text, position) == read_i64_le(text, position - distance):
        position += 8
    while position < limit and text[position] == text[position - distance]:
        position += 1
    return position


def match_start(text: bytes, position: i64, distance: i64, limit: i64) -> i64:
    """Return how far back, down to `limit`, the text before `position` equals that `distance` before."""
    limit = max(limit, distance)
    while position - 8 >= limit and read_i64_le(text, position - 8) == read_i64_le(
        text, position - 8 - distance
    ):
        position -= 8
    while position > limit and text[position - 1] == text[position - 1 - distance]:
        position -= 1
    return position


def move_to_front(recent: vec[i64], value: i64) -> None:
    """Make `value` the first item. If it is new, the last item drops out."""
    moving = value
    for place in range(len(recent)):
        moving, recent[place] = recent[place], moving
        if moving == value:
            break
