"""Writes what `faidx` prints: headers, and bases on either strand in lines of one width."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Final

from batlz.fasta.region_files import Feature
from batlz.fasta.regions import Region, is_bare_name
from batlz.reading.fasta.sequences import Fasta
from batlz.resolve.text import CHUNK
from batlz.support.names import encode_name

_BASES: Final = "ACGTUMRWSYKVHDBN"
_PARTNERS: Final = "TGCAAKYWSRMBDHVN"
_COMPLEMENT: Final = bytes.maketrans(
    (_BASES + _BASES.lower()).encode(), (_PARTNERS + _PARTNERS.lower()).encode()
)
_FIRST_WORD: Final = re.compile(r"\s*\S*", re.ASCII)
_BUFFER: Final = 1 << 16


class Printer:
    """A `width` of 0 is one line, and None is the width of each record's own first line."""

    def __init__(
        self,
        fasta: Fasta,
        send: Callable[[bytes], object],
        width: int | None,
        reverse: bool,
        full_header: bool,
    ) -> None:
        self._fasta = fasta
        self._send = send
        self._width = width
        self._reverse = reverse
        self._full_header = full_header
        self._mark = "/rc" if reverse else ""
        self._waiting = bytearray()

    def listing(self) -> None:
        for name, length in zip(self._fasta.qualified_references, self._fasta.lengths, strict=True):
            self._write(b"%s\t%d\n" % (encode_name(name), length))

    def region(self, text: str, region: Region) -> None:
        """Print as much of a region as its sequence has."""
        name, start, end = region
        length = self._fasta.get_reference_length(name)
        if self._full_header and is_bare_name(text, region):
            self._header(_FIRST_WORD.sub(rf"\g<0>{self._mark}", self._fasta.header(name), count=1))
        else:
            self._header(text + self._mark)
        self._bases(name, start, length if end is None else min(length, end), self._reverse)

    def empty(self, text: str) -> None:
        self._header(text + self._mark)

    def feature(self, feature: Feature) -> None:
        name, start, end, strand = feature
        self._header(f"{name}:{start}-{end}{f'({strand})' if strand else ''}{self._mark}")
        self._bases(name, start, end, self._reverse != (strand == "-"))

    def __enter__(self) -> Printer:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """What came before an error is printed too, but an interruption does not wait for the output."""
        if kind is None or issubclass(kind, Exception):
            self._flush()

    def _header(self, text: str) -> None:
        self._write(b">%s\n" % encode_name(text))

    def _bases(self, name: str, start: int, end: int, reverse: bool) -> None:
        if start >= end:
            return
        width = self._fasta.line_width(name, end - start) if self._width is None else self._width
        column = 0
        for done in range(0, end - start, CHUNK):
            size = min(CHUNK, end - start - done)
            first = end - done - size if reverse else start + done
            bases = self._fasta.fetch(name, first, first + size).encode("latin-1")
            if reverse:
                bases = bases.translate(_COMPLEMENT)[::-1]
            if width:
                cuts = [0, *range(width - column, size + 1, width), size]
                bases = b"\n".join(bases[left:right] for left, right in pairwise(cuts))
            column = (column + size) % width if width else 1
            self._write(bases)
        if column:
            self._write(b"\n")

    def _write(self, data: bytes) -> None:
        self._waiting += data
        if len(self._waiting) >= _BUFFER:
            self._flush()

    def _flush(self) -> None:
        data, self._waiting = bytes(self._waiting), bytearray()
        if data:
            self._send(data)
