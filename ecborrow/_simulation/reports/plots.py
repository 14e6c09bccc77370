"""The figures of `operating_characteristics` and `sample_size`."""

from collections.abc import Sequence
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
from ecborrow._output.plots.figure import BLUE, GREY, INK, ORANGE, new_figure, styled
from ecborrow._shared.checks import check_choice
from ecborrow._simulation.reports.description import Description
from ecborrow._simulation.reports.planned_test import PlannedTest
from ecborrow.errors import EcborrowError

_STYLES: dict[str, dict[str, Any]] = {
    UNADJUSTED: {"color": GREY, "marker": "v", "linestyle": ":"},
    TRIAL_ONLY: {"color": INK, "marker": "s", "linestyle": "--"},
    AUGMENTED: {"color": ORANGE, "marker": "^", "linestyle": "-."},
    SHRINKAGE: {"color": BLUE, "marker": "o", "linestyle": "-"},
}
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 0}


@styled
def characteristics(
    table: pd.DataFrame, account: Description, estimators: Sequence[str]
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
    cells, promise = table.groupby("effect"), account.promise
    figure = new_figure(5.4, max(5, 3.5 * len(cells)))
    grid = figure.subplots(2, len(cells), sharex=True, squeeze=False)
    for (effect, cell), (top, bottom) in zip(cells, grid.T, strict=True):
        for name in names:
            own = cell[cell["estimator"] == name].sort_values("drift")
            _curve(top, own, "drift", "rejection", name)
            _curve(bottom, own, "drift", "rmse", name)
        if is_null := promise.hypothesis.holds_at(effect):
            _levels(top, promise)
        top.set(title=f"True effect {effect:.3g}", ylim=(0, None if is_null else 1.02))
        top.set_ylabel("Type I error" if is_null else "Power")
        bottom.set(xlabel="Drift", ylabel="Root mean squared error", ylim=(0, None))
    return _finished(figure, account)


@styled
def sizes(
    answers: pd.Series,
    curve: pd.DataFrame,
    type1: pd.DataFrame,
    wanted: float,
    account: Description,
) -> Figure:
    figure = new_figure(3.6)
    left, right = figure.subplots(1, 2)
    for name, size in answers.items():
        own = curve[curve["estimator"] == name]
        if pd.isna(size):
            _curve(left, own, "n_trial", "power", name, f"{name}: not reached")
            continue
        _curve(left, own, "n_trial", "power", name, f"{name}: {size:,.0f} patients")
        left.vlines(size, 0, wanted, _STYLES[name]["color"], ":", linewidth=1)
        _curve(right, type1[type1["estimator"] == name], "drift", "type1", name)
    left.axhline(wanted, **_GUIDE)
    left.set(xlabel="Trial size", ylabel="Power", ylim=(0, 1.02))
    _levels(right, account.promise)
    right.set(xlabel="Drift", ylabel="Type I error at that size", ylim=(0, None))
    return _finished(figure, account)


@styled
def powers(table: pd.DataFrame, wanted: float, account: Description) -> Figure:
    figure = new_figure(3.4)
    axes = figure.subplots()
    for (name, size), own in table.groupby(["estimator", "n_trial"]):
        _curve(axes, own, "drift", "power", name, f"{name}: {size:,.0f} patients")
    axes.axhline(wanted, **_GUIDE)
    axes.set(xlabel="Drift", ylabel="Power at that size", ylim=(0, 1.02))
    return _finished(figure, account)


def _levels(axes: Axes, promise: PlannedTest) -> None:
    """The nominal level, and the cap, which a two-sided test has once for each side."""
    hypothesis = promise.hypothesis
    axes.axhline(hypothesis.alpha, **_GUIDE)
    if promise.ceiling is None:
        return
    both = hypothesis.alternative == "two-sided"
    if (most := promise.ceiling * (1 + both)) < 1:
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


def _curve(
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
        **_STYLES.get(estimator, {}),
    )


def _finished(figure: Figure, account: Description) -> Figure:
    promise = account.promise
    test = promise.hypothesis
    lines = [f"Null hypothesis: {test.claim} ({test.sided} alpha = {test.alpha:g})"]
    if promise.cap_text:
        lines.append(f"The shrinkage estimator's {promise.cap_text}")
    lines.append(
        "Approximate: confirm by simulation"
        if account.is_approximate
        else "Bars: two Monte Carlo errors each way"
    )
    figure.suptitle("\n".join(lines), fontsize="medium")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return figure
