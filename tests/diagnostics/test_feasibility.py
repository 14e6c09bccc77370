"""The blind check of an external source."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._core.shrinkage.guard import Guard
from ecborrow._diagnostics.feasibility.gain import outlook
from ecborrow._inference.intervals.cap import Cap
from tests.incomplete import LONG, VISITS, WIDE, as_long, with_visits
from tests.support import simulated

PBC_TERMS = "age + log(bili) + albumin + edema"


def plan(left="y", terms="x + age", **options):
    usual = {"treatment": "treat", "concept_shift": f"R ~ {terms}"}
    return ecb.Plan(f"{left} ~ {terms}", **usual | options)


def liver(**options):
    return plan("Surv(time, death)", PBC_TERMS, **{"horizon": 1825} | options)


def check(plan, data, allocation=0.5):
    """Each warning is on the page too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ecb.BorrowingWarning)
        result = ecb.feasibility(plan, data, allocation=allocation)
    assert not caught or all(str(one.message) in words(result) for one in caught)
    return result


def words(result):
    return " ".join(str(result.summary()).split())


def test_the_liver_trial_has_the_reference_gain():
    """Both figures were computed for the method, apart from this package."""
    result = check(liver(), ecb.datasets.load_pbc())
    assert result.effective_controls == pytest.approx(254.4609, abs=5e-5)
    assert result.gain == pytest.approx(0.193470, abs=5e-7)
    assert "106 external patients are worth about 98 controls" in words(result)


def test_balance_and_follow_up_are_those_of_the_fit():
    pbc = ecb.datasets.load_pbc()
    result = check(liver(), pbc)
    pd.testing.assert_frame_equal(result.balance(), liver().fit(pbc).balance())
    external = pbc.query("R == 0")
    early = external.query("time < 1825")
    assert f"Longest follow-up {external.time.max():,}" in words(result)
    assert f"Events by 1,825 {early.death.sum()} " in words(result)
    assert f"Censored before 1,825 {(early.death == 0).sum()} " in words(result)


def test_like_patients_count_in_full_from_one_source_or_several(data):
    data["S"] = np.where(data.R == 1, 0, 1 + (data.index % 3 == 0))
    separate = plan(terms="1", concept_shift="S ~ 1", trial=0, sources="separate")
    for result in (check(p, data, 2 / 3) for p in (plan(terms="1"), separate)):
        assert result.effective_controls == pytest.approx(80 + 360)
        assert result.gain == pytest.approx((1 / 80 - 1 / 440) / (1 / 80 + 1 / 160))


@pytest.mark.parametrize(
    ("n_arms", "allocation", "options"),
    [
        (2, 0.5, {}),
        (2, 0.5, {"strata": "site"}),
        (3, [1 / 3, 1 / 3], {"control": 0}),
        (2, 0.5, {"concept_shift": "S ~ x + age", "trial": 0, "sources": "separate"}),
        (2, 0.5, {"concept_shift": ecb.Known(ratio=1), "source": "R"}),
    ],
)
def test_the_gain_is_that_of_a_large_simulated_fit(n_arms, allocation, options):
    data = simulated(0, 9000, 9000, n_arms=n_arms)
    data["S"] = np.where(data.R == 1, 0, 1 + (data.index % 3 == 0))
    data["site"] = data.index // 6 % 4
    errors = plan(**options).fit(data).estimates.std_err.unstack().filter(like="effect")
    gain = 1 - (errors.loc["augmented"] / errors.loc["trial_only"]).iloc[0] ** 2
    forecast = check(plan(**options), data, allocation).gain
    assert forecast == pytest.approx(gain, abs=0.02)


def test_a_known_covariate_shift_is_used_as_it_is(data):
    data["k"] = plan().fit(data).weights.k
    known = plan(covariate_shift=ecb.Known(probability="k"))
    assert check(known, data).gain == pytest.approx(check(plan(), data).gain)


def test_the_integrals_are_those_of_the_method():
    """The worst error of 0.103 was integrated apart from this package."""
    assert outlook(0.33, Guard(100), 0.025, None).worst_error == pytest.approx(
        0.103, abs=1e-3
    )
    guard = Guard(200)
    plain, capped = (outlook(0.33, guard, 0.025, c) for c in (None, Cap(2, guard)))
    assert 0.025 < capped.worst_error <= 0.05 < plain.worst_error
    assert plain.least_power < capped.least_power < 0.8 < capped.power < plain.power


def study():
    data = with_visits(n_trial=60, n_external=60)
    stop = np.where(data.index % 7 == 0, "v2", None)
    data["x"] = data.x.mask(data.index % 17 == 3)
    data["had"] = data.age % 3 == 1
    return data.assign(
        y=data.v1.fillna(0), t=1.0 + data.index % 9, e=data.age % 3, stop=stop
    )


STOPPED = [ecb.Intercurrent("Stopped", "hypothetical", when="stop")]
BLINDED = {
    "one outcome": ("y", {"subset": "age > 25 & y > -1", "missing": "drop"}),
    "a change": ("age - y", {"terms": "x", "outcomes": "y", "missing": "impute"}),
    "a rate": (
        "e",
        {
            "terms": "x + offset(log(t))",
            "concept_shift": "R ~ x",
            "family": "poisson",
            "missing": "drop",
        },
    ),
    "survival": (
        "Surv(t, e == 1)",
        {"horizon": 8, "borrow_until": 4, "missing": "drop"},
    ),
    "a true or false event": ("Surv(t, had)", {"horizon": 8, "missing": "drop"}),
    "wide": (WIDE, {"missing": "impute", "intercurrent": STOPPED}),
    "long": (
        "y",
        LONG | {"missing": "impute", "subset": "week != 'Week 8' & age > 25"},
    ),
    "a function": (
        "y",
        {
            "missing": "drop",
            "covariate_shift": ecb.Known(ratio=lambda d: 1 + d.y.fillna(0) ** 2),
        },
    ),
}


def blindings(data):
    """The trial's later columns shuffled, blanked and spoilt, and its visits lost."""
    later = data.columns.intersection(["treat", "y", "t", "e", "had", "stop", *VISITS])
    trial, rng = data.R == 1, np.random.default_rng(0)
    order = np.arange(len(data))
    order[trial] = rng.permutation(order[trial])
    yield data.assign(**data[later].iloc[order].set_axis(data.index))
    yield data.assign(**data[later].mask(trial))
    yield (spoilt := data.assign(**data[later].astype(object).mask(trial, "blind")))
    # From a file, the word turns the external patients' numbers into text too.
    read = pd.read_csv(io.StringIO(spoilt.to_csv(index=False)))
    yield data.assign(**read[later].set_axis(data.index))
    yield data.assign(**data[later].astype("category"))
    yield spoilt.assign(**spoilt[later].astype("category"))
    yield data.drop(columns="treat")
    if "week" in data:
        once = data[~(trial & data.duplicated(["R", "who"]))]
        yield once.assign(week=once.week.mask(trial), y=once.y.mask(trial))


@pytest.mark.parametrize("case", BLINDED)
def test_the_page_is_the_same_in_any_blinding(case):
    left, options = BLINDED[case]
    data = as_long(study().drop(columns="y")) if case == "long" else study()
    before = data.copy()
    page = str(check(plan(left, **options), data).summary())
    pd.testing.assert_frame_equal(data, before)
    for other in blindings(data):
        assert str(check(plan(left, **options), other).summary()) == page


@pytest.mark.parametrize("suffix", ["html", "docx"])
def test_the_files_are_the_same_byte_for_byte(data, tmp_path, suffix):
    pages = set()
    for at, other in enumerate(
        [data, next(blindings(data)), data.drop(columns=["treat", "y"])]
    ):
        check(plan(), other).report(path := tmp_path / f"{at}.{suffix}")
        pages.add(path.read_bytes())
    assert len(pages) == 1


def test_the_page_counts_the_patients_whom_the_fit_would_lose(data):
    data.loc[[0, 300, 301], "x"] = np.nan
    data.loc[[302, 303, 304], "y"] = np.nan
    data.loc[305:308, "g"] = "d"
    data["age"] = data.age.where(data.index % 100 != 50, 10)
    given = plan(terms="x + g", missing="drop", subset="age >= 18")
    assert (
        "In the data 240 360 Left out by the plan's condition 2 4 "
        "Left out: a baseline value is missing 1 2 "
        "Left out: the outcome is missing 0 3 "
        "Left out: of a kind that the trial lacks 0 4 Compared 237 347"
    ) in words(check(given, data))
    with pytest.warns(ecb.BorrowingWarning, match="level"):
        assert given.fit(data).nobs == 237 + 347


@pytest.mark.parametrize(
    "options",
    [
        {"concept_shift": None, "source": "R"},
        {"concept_shift": "R ~ y + age + x"},
        {"concept_shift": None, "source": "R", "score": "~ x"},
    ],
)
def test_a_plan_that_borrows_nothing_says_so_first(data, options):
    with pytest.warns(ecb.BorrowingWarning, match="will borrow nothing"):
        page = words(ecb.feasibility(plan(**options), data, allocation=0.5))
    assert "What to expect - This plan will borrow nothing" in page
    assert "as planned" not in page


@pytest.mark.parametrize(
    "options",
    [
        {"terms": "x + z", "covariate_shift": "R ~ x", "concept_shift": None},
        {"terms": "x + offset(z)", "concept_shift": "R ~ x + y"},
        {"terms": "x", "score": "~ x + z", "concept_shift": "R ~ x + y"},
        {"terms": "x + z", "concept_shift": "R ~ x + z + I(y > 0)"},
    ],
)
def test_a_plan_that_does_borrow_is_not_said_to_borrow_nothing(options):
    data = simulated(0, 1000, 2000)
    data["z"] = np.random.default_rng(1).normal(0, 2, len(data))
    data["y"] += data.z
    errors = plan(**options).fit(data).estimates.std_err
    assert errors["augmented", "effect"] < 0.95 * errors["trial_only", "effect"]
    page = words(check(plan(**options), data))
    assert "What to expect - This plan may borrow nothing" in page
    assert "may gain, and be biased by drift" in page


@pytest.mark.parametrize(
    ("left", "options", "message"),
    [
        ("g", {}, "holds labels"),
        ("age", {"family": "binomial"}, "must be 0/1"),
        ("y", {"family": "poisson", "missing": "impute"}, "is negative"),
        ("y", {"family": "poisson", "terms": "x + offset(log(age))"}, "is negative"),
        ("age", {"family": "poisson", "terms": "x + offset(log(y))"}, "0 or less"),
        (
            "Surv(age, y > 0)",
            {"measure": "incidence", "competing": "y > 1", "horizon": 40},
            "both hold",
        ),
    ],
)
def test_external_outcomes_that_the_fit_would_refuse(data, left, options, message):
    given = plan(left, **{"terms": "x", "concept_shift": "R ~ x"} | options)
    for run in (given.fit, lambda data: check(given, data)):
        with pytest.raises(ecb.DataError, match=message):
            run(data)


def test_competing_events_are_counted():
    pbc = ecb.datasets.load_pbc()
    given = liver(measure="incidence", competing="status == 1")
    count = len(pbc.query("R == 0 and status == 1 and time <= 1825"))
    assert f"Competing events by 1,825 {count} " in words(check(given, pbc))


def test_the_page_says_whom_each_condition_bound(data):
    page = words(check(plan(subset="age > 25 & y > -1"), data))
    assert "All patients must meet age > 25. External patients must meet y > -1" in page
    assert "taken to be known at randomization" in page


def test_a_short_source_is_named_with_its_cure():
    pbc = ecb.datasets.load_pbc()
    late = (pbc.R == 0) & (pbc.time > 1000)
    pbc.loc[late, ["time", "death"]] = 1000, 0
    assert "ends at 1000, before 1,825, so the plan cannot" in words(
        check(liver(), pbc)
    )
    hazard = liver(measure="hazard", horizon=None)
    assert "the trial's later events will be left out" in words(check(hazard, pbc))
    page = words(check(liver(borrow_until=1000), pbc))
    assert "Warning" not in page
    assert "worth at most 98 controls" in page
    page = words(check(liver(), pbc.drop(columns="death")))
    assert "No external patient has a value in 'death', so their follow-up" in page


def test_a_covariate_that_leaves_no_patient_is_named(data):
    with pytest.raises(ecb.DataError, match="and 'age' for missing values"):
        check(plan(missing="drop"), data.assign(age=data.age.mask(data.R == 1)))


def test_a_visit_that_only_the_trial_has_is_reported():
    long = as_long(with_visits(n_trial=60, n_external=60))
    long = long.query("R == 1 or week != 'Week 12'")
    given = {**LONG, "at": "Week 12"}
    assert "cannot be fitted" in words(check(plan(**given), long))
    assert "Warning" not in words(check(plan(**given, borrow_until="Week 8"), long))


def test_sources_that_do_not_overlap_are_worth_nothing(data):
    result = check(plan(), data.assign(x=data.x + 100 * data.R))
    assert (result.effective_controls, result.gain) == (120, 0)
    assert "nothing can be borrowed" in words(result)
    assert list(result.power.worst_error) == [0.025] * 3


def test_external_rows_that_may_have_been_treated(data):
    data.loc[300, "treat"] = 1
    with pytest.raises(ecb.DataError, match="external rows must be untreated"):
        check(plan(), data)
    assert "Warning" not in words(check(plan(external_subset="treat == 0"), data))
    data["treat"] = data.treat.map({0: "placebo", 1: "drug"})
    assert "have 'drug' in 'treat'" in words(check(plan(control="placebo"), data))


STUDIES = ecb.Published([{"mean": 0, "std_err": 1}], heterogeneity=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subset": "age > 30 & treat != 2"}, "uses the treatment column"),
        ({"trial_subset": "treat != 2"}, "uses the treatment column"),
        ({"left": "age - y", "terms": "x", "concept_shift": "R ~ x + y"}, "outcomes="),
        ({"concept_shift": ecb.Known(ratio="y"), "source": "R"}, "known concept shift"),
        ({"covariate_shift": ecb.Known(ratio="y")}, "not known at randomization"),
        ({"concept_shift": None, "source": False}, "no external patients"),
        ({"concept_shift": None, "published": STUDIES}, "from_published"),
        ({"rule": "paper"}, "rule='paper'"),
        ({"effect": "by_arm"}, "effect='by_arm'"),
        ({"baseline": "unadjusted"}, "baseline='unadjusted'"),
        ({"terms": "weight"}, "'weight', which is not a column"),
    ],
)
def test_what_cannot_be_judged_blind_is_refused(data, options, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        check(plan(**options), data)


@pytest.mark.parametrize(
    "allocation", [0, 1, 0.999, 50, "2:1", np.nan, [0.5, 0.5], [], True]
)
def test_an_allocation_is_a_share(data, allocation):
    with pytest.raises(ecb.EcborrowError, match="share of the trial that is treated"):
        check(plan(), data, allocation)


@pytest.mark.parametrize(
    ("when", "external", "warning"),
    [
        ("stop", None, "in the external data is blank in every row"),
        ('stop == "v2"', "Yes", "in the external data holds in no row"),
        ("stop", 21, "far past the last visit"),
    ],
)
def test_the_external_events_are_warned_of_in_any_blinding(when, external, warning):
    data = study().astype({"stop": object})
    data.loc[(data.R == 0) & data.stop.notna(), "stop"] = external
    events = [ecb.Intercurrent("Stopped", "hypothetical", when)]
    given = plan(WIDE, missing="impute", intercurrent=events)
    assert warning in (page := words(check(given, data)))
    for other in blindings(data):
        assert words(check(given, other)) == page


def test_the_other_warnings_of_the_external_follow_up(data):
    derived = data.assign(DTYPE=np.where(data.index % 10, "", "LOCF"))
    assert "In 36 rows of the external data, 'DTYPE'" in words(check(plan(), derived))
    pbc = ecb.datasets.load_pbc()
    pbc = pbc.assign(CNSR=2 - pbc.status, status=pbc.status * pbc.R)
    given = plan("Surv(time, CNSR != 1)", "age", horizon=1825)
    assert "differs from CNSR == 0" in words(check(given, pbc))
    given = liver(measure="incidence", competing="status == 1")
    assert "No one in the external source has a competing" in words(check(given, pbc))


@pytest.mark.parametrize("stop", ["Week 12", "Y", 12])
def test_a_short_source_may_have_events_after_its_last_visit(stop):
    long = as_long(with_visits(n_trial=60, n_external=60))
    long["stop"] = np.where(long.who % 9 == 0, stop, None)
    long = long.query("R == 1 or week == 'Week 2'")
    given = plan(**LONG, at="Week 12", borrow_until="Week 2", intercurrent=STOPPED)
    assert "Warning" not in words(check(given, long))


def test_borrowing_until_the_analysed_visit_is_not_early():
    data = with_visits(n_trial=60, n_external=60)
    assert "worth about" in words(check(plan(WIDE, borrow_until="v3"), data))
    assert "worth at most" in words(check(plan(WIDE, borrow_until="v2"), data))
    long, until = as_long(data), LONG | {"borrow_until": "week 12"}
    assert "worth about" in words(check(plan(**until, at="Week 12"), long))
    assert "taken to be after week 12" in words(check(plan(**until), long))
