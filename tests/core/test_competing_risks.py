"""Competing risks: the values, the input, the words and the other tools."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from ecborrow._core.endpoints.survival.aalen_johansen import IncidenceCurve
from tests.support import assert_same, fit, fit_warned, summary_text

PBC = ecb.datasets.load_pbc()
TERMS = "age + log(bili) + albumin + edema"
LEFT = "Surv(time, death)"
OPTIONS = {"measure": "incidence", "horizon": 1826, "competing": "status == 1"}
TIME_LOST = {"measure": "time_lost", "horizon": 3650}


def pbc(data=PBC, terms=TERMS, left=LEFT, **options):
    return fit(data, terms, left, **OPTIONS | options)


# From a separate implementation: treated, control and effect, each with its error.
@pytest.mark.parametrize(
    ("options", "estimator", "expected"),
    [
        (
            {},
            "trial_only",
            [
                0.282454377,
                0.033871932,
                0.288738245,
                0.034106093,
                -0.006283868,
                0.041409391,
            ],
        ),
        (
            {},
            "shrinkage",
            [
                0.282454377,
                0.033871932,
                0.289355340,
                0.029795090,
                -0.006899364,
                0.037953589,
            ],
        ),
        (
            TIME_LOST,
            "trial_only",
            [
                997.7542019,
                91.0447287,
                998.4329323,
                97.6495436,
                -0.678730351,
                112.7877989,
            ],
        ),
        (
            TIME_LOST,
            "shrinkage",
            [
                997.7542019,
                91.0447287,
                987.7059592,
                86.0471652,
                10.03693697,
                102.9220643,
            ],
        ),
    ],
)
def test_reference_values(options, estimator, expected):
    table = pbc(censoring="~ 1", **options).estimates.loc[estimator]
    rows = table.loc[["treated", "control", "effect"], ["estimate", "std_err"]]
    np.testing.assert_allclose(rows.to_numpy().ravel(), expected, rtol=1e-6)


def test_unadjusted_is_aalen_and_johansens_estimate_in_r():
    """From survfit in survival 3.8-12."""
    arms = [("unadjusted", "control"), ("unadjusted", "treated")]
    result = pbc(cov_type="HC0")
    expected = [[0.2822667634, 0.0371909381], [0.2844014096, 0.0369881250]]
    for table in (result.estimates, result.survival_curves([500, 1826]).loc[1826]):
        np.testing.assert_allclose(table.loc[arms, ["estimate", "std_err"]], expected)
    lost = pbc(**TIME_LOST).estimates.loc[arms, "estimate"]
    np.testing.assert_allclose(lost, [969.1588394, 1002.2205122])


@pytest.mark.parametrize("last_kind", [0, 1, 2])
def test_pseudo_values_are_a_brute_force_jackknife_with_ties(last_kind):
    rng = np.random.default_rng(last_kind)
    time = np.append(rng.integers(0, 8, 29), 8.0)
    kind = np.append(rng.integers(0, 3, 29), last_kind)

    def phi(t):
        return np.maximum(9 - t, 0)

    def estimate(weights):
        free, total = 1.0, 0.0
        for t in np.unique(time):
            hazards = [weights @ ((time == t) & (kind == k)) for k in (1, 2)]
            hazards = np.array(hazards) / (weights @ (time >= t))
            total, free = total + phi(t) * free * hazards[0], free * (1 - hazards.sum())
        return total

    slopes = [(estimate(1 + h) - estimate(1 - h)) / 2e-5 for h in 1e-5 * np.eye(30)]
    values = IncidenceCurve.of(time, kind == 1, kind > 0).pseudo_values(phi)
    expected = estimate(np.ones(30)) + 30 * np.array(slopes)
    np.testing.assert_allclose(values, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*under five a coefficient")  # few transplants
@pytest.mark.parametrize("censoring", ["~ 1", "~ age"])
@pytest.mark.parametrize(
    ("measure", "mirror", "whole"),
    [("incidence", "survival", 1), ("time_lost", "rmst", 3000)],
)
def test_the_kinds_of_event_add_up_to_either_event(measure, mirror, whole, censoring):
    def values(event, measure, competing=None):
        options = {"measure": measure, "competing": competing, "censoring": censoring}
        result = pbc(PBC, "age", f"Surv(time, {event})", horizon=3000, **options)
        return result.patients["value"]

    either = whole - values("status > 0", mirror)
    deaths = values("status == 2", measure, "status == 1")
    transplants = values("status == 1", measure, "status == 2")
    np.testing.assert_allclose(deaths + transplants, either, atol=1e-9 * whole)
    np.testing.assert_allclose(values("status > 0", measure), either, atol=1e-9 * whole)


@pytest.mark.parametrize("contrast", ["difference", "log_ratio", "log_odds_ratio"])
def test_with_no_censoring_an_incidence_is_a_proportion_in_score_intervals(contrast):
    data = PBC[(PBC.status > 0) | (PBC.time > 1826)]
    options = {"interval": "score", "contrast": contrast, "max_inflation": 2}
    binary = fit(
        data, "1", "I(death == 1 & time <= 1826)", family="binomial", **options
    )
    columns = ["estimate", "std_err", "lower", "upper"]
    np.testing.assert_allclose(
        pbc(data, "1", **options).estimates[columns], binary.estimates[columns], 1e-5
    )


FLAGGED = PBC.assign(
    flag=PBC.status == 1,
    kind=PBC.status.map({0: "censored", 1: "transplant", 2: "death"}),
    adam=PBC.status.map({1: "Y"}),
    day=PBC.time.where(PBC.status == 1),
)


@pytest.mark.parametrize(
    "condition",
    [
        "flag",
        'kind %in% c("transplant", "not yet seen")',
        '!is.na(adam) & adam == "Y"',
        "!is.na(day)",
    ],
)
def test_any_spelling_of_the_condition_gives_the_same_fit(condition):
    assert_same(pbc(FLAGGED, "age", competing=condition), pbc(PBC, "age"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"competing": "status > 0"}, "both hold in 161 rows"),
        ({"competing": 'adam == "Y"'}, "neither true nor false in 393 rows"),
        ({"competing": "day > 0", "missing": "drop"}, "neither true nor false"),
        ({"competing": "day > 0", "missing": "impute"}, "neither true nor false"),
        ({"competing": "status"}, "must be true or false"),
        ({"competing": "kind"}, "must be true or false|not stored as numbers"),
        ({"competing": 'kind == "Transplant"'}, "Spell the label one way"),
        ({"competing": "statsu == 1"}, "not a column.*status"),
        ({"competing": "flag", "terms": "age + flag"}, "outcome column 'flag'"),
        ({"measure": "hazard"}, "cause-specific hazard ratio, remove competing="),
        ({"measure": "survival"}, "takes no competing event"),
        ({"measure": None}, "measure='rmst' takes no competing event"),
        ({"horizon": None}, "measure='incidence' needs horizon="),
        ({"horizon": 5000}, "its incidence until then is unknown"),
        (TIME_LOST | {"contrast": "log_odds_ratio"}, "time lost has no odds ratio"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        pbc(FLAGGED, **{"terms": "age"} | options)


def test_a_source_that_records_no_competing_event_gets_a_warning():
    data = PBC.assign(
        flag=(PBC.status == 1) & (PBC.R == 0)
        | (PBC.R == 0) & (PBC.status == 0) & (PBC.time < 1826)
    )
    options = OPTIONS | {"competing": "flag"}
    fit_warned(
        "No one in the trial has a competing event", data, "age", LEFT, **options
    )


@pytest.mark.parametrize("options", [{}, TIME_LOST | {"contrast": "log_ratio"}])
def test_the_words_are_of_events_and_the_counts_add_up(options):
    result = pbc(terms="age", **options)
    text = summary_text(result)
    assert "Lower means fewer" in text
    assert "competing event (status == 1)" in text
    assert not re.search("surviv|RMST", text, re.IGNORECASE)
    endpoint = json.loads(result.to_json())["endpoint"]
    early = PBC[(PBC.R == 0) & (PBC.time <= endpoint["horizon"])]
    counts = endpoint["groups"]["external"]
    kinds = [counts[name] for name in ("censored", "competing", "events")]
    assert kinds == early.status.value_counts().sort_index().tolist()
    assert sum(kinds) + counts["event_free"] == counts["patients"] == 106


def test_the_plot_rises_to_the_incidence_and_the_table_keeps_its_side():
    result = pbc(terms="age", alternative="smaller")
    axes = result.plot_survival().axes[0]
    assert axes.get_title(loc="left").startswith("Cumulative incidence")
    lines = {line.get_label(): line.get_data() for line in axes.lines}
    times, heights = lines["treat = 0 (control)"]
    assert heights[0] == 0
    assert heights[times <= 1826][-1] == pytest.approx(0.2822667634)
    assert (np.diff(lines["control, with borrowing"][1]) >= 0).all()
    pd.testing.assert_frame_equal(
        result.survival_curves(1826).loc[1826], result.estimates
    )


def test_the_report_names_the_competing_event(tmp_path):
    pbc(terms="age").report(path := tmp_path / "report.html")
    text = " ".join(path.read_text().split())
    assert "first has a competing event (status == 1)" in text
    assert "Cumulative incidence curves by group" in text
    assert not re.search(r"\bsurviv", text, re.IGNORECASE)


def test_a_resample_is_a_fit_of_its_rows():
    rows = np.random.default_rng(0).permutation(len(PBC))[:350]
    sample = pbc(terms="age")._study.sample
    values = sample.endpoint.resampled_values(rows[None], sample.places)[0]
    np.testing.assert_allclose(
        values, pbc(PBC.iloc[rows], "age").patients["value"], atol=1e-9
    )


def test_each_arm_and_source_has_its_own_curve():
    half = PBC.index % 2
    data = PBC.assign(treat=PBC.treat * (1 + half), R=PBC.R.where(PBC.R == 1, 2 + half))
    values = pbc(
        data, "age", control=0, trial=1, sources="separate", censoring="~ 1"
    ).patients["value"]
    for _, group in data.groupby(["R", "treat"]):
        arrays = group.time, group.status == 2, group.status > 0
        curve = IncidenceCurve.of(*map(np.asarray, arrays))
        expected = curve.incidence[curve.free.times <= 1826][-1]
        assert values[group.index].mean() == pytest.approx(expected)


def test_a_subgroup_is_a_fit_of_its_own_rows():
    data = FLAGGED.assign(old=PBC.age > 50)
    table = pbc(data, "albumin", competing="flag").subgroups("old")
    alone = pbc(data[data.old], "albumin").estimates.loc["shrinkage", "effect"]
    assert np.isclose(table["estimate"], alone["estimate"]).any()


def test_the_command_reads_the_conditions_column_from_two_files(tmp_path, capsys):
    options = OPTIONS | {
        "competing": 'kind == "transplant"',
        "concept_shift": "R ~ age",
    }
    plan = ecb.Plan(f"{LEFT} ~ age", treatment="treat", **options)
    plan.save(tmp_path / "plan.toml")
    for name, source in (("trial", 1), ("registry", 0)):
        FLAGGED[source == FLAGGED.R].to_csv(tmp_path / f"{name}.csv", index=False)
    paths = [
        str(tmp_path / name) for name in ("plan.toml", "trial.csv", "registry.csv")
    ]
    main(["fit", *paths[:2], "--external", paths[2], "--json"])
    written = json.loads(capsys.readouterr().out)
    assert written["endpoint"]["competing"] == options["competing"]
    expected = json.loads(pbc(terms="age").to_json())
    assert written["endpoint"]["groups"] == expected["endpoint"]["groups"]
