"""Draw file size against read time from the JSON that bench.py writes."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

# The first prefix that fits a peer's name gives its label, colour and marker.
STYLES = {
    "batlz, cache": ("batlz, small cache", "#56B4E9", "v"),
    "batlz, ": ("batlz, other c or level", "#56B4E9", "o"),
    "batlz": ("batlz", "#0072B2", "o"),
    "seekable zstd 64K": ("seekable zstd, 64 KiB frames", "#D55E00", "s"),
    "seekable zstd": ("seekable zstd, 4 to 256 KiB frames", "#F0B48A", "s"),
    "zstd frames": ("zstd frames of 8 KiB with a dictionary", "#8C2D04", "*"),
    "bgzip": ("bgzip", "#E69F00", "D"),
    "plain mmap": ("plain mmap", "#555555", "^"),
    "zstd --long": ("zstd --long (decodes half the file)", "#009E73", "P"),
    "xz": ("xz -9 (decodes half the file)", "#CC79A7", "X"),
}


def draw(axes: Any, name: str, results: dict[str, dict[str, float]]) -> None:
    for peer, result in results.items():
        label, colour, marker = next(style for prefix, style in STYLES.items() if peer.startswith(prefix))
        # A row for another cache has read the default file.
        size = result.get("size", results["batlz"]["size"]) / 1e6
        warm = (result["warm 100 B"] if "warm 100 B" in result else result["decompress"] / 2) * 1e6
        if peer == "batlz":
            cold = result["cold 100 B"] * 1e6
            axes.plot([size, size], [warm, cold], color=colour, linewidth=1)
            axes.plot(size, cold, marker, color=colour, markerfacecolor="white", label="batlz, cold")
        axes.plot(size, warm, marker, color=colour, label=label, markersize=9 if peer == "batlz" else 6)
    axes.set(title=name, xscale="log", yscale="log", xlabel="file size, MB", ylabel="100-byte read, µs")
    # Whole powers of ten, so that sizes that lie close together still have a labelled scale.
    least, most = map(math.log10, axes.get_xlim())
    axes.set_xlim(10 ** math.floor(least), 10 ** math.ceil(most))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)


def save_plot(files: Mapping[str, Any], picture: Path) -> None:
    columns = min(3, len(files)) if len(files) < 10 else 4 if len(files) in (11, 12) else 5
    rows = -(-len(files) // columns)
    figure = Figure(figsize=(max(8, 3.3 * columns), 3.1 * rows + 0.8), layout="constrained")
    legend = {}
    for number, (name, corpus) in enumerate(files.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        draw(axes, f"{name}, {corpus['length'] / 1e6:,.0f} MB", corpus["peers"])
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=max(3, columns), frameon=False)
    figure.savefig(picture, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("picture", type=Path)
    args = parser.parse_args()
    save_plot(json.loads(args.results.read_text()), args.picture)


if __name__ == "__main__":
    main()
