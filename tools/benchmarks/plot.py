"""Draw file size against read time from the JSON that bench.py writes."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

# The first prefix that fits a peer's name gives its label, colour and marker.
STYLES = {
    "batlz, cache": ("batlz, small cache", "#56B4E9", "v"),
    "batlz, ": ("batlz, other c or level", "#56B4E9", "o"),
    "batlz": ("batlz", "#0072B2", "o"),
    "seekable zstd": ("seekable zstd, 4 to 256 KiB frames", "#D55E00", "s"),
    "bgzip": ("bgzip", "#E69F00", "D"),
    "plain mmap": ("plain mmap", "#555555", "^"),
    "zstd --long": ("zstd --long (decodes half the file)", "#009E73", "P"),
    "xz": ("xz -9 (decodes half the file)", "#CC79A7", "X"),
}


def draw(axes: Any, name: str, results: dict[str, dict[str, float]]) -> None:
    for peer, result in results.items():
        label, colour, marker = next(style for prefix, style in STYLES.items() if peer.startswith(prefix))
        size = result["size"] / 1e6
        warm = result.get("warm 100 B", result["decompress"] / 2) * 1e6
        if peer == "batlz":
            cold = result["cold 100 B"] * 1e6
            axes.plot([size, size], [warm, cold], color=colour, linewidth=1)
            axes.plot(size, cold, marker, color=colour, markerfacecolor="white", label="batlz, cold")
        axes.plot(size, warm, marker, color=colour, label=label, markersize=9 if peer == "batlz" else 6)
    axes.set(title=name, xscale="log", yscale="log", xlabel="file size, MB", ylabel="100-byte read, µs")
    axes.grid(alpha=0.25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("picture", type=Path)
    args = parser.parse_args()
    files = json.loads(args.results.read_text())
    columns = min(3, len(files))
    rows = -(-len(files) // columns)
    figure = Figure(figsize=(max(8, 3.7 * columns), 3.1 * rows + 0.8), layout="constrained")
    legend = {}
    for number, (name, results) in enumerate(files.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        draw(axes, name, results)
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(args.picture, dpi=90)


if __name__ == "__main__":
    main()
