"""Each arm's mean or proportion, from the trial alone and with the external rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._output.plots.axes import number_axis
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.forest import EMPHASIS
from ecborrow._output.plots.lettering import label_rows, wrapped, write_beside
from ecborrow._output.words.formats import formatter


def shown_means(rows: pd.DataFrame, *, is_share: bool) -> pd.DataFrame:
    """Each estimate and its limits, and a share as a percentage."""
    numbers = rows[["estimate", "lower", "upper"]]
    if not is_share:
        return numbers
    # No share lies outside these, though an adjusted estimate of one may.
    return 100 * numbers.assign(
        lower=numbers["lower"].clip(lower=numbers["estimate"].clip(upper=0)),
        upper=numbers["upper"].clip(upper=numbers["estimate"].clip(lower=1)),
    )


@styled
def arm_means_plot(
    means: pd.DataFrame,
    arms: Mapping[str, str],
    analyses: Mapping[str, str],
    axis_name: str,
    *,
    is_share: bool,
) -> Figure:
    """`arms` and `analyses` name the estimands and estimators of `means` to draw."""
    rows = means.loc[[(name, arm) for arm in arms for name in analyses]]
    numbers, std_err = shown_means(rows, is_share=is_share), rows["std_err"]
    text, unit = (
        formatter(numbers, (1000 if is_share else 10) * std_err),
        "%" * is_share,
    )

    figure = new_figure(0.95 + len(arms) * (0.3 + 0.22 * len(analyses)))
    axes = figure.subplots()
    places = label_rows(axes, [wrapped(name, 26, 2) for name in arms.values()])
    gap = 0.36 * np.diff(places).min()
    for place, arm in zip(places, arms, strict=True):
        for at, name in enumerate(analyses):
            y = place + gap * (at - (len(analyses) - 1) / 2)
            estimate, lower, upper = numbers.loc[(name, arm)]
            colour, marker = EMPHASIS[name]
            axes.plot([lower, upper], [y, y], color=colour, linewidth=1.6)
            axes.plot(estimate, y, marker, color=colour, markersize=5.5)
            label = f"{text(estimate)}{unit} ({text(lower)} to {text(upper)})"
            write_beside(axes, y, label, colour)
    number_axis(axes.xaxis)
    axes.grid(axis="x")
    axes.set_xlabel(wrapped(axis_name, 60, 2))
    if {SHRINKAGE, TRIAL_ONLY} <= {*analyses}:
        keys = [
            Line2D([], [], c=EMPHASIS[n][0], marker=EMPHASIS[n][1]) for n in analyses
        ]
        figure.legend(keys, analyses.values(), loc="outside upper center", ncols=2)
    return figure
