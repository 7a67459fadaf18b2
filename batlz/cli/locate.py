"""Find sequences in the FASTA records, on both strands and in either case. Each place is a line of BED:
the record, the start from 0, the end, the sequence, 0 and the strand."""

from __future__ import annotations

import argparse
import sys
from itertools import islice
from typing import Final

from batlz.cli import arguments
from batlz.cli.display import write
from batlz.reading.fasta.locating import locate
from batlz.support.names import encode_name, printable

_LINES_A_WRITE: Final = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    add = parser.add_argument
    add(
        "sequences",
        metavar="SEQUENCE",
        nargs="+",
        help="letters; N and other codes stand only for themselves",
    )
    add("--forward", action="store_true", help="look only on the strand that is stored, as for proteins")
    add("--member", metavar="NAME", help="look in this member only")


def run(args: argparse.Namespace) -> None:
    sequences = list(dict.fromkeys(args.sequences))
    shown = printable if sys.stdout.isatty() else str
    with arguments.opened(args.file, scanning=True) as reader:
        fasta = arguments.member_or_whole(reader, args.member).fasta
        lines = (
            f"{shown(reference)}\t{start}\t{end}\t{sequences[number]}\t0\t{strand}\n"
            for number, (reference, start, end, strand) in locate(fasta._index, sequences, not args.forward)
        )
        while text := "".join(islice(lines, _LINES_A_WRITE)):
            write(encode_name(text))
