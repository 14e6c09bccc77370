"""Survival outcomes and rates, from formula to result."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.output.figures import drawn_text, faults, line
from tests.support import assert_same, fit, numbers, summary_text, third_party_data

CORE = Path(__file__).parents[1] / "core"
# From a separate implementation of the method, with HC2 errors.
REFERENCE = pd.read_csv(CORE / "survival_reference.csv", index_col=[0, 1, 2])
TERMS, SURV = "age + log(bili) + albumin + edema", "Surv(time, death)"
HORIZONS = {"rmst": 3650, "survival": 1825, "hazard": 3650}
each_measure = pytest.mark.parametrize("measure", HORIZONS)


@pytest.fixture
def pbc():
    return ecb.datasets.load_pbc()


def on_pbc(data, measure="rmst", terms=TERMS, **options):
    options = {"horizon": HORIZONS[measure], "measure": measure} | options
    return fit(data, terms, SURV, **options)


def assert_reference(result, case):
    expected = REFERENCE.loc[case]
    assert set(result.estimates.index) == set(expected.index)
    found = result.estimates.loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


@each_measure
@pytest.mark.parametrize(("name", "censoring"), [("km", "~ 1"), ("cox", None)])
def test_the_reference_values(pbc, measure, name, censoring):
    assert_reference(on_pbc(pbc, measure, censoring=censoring), f"{measure}_{name}")


@pytest.mark.parametrize(
    "offset", ["log(years)", "log_years", "log(2 * years) - log(2)"]
)
def test_the_reference_rate_however_the_offset_is_written(offset):
    data = pd.read_csv(CORE / "simulated.csv").query("study in ('trial', 'A')")
    result = ecb.Model(
        f"count ~ x1 + x2 + offset({offset})",
        data.assign(log_years=np.log(data.years)),
        treatment="treat",
        concept_shift="R ~ x1 + x2",
        family="poisson",
    ).fit(contrast="difference")
    assert_reference(result, "rate")
    groups = json.loads(result.to_json())["endpoint"]["groups"]
    own = data[(data.R == 1) & (data.treat == 0)]
    assert groups["control"]["rate"] == pytest.approx(
        own["count"].sum() / own.years.sum()
    )


def unadjusted(data, left, treatment="treat", **options):
    model = ecb.Model(f"{left} ~ 1", data, treatment=treatment, source=False, **options)
    return model.fit(cov_type="HC0").estimates.loc[
        "unadjusted", ["estimate", "std_err"]
    ]


def test_pbc_as_r_has_it(pbc):
    """survfit and coxph of survival 3.5-3, on the randomized rows."""
    trial = pbc[pbc.R == 1]
    found = unadjusted(trial, SURV, horizon=3650).loc["effect"]
    np.testing.assert_allclose(found, [-49.9292009, 149.2465503], rtol=0, atol=1e-6)
    found = unadjusted(trial, SURV, measure="hazard", horizon=3650).loc["effect"]
    assert found.estimate == pytest.approx(0.0778215397, abs=1e-6)
    assert found.std_err == pytest.approx(0.1822387854, abs=1e-5)


def test_melanoma_as_r_has_it():
    """survival 3.5-3 on trial E1690, in which ten times are 0."""
    trial = third_party_data("melanoma.csv").query("study == 'E1690'")
    given = trial, "Surv(failtime, failcens)", "treatment"
    expected = [[2.804706847, 0.1435129004], [2.481191581, 0.1476815203]]
    np.testing.assert_allclose(unadjusted(*given, horizon=5)[:2], expected, atol=1e-6)
    found = unadjusted(*given, measure="hazard").loc["effect"]
    assert found.estimate == pytest.approx(-0.2411780468, abs=1e-6)
    assert found.std_err == pytest.approx(0.1286633084, abs=1e-5)


@pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")  # ten patients
@pytest.mark.parametrize(
    ("measure", "horizon", "expected"),
    [
        ("rmst", 2, [1.8, 0.18973665961]),
        ("rmst", 4, [3.15, 0.431494495909]),
        ("rmst", 5, [3.65625, 0.559876695409]),
        ("rmst", 7, [3.65625, 0.559876695409]),
        ("survival", 2, [0.675, 0.155070548461]),
        ("survival", 4, [0.50625, 0.186772024304]),
        ("survival", 5, [0, 0]),
    ],
)
def test_ties_and_a_last_event_as_survfit_has_them(measure, horizon, expected):
    arm = {"t": [0, 1, 2, 2, 2, 3, 4, 4, 5, 5], "d": [1, 0, 1, 1, 0, 0, 1, 0, 1, 1]}
    data = pd.concat([pd.DataFrame(arm).assign(treat=code) for code in (0, 1)])
    found = unadjusted(data, "Surv(t, d)", measure=measure, horizon=horizon)
    np.testing.assert_allclose(found.loc["control"], expected, atol=1e-9)


@pytest.mark.parametrize("shift", ["R ~ age", "R ~ age + outcome()"])
@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    ("measure", "complete"), [("rmst", "pmin(time, 1825)"), ("survival", "time > 1825")]
)
def test_with_no_censoring_it_is_the_complete_outcome(
    pbc, measure, complete, shift, split
):
    data = pbc.assign(death=1, site=pbc.id % 3)
    options = {"concept_shift": shift, "strata": "site", "contrast": "log_ratio"}
    if split:
        data, options["validation"] = data[::2], data[1::2]
    found = on_pbc(data, measure, "age", horizon=1825, **options)
    expected = fit(data, "age", f"I({complete})", **options)
    assert_same(found, expected, 1e-7)
    drift = [0.05 * found.params["control"]]
    np.testing.assert_allclose(found.sensitivity(drift), expected.sensitivity(drift))
    np.testing.assert_allclose(found.compare(), expected.compare(), 1e-6)
    np.testing.assert_allclose(
        *(r.bootstrap(19, seed=0).draws for r in (found, expected))
    )


def test_with_one_exposure_a_rate_is_the_mean_count_over_it(data):
    data = data.assign(y=np.round(np.exp(data.y)), t=4.0)
    options = {"treatment": "treat", "concept_shift": "R ~ x"}
    rate = ecb.Model("y ~ x + offset(log(t))", data, family="poisson", **options)
    assert_same(rate.fit(), ecb.Model("y / 4 ~ x", data, **options).fit())


@each_measure
def test_the_unit_of_time_and_the_order_of_rows_do_not_matter(pbc, measure):
    years = pbc.assign(time=pbc.time / 365).sample(frac=1, random_state=0)
    found = on_pbc(years, measure, horizon=HORIZONS[measure] / 365)
    scale = 365 if measure == "rmst" else 1
    np.testing.assert_allclose(numbers(found) * scale, numbers(on_pbc(pbc, measure)))


@each_measure
def test_the_bootstrap_makes_the_values_again(pbc, measure):
    """Many resamples of the external rows end before this horizon."""
    result = on_pbc(pbc, measure, "log(bili)")
    draws = result.bootstrap(120, seed=0)
    assert not draws.failures
    assert (draws.all_bse / result.estimates.std_err).between(0.8, 1.25).all()


def three_arms(pbc):
    arm = np.where(pbc.treat == 1, np.where(pbc.id % 2, "high", "low"), "placebo")
    return pbc.assign(treat=arm)


def test_each_hazard_ratio_comes_from_its_own_two_arms(pbc):
    data, options = three_arms(pbc), {"control": "placebo", "terms": "1"}
    result = on_pbc(data, "hazard", **options)
    assert list(result.params.index) == ["effect[high]", "effect[low]"]
    for arm, other in (("high", "low"), ("low", "high")):
        alone = on_pbc(data[data.treat != other], "hazard", **options)
        for estimator in ("unadjusted", "augmented", "pooled", "ec_ipw"):
            found, expected = result.compare(arm=arm), alone.compare()
            np.testing.assert_allclose(found.loc[estimator], expected.loc[estimator])
    # They share the controls, who are half of each comparison's information at most.
    assert 0.1 < result.cov_params().iloc[0, 1] / result.bse.prod() < 0.5


def test_the_order_of_the_arms_does_not_change_a_hazard_ratio(pbc):
    data, options = three_arms(pbc), {"control": "placebo", "terms": "log(bili)"}
    options |= {"concept_shift": "R ~ outcome()", "max_inflation": 2, "strata": "sex"}
    first = on_pbc(data, "hazard", **options)
    second = on_pbc(data.replace({"treat": {"high": "top"}}), "hazard", **options)
    np.testing.assert_allclose(first.confint(), second.confint()[::-1])
    np.testing.assert_allclose(
        *(r.sensitivity(0.3, arm="low") for r in (first, second))
    )
    tests = [r.randomization_test(19, seed=0, arm="low") for r in (first, second)]
    assert tests[0].pvalue == tests[1].pvalue
    assert not tests[0].failures


def test_a_supposed_hazard_drift_undoes_a_real_one():
    def augmented(real, supposed):
        sizes = {"n_trial": 3000, "n_external": 6000, "covariate_strength": 0}
        scenario = ecb.scenarios.hybrid(family="survival", drift=real, **sizes)
        data = scenario.draw(np.random.default_rng(0))
        result = fit(data, "x", "Surv(time, event)", measure="hazard")
        return result.sensitivity(supposed).augmented.item()

    clean = augmented(0, 0)
    assert augmented(0.2, 0) < clean - 0.1
    assert augmented(0.2, 0.2) == pytest.approx(clean, abs=0.02)


def test_the_default_horizon_of_a_hazard_ratio(pbc):
    def horizon(result):
        return json.loads(result.to_json())["endpoint"]["horizon"]

    result = on_pbc(pbc, "hazard", "1", horizon=None)
    assert horizon(result) == pbc.query("R == 1 and death == 1").time.max()
    late = (pbc.R == 0) & (pbc.time > 2000)
    short = pbc.assign(time=pbc.time.mask(late, 2000), death=pbc.death.mask(late, 0))
    with pytest.warns(ecb.BorrowingWarning, match="cut short"):
        result = on_pbc(short, "hazard", "1", horizon=None)
    assert horizon(result) == 2000
    later = len(pbc.query("R == 1 and death == 1 and time > 2000"))
    assert any(f"leaves out {later} later events" in note for note in result.notes)


def test_a_censoring_covariate_is_needed_in_the_external_rows_only(pbc):
    data = pbc.assign(own=pbc.albumin.where(pbc.R == 0))
    expected = on_pbc(pbc, censoring="~ albumin")
    assert_same(on_pbc(data, censoring="~ own"), expected)
    assert not np.allclose(numbers(expected), numbers(on_pbc(pbc, censoring="~ 1")))


def test_the_curves_are_kaplan_meier_and_the_fits_at_those_times(pbc):
    """The first values are from survfit, of survival 3.5-3."""
    result = on_pbc(pbc, "hazard", cov_type="HC0", alternative="smaller")
    table = result.survival_curves([3000, 1000, 2000])
    assert table.index.names == ["time", "estimator", "estimand"]
    control = table.xs(("unadjusted", "control"), level=[1, 2])
    expected = [0.797897355507, 0.705202508059, 0.605493172975]
    np.testing.assert_allclose(control.estimate, expected)
    expected = [0.0324359170732, 0.0382949957370, 0.0485690070766]
    np.testing.assert_allclose(control.std_err, expected)
    alone = on_pbc(pbc, "survival", horizon=2000, cov_type="HC0", alternative="larger")
    np.testing.assert_allclose(table.loc[2000], alone.estimates, 1e-7)
    times = result.survival_curves().index.unique("time")
    assert list(times) == [*range(500, 3001, 500), 3650]


def test_the_curves_change_a_validation_samples_horizon_too(pbc):
    options = {"validation": pbc[1::2], "concept_shift": "R ~ age + outcome()"}
    result = on_pbc(pbc[::2], "rmst", "age", horizon=2500, **options)
    alone = on_pbc(pbc[::2], "survival", "age", **options)
    table = result.survival_curves(1825).loc[1825]
    np.testing.assert_allclose(table, alone.estimates, 1e-7)


def test_the_plot_has_the_curves_and_the_numbers_at_risk(pbc):
    result = on_pbc(pbc)
    figure = result.plot_survival()
    assert not faults(figure)
    # survfit's numbers at risk at 1,000, 2,000 and 3,000 days.
    assert {"129", "74", "31", "120", "70", "32"} <= {t for t, _ in drawn_text(figure)}
    times, heights = line(figure.axes[0], "treat = 1").get_data()
    assert heights[np.searchsorted(times, 2000) - 1] == pytest.approx(0.690099845521)
    times, heights = line(figure.axes[0], "control, with borrowing").get_data()
    assert (np.diff(heights) <= 0).all()
    fitted = result.survival_curves(1825).estimate[1825, "shrinkage", "control"]
    assert np.interp(1825, times, heights) == pytest.approx(fitted, abs=0.01)


def test_the_summary_and_the_report_speak_of_survival(pbc, tmp_path):
    result = on_pbc(pbc, "hazard")
    result.report(path := tmp_path / "report.html")
    assert "Hazard ratio up to time = 3,650 (treated over control)" in path.read_text()
    assert "Median follow-up" in path.read_text()
    text = summary_text(result)
    assert f"effect {np.exp(result.params['effect']):.3f} (95% CI" in text
    # The median follow-up is that of survfit on the censoring times.
    assert "treated 158 63 79 16 2,527 control 154 57 81 16 2,468" in text
    assert "may depend on age, log(bili), albumin, edema, by a Cox model" in text
    assert result.borrowed["equivalent_controls"] > 20
    document = json.loads(result.to_json())
    assert document["contrast"] == "log_ratio"
    assert list(document["estimates"]["shrinkage"]) == ["effect"]


def test_plot_shift_uses_no_treated_outcome(pbc):
    def drawn(data):
        options = {"treatment": "treat", "source": "R", "measure": "hazard"}
        axes = ecb.Model(f"{SURV} ~ age", data, **options).plot_shift().axes[-1]
        paths = (path for mark in axes.collections for path in mark.get_paths())
        return np.concatenate([path.vertices for path in paths])

    changed = pbc.assign(time=pbc.time.mask(pbc.treat == 1, pbc.time / 2))
    np.testing.assert_array_equal(drawn(changed), drawn(pbc))
