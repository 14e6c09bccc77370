"""The figures of docs/paper.md."""

import numpy as np
from matplotlib.figure import Figure
from paper_experiments import ESTIMANDS, METHODS
from paper_lalonde import PUBLISHED

# Okabe and Ito's colours, each with a marker of its own.
STYLES = {
    "trial_only": {"color": "#222222", "marker": "s", "linestyle": "--"},
    "augmented": {"color": "#D55E00", "marker": "^", "linestyle": "-."},
    "shrinkage": {"color": "#0072B2", "marker": "o", "linestyle": "-"},
    "literal": {"color": "#009E73", "marker": "D", "linestyle": ":"},
}
GUIDE = {"color": "#999999", "linewidth": 0.8, "zorder": 0}


def _panels(rows, columns, height, **shared):
    figure = Figure(figsize=(9.5, height), layout="constrained")
    grid = figure.subplots(rows, columns, **shared)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def _with_legend(figure):
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def validation(summary):
    figure, grid = _panels(2, 3, 5.6, sharex=True)
    sizes = summary.index.unique("validation")
    for estimand, column in zip(ESTIMANDS, grid.T, strict=True):
        for at, method in enumerate(METHODS):
            own = summary.xs((method, estimand), level=["estimator", "estimand"])
            x = np.arange(len(sizes)) + 0.09 * (at - 1.5)
            for axes, measure in zip(column, ("bias", "sd"), strict=True):
                bars = 2 * own[f"{measure}_mcse"]
                style = STYLES[method] | {"markersize": 4, "elinewidth": 0.6}
                axes.errorbar(x, own[measure], bars, label=method, **style)
        column[0].axhline(0, **GUIDE)
        column[0].set_title(estimand)
        column[1].set_xticks(range(len(sizes)), sizes)
    grid[1, 1].set_xlabel("Validation sample, as a multiple of the primary data")
    grid[0, 0].set_ylabel("Bias")
    grid[1, 0].set_ylabel("Standard deviation")
    return _with_legend(figure)


def robustness(found):
    figure, grid = _panels(1, 3, 3.8)
    for estimand, axes in zip(ESTIMANDS, grid, strict=True):
        for at, method in enumerate(METHODS):
            errors = [table.loc[method, estimand] for _, table in found.values()]
            low, lower, median, upper, high = np.nanquantile(
                errors, [0.025, 0.25, 0.5, 0.75, 0.975], axis=1
            )
            x = np.arange(len(found)) + 0.19 * (at - 1.5)
            style = STYLES[method] | {"linestyle": "", "markerfacecolor": "white"}
            axes.vlines(x, low, high, style["color"], linewidth=1)
            axes.vlines(x, lower, upper, style["color"], linewidth=5)
            axes.plot(x, median, label=method, markersize=5, **style)
        axes.axhline(0, **GUIDE)
        axes.set_xticks(range(len(found)), list(found))
        axes.set(title=estimand, xlabel="Wrong models")
    grid[0].set_ylabel("Estimate − truth")
    return _with_legend(figure)


def splits(spread):
    figure, grid = _panels(2, 3, 5.6, sharey=True)
    y = np.arange(len(PUBLISHED))
    titles = {"estimate": "Estimate", "std_err": "Standard error"}
    for (quantity, title), row in zip(titles.items(), grid, strict=True):
        for estimand, axes in zip(ESTIMANDS, row, strict=True):
            cell = spread.groupby(["quantity", "estimand"]).get_group(
                (quantity, estimand)
            )
            for method, look, step in (
                ("literal", "literal", -0.2),
                ("default", "shrinkage", 0.2),
            ):
                own = cell[cell["method"] == method]
                bars = own["median"] - own["low"], own["high"] - own["median"]
                style = STYLES[look] | {"linestyle": "", "markersize": 4}
                axes.errorbar(own["median"], y + step, xerr=bars, label=method, **style)
            axes.plot(own["published"], y, "kx", label="paper's Table 1")
            axes.set_xlabel(f"{title} of {estimand}")
    names = [name + ", validation" * (used == "yes") for used, name in PUBLISHED]
    grid[0, 0].set_yticks(y, names)
    grid[0, 0].invert_yaxis()
    return _with_legend(figure)


def drift(summary):
    figure, (left, right) = _panels(1, 2, 3.6)
    for method in ("trial_only", "shrinkage", "literal"):
        own = summary.xs(method, level="estimator")
        left.plot(own["mse_ratio"], label=method, markersize=4, **STYLES[method])
        right.plot(own["coverage"], markersize=4, **STYLES[method])
    right.axhline(0.95, **GUIDE)
    left.set(xlabel="Drift", ylabel="MSE of the effect / trial_only's", ylim=(0, None))
    right.set(xlabel="Drift", ylabel="Coverage of the effect", ylim=(0, 1))
    return _with_legend(figure)
