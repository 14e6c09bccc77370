"""`simulate` reports what `plan.fit` would, and hides nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecborrow as ecb
from ecborrow.scenarios import hybrid
from tests.support import simulated

SHIFT = {"treatment": "treat", "control": 0, "concept_shift": "R ~ x"}
PLAN = ecb.Plan("y ~ x", **SHIFT)


@pytest.mark.parametrize(
    ("terms", "shape", "options"),
    [
        ("scale(x) + g", {}, {}),
        ("poly(x, 2) + I(age - age.mean())", {"n_arms": 3}, {"cov_type": "HC3"}),
        ("ns(age, 3) + x", {"family": "binomial"}, {"contrast": "log_odds_ratio"}),
        ("x * g", {"family": "poisson"}, {"strata": "g", "effect": "by_arm"}),
    ],
)
@pytest.mark.parametrize("validation", [False, True])
def test_each_replicate_is_exactly_the_plans_fit(terms, shape, options, validation):
    drawn = []

    def draw(rng):
        drawn.append([simulated(rng, **shape) for _ in range(1 + validation)])
        return tuple(drawn[-1]) if validation else drawn[-1][0]

    plan = ecb.Plan(
        f"y ~ {terms}",
        treatment="treat",
        control=0,
        concept_shift=f"R ~ {terms}",
        family=shape.get("family", "gaussian"),
        **options,
    )
    found = ecb.simulate(ecb.Scenario(draw, {}), plan, reps=3, seed=0)
    assert len(drawn) == 3
    for at, frames in enumerate(drawn):
        expected = plan.fit(*frames).estimates
        assert list(found.draws.columns) == list(expected.index)
        np.testing.assert_array_equal(found.draws.loc[at], expected["estimate"])
        np.testing.assert_array_equal(found.std_errs.loc[at], expected["std_err"])


def test_a_replicates_data_can_be_drawn_again():
    found = ecb.simulate(hybrid(), PLAN, reps=60)
    assert found.draws["shrinkage", "effect"].is_unique
    for at in (0, 49, 50, 59):
        assert PLAN.fit(found.data(at)).params.equals(
            found.draws.loc[at, "shrinkage"].rename(None)
        )
    with pytest.raises(ecb.EcborrowError, match="from 0 to 59"):
        found.data(60)


@pytest.mark.parametrize(
    ("null", "alternative"), [(0, "two-sided"), (0.1, "larger"), (0.45, "smaller")]
)
def test_the_summary_is_that_of_a_loop_over_results(null, alternative):
    test = {"null": null, "alternative": alternative}
    found = ecb.simulate(hybrid(), PLAN, reps=30, seed=0, alpha=0.3, **test)
    results = [PLAN.fit(found.data(at)) for at in range(30)]
    errors = np.array([result.params["effect"] for result in results]) - 0.3
    ends = [r.confint(0.3, alternative=alternative).loc["effect"] for r in results]
    rejection = np.mean([result.test(**test).pvalue < 0.3 for result in results])
    expected = {
        "truth": 0.3,
        "bias": errors.mean(),
        "bias_mcse": stats.sem(errors),
        "sd": errors.std(ddof=1),
        "mean_se": np.mean([result.bse["effect"] for result in results]),
        "rmse": np.sqrt(np.mean(errors**2)),
        "coverage": np.mean([lower <= 0.3 <= upper for lower, upper in ends]),
        "rejection": rejection,
        "rejection_mcse": stats.bernoulli(rejection).std() / np.sqrt(30),
        "failed": 0,
    }
    assert 0 < rejection < 1
    row = found.summary().loc["shrinkage", "effect"]
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_monte_carlo_errors_agree_with_the_jackknife():
    found = ecb.simulate(hybrid(drift=0.3), PLAN, reps=200, seed=0)
    errors = found.draws["shrinkage", "effect"].to_numpy() - 0.3
    row = found.summary().loc["shrinkage", "effect"]
    measures = {"sd": lambda e: e.std(ddof=1), "rmse": lambda e: np.mean(e**2) ** 0.5}
    for name, measure in measures.items():
        without = [measure(np.delete(errors, at)) for at in range(200)]
        jackknife = np.sqrt(199 * np.var(without))
        assert row[f"{name}_mcse"] == pytest.approx(jackknife, rel=0.03)


def test_a_ratio_plan_meets_a_ratio_truth():
    scenario = hybrid(n_trial=2000, family="binomial", control_mean=0.2, effect=0.2)
    plan = ecb.Plan("y ~ x", family="binomial", contrast="log_ratio", **SHIFT)
    row = ecb.simulate(scenario, plan, reps=30, seed=0).summary().loc["trial_only"]
    assert row["truth"].tolist() == pytest.approx([0.4, 0.2, np.log(2)])
    assert (abs(row["bias"]) < 4 * row["bias_mcse"]).all()


def test_an_estimand_without_a_truth_has_no_bias_or_coverage():
    scenario = ecb.Scenario(hybrid().draw, {"effect": 0.3})
    table = ecb.simulate(scenario, PLAN, reps=5, seed=0).summary().loc["shrinkage"]
    assert table.loc["control", ["bias", "rmse", "coverage"]].isna().all()
    assert table.loc["effect"].notna().all()
    assert table["sd"].notna().all()


def test_failures_are_counted_and_neither_cover_nor_reject():
    def draw(rng):
        data = hybrid(effect=5).draw(rng)
        if rng.random() < 0.4:
            data.loc[: rng.integers(2, 9), "x"] = np.nan
        return data

    scenario = ecb.Scenario(draw, {"effect": 5})
    with pytest.warns(ecb.BorrowingWarning, match="could not be fitted") as caught:
        found = ecb.simulate(scenario, PLAN, reps=60, seed=0, alpha=1e-9)
    broken = [found.data(at).x.isna().any() for at in range(60)]
    assert len(caught) == 1
    assert 0 < found.failures == sum(broken)
    assert found.draws.isna().all(axis=1).tolist() == broken
    assert found.failure_reasons.tolist() == [found.failures]
    assert f"of which {found.failures} failed" in repr(found)
    row = found.summary().loc["shrinkage", "effect"]
    assert row["failed"] == found.failures
    assert row["rejection"] == row["coverage"] == pytest.approx(1 - np.mean(broken))
    assert abs(row["bias"]) < 4 * row["bias_mcse"]


def test_a_replicate_that_lacks_an_arm_is_a_failure():
    def draw(rng):
        return simulated(rng, n_arms=rng.choice([2, 3], p=[0.7, 0.3]))

    scenario = ecb.Scenario(draw, {"effect[2]": 0.8})
    with pytest.warns(ecb.BorrowingWarning, match="drew no rows"):
        found = ecb.simulate(scenario, PLAN, reps=20, seed=0)
    lacking = [found.data(at).treat.max() == 1 for at in range(20)]
    assert found.draws["shrinkage", "effect[1]"].isna().tolist() == lacking


def test_a_standard_error_of_zero_rejects_nothing():
    data = {"treat": [0, 1] * 20, "y": [0.0, 1.0] * 20}
    plan = ecb.Plan("y ~ 1", treatment="treat", source=False)
    with pytest.warns(ecb.BorrowingWarning, match="constant"):
        found = ecb.simulate(ecb.Scenario(lambda rng: data, {}), plan, reps=2)
    assert (found.summary()["rejection"] == 0).all()


def test_warnings_are_tallied_by_kind():
    def draw(rng):
        data = hybrid().draw(rng).assign(twin=lambda frame: 2 * frame.x)
        if data.x[0] > 0:
            for _ in range(2):
                warnings.warn(f"x is {data.x[0]}", RuntimeWarning, stacklevel=1)
        return data

    plan = ecb.Plan("y ~ x^2 + twin", **SHIFT)
    with pytest.warns(ecb.BorrowingWarning, match="20 of 20 replicates") as caught:
        found = ecb.simulate(ecb.Scenario(draw, {}), plan, reps=20, seed=0)
    assert [str(warning.message) for warning in caught] == found.notes
    assert len(caught) == 1
    with pytest.warns(RuntimeWarning):
        own = sum(found.data(at).x[0] > 0 for at in range(20))
    assert len(found.warnings) == 3
    for text, count in (("I(x^2)", 20), ("collinear", 20), ("RuntimeWarning", own)):
        assert found.warnings.filter(like=text).tolist() == [count]


def test_a_mistake_stops_the_run_early_with_its_own_error():
    calls = []

    def draw(rng):
        calls.append(rng)
        return hybrid().draw(rng)

    with pytest.raises(ecb.FormulaError, match="Did you mean 'x'"):
        ecb.simulate(ecb.Scenario(draw, {}), ecb.Plan("y ~ xx", **SHIFT), reps=10**6)
    assert len(calls) == 50


def test_a_bug_in_the_draw_is_not_a_failed_replicate():
    with pytest.raises(ZeroDivisionError):
        ecb.simulate(ecb.Scenario(lambda rng: 1 / 0, {}), PLAN, reps=5)


def test_seeds():
    def draws(seed, reps=3):
        return ecb.simulate(hybrid(), PLAN, reps=reps, seed=seed).draws

    sequence = np.random.SeedSequence(4)
    for other in (draws(sequence), draws(sequence), draws(4, reps=5)[:3]):
        pd.testing.assert_frame_equal(draws(4), other, check_exact=True)
    assert not draws(4).equals(draws(5))
    assert not draws(None).equals(draws(None))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenario": hybrid}, "must be a Scenario"),
        ({"plan": "y ~ x"}, "must be a Plan"),
        ({"reps": 1}, "at least 2"),
        ({"n_job": 2}, "not an option"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"alternative": "greater"}, "not a choice"),
        ({"null": np.nan}, "finite"),
        ({"scenario": ecb.Scenario(hybrid().draw, {"efect": 1})}, "mean 'effect'"),
        ({"scenario": ecb.Scenario(lambda rng: (1, 2, 3), {})}, "3 items"),
        ({"plan": ecb.Plan("I(y > 0) ~ x", **SHIFT)}, "describes the column 'y'"),
        ({"plan": ecb.Plan("y - x ~ x", **SHIFT)}, "describes the column 'y'"),
        (
            {"plan": ecb.Plan("y ~ x", contrast="log_ratio", **SHIFT)},
            "no such contrast",
        ),
    ],
)
def test_bad_calls_are_refused(changes, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        ecb.simulate(**{"scenario": hybrid(), "plan": PLAN, "reps": 3} | changes)


def test_a_draw_that_ignores_its_generator_is_refused():
    stuck = ecb.Scenario(lambda rng: simulated(), {"effect": 0.4})
    with pytest.raises(ecb.EcborrowError, match="same numbers"):
        ecb.simulate(stuck, PLAN, reps=100)
