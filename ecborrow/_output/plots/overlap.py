"""The two shifts' probabilities by source, as mirrored histograms."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._diagnostics.balance import Overlap
from ecborrow._output.plots.axes import number_axis
from ecborrow._output.plots.figure import (
    CONTROLS,
    EXTERNAL,
    TRIAL,
    GroupStyle,
    new_figure,
    styled,
)
from ecborrow._output.plots.lettering import wrapped
from ecborrow._output.plots.palette import INK, WEIGHTED_COLOUR
from ecborrow._shared.phrases import counted

_BINS = 25


@styled
def overlap_plot(overlaps: list[Overlap]) -> Figure:
    has_rho = overlaps[0].source.rho is not None
    figure = new_figure(0.3 + 3.2 * len(overlaps))
    grid = figure.subplots(len(overlaps), 1 + has_rho, squeeze=False)
    for panels, overlap in zip(grid, overlaps, strict=True):
        heading = f"{wrapped(overlap.label, 40, 1)}\n" if overlap.label else ""
        _covariate_shift(panels[0], overlap, heading)
        if has_rho:
            _concept_shift(panels[1], overlap, heading)
    keys = {
        label: handle
        for axes in grid[0]
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    labels = sorted(keys, key=lambda label: (label.startswith("External"), label))
    handles = [keys[label] for label in labels]
    figure.legend(handles, labels, loc="outside lower center", ncols=4, columnspacing=1)
    return figure


def _covariate_shift(axes: Axes, overlap: Overlap, heading: str) -> None:
    k, places = overlap.source.k.probability.values, overlap.source.sample.places
    edges = _mirrored(axes, TRIAL, k[places.trial], k[places.external])
    remark = "No overlap, so no weighting"
    if not np.isnan(weights := overlap.weights).any():
        shares = np.histogram(k[places.external], edges, weights=weights)[0]
        label = "External, weighted to the trial"
        axes.stairs(-shares, edges, color=WEIGHTED_COLOUR, lw=1.3, label=label)
        remark = _sizes(places.trial, places.external)
    axes.set_title(f"{heading}Covariate shift: all rows\n{remark}")
    axes.set_xlabel("k: probability of being a trial row,\ngiven the covariates")


def _concept_shift(axes: Axes, overlap: Overlap, heading: str) -> None:
    assert overlap.source.rho is not None
    rho, sample = overlap.source.rho.probability.values, overlap.source.sample
    controls, external = sample.arm_rows[CONTROL_MEAN], sample.places.external
    _mirrored(axes, CONTROLS, rho[controls], rho[external])
    remark = _sizes(controls, external)
    axes.set_title(f"{heading}Concept shift: controls only\n{remark}")
    axes.set_xlabel(
        "ρ: probability that a control is a\ntrial row, under the concept shift"
    )


def _sizes(trial: Mask, external: Mask) -> str:
    return f"{counted(trial.sum(), 'trial row')}, {external.sum():,} external"


def _mirrored(axes: Axes, above: GroupStyle, trial: Floats, external: Floats) -> Floats:
    """The trial above the axis and the external rows below; returns the bins' edges."""
    low, high = min(trial.min(), external.min()), max(trial.max(), external.max())
    # Zoom in only where sources of very different sizes crowd into one end.
    if high - low > 0.4 or high - low < 1e-6 * high or not high:
        low, high = 0, 1
    edges = np.linspace(low, high, _BINS + 1)
    number_axis(axes.xaxis)
    for source, values, sign in ((above, trial, 1), (EXTERNAL, external, -1)):
        shares = np.histogram(values, edges)[0] / len(values)
        axes.bar(
            edges[:-1],
            sign * shares,
            np.diff(edges),
            align="edge",
            color=source.colour,
            alpha=0.8,
            edgecolor="white",
            linewidth=0.4,
            label=f"{source.name} ({'above' if sign > 0 else 'below'})",
        )
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.use_sticky_edges = False
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{abs(y):.0%}"))
    axes.set_ylabel("Share of the source's rows")
    return edges
