"""Pictures of a sweep: the paper's overhead against c, and its histograms of chain lengths."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Final

from batlz.settings import PARSERS
from batlz.sweep.experiment import READ_SIZE, Row

try:
    from matplotlib import colormaps
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import FigureCanvasBase
    from matplotlib.figure import Figure, SubFigure
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
except ImportError as error:
    raise ImportError(
        "plots need matplotlib: install the extra batlz[plot], or run pip install matplotlib"
    ) from error

_MOST_COLUMNS: Final = 4
_MOST_HISTOGRAMS: Final = 5  # In one panel.


def image_format(path: str) -> str:
    """Return the format that the end of `path` names, or raise ValueError."""
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot tell an image format from {path!r}: end the name in .png, .svg or .pdf")
    return suffix


def draw(rows: Sequence[Row], title: str) -> Figure:
    """Return one figure: the costs against c above, and a panel of histograms for each parser below."""
    by_parser = {row.parser: [other for other in rows if other.parser == row.parser] for row in rows}
    lines = -(-len(by_parser) // _MOST_COLUMNS)
    columns = -(-len(by_parser) // lines)
    figure = Figure(figsize=(12, 3.8 + 2.6 * lines), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = figure.add_gridspec(2, 1, height_ratios=[3.8, 2.6 * lines])
    _draw_costs(figure.add_subfigure(grid[0]), by_parser)
    below = figure.add_subfigure(grid[1])
    for number, runs in enumerate(by_parser.values(), 1):
        _draw_histograms(below.add_subplot(lines, columns, number), runs)
    return figure


def _draw_costs(figure: SubFigure, by_parser: dict[str, list[Row]]) -> None:
    labels = {
        "overhead": "phrases ÷ phrases of lz",
        "file_bytes": "file bytes",
        "read_us": f"µs to read {READ_SIZE} bytes",
    }
    if "lz" not in by_parser:
        del labels["overhead"]
    for number, (field, label) in enumerate(labels.items(), 1):
        axes = figure.add_subplot(1, len(labels), number)
        for parser, runs in by_parser.items():
            colour = f"C{PARSERS.index(parser)}"
            points = sorted((run.c, getattr(run, field)) for run in runs if run.c is not None)
            if points:
                axes.plot(*zip(*points, strict=True), marker="o", markersize=3, color=colour, label=parser)
            for run in runs:
                if run.c is None:
                    axes.axhline(getattr(run, field), color=colour, ls="--", label=f"{parser}, no bound")
        axes.set(xlabel="c", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        low, high = axes.dataLim.intervaly
        if high > 8 * low:
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _draw_histograms(axes: Axes, runs: list[Row]) -> None:
    """Draw a few runs of one parser, evenly chosen, with the first and the last among them."""
    count = min(len(runs), _MOST_HISTOGRAMS)
    for number in range(count):
        share = number / max(count - 1, 1)
        run = runs[round(share * (len(runs) - 1))]
        total = sum(run.chain_histogram)
        axes.stairs(
            [100 * found / total for found in run.chain_histogram],
            [hops - 0.5 for hops in range(len(run.chain_histogram) + 1)],
            color=colormaps["viridis"](0.85 * share),
            label="no bound" if run.c is None else f"c = {run.c}",
        )
    axes.set(title=runs[0].parser, xlabel="chain length", ylabel="% of bytes")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend(fontsize="small")
