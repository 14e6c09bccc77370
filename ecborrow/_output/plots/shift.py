"""The two sources side by side: jointly, by covariate, and in control outcomes."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from ecborrow._core.arrays import Floats, Ints
from ecborrow._data.study import Study
from ecborrow._diagnostics import shift
from ecborrow._diagnostics.covariates import covariates
from ecborrow._output.plots.axes import number_axis
from ecborrow._output.plots.figure import (
    EXTERNAL,
    GREY,
    TRIAL,
    Source,
    new_figure,
    styled,
)
from ecborrow._output.plots.lettering import FONT_SIZE, label_rows, row_heights, wrapped

_SOURCES = (TRIAL, EXTERNAL)
_MOST_LEVELS = 40
_MOST_CURVES = 12
_CURVES_ACROSS = 3
_FEWEST_ROWS = 5


class _Panel(NamedTuple):
    title: str
    height: float
    draw: Callable[[SubFigure], None]


@styled
def shift_plot(study: Study) -> Figure:
    study.require_external_rows("shift")
    panels = [*_covariate_panels(study), _outcome_panel(study)]
    heights = [panel.height for panel in panels]
    figure = new_figure(sum(heights) + 0.35)
    parts = figure.subfigures(len(panels), 1, False, height_ratios=heights, hspace=0)
    for letter, panel, part in zip("abcd", panels, parts.ravel(), strict=False):
        title = f"({letter}) {panel.title}"
        part.suptitle(title, x=0.01, ha="left", size=FONT_SIZE + 1, weight="bold")
        panel.draw(part)
    trial = study.sample.places.trial
    keys = [
        Line2D(
            [],
            [],
            color=source.colour,
            linestyle=source.line,  # type: ignore[arg-type]
            marker=source.marker,
            markerfacecolor=_fill(source),
            label=f"{source.name} (n = {rows.sum():,})",
        )
        for source, rows in zip(_SOURCES, (trial, ~trial), strict=True)
    ]
    figure.legend(handles=keys, loc="outside upper right", ncols=2, handlelength=3.5)
    return figure


def _fill(source: Source) -> str:
    return source.colour if source is TRIAL else "none"


def _covariate_panels(study: Study) -> list[_Panel]:
    """A panel that the covariates cannot fill is left out."""
    found, trial, panels = covariates(study), study.sample.places.trial, []
    if components := shift.principal_components(found, trial):
        title = "All covariates: regions with about 50% and 90% of each source"
        panels.append(_Panel(title, 3.0, partial(_components, components)))

    discrete = [shift.is_discrete(covariate) for covariate in found]
    shares = shift.level_shares(
        [c for c, flag in zip(found, discrete, strict=True) if flag], trial
    )
    if len(shares):
        gaps = np.abs(shares["trial"] - shares["external"]).to_numpy()
        kept, remark = _largest(gaps, _MOST_LEVELS)
        shares = shares.iloc[kept].rename(index=wrapped)
        height = 0.9 + 1.1 * row_heights(list(shares.index)).sum()
        title = f"Discrete covariates{remark}"
        panels.append(_Panel(title, height, partial(_shares, shares)))

    curves = [
        shift.distribution(covariate, trial)
        for covariate, flag in zip(found, discrete, strict=True)
        if not flag
    ]
    if curves:
        gaps = np.array([np.ptp(curve.shares, axis=0).max() for curve in curves])
        kept, remark = _largest(gaps, _MOST_CURVES)
        height = 0.3 + 1.8 * ceil(len(kept) / _CURVES_ACROSS)
        draw = partial(_distributions, [curves[at] for at in kept])
        panels.append(_Panel(f"Continuous covariates{remark}", height, draw))
    return panels


def _largest(gaps: Floats, most: int) -> tuple[Ints, str]:
    kept = np.sort(np.argsort(-gaps, kind="stable")[:most])
    return kept, f": the {most} of {len(gaps):,} that differ most" * (len(gaps) > most)


def _components(components: shift.Components, part: SubFigure) -> None:
    axes = part.subplots()
    regions = zip(_SOURCES, shift.densities(components), strict=True)
    for source, (centres, density, levels) in regions:
        for level in levels:
            colours = [source.colour]
            axes.contourf(
                *centres, density.T, [level, np.inf], colors=colours, alpha=0.12
            )
            axes.contour(
                *centres, density.T, [level], colors=colours, linestyles=source.line
            )
    first, second = (f"({share:.0%} of variance)" for share in components.explained)
    axes.set_xlabel(f"Principal component 1 {first}")
    axes.set_ylabel(f"Principal component 2\n{second}")
    number_axis(axes.xaxis)
    number_axis(axes.yaxis)


def _shares(shares: pd.DataFrame, part: SubFigure) -> None:
    axes = part.subplots()
    rows = label_rows(axes, list(shares.index))
    axes.grid(axis="y")
    axes.hlines(rows, shares["trial"], shares["external"], color=GREY, lw=0.6, zorder=1)
    for source, name in zip(_SOURCES, shares.columns, strict=True):
        axes.plot(shares[name], rows, source.marker, c=source.colour, mfc=_fill(source))
    axes.set_xlim(-0.02, 1.02)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel("Share of the source's rows")
    axes.set_ylabel("Level")


def _distributions(curves: list[shift.Distribution], part: SubFigure) -> None:
    across = min(len(curves), _CURVES_ACROSS)
    grid = part.add_gridspec(ceil(len(curves) / across), across)
    for at, (name, values, shares) in enumerate(curves):
        axes = part.add_subplot(grid[at])
        for source, share in zip(_SOURCES, shares, strict=True):
            steps = np.r_[values[0], values], np.r_[0, share]
            axes.step(*steps, where="post", color=source.colour, linestyle=source.line)
        long_labels = np.abs(values).max() >= 1000 or np.ptp(values) < 0.1
        number_axis(axes.xaxis, bins=3 if long_labels else 5)
        axes.set_xlabel(wrapped(name, 22, 2))
        axes.set_yticks([0, 0.5, 1], ["0%", "50%", "100%"])
        if at % across == 0:
            axes.set_ylabel("Share at or below")


def _outcome_panel(study: Study) -> _Panel:
    binary, found = study.sample.endpoint.is_binary, shift.control_outcomes(study)
    marks = (
        "Shares with 95% intervals"
        if binary
        else "Medians, quartiles, and 5th and 95th percentiles"
    )
    draw = partial(_outcomes, found, found.name, marks, binary)
    return _Panel("Control outcomes, among rows with a similar prediction", 3.0, draw)


def _outcomes(
    outcomes: shift.ControlOutcomes,
    name: str,
    marks: str,
    binary: bool,
    part: SubFigure,
) -> None:
    axes = part.subplots()
    n_groups = outcomes.group.max() + 1
    counts = np.zeros((n_groups, 2), dtype=int)
    for at, side in np.ndindex(counts.shape):
        y = outcomes.y[(outcomes.group == at) & (outcomes.trial == (side == 0))]
        counts[at, side] = len(y)
        if len(y) >= _FEWEST_ROWS:
            (_share if binary else _box)(
                axes, at + 0.36 * side - 0.18, y, _SOURCES[side]
            )
    if (counts < _FEWEST_ROWS).any():
        marks += f"; not drawn for under {_FEWEST_ROWS} rows"
    axes.set_title(marks, size=FONT_SIZE)
    ticks = [f"{at + 1}\n{own:,}\n{other:,}" for at, (own, other) in enumerate(counts)]
    unit, tied = (
        ("Decile", "") if n_groups == 10 else ("Group", " (tied deciles merged)")
    )
    legend = f"{unit}\nTrial n\nExternal n"
    axes.set_xticks([-0.6, *range(n_groups)], [legend, *ticks], size=FONT_SIZE - 1)
    axes.get_xticklabels()[0].set_horizontalalignment("right")
    axes.get_xticklines()[0].set_markersize(0)
    axes.set_xlim(-0.6, n_groups - 0.4)
    axes.set_xlabel(f"{unit} of the outcome predicted from all controls{tied}")
    number_axis(axes.yaxis)
    axes.set_ylabel("Share with\n" * binary + wrapped(name, 22))


def _box(axes: Axes, x: float, y: Floats, source: Source) -> None:
    low, first, median, third, high = np.quantile(y, [0.05, 0.25, 0.5, 0.75, 0.95])
    colour = source.colour
    axes.vlines([x, x], [low, third], [first, high], color=colour, linewidth=1)
    left, right = x - 0.14, x + 0.14
    fill = (colour, 0.35) if source is TRIAL else "none"
    axes.fill_between([left, right], first, third, facecolor=fill, edgecolor=colour)
    axes.hlines(median, left, right, color=colour, linewidth=2)


def _share(axes: Axes, x: float, y: Floats, source: Source) -> None:
    axes.vlines(x, *shift.wilson_interval(y), color=source.colour, linewidth=1)
    axes.plot(x, y.mean(), source.marker, color=source.colour, mfc=_fill(source))
