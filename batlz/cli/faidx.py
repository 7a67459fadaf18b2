"""Print regions of FASTA sequences, as samtools faidx does: name or name:start-end, from 1 and inclusive.
NAME@MEMBER picks a record whose name several members have."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from batlz.cli import arguments
from batlz.cli.display import write
from batlz.cli.fasta_printer import Printer
from batlz.errors import BatlzError
from batlz.fasta.region_files import numbered_lines, parse_bed_line, parse_region_line
from batlz.fasta.regions import Region, parse_region
from batlz.reading.fasta.sequences import Fasta
from batlz.support.binary import read_all
from batlz.support.locations import naming
from batlz.support.names import spellings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    add = parser.add_argument
    add("regions", metavar="REGION", nargs="*", default=[], help="without any, list the names and lengths")
    widths = "bases a line; 0 for one line, or `input` for the record's own width (default: 60)"
    add("-n", "--length", metavar="N", type=_width, default=60, help=widths)
    add("-r", "--region-file", metavar="PATH", help="read regions from this file, one a line, or from -")
    add("-i", "--reverse-complement", action="store_true", help="print the other strand")
    add("--member", metavar="NAME", help="look in this member only")
    add("--bed", metavar="PATH", help="print the features of a BED file, or of -, each on its strand")
    add("--full-header", action="store_true", help="print the whole header line of a whole record")
    add("-c", "--continue", dest="go_on", action="store_true", help="warn of a bad region, and go on")
    outputs = "write to this file, compressed if it ends in .gz, .bz2, .xz, .zst or .batlz"
    add("-o", "--output", metavar="OUT", default="-", help=outputs)
    add("-f", "--force", action="store_true", help="overwrite what exists")


def run(args: argparse.Namespace) -> None:
    if args.length is not None and args.length < 0:
        raise ValueError(f"-n must not be negative, and is {args.length}")
    inputs = [path for path in (args.file, args.region_file, args.bed) if path is not None]
    if inputs.count("-") > 1:
        raise ValueError("only one of FILE, -r and --bed can be standard input")
    regions, features = _read(args.region_file), _read(args.bed)
    with arguments.opened(args.file) as reader, _output(args.output, args.force, inputs) as send:
        fasta = arguments.member_or_whole(reader, args.member).fasta
        with Printer(fasta, send, args.length, args.reverse_complement, args.full_header) as printer:
            if not args.regions and len(inputs) == 1:
                printer.listing()
            _print_regions(args, regions, fasta, printer)
            _print_features(args, features, fasta, printer)


def _print_regions(args: argparse.Namespace, data: bytes, fasta: Fasta, printer: Printer) -> None:
    """Under -c a bad region gives a header without bases, as in samtools."""
    for number, text in [*numbered_lines(data), *((0, text) for text in args.regions)]:
        place = _place(args.region_file, number) if number else ""
        try:
            found = parse_region_line(text, fasta) if number else _typed_region(text, fasta)
            if found is None:
                continue
            text, region = found
            length = fasta.get_reference_length(region.name)
        except (KeyError, ValueError) as error:
            _refuse(place, error, args.go_on)
            printer.empty(text)
            continue
        if (region.end or 0) > length or region.start >= length > 0:
            _warn(f"{place}{text} passes the end of its sequence, which has {length:,} bases")
        printer.region(text, region)


def _typed_region(typed: str, fasta: Fasta) -> tuple[str, Region]:
    """Return the region with the spelling that names a record."""
    for text in spellings(typed):
        with suppress(KeyError):
            return text, parse_region(text, fasta)
    return typed, parse_region(typed, fasta)


def _print_features(args: argparse.Namespace, data: bytes, fasta: Fasta, printer: Printer) -> None:
    """Like bedtools, skip a feature that is empty or passes the end of its sequence."""
    at_top = True
    for number, line in numbered_lines(data):
        place = _place(args.bed, number)
        try:
            feature = parse_bed_line(line, fasta, at_top)
            if feature is None:
                continue
            at_top = False
            length = fasta.get_reference_length(feature.name)
        except (KeyError, ValueError) as error:
            _refuse(place, error, args.go_on)
            continue
        if feature.end > length:
            _warn(f"{place}skipped, since it passes the end of {feature.name}, which has {length:,} bases")
        elif feature.start == feature.end:
            _warn(f"{place}skipped, since it has no bases")
        else:
            printer.feature(feature)


def _place(path: str, number: int) -> str:
    return f"{'standard input' if path == '-' else path}, line {number}: "


def _refuse(place: str, error: Exception, go_on: bool) -> None:
    message = f"{place}{error.args[0]}"
    if not go_on:
        raise ValueError(message) from None
    _warn(message)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def _width(text: str) -> int | None:
    try:
        return None if text == "input" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor `input`") from None


def _read(path: str | None) -> bytes:
    """Return a file of regions or features, unpacked if it is compressed."""
    if path is None:
        return b""
    from batlz.conversion.inputs.compressed import recognise, unpack

    if path == "-":
        data = read_all(sys.stdin.buffer)
    else:
        with open(path, "rb") as file:
            data = read_all(file)
    with naming("standard input" if path == "-" else path):
        if data.startswith((b"PK\3\4", b"\xeb\xf2\x89\x87")):
            raise BatlzError("it is a spreadsheet, a zip archive or bigBed: save it as text")
        codec = recognise(data)
        return b"".join(unpack(codec, data, iter([data]))) if codec else data


@contextmanager
def _output(path: str, force: bool, inputs: list[str]) -> Iterator[Callable[[bytes], object]]:
    if path in ("-", "/dev/stdout"):
        yield write
        return
    from batlz.cli.packed_output import packed_output

    for other in inputs:
        with suppress(OSError):
            if os.path.isfile(path) and os.path.samefile(path, other):
                raise ValueError(f"{path} is an input, and cannot be the output too")
    with packed_output(path, force, inputs[0]) as send:
        yield send
