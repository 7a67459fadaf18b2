"""Print regions of FASTA sequences, as samtools faidx does: name or name:start-end, from 1 and inclusive."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Final

from batlz.cli import arguments
from batlz.cli.display import write
from batlz.fasta.regions import parse_region
from batlz.fasta.unwrap import BOM
from batlz.reading.sequences import Fasta
from batlz.resolve.text import CHUNK
from batlz.support.names import decode_name, encode_name

_BASES: Final = "ACGTUMRWSYKVHDBN"
_PARTNERS: Final = "TGCAAKYWSRMBDHVN"
_COMPLEMENT: Final = bytes.maketrans(
    (_BASES + _BASES.lower()).encode(), (_PARTNERS + _PARTNERS.lower()).encode()
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    add = parser.add_argument
    add("regions", metavar="REGION", nargs="*", default=[], help="without any, list the names and lengths")
    add(
        "-n", "--length", metavar="N", type=int, default=60, help="bases a line; 0 for one line (default: 60)"
    )
    add("-r", "--region-file", metavar="PATH", help="read regions from this file, one a line, or from -")
    add("-i", "--reverse-complement", action="store_true", help="print the other strand")
    add("--member", metavar="NAME", help="look in this member only")


def run(args: argparse.Namespace) -> None:
    if args.length < 0:
        raise ValueError(f"-n must not be negative, and is {args.length}")
    with arguments.opened(args.file) as reader:
        fasta = arguments.member_or_whole(reader, args.member).fasta
        if not args.regions and args.region_file is None:
            for name, length in zip(fasta.references, fasta.lengths, strict=True):
                write(b"%s\t%d\n" % (encode_name(name), length))
        for text in _regions(args):
            _print_region(fasta, text, args.length, args.reverse_complement)


def _regions(args: argparse.Namespace) -> Iterator[str]:
    if args.region_file == "-":
        yield from _lines(sys.stdin.buffer.read())
    elif args.region_file is not None:
        with open(args.region_file, "rb") as file:
            yield from _lines(file.read())
    yield from args.regions


def _lines(data: bytes) -> Iterator[str]:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16").encode()
    return filter(None, (decode_name(line.strip()) for line in data.removeprefix(BOM).splitlines()))


def _print_region(fasta: Fasta, text: str, width: int, reverse: bool) -> None:
    name, start, wanted_end = parse_region(text, fasta)
    length = fasta.get_reference_length(name)
    end = length if wanted_end is None else min(length, wanted_end)
    if (wanted_end is not None and wanted_end > length) or start >= length > 0:
        warnings.warn(f"{text} passes the end of its sequence, which has {length:,} bases", stacklevel=1)
    write(b">%s%s\n" % (encode_name(text), b"/rc" if reverse else b""))
    column = 0
    for done in range(0, end - start, CHUNK):
        size = min(CHUNK, end - start - done)
        first = end - done - size if reverse else start + done
        bases = fasta.fetch(name, first, first + size).encode("latin-1")
        if reverse:
            bases = bases.translate(_COMPLEMENT)[::-1]
        if width:
            cuts = [0, *range(width - column, size + 1, width), size]
            bases = b"\n".join(bases[left:right] for left, right in pairwise(cuts))
        column = (column + size) % width if width else 1
        write(bases)
    if column:
        write(b"\n")
