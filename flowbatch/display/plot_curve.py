"""Precision against recall, for the intron chains that `evaluate` scored."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from flowbatch.display.plot_style import Picture
from flowbatch.display.printable import printable

MAX_CURVES = 10
_MOST_POINTS = 1000


def draw_curves(curve: pl.DataFrame) -> Figure:
    """A line for each sample and for all merged, with a dot where it holds every transcript."""
    figure = Picture(figsize=(7, 5), layout="constrained")
    axes = figure.subplots()
    groups = curve.partition_by("group", maintain_order=True)
    shown = groups if len(groups) <= MAX_CURVES else [*groups[: MAX_CURVES - 1], groups[-1]]
    lines, labels = [], []
    for rows in shown:
        last = rows.row(-1, named=True)
        points = rows[np.unique(np.linspace(0, rows.height - 1, _MOST_POINTS).round().astype(int))]
        lines += axes.plot(points["recall"], points["precision"], marker="o", markevery=[-1])
        counts = f"{last['matching']:,} of {last['predicted']:,}, by {last['ranked_by']}"
        labels.append(f"{printable(last['group'], 40)}: {counts}")
    left_out = f" ({len(groups) - len(shown)} more samples not drawn)" * (len(shown) < len(groups))
    axes.set(xlabel="Recall", ylabel="Precision", title=f"Matching intron chains{left_out}")
    axes.set(xlim=(0, None), ylim=(0, 1.02))
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    if lines:
        axes.legend(lines, labels, loc="lower left", frameon=False)
    return figure
