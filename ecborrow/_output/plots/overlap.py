"""The two shifts' probabilities by source, as mirrored histograms."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._data.study import Study
from ecborrow._diagnostics.balance import external_weights
from ecborrow._output.plots.axes import number_axis
from ecborrow._output.plots.figure import EXTERNAL, INK, TRIAL, new_figure, styled
from ecborrow._shared.phrases import counted

_BINS = 25


@styled
def overlap_plot(study: Study, analysis: Analysis) -> Figure:
    study.require_external_rows("overlap")
    sample, models = analysis.sample, analysis.models
    assert models.k is not None
    assert models.rho is not None
    k, rho = models.k.probability.values, models.rho.probability.values
    external, weights = ~sample.places.trial, external_weights(analysis)
    figure = new_figure(3.5)
    left, right = figure.subplots(1, 2)

    edges = _mirrored(left, k[sample.places.trial], k[external])
    remark = "No overlap, so no weighting"
    if not np.isnan(weights).any():
        shares = np.histogram(k[external], edges, weights=weights)[0]
        left.stairs(-shares, edges, color=INK, label="External, weighted to the trial")
        remark = f"{counted(sample.n_trial, 'trial row')}, {external.sum():,} external"
    left.set_title(f"Covariate shift: all rows\n{remark}")
    left.set_xlabel("k: probability of being a trial row,\ngiven the covariates")

    controls = sample.arm_rows[CONTROL_MEAN]
    _mirrored(right, rho[controls], rho[external])
    remark = f"{counted(controls.sum(), 'trial row')}, {external.sum():,} external"
    right.set_title(f"Concept shift: controls only\n{remark}")
    right.set_xlabel(
        "ρ: probability that a control is a\ntrial row, under the concept shift"
    )
    figure.legend(
        *left.get_legend_handles_labels(), loc="outside lower center", ncols=3
    )
    return figure


def _mirrored(axes: Axes, trial: Floats, external: Floats) -> Floats:
    """The trial above the axis and the external rows below; returns the bins' edges."""
    low, high = min(trial.min(), external.min()), max(trial.max(), external.max())
    # Zoom in only where sources of very different sizes crowd into one end.
    if high - low > 0.4 or high - low < 1e-6 * high or not high:
        low, high = 0, 1
    edges = np.linspace(low, high, _BINS + 1)
    number_axis(axes.xaxis)
    for source, values, sign in ((TRIAL, trial, 1), (EXTERNAL, external, -1)):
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
