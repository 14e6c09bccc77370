"""The figures of `operating_characteristics` and `sample_size`."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecborrow._core.estimators import (
    AUGMENTED,
    MAIN_ESTIMATORS,
    SHRINKAGE,
    TRIAL_ONLY,
    UNADJUSTED,
)
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.palette import ESTIMATOR_COLOURS, GREY
from ecborrow._output.words.guarantee import Guarantee
from ecborrow._shared.checks import check_choice
from ecborrow._simulation.reports.description import Description
from ecborrow.errors import EcborrowError

_STYLES: dict[str, dict[str, Any]] = {
    UNADJUSTED: {"marker": "v", "linestyle": ":"},
    TRIAL_ONLY: {"marker": "s", "linestyle": "--"},
    AUGMENTED: {"marker": "^", "linestyle": "-."},
    SHRINKAGE: {"marker": "o", "linestyle": "-"},
}
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 0}


@styled
def characteristics(
    table: pd.DataFrame,
    description: Description,
    estimators: Sequence[str],
    named: Callable[[str], str] = str,
) -> Figure:
    names: list[Any] = (
        list(estimators) if isinstance(estimators, list | tuple) else [estimators]
    )
    if not names:
        raise EcborrowError("estimators is empty. List one, such as 'shrinkage'.")
    for name in names:
        check_choice("estimators", name, MAIN_ESTIMATORS)
    if not (names := [name for name in names if name in set(table["estimator"])]):
        raise EcborrowError(
            "The table has no row for those estimators. Name its own with estimators=."
        )
    cells, test = table.groupby("effect"), description.test
    figure = new_figure(5.4, max(5, 3.5 * len(cells)))
    grid = figure.subplots(2, len(cells), sharex=True, squeeze=False)
    for (effect, cell), (top, bottom) in zip(cells, grid.T, strict=True):
        for name in names:
            rows = cell[cell["estimator"] == name].sort_values("drift")
            _draw_curve(top, rows, "drift", "rejection", name, named(name))
            _draw_curve(bottom, rows, "drift", "rmse", name)
        if is_null := test.hypothesis.holds_at(effect):
            _draw_levels(top, test)
        title = f"True {description.true_effect(effect, 3)}".replace(" of ", " ")
        top.set(title=title, ylim=(0, None if is_null else 1.02))
        top.set_ylabel("Type I error" if is_null else "Power")
        error = (
            "RMSE of the log ratio"
            if description.is_hazard
            else "Root mean squared error"
        )
        bottom.set(xlabel="Drift", ylabel=error, ylim=(0, None))
    return _with_title_and_legend(figure, description)


@styled
def sizes(
    answers: pd.Series,
    curve: pd.DataFrame,
    type1: pd.DataFrame,
    wanted: float,
    description: Description,
    named: Callable[[str], str] = str,
) -> Figure:
    figure = new_figure(3.6)
    left, right = figure.subplots(1, 2)
    for name, size in answers.items():
        rows = curve[curve["estimator"] == name]
        if pd.isna(size):
            _draw_curve(
                left, rows, "n_trial", "power", name, f"{named(name)}: not reached"
            )
            continue
        _draw_curve(
            left, rows, "n_trial", "power", name, f"{named(name)}: {size:,.0f} patients"
        )
        left.vlines(size, 0, wanted, ESTIMATOR_COLOURS[name], ":", linewidth=1)
        _draw_curve(right, type1[type1["estimator"] == name], "drift", "type1", name)
    left.axhline(wanted, **_GUIDE)
    left.set(xlabel="Trial size", ylabel="Power", ylim=(0, 1.02))
    _draw_levels(right, description.test)
    right.set(xlabel="Drift", ylabel="Type I error at that size", ylim=(0, None))
    return _with_title_and_legend(figure, description)


@styled
def powers(
    table: pd.DataFrame,
    wanted: float,
    description: Description,
    named: Callable[[str], str] = str,
) -> Figure:
    figure = new_figure(3.4)
    axes = figure.subplots()
    for (name, size), rows in table.groupby(["estimator", "n_trial"]):
        _draw_curve(
            axes, rows, "drift", "power", name, f"{named(name)}: {size:,.0f} patients"
        )
    axes.axhline(wanted, **_GUIDE)
    axes.set(xlabel="Drift", ylabel="Power at that size", ylim=(0, 1.02))
    return _with_title_and_legend(figure, description)


def _draw_levels(axes: Axes, test: Guarantee) -> None:
    """The nominal level, and the cap, which a two-sided test has once for each side."""
    hypothesis = test.hypothesis
    axes.axhline(hypothesis.alpha, **_GUIDE)
    if test.ceiling is None:
        return
    both = hypothesis.alternative == "two-sided"
    if (most := test.ceiling * (1 + both)) < 1:
        axes.axhline(most, **_GUIDE, linestyle="dashed")
        axes.annotate(
            "cap, both sides together" if both else "cap",
            (1, most),
            (-3, 2),
            xycoords=axes.get_yaxis_transform(),
            textcoords="offset points",
            ha="right",
            color=GREY,
        )
        axes.update_datalim([(0, 1.15 * most)], updatex=False)  # room for the label
        axes.autoscale_view()


def _draw_curve(
    axes: Axes, rows: pd.DataFrame, x: str, y: str, estimator: str, label: str = ""
) -> None:
    errors = rows[f"{y}_mcse"]
    axes.errorbar(
        rows[x],
        rows[y],
        2 * errors if errors.notna().any() else None,
        label=label or estimator,
        markersize=4,
        elinewidth=0.8,
        color=ESTIMATOR_COLOURS[estimator],
        **_STYLES[estimator],
    )


def _with_title_and_legend(figure: Figure, description: Description) -> Figure:
    test, hypothesis = description.test, description.test.hypothesis
    level = f"{hypothesis.sided} alpha = {hypothesis.alpha:g}"
    lines = [f"Null hypothesis: {description.claim} ({level})"]
    if test.label:
        lines.append(f"The shrinkage estimator's {test.label}")
    lines.append(
        "Approximate: confirm by simulation"
        if description.is_approximate
        else "Bars: two Monte Carlo errors each way"
    )
    figure.suptitle("\n".join(lines), fontsize="medium")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return figure
