"""Where the conclusion changes, as both arms' imputed outcomes are moved."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._output.plots.axes import number_axis, on_axis, open_ends
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.lettering import wrapped
from ecborrow._output.plots.palette import ESTIMATOR_COLOURS, GREY, INK
from ecborrow._output.words.effect import arm_of, interval_name, null_text


@styled
def tipping_plot(
    study: Study,
    analysis: Analysis,
    grid: pd.DataFrame,
    effect: Estimand,
    hypothesis: Hypothesis,
) -> Figure:
    """`grid` has the refits by delta and control, and is NaN where one failed."""
    grid = grid.clip(*open_ends(np.append(grid, hypothesis.null)))
    estimate, lower, upper = (grid[name].unstack("delta") for name in grid)
    deltas = estimate.columns, estimate.index
    figure = new_figure(5)
    axes, colour = figure.subplots(), ESTIMATOR_COLOURS[SHRINKAGE]

    null = null_text(analysis, hypothesis)
    handles: list[Artist] = []
    sides = {"above": lower - hypothesis.null, "below": hypothesis.null - upper}
    # The larger region is the plain one.
    for side in sorted(sides, key=lambda side: -np.count_nonzero(sides[side] > 0)):
        clearance = sides[side]
        if (top := clearance.max(axis=None)) > 0:
            tint, hatch = to_rgba(colour, 0.08 if handles else 0.25), "/" * len(handles)
            region = axes.contourf(
                *deltas, clearance, [0, 2 * top], colors=[tint], hatches=[hatch]
            )
            region.set_edgecolor(colour)
            label = f"lies {side} {null}"
            handles.append(Patch(fc=tint, ec=colour, hatch=hatch, label=label))
    handles.append(Patch(fc="white", ec=GREY, label="includes it"))
    if estimate.isna().any(axis=None):
        axes.contourf(*deltas, estimate.isna(), [0.01, 2], colors=["#DDDDDD"])
        handles.append(Patch(fc="#DDDDDD", label="does not exist"))

    shown = on_axis(estimate, analysis.contrast.is_ratio)
    if np.nanmax(shown) > np.nanmin(shown):
        lines = axes.contour(
            *deltas, shown, 6, colors=GREY, linewidths=0.6, linestyles="dotted"
        )
        spans = [np.ptp(delta) for delta in deltas]
        for text in axes.clabel(lines, colors=INK, inline=False):
            across, up = np.divide(text.get_position(), spans)
            is_under_the_dot = -0.06 < across < 0.2 and -0.05 < up < 0.09
            text.set(visible=not is_under_the_dot, va="bottom")
    axes.plot(0, 0, "o", color=INK, clip_on=False)
    axes.annotate("as analysed", (0, 0), (6, 6), textcoords="offset points")

    units = wrapped(study.sample.endpoint.words.drift_units, 50, 1)
    arm = wrapped(arm_of(study, effect), 40, 1)
    axes.set_xlabel(f"Added to the imputed outcomes where {arm}\n({units})")
    axes.set_ylabel("Added to the controls' imputed outcomes")
    axes.set_title("Where the conclusion changes (dotted lines give the estimate)")
    number_axis(axes.xaxis)
    number_axis(axes.yaxis)
    capped = "capped " * (analysis.options.max_inflation is not None)
    figure.legend(
        handles=handles,
        title=f"The effect's {capped}{interval_name(hypothesis)} interval",
        loc="outside lower center",
        ncols=len(handles),
    )
    return figure
