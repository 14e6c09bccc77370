"""The effect in each subgroup, with and without borrowing."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import COMPARED, SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._diagnostics.subgroups import COUNTS, Subgroups
from ecborrow._output.plots.axes import number_axis, open_ends
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.forest import EMPHASIS, draw_interval, draw_null
from ecborrow._output.plots.lettering import (
    FONT_SIZE,
    head_column,
    label_rows,
    row_heights,
    wrapped,
    wrapped_lines,
    write_beside,
)
from ecborrow._output.plots.palette import ESTIMATOR_COLOURS, GREY
from ecborrow._output.words.effect import (
    arm_of,
    effect_text,
    interval_name,
    interval_text,
    scale_name,
)
from ecborrow._output.words.formats import pvalue_phrase
from ecborrow._output.words.names import as_labelled

_ENDS = ["estimate", "lower", "upper"]
_HALF_LINE = 0.65 * FONT_SIZE / 72
# An interval this many times as wide as the overall one ends in an arrow.
_WIDEST = 6


@styled
def subgroups_plot(
    study: Study,
    analysis: Analysis,
    subgroups: Subgroups,
    effect: Estimand,
    hypothesis: Hypothesis,
    named: Callable[[str], str] = str,
) -> Figure:
    table, as_ratio = subgroups.table, analysis.contrast.is_ratio
    has_source = bool(analysis.models.sources)
    steps = {TRIAL_ONLY: 0.0}
    if has_source:
        steps = dict(zip(COMPARED, (-_HALF_LINE, _HALF_LINE), strict=True))
    counts = COUNTS if has_source else COUNTS[:2]
    labels = [_label("All patients", subgroups.overall, counts)]
    entries = [subgroups.overall]
    headings = set()
    for name, rows in table.groupby(level="variable", sort=False):
        headings.add(len(labels))
        labels.append(wrapped(str(name), 30, 2))
        entries.append(rows.droplevel([0, 1]).iloc[: len(COMPARED)])
        for start in range(0, len(rows), len(COMPARED)):
            pair = rows.iloc[start : start + len(COMPARED)]
            mark = " *" * bool(pair["note"].iloc[0] and pair["estimate"].notna().any())
            labels.append(_label(f"{pair.index[0][1]}{mark}", pair, counts))
            entries.append(pair.droplevel([0, 1]))
    treated = "treated" if effect.arm is None else arm_of(study, effect)
    scale = wrapped_lines(as_labelled(study, scale_name(analysis, treated)), 50)
    heights = row_heights(labels)
    figure = new_figure(1.6 + 0.15 * scale.count("\n") + 1.1 * heights.sum())
    axes = figure.subplots()
    positions = label_rows(axes, labels)
    draw_null(axes, hypothesis, as_ratio)

    edges = _edges(subgroups, hypothesis)
    for at, (y, rows) in enumerate(zip(positions, entries, strict=True)):
        if at in headings:
            axes.get_yticklabels()[at].set_fontweight("bold")
            axes.axhline(y - heights[at] / 2, color="#E6E6E6", linewidth=0.8)
            write_beside(axes, y, _interaction_text(rows, named(TRIAL_ONLY)), GREY)
        elif rows["estimate"].isna().all():
            write_beside(axes, y, "not fitted", GREY)
        else:
            texts = effect_text(analysis, pd.concat([subgroups.overall, rows])).iloc[2:]
            for name, step in steps.items():
                draw_interval(axes, y + step, rows.loc[name], edges, as_ratio)
                text = texts.loc[name]
                words = f"{text.estimate} ({interval_text(text, hypothesis)})"
                write_beside(axes, y + step, words, ESTIMATOR_COLOURS[name])
    header = f"Estimate ({interval_name(hypothesis)} CI)"
    head_column(axes, header)
    number_axis(axes.xaxis, as_ratio=as_ratio)
    axes.set_xlabel(scale)
    capped = " (capped)" * (analysis.options.max_inflation is not None)
    names = {name: named(name) + capped * (name == SHRINKAGE) for name in steps}
    _legend(figure, axes, names, any(" *" in label for label in labels))
    return figure


def _label(name: str, rows: pd.DataFrame, columns: Sequence[str]) -> str:
    counts = " / ".join(f"{rows[column].iloc[0]:,}" for column in columns)
    return f"{wrapped(name, 30, 2)}\n{counts}"


def _interaction_text(rows: pd.DataFrame, trial_only: str) -> str:
    """The trial's own test is the one that no drift can mislead."""
    pvalue = rows.loc[TRIAL_ONLY, "interaction_pvalue"]
    if np.isnan(pvalue):
        return "no interaction test"
    return f"interaction {pvalue_phrase(pvalue)} ({trial_only.lower()})"


def _edges(subgroups: Subgroups, hypothesis: Hypothesis) -> tuple[float, float]:
    """One tiny subgroup must not squeeze all the others into a point."""
    numbers = pd.concat([subgroups.overall[_ENDS], subgroups.table[_ENDS]]).to_numpy()
    centre, std_err = subgroups.overall.loc[TRIAL_ONLY, ["estimate", "std_err"]]
    reach = _WIDEST * hypothesis.critical_value * std_err or np.inf
    near = numbers[np.abs(numbers - centre) <= reach]
    return open_ends(np.r_[near, numbers[:, 0], 0, hypothesis.null])


def _legend(
    figure: Figure, axes: Axes, names: Mapping[str, str], has_notes: bool
) -> None:
    for name, label in names.items():
        colour, marker = EMPHASIS[name]
        axes.plot([], [], marker=marker, color=colour, markersize=5.5, label=label)
    external = " / external" * (SHRINKAGE in names)
    axes.plot([], [], " ", label=f"Counts are treated / control{external}")
    if has_notes:
        axes.plot([], [], " ", label="* has a note in the table of subgroups")
    figure.legend(loc="outside lower center", ncols=2)
