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
from ecborrow._diagnostics.shift import Distribution, SourceComparison
from ecborrow._output.plots.axes import number_axis
from ecborrow._output.plots.figure import (
    CONTROLS,
    EXTERNAL,
    TRIAL,
    GroupStyle,
    new_figure,
    styled,
)
from ecborrow._output.plots.lettering import FONT_SIZE, label_rows, row_heights, wrapped
from ecborrow._output.plots.palette import GREY

_SOURCES = (TRIAL, EXTERNAL)
_UNTREATED = (CONTROLS, EXTERNAL)
_MOST_LEVELS = 40
_MOST_CURVES = 12
_CURVES_ACROSS = 3
_FEWEST_ROWS = 5


class _Panel(NamedTuple):
    title: str
    height: float
    draw: Callable[[SubFigure], None]


@styled
def shift_plot(compared: SourceComparison) -> Figure:
    title = "Control outcomes, among rows with a similar prediction"
    outcomes = _Panel(title, 3.0, partial(_outcomes, compared))
    panels = [*_covariate_panels(compared), outcomes]
    heights = [panel.height for panel in panels]
    figure = new_figure(sum(heights) + 0.35)
    parts = figure.subfigures(len(panels), 1, False, height_ratios=heights, hspace=0)
    for letter, panel, part in zip("abcd", panels, parts.ravel(), strict=False):
        title = f"({letter}) {panel.title}"
        part.suptitle(title, x=0.01, ha="left", size=FONT_SIZE + 1, weight="bold")
        panel.draw(part)
    n_controls = sum(trial.size for trial, _ in compared.outcomes)
    keys = [
        Line2D(
            [],
            [],
            color=source.colour,
            linestyle=source.line,  # type: ignore[arg-type]
            marker=source.marker,
            markerfacecolor=_fill(source),
            label=f"{source.name} (n = {size:,})",
        )
        for source, size in zip(
            (*_SOURCES, CONTROLS), (*compared.sizes, n_controls), strict=True
        )
    ]
    figure.legend(handles=keys, loc="outside upper right", ncols=3, handlelength=3.5)
    return figure


def _fill(source: GroupStyle) -> str:
    return "none" if source is EXTERNAL else source.colour


def _covariate_panels(compared: SourceComparison) -> list[_Panel]:
    """A panel that the covariates cannot fill is left out."""
    panels = []
    if compared.components:
        title = "All covariates: regions with about 50% and 90% of each source"
        panels.append(_Panel(title, 3.0, partial(_components, compared)))

    if len(shares := compared.shares):
        gaps = np.abs(shares["trial"] - shares["external"]).to_numpy()
        kept, remark = _largest(gaps, _MOST_LEVELS)
        shares = shares.iloc[kept].rename(index=wrapped)
        height = 0.9 + 1.1 * row_heights(list(shares.index)).sum()
        title = f"Discrete covariates{remark}"
        panels.append(_Panel(title, height, partial(_shares, shares)))

    if curves := compared.distributions:
        gaps = np.array([np.ptp(curve.shares, axis=0).max() for curve in curves])
        kept, remark = _largest(gaps, _MOST_CURVES)
        height = 0.3 + 1.8 * ceil(len(kept) / _CURVES_ACROSS)
        draw = partial(_distributions, [curves[at] for at in kept])
        panels.append(_Panel(f"Continuous covariates{remark}", height, draw))
    return panels


def _largest(gaps: Floats, most: int) -> tuple[Ints, str]:
    kept = np.sort(np.argsort(-gaps, kind="stable")[:most])
    return kept, f": the {most} of {len(gaps):,} that differ most" * (len(gaps) > most)


def _components(compared: SourceComparison, part: SubFigure) -> None:
    assert compared.components is not None
    axes = part.subplots()
    regions = zip(_SOURCES, compared.densities, strict=True)
    for source, (centres, density, levels) in regions:
        for level in levels:
            colours = [source.colour]
            axes.contourf(
                *centres, density.T, [level, np.inf], colors=colours, alpha=0.12
            )
            axes.contour(
                *centres, density.T, [level], colors=colours, linestyles=source.line
            )
    first, second = (
        f"({share:.0%} of variance)" for share in compared.components.explained
    )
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


def _distributions(curves: list[Distribution], part: SubFigure) -> None:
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


def _outcomes(compared: SourceComparison, part: SubFigure) -> None:
    axes, n_groups, binary = part.subplots(), len(compared.outcomes), compared.is_share
    marks = "Medians, quartiles, and 5th and 95th percentiles"
    marks, draw = ("Shares with 95% intervals", _share) if binary else (marks, _box)
    for at, cells in enumerate(compared.outcomes):
        for side, cell in enumerate(cells):
            if cell.size >= _FEWEST_ROWS:
                draw(axes, at + 0.36 * side - 0.18, cell.summary, _UNTREATED[side])
    if any(cell.size < _FEWEST_ROWS for cells in compared.outcomes for cell in cells):
        marks += f"; not drawn for under {_FEWEST_ROWS} rows"
    axes.set_title(marks, size=FONT_SIZE)
    ticks = [
        f"{at}\n{trial.size:,}\n{external.size:,}"
        for at, (trial, external) in enumerate(compared.outcomes, 1)
    ]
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
    axes.set_ylabel("Share with\n" * binary + wrapped(compared.outcome_name, 22))


def _box(axes: Axes, x: float, summary: Floats, source: GroupStyle) -> None:
    low, first, median, third, high = summary
    colour = source.colour
    axes.vlines([x, x], [low, third], [first, high], color=colour, linewidth=1)
    left, right = x - 0.14, x + 0.14
    fill = "none" if source is EXTERNAL else (colour, 0.35)
    axes.fill_between([left, right], first, third, facecolor=fill, edgecolor=colour)
    axes.hlines(median, left, right, color=colour, linewidth=2)


def _share(axes: Axes, x: float, summary: Floats, source: GroupStyle) -> None:
    axes.vlines(x, *summary[1:], color=source.colour, linewidth=1)
    axes.plot(x, summary[0], source.marker, color=source.colour, mfc=_fill(source))
