"""Left sides of flags, measurements and baselines, and `outcomes=`.

The figures for inputs/deaths.csv are those of the second release. The first test also
gets its figure from the outcome computed by hand.
"""

import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from tests.support import assert_same, fit, fit_warned, model, simulated, summary_text

IMPUTE = {"missing": "impute"}
LONG = {"id": "who", "visit": "week"}
COMBINES = "combines the flag 'died' with a measurement"


@pytest.fixture(scope="module")
def deaths():
    return pd.read_csv(Path(__file__).parent / "inputs" / "deaths.csv")


@pytest.fixture(scope="module")
def pairs():
    data = simulated()
    return data.assign(base=data.x + np.sin(data.index), died=1 * (data.index % 7 == 0))


def effect(result):
    return result.estimates.loc[("trial_only", "effect"), "estimate"]


def test_a_composite_that_is_known_for_all_is_right_and_silent(deaths):
    result = fit(deaths, "x", "ifelse(died == 1, 0, score)", **IMPUTE)
    assert effect(result) == pytest.approx(13.7664, abs=5e-5)
    assert_same(result, fit(deaths.fillna({"score": 0}), "x", "score"))


@pytest.mark.parametrize(
    ("left", "released"),
    [
        ("score * (1 - died)", 0.8729),
        ("ifelse(died == 1, 0, gappy)", 12.0201),
        ("pmin(score, 1000 * (1 - died))", None),
        ("I(gappy > 50 & died == 0)", None),
        ("score - 100 * died", None),
        ("cbind(gappy > 50, score * (1 - died))", None),
    ],
)
def test_a_flag_with_imputed_outcomes_warns(deaths, left, released):
    result = fit_warned(COMBINES, deaths, "x", left, **IMPUTE)
    assert released is None or effect(result) == pytest.approx(released, abs=5e-5)


@pytest.mark.parametrize(
    ("left", "outcomes"),
    [
        ("I(response - died)", None),
        ("I(response - died)", ["response", "died"]),
        ("cbind(died, score)", None),
        ("score * (1 - died)", "score"),
        ("ifelse(died == 1, 0, gappy)", "gappy"),
    ],
)
def test_a_flag_whose_patients_are_never_measured_warns(deaths, left, outcomes):
    data = deaths.assign(response=(1.0 * (deaths.score > 50)).mask(deaths.died == 1))
    fit_warned(COMBINES, data, "x", left, outcomes=outcomes, **IMPUTE)


def test_a_quantity_that_is_always_one_in_the_registry_is_no_flag(pairs):
    cycles = np.where(pairs.R == 1, 1 + pairs.index % 3, 1)
    data = pairs.assign(cycles=np.where(pairs.index % 10 == 0, np.nan, cycles))
    by_hand = data.assign(total=data.y * data.cycles)
    assert_same(
        fit(data, "x", "y * cycles", missing="drop"),
        fit(by_hand, "x", "total", missing="drop"),
    )


def test_a_flag_with_dropped_outcomes_warns(deaths):
    fit_warned(COMBINES, deaths, "x", "score * (1 - died)", missing="drop")


def test_a_flag_of_several_values_warns(deaths):
    data = deaths.assign(day=np.where(deaths.died, deaths.index % 80, 999))
    fit_warned("the flag 'day'", data, "x", "ifelse(day < 84, 0, gappy)", **IMPUTE)


@pytest.mark.parametrize("last", [np.nan, 40.0])
@pytest.mark.parametrize("on_every_row", [False, True])
def test_rows_that_stop_at_a_death_warn(deaths, last, on_every_row):
    each = deaths.assign(who=deaths.index, score=deaths.score.fillna(last))
    first = each.assign(week=1, score=50 + np.sin(each.who))
    first["died"] *= on_every_row
    third = each[each.died == 0].assign(week=3, score=lambda d: d.score + np.cos(d.who))
    long = pd.concat([first, each.assign(week=2), third])
    fit_warned(COMBINES, long, "x", "ifelse(died == 1, 0, score)", **LONG)


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), ("Yes", "No"), (1, 0)])
@pytest.mark.parametrize("blank_in", [[0], [1], [0, 1]])
@pytest.mark.parametrize("left", ["ifelse(FL == {!r}, 0, y)", "Surv(age, FL == {!r})"])
def test_a_flag_that_is_blank_for_no_in_any_source_is_refused(
    pairs, yes, no, blank_in, left
):
    flag = pairs.died.map({1: yes, 0: no})
    data = pairs.assign(FL=flag.mask((flag == no) & pairs.R.isin(blank_in)))
    options = {"horizon": 40} if "Surv" in left else {}
    with pytest.raises(ecb.DataError, match=f"is '{yes}' or, in .* with '?{no}"):
        model(data, "x", left.format(yes), missing="drop", **options)


def test_a_source_in_which_all_died_may_have_rows_with_no_outcome(pairs):
    data = pairs.assign(died=pairs.died.where(pairs.R == 1, 1))
    gappy = data.astype({"age": float, "died": float})
    gappy.loc[590:, ["age", "died"]] = np.nan
    options = {"left": "Surv(age, died)", "horizon": 60, "missing": "drop"}
    assert_same(fit(gappy, "x", **options), fit(data[:590], "x", **options))


@pytest.mark.parametrize("left", ["ifelse(died == 1, 0, score)", "Surv(score, died)"])
def test_no_message_advises_dropping_by_outcome(deaths, left):
    with pytest.raises(ecb.DataError, match="select patients by outcome") as error:
        model(deaths, "x", left, **({"horizon": 40} if "Surv" in left else {}))
    assert "drop" not in str(error.value)


@pytest.mark.parametrize("missing", ["raise", "drop", "impute"])
def test_a_time_need_not_have_the_column_that_it_does_not_use(pairs, missing):
    relapse = pairs.y > 0.5
    data = pairs.assign(relapse=1 * relapse, day=(pairs.age / 2).where(relapse))
    data = data.assign(time=data.day.fillna(data.age), event=relapse | data.died)
    left = "Surv(ifelse(relapse == 1, day, age), relapse | died)"
    result = fit(data, "x", left, horizon=50, missing=missing)
    assert_same(result, fit(data, "x", "Surv(time, event)", horizon=50))
    with pytest.raises(ecb.DataError, match="missing values: 'day'"):
        model(data.assign(day=data.day.mask(data.R == 0)), "x", left, horizon=50)


@pytest.mark.parametrize(
    ("left", "terms", "shift", "shared"),
    [
        ("ifelse(died == 1, 0, y)", "x + y", "x", "y"),
        ("ifelse(died == 1, base, y)", "base", "x", "base"),
        ("base + y", "x + y", "x", "y"),
        ("base - y", "x", "x + y", "y"),
        ("y * (1 - died)", "x + died", "x", "died"),
    ],
)
def test_a_later_column_in_a_model_warns(pairs, left, terms, shift, shared):
    with pytest.warns(ecb.BorrowingWarning, match=f"shares '{shared}' .* outcomes="):
        model(pairs, terms, left, concept_shift=f"R ~ {shift}")


@pytest.mark.parametrize(
    "left", ["y - age", "100 * (y - age) / age", "log(y + 9) - log(age + 9)"]
)
def test_a_change_from_baseline_is_only_noted(pairs, left):
    assert "'age' is taken for the baseline" in summary_text(fit(pairs, left=left))
    assert "is taken for" not in summary_text(fit(pairs, left=left, outcomes="y"))


def test_declared_outcomes_are_no_covariates_and_the_rest_may_be(pairs):
    declared = {"outcomes": ["died", "y"]}
    with pytest.raises(ecb.FormulaError, match="uses the outcome column 'y'"):
        model(pairs, "x + y", "ifelse(died == 1, 0, y)", **declared)
    by_hand = pairs.assign(both=pairs.y.mask(pairs.died == 1, pairs.base))
    result = fit(pairs, "base", "ifelse(died == 1, base, y)", **declared)
    assert_same(result, fit(by_hand, "base", "both"))
    with pytest.raises(ecb.EcborrowError, match="'y' is part of the outcome"):
        result.subgroups("y")


def test_a_dot_has_no_column_of_the_left_side(pairs):
    data = pairs[["R", "treat", "x", "y", "base"]]
    expected = fit(data.assign(both=data.base + data.y), "x", "both")
    for outcomes in (None, ["base", "y"]):
        assert_same(fit(data, ".", "base + y", outcomes=outcomes), expected)


def test_an_outcome_named_second_is_shifted_and_split_as_one(pairs):
    shift = {"concept_shift": "R ~ base + I(y > 0)"}
    result = fit(pairs, "base", "base - y", outcomes="y", **shift)
    expected = fit(pairs, "base", "-(y - base)", **shift)
    assert_same(result, expected)
    pd.testing.assert_frame_equal(result.sensitivity([1]), expected.sensitivity([1]))
    pd.testing.assert_frame_equal(result.subgroups("g"), expected.subgroups("g"))


def test_in_long_data_only_a_declared_baseline_serves_other_rows(pairs):
    each = pairs.assign(who=pairs.index, later=pairs.y + np.cos(pairs.index))
    long = pd.concat([each.assign(week=1), each.assign(week=2, y=each.later)])
    once = long.assign(base=long.base.where(long.week == 1))
    expected = fit(each, left="cbind(y * base, later * base)")
    assert_same(fit(once, left="base * y", outcomes="y", **LONG), expected)
    with pytest.raises(ecb.DataError, match=r"'y' changes .* Add it to outcomes="):
        model(long, left="base * y", outcomes="base", **LONG)


@pytest.mark.parametrize(
    ("left", "outcomes", "said"),
    [
        ("y - base", "x", "'x', which is not on the left side"),
        ("y - base", [], "must name a column"),
        ("y - base", [1], "a column's name"),
        ("Surv(t, d)", "t", "names no column of 'd'"),
    ],
)
def test_a_plan_refuses_faulty_outcomes(left, outcomes, said):
    with pytest.raises(ecb.EcborrowError, match=said):
        ecb.Plan(f"{left} ~ x", treatment="treat", outcomes=outcomes)


def test_the_order_of_outcomes_does_not_change_a_plan():
    one, other = (
        ecb.Plan("a + b.abs() ~ x", treatment="treat", outcomes=list(names))
        for names in ("ab", "ba")
    )
    assert one.fingerprint == other.fingerprint


@pytest.mark.parametrize(
    ("left", "options"),
    [("y - base", {}), ("base - y", {"outcomes": "y"}), ("y - base", LONG)],
)
def test_a_registry_with_blanks_in_a_later_column_keeps_its_share(left, options):
    rng = np.random.default_rng(0)
    x, base, y = rng.normal(size=(3, 1000))
    registry = pd.DataFrame({"x": x, "base": base, "y": y, "who": range(1000)})
    registry.loc[:199, "base"] = np.nan
    plan = ecb.Plan(f"{left} ~ x", treatment="treat", source="R", **IMPUTE, **options)
    scenario = ecb.scenarios.from_registry(registry.assign(week=1), plan, n_trial=9000)
    drawn = scenario.draw(rng)
    # The standard error of a share of 0.2 among 10,000 is 0.004.
    assert (drawn.y - drawn.base).isna().mean() == pytest.approx(0.2, abs=0.016)
    assert drawn.base.isin(base).all()


# Each left side, with its value for the dead and for the living.
COMPOSITES = [
    ("ifelse({d} == 1, 0, {y})", "0", "y"),
    ("ifelse({d} == 0, {y} - base, -3)", "-3", "y - base"),
    ("ifelse({d}, base, {y})", "base", "y"),
    ("{y} * (1 - {d})", "0", "y"),
    ("(1 - {d}) * ({y} - base)", "0", "y - base"),
    ("pmin({y}, 99 - 109 * {d})", "-10", "y"),
    ("I({y} > base & !{d})", "0", "(y > base) + 0 * (y + base)"),
    ("{y} - base", "y - base", "y - base"),
    ("base - {y}", "base - y", "base - y"),
]


def random_case(rng):
    """The arguments of a fit, and those of the fit of the outcome computed by hand."""
    template, if_dead, if_alive = COMPOSITES[rng.integers(len(COMPOSITES))]
    data = simulated(rng.integers(99), 60, 60).drop(columns="y").assign(who=range(120))

    def with_blanks(values):
        return np.where(rng.random(120) < rng.choice([0, 0, 0, 0.1]), np.nan, values)

    data["base"] = with_blanks(data.x + rng.normal(size=120))
    dead, by_hand, rows = np.zeros(120, dtype=bool), {}, []
    for week in (1, 2):
        dead = dead | (rng.random(120) < 0.15)
        y = with_blanks(np.where(dead, np.nan, data.x + rng.normal(size=120)))
        data[f"d{week}"], data[f"y{week}"] = 1 * dead, y
        values = {"y": y, "base": data.base.to_numpy()}
        by_hand[f"v{week}"] = np.where(
            dead, *(eval(v, values) for v in (if_dead, if_alive))
        )
        rows.append(data.assign(week=week, d=1 * dead, y=y))
    form = rng.choice(["one", "wide", "long"])
    weeks = {"one": ["2"], "wide": ["1", "2"], "long": [""]}[form]
    parts = [template.format(d=f"d{week}", y=f"y{week}") for week in weeks]
    left = f"cbind({', '.join(parts)})" if form == "wide" else parts[0]
    common = {"terms": rng.choice(["x", "x + base"])}
    common["missing"] = rng.choice(["raise", "drop", "impute", "impute"])
    options = {"left": left, "data": data}
    if form == "long":
        options |= LONG | {"data": pd.concat(rows)}
    if rng.random() < 0.5:
        names = [letter + week for letter in "dy" for week in weeks]
        options["outcomes"] = [c for c in names if f"{{{c[0]}}}" in template]
    if form != "one" and common["missing"] == "drop" and "base" in template:
        common["terms"] = "x + base"  # so that both fits lose those who lack it
    computed = {"left": "v2" if form == "one" else "cbind(v1, v2)"}
    return options | common, computed | common | {"data": data.assign(**by_hand)}


def test_every_left_side_is_right_or_warns_or_is_refused():
    rng, ends = np.random.default_rng(0), Counter()
    for _ in range(120):
        written, by_hand = random_case(rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ecb.BorrowingWarning)
            try:
                result = fit(**written)
            except (ecb.DataError, ecb.FormulaError):
                ends["refused"] += 1
                continue
            # Only a warning about the left side excuses a wrong number.
            said = " ".join(str(warning.message) for warning in caught)
            if "combines the flag" in said or "outcomes=" in said:
                ends["warned"] += 1
                continue
            assert_same(result, fit(**by_hand), rtol=1e-6)
        ends["right"] += 1
    assert min(ends["refused"], ends["warned"], ends["right"]) >= 10, ends
