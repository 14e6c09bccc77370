"""What a survival outcome, a rate and `outcome()` refuse, or warn about."""

import re

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import assert_same, fit, fit_warned

SURV = "Surv(time, death)"


@pytest.fixture
def pbc():
    data = ecb.datasets.load_pbc()
    return data.assign(
        CNSR=1 - data.death,
        os_censored=1 - data.death,
        coded=data.death + 1,
        word=np.where(data.death, "dead", "alive"),
        date=pd.Timestamp("1980-01-01") + pd.to_timedelta(data.time, "D"),
    )


def survival(data, left=SURV, terms="age", **options):
    return fit(data, terms, left, **{"horizon": 2000} | options)


@pytest.mark.parametrize(
    "left",
    [
        "Surv(time, status == 2)",
        "Surv(time, CNSR == 0)",
        "survival::Surv(time, 1 - CNSR)",
        'Surv(time, word == "dead")',
        "Surv(event = death, time = time)",
        "Surv(time, event = status == 2)",
    ],
)
def test_ways_to_name_the_event(pbc, left):
    assert_same(survival(pbc, left), survival(pbc))


def test_the_zero_that_pandas_reads_from_an_xpt_file_is_zero(pbc):
    read = pbc.assign(CNSR=np.where(pbc.CNSR, 1, 5.397605346934028e-79))
    assert_same(survival(read, "Surv(time, CNSR == 0)"), survival(pbc))


@pytest.mark.parametrize(
    ("left", "options", "message"),
    [
        ("Surv(time, coded)", {}, "has 1, 2. Say which"),
        ("Surv(time, status)", {}, "Surv(time, status == 2)"),
        ("Surv(time, word)", {}, 'Surv(time, word == "dead")'),
        ("Surv(time, CNSR)", {}, "Surv(time, CNSR == 0)"),
        ("Surv(time, os_censored)", {}, "Surv(time, os_censored == 0)"),
        ("Surv(time - 100, death)", {}, "negative in 7 rows"),
        ("Surv(date, death)", {}, "'date' holds datetime"),
        ("Surv(word, death)", {}, "holds labels"),
        ("Surv(age, time, death)", {}, "delayed entry is not supported"),
        ("Surv(time)", {}, "Surv(time, 1)"),
        ('Surv(time, death, type = "left")', {}, "Surv cannot take"),
        (SURV, {"horizon": None}, "data allow is 4523."),
        (SURV, {"horizon": 4524}, "control arm, so its survival until then is unknown"),
        (SURV, {"horizon": 4800, "measure": "hazard"}, "data allow is 4795."),
        (SURV, {"horizon": 0}, "positive number"),
        (SURV, {"horizon": "2 years"}, "positive number"),
        (SURV, {"measure": "median"}, "'rmst', 'survival', 'hazard'"),
        (SURV, {"family": "binomial"}, "family='binomial' has no meaning"),
        (SURV, {"terms": "age + offset(bili)"}, "An offset has no meaning"),
        (SURV, {"terms": "age + time"}, "outcome column 'time'"),
        (SURV, {"concept_shift": "R ~ age + death"}, "as the term outcome()"),
        (SURV, {"censoring": "~ time"}, "censoring formula uses the outcome column"),
        (SURV, {"censoring": "R ~ age"}, "no left side"),
        (SURV, {"censoring": "~ agee"}, "Did you mean 'age'"),
        (SURV, {"censoring": "~ chol"}, "'chol' in 106 rows (106 external)"),
        (SURV, {"censoring": "~ outcome()"}, "only the concept shift"),
        (SURV, {"contrast": "log_odds_ratio"}, "restricted mean has no odds ratio"),
        (SURV, {"measure": "hazard", "contrast": "log_odds_ratio"}, "never an odds"),
        (SURV, {"measure": "hazard", "effect": "by_arm"}, "'by_arm' has no meaning"),
        (SURV, {"measure": "hazard", "horizon": 45}, "no events in the control arm"),
        ("time", {}, "horizon= has no meaning"),
        ("time", {"horizon": None, "measure": "rmst"}, "measure= has no meaning"),
    ],
)
def test_refusals(pbc, left, options, message):
    with pytest.raises(ecb.EcborrowError, match=re.escape(message)):
        survival(pbc, left, **options)


def test_the_horizon_that_an_error_offers_is_accepted(pbc):
    years = pbc.assign(time=pbc.time / 365.25)
    with pytest.raises(ecb.DataError) as caught:
        survival(years, horizon=20)
    offered = float(re.search(r"allow is ([\d.]+)\.$", str(caught.value))[1])
    assert offered == pytest.approx(4523 / 365.25, rel=1e-5)
    assert "1 patient still at risk" in " ".join(survival(years, horizon=offered).notes)
    fit_warned("still at risk", years, "age", SURV, horizon=offered, measure="survival")


def test_a_validation_sample_must_reach_the_horizon_and_suits_no_hazard(pbc):
    later = pbc[1::2].query("time < 1900").assign(death=0)
    with pytest.raises(ecb.DataError, match=r"In the validation data.*horizon"):
        survival(pbc[::2], validation=later, concept_shift="R ~ outcome()")
    with pytest.raises(ecb.EcborrowError, match="takes no validation sample"):
        survival(pbc[::2], validation=pbc[1::2], measure="hazard")


def test_days_in_one_source_and_years_in_the_other(pbc):
    def in_years(source):
        return pbc.assign(time=pbc.time.mask(source == pbc.R, pbc.time / 365))

    fit_warned("same unit", in_years(1), "1", SURV, measure="hazard", censoring="~ 1")
    for options in ({}, {"measure": "hazard", "horizon": None}):
        with pytest.raises(ecb.DataError, match="same unit"):
            survival(in_years(0), **options)


@pytest.mark.parametrize(("measure", "mean"), [("rmst", 2000), ("survival", 1)])
def test_an_arm_with_no_events(pbc, measure, mean):
    data = pbc.assign(death=pbc.death * (1 - pbc.treat))
    text = "There are no events before the horizon in the treated arm"
    result = fit_warned(text, data, "age", SURV, measure=measure, horizon=2000)
    assert result.estimates.loc["trial_only", "treated"].iloc[:2].tolist() == [mean, 0]


def test_censoring_that_a_covariate_foretells_falls_back_with_a_warning(pbc):
    data = pbc.assign(entry=np.where(pbc.death, -5000, -pbc.time))
    options = {"horizon": 3000, "censoring": "~ entry"}
    result = fit_warned("no usable limit", data, "age", SURV, **options)
    assert_same(result, survival(pbc, horizon=3000, censoring="~ 1"))


@pytest.mark.parametrize("times", [[], [-1], ["1"], [np.nan], [[1, 2]], 4600])
def test_bad_times_for_the_curves(pbc, times):
    with pytest.raises(ecb.EcborrowError, match=r"times must be|up to 4523"):
        survival(pbc).survival_curves(times)


@pytest.mark.parametrize("method", ["survival_curves", "plot_survival"])
def test_curves_need_a_survival_outcome(data, method):
    with pytest.raises(ecb.EcborrowError, match="need a survival outcome"):
        getattr(fit(data), method)()


def rate(data, **options):
    formula = "death ~ age + offset(log(time))"
    return ecb.Model(formula, data, treatment="treat", source="R", **options)


@pytest.mark.parametrize("exposure", [0, -3])
def test_an_exposure_must_be_positive(pbc, exposure):
    with pytest.raises(ecb.DataError, match="'time' is 0 or less in 1 row"):
        rate(pbc.assign(time=pbc.time.mask(pbc.id == 7, exposure)), family="poisson")


def test_a_rate_has_no_odds_ratio_and_its_units_are_checked(pbc):
    with pytest.raises(ecb.FitError, match="A rate has no odds ratio"):
        rate(pbc, family="poisson").fit(contrast="log_odds_ratio")
    years = pbc.assign(time=pbc.time.mask(pbc.R == 0, pbc.time / 365))
    with pytest.warns(ecb.BorrowingWarning, match="same unit"):
        rate(years, family="poisson")


@pytest.mark.parametrize("shift", ["outcome() + x", "x + I(y - x) + outcome( )"])
def test_for_a_complete_outcome_it_is_the_left_side(data, shift):
    found, expected = (
        fit(data, left="y - x", concept_shift=f"R ~ {terms}")
        for terms in (shift, "x + I(y - x)")
    )
    assert_same(found, expected)
    np.testing.assert_allclose(found.sensitivity(0.2), expected.sensitivity(0.2))


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "y ~ x + outcome()"},
        {"covariate_shift": "R ~ outcome()"},
        {"concept_shift": "R ~ x * outcome()"},
        {"concept_shift": "R ~ I(outcome()^2)"},
        {"concept_shift": "R ~ offset(outcome())"},
    ],
)
def test_outcome_anywhere_else_is_refused_before_any_data(options):
    with pytest.raises(ecb.FormulaError, match=r"only the concept shift|of its own"):
        ecb.Plan(**{"outcome": "y ~ x", "treatment": "treat"} | options)


def test_the_callers_own_names_leave_a_plan_plain(data, tmp_path):
    def outcome(values):
        return 2 * values

    Surv = outcome  # noqa: F841
    options = {"treatment": "treat", "concept_shift": "R ~ age + outcome()"}
    plan = ecb.Plan(f"{SURV} ~ age", horizon=np.float64(2000), **options)
    plan.save(tmp_path / "plan.toml")
    same = ecb.Plan(f"{SURV} ~ age", horizon=2000, measure="rmst", **options)
    assert plan.fingerprint is not None
    assert ecb.Plan.load(tmp_path / "plan.toml").fingerprint == plan.fingerprint
    assert same.fingerprint == plan.fingerprint

    own = ecb.Plan("outcome(y) ~ x", treatment="treat", concept_shift="R ~ outcome(y)")
    assert own.fingerprint is None
    expected = ecb.Plan("2 * y ~ x", treatment="treat", concept_shift="R ~ y")
    assert_same(own.fit(data), expected.fit(data))


@pytest.mark.parametrize(
    ("left", "terms", "message"),
    [
        ("Surv(time, as.numeric(CNSR))", "age", "Surv(time, CNSR == 0)"),
        ("Surv(time, I((CNSR)))", "age", "Surv(time, CNSR == 0)"),
        ("Surv(time, alive)", "age", "Surv(time, alive == 0)"),
        ("Surv(time, death | CNSR)", "age + CNSR", "outcome column 'CNSR'"),
        ("Surv(pmin(age * 99, time), death)", "time", "outcome column 'time'"),
        ("Surv(time, death) / 365", "age", "must be the whole left side"),
    ],
)
def test_refusals_see_through_arithmetic(pbc, left, terms, message):
    with pytest.raises(ecb.FormulaError, match=re.escape(message)):
        survival(pbc.assign(alive=pbc.CNSR), left, terms)


@pytest.mark.parametrize(
    "offset", ["years", "years / 2", "log10(years)", "np.log2(years)"]
)
def test_an_offset_that_is_not_the_log_of_the_exposure_is_warned_of(pbc, offset):
    data = pbc.assign(years=1 + pbc.time / 3650)
    terms, options = f"age + offset({offset})", {"concept_shift": "R ~ age"}
    options |= {"covariate_shift": "R ~ age"}
    fit_warned("natural logarithm", data, terms, "death", family="poisson", **options)
