"""Borrowing from patients who were followed for less time than the trial."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._core.analysis import analyse
from tests.support import fit, model, numbers, simulated, summary_text

PBC = "age + log(bili) + albumin + edema", "Surv(time, death)"
SURV, WIDE = "Surv(time, event)", "cbind(v1, v2, v3)"
COMPETING = {
    "left": "Surv(time, event == 1 & !other)",
    "competing": "event == 1 & other",
    "horizon": 5,
}
EVENTS = [
    ecb.Intercurrent("Death", "composite", when="died", value=0),
    ecb.Intercurrent("Leaving", "jump_to_reference"),
]
# Each endpoint's options, its earlier time, and the option that names its full one.
ENDPOINTS = {
    "rmst": ({"left": SURV, "horizon": 5}, 2, "horizon"),
    "survival": ({"left": SURV, "horizon": 5, "measure": "survival"}, 2, "horizon"),
    "hazard": ({"left": SURV, "horizon": 5, "measure": "hazard"}, 2, "horizon"),
    "incidence": (COMPETING | {"measure": "incidence"}, 2, "horizon"),
    "time_lost": (COMPETING | {"measure": "time_lost"}, 2, "horizon"),
    "visits": ({"left": WIDE, "at": "v3"}, "v2", "at"),
    "common": ({"left": WIDE, "at": "v3", "slopes": "common"}, "v2", "at"),
    "events": ({"left": WIDE, "at": "v3", "intercurrent": EVENTS}, "v2", "at"),
}
each_endpoint = pytest.mark.parametrize("name", ENDPOINTS)
each_kind = pytest.mark.parametrize("several", [False, True])


def followed(n_arms=2):
    """Times and visits, with every patient followed alike."""
    data, rng = simulated(n_arms=n_arms), np.random.default_rng(1)
    size = len(data)
    time = rng.exponential(5 * np.exp(0.4 * data.x + 0.3 * data.treat))
    end = np.minimum(rng.exponential(20, size), 6)
    data = data.assign(time=np.minimum(time, end), event=1 * (time <= end))
    data["study"] = np.where(data.R, "trial", np.where(data.index % 2, "a", "b"))
    visits = 3 + data.y.to_numpy() + rng.normal(0, 0.5, (3, size)).cumsum(axis=0)
    visits[(rng.random((3, size)) < 0.08).cumsum(axis=0) > 0] = np.nan
    data["died"] = rng.choice([np.nan, 2, 3], size, p=[0.9, 0.05, 0.05])
    data["other"] = rng.random(size) < 0.25
    return data.assign(v1=visits[0], v2=visits[1], v3=visits[2])


def short(data):
    """The registry ends at time 2, and at the second visit."""
    late = (data.R == 0) & (data.time > 2)
    return data.assign(
        time=data.time.mask(late, 2),
        event=data.event.mask(late, 0),
        v3=data.v3.where(data.R == 1),
    )


def options_of(name, several=False, **others):
    shifts = dict.fromkeys(("covariate_shift", "concept_shift"), "study ~ x + age")
    separate = shifts | {"trial": "trial", "sources": "separate"}
    return ENDPOINTS[name][0] | (separate if several else {}) | others


def borrowing(name, several=False, data=None, **others):
    options = options_of(name, several, borrow_until=ENDPOINTS[name][1]) | others
    return fit(short(followed()) if data is None else data, **options)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


# From a separate implementation of the method, with HC2 errors.
REFERENCE = {
    "rmst": {
        ("trial_only", "treated"): (2607.934573323, 92.103732718),
        ("shrinkage", "treated"): (2607.934573323, 92.103732718),
        ("trial_only", "control"): (2631.105820062, 98.650108404),
        ("shrinkage", "control"): (2634.506735548, 91.853984591),
        ("trial_only", "effect"): (-23.171246739, 113.655930583),
        ("shrinkage", "effect"): (-26.518084653, 108.006659923),
    },
    "hazard": {
        ("trial_only", "effect"): (0.042399486, 0.141558746),
        ("shrinkage", "effect"): (0.041659778, 0.134455487),
    },
}


@pytest.mark.parametrize("measure", REFERENCE)
def test_the_reference_values(measure):
    options = {"horizon": 3650, "borrow_until": 1825, "censoring": "~ 1"}
    result = fit(ecb.datasets.load_pbc(), *PBC, measure=measure, **options)
    found = result.estimates.loc[[*REFERENCE[measure]], ["estimate", "std_err"]]
    np.testing.assert_allclose(found, [*REFERENCE[measure].values()], 0, 1e-6)


@each_kind
@each_endpoint
def test_trial_only_is_the_trial_by_itself_and_borrowing_gains(name, several):
    result = borrowing(name, several)
    alone = fit(followed().query("R == 1"), **options_of(name))
    for estimator in ("unadjusted", "trial_only"):
        close(result.estimates.loc[estimator], alone.estimates.loc[estimator])
    assert result.bse.effect < alone.bse.effect


@each_kind
@each_endpoint
def test_at_the_full_time_every_number_is_the_ordinary_fits(name, several):
    data, options = followed(), options_of(name, several, max_inflation=2)
    ordinary = fit(data, **options)
    result = fit(data, **options, borrow_until=options[ENDPOINTS[name][2]])
    for table in ("estimates", "shrinkage", "sources"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(ordinary, table))
    pd.testing.assert_frame_equal(result.compare(), ordinary.compare())


@each_kind
@each_endpoint
def test_the_external_rows_later_outcomes_change_nothing(name, several):
    close(
        numbers(borrowing(name, several, followed())), numbers(borrowing(name, several))
    )


@each_endpoint
def test_the_drift_test_is_that_of_the_earlier_fit(name):
    _, until, option = ENDPOINTS[name]
    earlier = fit(short(followed()), **options_of(name) | {option: until})
    close(borrowing(name).shrinkage.drift_z.effect, earlier.shrinkage.drift_z.effect)


def test_a_supposed_drift_is_on_the_earlier_visits_scale():
    data = short(followed())
    # Moving both visits leaves the imputation model's slopes as they were.
    lower = data.assign(**{v: data[v] - 0.2 * (data.R == 0) for v in ("v1", "v2")})
    supposed = borrowing("visits").sensitivity(0.2).iloc[0]
    actual = borrowing("visits", data=lower)
    assert supposed.estimate == pytest.approx(actual.params.effect)
    assert supposed.lower == pytest.approx(actual.conf_int().lower.effect)


def test_the_default_hazard_horizon_keeps_every_event_of_the_trial():
    result = borrowing("hazard", horizon=None)
    alone = fit(followed().query("R == 1"), **options_of("hazard", horizon=None))
    close(result.estimates.loc["trial_only"], alone.estimates.loc["trial_only"])
    assert "cut short" not in str(result.summary())


def test_long_data_need_no_external_row_at_the_later_visit():
    long = short(followed()).assign(id=range(600)).drop(columns="y")
    long = pd.wide_to_long(long, "v", "id", "week").reset_index().dropna(subset="v")
    kept = short(followed()).dropna(subset="v1")
    result = fit(long, left="v", id="id", visit="week", borrow_until=2)
    np.testing.assert_allclose(
        numbers(result), numbers(borrowing("visits", data=kept)), rtol=1e-7
    )


@pytest.mark.parametrize("name", ["rmst", "hazard", "incidence", "visits", "events"])
def test_the_advice_about_a_short_source_works(name):
    data, options = short(followed()), options_of(name)
    with pytest.raises(ecb.DataError) as caught:
        model(data, **options)
    advised = re.search(r"borrow_until=(\S+)\.", str(caught.value))[1]
    assert advised == repr(ENDPOINTS[name][1])


def test_the_request_for_a_horizon_names_it_only_if_a_source_is_short():
    with pytest.raises(ecb.EcborrowError, match=r"source ends.*borrow_until=2\."):
        model(short(followed()), left=SURV)
    with pytest.raises(ecb.EcborrowError, match=r"allow is 6\.$"):
        model(followed(), left=SURV)


def test_the_warning_of_a_trial_cut_short_names_it():
    with pytest.warns(ecb.BorrowingWarning, match=r"give borrow_until=2\."):
        model(short(followed()), left=SURV, measure="hazard")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rmst", {"borrow_until": 3}, "past the end.*such as borrow_until=2"),
        ("rmst", {"borrow_until": 7}, "after horizon=5"),
        ("rmst", {"borrow_until": "2"}, "positive number"),
        ("rmst", {"borrow_until": 0}, "positive number"),
        ("rmst", {"horizon": 9}, "past the end of follow-up in the .* arm"),
        ("hazard", {"borrow_until": 1e-4}, "an arm has no event"),
        ("visits", {"borrow_until": "v9"}, "borrow_until='v9' is not one of"),
        ("visits", {"at": "v1"}, "after the analysed visit, 'v1'"),
        ("visits", {"borrow_until": "v3"}, "give borrow_until='v2'"),
        ("visits", {"left": "y", "at": None}, "borrow_until= has no meaning"),
    ],
)
def test_what_cannot_be_right_is_refused(name, options, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        borrowing(name, **options)


def test_no_table_shows_an_external_value_past_its_follow_up():
    result = borrowing("rmst")
    earlier = fit(short(followed()), **options_of("rmst", horizon=2))
    patients = result.patients
    assert (
        patients.query("source == '0'")[["value", "prediction"]].isna().all(axis=None)
    )
    close(patients.earlier_value, earlier.patients.value)
    counts, expected = (json.loads(r.to_json())["endpoint"] for r in (result, earlier))
    assert counts["borrow_until"] == 2
    assert counts["groups"]["external"] == expected["groups"]["external"]


@pytest.mark.filterwarnings("ignore:The outcome model has")
def test_curves_and_visits_are_each_a_fit_of_their_own():
    curves = borrowing("rmst").survival_curves([1, 4])
    close(curves.loc[4], borrowing("survival", horizon=4).estimates)
    ordinary = borrowing("survival", horizon=1, borrow_until=None)
    close(curves.loc[1], ordinary.estimates)
    visits = borrowing("visits", borrow_until="v1").by_visit()
    close(visits.loc["v2"], borrowing("visits", at="v2", borrow_until="v1").estimates)


@pytest.mark.filterwarnings("ignore:The outcome model has")
def test_each_of_several_hazard_ratios_borrows_from_its_own_earlier_fit():
    data = short(followed(n_arms=3))
    result = borrowing("hazard", data=data, control=0)
    earlier = fit(data, **options_of("hazard", horizon=2, control=0))
    close(result.shrinkage.drift_z, earlier.shrinkage.drift_z)


@pytest.mark.filterwarnings("ignore:The outcome model has")
@each_endpoint
@pytest.mark.parametrize("n_arms", [2, 3])
def test_what_is_borrowed_is_told_whatever_the_baseline(name, n_arms):
    usual, other = (
        borrowing(name, data=short(followed(n_arms)), control=0, baseline=baseline)
        for baseline in ("trial_only", "unadjusted")
    )
    assert other.borrowed.effective_size == pytest.approx(usual.borrowed.effective_size)
    assert other.borrowed.effective_size > 0
    assert "unadjusted" in summary_text(other)


@pytest.mark.filterwarnings("ignore:The outcome model has", "ignore:Fitted with")
def test_a_subgroup_is_the_fit_of_its_own_rows():
    level = borrowing("rmst", data=short(followed()).query("g == 'a'"))
    table = borrowing("rmst").subgroups("g")
    close(table.estimate["g", "a", "shrinkage"], level.params.effect)


@pytest.mark.parametrize("name", ["rmst", "visits"])
def test_a_resample_is_the_fit_of_its_own_rows(name):
    data, rows = short(followed()), np.r_[0:200, 0:40, 240:600]
    analysis = borrowing(name)._analysis
    resample = analyse(analysis.sample.take(rows), analysis.options)
    with warnings.catch_warnings(action="ignore"):  # about the repeated rows
        close(resample.shrunk.values, borrowing(name, data=data.iloc[rows]).params)


def test_a_ratio_that_the_earlier_visit_lacks_borrows_nothing():
    data = short(followed()).eval("v2 = v2 - 10")
    with pytest.warns(ecb.BorrowingWarning, match="At borrow_until, an arm's mean"):
        result = borrowing("visits", data=data, contrast="log_ratio")
    assert result.params.effect == result.estimates.estimate["trial_only", "effect"]


def test_a_control_arm_that_no_one_outlasts_borrows_nothing():
    data = short(followed())
    controls = (data.R == 1) & (data.treat == 0)
    data.loc[controls, "time"] *= 0.8
    data.loc[controls, "event"] = 1
    with pytest.warns(ecb.BorrowingWarning) as caught:
        result = borrowing("survival", data=data)
    assert {one.category for one in caught} == {ecb.BorrowingWarning}
    assert result.params.control == 0
    assert result.shrinkage.weight.control == 0


def test_the_default_concept_shift_has_nothing_to_borrow():
    result = borrowing("rmst", concept_shift=None)
    close(result.estimates.loc["shrinkage"], result.estimates.loc["trial_only"])


def test_a_short_source_is_not_taken_to_have_left():
    leaving = [ecb.Intercurrent("Leaving", "composite", value=0)]
    with pytest.raises(ecb.DataError, match="borrow_until='v2'"):
        borrowing("visits", intercurrent=leaving, borrow_until=None)
    data = short(followed())
    data.loc[data.v3.first_valid_index(), "v2"] = np.nan
    with pytest.warns(ecb.BorrowingWarning, match="1 patient missed 'v2' and came"):
        borrowing("visits", data=data, intercurrent=leaving)


def test_a_flag_that_covers_the_later_visits_gets_a_warning():
    flag = [ecb.Intercurrent("Death", "composite", when="!is.na(died)", value=0)]
    with pytest.warns(ecb.BorrowingWarning, match="event after borrow_until"):
        borrowing("visits", intercurrent=flag)


@pytest.mark.parametrize(("name", "when"), [("rmst", "time = 2"), ("visits", "v2")])
def test_the_summary_says_what_was_borrowed_up_to_when(name, when):
    result = borrowing(name)
    brief = " ".join(str(result.summary(short=True)).split())
    assert f"borrowed only up to {when}" in brief
    assert "any supposed drift belong to that fit" in summary_text(result)


def test_no_comparator_reads_an_outcome_that_the_registry_lacks():
    result = borrowing("rmst")
    with pytest.warns(ecb.BorrowingWarning, match="after borrow_until"):
        compared = result.compare()
    assert compared.estimate.dropna().index.tolist() == [
        *("unadjusted", "trial_only", "augmented", "shrinkage")
    ]
    with pytest.raises(ecb.EcborrowError, match="remove weight"):
        result.compare(weight=0.5)
