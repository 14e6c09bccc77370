"""Each estimator's effect and interval, one above another."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecborrow._output.plots.axes import number_axis, on_axis
from ecborrow._output.plots.figure import BLUE, GREY, INK, new_figure, styled
from ecborrow._output.plots.lettering import (
    label_rows,
    row_heights,
    wrapped,
    wrapped_lines,
)

_EMPHASIS = {"shrinkage": (BLUE, "D"), "trial_only": (INK, "s")}


@styled
def forest_plot(
    effects: Mapping[str, pd.DataFrame], scale: str, level: str, *, as_ratio: bool
) -> Figure:
    """`effects` has a table under each heading, with a row for each estimator.

    The columns are `estimate`, `lower`, `upper`, and `text`, the three in words.
    """
    labels: list[str] = []
    entries: list[pd.Series | None] = []
    for heading, table in effects.items():
        if heading:
            labels.append(wrapped(heading, 22))
            entries.append(None)
        labels += list(table.index)
        entries += [row for _, row in table.iterrows()]
    scale = wrapped_lines(scale, 50)
    figure = new_figure(
        0.85 + 0.15 * scale.count("\n") + 1.2 * row_heights(labels).sum()
    )
    axes = figure.subplots()
    number_axis(axes.xaxis, as_ratio=as_ratio)
    rows = label_rows(axes, labels)
    axes.axvline(float(as_ratio), color=GREY, linewidth=0.8, linestyle="dashed")

    beside = axes.get_yaxis_transform()
    for y, tick, entry in zip(rows, axes.get_yticklabels(), entries, strict=True):
        if entry is None:
            tick.set_fontweight("bold")
            continue
        colour, marker = _EMPHASIS.get(entry.name, (GREY, "o"))
        estimate, *ends = on_axis(entry[["estimate", "lower", "upper"]], as_ratio)
        if not np.isnan(estimate):
            axes.plot(ends, [y, y], color=colour, linewidth=1.6)
            axes.plot(estimate, y, marker, color=colour, markersize=5.5)
        ink = BLUE if colour == BLUE else INK
        axes.text(1.03, y, entry["text"], color=ink, va="center", transform=beside)
    header = f"Estimate ({level} CI)"
    axes.text(1.03, 1, header, va="bottom", weight="bold", transform=axes.transAxes)
    axes.set_xlabel(scale)
    axes.set_ylabel("Estimator")
    return figure
