"""Regions as samtools writes them: `name`, `name:start`, `name:start-end` or `{name}:start-end`."""

from __future__ import annotations

import re
from collections.abc import Container
from typing import Final, NamedTuple

# Such as 1,500, +1500, 1.5k, 1.5e3, and 1.5e+03 as R prints it.
_NUMBER: Final = r"\+?([0-9][0-9,]{0,30}(?:\.[0-9]{0,30})?)([kmg]|e\+?0?[0-9]{1,2}|)"
_RANGE: Final = re.compile(rf"(?:{_NUMBER})?(?:\s*-\s*(?:{_NUMBER})?)?", re.IGNORECASE | re.ASCII)
_EXPONENTS: Final = {"": 0, "k": 3, "m": 6, "g": 9}


class Region(NamedTuple):
    """0-based and half-open. Without an end, it lasts to the end of the record."""

    name: str
    start: int
    end: int | None


def parse_region(text: str, names: Container[str], may_be_empty: bool = False) -> Region:
    """Read a 1-based, inclusive region. Names may hold colons, so the whole text is tried as one first.

    pysam takes `name:5-4` for an empty region, and samtools refuses it.
    """
    if text in names:
        return Region(text, 0, None)
    if text.startswith("{") and "}" in text:
        name, _, span = text[1:].rpartition("}")
        if span[:1] not in ("", ":"):
            raise ValueError(f"the region {text!r} has text between its name and the colon")
        span = span[1:]
    else:
        name, colon, span = text.rpartition(":")
        if not colon:
            name = text
    match = _RANGE.fullmatch(span.strip())
    if name not in names:
        raise missing_record(name if match else text)
    if match is None:
        raise ValueError(f"the region {text!r} does not end in start-end, such as 1,000-2,000")
    start = max(0, _number(match[1], match[2]) - 1) if match[1] else 0
    end = _number(match[3], match[4]) if match[3] else None
    if end is not None and end < start + (not may_be_empty):
        raise ValueError(f"the region {text!r} ends before it starts")
    return Region(name, start, end)


def is_bare_name(text: str, region: Region) -> bool:
    """Tell whether the text that gave a region names a whole record, without any range."""
    return text in (region.name, f"{{{region.name}}}")


def missing_record(name: str | bytes) -> KeyError:
    stray = isinstance(name, str) and any("\udc80" <= char <= "\udcff" for char in name)
    hint = " (that name is not in UTF-8)" if stray else ""
    return KeyError(f"no FASTA record is named {name!r}, among those that were recognised{hint}")


def _number(digits: str, suffix: str) -> int:
    whole, _, fraction = digits.replace(",", "").partition(".")
    scale = int(suffix[1:]) if suffix[1:] else _EXPONENTS[suffix.lower()]
    return int(whole + fraction.ljust(scale, "0")[:scale])
