"""The lines of region files and BED files, as people save them."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Container, Iterator
from json import detect_encoding
from typing import Final, NamedTuple

from batlz.fasta.regions import Region, missing_record, parse_region

_SPACES: Final = " \t\n\r\v\f"
# Also no-break and zero-width spaces, marks left by joining files, and the end-of-file byte of DOS.
_PADDING: Final = _SPACES + "\xa0\u200b\ufeff\x1a"
_REMARK: Final = re.compile(r"#|(track|browser)(\s|$)")
_COLUMN_NAMES: Final = re.compile(r"\S+\s+\S*(start|begin)\S*\s+\S*(end|stop)\S*(\s|$)", re.IGNORECASE)
# R writes 100000 as 1e+05, and pandas 5 as 5.0. A spreadsheet's 1.23E+08 has lost digits, and is refused.
_POSITION: Final = re.compile(
    r"([0-9]{1,20}|[0-9]{1,3}(?:,[0-9]{3}){1,6})(?:\.0)?|[1-9](?:\.[0-9]{1,14})?e\+[01][0-9]"
)
_STRANDS: Final = ("+", "-", ".", "?", "")


class Feature(NamedTuple):
    """A line of a BED file: 0-based and half-open. `strand` is empty where the line has none."""

    name: str
    start: int
    end: int
    strand: str


def numbered_lines(data: bytes) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, with their numbers from 1. Any line ends and any UTF work."""
    encoding = detect_encoding(data)
    # Names are compared as bytes, so those that are not UTF-8 must come through.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(data), encoding, errors), 1):
        if line.strip(_PADDING):
            yield number, line.strip(_SPACES)


def parse_region_line(line: str, names: Container[str]) -> tuple[str, Region] | None:
    """Return a line's region with its text, or None for a remark. A record may be named like a remark."""
    text = _bare(line)
    if text != line and line in names:
        text = line
    try:
        return text, parse_region(text, names)
    except (KeyError, ValueError):
        if _REMARK.match(text):
            return None
        fields = text.split()
        if len(fields) >= 3 and fields[1].isdigit() and fields[2].isdigit():
            raise ValueError(f"{text[:60]!r} is not name:start-end; give a BED file with --bed") from None
        raise


def parse_bed_line(line: str, names: Container[str], may_be_titles: bool) -> Feature | None:
    """Return a line's feature, or None for a remark or, where it may be one, a row of column names."""
    fields = _fields(line)
    has_range = len(fields) >= 3 and all(map(_POSITION.fullmatch, fields[1:3]))
    if _REMARK.match(fields[0]) and not (has_range and fields[0] in names):
        return None
    if not has_range and may_be_titles and _COLUMN_NAMES.match(" ".join(fields)):
        return None
    if len(fields) < 3:
        raise ValueError(f"BED needs a name, a start and an end, between tabs or spaces, not {line[:60]!r}")
    name, start, end = fields[0], _position(fields[1], "start"), _position(fields[2], "end")
    if end < start:
        raise ValueError(f"the end, {end}, is before the start, {start}")
    strand = fields[5] if len(fields) > 5 else ""
    if strand not in _STRANDS:
        raise ValueError(f"the strand, in column 6, must be +, - or a dot, and is {strand[:60]!r}")
    if name not in names:
        raise missing_record(name)
    if not strand and ("+" in fields[3:5] or "-" in fields[3:5]):
        warnings.warn("a + or - before column 6 of a BED file is not taken for a strand", stacklevel=1)
    return Feature(name, start, end, strand)


def _fields(line: str) -> list[str]:
    """Between tabs, a field may be empty or hold spaces. Without them, any white space divides."""
    fields = [_bare(field) for field in line.split("\t")]
    if len(fields) >= 3 and (" " not in fields[0] or _POSITION.fullmatch(fields[1])):
        return fields
    return [_bare(field) for field in line.strip(_PADDING).split()] or [""]


def _bare(field: str) -> str:
    """Spreadsheets and R put quotes round text."""
    field = field.strip(_PADDING)
    return field[1:-1] if len(field) > 1 and field[0] == field[-1] == '"' else field


def _position(field: str, what: str) -> int:
    if match := _POSITION.fullmatch(field):
        if match[1]:
            return int(match[1].replace(",", ""))
        if float(field).is_integer():
            return int(float(field))
    raise ValueError(f"the {what} must be a whole number from 0 up, written in full, and is {field[:60]!r}")
