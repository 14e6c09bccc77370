"""Each group's curve, the control curve with borrowing, and the numbers at risk."""

from itertools import cycle, islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ecborrow._core.arrays import Floats
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._data.study import Study
from ecborrow._output.plots.axes import number_axis, round_locator
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.lettering import label_rows, row_heights, wrapped
from ecborrow._output.plots.palette import (
    CONTROL_COLOUR,
    ESTIMATOR_COLOURS,
    EXTERNAL_COLOURS,
    GREY,
    TREATED_COLOURS,
)

if TYPE_CHECKING:
    from ecborrow._inference.survival_curves import GroupCurve

_TREATED_DASHES = ("solid", (0, (6, 1)), (0, (4, 1, 1, 1)), (0, (4, 1, 1, 1, 1, 1)))
_EXTERNAL_DASHES = ((0, (3, 2)), (0, (1, 1)), (0, (5, 3)))
_TREATED = tuple(zip(TREATED_COLOURS, _TREATED_DASHES, strict=True))
_EXTERNAL = tuple(zip(EXTERNAL_COLOURS, _EXTERNAL_DASHES, strict=True))
# Beyond these, more marks or steps only thicken the line.
_MOST_MARKS, _MOST_STEPS = 400, 2000
_BINS = 8  # of the time axis


class CurveNames(NamedTuple):
    groups: list[str]
    time: str
    borrowed: str = "control, with borrowing"
    horizon: str = "horizon"


@styled
def survival_plot(
    study: Study,
    curves: list["GroupCurve"],
    borrowed: pd.Series | None,
    wording: CurveNames | None = None,
    height: float = 3.2,
) -> Figure:
    """`curves` are in the order of `study.groups`. `height` is their panel's."""
    follow_up = study.sample.endpoint.follow_up
    assert follow_up is not None
    labels, column = study.labels, study.spec.treatment
    names = [f"{column} = {arm}" for arm in labels.treated]
    names.append(f"{column} = {labels.control} (control)")
    names += [shown.group.key for shown in curves if shown.group.is_external]
    wording = wording or CurveNames(
        names, study.column_labels.get(follow_up.time_name, follow_up.time_name)
    )
    names = [wrapped(name, 30, 2) for name in wording.groups]
    styles: list[Any] = [*islice(cycle(_TREATED), len(labels.treated))]
    styles += [(CONTROL_COLOUR, "solid"), *islice(cycle(_EXTERNAL), len(curves))]

    table_height = row_heights(names).sum() + 0.1
    figure = new_figure(height + 1.1 + table_height)
    axes, table = figure.subplots(2, sharex=True, height_ratios=[height, table_height])
    end = _trial_end(curves)
    for shown, name, (colour, dashes) in zip(curves, names, styles, strict=False):
        _steps(axes, shown, colour, linestyle=dashes, label=name)
    if borrowed is not None:
        colour = ESTIMATOR_COLOURS[SHRINKAGE]
        axes.plot(borrowed, color=colour, lw=2.2, zorder=1, label=wording.borrowed)
    if follow_up.horizon <= end:
        axes.axvline(
            follow_up.horizon, color=GREY, ls="dotted", lw=1, label=wording.horizon
        )

    axes.set(xlim=_limits(end), ylim=(0, 1.03), ylabel="Free of the event")
    if follow_up.is_incidence:
        highest = max(shown.chances[-1] for shown in curves)
        highest = highest if borrowed is None else max(highest, borrowed.max())
        axes.set(ylim=(0, min(1.03, 1.15 * highest) or 1), ylabel="Had the event")
    has_marks = any(0 < len(shown.censored) <= _MOST_MARKS for shown in curves)
    axes.set_title(curves_name(study) + "; a tick marks a censored time" * has_marks)
    axes.set_xlabel(wrapped(wording.time, 60, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.tick_params(labelbottom=True)
    axes.grid(axis="y")
    number_axis(axes.xaxis, bins=_BINS)
    _at_risk(table, curves, names, risk_times(curves))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3
    )
    return figure


def _trial_end(curves: list["GroupCurve"]) -> float:
    return max(shown.ends[-1] for shown in curves if not shown.group.is_external) or 1


def _limits(end: float) -> tuple[float, float]:
    return -0.03 * end, 1.03 * end


def risk_times(curves: list["GroupCurve"]) -> Floats:
    """The axis's ticks, at which the patients at risk are counted."""
    end = _trial_end(curves)
    ticks = np.asarray(round_locator(_BINS).tick_values(*_limits(end)))
    return ticks[(ticks >= 0) & (ticks <= end)]


def curves_name(study: Study) -> str:
    follow_up = study.sample.endpoint.follow_up
    is_incidence = follow_up is not None and follow_up.is_incidence
    return "Cumulative incidence curves" if is_incidence else "Kaplan–Meier curves"


def _steps(axes: Axes, shown: "GroupCurve", colour: str, **style: Any) -> None:
    times = np.concatenate([[0], shown.times, shown.ends[-1:]])
    chances = np.append(shown.chances, shown.chances[-1])
    kept = np.unique(np.linspace(0, len(times) - 1, _MOST_STEPS).round().astype(int))
    axes.step(times[kept], chances[kept], where="post", color=colour, lw=1.2, **style)
    if len(shown.censored) <= _MOST_MARKS:
        heights = chances[np.searchsorted(shown.times, shown.censored, "right")]
        axes.plot(shown.censored, heights, "|", color=colour, markersize=4, mew=0.6)


def _at_risk(
    table: Axes,
    curves: list["GroupCurve"],
    names: list[str],
    times: Floats,
) -> None:
    for shown, height in zip(curves, label_rows(table, names), strict=False):
        for time, count in zip(times, shown.at_risk(times), strict=True):
            table.text(time, height, f"{count:,}", ha="center", va="center")
    table.set_title("Number at risk", fontsize="medium")
    table.spines["bottom"].set_visible(False)
    table.tick_params(axis="x", bottom=False, labelbottom=False)
    table.tick_params(
        axis="y", pad=4 + 2 * len(f"{max(len(c.ends) for c in curves):,}")
    )
