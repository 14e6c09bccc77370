"""No option is ignored."""

import pytest
import statsmodels.api as sm

import ecborrow as ecb
from tests.support import assert_same, fit, model, simulated


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"family": "logistic"}, "'gaussian', 'binomial', 'poisson'"),
        ({"family": sm.families.Gamma()}, "'gamma' is not a choice"),
        ({"family": sm.families.Binomial(sm.families.links.Probit())}, "probit link"),
        ({"missing": "omit"}, "'raise', 'drop'"),
        ({"recalibrate": "no"}, "True or False"),
        ({"stratum": "g"}, "'stratum' is not an option.*strata"),
        ({"strata": "gg"}, "Did you mean 'g'"),
        ({"strata": "treat"}, "both the treatment and the strata"),
        ({"treatment": "R"}, "both the treatment and the source"),
        ({"treatment": ["treat"]}, "column's name"),
        ({"control": [0]}, "one label"),
        ({"source": True}, "column's name"),
        ({"source": False}, "covariate_shift has no meaning"),
        ({"concept_shift": 1}, "Known"),
        ({"covariate_shift": None, "concept_shift": None}, "source=False"),
        ({"baseline": "pooled"}, "'trial_only', 'unadjusted'"),
        ({"rule": "standardised"}, "'standardized', 'paper'"),
        ({"effect": "arm"}, "'direct', 'by_arm'"),
        ({"contrast": "ratio"}, "'log_ratio'"),
        ({"cov_type": "HC1"}, "'HC0', 'HC2', 'HC3'"),
    ],
)
def test_a_bad_option_lists_the_choices(data, options, named):
    with pytest.raises(ecb.EcborrowError, match=named):
        fit(data, **options)


def test_a_misspelled_option_of_fit(data):
    with pytest.raises(ecb.EcborrowError, match=r"'cov' is not an option.*cov_type"):
        model(data).fit(cov="HC0")


def test_a_validation_sample_needs_a_shift_to_fit(data):
    known = dict.fromkeys(("covariate_shift", "concept_shift"), ecb.Known(ratio=1))
    with pytest.raises(ecb.EcborrowError, match="Remove validation="):
        model(data, source="R", validation=data, **known)


@pytest.mark.parametrize(("terms", "share"), [("x", 0.3), ("age", 1)])
def test_a_validation_sample_that_repeats_the_data_warns(data, terms, share):
    with pytest.warns(ecb.BorrowingWarning, match="independent"):
        model(data, terms, validation=data.sample(frac=share, random_state=0))
    model(data, terms, validation=simulated(1))  # chance matches do not


@pytest.mark.parametrize(
    "arguments",
    [{}, {"ratio": 1, "probability": 0.5}, {"prob": 0.5}, {"ratio": [1, 2]}],
)
def test_known_takes_one_named_value(arguments):
    with pytest.raises(ecb.EcborrowError, match="ratio="):
        ecb.Known(**arguments)


@pytest.mark.parametrize("family", [sm.families.Poisson(), sm.families.Poisson])
def test_statsmodels_families(family):
    data = simulated(family="poisson")
    assert_same(fit(data, family=family), fit(data, family="poisson"))


def test_from_formula_is_the_same_call(data):
    options = {"treatment": "treat", "concept_shift": "R ~ x + age"}
    assert_same(ecb.Model.from_formula("y ~ x + age", data, **options).fit(), fit(data))


def test_errors_are_value_errors():
    for error in (ecb.DataError, ecb.FormulaError, ecb.FitError):
        assert issubclass(error, ecb.EcborrowError)
    assert issubclass(ecb.EcborrowError, ValueError)


def test_a_warning_points_at_the_users_line(data):
    with pytest.warns(ecb.BorrowingWarning) as caught:
        ecb.Model("y ~ x^2 + I(2 * x)", data, treatment="treat", source="R").fit()
    assert [warning.filename for warning in caught] == [__file__] * 2
