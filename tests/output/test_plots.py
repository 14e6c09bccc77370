"""The plots show the right numbers, legibly, for every kind of fit."""

import io
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ecborrow as ecb
from ecborrow._diagnostics import shift
from tests.output.figures import drawn_text, faults, line
from tests.support import fit, model, simulated

LONG = (
    "Baseline WOMAC score of the left knee, as the investigator assessed it at visit "
)
MARKUP = ["$x$", r"$\frac{$", "<script>", "a_b & 5%"]


def quietly(data, fitted=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecb.BorrowingWarning)
        built = model(data, **options)
        return built, built.fit(**(fitted or {}))


def with_columns(names):
    """Binary and continuous covariates in turn, in very different units."""
    data, rng = simulated(n_trial=600, n_external=400), np.random.default_rng(1)
    for at, name in enumerate(names):
        continuous = rng.normal(0.1 * data.R) * 10.0 ** (at % 14 - 5)
        data[name] = continuous if at % 2 else rng.binomial(1, 0.4 + 0.05 * data.R)
    return data, " + ".join(f"`{name}`" for name in names)


def two_covariates():
    return quietly(simulated())


def forty_long_names():
    data, terms = with_columns([f"{LONG}{at}" for at in range(40)])
    return quietly(data.rename(columns={"y": LONG}), terms=terms, left=f"`{LONG}`")


def three_arms_of_counts():
    data = simulated(family="poisson", n_arms=3)
    fitted = {"contrast": "log_ratio", "effect": "by_arm", "baseline": "unadjusted"}
    return quietly(data, fitted, terms="g", family="poisson", control=0, strata="g")


def no_events_with_validation():
    data, validation = (simulated(seed, family="binomial") for seed in (0, 1))
    data["y"] *= 1 - data.treat
    terms = "bs(age, df=4)"
    return quietly(data, terms=terms, family="binomial", validation=validation)


def no_overlap():
    data = simulated()
    return quietly(data.assign(x=data.x + 50 * data.R))


@pytest.mark.parametrize(
    "case",
    [
        two_covariates,
        forty_long_names,
        three_arms_of_counts,
        no_events_with_validation,
        no_overlap,
    ],
)
def test_every_plot_is_legible(case):
    built, result = case()
    for figure in (
        built.plot_shift(),
        result.plot_balance(),
        result.plot_overlap(),
        result.plot_forest(comparators=True),
        result.plot_sensitivity([-0.3, 0, 0.3], arm=1),
    ):
        assert faults(figure) == []
        assert figure.axes[0].get_ylabel()
        assert all(axes.get_xlabel() for axes in figure.axes)
        assert all(len(axes.get_xticks()) > 1 for axes in figure.axes)


def test_the_legibility_check_can_fail(data):
    figure = fit(data).plot_forest()
    figure.text(0.5, 0.5, "one")
    figure.text(0.51, 0.5, "two")
    figure.text(0.99, 0.02, "too far right")
    assert faults(figure) == ["too far right", ("one", "two")]


def test_names_stay_text():
    data, terms = with_columns([*MARKUP, "年齢"])
    figure = fit(data, terms).plot_balance()
    # Read as mathematics, the second name would stop the drawing.
    shown = {text for text, _ in drawn_text(figure)}
    assert set(MARKUP) <= shown
    # Either a font has it, or it is spelled out; a missing glyph would have warned.
    assert {"年齢", "<U+5E74><U+9F62>"} & shown


def test_what_cannot_be_plotted_is_refused_clearly(data):
    built, alone = quietly(data[data.R == 1])
    for plot in (
        built.plot_shift,
        alone.plot_balance,
        alone.plot_overlap,
        alone.plot_sensitivity,
    ):
        with pytest.raises(ecb.EcborrowError, match="no external rows"):
            plot()
    assert isinstance(alone.plot_forest(), Figure)

    known = dict.fromkeys(("covariate_shift", "concept_shift"), ecb.Known(ratio=1))
    built, bare = quietly(data, terms="1", source="R", **known)
    with pytest.raises(ecb.EcborrowError, match="No formula has a covariate"):
        bare.plot_balance()
    assert len(built.plot_shift().axes) == 1
    assert faults(bare.plot_overlap()) == []
    with pytest.raises(ecb.EcborrowError, match="The options are"):
        bare.plot_forest(arms=1)
    with pytest.raises(ecb.EcborrowError, match="True or False"):
        bare.plot_forest(comparators="no")
    with pytest.raises(ecb.EcborrowError, match="arm="):
        three_arms_of_counts()[1].plot_sensitivity()


def test_balance_plot_shows_the_table(data):
    result = fit(data, "x + g")
    (axes,) = result.plot_balance().axes
    table = result.balance()
    assert [tick.get_text() for tick in axes.get_yticklabels()] == list(table.index)
    for column in ("before", "after"):
        points = line(axes, f"{column.capitalize()} weighting")
        np.testing.assert_array_equal(points.get_xdata(), table[column])
        np.testing.assert_array_equal(points.get_ydata(), axes.get_yticks())


def test_a_cut_short_balance_plot_says_so_and_keeps_the_worst():
    data, terms = with_columns([f"v{at}" for at in range(63)])
    result = quietly(data, terms=terms)[1]
    (axes,) = result.plot_balance().axes
    worst = result.balance()[["before", "after"]].abs().max(axis=1).nlargest(60)
    assert {tick.get_text() for tick in axes.get_yticklabels()} == set(worst.index)
    assert "60 least balanced of 63" in axes.get_title("left")


def test_overlap_plot_shows_each_sources_shares(data):
    result = fit(data)
    panels = result.plot_overlap().axes
    for axes, name in zip(panels, ("k", "rho"), strict=True):
        for bars, source, sign in zip(axes.containers, (1, 0), (1, -1), strict=True):
            values = result.weights[name][source == data.R].dropna()
            edges = [*(bar.get_x() - 1e-12 for bar in bars), 1]
            shares = np.histogram(values, edges)[0] / len(values)
            np.testing.assert_allclose(bars.datavalues, sign * shares)


def test_forest_plot_shows_the_chosen_arms_ratios():
    data = simulated(family="binomial", n_arms=3)
    result = fit(data, family="binomial", control=0, contrast="log_odds_ratio")
    (axes,) = result.plot_forest(arm=2, alpha=0.1).axes
    expected = np.exp(result.compare(arm=2, alpha=0.1)[["lower", "upper", "estimate"]])
    null, *marks = (np.ravel(mark.get_xdata()) for mark in axes.lines)
    assert (axes.get_xscale(), null[0]) == ("log", 1)
    np.testing.assert_allclose(np.concatenate(marks), expected[:4].to_numpy().ravel())


@pytest.mark.parametrize(("family", "unit"), [("gaussian", 1e6), ("binomial", 1)])
def test_the_default_drifts_shut_the_guard_on_both_sides(family, unit):
    data = simulated(family=family)
    result = fit(data.assign(y=data.y * unit), family=family)
    (axes,) = result.plot_sensitivity().axes
    drift, estimate = line(axes, "shrinkage").get_data()
    table = result.sensitivity(drift[::20])
    np.testing.assert_allclose(estimate[::20], table.estimate)
    np.testing.assert_allclose(
        line(axes, "augmented").get_ydata()[::20], table.augmented
    )
    assert drift[20] == 0
    assert table.weight.iloc[1] > 0.5
    assert table.weight.iloc[[0, 2]].between(0.005, 0.1).all()


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba()).tobytes()


def test_plot_shift_depends_on_control_outcomes_only(data):
    def drawn(changed):
        # scale() would let the treated outcomes into the controls' values.
        y = data.y.mask(changed, 5 * data.y + 3)
        return pixels(model(data.assign(y=y), "x", left="scale(y)").plot_shift())

    unchanged = drawn(data.treat < 0)
    assert drawn(data.treat == 1) == unchanged
    assert drawn(data.R == 0) != unchanged


def test_the_numbers_behind_plot_shift(data):
    built, trial = model(data, "x + age"), data.R.to_numpy() == 1
    controls = data[data.treat == 0]
    design = np.c_[np.ones(len(controls)), controls[["x", "age"]]]
    score = design @ np.linalg.lstsq(design, controls.y, rcond=None)[0]
    outcomes = shift.control_outcomes(built._study)
    np.testing.assert_array_equal(outcomes.group, pd.qcut(score, 10, labels=False))
    np.testing.assert_array_equal(outcomes.y, controls.y)
    np.testing.assert_array_equal(outcomes.trial, controls.R)

    x, age = (shift.Covariate(n, data[n].to_numpy(float)) for n in ("x", "age"))
    high = 1.0 * (data.x > 0)
    factor = shift.Covariate("high", pd.Categorical(high))
    spectrum = np.linalg.eigvalsh(np.corrcoef([data.x, data.age, high]))
    found = shift.principal_components([x, age, factor], trial)
    np.testing.assert_allclose(found.explained, spectrum[:0:-1] / 3)
    np.testing.assert_allclose(np.concatenate(found.scores).var(0), spectrum[:0:-1])

    _, values, shares = shift.distribution(age, trial)
    np.testing.assert_allclose(
        shares[1], [(data.age[~trial] <= v).mean() for v in values]
    )
    levels = shift.level_shares([shift.Covariate("g", pd.Categorical(data.g))], trial)
    expected = pd.crosstab(data.g, data.R, normalize="columns")[[1, 0]]
    np.testing.assert_allclose(levels, expected)


def test_the_users_settings_neither_change_nor_matter(data):
    result = fit(data)
    usual = pixels(result.plot_forest())
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        before = matplotlib.rcParams.copy()
        assert pixels(result.plot_forest()) == usual
        assert matplotlib.rcParams.copy() == before


def test_a_figure_displays_in_a_notebook_and_saves(data):
    figure = fit(data).plot_forest()
    assert figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(file := io.BytesIO(), format="pdf")
    assert file.getvalue().startswith(b"%PDF")


def test_matplotlib_is_imported_late_and_pyplot_never():
    script = """
import sys, ecborrow as ecb
data = ecb.datasets.load_lalonde()
result = ecb.Model("re_dif ~ age", data, treatment="treat", source="R").fit()
result.to_json()
assert "matplotlib" not in sys.modules
result.plot_forest()
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)
