"""The effect, refitted under each supposed drift."""

from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import AUGMENTED, SHRINKAGE, TRIAL_ONLY, UNADJUSTED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._output.plots.axes import number_axis, on_axis, open_ends
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.lettering import wrapped, wrapped_lines
from ecborrow._output.plots.palette import ESTIMATOR_COLOURS, GREY
from ecborrow._output.words.effect import arm_of, interval_name, scale_name
from ecborrow._output.words.follow_up import drift_units
from ecborrow._output.words.names import as_labelled


@styled
def sensitivity_plot(
    study: Study,
    analysis: Analysis,
    curve: pd.DataFrame,
    effect: Estimand,
    hypothesis: Hypothesis,
    named: Callable[[str], str] = str,
) -> Figure:
    """`curve` is the sensitivity table of `effect`."""
    as_ratio = analysis.contrast.is_ratio
    scale = scale_name(analysis, arm_of(study, effect) if effect.arm else "treated")
    shown = curve[["estimate", "lower", "upper", AUGMENTED]]
    curve = shown.clip(*open_ends(shown.to_numpy())).sort_index()
    drift = curve.index.to_numpy()
    estimate, lower, upper, augmented = (
        on_axis(curve[name], as_ratio)
        for name in ("estimate", "lower", "upper", AUGMENTED)
    )
    figure = new_figure(3.7)
    axes = figure.subplots()

    colour = ESTIMATOR_COLOURS[SHRINKAGE]
    axes.plot(
        drift, estimate, "o-", color=colour, markersize=2.5, label=named(SHRINKAGE)
    )
    capped = "capped " * (analysis.options.max_inflation is not None)
    band = f"its {capped}{interval_name(hypothesis)} interval"
    if drift[0] < drift[-1]:
        axes.fill_between(
            drift, lower, upper, color=colour, alpha=0.15, lw=0, label=band
        )
    else:
        axes.vlines(drift, lower, upper, color=colour, alpha=0.3, lw=6, label=band)
    colour = ESTIMATOR_COLOURS[AUGMENTED]
    axes.plot(
        drift, augmented, "s--", color=colour, markersize=2, label=named(AUGMENTED)
    )
    for name, line in ((TRIAL_ONLY, "dotted"), (UNADJUSTED, "dashdot")):
        if name in (TRIAL_ONLY, analysis.baseline):
            value = float(on_axis(analysis.estimates[name][effect][0], as_ratio))
            colour = ESTIMATOR_COLOURS[name]
            axes.axhline(
                value, color=colour, linestyle=line, linewidth=1.1, label=named(name)
            )
    axes.axhline(float(as_ratio), color=GREY, linewidth=0.8, label="no effect")
    if hypothesis.null:
        margin = float(on_axis(hypothesis.null, as_ratio))
        axes.axhline(
            margin, color=GREY, linestyle="dashed", linewidth=1, label="margin"
        )
    if drift[0] <= 0 <= drift[-1]:
        axes.axvline(0, color="#DDDDDD", linewidth=0.8, zorder=0)

    number_axis(axes.xaxis)
    number_axis(axes.yaxis, as_ratio=as_ratio)
    units = as_labelled(study, drift_units(study))
    meaning = "Supposed drift: how much too high the external outcomes are"
    axes.set_xlabel(f"{meaning}\n({wrapped(units, 60, 1)})")
    axes.set_ylabel(wrapped_lines(as_labelled(study, scale), 40))
    axes.set_title("The effect after correcting for a supposed drift")
    crowded = len("".join(axes.get_legend_handles_labels()[1])) > 55
    figure.legend(
        loc="outside lower center",
        ncols=4 if crowded else 6,
        columnspacing=1,
        handlelength=1.8,
    )
    return figure
