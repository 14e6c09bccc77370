"""The imputation models: against R, against numerical derivatives, and at the edges."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import ecborrow as ecb
from ecborrow._core.imputation import likelihood
from tests.incomplete import VISITS, WIDE, with_gaps, with_visits
from tests.support import (
    assert_same,
    fit,
    fit_warned,
    numbers,
    simulated,
    third_party_data,
    weight_derivatives,
)

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def reference_rows():
    return pd.read_csv(HERE / "simulated.csv").query("study != 'B' & study != 'C'")


@pytest.mark.parametrize("at", ["v2", "v3"])
def test_the_values_of_a_separate_implementation(at, reference_rows):
    """Its standard errors are numerical derivatives, good to 1e-5."""
    table = pd.read_csv(HERE / "visits_reference.csv", index_col=[0, 2, 3])
    found = fit(reference_rows, "x1 + x2", WIDE, at=at, cov_type="HC0").estimates
    expected = table.loc[f"visit_{at}"].loc[found.index]
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.std_err, expected.std_err, rtol=0, atol=1e-6)


def arm_means(result):
    table = result.by_visit().estimate.xs("trial_only", level="estimator").unstack()
    return table[["treated", "control"]].to_numpy().T


def test_gaps_agree_with_gls(reference_rows):
    """R's nlme::gls in each arm (ML, corSymm, varIdent), at the trial's mean x."""
    expected = [
        [0.41151395, 0.53969803, 0.59988625],
        [0.50853362, 0.49831554, 0.23400798],
    ]
    found = arm_means(fit(reference_rows, "x1 + x2", WIDE))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_dropout_agrees_with_gls_on_beat_the_blues():
    """As above, and good to 1e-4."""
    expected = [
        [15.14204, 13.94579, 13.86559, 11.26345],
        [19.08870, 17.46053, 15.83493, 13.42987],
    ]
    result = ecb.Model(
        "cbind(bdi.2m, bdi.4m, bdi.6m, bdi.8m) ~ bdi.pre",
        third_party_data("btheb.csv"),
        treatment="treatment",
        control="TAU",
        source=False,
    ).fit()
    np.testing.assert_allclose(arm_means(result), expected, rtol=0, atol=1e-4)


def one_visit(family):
    return lambda seed: with_gaps(simulated(seed, 120, 80, family), seed)


CASES = {
    "gaps": (lambda seed: with_visits(seed, 120, 80), WIDE, {}),
    "gaps, at v2": (lambda seed: with_visits(seed, 120, 80), WIDE, {"at": "v2"}),
    "dropout": (lambda seed: with_visits(seed, 120, 80, gaps=0), WIDE, {}),
    **{
        family: (one_visit(family), "y", {"family": family, "missing": "impute"})
        for family in ("gaussian", "binomial", "poisson")
    },
}


@pytest.mark.filterwarnings("ignore:.*under five a coefficient")
@pytest.mark.parametrize("with_validation", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_influence_is_the_derivative_in_the_rows_weights(case, with_validation):
    draw, left, options = CASES[case]
    frames = [draw(seed) for seed in range(1 + with_validation)]

    def fitted(data, validation=None):
        shifts = {"covariate_shift": "R ~ x", "concept_shift": "R ~ x + outcome()"}
        return fit(data, left=left, validation=validation, **shifts, **options)

    rows = np.arange(0, 200 * len(frames), 57 if with_validation else 41)
    found = fitted(*frames)._analysis.estimates
    analytic = np.concatenate([found[name].influence for name in [*found][:3]])
    numerical = weight_derivatives(
        lambda *d: numbers(fitted(*d))[:9, 0], frames, rows, copies=20
    )
    np.testing.assert_allclose(analytic[:, rows], numerical, atol=2e-5, rtol=1e-4)


def test_the_influence_holds_where_a_level_has_all_dropped_out():
    data = with_visits(0, 120, 80)
    data.loc[(data.g == "c") & (data.treat == 1), "v2"] = np.nan
    rows, options = np.arange(1, 120, 27), {"left": WIDE, "terms": "x + g"}
    found = fit(data, **options)._analysis.estimates["trial_only"].influence
    numerical = weight_derivatives(
        lambda d: numbers(fit(d, **options))[3:6, 0], [data], rows
    )
    np.testing.assert_allclose(found[:, rows], numerical, atol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_one_visit_is_the_groups_own_glm_with_the_stated_leverage(family):
    data = with_gaps(simulated(family=family))
    result = fit(data, family=family, missing="impute")
    sample, kind = result._analysis.sample, getattr(sm.families, family.capitalize())()
    leverage = result._analysis.estimates["trial_only"].leverage
    for (in_trial, _), group in data.groupby(["R", "treat"]):
        seen = smf.glm("y ~ x + age", group, family=kind).fit(tol=1e-12)
        filled = group.y.fillna(seen.predict(group))
        np.testing.assert_allclose(sample.value.values[group.index], filled, atol=1e-8)
        if in_trial:
            whole = smf.glm("y ~ x + age", group.assign(y=filled), family=kind).fit()
            h = pd.Series(whole.get_hat_matrix_diag(), group.index)
            own = pd.Series(seen.get_hat_matrix_diag(), group.dropna().index)
            rise = (own - h).clip(lower=0).fillna(0) * min(1, 2 * group.y.isna().mean())
            np.testing.assert_allclose(leverage[group.index], h + rise, atol=1e-6)


def test_the_leverage_counts_the_earlier_visits():
    data = with_visits(gaps=0)
    leverage = fit(data, left=WIDE)._analysis.estimates["trial_only"].leverage
    arm = data[data.treat == 1]
    h = smf.ols("v1 ~ x + age", arm).fit().get_influence().hat_matrix_diag
    own = smf.ols("v3 ~ x + age + v1 + v2", arm).fit().get_influence().hat_matrix_diag
    seen = arm.v3.notna().to_numpy()
    h[seen] += 2 * (1 - seen.mean()) * np.maximum(0, own - h[seen])
    np.testing.assert_allclose(leverage[arm.index], h)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("concept", [None, "R ~ x", "R ~ x + y"])
def test_with_nothing_missing_it_is_the_complete_outcome(family, concept):
    data = simulated(family=family)
    options = {"family": family, "concept_shift": concept}
    found = fit(data, missing="impute", **options)
    np.testing.assert_array_equal(numbers(found), numbers(fit(data, **options)))


def test_gaps_at_other_visits_alone_change_nothing():
    data = with_visits().assign(v3=simulated().y)
    np.testing.assert_array_equal(
        numbers(fit(data, left=WIDE)), numbers(fit(data, left="v3"))
    )


def test_the_units_of_the_visits_and_covariates_do_not_matter():
    data = with_visits()
    other = data.assign(v1=data.v1 * 1e9, v2=data.v2 * 1e-9 + 1e-4, age=data.age + 1e7)
    found = numbers(fit(other.assign(v3=data.v3 * 1e6), left=WIDE)) / 1e6
    np.testing.assert_allclose(found, numbers(fit(data, left=WIDE)), rtol=1e-7)


def test_an_offset_is_a_known_part_of_every_visits_mean():
    data = with_visits()
    change = data.assign(**{visit: data[visit] - data.age / 9 for visit in VISITS})
    shifts = dict.fromkeys(["covariate_shift", "concept_shift"], "R ~ x")
    found, expected = (
        fit(rows, terms, WIDE, **shifts)._analysis.sample.value.values
        for rows, terms in ((data, "x + offset(age / 9)"), (change, "x"))
    )
    np.testing.assert_allclose(found, expected + data.age / 9)


@pytest.mark.parametrize("baseline", ["x", "0 * x"])
def test_a_visit_that_the_terms_settle_adds_nothing(baseline):
    data = with_visits().eval(f"v0 = {baseline}")
    assert_same(fit(data, left="cbind(v0, v1, v2, v3)"), fit(data, left=WIDE))


def test_a_sparse_later_visit_does_not_matter_under_dropout():
    data = with_visits(gaps=0)
    data["v4"] = data.v3.where(data.index < 4) + 1
    assert_same(fit(data, left="cbind(v1, v2, v3, v4)", at="v3"), fit(data, left=WIDE))


@pytest.mark.filterwarnings("ignore:.*over half")
def test_visits_that_never_meet_need_no_covariance_unless_one_is_analysed():
    data = with_visits(gaps=0)
    early = data.index % 4 < 2
    apart = data.assign(v1=data.v1.where(early), v2=data.v2.mask(early))
    assert_same(fit(apart, left=WIDE), fit(apart, left="cbind(v2, v1, v3)"))
    with pytest.raises(ecb.FitError, match="no patient has both 'v1' and 'v2'"):
        fit(apart, left=WIDE, at="v2")


def test_a_level_with_no_observed_outcome_does_not_depend_on_its_coding():
    data = with_visits()
    data.loc[(data.g == "a") & (data.treat == 1), "v3"] = np.nan
    first, second = (
        fit_warned("lack a level", data.assign(g=g), "x + g", WIDE)
        for g in (data.g, pd.Categorical(data.g, ["c", "b", "a"]))
    )
    assert_same(first, second)


def test_a_constant_arm_is_imputed_by_its_constant():
    for family, value in (("gaussian", 0.1), ("binomial", 0), ("poisson", 0)):
        data = simulated(family=family)
        data = with_gaps(data.assign(y=data.y.where(data.treat == 0, value)))
        result = fit_warned("standard error 0", data, family=family, missing="impute")
        assert numbers(result)[3].tolist() == [value, 0]


def test_a_copied_visit_is_refused():
    with pytest.raises(ecb.FitError, match="'v3' follows exactly from the earlier"):
        fit(with_visits().eval("v3 = 2 * v2 + x"), left=WIDE)


def test_a_likelihood_with_no_maximum_is_an_error():
    """One patient has both visits in the treated arm, and no term is left to spare."""
    data = with_visits(gaps=0).assign(v2=simulated().y)
    arm = data.index[data.treat == 1]
    data.loc[arm[3:60], "v1"] = data.loc[arm[60:], "v2"] = np.nan
    with pytest.raises(ecb.FitError, match="'v2' in the treated arm did not converge"):
        fit(data, left="cbind(v1, v2)")


def test_running_out_of_steps_is_an_error_and_never_a_number(monkeypatch):
    monkeypatch.setattr(likelihood, "_MAX_STEPS", 2)
    with pytest.raises(ecb.FitError, match="did not converge"):
        fit(with_visits(), left=WIDE)
