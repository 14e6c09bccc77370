"""`scenarios.from_registry`. Large draws are judged by plain means and statsmodels."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit
from statsmodels.duration.survfunc import SurvfuncRight

import ecborrow as ecb
from ecborrow.scenarios import from_registry

LARGE = 60_000
TERMS = "age + log(marker) + sex"


def make_registry(size=600):
    rng = np.random.default_rng(7)
    age, marker = rng.integers(30, 85, size), rng.lognormal(size=size)
    sex = rng.choice(["F", "M"], size)
    risk = (age - 55) / 25 + 0.5 * np.log(marker) + 0.3 * (sex == "M")
    frame = pd.DataFrame({"age": age, "marker": marker, "sex": sex})
    frame["y"] = 10 + 2 * risk + rng.normal(size=size)
    frame["before"] = 8 + rng.normal(size=size)
    frame["cost"] = np.exp(risk + rng.normal(size=size))
    frame["response"] = np.where(rng.random(size) < expit(risk - 1), "yes", "no")
    frame["years"] = rng.uniform(0.5, 3, size)
    frailty = rng.gamma(2, 0.5, size)
    frame["count"] = rng.poisson(np.exp(0.5 * risk) * frame["years"] * frailty)
    time, end = rng.exponential(20 / np.exp(risk)), rng.uniform(10, 60, size)
    frame["time"], frame["status"] = np.minimum(time, end), 2 * (time <= end)
    visits = risk + rng.normal(size=size) + rng.normal(size=(3, size))
    visits[1:][
        np.logical_or.accumulate(rng.random((2, size)) < expit(visits[:2] - 2))
    ] = np.nan
    frame["v1"], frame["v2"], frame["v3"] = visits
    frame["gappy"] = (frame["response"] == "yes").where(rng.random(size) > 0.2)
    return frame


REGISTRY = make_registry()


def plan_for(left, extra="", **options):
    options = {"treatment": "treat", "concept_shift": f"R ~ {TERMS}"} | options
    return ecb.Plan(f"{left} ~ {TERMS}{extra}", **options)


def scenario_for(plan, data=REGISTRY, **settings):
    settings = {"n_trial": 200, "eligible": "age < 70"} | settings
    return from_registry(data, plan, **settings)


def draw(scenario):
    return scenario.draw(np.random.default_rng(1))


def groups(frame):
    trial = frame[frame["R"] == 1]
    return (
        trial[trial["treat"] == 1],
        trial[trial["treat"] == 0],
        frame[frame["R"] == 0],
    )


LINKS = {"difference": float, "log_ratio": np.log, "log_odds_ratio": logit}
BINARY = {"family": "binomial"}
MEANS = {
    "plain": ("y", {}, 0.7, lambda d: d["y"]),
    "ratio": ("y", {"contrast": "log_ratio"}, 0.1, lambda d: d["y"]),
    "log": ("log10(cost)", {}, -0.2, lambda d: np.log10(d["cost"])),
    "change": (
        "I(100 * (y - before) / before)",
        {},
        5,
        lambda d: 100 * d.y / d.before - 100,
    ),
    "label": ('I(response == "yes")', BINARY, 0.2, lambda d: d["response"] == "yes"),
    "linear model of events": ("I(status == 2)", {}, -0.2, lambda d: d["status"] == 2),
    "threshold": (
        "I(y > before + 2)",
        BINARY | {"contrast": "log_odds_ratio"},
        0.8,
        lambda d: d["y"] > d["before"] + 2,
    ),
    "count": ("count", {"family": "poisson"}, -0.5, lambda d: d["count"]),
    "gaps": ("gappy", BINARY | {"missing": "impute"}, 0.1, lambda d: 1.0 * d["gappy"]),
    "visits": ("cbind(v1, v2, v3)", {"at": "v2"}, 0.4, lambda d: d["v2"]),
}


@pytest.mark.parametrize("case", MEANS)
def test_a_large_draw_has_the_stated_means_and_the_registrys_covariates(case):
    left, options, effect, value = MEANS[case]
    plan = plan_for(left, **options)
    no_gaps = {"dropout": 0} if case in ("gaps", "visits") else {}
    scenario = scenario_for(
        plan, n_trial=LARGE, n_external=LARGE, effect=effect, **no_gaps
    )
    truth, link = scenario.truth, LINKS[options.get("contrast", "difference")]
    assert link(truth["treated"]) - link(truth["control"]) == pytest.approx(effect)
    treated, control, external = groups(draw(scenario))
    for name, arm in (("treated", treated), ("control", control)):
        found = value(arm).astype(float)
        assert abs(found.mean() - truth[name]) < 4 * found.sem()
    eligible = REGISTRY[REGISTRY["age"] < 70]
    for rows, real in ((treated, eligible), (control, eligible), (external, REGISTRY)):
        assert set(rows["marker"]) == set(real["marker"])
        assert abs(rows["age"].mean() - real["age"].mean()) < 4 * rows["age"].sem()


def test_the_control_mean_is_that_of_the_registrys_own_regression():
    fit = sm.formula.logit(
        "y ~ age + np.log(marker) + sex",
        REGISTRY.assign(y=1 * (REGISTRY["response"] == "yes")),
    ).fit(disp=0)
    scenario = scenario_for(plan_for('I(response == "yes")', **BINARY))
    expected = fit.predict(REGISTRY[REGISTRY["age"] < 70]).mean()
    assert scenario.truth["control"] == pytest.approx(expected, rel=1e-7)


def test_a_rate_has_its_effect_drift_and_overdispersion():
    plan = plan_for(
        "count", " + offset(log(years))", family="poisson", contrast="log_ratio"
    )
    settings = {"n_trial": LARGE, "n_external": LARGE, "eligible": None}
    scenario = scenario_for(plan, effect=-0.3, drift=0.2, follow_up=2, **settings)
    treated, control, external = groups(draw(scenario))
    assert set(treated["years"]) == {2}
    rate = scenario.truth["control"]
    for rows, log in ((treated, -0.3), (control, 0), (external, 0.2)):
        error = rows["count"].sem() / rows["years"].mean()
        found = rows["count"].sum() / rows["years"].sum()
        assert abs(found - rate * math.exp(log)) < 4 * error
    assert control["count"].var() > 2 * control["count"].mean()


@pytest.mark.parametrize(("measure", "effect"), [("rmst", 3.0), ("survival", 0.15)])
def test_survival_has_its_means_by_kaplan_meier(measure, effect):
    plan = plan_for("Surv(time, status == 2)", measure=measure, horizon=24)
    scenario = scenario_for(plan, n_trial=LARGE, effect=effect)
    assert scenario.truth["effect"] == pytest.approx(effect)
    for name, arm in zip(("treated", "control"), groups(draw(scenario)), strict=False):
        curve = SurvfuncRight(arm["time"], arm["status"] == 2)
        early = curve.surv_times < 24
        steps = np.diff([0, *curve.surv_times[early], 24])
        area = steps @ [1, *curve.surv_prob[early]]
        found, most = (
            (area, 12) if measure == "rmst" else (curve.surv_prob[early][-1], 0.6)
        )
        assert abs(found - scenario.truth[name]) < 3 * most / math.sqrt(len(arm))


def test_the_hazard_ratio_is_marginal_and_the_drift_conditional():
    plan = plan_for("Surv(time, status == 2)", measure="hazard")
    settings = {"n_trial": 8000, "n_external": 4000, "effect": -0.5, "drift": 0.4}
    data = draw(scenario_for(plan, accrual=10, follow_up=20, **settings))
    trial, controls = data[data["R"] == 1], data[data["treat"] == 0]
    assert 29 < trial["time"].max() <= 30
    fit = sm.PHReg(
        np.ceil(trial["time"] * 10), trial[["treat"]], trial["status"] == 2
    ).fit()
    assert abs(fit.params[0] + 0.5) < 4 * fit.bse[0]
    x = np.c_[
        1 - controls.R, controls.age, np.log(controls.marker), controls.sex == "M"
    ]
    fit = sm.PHReg(
        np.ceil(controls["time"] * 10), x, controls["status"] == 2, ties="efron"
    ).fit()
    assert abs(fit.params[0] - 0.4) < 4 * fit.bse[0]


def test_draws_are_censored_and_lose_visits_as_the_registry_does():
    plan = plan_for("Surv(time, status == 2)", measure="hazard")
    external = groups(draw(scenario_for(plan, n_external=LARGE)))[2]
    for name in ("status", "time"):
        assert abs(external[name].mean() - REGISTRY[name].mean()) < REGISTRY[name].sem()
    scenario = scenario_for(
        plan_for("cbind(v1, v2, v3)"), n_external=LARGE, n_trial=LARGE, dropout=0.4
    )
    treated, _, external = groups(draw(scenario))
    assert treated["v3"].isna().mean() == pytest.approx(0.4, abs=0.012)
    for found in (lambda d: d["v3"].isna().mean(), lambda d: d["v1"].corr(d["v3"])):
        assert found(external) == pytest.approx(found(REGISTRY), abs=0.04)
    leaves = external["v2"].isna()
    assert external["v1"][leaves].mean() > external["v1"][~leaves].mean() + 1
    assert external["v3"][leaves].isna().all()


def long_registry():
    wide = REGISTRY.assign(
        USUBJID=[f"P{n}" for n in REGISTRY.index], v0=REGISTRY["before"]
    )
    kept = ["USUBJID", "age", "marker", "sex", "before", "time"]
    long = wide.melt(kept, ["v0", "v1", "v2", "v3"], "AVISIT", "AVAL").dropna()
    long["AVISIT"] = long["AVISIT"].str.replace("v", "Week ")
    return pd.concat([long.assign(PARAMCD="A"), long.assign(PARAMCD="B", AVAL=0.0)])


ADAM = {
    "treatment": "ARM",
    "control": "Placebo",
    "trial": "RCT",
    "concept_shift": f"STUDY ~ {TERMS}",
    "id": "USUBJID",
}


def test_an_adam_plan_runs_unchanged_on_long_data():
    plan = plan_for(
        "AVAL - before",
        " + before",
        visit="AVISIT",
        strata=["sex", "SITE"],
        subset='PARAMCD == "A"',
        trial_subset='ITTFL == "Y" & age >= 40 & DOSE > 2 & ARM != "Low"',
        **ADAM,
    )
    scenario = scenario_for(
        plan, long_registry(), n_trial=900, effect=1, allocation=2 / 3
    )
    data = draw(scenario)
    assert "time" not in data
    trial = data[data["STUDY"] == "RCT"]
    assert trial["age"].between(40, 69).all()
    assert trial["USUBJID"].nunique() == 900
    first = trial[trial["AVISIT"] == "Week 0"]
    np.testing.assert_allclose(first["AVAL"], first["before"])
    counts = pd.crosstab([first["sex"], first["SITE"]], first["ARM"])
    assert len(counts) == 4
    assert (counts["treated"] - 2 * counts["Placebo"]).abs().max() <= 4
    result = plan.fit(data)
    assert result.nobs == 1500
    assert abs(result.params["effect"] - 1) < 4 * result.bse["effect"]


def long_plan(**options):
    return plan_for("AVAL", visit="AVISIT", subset='PARAMCD == "A"', **ADAM | options)


@pytest.mark.parametrize("condition", ["WEEK <= 2", "WEEK > 0", 'FLAG == "Y"'])
def test_entry_cannot_choose_among_a_patients_rows(condition):
    data = long_registry().assign(WEEK=lambda d: d["AVISIT"].str[-1].astype(int))
    data["FLAG"] = np.where(data["WEEK"] < 3, "Y", "")
    with pytest.raises(ecb.DataError, match="of the condition to subset="):
        scenario_for(long_plan(trial_subset=condition), data)
    with pytest.raises(ecb.DataError, match="eligible uses 'WEEK'"):
        scenario_for(long_plan(), data, eligible="WEEK < 1")


def test_long_data_must_name_their_outcome_first():
    plan = plan_for("before - AVAL", visit="AVISIT", subset='PARAMCD == "A"', **ADAM)
    with pytest.raises(ecb.EcborrowError, match="Name the outcome first"):
        scenario_for(plan, long_registry())


def test_a_criterion_recorded_on_one_row_serves_whichever_row_is_first():
    data = long_registry()
    data["screen"] = data["before"].where(data["AVISIT"] == "Week 0")
    expected = f"{(REGISTRY['before'] > 8).sum()} are eligible"
    for rows in (data, data[::-1]):
        scenario = scenario_for(long_plan(), rows, eligible="screen > 8")
        assert expected in scenario.assumptions["Registry"][0]


def test_columns_keep_their_types_and_no_real_outcome_is_drawn():
    data = REGISTRY.astype(
        {"sex": "category", "age": "Int32", "status": "int8"}
    ).assign(
        USUBJID=REGISTRY.index + 5000, STUDY=pd.Categorical(["old"] * len(REGISTRY))
    )
    plan = plan_for("Surv(time, status == 2)", horizon=24, subset="y > 0", **ADAM)
    found = draw(scenario_for(plan, data, treated="Drug"))
    shared = found.columns.drop(["ARM", "STUDY"])
    assert set(shared) == {"age", "marker", "sex", "time", "status", "USUBJID", "y"}
    pd.testing.assert_series_equal(found[shared].dtypes, data[shared].dtypes)
    assert found["STUDY"].dtype == "category"
    assert set(found["ARM"]) == {
        "Drug",
        "Placebo",
    }
    assert found["USUBJID"].is_unique
    assert not found["USUBJID"].isin(data["USUBJID"]).any()
    assert not found["time"].isin(data["time"]).any()
    assert found["y"].nunique() <= 2


def test_resampled_rows_earn_no_warning_and_replicates_match_the_plan():
    plan = plan_for('I(response == "yes")', **BINARY)
    data = REGISTRY.assign(patient_id=REGISTRY.index)[:300]
    scenario = pickle.loads(
        pickle.dumps(scenario_for(plan, data, n_trial=400, effect=0.1))
    )
    found = ecb.simulate(scenario, plan, reps=30, seed=1)
    assert found.warnings.empty
    assert not found.failures
    alone = plan.fit(found.data(17)).params["effect"]
    assert found.draws.loc[17, ("shrinkage", "effect")] == pytest.approx(alone)


def test_trial_rows_are_left_out_and_it_says_what_it_did():
    pbc = ecb.datasets.load_pbc()
    plan = ecb.Plan(
        "Surv(time, death) ~ age", treatment="treat", source="R", horizon=1825
    )
    whole = from_registry(pbc, plan, n_trial=100, effect=50)
    alone = pbc[pbc["R"] == 0].drop(columns=["R", "treat"])
    assert from_registry(alone, plan, n_trial=100, effect=50).truth == whole.truth
    text = " ".join(repr(whole).split())
    assert "106 patients" in text
    assert "312 as not external" in text
    assert "Cox model" in text


def test_another_plan_gets_its_own_truth_or_is_refused():
    plan = plan_for("Surv(time, status == 2)", measure="hazard")
    scenario = scenario_for(plan, effect=-0.5)
    other = plan_for("Surv(time, status == 2)", measure="survival", horizon=12)
    truth = ecb.simulate(scenario, other, reps=2, seed=1).summary()["truth"][
        "trial_only"
    ]
    assert truth["treated"] == pytest.approx(truth["control"] ** math.exp(-0.5))
    with pytest.raises(ecb.EcborrowError, match="drawn for a plan with the outcome"):
        ecb.simulate(scenario, plan_for("time"), reps=2)


def test_a_control_labelled_1_and_a_trial_alone():
    plan = plan_for("y", control=1)
    found = ecb.simulate(scenario_for(plan, effect=3), plan, reps=5, seed=1)
    assert found.draws["trial_only", "effect"].mean() == pytest.approx(3, abs=0.3)
    plan = plan_for("y", concept_shift=None, source=False)
    assert plan.fit(draw(scenario_for(plan))).nobs == 200


@pytest.mark.parametrize(
    ("left", "options", "settings", "message"),
    [
        ('I(response == "yes")', BINARY, {"effect": 0.9}, "cannot be reached"),
        ("count", {"family": "poisson"}, {"effect": -9}, "cannot be reached"),
        (
            "Surv(time, status == 2)",
            {"horizon": 24},
            {"effect": 20},
            "cannot be reached",
        ),
        ("Surv(time, status == 2)", {"horizon": 99}, {}, "past the end of follow-up"),
        ("Surv(time, status == 2)", {"horizon": 9}, {"dropout": 0.1}, "need follow_up"),
        ("Surv(time, time < 50)", {"horizon": 9}, {}, "twice"),
        ("sqrt(cost)", {}, {}, "Compute 'sqrt.cost.' as a column"),
        ("scale(y)", {}, {}, "as a column"),
        ("y", {}, {"eligible": "y > 9"}, "uses the outcome"),
        ("y", {}, {"eligible": "age > 99"}, "could enter the trial"),
        ("y", {}, {"eligible": "agee > 9"}, "Did you mean 'age'"),
        ("y", {}, {"eligible": REGISTRY["age"] > 9}, "condition as text"),
        ("y", {}, {"follow_up": 3}, "no meaning"),
        ("y", {}, {"terms": "~ y"}, "not a baseline column"),
        ("y", {}, {"allocation": 1}, "leaves an arm empty"),
        ("y", {"subset": "y < 12"}, {}, "draws anew"),
        ("y", {"covariate_shift": ecb.Known(ratio="years")}, {}, "known as a column"),
        ("v3", {}, {}, "missing values"),
    ],
)
def test_what_cannot_be_drawn_is_refused(left, options, settings, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        scenario_for(plan_for(left, **options), **settings)


def test_treated_patients_are_no_registry():
    with pytest.raises(ecb.DataError, match="untreated patients only"):
        scenario_for(plan_for("y"), REGISTRY.assign(treat=REGISTRY.index % 2))


def test_coarse_times_keep_the_registrys_kaplan_meier_curve():
    coarse = REGISTRY.assign(time=np.ceil(REGISTRY["time"] / 10) * 10)
    curve = SurvfuncRight(coarse["time"], coarse["status"] == 2)
    plan = plan_for("Surv(time, status == 2)", measure="survival", horizon=10)
    # Breslow's baseline is 0.1 too high. With no terms, Efron's errs by about 1/n.
    for terms, error in (("~ 1", 0.002), (None, 0.02)):
        truth = scenario_for(plan, coarse, eligible=None, terms=terms).truth
        assert truth["control"] == pytest.approx(curve.surv_prob[0], abs=error)


def test_many_who_are_censored_at_one_time_stay_as_many():
    early = (np.arange(len(REGISTRY)) % 4 > 0) & (REGISTRY["time"] > 5)
    data = REGISTRY.assign(
        time=REGISTRY["time"].mask(early, 5), status=REGISTRY["status"].mask(early, 0)
    )
    plan = plan_for("Surv(time, status == 2)", measure="hazard")
    external = groups(draw(scenario_for(plan, data, n_external=LARGE)))[2]
    share = (external["time"] > 5.1).sum() / (external["time"] >= 5).sum()
    assert share == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("option", ["subset", "trial_subset", "external_subset"])
def test_a_cutoff_that_would_move_in_each_draw_is_refused(option):
    plan = plan_for("y", **{option: "age > median(age)"})
    with pytest.raises(ecb.EcborrowError, match=f"The {option} .* as a number"):
        scenario_for(plan)


def test_criteria_that_no_one_meets_are_not_blamed_on_the_trial_subset():
    with pytest.raises(ecb.EcborrowError, match="Widen eligible="):
        scenario_for(plan_for("y", trial_subset='ITTFL == "Y"'), eligible="age > 200")


@pytest.mark.parametrize(
    ("options", "settings", "said"),
    [
        ({}, {"eligible": "before > 8"}, True),
        ({"trial_subset": 'before > 8 & ITTFL == "Y"'}, {}, True),
        ({}, {"eligible": "before > 8", "terms": "~ age + before"}, False),
        ({"trial_subset": 'ITTFL == "Y"'}, {}, False),
    ],
)
def test_it_says_when_a_criterion_is_taken_to_predict_nothing(options, settings, said):
    text = " ".join(
        scenario_for(plan_for("y", **options), **settings).assumptions["Trial"]
    )
    assert ("Entry depends on" in text) == said
    assert ("depends on 'before', which" in text) == said
