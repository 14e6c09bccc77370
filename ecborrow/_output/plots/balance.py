"""The balance table as a dot plot."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecborrow._diagnostics.balance import THRESHOLD, row_names
from ecborrow._output.plots.axes import number_axis
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.lettering import label_rows, row_heights, wrapped
from ecborrow._output.plots.palette import EXTERNAL_COLOUR, GREY, WEIGHTED_COLOUR
from ecborrow.errors import EcborrowError

_MOST_ROWS = 60


@styled
def balance_plot(balance: pd.DataFrame) -> Figure:
    if balance.empty:
        raise EcborrowError(
            "No formula has a covariate, so there is no balance to plot. Add the "
            "covariates to a formula."
        )
    size = balance[["before", "after"]].abs().max(axis=1).to_numpy()
    shown = balance.iloc[np.sort(np.argsort(-size, kind="stable")[:_MOST_ROWS])]
    labels = [wrapped(name) for name in row_names(shown)]
    figure = new_figure(1.25 + row_heights(labels).sum())
    axes = figure.subplots()
    number_axis(axes.xaxis)
    rows = label_rows(axes, labels)
    axes.grid(axis="y")

    values = shown[["before", "after"]].to_numpy()
    edge = 1.15 * np.abs(values[np.isfinite(values)]).max(initial=2 * THRESHOLD)
    before, after = values.clip(-edge, edge).T
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.plot(
        before,
        rows,
        "s",
        color=EXTERNAL_COLOUR,
        markerfacecolor="none",
        label="Before weighting",
    )
    title = "Covariate balance"
    if np.isnan(after).all():
        title += " (no overlap, so no weighting)"
    else:
        axes.hlines(rows, before, after, color=GREY, linewidth=0.6, zorder=1)
        axes.plot(
            after, rows, "o", color=WEIGHTED_COLOUR, ms=5, label="After weighting"
        )
    for row, value in zip(rows, values[:, 0], strict=True):
        if np.isinf(value):
            side = "right" if value > 0 else "left"
            axes.text(
                np.sign(value) * 0.95 * edge, row, "infinite", ha=side, va="center"
            )
    axes.axvspan(
        -THRESHOLD,
        THRESHOLD,
        color=GREY,
        alpha=0.15,
        lw=0,
        label=f"Within ±{THRESHOLD}",
    )
    axes.set_xlim(-1.04 * edge, 1.04 * edge)
    axes.set_xlabel("Standardized difference (trial minus external)")
    axes.set_ylabel("Covariate")
    if len(shown) < len(balance):
        title += f"\nThe {len(shown)} least balanced of {len(balance):,} rows"
    axes.set_title(title)
    figure.legend(loc="outside lower center", ncols=3)
    return figure
