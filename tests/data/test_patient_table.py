"""Every form of the data gives one table of patients, whose first stage is blind."""

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._data.blind.study import read_blind
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.patients.outcomes import observed_parts
from ecborrow._data.study import build_study
from ecborrow._formula.evaluation import Evaluator

VISITS = ["v1", "v2", "v3"]
SEEDS = range(12)
LEFT_SIDES = ["{}", "{} - base", "log({} / base)", "ifelse(died == 1, 0, {})"]


def random_trial(rng, n=120):
    """With blanks in the covariates and the visits, and a level outside the trial."""
    in_trial = np.arange(n) < n // 2
    data = pd.DataFrame(
        {
            "who": rng.permutation(n),
            "R": 1 * in_trial,
            "arm": np.where(in_trial & (np.arange(n) % 2 == 1), "drug", "placebo"),
            "site": rng.integers(2, size=n),
            "age": rng.uniform(20, 80, n),
            "sex": np.where(
                in_trial | (rng.random(n) < 0.9), rng.choice([*"FM"], n), "U"
            ),
            "base": rng.lognormal(size=n),
            "died": 1 * (rng.random(n) < 0.1),
            **{visit: rng.lognormal(size=n) for visit in VISITS},
        }
    )
    for name in ("sex", "base", *VISITS):
        data[name] = data[name].mask(rng.random(n) < 0.1)
    return data.sample(frac=1, random_state=rng, ignore_index=True)


def as_long(wide, rng):
    """The first visits come first, so that the patients keep their order."""
    long = wide.melt(wide.columns.drop(VISITS), VISITS, "visit", "y")
    later = long[len(wide) :].sample(frac=1, random_state=rng)
    is_absent = later.y.isna() & (later.died == 0) & (rng.random(len(later)) < 0.5)
    # A covariate need be given on only one of a patient's rows.
    return pd.concat([long[: len(wide)], later[~is_absent].assign(sex=None)])


def specification(left, **options):
    usual = {"treatment": "arm", "control": "placebo", "source": "R", "id": "who"}
    return ecb.Plan(f"{left} ~ sex + base", strata="site", **usual, **options)._spec


def contents(table):
    """All but the columns of follow-up, as plain values."""
    baseline = [name for name, rule in table.rules.items() if rule.is_blind]
    return {
        "keys": table.keys,
        "source": table.places.source,
        "arm": table.places.arm,
        "strata": table.strata,
        "columns": {name: list(table.columns[name]) for name in baseline},
        "blank": {name: table.was_blank(name) for name in baseline},
        "filled": table.filled,
        "excluded": {why: lost.source for why, lost in table.excluded.items()},
    }


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("left", LEFT_SIDES)
def test_wide_and_long_forms_give_one_table(seed, left):
    rng = np.random.default_rng(seed)
    wide, options = random_trial(rng), {"missing": ["drop", "impute"][seed % 2]}
    if seed % 3:
        options["subset"] = "age > 25"
    parts = ", ".join(left.format(visit) for visit in VISITS)
    studies = (
        build_study(specification(f"cbind({parts})", **options), wide),
        build_study(
            specification(left.format("y"), visit="visit", **options),
            as_long(wide, rng),
        ),
    )
    np.testing.assert_equal(*(contents(study.patients) for study in studies))
    outcomes = [
        observed_parts(study.formulas.left, Evaluator(study.patients.columns, {}))
        for study in studies
    ]
    for one, other in zip(*outcomes, strict=True):
        np.testing.assert_allclose(one.numbers, other.numbers, rtol=1e-14)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("v3 - base", {}),
        ("cbind(v1, v2, v3)", {}),
        ("ifelse(died == 1, 0, y)", {"visit": "visit"}),
        ("Surv(v1, died | v2 > 1)", {"horizon": 1, "censoring": "~ age"}),
    ],
)
def test_the_first_stage_reads_no_arm_and_no_outcome(seed, left, options):
    rng = np.random.default_rng(seed)
    data = random_trial(rng)
    data = as_long(data, rng) if "visit" in options else data
    subset = "age > 25" if seed % 3 else None
    missing = ["drop", "impute"][seed % 2]
    spec = specification(left, missing=missing, subset=subset, **options)
    unblinded = data.columns.intersection(["arm", "died", "y", *VISITS])
    # An external patient's outcome is read, and a blank one can exclude them.
    data[unblinded] = data[unblinded].where(data.R == 1)
    shuffled, trial = data.copy(), data.R == 1
    for name in unblinded:
        shuffled.loc[trial, name] = rng.permutation(data.loc[trial, name].to_numpy())

    expected = read_blind(spec, data).patients
    assert not unblinded.isin(expected.rules).any()
    for other in (shuffled, data.drop(columns=unblinded)):
        table = read_blind(spec, other).patients
        np.testing.assert_equal(contents(table), contents(expected))
        assert table.selection.left_out == expected.selection.left_out


def test_the_first_stage_says_who_is_in_and_why_not():
    data = random_trial(np.random.default_rng(0))
    table = read_blind(specification("v3", missing="impute"), data).patients
    trial, incomplete = data.R == 1, data[["sex", "base"]].isna().any(axis=1)
    dropped = ~trial & incomplete
    outside = ~dropped & (data.sex == "U")
    np.testing.assert_array_equal(table.keys, np.flatnonzero(~dropped & ~outside))
    lost = {why: len(places) for why, places in table.excluded.items()}
    assert lost == {"missing": dropped.sum(), "level": outside.sum()}
    filled = data.base.fillna(data.base[trial].mean())
    np.testing.assert_allclose(table.columns["base"], filled[table.keys])


@pytest.mark.parametrize(
    ("formula", "options", "roles"),
    [
        ("y - base ~ 1", {}, "y: OUTCOME, base: BASELINE"),
        ("cbind(b - u, b - v) ~ 1", {}, "u: VISIT, b: BASELINE, v: VISIT"),
        ("Surv(t - s, a | b) ~ 1", {}, "t: EVENT, s: BASELINE, a: EVENT, b: EVENT"),
        ("n ~ offset(log(t))", {"family": "poisson"}, "n: EVENT, t: EXPOSURE"),
    ],
)
def test_each_column_has_one_role(formula, options, roles):
    left = LeftSide.of(ecb.Plan(formula, treatment="arm", source="R", **options)._spec)
    assert ", ".join(f"{c}: {role.name}" for c, role in left.roles.items()) == roles


def test_a_column_named_like_a_function_chooses_nothing():
    data = random_trial(np.random.default_rng(0)).drop(columns="sex")
    options = {"treatment": "arm", "control": "placebo", "source": "R"}
    plain, renamed = (
        ecb.Model(
            f"v3 - {name} ~ {name}",
            data.rename(columns={"base": name}),
            missing="impute",
            **options,
        ).fit()
        for name in ("base", "mask")
    )
    assert renamed.estimates.equals(plain.estimates)
