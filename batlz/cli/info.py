"""Describe a batlz file."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from typing import Any, Final

from batlz.cli import arguments
from batlz.cli.display import human, write
from batlz.support.names import printable

_BAR: Final = 40
_MOST_ROWS: Final = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_file(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--histogram", action="store_true", help="count the bytes at each chain length")


def run(args: argparse.Namespace) -> None:
    with arguments.opened(args.file) as reader:
        info = {**reader.info, "metadata": reader.metadata}
        if args.histogram:
            info["chain_histogram"] = reader.chain_histogram()
    lines = [json.dumps(info, indent=2)] if args.json else map(printable, _describe(info))
    write("\n".join(lines).encode() + b"\n")


def _describe(info: dict[str, Any]) -> Iterator[str]:
    length, size = info["length"], info["file_size"]
    rows = {
        "format": f"batlz {info['format_version']}",
        "text": f"{length:,} bytes ({human(length)}), CRC-32 {info['crc32']:08x}",
        "file": f"{size:,} bytes ({human(size)}), {length / size:,.1f} to 1",
        "c": f"{info['c']}" if info["bounded"] else f"no bound; the longest chain is {info['c']}",
        "parser": info["parser"],
        "phrases": f"{info['phrases']:,}",
        "phrase pages": " and ".join(info["phrase_pages"]) or "none",
        "explicit bytes": f"{info['explicit_bytes']:,}",
        "segments": f"{info['segments']:,}",
        "members": f"{info['members']:,}",
        "FASTA records": f"{info['fasta_records']:,}",
        "line index": "yes" if info["line_index"] else "no",
    }
    if info["metadata"]:
        rows["metadata"] = json.dumps(info["metadata"], ensure_ascii=False)
    for label, value in rows.items():
        yield f"{label:<16}{value}"
    if counts := info.get("chain_histogram"):
        mean = sum(hops * count for hops, count in enumerate(counts)) / length
        yield f"{'chain lengths':<16}mean {mean:.2f}, longest {len(counts) - 1}"
        step = -(-len(counts) // _MOST_ROWS)
        totals = {first: sum(counts[first : first + step]) for first in range(0, len(counts), step)}
        for first, total in totals.items():
            label = f"{first}" if step == 1 else f"{first}-{first + step - 1}"
            yield f"{label:>14} {total:>16,} {'#' * round(_BAR * total / max(totals.values()))}".rstrip()
