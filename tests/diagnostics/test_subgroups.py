import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.meta_analysis import combine_effects

import ecborrow as ecb
from tests.output.figures import faults
from tests.support import fit, fit_warned, simulated

ESTIMATORS = ["trial_only", "shrinkage"]


def patients(seed=0, **options):
    data = simulated(seed, n_trial=420, n_external=480, **options)
    rng, n = np.random.default_rng(seed + 100), len(data)
    time, lost = rng.exponential(np.exp(data.x / 2)), rng.exponential(4, n)
    return data.assign(
        sex=rng.choice(["F", "M"], n),
        smoker=rng.integers(2, size=n),
        time=np.minimum(time, lost),
        event=time < lost,
        years=rng.uniform(1, 2, n),
        count=rng.poisson(2, n),
        early=data.y / 2 + rng.normal(size=n),
        late=data.y.mask(rng.random(n) < 0.2),
        cured=1 * (data.y > 0),
    )


DATA = patients()


def assert_is_fit(rows, result, effect="effect"):
    expected = result.estimates.xs(effect, level="estimand").loc[ESTIMATORS]
    np.testing.assert_allclose(rows[expected.columns], expected, rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_inflation": 2, "alternative": "larger", "alpha": 0.025, "null": -0.1},
        {"left": "cured", "family": "binomial", "contrast": "log_odds_ratio"},
        {"left": "Surv(time, event)", "horizon": 1.5, "max_inflation": 2},
        {"left": "Surv(time, event)", "horizon": 1, "measure": "survival"},
        {"left": "cbind(early, late)"},
        {"left": "cbind(late, early)", "at": "late"},
        {"left": "late", "missing": "impute"},
        {"strata": ["sex", "g"], "baseline": "unadjusted", "cov_type": "HC3"},
        {"subset": "age > 25", "external_subset": 'g != "c"'},
        {"concept_shift": None, "covariate_shift": ecb.Known(ratio=1), "source": "R"},
    ],
)
def test_a_row_is_a_fit_on_that_subset(options):
    table = fit(DATA, "x + sex", **options).subgroups(["sex", "smoker"])
    for name, level, terms in [("sex", "M", "x"), ("smoker", 0, "x + sex")]:
        alone = fit(DATA[DATA[name] == level], terms, **options)
        assert_is_fit(table.loc[name, level], alone)
        assert table.loc[name, level].filter(like="n_").iloc[0, :3].sum() == alone.nobs
    assert (table["note"] == "").all()


@pytest.mark.parametrize(
    ("terms", "by", "level", "left"),
    [
        ("x * sex", "sex", "F", "x"),
        ("age + x:sex", "sex", "F", "age + x"),
        ("0 + sex + x", "sex", "F", "x"),
        ("age + x:smoker", "smoker", 0, "age"),
        ("age + x:smoker", "smoker", 1, "age + x"),
        ("x + scale(smoker)", "smoker", 1, "x"),
        ('x + I(g == "a")', "g", "b", "x"),
        ("ns(age, 3) + sex", "sex", "M", "ns(age, 3)"),
        ("sex", "sex", "M", "1"),
    ],
)
def test_constant_terms_are_left_out(terms, by, level, left):
    table = fit(DATA, terms).subgroups(by)
    assert_is_fit(table.loc[by, level], fit(DATA[DATA[by] == level], left))


def test_rates_censoring_and_the_outcome_as_a_term():
    def fits(data, terms):
        rate = f"count ~ {terms} + offset(log(years))"
        shift = {"concept_shift": f"R ~ {terms} + outcome()", "treatment": "treat"}
        lost = {"horizon": 1, "censoring": f"~ {terms}"}
        yield ecb.Model(rate, data, family="poisson", **shift).fit()
        yield ecb.Model(f"y - age ~ {terms}", data, **shift).fit()
        yield fit(data, terms, "Surv(time, event)", **lost)

    women = fits(DATA[DATA.sex == "F"], "x")
    for main, alone in zip(fits(DATA, "x + sex"), women, strict=True):
        assert_is_fit(main.subgroups("sex").loc["sex", "F"], alone)


def test_the_horizon_stays_and_short_external_follow_up_borrows_nothing():
    short = (DATA.R == 0) & (DATA.sex == "M") & (DATA.time > 1)
    data = DATA.assign(time=DATA.time.mask(short, 1), event=DATA.event & ~short)
    data.loc[(data.sex == "F") & (data.R == 0), "time"] *= 1.5
    options = {"left": "Surv(time, event)", "measure": "hazard"}
    with pytest.warns(ecb.BorrowingWarning, match="on the trial alone: sex = M"):
        table = (main := fit(data, "x", **options)).subgroups("sex")
    options["horizon"] = main._study.sample.endpoint.horizon
    assert_is_fit(table.loc["sex", "F"], fit(data[data.sex == "F"], "x", **options))
    men = data[(data.sex == "M") & (data.R == 1)]
    assert_is_fit(table.loc["sex", "M"], fit(men, "x", **options))
    assert "horizon" in table.loc[("sex", "M", "shrinkage"), "note"]


def test_long_data_are_split_by_patient():
    wide = DATA.drop(columns="y").assign(id=DATA.index)
    visits = [wide.assign(week=4, y=wide.early), wide.assign(week=12, y=wide.late)]
    visits[0].loc[::3, "sex"] = None  # as the patient's other row has it
    long = pd.concat(visits).sample(frac=1, random_state=0)
    result = fit(long, id="id", visit="week", subset="age > 25")
    alone = fit(DATA[DATA.sex == "F"], left="cbind(early, late)", subset="age > 25")
    assert_is_fit(result.subgroups("sex").loc["sex", "F"], alone)
    with pytest.raises(ecb.EcborrowError, match="the visit column"):
        result.subgroups("week")
    moved = long.assign(g=long.g.mask(long.week == 4, "a"))
    with pytest.raises(ecb.DataError, match="'g' changes within"):
        fit(moved, id="id", visit="week").subgroups("g")
    # The men have no last visit, and must not be analysed at the one before it.
    short = long[(long.week == 4) | (long.sex == "F")]
    result = fit_warned("over half", short, id="id", visit="week")
    with pytest.warns(ecb.BorrowingWarning, match="Not fitted.*sex = M"):
        result.subgroups("sex")


def test_each_level_has_its_own_score_and_source_weights():
    data = DATA.assign(R=DATA.R.mask(DATA.R == 0, 2 + DATA.index % 3))
    both = {"sources": "separate", "trial": 1, "max_inflation": 2}
    table = fit(data, "x", score='~ age + I(g == "a")', **both).subgroups("g")
    alone = fit(data[data.g == "b"], "x", score="~ age", **both)
    assert_is_fit(table.loc["g", "b"], alone)

    data = DATA[(DATA.R == 1) | (DATA.sex == "F")]
    with pytest.warns(ecb.BorrowingWarning, match="on the trial alone: sex = M"):
        table = fit(data, "x", score="~ age").subgroups("sex")
    assert_is_fit(table.loc["sex", "M"], fit(data[data.sex == "M"], "x"))


def test_a_validation_sample_is_split_too():
    later = patients(1)
    table = fit(DATA, "x + sex", validation=later).subgroups("sex")
    alone = fit(DATA[DATA.sex == "F"], "x", validation=later[later.sex == "F"])
    assert_is_fit(table.loc["sex", "F"], alone)
    with pytest.raises(ecb.DataError, match="validation data lack the column 'sex'"):
        fit(DATA, validation=later.drop(columns="sex")).subgroups("sex")


def test_an_arm_is_found_where_another_is_absent():
    data = patients(n_arms=3)
    data = data[(data.treat != 1) | (data.sex == "F")]
    result = fit(data, control=0)
    table = result.subgroups("sex", arm=2)
    assert_is_fit(
        table.loc["sex", "F"], fit(data[data.sex == "F"], control=0), "effect[2]"
    )
    assert_is_fit(table.loc["sex", "M"], fit(data[data.sex == "M"], control=0))
    with pytest.warns(ecb.BorrowingWarning, match="Not fitted.*sex = M"):
        result.subgroups("sex", arm=1)
    with pytest.raises(ecb.EcborrowError, match="arm="):
        result.subgroups("sex")


def test_q_is_statsmodels_test_of_homogeneity():
    table = fit(DATA).subgroups(["g", "sex"])
    for _, rows in table.groupby(["variable", "estimator"]):
        with np.errstate(invalid="ignore"):
            pooled = combine_effects(rows.estimate.values, rows.std_err.values**2)
        expected = pooled.test_homogeneity().pvalue
        np.testing.assert_allclose(rows["interaction_pvalue"], expected, rtol=1e-10)


def awkward():
    site = DATA.sex.map({"F": "north", "M": "south"})
    site[:4], site[4:30], site[-7:] = "tiny", "small", None
    return DATA.assign(site=site)


def test_small_and_missing_levels_are_rows_under_one_warning():
    with pytest.warns(ecb.BorrowingWarning) as caught:
        table = fit(awkward()).subgroups(["site", "sex"])
    assert len(caught) == 1
    assert "'site' is missing for 7 patients" in str(caught[0].message)
    rows = table.loc["site"].xs("shrinkage", level="estimator")
    assert list(rows.index) == ["north", "small", "south", "tiny", "(missing)"]
    assert list(rows["estimate"].isna()) == [False, False, False, True, True]
    assert "more rows than coefficients" in rows.loc["tiny", "note"]
    assert "under five a coefficient" in rows.loc["small", "note"]
    assert rows[["n_treated", "n_control", "n_external"]].sum().sum() == len(DATA)
    assert rows["interaction_pvalue"].notna().all()
    assert len(table.loc["sex", "F"]) == 2  # with no warning about an unsorted index


def test_later_changes_to_the_frame_are_not_seen():
    data = DATA.copy()
    result = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x").fit(data)
    before = result.subgroups("smoker")
    data.loc[:300, ["smoker", "y"]] = 1
    data["new"] = data.smoker
    pd.testing.assert_frame_equal(result.subgroups("smoker"), before)
    with pytest.raises(ecb.DataError, match="add it and fit again"):
        result.subgroups("new")


@pytest.mark.skipif(pd.__version__ < "3", reason="copies are lazy from pandas 3 on")
def test_keeping_the_frame_copies_nothing():
    kept = fit(DATA)._originals.data
    assert np.shares_memory(kept["years"].to_numpy(), DATA["years"].to_numpy())


@pytest.mark.parametrize(
    ("by", "options", "message"),
    [
        ("y", {}, "part of the outcome"),
        ("event", {"left": "Surv(time, event)", "horizon": 1}, "part of the outcome"),
        ("treat", {}, "the treatment column"),
        ("R", {}, "the source column"),
        ("age", {}, "looks continuous"),
        ("Sex", {}, "Did you mean 'sex'"),
        ("typed", {}, "differ only in case"),
        ("blank", {}, "blank in every trial row"),
        ([], {}, "list of names"),
        (DATA.sex, {}, "column's name"),
        ("sex", {"left": "scale(y)"}, "depends on which rows"),
        ("sex", {"covariate_shift": ecb.Known(ratio="years")}, "another ratio"),
    ],
)
def test_what_defines_no_subgroups_is_refused(by, options, message):
    data = DATA.assign(typed=DATA.sex.mask(DATA.x > 1, "f"), blank=np.nan)
    with pytest.raises(ecb.EcborrowError, match=message):
        fit(data, **options).subgroups(by)


def test_the_plot_draws_the_table():
    result = fit(awkward(), left="cured", family="binomial", contrast="log_ratio")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecb.BorrowingWarning)
        table, figure = result.subgroups("site"), result.plot_subgroups("site")
    assert not faults(figure)
    (axes,) = figure.axes
    points = [line for line in axes.lines if line.get_marker() in "sD"]
    drawn = np.concatenate([line.get_xdata() for line in points])
    np.testing.assert_allclose(drawn[2:], np.exp(table["estimate"].dropna()))
    assert [text.get_text() for text in axes.texts].count("not fitted") == 2
