"""Conditions, and the account of the rows that they leave out."""

import json

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._data.columns.frame import Frame
from ecborrow._data.subsets.conditions import evaluate
from tests.support import assert_same, fit, fit_warned, model, simulated, summary_text

NA = np.nan
SMALL = pd.DataFrame(
    {
        "a": [1, 1, NA, NA, 3, 3],
        "b": [NA, 0, 0, 5, NA, 5],
        "s": list("uv") * 2 + ["", None],
    }
)


# From R 4.2.2, with the blanks of s as "".
@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("a > 2", [0, 0, NA, NA, 1, 1]),
        ("!a > 2", [1, 1, NA, NA, 0, 0]),
        ("a > 2 & b > 2", [0, 0, 0, NA, NA, 1]),
        ("a > 2 | b > 2", [NA, 0, NA, 1, 1, 1]),
        ("!(a > 2 & b > 2)", [1, 1, 1, NA, NA, 0]),
        ("is.na(a) | a > 2", [0, 0, 1, 1, 1, 1]),
        ("is.na(a + b) == FALSE", [0, 1, 0, 0, 0, 1]),
        ("is.na(a) + is.na(b) < 1", [0, 1, 0, 0, 0, 1]),
        ("a %in% c(1, 2)", [1, 1, 0, 0, 0, 0]),
        ("!(a %in% c(1, 2))", [0, 0, 1, 1, 1, 1]),
        ("a < b", [NA, 0, NA, NA, NA, 1]),
        ("log(a) * 2 > -1", [1, 1, NA, NA, 1, 1]),
        ("ifelse(is.na(a), b, a) > 2", [0, 0, 0, 1, 1, 1]),
        ("ifelse(a > 2, 1, 0) == 1", [0, 0, NA, NA, 1, 1]),
        ('s != "u"', [0, 1, 0, 1, 1, 1]),
        ('s == ""', [0, 0, 0, 0, 1, 1]),
        ('s != " "', [1, 1, 1, 1, 0, 0]),  # as in SAS
        ('s %in% c(" ", "v")', [0, 1, 0, 1, 1, 1]),
        ('s %in% c("", "v")', [0, 1, 0, 1, 1, 1]),
    ],
)
def test_a_condition_has_rs_value(condition, expected):
    found, _ = evaluate("subset", condition, Frame(SMALL, "data"), np.arange(6), {})
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "convert", [list, pd.to_datetime, lambda d: pd.to_datetime(d).date]
)
def test_dates_are_compared_in_their_order(convert):
    frame = Frame(
        {"day": convert(["2015-01-01", "2014-12-31", None, "2016-02-03"])}, "data"
    )
    for condition, expected in (
        ('day >= "2015-01-01"', [1, 0, NA, 1]),
        ('day < "2015-06-01"', [1, 1, NA, 0]),
        ('day != "UNK"', [1, 1, 1, 1]),
    ):
        found, _ = evaluate("subset", condition, frame, np.arange(4), {})
        np.testing.assert_array_equal(found, expected)
    for condition in ('day > "01JUN2015"', 'day != "01/01/2015"'):
        with pytest.raises(ecb.DataError, match="quoted date, year first"):
            evaluate("subset", condition, frame, np.arange(4), {})


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("site != 701", "Put quotes around the labels"),
        ("day > 19000", "quoted date"),
        ('day != "2015-01-01 00:00"', "a time of day"),
        ('zoned != "2015-01-01"', "a time zone"),
        ('day > as.Date("2015-01-01")', "quoted date"),
        ("day - day > 3", "compute a column"),
    ],
)
def test_a_column_that_is_no_number_gets_a_conditions_cure(condition, words):
    columns = {"site": ["701", "702"], "day": pd.to_datetime(["2015-01-01"] * 2)}
    columns["zoned"] = columns["day"].tz_localize("UTC")
    with pytest.raises(ecb.DataError, match=words):
        evaluate("subset", condition, Frame(columns, "data"), np.arange(2), {})


@pytest.mark.parametrize("cutoff", ["median(age)", "age.quantile(0.2)", "np.mean(age)"])
def test_a_cutoff_may_not_move_with_the_sample(cutoff):
    data = simulated()
    assert fit(data, subset=f"age > {cutoff}").nobs < len(data)
    with pytest.raises(ecb.FormulaError, match="cutoff as a number"):
        model(data, validation=data.assign(age=data.age + 9), subset=f"age > {cutoff}")


@pytest.fixture
def data():
    data = simulated(n_arms=3)
    data["flag"] = np.where(data.R == 1, np.where(data.index % 7, "Y", "N"), None)
    data["year"] = np.where(data.R == 0, 2010 + data.index % 10, NA)
    data.loc[[300, 301], "year"] = NA
    return data


CONDITIONS = {
    "subset": "treat != 2",
    "trial_subset": 'flag == "Y"',
    "external_subset": "year >= 2013",
}


def by_hand(data):
    return data[(data.treat != 2) & ((data.flag == "Y") | (data.year >= 2013))]


def test_the_subsets_equal_a_frame_filtered_by_hand(data):
    result, expected = fit(data, **CONDITIONS), fit(by_hand(data))
    assert_same(result, expected)
    assert result.weights.index.equals(expected.weights.index)


def test_a_long_list_of_patients_to_leave_out():
    data = simulated().assign(who=[f"P{n}" for n in range(600)])
    listed = ", ".join(f'"{who}"' for who in data.who[::3])
    found = fit(data, subset=f"!(who %in% c({listed}))")
    assert_same(found, fit(data[data.index % 3 > 0]))


def test_they_apply_to_validation_data(data):
    other = data.assign(x=data.x[::-1].to_numpy(), y=data.y + 0.1)
    assert_same(
        fit(data, validation=other, **CONDITIONS),
        fit(by_hand(data), validation=by_hand(other)),
    )
    with pytest.raises(ecb.FormulaError, match=r"'year'.*validation data"):
        model(data, validation=other.drop(columns="year"), **CONDITIONS)


def test_faults_in_rows_that_are_left_out_stop_nothing():
    data = simulated()
    faulty = data.iloc[[0, 1, 400]].assign(
        treat=["failed", None, 1], age=["<18", NA, 40], y=np.inf, g="out"
    )
    both = pd.concat([faulty, data])
    assert_same(fit(both, subset='g != "out"'), fit(data))


@pytest.mark.parametrize("blank", [None, NA, ""])
def test_a_label_that_no_row_has_is_usable(blank):
    data = simulated()
    found = fit(data.assign(DTYPE=blank), subset='DTYPE != "LOCF" & is.na(DTYPE)')
    assert_same(found, fit(data))


@pytest.mark.filterwarnings("ignore:.*carried forward")
def test_a_label_like_another_earns_a_warning():
    data = simulated()
    data["DTYPE"] = np.where(data.index % 9, "", "LOCF")
    fit_warned("never has it, and has 'LOCF'", data, subset='DTYPE != "LOFC"')
    data["site"] = np.where(data.index % 9, "01", "02")
    fit_warned("never has it, and has '02'", data, subset='site != "2"')
    data["visit"] = "Week 2"
    assert fit(data, subset='visit != "Week 12"').nobs == len(data)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"subset": 'flag == "Y"'}, "no external row.*belongs in trial_subset"),
        ({"trial_subset": 'flag != "n"'}, "looks for 'n'.*has 'N'"),
        ({"trial_subset": 'flag == "T"'}, "no trial row.*has 'N', 'Y'"),
        ({"subset": "treat > 0 | R == 0"}, "no row of the control arm"),
        ({"subset": "treat == 0"}, "no row of a treated arm"),
        ({"subset": "agee > 30"}, "Did you mean 'age'"),
        ({"subset": "year != NA"}, r"is\.na"),
        ({"subset": 'flag = "Y"'}, "Test equality with =="),
        ({"subset": "g != 1"}, "holds text: 'a', 'b', 'c'"),
        ({"subset": 'g == c("a", "b")'}, "Write x %in%"),
        ({"subset": "age"}, "true or false"),
        ({"subset": "flag & age > 3"}, "true or false"),
        ({"subset": '"flag" == "Y"'}, "names no column"),
        ({"subset": [True]}, "as text"),
        ({"subset": 'age == "30"'}, "numbers with text"),
    ],
)
def test_a_bad_condition_is_refused(data, options, words):
    with pytest.raises(ecb.EcborrowError, match=words):
        model(data, **options)


def test_an_external_subset_needs_external_rows(data):
    with pytest.raises(ecb.EcborrowError, match="no meaning"):
        ecb.Plan("y ~ x", treatment="t", source=False, external_subset="x > 0")
    with pytest.raises(ecb.DataError, match="nothing to select from"):
        model(data[data.R == 1], external_subset="x > 0")


def test_every_row_is_accounted_for(data, monkeypatch):
    monkeypatch.setattr(
        "ecborrow._inference.drift.sensitivity.default_drifts", lambda *_: [0]
    )
    data.loc[[1, 3, 303], "x"] = NA
    result = fit(data, missing="drop", **CONDITIONS)
    rows = json.loads(result.to_json())["rows"]
    others = {"other_arm": 80, "no_arm": 0, "no_source": 0}
    assert rows["read"] == {"control": 80, "treated": 80, "external": 360} | others
    steps = rows["left_out"]
    assert steps["subset"]["rows"]["other_arm"] == 80
    assert steps["external_subset"]["undecided"]["external"] == 2
    stages = [rows["analysed"], rows["dropped_missing"]]
    stages += [step["rows"] for step in steps.values()]
    for group, count in rows["read"].items():
        assert sum(stage.get(group, 0) for stage in stages) == count
    text = summary_text(result)
    assert "trial, other (treat = 2) 80 80" in text
    assert "External subset year >= 2013" in text
    assert "leaves out 2 rows where a missing value" in text


def test_the_fingerprint_ignores_a_conditions_spacing_alone():
    def of(**options):
        return ecb.Plan("y ~ x", treatment="t", **options).fingerprint

    assert of(subset='a=="x y"&b>1') == of(subset=' a == "x y" & b > 1')
    assert of(subset='a == "x y"') != of(subset='a == "xy"')
    assert of(subset="a > 1") != of(trial_subset="a > 1")


@pytest.mark.parametrize(
    "condition", ["x.isin([1])", "open('f') == x", "is.na(x.__class__())", "x[0] > 1"]
)
def test_a_plan_files_condition_runs_no_code(condition, tmp_path):
    path = tmp_path / "plan.toml"
    start = 'format = 1\noutcome = "y ~ x"\ntreatment = "t"\n'
    path.write_text(f'{start}trial_subset = "{condition}"')
    with pytest.raises(ecb.FormulaError, match="may use only"):
        ecb.Plan.load(path)
