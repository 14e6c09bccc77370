"""Each estimator's effect and interval, one above another."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import AUGMENTED, SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._output.plots.axes import number_axis, on_axis, open_ends
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.lettering import (
    head_column,
    label_rows,
    row_heights,
    wrapped,
    wrapped_lines,
    write_beside,
)
from ecborrow._output.plots.palette import ESTIMATOR_COLOURS, GREY, INK
from ecborrow._output.words.effect import arm_of, effect_text, interval_text, scale_name
from ecborrow._output.words.formats import level_text
from ecborrow._output.words.names import as_labelled

EMPHASIS = {
    name: (ESTIMATOR_COLOURS[name], marker)
    for name, marker in {SHRINKAGE: "D", TRIAL_ONLY: "s", AUGMENTED: "^"}.items()
}


@styled
def forest_plot(
    study: Study,
    analysis: Analysis,
    effects: Mapping[Estimand, pd.DataFrame],
    hypothesis: Hypothesis,
    named: Callable[[str], str] = str,
) -> Figure:
    """`effects` has, for each effect, a row for each estimator, which is `named`."""
    capped = " (capped)" * (analysis.options.max_inflation is not None)
    labels: list[str] = []
    entries: list[pd.Series | None] = []
    for effect, table in effects.items():
        if effect.arm is not None:
            labels.append(wrapped(arm_of(study, effect), 22))
            entries.append(None)
        text = [
            f"{row.estimate} ({interval_text(row, hypothesis)})"
            if row.estimate
            else "none"
            for _, row in effect_text(analysis, table).iterrows()
        ]
        labels += [named(name) + capped * (name == SHRINKAGE) for name in table.index]
        entries += [row for _, row in table.assign(text=text).iterrows()]
    as_ratio = analysis.contrast.is_ratio
    scale = wrapped_lines(as_labelled(study, scale_name(analysis)), 50)
    figure = new_figure(
        0.85 + 0.15 * scale.count("\n") + 1.2 * row_heights(labels).sum()
    )
    axes = figure.subplots()
    rows = label_rows(axes, labels)
    draw_null(axes, hypothesis, as_ratio)
    numbers = pd.concat(effects.values())[["estimate", "lower", "upper"]]
    edges = open_ends(np.r_[numbers.to_numpy().ravel(), 0, hypothesis.null])

    for y, tick, entry in zip(rows, axes.get_yticklabels(), entries, strict=True):
        if entry is None:
            tick.set_fontweight("bold")
            continue
        draw_interval(axes, y, entry, edges, as_ratio)
        ink = ESTIMATOR_COLOURS[SHRINKAGE] if entry.name == SHRINKAGE else INK
        write_beside(axes, y, entry["text"], ink)
    header = f"Estimate ({level_text(hypothesis.interval_alpha)} CI)"
    head_column(axes, header)
    number_axis(axes.xaxis, as_ratio=as_ratio)
    axes.set_xlabel(scale)
    axes.set_ylabel("Estimator")
    return figure


def draw_null(axes: Axes, hypothesis: Hypothesis, as_ratio: bool) -> None:
    axes.axvline(float(as_ratio), color=GREY, linewidth=0.8, linestyle="dashed")
    if hypothesis.null:
        margin = float(on_axis(hypothesis.null, as_ratio))
        axes.axvline(margin, color=INK, linewidth=1, linestyle="dotted")
        axes.text(
            margin,
            1,
            "margin",
            ha="center",
            va="bottom",
            color=INK,
            transform=axes.get_xaxis_transform(),
        )


def draw_interval(
    axes: Axes, y: float, row: pd.Series, edges: tuple[float, float], as_ratio: bool
) -> None:
    """`row` is named for its estimator. An end beyond `edges` is an arrow."""
    colour, marker = EMPHASIS.get(row.name, (GREY, "o"))
    numbers = row[["estimate", "lower", "upper"]].to_numpy(float)
    if np.isnan(numbers[0]):
        return
    shown = np.clip(numbers, *edges)
    estimate, *ends = on_axis(shown, as_ratio)
    axes.plot(ends, [y, y], color=colour, linewidth=1.6)
    for end, is_cut, arrow in zip(
        ends, abs(shown - numbers)[1:] > 0, "<>", strict=True
    ):
        if is_cut:
            axes.plot(end, y, arrow, color=colour, markersize=4)
    axes.plot(estimate, y, marker, color=colour, markersize=5.5)
