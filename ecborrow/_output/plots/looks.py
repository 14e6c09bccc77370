"""Each interim look's statistic against its boundaries."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecborrow._core.estimators import SHRINKAGE
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.plots.axes import number_axis
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.palette import ESTIMATOR_COLOURS, GREY

_HIGHEST_SHOWN = 6  # an early boundary can be far above anything of interest


@styled
def looks_plot(findings: Findings) -> Figure:
    options, done = findings.analysis.options, pd.DataFrame(findings.looks)
    assert options.looks is not None
    ahead = findings.looks_ahead
    every = pd.concat([done, ahead]) if len(ahead) else done
    figure = new_figure(3.0)
    axes = figure.subplots()
    axes.axhline(0, color=GREY, lw=0.6)
    _boundary(axes, every["count"], every["boundary"], len(done), "Efficacy", "solid")
    if np.isfinite(every["cap_boundary"]).any():
        name = "The cap, for the trial alone"
        _boundary(
            axes, every["count"], every["cap_boundary"], len(done), name, "dashed"
        )
    if options.looks.futility:
        rules = [options.looks.futility_at(at + 1) for at in range(len(every))]
        rules = list(np.where(every["fraction"] < 1, rules, np.nan))
        _boundary(
            axes, every["count"], pd.Series(rules), len(done), "Futility", "dotted"
        )
    colour = ESTIMATOR_COLOURS[findings.analysis.baseline]
    axes.plot(
        done["count"], done["baseline_z"], "o-", color=colour, label="Trial alone"
    )
    if findings.has_source:
        colour = ESTIMATOR_COLOURS[SHRINKAGE]
        axes.plot(done["count"], done["z"], "D-", color=colour, label="With borrowing")
    highest = np.nanmax([_HIGHEST_SHOWN, *(done[["z", "baseline_z"]].max() + 0.5)])
    axes.set_ylim(top=min(axes.get_ylim()[1], highest))
    axes.set_xlim(0, 1.05 * max(every["count"].max(), options.looks.size))
    axes.set_xlabel(f"{findings.counted_unit.capitalize()} in the trial")
    way = "the direction seen" if options.alternative == "two-sided" else "benefit"
    axes.set_ylabel(f"z, with {way} positive")
    number_axis(axes.xaxis)
    number_axis(axes.yaxis)
    figure.legend(loc="outside right center")
    return figure


def _boundary(
    axes: Axes, counts: pd.Series, z: pd.Series, n_done: int, name: str, dashes: str
) -> None:
    marker = {"solid": "^", "dashed": "s", "dotted": "v"}[dashes]
    x, y = counts.to_numpy(), np.where(np.isfinite(z), z, np.nan)
    style = {"color": GREY, "marker": marker, "markersize": 4.5, "lw": 1}
    axes.plot(x, y, linestyle=dashes, mfc="white", label=name, **style)  # type: ignore[arg-type]
    axes.plot(x[:n_done], y[:n_done], linestyle="none", **style)  # type: ignore[arg-type]
