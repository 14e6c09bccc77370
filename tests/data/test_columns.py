"""Frames as they really arrive: the clean result, or an error that names the cause."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ecborrow as ecb
from tests.support import (
    LALONDE_TERMS,
    assert_same,
    fit,
    fit_warned,
    model,
    simulated,
    third_party_data,
)


@pytest.mark.parametrize("term", ["x", "I(x > 3)", "scale(x)"])
def test_missing_values_are_counted_by_column_and_source(data, term):
    data.loc[[0, 1, 500], "x"] = np.nan
    data.loc[[2], "y"] = np.nan
    named = r"'y' in 1 row \(1 trial\), 'x' in 3 rows \(2 trial, 1 external\).*'drop'"
    with pytest.raises(ecb.DataError, match=named):
        model(data, term)


def test_drop_gives_every_model_the_same_rows(data):
    data = data.astype({"R": float, "treat": float}).assign(site=data.g)
    gaps = {
        "x": [0, 1],
        "age": [500],
        "y": [3],
        "treat": [4],
        "R": [5],
        "g": [501],
        "site": [7],
    }
    for column, rows in gaps.items():
        data.loc[rows, column] = np.nan
    options = {"covariate_shift": "R ~ age", "concept_shift": "R ~ g", "strata": "site"}
    result = fit(data, "I(x > median(x))", missing="drop", **options)
    assert_same(result, fit(data.dropna(), "I(x > median(x))", **options))
    assert result.weights.index.equals(data.dropna().index)
    lines = [line.split() for line in result.summary().as_text().split("\n")]
    assert ["trial,", "treated", "(treat", "=", "1)", "119", "3", "116"] in lines
    assert ["external", "360", "2", "358"] in lines


def test_blank_text_is_missing(data):
    data.loc[[0, 1], "g"] = ["", "  "]
    with pytest.raises(ecb.DataError, match="'g' in 2 rows"):
        model(data, "g")


def test_other_columns_have_no_effect(data):
    messy = data.assign(gaps=np.nan, lists=[[1]] * len(data), when=pd.NaT)
    messy = pd.concat([messy, messy.gaps], axis=1).rename(columns={"g": 7})
    assert_same(fit(messy), fit(data))


@pytest.mark.parametrize(
    ("terms", "left", "named"),
    [
        ("log(age - 20)", "y", r"'log\(age - 20\)' is infinite"),
        ("sqrt(x)", "y", r"'sqrt\(x\)' is infinite or undefined"),
        ("I(age * 9^9^9)", "y", "infinite"),
        ("x", "log(y)", r"'log\(y\)'"),
        ("I(z > 3)", "y", "'z' is infinite in 1 row"),
        ("I(log(age - 21) > 3)", "y", "undefined"),
        ("ifelse(sqrt(x) > 1, 1, 2)", "y", "undefined"),
        ("exp(6 * age)", "y", r"exp\(6 \* age\)"),
    ],
)
def test_infinite_values_name_the_term(data, terms, left, named):
    data["z"] = data.x.where(data.index > 0, np.inf)
    with pytest.raises(ecb.DataError, match=named):
        model(data, terms, left)


@pytest.mark.parametrize(
    "index",
    [
        lambda n: np.arange(n) % 7,
        lambda n: np.arange(n)[::-1],
        lambda n: [f"p{i}" for i in range(n)],
    ],
)
def test_the_index_is_only_a_label(data, index):
    other = data.set_axis(index(len(data)))
    result = fit(other, "x + I(age - age.mean())")
    assert_same(result, fit(data))
    assert result.weights.index.equals(other.index)


@pytest.mark.parametrize(
    "convert",
    [
        *(
            "int8",
            "uint8",
            "float32",
            "float16",
            "Int8",
            "Float32",
            "int8[pyarrow]",
            object,
        ),
        pd.SparseDtype(float, 20),
        lambda column: column.map(Decimal),
        lambda column: column.map(Decimal).astype(pd.ArrowDtype(pa.decimal128(5, 1))),
        lambda column: pd.Series([v if v % 2 else Decimal(v) for v in column]),
    ],
)
def test_every_numeric_type_is_float64(data, convert):
    age = (
        convert(data.age)
        if type(convert).__name__ == "function"
        else data.age.astype(convert)
    )
    terms = "age + I(age**2) + I((age - 50)^3)"
    assert_same(fit(data.assign(age=age), terms), fit(data, terms))


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_booleans_are_zero_and_one(dtype):
    data = simulated(family="binomial").assign(old=lambda d: 1 * (d.age > 50))
    other = data.copy()
    for name in ("R", "treat", "y", "old"):
        other[name] = (data[name] == 1).astype(dtype)
    assert_same(*(fit(d, "x + old:x", family="binomial") for d in (other, data)))


@pytest.mark.parametrize(
    "dtype",
    [
        *(object, "string", "string[pyarrow]", "category"),
        pd.ArrowDtype(pa.string()),
        pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())),
        pd.CategoricalDtype(["unused", "c", "a", "b"], ordered=True),
    ],
)
def test_every_text_type_is_plain_text(data, dtype):
    assert_same(fit(data.astype({"g": dtype}), "g * x"), fit(data, "g * x"))


def test_text_that_reads_as_numbers_is_ambiguous(data):
    data["code"] = data.g.map({"a": "1", "b": "2", "c": "3"})
    with pytest.raises(ecb.DataError, match=r"'code' is text.*to_numeric.*C\(code\)"):
        model(data, "code")
    for ages in (data.age.astype(str), data.age.astype(object)):
        with pytest.raises(ecb.DataError, match=r"'age' is text.*all but '<18'"):
            model(data.assign(age=ages.where(data.index > 0, "<18")))
    assert_same(fit(data, "C(code)"), fit(data, "g"))
    assert_same(fit(data.astype({"code": "category"}), "code"), fit(data, "g"))
    assert_same(fit(data, "I(code == '2')"), fit(data, "I(g == 'b')"))


def test_dates_are_not_numbers(data):
    data["when"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.age, "D")
    with pytest.raises(ecb.DataError, match=r"'when' holds.*Convert"):
        model(data, "when")


@pytest.mark.parametrize("term", ["name", "C(serial)", "patid", "name:x"])
def test_an_id_is_refused_before_any_large_matrix(term):
    data = simulated(0, 50_000, 50_000)
    data["serial"] = data["patid"] = data.index
    data["name"] = "p" + data.index.astype(str)
    tracemalloc.start()
    try:
        with pytest.raises(ecb.DataError, match="looks like an ID"):
            model(data, term)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_polars_frames_and_dicts(data):
    expected = fit(data, "x + g")
    columns = {name: column.tolist() for name, column in data.items()}
    assert_same(fit(columns, "x + g"), expected)
    for kind in (pl.String, pl.Categorical, pl.Enum(["c", "b", "a", "unused"])):
        assert_same(fit(pl.DataFrame(columns).cast({"g": kind}), "x + g"), expected)


def test_a_model_does_not_see_later_changes_to_the_frame(data):
    expected, built = fit(data), model(data)
    data.loc[:, ["x", "y"]] = 0.0
    result = built.fit()
    assert_same(result, expected)
    assert result.sensitivity(0.1).equals(expected.sensitivity(0.1))


@pytest.mark.parametrize(
    ("frame", "named"),
    [
        (lambda d: "trial.csv", "read_data"),
        (lambda d: d.to_numpy(), "not a ndarray"),
        (lambda d: d[:0], "no rows"),
        (lambda d: {"y": [1, 2], "x": [1]}, "do not line up"),
        (lambda d: pd.concat([d, d.x], axis=1), "2 columns named 'x'"),
        (lambda d: d.assign(x=[[1]] * len(d)), "'x' holds lists"),
        (lambda d: d.rename(columns={"treat": "Treat"}), "Did you mean 'Treat'"),
    ],
)
def test_unusable_frames(data, frame, named):
    with pytest.raises(ecb.DataError, match=named):
        model(frame(data))


@pytest.mark.parametrize(("control", "treated"), [(1, 2), (2, 1), ("placebo", "drug")])
def test_labels_are_never_guessed(data, control, treated):
    coded = data.assign(
        treat=data.treat.map({0: control, 1: treated}),
        R=data.R.map({0: "EHR", 1: "RCT"}),
    )
    with pytest.raises(ecb.DataError, match=r"'EHR', 'RCT'.*trial="):
        model(coded)
    with pytest.raises(ecb.DataError, match=f"'{treated}'.*control="):
        model(coded, trial="RCT")
    with pytest.raises(ecb.DataError, match=r"'rct'.*'EHR', 'RCT'"):
        model(coded, trial="rct", control=control)
    assert_same(fit(coded, trial="RCT", control=control), fit(data))


def test_labels_override_zero_and_one(data):
    flipped = data.assign(R=1 - data.R, treat=1 - data.treat)
    assert_same(fit(flipped, trial=0, control=1), fit(data))


def test_external_rows_with_a_blank_arm_or_their_own_label_are_controls(data):
    treat = data.treat.astype(object)
    treat[[300, 301, 302, 303]] = [None, "", "SOC", np.nan]
    result = fit(data.assign(treat=treat))
    assert_same(result, fit(data))
    assert "'SOC' are taken as controls" in result.summary().as_text()


@pytest.mark.parametrize("spelling", ["drug", "Drug "])
def test_treated_external_rows_are_counted(data, spelling):
    data["treat"] = data.treat.map({0: "placebo", 1: "drug"})
    data.loc[300:306, "treat"] = spelling
    with pytest.raises(
        ecb.DataError, match="7 external rows with a treated arm's label"
    ):
        model(data, control="placebo")


def test_a_typing_slip_does_not_make_a_third_arm(data):
    data["treat"] = data.treat.map({0: "placebo", 1: "drug"})
    data.loc[0, "treat"] = "Placebo"
    with pytest.raises(ecb.DataError, match="'Placebo' and 'placebo'"):
        model(data, control="placebo")


def test_several_external_sources_are_pooled_with_a_warning(data):
    sources = data.assign(R=np.where(data.R == 1, "trial", data.g))
    assert_same(fit_warned("one external source", sources, trial="trial"), fit(data))


def test_other_codings_of_a_binary_outcome():
    data = simulated(family="binomial")
    words = data.assign(y=data.y.map({0: "no", 1: "yes"}))
    with pytest.raises(ecb.DataError, match=r'I\(y == "\.\.\."\)'):
        model(words, family="binomial")
    with pytest.raises(ecb.DataError, match=r"has 1, 2.*I\(y == \.\.\.\)"):
        model(data.assign(y=data.y + 1), family="binomial")
    with pytest.raises(ecb.DataError, match="negative in"):
        model(data.assign(y=data.y - 1), family="poisson")
    named = fit(words, left='I(y == "yes")', family="binomial", concept_shift=None)
    assert_same(named, fit(data, family="binomial", concept_shift=None))


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda v: v.drop(columns="x"), "lack the column 'x'"),
        (lambda v: v.drop(columns="y"), "lack the column 'y'"),
        (lambda v: v[v.R == 1], "no usable external rows"),
        (lambda v: v[v.R == 0], "trial is empty.*validation data"),
        (lambda v: v[(v.R == 0) | (v.treat == 1)], "no usable trial controls"),
        (lambda v: v[v.g != "c"], "level 'c' of 'g'"),
        (lambda v: v[v.old == 0], "level '1' of 'old'"),
        (lambda v: v.assign(g=v.g == "a"), "'g' holds labels in the data but numbers"),
        (lambda v: v.assign(x=v.x.astype(str)), "'x' is text"),
        (lambda v: v.assign(treat=v.treat * 2), "'treat' has '2'"),
        (
            lambda v: v.assign(y=v.y.where(v.R == 1)),
            r"validation data.*'y' in 360 rows",
        ),
    ],
)
def test_a_validation_frame_that_does_not_match(data, spoil, named):
    data, validation = (d.assign(old=1 * (d.age > 50)) for d in (data, simulated(1)))
    with pytest.raises(ecb.DataError, match=named):
        model(data, "x + g + old", concept_shift=None, validation=spoil(validation))


def test_a_validation_samples_treated_outcomes_are_not_used(data):
    validation, options = simulated(1), {"concept_shift": "R ~ x + ns(y, 3)"}
    blind = validation.assign(y=validation.y.where(validation.treat == 0))
    assert_same(*(fit(data, validation=v, **options) for v in (blind, validation)))


def test_a_known_shift_as_a_column_number_or_function(data):
    data["a"] = np.exp(-(data.age**2) / 5000)
    narrow = data.astype({"age": "int8"}).sample(frac=1, random_state=0)
    by_function = ecb.Known(ratio=lambda d: np.exp(-(d.age**2) / 5000))
    by_column = fit(data, covariate_shift=ecb.Known(ratio="a"))
    assert_same(fit(narrow, covariate_shift=by_function), by_column)
    by_number = fit(data, concept_shift=ecb.Known(ratio=1))
    assert_same(fit(data.assign(b=1), concept_shift=ecb.Known(ratio="b")), by_number)


@pytest.mark.parametrize(
    ("known", "named"),
    [
        ({"probability": 1.2}, "between 0 and 1"),
        ({"probability": 0}, "above 0 in trial rows"),
        ({"ratio": "x"}, "not negative"),
        ({"ratio": "g"}, "holds labels"),
        ({"ratio": "agee"}, "Did you mean 'age'"),
        ({"ratio": lambda d: [1, 2]}, "one number for each row"),
        ({"ratio": lambda d: d.nothing}, "failed: AttributeError"),
        ({"ratio": lambda d: d.age.sort_values()}, "another index"),
    ],
)
def test_impossible_known_shifts(data, known, named):
    with pytest.raises(ecb.DataError, match=named):
        model(data, covariate_shift=ecb.Known(**known))


def test_a_registry_with_treated_patients():
    """The lungcancer data of the R package intFRT."""
    data = third_party_data("intfrt_lungcancer.csv.gz")
    options = {
        "terms": "sex + age + race + hist + tsize",
        "left": "survtime > 3",
        "family": "binomial",
        "trial": "C9633",
        "source": "cohort",
        "covariate_shift": None,
        "concept_shift": "~ sex + age + race + hist + tsize",
    }
    with pytest.raises(ecb.DataError, match="4,517 external rows with a treated"):
        model(data, **options)
    result = fit(data[(data.cohort == "C9633") | (data.treat == 0)], **options)
    assert result.nobs == 335 + 16_217 - 4_517
    assert result.borrowed.effective_size > 1000


@pytest.mark.parametrize("via", ["stata", "parquet", "polars"])
def test_lalonde_after_a_round_trip(lalonde, tmp_path, via):
    narrow = lalonde.astype(dict.fromkeys(lalonde.columns[:8], "int8"))
    if via == "stata":
        narrow.to_stata(tmp_path / "d.dta", write_index=False)
        back = pd.read_stata(tmp_path / "d.dta")
    elif via == "parquet":
        narrow.to_parquet(tmp_path / "d.parquet")
        back = pd.read_parquet(tmp_path / "d.parquet", dtype_backend="pyarrow")
    else:
        back = pl.from_pandas(narrow)
    terms = f"{LALONDE_TERMS} + I(age^2)"
    assert_same(fit(back, terms, "re78 - re75"), fit(lalonde, terms, "re_dif"))


@pytest.mark.parametrize(
    "dtype", ["float32", "Float32", "float32[pyarrow]", ">f4", ">f8"]
)
def test_narrow_decimals_keep_their_side_of_a_threshold(data, dtype):
    data["h"] = (6.7 + 0.3 * data.y).round(1)
    data["dose"] = data.g.map({"a": 0.1, "b": 0.2, "c": 0.0})
    other = data.astype({"h": dtype, "dose": dtype, "treat": dtype})
    options = {"terms": "x + I(dose == 0.1)", "left": "h >= 6.7", "family": "binomial"}
    assert_same(fit(other, **options), fit(data, **options))


@pytest.mark.parametrize(
    ("family", "left", "spoil", "named"),
    [
        ("binomial", "y", lambda y: y + 1, "validation data.*0/1"),
        ("binomial", "y == 1", lambda y: 2 * y, "validation data have the level '1'"),
        ("poisson", "y", lambda y: y.where(y < 3, -99), "validation data.*negative"),
    ],
)
def test_a_validation_outcome_is_checked_too(family, left, spoil, named):
    data, other = (simulated(seed, family=family) for seed in (0, 1))
    options = {"family": family, "concept_shift": None}
    with pytest.raises(ecb.DataError, match=named):
        model(data, left=left, validation=other.assign(y=spoil(other.y)), **options)


def test_a_compared_label_must_be_spelled_one_way(data):
    shouting = simulated(1).assign(g=lambda d: d.g.str.upper())
    for terms, named in (
        ("I(g == 'a')", "'g' of the validation data"),
        ("g", "g = 'A'"),
    ):
        with pytest.raises(ecb.DataError, match=named):
            model(data, terms, validation=shouting)
    data.loc[500:, "g"] = shouting.g
    with pytest.raises(ecb.DataError, match="also has 'A'"):
        model(data, "I(g == 'a')")
    assert_same(
        fit(data, "I(g %in% c('a', 'A'))"),
        fit(data.assign(z=data.g.isin(["a", "A"])), "z"),
    )


def test_an_ordered_category_keeps_its_order_across_frames(data):
    order = pd.CategoricalDtype(["c", "b", "a"], ordered=True)
    data = data[data.g != "c"].astype({"g": order})
    other = simulated(1).astype({"g": order})
    assert_same(
        *(fit(data, f"I(g {how} 'a')", validation=other) for how in (">=", "=="))
    )
    with pytest.raises(ecb.FormulaError, match="declare the same"):
        model(data, "I(g >= 'a')", validation=other.astype({"g": str}))


def test_numeric_ids_are_known_by_name(data):
    serial = np.random.default_rng(0).permutation(600)
    for name in ("ptid", "PATNO", "subject", "study_id", "Unnamed: 0"):
        with pytest.raises(ecb.DataError, match="looks like an ID"):
            model(data.assign(**{name: serial}), ".")
    expected = fit(data.assign(id=serial), "I(id)")
    for name in ("lipids", "fluid_ml"):
        assert_same(fit(data.assign(**{name: serial}), name), expected)


def test_reusing_only_the_trial_in_a_validation_sample_warns(data):
    fit_warned(
        "120 trial controls",
        data,
        validation=pd.concat([data[:240], simulated(1)[240:]]),
    )


def test_strata_that_cannot_be_blocks(data):
    with pytest.raises(ecb.DataError, match=r"240 of 240.*only one arm"):
        model(data, strata="x")
    fit_warned(
        "only one arm", data.assign(s=data.index.where(data.index > 9, 0)), strata="s"
    )
