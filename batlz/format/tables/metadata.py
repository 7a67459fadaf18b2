"""The `metadata` section: one packed page, a JSON object of the user's."""

# compiled: core

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from batlz.errors import CorruptFileError
from batlz.format.codes.limits import MAX_METADATA, MAX_METADATA_DEPTH
from batlz.format.codes.packing import UNPACKER
from batlz.format.pages import Page, Ref
from batlz.format.tree import Tree


def checked_metadata(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy as a reader will see it, so that the caller may go on changing its own."""
    copy: dict[str, Any] = json.loads(encode_metadata(metadata))
    return copy


def encode_metadata(metadata: Mapping[str, Any]) -> bytes:
    if not isinstance(metadata, Mapping):
        raise TypeError(f"metadata must be a mapping, not {type(metadata).__name__}")
    try:
        text = json.dumps(dict(metadata), allow_nan=False, separators=(",", ":"))
    except RecursionError:
        text = "[" * (MAX_METADATA_DEPTH + 1)
    except (TypeError, ValueError) as error:
        raise type(error)(f"metadata must be JSON: {error}") from None
    if len(text) > MAX_METADATA:
        raise ValueError(f"metadata takes {len(text):,} bytes as JSON, and the limit is {MAX_METADATA:,}")
    if _depth(text) > MAX_METADATA_DEPTH:
        raise ValueError(f"metadata is nested more than {MAX_METADATA_DEPTH} deep")
    _check_keys(dict(metadata))
    return text.encode("ascii")


def read_metadata(tree: Tree) -> dict[str, Any]:
    for ref, height in tree.walk():
        if not height:
            page = tree.load(ref, 0)
            assert isinstance(page, _Metadata)
            return page.metadata
    return {}


def decode_metadata(data: bytes, ref: Ref) -> Page:
    try:
        text = UNPACKER.unpack(data, MAX_METADATA).decode()
        if _depth(text) > MAX_METADATA_DEPTH:
            raise CorruptFileError(f"it is nested more than {MAX_METADATA_DEPTH} deep")
        metadata = json.loads(text, parse_constant=_refuse_constant)
    except ValueError as error:
        raise CorruptFileError(f"it is not JSON ({error})") from None
    if not isinstance(metadata, dict):
        raise CorruptFileError("it is not a JSON object")
    return _Metadata(ref, metadata)


class _Metadata(Page):
    def __init__(self, ref: Ref, metadata: dict[str, Any]) -> None:
        super().__init__(ref, 0)
        self.metadata = metadata


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")


def _depth(text: str) -> int:
    outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    brackets = re.sub(r"[^][{}]+", "", outside_strings)
    return max(accumulate([1 if bracket in "[{" else -1 for bracket in brackets]), default=0)


def _check_keys(value: object) -> None:
    """JSON would quietly turn other keys into strings."""
    if isinstance(value, dict):
        for key in value:
            if not isinstance(key, str):
                raise TypeError(f"metadata keys must be strings, not {key!r}")
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            _check_keys(item)
