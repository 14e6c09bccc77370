"""method="approximate", against textbook formulas and the published integrals.

`benchmarks/long_checks.py` compares it with simulations.
"""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ecborrow as ecb

HYBRID = ecb.scenarios.hybrid(covariate_shift=0)
ONE_SIDED = {"alpha": 0.025, "alternative": "larger"}


def plan_with(**options):
    return ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x", **options)


def approximate(scenario, plan, **settings):
    settings = {"method": "approximate", "seed": 1, "reps": 400} | settings
    return ecb.operating_characteristics(scenario, plan, **settings)


def of(table, estimator, column="rejection"):
    return table[table["estimator"] == estimator][column].to_numpy()


@cache
def capped():
    plan = plan_with(max_inflation=2, **ONE_SIDED)
    return approximate(HYBRID, plan, drifts=[-2, -0.4, -0.3, -0.2, 0, 0.3, 2])


@cache
def sized():
    plan = plan_with(**ONE_SIDED)
    settings = {"drifts": [-0.3, 0, 0.3], "method": "approximate", "seed": 1}
    return ecb.sample_size(HYBRID, plan, reps=400, **settings)


def test_the_cap_holds_and_is_reached():
    null = capped().query("effect == 0")
    assert of(null.query("drift == 0"), "shrinkage") == pytest.approx(0.025, abs=0.003)
    assert 0.049 < of(null, "shrinkage").max() <= 0.05 + 1e-9
    assert of(null, "trial_only") == pytest.approx(0.025)
    # A drift far beyond doubt shuts the guard.
    assert of(null, "shrinkage")[[0, -1]] == pytest.approx(0.025, abs=0.004)


def test_it_has_the_textbook_errors_and_bias():
    # With no shift, 100 trial controls pool with 400 others, and y has an SD of 1.
    table = capped().query("effect == 0.3")
    assert of(table, "trial_only", "sd") == pytest.approx(np.sqrt(2 / 100), rel=0.02)
    assert of(table, "trial_only") == pytest.approx(norm.cdf(2.121 - 1.96), abs=0.02)
    drifts = of(table, "augmented", "drift")
    assert of(table, "augmented", "bias") == pytest.approx(-0.8 * drifts, abs=0.02)
    plain = of(table.query("drift == 0"), "augmented", "sd")
    assert plain == pytest.approx(np.sqrt(1 / 100 + 1 / 500), rel=0.02)


def test_a_binary_outcome_has_its_own_error_at_each_effect_and_a_curved_bias():
    scenario = ecb.scenarios.hybrid(
        family="binomial", control_mean=0.2, covariate_strength=0, n_trial=400
    )
    plan = ecb.Plan(
        "y ~ 1", treatment="treat", concept_shift="R ~ 1", family="binomial"
    )
    table = approximate(scenario, plan, drifts=[-1, -0.5, 0.5, 1], effects=[0, 0.3])
    for effect, rows in table.groupby("effect"):
        variance = (0.16 + (0.2 + effect) * (0.8 - effect)) / 200
        assert of(rows, "trial_only", "sd") == pytest.approx(variance**0.5, rel=0.03)
        odds = np.exp(of(rows, "augmented", "drift")) / 4
        bias = (0.2 - odds / (1 + odds)) * 400 / 600
        assert of(rows, "augmented", "bias") == pytest.approx(bias, abs=0.006)


def test_a_bias_at_no_drift_is_found_and_said():
    def hidden(*, drift, effect):
        return ecb.scenarios.hybrid(drift=drift - 0.25, effect=effect)

    table = approximate(hidden, plan_with(**ONE_SIDED), drifts=[0], effects=[0])
    assert of(table, "shrinkage") > 0.08
    assert "a bias even at a drift of 0" in " ".join(table.notes)


def test_the_size_is_the_textbook_one():
    size, textbook = sized(), 4 * (1.96 + 0.8416) ** 2 / 0.3**2
    assert size.loc["trial_only", "n_trial"] == pytest.approx(textbook, rel=0.04)
    assert size.loc["shrinkage", "n_trial"] < 0.8 * textbook
    assert size["power"].between(0.8, 0.803).all()
    assert size.loc["shrinkage", "worst_drift"] == -0.3
    assert of(size.power_by_drift, "shrinkage", "power")[-1] < 0.6


@pytest.mark.parametrize(
    ("size_range", "message"),
    [((40, 100), "does not reach"), ((500, 900), "already has")],
)
def test_an_answer_outside_the_range_is_said(size_range, message, tmp_path):
    settings = {"drifts": [0], "method": "approximate", "seed": 1, "reps": 2}
    with pytest.warns(ecb.BorrowingWarning, match=message):
        size = ecb.sample_size(HYBRID, plan_with(), size_range=size_range, **settings)
    size.report(tmp_path / "size.html")
    said = "not reached" if size_range[0] == 40 else "at most 500 patients"
    assert said in (tmp_path / "size.html").read_text()


def test_tables_selections_and_plots_say_that_they_are_approximate():
    for table in (capped(), pickle.loads(pickle.dumps(sized()))):
        assert table.method == "approximate"
        assert table.filter(like="_mcse").isna().all(axis=None)
        for shown in (table, table.iloc[1:], table.iloc[:, :2].round(2)):
            assert "approximate" in repr(shown)
        assert "Approximate" in table.iloc[1:].plot().get_suptitle()


def test_a_table_that_cannot_be_plotted_says_why():
    table = capped()
    for changed, message in (
        (table[["drift", "rejection"]], "lost the columns"),
        (table.query("drift > 9"), "no rows"),
        (table.query("estimator == 'augmented'"), "estimators="),
        (pd.concat([table, table]), "put together"),
    ):
        with pytest.raises(ecb.EcborrowError, match=message):
            changed.plot(estimators=["shrinkage"])


@pytest.mark.parametrize("option", [{"effect": "by_arm"}, {"sources": "separate"}])
def test_where_it_does_not_apply_it_says_so(option):
    with pytest.raises(ecb.EcborrowError, match=f"not apply.*{next(iter(option))}="):
        approximate(HYBRID, plan_with(**option), drifts=[0])
    with pytest.raises(ecb.EcborrowError, match="approximate"):
        approximate(HYBRID, plan_with(), drifts=[0], method="approx")
