"""Missing outcomes and visits as users bring them: wide, long, and awkward."""

import json

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.incomplete import LONG, VISITS, WIDE, as_long, with_gaps, with_visits
from tests.support import assert_same, fit, fit_warned, model, simulated


@pytest.fixture(scope="module")
def wide():
    return with_visits()


@pytest.fixture(scope="module")
def expected(wide):
    return fit(wide, left=WIDE)


def test_long_data_agree_with_wide_whether_rows_are_blank_absent_or_shuffled(
    wide, expected
):
    long = as_long(wide)
    before = long.copy()
    unseen = long.y.isna().groupby([long.R, long.who]).transform("all")
    absent = long[long.y.notna() | unseen].sample(frac=1, random_state=0)
    no_visit = absent.assign(week=absent.week.mask(unseen))
    said_once = long.assign(x=long.x.where(long.week == "Week 8"))
    for form in (long, absent, no_visit, said_once):
        assert_same(result := fit(form, **LONG), expected)
        assert result.nobs == len(wide)
    pd.testing.assert_frame_equal(long, before)
    assert unseen.any()


def test_the_left_side_is_arithmetic_in_both_forms(wide):
    wide = wide.assign(base=wide.x.mask(wide.index % 30 == 0) * 2 + wide.age % 7)
    changes = "cbind(v1 - base, v2 - base, v3 - base)"
    for missing in ("drop", "impute"):
        found = fit(
            as_long(wide), left="y - base", missing=missing, at="week 8", **LONG
        )
        assert_same(found, fit(wide, left=changes, missing=missing, at="v2"))
    with pytest.raises(ecb.DataError, match="'base' in 20 rows"):
        model(as_long(wide), left="y - base", **LONG)


def test_a_condition_on_a_missing_outcome_is_missing_and_not_false():
    data = with_gaps(simulated())
    events = data.assign(y=(data.y > 0.3).astype(float).where(data.y.notna()))
    labels = events.assign(y=events.y.map({0: "no", 1: "yes"}))
    options = {"family": "binomial", "missing": "impute"}
    expected = fit(events, **options)
    assert_same(fit(data, left="I(y > 0.3)", **options), expected)
    assert_same(fit(labels, left='I(y == "yes")', **options), expected)
    assert_same(fit(events.astype({"y": "boolean"}), **options), expected)


@pytest.mark.parametrize(
    "weeks",
    [(2, 8, 12), (0.5, 1.5, 10), ("2", "8", "12"), ("Day -7", "Day -1", "day 3")],
)
def test_visits_are_ordered_by_their_numbers(wide, expected, weeks):
    result = fit(as_long(wide, weeks).iloc[::-1], **LONG)
    assert_same(result, expected)
    assert tuple(result.by_visit().index.unique("visit")) == weeks


def test_an_ordered_category_gives_the_order_of_any_labels(wide, expected):
    weeks = ["start", "middle", "end"]
    long = as_long(wide, weeks)
    long["week"] = pd.Categorical(long.week, [*weeks, "unused"], ordered=True)
    assert_same(result := fit(long, **LONG), expected)
    assert "'end' is analysed" in str(result.summary())


@pytest.mark.parametrize(
    "weeks",
    [
        ("Baseline", "Week 8", "Week 12"),
        ("Day 14", "Week 8", "Week 12"),
        ("Week 2", "Week 02", "Week 12"),
        ("Cycle 1 Day 1", "Cycle 1 Day 8", "Cycle 2 Day 1"),
    ],
)
def test_other_labels_are_not_guessed_at(wide, weeks):
    long = as_long(wide, weeks)
    for form in (long, long.astype({"week": "category"})):
        with pytest.raises(ecb.DataError, match="order of the visits in 'week'"):
            model(form, **LONG)


def changed(long, column, value):
    rows = (long.week == "Week 8") & (long.R == 1) & long.who.isin([0, 2])
    return long.assign(**{column: long[column].mask(rows, value)})


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda d: pd.concat([d, d[:3].assign(age=0)]), "visit in 3 cases.*'age'"),
        (lambda d: changed(d, "treat", 1), "'treat' changes within 2 patients"),
        (lambda d: changed(d, "x", 9), "'x' changes within 2 patients"),
        (lambda d: changed(d, "who", np.nan), "'who' is blank in 2 rows"),
        (lambda d: changed(d.fillna(0), "week", ""), "'week' is blank in 2 rows"),
        (lambda d: d.assign(week=d.index), "has 1,800 values"),
        (lambda d: changed(d, "y", np.inf), "'y' is infinite or undefined in 2 rows"),
        (lambda d: d.assign(y=np.where(d.y > 0, "a", "b")), "holds labels"),
    ],
)
def test_faults_of_long_data_are_counted(wide, spoil, words):
    with pytest.raises(ecb.DataError, match=words):
        model(spoil(as_long(wide)), **LONG)


@pytest.mark.parametrize(
    ("outcome", "options", "words"),
    [
        ("y ~ x", {"visit": "week"}, "needs id="),
        ("y ~ x", {"at": "v1", "missing": "impute"}, "at= has no meaning"),
        ("Surv(y, x) ~ 1", LONG | {"horizon": 1}, "visit= has no meaning"),
        ("y ~ x", LONG | {"family": "binomial"}, "repeated binomial"),
        ("cbind(v1, v2) ~ x", {"family": "binomial"}, "successes, failures"),
        ("cbind(v1, v2) ~ x", LONG, "one of the two"),
        ("cbind(v1, v1) ~ x", {}, "each once"),
        ("cbind() ~ x", {}, "each once"),
        ("cbind(v1, 2) ~ x", {}, "names no column"),
        ("cbind(v1, v2) ~ x", {"at": "v3"}, "not one of the visits.*'v1', 'v2'"),
        ("y ~ x", LONG | {"at": 8}, "not one of the visits.*'Week 8'"),
        ("y ~ x + week", LONG, "Each visit gets its own"),
        ("cbind(v1, v2) ~ x + v1", {}, "outcome column 'v1'"),
        ("cbind(v1, v2) ~ x", {"concept_shift": "R ~ v2"}, r"outcome\(\)"),
        ("v3 ~ x", {"concept_shift": "R ~ I(v3^2)", "missing": "impute"}, r"outcome\("),
    ],
)
def test_a_request_with_no_meaning_is_refused(wide, outcome, options, words):
    data = as_long(wide) if "visit" in options else wide
    with pytest.raises(ecb.EcborrowError, match=words):
        ecb.Model(outcome, data, treatment="treat", source="R", **options)


def test_a_dot_leaves_out_the_visit(wide, expected):
    long = as_long(wide.drop(columns="g"))
    assert_same(fit(long, ".", **LONG), expected)


def test_carried_forward_rows_earn_a_warning_whose_cure_works(wide, expected):
    long = as_long(wide)
    last = long.groupby(["R", "who"]).y.ffill()
    long = long.assign(y=last, DTYPE=np.where(long.y.isna() & last.notna(), "LOCF", ""))
    fit_warned('add DTYPE != "LOCF" to subset=', long, **LONG)
    assert_same(fit(long, subset='DTYPE != "LOCF"', **LONG), expected)


def test_the_flow_counts_rows_and_then_patients(wide):
    long = as_long(wide.assign(x=wide.x.mask(wide.index >= 596)))
    subset = '(who != 1 | R == 0) & (who != 2 | week != "Week 2")'
    result = fit(long, subset=subset, missing="drop", concept_shift=None, **LONG)
    rows = pd.DataFrame(json.loads(result.to_json())["rows"]).iloc[:3]
    assert rows.index.tolist() == ["control", "treated", "external"]
    assert rows["read"].tolist() == [360, 360, 1080]
    assert rows.visit_rows.tolist() == [359, 357, 1079]
    assert rows.patients_left_out.tolist() == [0, 1, 0]
    assert rows.dropped_missing.tolist() == [0, 0, 4]
    assert rows.analysed.tolist() == [120, 119, 356]
    assert any("no row for 1 patient (1 in the trial)" in n for n in result.notes)


def test_a_visit_that_the_external_source_never_records(wide):
    data = wide.assign(v2=wide.v2.where(wide.R == 1))
    result, external = fit(data, left=WIDE), wide.R == 0
    values = (
        r._analysis.sample.value.values
        for r in (result, fit(data, left="cbind(v1, v3)"))
    )
    np.testing.assert_allclose(*(found[external] for found in values))
    assert any("external source has 'v2'" in note for note in result.notes)
    with pytest.warns(ecb.BorrowingWarning, match="At 'v2' nothing is borrowed"):
        table = result.by_visit().loc["v2"]
    alone = fit(wide, left=WIDE, at="v2").estimates.loc["trial_only"]
    pd.testing.assert_frame_equal(table.loc["shrinkage"], alone)
    with pytest.raises(
        ecb.DataError, match="external source, 'v2' is missing for every"
    ):
        model(data, left=WIDE, at="v2")


def test_too_few_observed_rows_name_the_visit_and_the_group(wide):
    few = wide.v2[wide.treat == 1].dropna().index[4:]
    with pytest.raises(
        ecb.FitError, match="treated arm, 'v2' is observed in 4 patients"
    ):
        fit(wide.assign(v2=wide.v2.drop(few)), left=WIDE)
    few = wide.v2[wide.R == 0].dropna().index[4:]
    other = with_visits(1).assign(v2=wide.v2.drop(few))
    with pytest.raises(ecb.FitError, match=r"validation data.*external source, 'v2'"):
        fit(wide, left=WIDE, concept_shift=None, validation=other)


def test_over_half_missing_in_an_arm_earns_a_warning(wide):
    data = wide.assign(v3=wide.v3.mask((wide.treat == 1) & (wide.index % 4 == 1)))
    fit_warned("In the treated arm, 'v3' is missing for", data, left=WIDE)


def test_a_validation_sample_may_be_long_too(wide):
    other, options = with_visits(1), {"concept_shift": None}
    expected = fit(wide, left=WIDE, validation=other, **options)
    assert_same(
        fit(as_long(wide), validation=as_long(other), **LONG, **options), expected
    )
    with pytest.raises(ecb.DataError, match="validation data, the visit column"):
        model(as_long(wide), validation=as_long(other, (1, 2, 3)), **LONG, **options)
    no_outcomes = as_long(other).drop(columns=["y", "week"])
    expected = fit(wide, left=WIDE, validation=other.drop(columns=VISITS))
    assert_same(fit(as_long(wide), validation=no_outcomes, **LONG), expected)


def test_missing_covariates_cost_no_randomized_patient():
    data = with_gaps(simulated()).assign(k=lambda d: d.age % 3, b=lambda d: d.age > 40)
    data = data.astype({"b": "boolean"})
    for at, name in enumerate(["x", "g", "k", "b"]):
        data[name] = data[name].mask(data.index % 40 == at)
    before, trial = data.copy(), data[data.R == 1]
    trial = trial.astype({"b": float})  # a boolean is a number, as everywhere
    typical = {name: trial[name].mode()[0] for name in "gk"}
    typical |= {name: trial[name].mean() for name in "xb"}
    by_hand = pd.concat(
        [trial.fillna(typical), data[data.R == 0].dropna(subset=[*typical])]
    ).astype({"b": float})
    terms = "x + g + C(k) + b"
    result = fit(data, terms, missing="impute")
    assert_same(result, fit(by_hand, terms, missing="impute"))
    notes = " ".join(result.notes)
    assert "'x' in 6 rows, 'g' in 6 rows" in notes
    assert "Dropped 36 external rows with a missing covariate" in notes
    pd.testing.assert_frame_equal(data, before)


def test_a_change_from_a_filled_baseline_is_not_observed():
    data = simulated()
    data.loc[:9, "x"] = np.nan
    found = fit(data, left="y - x", missing="impute")
    assert_same(found, fit(data.assign(y=data.y - data.x), missing="impute"))


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("treat", {}),
        ("R", {}),
        ("g", {"strata": "g"}),
        ("t", {"left": "Surv(t, age > 30)", "terms": "x", "horizon": 1}),
        ("t", {"left": "age", "terms": "x + offset(log(t))", "family": "poisson"}),
        ("t", {"concept_shift": ecb.Known(ratio="t")}),
    ],
)
def test_what_is_never_imputed_stays_an_error(column, options):
    data = simulated().assign(t=lambda d: np.exp(d.y))
    data[column] = data[column].mask(data.index == 0)
    shifts = {"covariate_shift": "R ~ x", "concept_shift": "R ~ x"}
    with pytest.raises(ecb.DataError, match=f"'{column}' in 1 row.*no arm, source"):
        model(data, missing="impute", **shifts | options)


@pytest.mark.filterwarnings("ignore:.*shares 'base' with a model")
@pytest.mark.parametrize("missing", ["raise", "drop", "impute"])
def test_a_visit_is_imputed_wherever_its_column_stands(wide, missing):
    data = wide.assign(base=wide.x * 2 + wide.age % 7)
    data = data.assign(**{f"half_{visit}": data[visit] / 2 for visit in VISITS})

    def visits(form):
        left = f"cbind({', '.join(form.format(visit) for visit in VISITS)})"
        return fit(data, "x + base", left, missing=missing)

    expected = visits("-({0} - base)")
    assert expected.nobs == len(wide)
    assert_same(visits("base - {0}"), expected)
    assert_same(visits("base - {0} / 2 - half_{0}"), expected)


def test_a_baseline_given_on_one_row_serves_every_visit(wide):
    long = as_long(wide.assign(base=wide.x * 2 + wide.age % 7))
    once = long.assign(base=long.base.where(long.week == "Week 8"))
    before = once.copy()
    for left in ("y - base", "base - y"):
        assert_same(fit(once, left=left, **LONG), fit(long, left=left, **LONG))
    pd.testing.assert_frame_equal(once, before)
    with pytest.raises(ecb.FormulaError, match=r"as in -\(y - base\)"):
        fit(long, "base", "base - y", **LONG)


def test_arithmetic_around_cbind_is_refused_by_name(wide):
    with pytest.raises(ecb.FormulaError, match="must be the whole left side"):
        fit(wide, left=f"{WIDE} - x")


@pytest.mark.parametrize("condition", ['g == "a"', 'g != "a"', "age > 30"])
def test_a_subset_on_a_characteristic_given_once_brings_a_warning(wide, condition):
    long, options = as_long(wide), {"subset": condition}
    assert_same(fit(long, "x", **LONG | options), fit(wide, "x", left=WIDE, **options))
    first = ~long.duplicated(["R", "who"])
    once = long.assign(g=long.g.where(first), age=long.age.where(first))
    fit_warned("blank on some of their rows", once, "x", **LONG | options)


def test_a_flag_that_is_blank_on_purpose_brings_none(wide):
    long = as_long(wide)
    spare = long.assign(y=0.0, FLAG="")
    both = pd.concat([spare, long.assign(FLAG="Y")])
    assert_same(fit(both, subset='FLAG == "Y"', **LONG), fit(long, **LONG))


def test_a_cutoff_cannot_count_a_patient_once_a_row(wide):
    with pytest.raises(ecb.FormulaError, match="Write the cutoff as a number"):
        model(as_long(wide), subset="x > median(x)", **LONG)
