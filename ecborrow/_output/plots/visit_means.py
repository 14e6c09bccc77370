"""The arms' means and the effect at every visit, above the numbers observed."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._output.plots.axes import number_axis, on_axis, open_ends
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.lettering import FONT_SIZE, wrapped
from ecborrow._output.plots.palette import (
    CONTROL_COLOUR,
    ESTIMATOR_COLOURS,
    GREY,
    TREATED_COLOURS,
)
from ecborrow._output.words.effect import against_control, arm_of, interval_name

if TYPE_CHECKING:
    from ecborrow._inference.by_visit import Course

_TREATED_STYLES = tuple(zip(TREATED_COLOURS, "o^vP", strict=True))
_CONTROL = CONTROL_COLOUR, "s", ":"
_ALONE = ESTIMATOR_COLOURS[TRIAL_ONLY], "s", ":"
_BORROWING = ESTIMATOR_COLOURS[SHRINKAGE], "D", "-"
_MOST_LABELLED = 12


@styled
def visits_plot(
    study: Study,
    analysis: Analysis,
    course: "Course",
    effects: Sequence[Estimand],
    hypothesis: Hypothesis,
) -> Figure:
    borrows = course.borrows
    heights = [2.3, *[1.6] * len(effects), 0.19 * len(course.observed)]
    figure = new_figure(sum(heights) + 1 + 0.3 * len(effects))
    means, *panels, counts = figure.subplots(
        len(heights), sharex=True, height_ratios=heights
    )
    rows = partial(_rows, course)
    # An arm keeps its colour when it is drawn without the others.
    styles = dict(zip(study.sample.effects, cycle(_TREATED_STYLES)))
    lines = [
        (wrapped(arm_of(study, e), 30, 1), rows(SHRINKAGE, e.treated), *styles[e], "-")
        for e in effects
    ]
    control = "control, trial only" if borrows else "control"
    lines.append((control, rows(TRIAL_ONLY, CONTROL_MEAN), *_CONTROL))
    if borrows:
        shrunk = rows(SHRINKAGE, CONTROL_MEAN)
        lines.append(("control, with borrowing", shrunk, *_BORROWING))
    _draw(means, lines, as_ratio=False)
    means.set_title(f"The mean in each arm, with {interval_name(hypothesis)} intervals")
    means.set_ylabel(wrapped(f"Mean {course.outcome}", 34, 2))

    _draw_effects(panels, study, analysis, course, effects, hypothesis)
    _shade(means, course)
    arms = {e.treated.label: arm_of(study, e) for e in study.sample.effects}
    _count(counts, panels[-1], course.observed.rename(index=arms), course.at)
    return figure


@styled
def effect_course_plot(
    study: Study,
    analysis: Analysis,
    course: "Course",
    effects: Sequence[Estimand],
    hypothesis: Hypothesis,
) -> Figure:
    """The effects alone, for a report that has shown the means."""
    figure = new_figure(0.5 + 1.9 * len(effects))
    panels = [*figure.subplots(len(effects), sharex=True, squeeze=False)[:, 0]]
    _draw_effects(panels, study, analysis, course, effects, hypothesis)
    _name_visits(panels[-1], course.observed, course.at)
    return figure


def _draw_effects(
    panels: Sequence[Axes],
    study: Study,
    analysis: Analysis,
    course: "Course",
    effects: Sequence[Estimand],
    hypothesis: Hypothesis,
) -> None:
    rows, borrows = partial(_rows, course), course.borrows
    contrast = analysis.contrast
    for axes in panels[1:]:
        axes.sharey(panels[0])
    for axes, effect in zip(panels, effects, strict=True):
        lines = [("trial only", rows(TRIAL_ONLY, effect), *_ALONE)]
        if borrows:
            lines.append(("with borrowing", rows(SHRINKAGE, effect), *_BORROWING))
        null = float(on_axis(hypothesis.null, contrast.is_ratio))
        axes.axhline(null, color=GREY, linewidth=0.8, linestyle="dashed")
        _draw(axes, lines, as_ratio=contrast.is_ratio)
        arm = wrapped(arm_of(study, effect), 50, 1)
        axes.set_title(f"Effect: {against_control(arm, contrast.is_ratio)}")
        axes.set_ylabel(contrast.measure.capitalize())
        _shade(axes, course)


def _shade(axes: Axes, course: "Course") -> None:
    axes.axvspan(course.at - 0.3, course.at + 0.3, color="#F0F0F0", zorder=0)


@styled
def arm_course_plot(
    course: "Course", treated: Mapping[str, Estimand], control: str, borrowing: str
) -> Figure:
    """The means alone. `borrowing` says in words that the control arm borrows."""
    rows = partial(_rows, course)
    heights = [1.8, 0.19 * len(course.observed)]
    figure = new_figure(sum(heights) + 0.8)
    means, counts = figure.subplots(2, sharex=True, height_ratios=heights)
    lines = [
        (wrapped(name, 30, 2), rows(SHRINKAGE, mean), *style, "-")
        for (name, mean), style in zip(treated.items(), cycle(_TREATED_STYLES))
    ]
    lines.append((wrapped(control, 30, 2), rows(TRIAL_ONLY, CONTROL_MEAN), *_CONTROL))
    if course.borrows:
        name = wrapped(f"Control, {borrowing}", 30, 2)
        lines.append((name, rows(SHRINKAGE, CONTROL_MEAN), *_BORROWING))
    _draw(means, lines, as_ratio=False)
    means.set_ylabel(wrapped(f"Mean {course.outcome}", 28, 3))
    _shade(means, course)
    _count(counts, means, course.observed, course.at)
    return figure


def _draw(
    axes: Axes, lines: list[tuple[str, pd.DataFrame, str, str, str]], *, as_ratio: bool
) -> None:
    numbers = [line[1][["estimate", "lower", "upper"]].to_numpy().T for line in lines]
    ends = open_ends(numbers)
    for at, (name, _, colour, marker, style) in enumerate(lines):
        estimate, lower, upper = on_axis(numbers[at].clip(*ends), as_ratio)
        x = np.arange(len(estimate)) + 0.2 * (at - (len(lines) - 1) / 2) / len(lines)
        axes.vlines(x, lower, upper, color=colour, linewidth=1.1)
        axes.plot(
            x, estimate, color=colour, marker=marker, ls=style, ms=4.5, label=name
        )
    number_axis(axes.yaxis, as_ratio=as_ratio, bins=5)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _rows(course: "Course", estimator: str, estimand: Estimand) -> pd.DataFrame:
    return course.table.xs((estimator, estimand.label), level=[1, 2])


def _name_visits(above: Axes, observed: pd.DataFrame, analysed: int) -> list[int]:
    """Returns the positions of those that there was room to name."""
    step = -(-observed.shape[1] // _MOST_LABELLED)
    shown = np.arange(analysed % step, observed.shape[1], step)
    names = [wrapped(str(v), max(5, 50 // len(shown)), 2) for v in observed.columns]
    above.set_xticks(shown, [names[at] for at in shown])
    above.tick_params(labelbottom=True)
    above.set_xlim(-0.5, observed.shape[1] - 0.5)
    above.set_xlabel("Visit (the one analysed is shaded)")
    return shown.tolist()


def _count(axes: Axes, above: Axes, observed: pd.DataFrame, analysed: int) -> None:
    """The visits' names go under the panel `above`, and the counts under them."""
    shown = _name_visits(above, observed, analysed)
    for line, (group, counts) in enumerate(observed.iterrows()):
        for at in shown:
            axes.text(at, line, f"{counts.iloc[at]:,}", ha="center", va="center")
        where = axes.get_yaxis_transform()
        axes.text(1.02, line, wrapped(str(group), 38, 1), va="center", transform=where)
    axes.set_ylim(len(observed) - 0.5, -0.5)
    axes.set_title("Patients observed", fontsize=FONT_SIZE)
    axes.set_axis_off()
