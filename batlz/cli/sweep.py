"""Try parsers over a range of c on your own data, and show what each costs in size and gives in read time."""

from __future__ import annotations

import argparse
import csv
import io
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Final

from batlz.cli import arguments
from batlz.cli.display import human, progress_bar, write
from batlz.conversion.inputs.sources import Sources
from batlz.levels import LEVELS
from batlz.settings import DEFAULT_LEVEL, DEFAULT_WINDOW, PARSERS
from batlz.support.names import printable
from batlz.sweep import READ_SIZE, Row, plan, sweep
from batlz.writing.path_output import open_output

_MOST_BOUNDS: Final = 10_000
# Each column of the table: its heading, and the format of its values.
_COLUMNS: Final = {
    "parser": ("parser", ""),
    "c": ("c", ""),
    "phrases": ("phrases", ","),
    "overhead": ("overhead", ".3f"),
    "file_bytes": ("file bytes", ","),
    "longest_chain": ("longest chain", ","),
    "mean_chain": ("mean chain", ".2f"),
    "read_us": (f"read {READ_SIZE} B, us", ".2f"),
    "parse_seconds": ("parse, s", ".2f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="what convert would take: a file, a folder, or - for standard input")
    add(
        "-c",
        metavar="LIST",
        type=_bounds,
        default="8,12,16,24,32,48,64",
        help="numbers, none, and inclusive ranges FIRST:LAST[:STEP], with commas (default: %(default)s)",
    )
    add(
        "--parser",
        "--parsers",
        dest="parsers",
        metavar="LIST",
        type=_parsers,
        action="extend",
        help=f"all, or any of {','.join(PARSERS)} (default: fast,greedier); lz is added as the yardstick",
    )
    add("--limit", metavar="SIZE", type=arguments.size, help="use only this much of the start of the input")

    add = parser.add_argument_group("as in convert").add_argument
    add("-l", "--level", metavar="N", type=int, choices=LEVELS, default=DEFAULT_LEVEL, help="from 1 to 9")
    add("--window", metavar="SIZE", type=arguments.size, default=DEFAULT_WINDOW, help="bounds memory")
    add("--no-unpack", dest="unpack", action="store_false", help="take compressed files as they are")
    add("--no-fasta", dest="fasta", action="store_false", help="leave FASTA line wrapping in the parse")

    output = parser.add_argument_group("output")
    add = output.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="print a list of rows, with their chain-length histograms")
    add("--csv", action="store_true", help="print comma-separated values")
    add = output.add_argument
    add("--plot", metavar="IMAGE", help="draw the costs against c and the histograms, in .png, .svg or .pdf")
    add("-f", "--force", action="store_true", help="overwrite IMAGE")
    add("-q", "--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> None:
    parsers = args.parsers or ["fast", "greedier"]
    runs_for = partial(plan, parsers, args.c, level=args.level, window=args.window, fasta=args.fasta)
    with ExitStack() as cleanup:
        # A sweep can take an hour, so whatever could be refused is refused before it.
        if args.plot:
            from batlz.sweep import plot as sweep_plot

            image_format = sweep_plot.image_format(args.plot)
            image = open_output(args.plot, exclusive=not args.force)
            cleanup.callback(image.abort)
        sources = Sources([args.file], args.unpack, lambda count: None)
        size = sources.total_size() or 0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The plan for the true size repeats them.
            runs_for(size if args.limit is None else min(size, args.limit))
        text = _read(sources, args.limit)

        rows: list[Row] = []
        try:
            with progress_bar("sweep", args.quiet) as progress:
                for row in sweep(text, runs_for(len(text)), progress):
                    rows.append(row)
        finally:
            # After Ctrl-C, the runs that did end are still worth having.
            if rows:
                write((_json if args.json else _csv if args.csv else _table)(rows).encode())

        if args.plot:
            name = "standard input" if args.file == "-" else os.path.basename(os.path.abspath(args.file))
            drawn = io.BytesIO()
            sweep_plot.draw(rows, f"{printable(name)}, {human(len(text))}").savefig(
                drawn, format=image_format
            )
            image.write(drawn.getvalue())
            image.commit()
            cleanup.pop_all()


def _read(sources: Sources, limit: int | None) -> bytes:
    text = io.BytesIO()
    with closing(sources.items()) as items:
        for chunk in (chunk for item in items for chunk in item.chunks):
            text.write(chunk)
            if limit is not None and text.tell() >= limit:
                text.truncate(limit)
                break
    return text.getvalue()


def _json(rows: list[Row]) -> str:
    return "[\n" + ",\n".join(json.dumps(row._asdict()) for row in rows) + "\n]\n"


def _csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(_COLUMNS), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(row._asdict() for row in rows)
    return text.getvalue()


def _table(rows: list[Row]) -> str:
    columns = []
    for field, (heading, style) in _COLUMNS.items():
        values = (getattr(row, field) for row in rows)
        cells = [heading, *("-" if value is None else format(value, style) for value in values)]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if field == "parser" else cell.rjust(width) for cell in cells])
    return "".join("  ".join(line) + "\n" for line in zip(*columns, strict=True))


def _parsers(text: str) -> list[str]:
    names = list(PARSERS) if text == "all" else text.split(",")
    for name in names:
        if name not in PARSERS:
            raise argparse.ArgumentTypeError(f"unknown parser {name!r}: choose from {', '.join(PARSERS)}")
    return names


def _bounds(text: str) -> list[int | None]:
    return [bound for part in text.split(",") for bound in _bounds_in(part)]


def _bounds_in(part: str) -> Iterator[int | None]:
    if ":" not in part:
        yield arguments.chain_bound(part)
        return
    match [arguments.chain_bound(number) for number in part.split(":")]:
        case [int(first), int(last)] if first <= last:
            step = 1
        case [int(first), int(last), int(step)] if first <= last and step:
            pass
        case _:
            raise argparse.ArgumentTypeError(f"{part!r} is not a rising range FIRST:LAST[:STEP]")
    if (last - first) // step >= _MOST_BOUNDS:
        raise argparse.ArgumentTypeError(f"{part!r} has more than {_MOST_BOUNDS:,} values")
    yield from range(first, last + 1, step)
