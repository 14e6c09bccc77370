"""Scale, rank, separation and size."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import ecborrow as ecb
from ecborrow._formula import matrices
from tests.support import assert_same, fit, fit_warned, model, numbers, simulated

FAMILIES = ["gaussian", "binomial", "poisson"]


def with_reference(data, first):
    levels = sorted(set(data.g), key=lambda level: level != first)
    return data.assign(g=pd.Categorical(data.g, levels))


@pytest.mark.parametrize("family", FAMILIES)
def test_huge_covariates_and_a_year_with_its_powers(family):
    data = simulated(family=family).assign(t=lambda d: d.age % 10)
    scaled = data.assign(x=data.x * 1e9, t=data.t + 2015)
    terms = "x + t + I(t^2)"
    assert_same(fit(scaled, terms, family=family), fit(data, terms, family=family))


def test_nothing_to_borrow_survives_bad_scaling(data):
    data = data.assign(y=data.y + 1e9, x=data.x * 1e-9, t=data.age % 20 + 2000)
    result = fit(data, "x + t + I(t^2) + I(t^3)", concept_shift=None)
    assert result.shrinkage.guard.isna().all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("validation", [None, 1])
def test_collinear_and_constant_columns_are_named(family, validation):
    def padded(seed):
        data = simulated(seed, family=family)
        return data.assign(both=0.1 * data.x + data.age, same=0.3, text="one")

    options = {"family": family, "validation": validation and padded(validation)}
    result = fit_warned(
        "'same', 'both', 'text'", padded(0), "x + same + age + both + text", **options
    )
    assert_same(result, fit(padded(0), **options))
    assert sum("collinear" in note for note in result.notes) == 1


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("terms", ["x + g", "x * g"])
def test_a_site_with_no_treated_patient_ignores_the_reference_level(family, terms):
    data = simulated(family=family).query("not (g == 'a' and treat == 1)")
    results = [
        fit_warned(
            "treated arm cannot estimate",
            with_reference(data, level),
            terms,
            family=family,
        )
        for level in "abc"
    ]
    assert_same(results[0], results[1])
    assert_same(results[0], results[2])


def test_the_open_coefficient_makes_predictions_vary_least(data):
    data = data.query("not (g == 'a' and treat == 1)")
    trial = data[data.R == 1].assign(b=lambda d: 1 * (d.g == "b"))
    predicted = smf.ols("y ~ x + b", trial[trial.treat == 1]).fit().predict(trial)
    # Least variance gives the unseen site the mean prediction of the other rows.
    expected = predicted[trial.g != "a"].mean()
    result = fit_warned("cannot estimate", data, "x + g")
    assert result.estimates.estimate["trial_only", "treated"] == pytest.approx(expected)


def test_a_cell_that_only_external_rows_have_ignores_the_reference_level(data):
    data = data.assign(h=np.where(data.age > 50, "old", "young"))
    data = data.query("not (R == 1 and g == 'a' and h == 'old')")
    options = {"covariate_shift": "R ~ x", "concept_shift": "R ~ x"}
    results = [
        fit_warned("cannot estimate", with_reference(data, level), "g * h", **options)
        for level in "ab"
    ]
    assert_same(*results)


@pytest.mark.parametrize("reference", ["a", "excluded"])
@pytest.mark.parametrize("in_model", ["covariate_shift", "concept_shift"])
def test_a_level_that_the_trial_excluded_is_removed_first(data, reference, in_model):
    validation = simulated(1)
    data.loc[580:, "g"] = validation.loc[590:, "g"] = "excluded"
    options = {"terms": "ns(x, 3)", in_model: "R ~ ns(x, 3) + g"}
    result = fit_warned(
        "Removed 20 external rows and 10 validation rows",
        with_reference(data, reference),
        validation=validation,
        **options,
    )
    assert_same(result, fit(data[:580], validation=validation[:590], **options))
    assert "level not in trial" in result.summary().as_text()


@pytest.mark.parametrize("term", ["sick", "I(age > 90)"])
def test_a_two_valued_column_counts_as_a_factor(data, term):
    data["sick"] = 1 + (data.index >= 550)
    data.loc[550:, "age"] = 95
    assert_same(
        fit_warned("Removed 50 external rows", data, f"x + {term}"),
        fit(data[:550], "x"),
    )
    with pytest.raises(ecb.DataError, match=r"50 external rows.*Remove those rows"):
        model(data, f"x + {term}", covariate_shift=ecb.Known(ratio=1))


def test_a_binary_outcome_never_removes_rows():
    data = simulated(family="binomial").assign(y=lambda d: d.y * (1 - d.R))
    assert (
        fit_warned("no events", data, family="binomial", concept_shift=None).nobs == 600
    )


def test_a_level_only_in_the_trial_gives_the_limit(data):
    data = data.query("not (g == 'a' and R == 0)")
    results = [fit_warned("is certain", with_reference(data, g), "x + g") for g in "ab"]
    assert_same(*results)
    assert (results[0].weights.k[data.g == "a"] == 1).all()
    # The limit: a fixed offset that is large enough stands for an infinite coefficient.
    shifts = dict.fromkeys(
        ("covariate_shift", "concept_shift"),
        "R ~ x + I(g == 'b') + offset(40 * (g == 'a'))",
    )
    assert_same(results[0], fit(data, "x + g", **shifts), rtol=1e-7)


@pytest.mark.parametrize("baseline", ["trial_only", "unadjusted"])
@pytest.mark.parametrize("column", ["x", "y"])
def test_no_overlap_gives_trial_only(data, column, baseline):
    data[column] += 100 * (1 - data.R)
    result = fit_warned("No overlap", data, concept_shift=None, baseline=baseline)
    alone = fit(data[data.R == 1], baseline=baseline)
    assert_same(result, alone)
    assert (result.borrowed == 0).all()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_of_some_rows_gives_the_limit(family):
    data = simulated(family=family)
    data.loc[(data.g == "a") & (data.treat == 1), "y"] = 0
    results = [
        fit_warned(
            "Separation in the treated arm",
            with_reference(data, g),
            "x + g",
            family=family,
        )
        for g in "ab"
    ]
    assert_same(*results, rtol=1e-6)
    others = data[(data.R == 1) & (data.g != "a")]
    link = getattr(sm.families, family.capitalize())()
    rest = smf.glm("y ~ x + g", others[others.treat == 1], family=link).fit()
    found = results[0].estimates.estimate["trial_only", "treated"]
    assert found == pytest.approx(rest.predict(others).sum() / 240)


def test_separation_of_a_whole_arm_leaves_it_an_intercept():
    data = simulated(family="binomial")
    data["y"] = data.y.where(data.treat == 0, 1 * (data.x > 0.4))
    result = fit_warned("y ~ 1", data, family="binomial")
    treated = result.estimates.xs("treated", level="estimand")
    np.testing.assert_allclose(treated.loc["trial_only"], treated.loc["unadjusted"])
    assert list(result.models["treated"].params.index) == ["Intercept"]


@pytest.mark.parametrize(
    ("family", "value", "said"),
    [
        ("binomial", 0, "no events"),
        ("poisson", 0, "no events"),
        ("binomial", 1, "constant"),
        ("gaussian", 0.1, "constant"),
    ],
)
@pytest.mark.parametrize("arm", ["treated", "control"])
def test_an_arm_with_a_constant_outcome(family, value, said, arm):
    data = simulated(family=family)
    data.loc[(data.R == 1) & (data.treat == (arm == "treated")), "y"] = value
    result = fit_warned(said, data, family=family)
    for name in ("unadjusted", "trial_only", "shrinkage"):
        row = result.estimates.loc[(name, arm)]
        assert (row.estimate, row.std_err) == (value, 0)
        assert np.isnan(row.pvalue)
    assert np.isnan(result.t_test(arm).pvalue)
    assert result.bse.effect > 0
    assert "nan" not in result.summary().as_text()
    assert result.models[arm].fittedvalues.mean() == pytest.approx(value, abs=1e-6)
    if value == 0:
        with pytest.raises(ecb.FitError, match=f"{arm} is 0.*no events"):
            fit(data, family=family, contrast="log_ratio")


def test_empty_and_small_arms(data):
    with pytest.raises(ecb.DataError, match="treated arm is empty"):
        model(data[data.treat == 0])
    with pytest.raises(ecb.DataError, match="control arm is empty"):
        model(data[data.treat == data.R])
    with pytest.raises(ecb.DataError, match="treated arm is empty"):
        model(data.assign(x=data.x.where(data.treat == 0)), missing="drop")
    with pytest.raises(ecb.DataError, match="3 rows and its outcome model has 3 coeff"):
        model(data[(data.treat == 0) | (data.index < 6)])
    fit_warned("only 14 rows", data[(data.treat == 0) | (data.index < 28)])
    fit(data[(data.treat == 0) | (data.index < 30)])
    rare = data.assign(y=data.index % 11 == 0)
    fit_warned("only 11 events", rare, family="binomial")
    fit_warned("only 9 rows", data[:249])


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ("x + C(p):C(q)", r"widest term is 'C\(p\):C\(q\)'"),
        ("poly(x, 5000)", r"poly\(x, 5000\).*2,000"),
        ("bs(x, df = 1e9)", r"bs\(x, df = 1e9\).*2,000"),
        (" * ".join(f"I(x + {i})" for i in range(30)), "too many terms"),
        ("(" + " + ".join(f"I(x + {i})" for i in range(30)) + ")^9", "too many terms"),
    ],
)
def test_too_many_design_columns(data, terms, named):
    with pytest.raises(ecb.FormulaError, match=named):
        model(data.assign(p=data.index % 60, q=data.index % 59), terms)


def test_the_quick_matrix_is_formulaics(data):
    columns = {"v0": data.x.to_numpy(), "v1": data.age.to_numpy(dtype=float)}
    terms = [("v1",), ("v0",), ("v0", "v1")]
    quick, plain = (
        matrices._products(terms, columns, 600),
        matrices._by_formulaic(terms, columns),
    )
    assert quick[1] == plain[1]
    np.testing.assert_array_equal(quick[0], plain[0])


def test_a_shared_matrix_gives_the_numbers_of_separate_ones():
    data, options = (
        simulated(family="poisson"),
        {"family": "poisson", "concept_shift": None},
    )
    shared = model(data, "g + scale(x) + g:age", **options)
    sample = shared._study.sample
    assert np.shares_memory(sample.outcome.matrix, sample.concept_shift.matrix)
    options |= {
        "covariate_shift": "R ~ x + g:age + g",
        "concept_shift": "R ~ y + x + g / age",
    }
    np.testing.assert_allclose(
        numbers(shared.fit()), numbers(fit(data, "g + scale(x) + g:age", **options))
    )


@pytest.mark.parametrize(
    ("x", "said"), [(9999, "infinite count"), (99, "may be far off")]
)
def test_an_extreme_external_row_cannot_change_a_poisson_trial_only(x, said):
    data = simulated(family="poisson")
    expected = numbers(fit(data, family="poisson"))[:6]
    data.loc[599, "x"] = x
    result = fit_warned(said, data, family="poisson")
    np.testing.assert_allclose(numbers(result)[:6], expected)
    assert np.isfinite(numbers(result)).all()


def test_separation_with_no_reachable_limit_leaves_an_intercept():
    data = simulated(0, 20, 0, "poisson")
    treated = data.treat == 1
    data.loc[treated, "x"] = [1, 2, 3, 4, 5, 5.1, 7, 8, 9, 300]
    data.loc[treated, "y"] = [0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    result = fit_warned("Separation", data, "x + I(x^2)", family="poisson")
    assert result.params.treated == pytest.approx(0.1)


def test_an_outcome_that_is_constant_but_for_rounding(data):
    data["y"] = data.y.where(data.treat == 0, data.x + 0.1)
    assert fit_warned("constant", data, "age", "y - x").bse.treated == 0


def test_rates_are_not_taken_for_few_events():
    data = simulated(family="poisson")
    rates = fit(data, left="y / 1000", family="poisson")
    np.testing.assert_allclose(
        1000 * numbers(rates), numbers(fit(data, family="poisson"))
    )
