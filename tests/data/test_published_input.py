"""A table of published studies that is wrong, or that does not suit the plan."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import simulated

TRIAL = simulated(n_external=0).drop(columns="R").assign(male=lambda d: d.age % 2)
BINARY = TRIAL.assign(y=1 * (TRIAL.y > 0.5))
MEANS = {
    "study": ["A", "B", "C", "D", "E"],
    "n": [80, 150, 60, 200, 90],
    "mean": [0.55, 0.1, 0.2, 0.45, 0.3],
    "sd": [1.2, 1.3, 1.1, 1.25, 1.0],
}
COUNTS = {"n": MEANS["n"], "events": [20, 51, 25, 70, 33]}
ERRORS = {"mean": MEANS["mean"], "std_err": [0.1] * 5}
TIMES = {"outcome": "Surv(age, male) ~ 1", "horizon": 60}


def plan(studies=MEANS, heterogeneity=None, outcome="y ~ x", **options):
    published = ecb.Published(studies, heterogeneity)
    return ecb.Plan(outcome, treatment="treat", published=published, **options)


def first(studies, **cells):
    """With other cells for the first study."""
    rows = pd.DataFrame(studies).to_dict("records")
    return [rows[0] | cells, *rows[1:]]


def renamed(studies, old, new):
    return {new if name == old else name: column for name, column in studies.items()}


@pytest.mark.parametrize(
    ("studies", "message"),
    [
        (first(COUNTS, events=81), "81 events in 80 patients"),
        (first(COUNTS, events=0.25), "not a share or a percentage"),
        (first(COUNTS, n=0), "whole number from 1 up"),
        (first(COUNTS, events="25%"), "'25%', which is not a finite number"),
        (first(COUNTS, events=None), "'Study 1' gives n. Give n with events"),
        (first(COUNTS, mean=0.25), "gives n, events, mean"),
        (first(COUNTS, events=None, mean=0.2, sd=0.4), "events and others a mean"),
        (first(MEANS, sd=np.nan), "'A' gives n, mean. Give"),
        (first(MEANS, n=pd.NA), "'A' gives mean, sd. Give"),
        (first(MEANS, sd=0), "sd = 0, which must be above 0"),
        (first(MEANS, mean=np.inf), "not a finite number"),
        (first(MEANS, std_err=0.1), "gives n, mean, sd, std_err"),
        (first(MEANS, study="b "), "listed more than once"),
        (first(MEANS, age=50), "'age' is blank for 'B', 'C', 'D', 'E'"),
        (MEANS | {"age": [None] * 5}, "No published study gives 'age'"),
        (MEANS | {"author": list("vwxyz")}, "Any column but study, n"),
        (renamed(MEANS, "mean", "Means"), "Is 'Means' meant to be 'mean'"),
        (renamed(ERRORS, "std_err", "stderr"), "Is 'stderr' meant to be 'std_err'"),
        (renamed(ERRORS, "std_err", "SE"), "Is 'SE' meant to be 'std_err'"),
        (renamed(COUNTS, "events", "r"), "Is 'r' meant to be 'events'"),
        (renamed(MEANS, "study", "Study"), "Is 'Study' meant to be 'study'"),
        (renamed(MEANS, "n", "size"), "Rename 'size' if"),
        (first(MEANS)[:1], "One study cannot show"),
        ([], "a record for each study"),
        ("studies.csv", "read_data"),
    ],
)
def test_a_wrong_table_is_refused_at_once(studies, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        ecb.Published(studies)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"heterogeneity": -1}, "a number from 0 up"),
        ({"studies": COUNTS}, "family='binomial'"),
        ({"studies": COUNTS, "family": "poisson"}, "For a rate"),
        ({"studies": first(ERRORS, mean=25), "family": "binomial"}, "0.25 for 25%"),
        ({"studies": first(ERRORS, std_err=4), "family": "binomial"}, "0.25 for 25%"),
        ({"studies": COUNTS, "family": "binomial", "heterogeneity": 5}, "percentages"),
        ({"studies": first(ERRORS, mean=70), **TIMES, "measure": "survival"}, "25%"),
        ({"studies": first(ERRORS, mean=70), **TIMES}, "runs from 0 to 60"),
        ({"studies": first(ERRORS, mean=-1), "family": "poisson"}, "runs from 0 up"),
        (TIMES | {"measure": "hazard"}, "A hazard ratio has no control mean"),
        (TIMES | {"censoring": "~ x"}, "censoring= has no meaning"),
        (TIMES | {"borrow_until": 30}, "borrow_until= has no meaning"),
        ({"source": "R"}, "source= has no meaning. Remove it and any external rows"),
        ({"concept_shift": "R ~ x"}, "concept_shift= has no meaning"),
        ({"score": "~ x"}, "score= has no meaning"),
        ({"sources": "separate"}, "sources= has no meaning"),
        ({"recalibrate": False}, "recalibrate= has no meaning"),
        ({"augment": "control"}, "augment has no meaning"),
    ],
)
def test_a_plan_refuses_what_does_not_suit_the_studies(options, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        plan(**options)


@pytest.mark.parametrize(
    ("studies", "data", "message"),
    [
        (MEANS | {"agee": [50] * 5}, TRIAL, "Did you mean 'age'"),
        (renamed(MEANS, "study", "studdy") | {"studdy": range(5)}, TRIAL, "'study'"),
        (MEANS | {"year": range(5)}, TRIAL, "Rename it or remove it"),
        (MEANS | {"y": MEANS["mean"]}, TRIAL, "not a baseline covariate"),
        (MEANS | {"treat": [0] * 5}, TRIAL, "not a baseline covariate"),
        (MEANS | {"g": [0.3] * 5}, TRIAL, "holds labels"),
        (MEANS | {"male": [45, 50, 52, 60, 48]}, TRIAL, "male = 45.*0.25 for 25%"),
        (first(MEANS, mean=25), BINARY, "mean = 25.*0.25 for 25%"),
        (MEANS | {"age": [50] * 5}, TRIAL.assign(age=TRIAL.age.shift()), "missing"),
    ],
)
def test_the_studies_columns_must_suit_the_trials(studies, data, message):
    with pytest.raises(ecb.DataError, match=message):
        plan(studies).fit(data)


@pytest.mark.parametrize(
    ("studies", "message"),
    [
        (first(ERRORS, std_err=1.2), "'Study 1' is far less precise"),
        (
            first(MEANS, sd=None, std_err=1.2),
            "no standard deviation is given as std_err",
        ),
        (first(MEANS, n=10, sd=None, std_err=1), "'A' is far less precise"),
        (first(MEANS, sd=0.13), "'A' is far more precise"),
        (MEANS | {"age": [50, 50, 600, 50, 50]}, "'age' of 'C' is outside"),
        ([*first(MEANS), first(MEANS, study="F")[0]], "'A', 'F' have the same numbers"),
        (first(MEANS)[:4], "only 4 published studies"),
    ],
)
def test_a_likely_mistake_gets_one_warning(studies, message):
    with pytest.warns(ecb.BorrowingWarning, match=message) as caught:
        result = plan(studies).fit(TRIAL)
    assert [str(warning.message) for warning in caught] == result.notes[:1]


@pytest.mark.parametrize("name", ["R", "STUDYID", "in_trial"])
def test_external_rows_do_not_pass_as_randomized(name):
    data = simulated().rename(columns={"R": name})
    with pytest.raises(ecb.DataError, match=f"'{name}' sets .* seem to be external"):
        plan().fit(data)
    trial = data[data[name] == 1]
    expected = plan().fit(trial).params
    assert plan(subset=f"{name} == 1").fit(data).params.equals(expected)
    # Neither another name for the arm, nor a label that both arms have, is a source.
    for column in (trial.treat, trial.g):
        assert plan().fit(trial.assign(**{name: column})).params.equals(expected)


def test_every_form_of_one_table_is_one_plan(tmp_path):
    table = pd.DataFrame(MEANS | {"age": [50, 48, 51.5, 47, 52]})
    kept, usual = table.copy(), plan(table, 0.1)
    for same in (
        plan(table.to_dict("records"), 0.1, source=False, interval="score"),
        plan(table.set_index("study").astype(float).iloc[:, ::-1], 0.1),
        pickle.loads(pickle.dumps(usual)),
        ecb.Plan(**usual.options),
    ):
        assert (same, hash(same), same.fingerprint) == (
            usual,
            hash(usual),
            usual.fingerprint,
        )
    others = (
        plan(table),
        plan(first(table, n=81), 0.1),
        plan(table, 0.1, interval="wald"),
    )
    assert len({one.fingerprint for one in (usual, *others)}) == 4
    for one in (usual, others[-1]):
        one.save(path := tmp_path / "plan.toml")
        assert ecb.Plan.load(path) == one
    pd.testing.assert_frame_equal(table, kept)
    before = usual.fingerprint
    table.loc[0, "mean"] = 9
    assert usual.fingerprint == before


def test_the_json_has_the_studies_and_the_plan():
    result = plan().fit(TRIAL)
    document = json.loads(result.to_json())
    assert document["interval"] == "score"
    assert document["plan"]["published"]["studies"] == first(MEANS)
    studies = pd.DataFrame(document["published"]["studies"])
    assert studies.study.tolist() == MEANS["study"]
    assert studies.weight @ studies["mean"] == pytest.approx(
        document["published"]["forecast"]
    )


@pytest.mark.parametrize(
    "ask",
    [
        lambda result: result.weights,
        lambda result: result.balance(),
        lambda result: result.plot_overlap(),
        lambda result: result.model.plot_shift(),
        lambda result: result.compare(weight=0.5),
        lambda result: result.plot_forest(comparators=True),
        lambda result: result.subgroups("g"),
        lambda result: result.plan.fit(TRIAL, validation=TRIAL),
    ],
)
def test_what_needs_external_rows_is_refused(ask):
    with pytest.raises(ecb.EcborrowError, match=r"(?i)published studies"):
        ask(plan().fit(TRIAL))


def test_a_covariate_may_have_the_name_of_an_events_key():
    one, other = (plan(ERRORS | {"when": [1, 2, 3, 4, last]}) for last in (5, 6))
    assert one.fingerprint != other.fingerprint


@pytest.mark.parametrize(
    ("studies", "total"),
    [
        (COUNTS, {"n": 580, "events": 199}),
        (MEANS, {"study": "Together", "n": 580, "mean": 0.3, "sd": 1.2}),
        (ERRORS, {"study": "Overall (I² = 0)", "mean": 0.3, "std_err": 0.05}),
    ],
)
def test_a_row_of_totals_is_warned_of(studies, total):
    rows = [*first(studies), total]
    data, family = (BINARY, "binomial") if "events" in total else (TRIAL, "gaussian")
    with pytest.warns(ecb.BorrowingWarning) as caught:
        plan(rows, family=family).fit(data)
    assert sum("looks like the total" in str(one.message) for one in caught) == 1


def test_text_in_a_table_gets_its_cure():
    with pytest.raises(ecb.DataError, match="It is text, so store it as a number"):
        ecb.Published(first(COUNTS, n="80"))
    with pytest.raises(ecb.DataError, match="Give a count for events"):
        ecb.Published(first(COUNTS, events="25%"))


@pytest.mark.parametrize("years", [1 / 12, 12])
def test_the_studies_of_a_rate_may_have_other_exposure(years):
    """At a rate of 2, a study of 100 patient-years has a standard error of √0.02."""
    trial = TRIAL.assign(t=years)
    trial["y"] = np.random.default_rng(0).poisson(2 * years, len(trial))
    means = {"n": [100] * 5, "mean": [1.8, 1.9, 2.0, 2.1, 2.2]}

    def warnings(**spread):
        studies = means | {name: [value] * 5 for name, value in spread.items()}
        given = plan(studies, outcome="y ~ offset(log(t))", family="poisson")
        return " ".join(json.loads(given.fit(trial).to_json())["warnings"])

    assert warnings(std_err=0.02**0.5) == ""
    with pytest.warns(ecb.BorrowingWarning, match="far more precise"):
        warnings(sd=0.02**0.5 * min(1, years**-0.5))
    with pytest.warns(ecb.BorrowingWarning, match="far less precise"):
        warnings(std_err=100 * 0.02**0.5)
