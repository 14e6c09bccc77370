"""Formulas as R users type them: the clean result, or an error that names the cause."""

import math

import numpy as np
import pytest

import ecborrow as ecb
from tests.support import assert_same, fit, fit_warned, model, numbers, simulated


@pytest.mark.parametrize(
    ("left", "value"),
    [
        ("y - x", lambda d: d.y - d.x),
        ("(y - x) / age", lambda d: (d.y - d.x) / d.age),
        ("y + x", lambda d: d.y + d.x),
        ("-y^2", lambda d: -(d.y**2)),
        ("log(y + 10)", lambda d: np.log(d.y + 10)),
        ("I(y > 0)", lambda d: 1 * (d.y > 0)),
        ("I(y > 0) * I(x > 0)", lambda d: 1 * (d.y > 0) * (d.x > 0)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*takes that for a baseline value")
def test_the_left_side_is_arithmetic_and_feeds_the_default_concept_shift(
    data, left, value
):
    def fitted(left):
        frames = (d.assign(z=value(d)) for d in (data, simulated(1)))
        return fit(next(frames), left=left, concept_shift=None, validation=next(frames))

    assert_same(fitted(left), fitted("z"))


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("I(age^2)", lambda d: d.age**2),
        ("I(age**2)", lambda d: d.age**2),
        ("{age^2}", lambda d: d.age**2),
        ("I(2^-x)", lambda d: 2.0**-d.x),
        ("sqrt(age)", lambda d: np.sqrt(d.age)),
        ("log(age)", lambda d: np.log(d.age)),
        ("np.log(age)", lambda d: np.log(d.age)),
        ("np.tanh(x)", lambda d: np.tanh(d.x)),
        ("I(x + log(age, base = 2))", lambda d: d.x + np.log2(d.age)),
        ("exp(x)", lambda d: np.exp(d.x)),
        ("abs(x)", lambda d: d.x.abs()),
        ("I(x + scale(age))", lambda d: d.x + (d.age - d.age.mean()) / d.age.std()),
        ("scale(x, scale = F)", lambda d: d.x),
        ("I(x > x.median())", lambda d: d.x > d.x.median()),
        ("I(x > 0 & age < 50)", lambda d: (d.x > 0) & (d.age < 50)),
        ("I(x > 1 | !(age < 50))", lambda d: (d.x > 1) | (d.age >= 50)),
        ("I((x > 1) | ~(age < 50))", lambda d: (d.x > 1) | (d.age >= 50)),
        ("I(30 < age & age < 50)", lambda d: d.age.between(31, 49)),
        ("I((x > 0) + (age > 50))", lambda d: 1 * (d.x > 0) + (d.age > 50)),
        ("I(g %in% c('a', 'c'))", lambda d: d.g != "b"),
        ("I(g.isin(['a', 'c']))", lambda d: d.g != "b"),
        ("ifelse(g == 'a', x, 0)", lambda d: d.x * (d.g == "a")),
        ("pmax(x, 0)", lambda d: d.x.clip(0)),
        ("cut(age, c(-Inf, 40, Inf))", lambda d: d.age > 40),
        ("factor(age > 40)", lambda d: d.age > 40),
    ],
)
def test_a_term_equals_its_precomputed_column(data, term, value):
    assert_same(fit(data, term), fit(data.assign(z=value(data)), "z"))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("(x + age)^2", "x + age + I(x * age)"),
        ("x * age - x:age", "x + age"),
        ("poly(x, 2)", "x + I(x^2)"),
        ("poly(age, degree = 3, raw = TRUE)", "age + I(age^2) + I(age^3)"),
        ("poly(x, 2):age", "I((x - mean(x)) * age) + I(z * age)"),
        ("factor(g)", "g"),
        ("C(g)", "I(g == 'a') + I(g == 'c')"),
        ("C(code)", "g"),
        ("C(g, Treatment('c'))", "g"),
        ("relevel(factor(g), ref = 'b')", "g"),
        ("factor(g, levels = c('c', 'b', 'a'))", "g"),
        ("g / x", "g * x"),
        ("g:x", "I((g == 'a') * x) + I((g == 'b') * x) + I((g == 'c') * x)"),
        ("0 + g", "g"),
        ("g + x - 1", "g + x"),
        ("`age (years)` + log(`age (years)`)", "age + log(age)"),
        ("Q('age (years)')", "age"),
        ("age.group + I(age.group^2)", "age + I(age^2)"),
        ("bs(x)", "poly(x, 3)"),
        ("bs(x, knots = c(0, 1), degree = 1)", "x + pmax(x, 0) + pmax(x, 1)"),
        ("bs(x, df = 4)", "poly(x, 3) + I(pmax(x - median(x), 0)^3)"),
        ("ns(x)", "x"),
    ],
)
def test_terms_that_span_the_same_model(data, typed, meant):
    data["age (years)"] = data["age.group"] = data.age
    data["code"] = data.g.map({"a": 10, "b": 2, "c": 7})
    data["z"] = data.x**2 - np.polyval(np.polyfit(data.x, data.x**2, 1), data.x)
    assert_same(fit(data, typed), fit(data, meant))


@pytest.mark.parametrize(
    "term", ["ns(x, 3)", "ns(x, knots = c(0, 0.5), Boundary.knots = c(-1, 1))"]
)
def test_ns_spans_the_restricted_cubic_splines(data, term):
    knots = (
        np.quantile(data.x, [0, 1 / 3, 2 / 3, 1]) if "3" in term else [-1, 0, 0.5, 1]
    )
    cubes = [(data.x - knot).clip(0) ** 3 for knot in knots]
    steps = [(cubes[at] - cubes[3]) / (knots[3] - knots[at]) for at in range(3)]
    data["s1"], data["s2"] = steps[0] - steps[2], steps[1] - steps[2]
    assert_same(fit(data, term), fit(data, "x + s1 + s2"))


@pytest.mark.parametrize("term", ["x^2", "x**2", "(x)^2"])
def test_a_bare_power_means_the_variable(data, term):
    assert_same(fit_warned("I(x^2)", data, term), fit(data, "x"))


def test_a_minus_that_removes_nothing_warns(data):
    assert_same(fit_warned("I(a - b)", data, "x - age"), fit(data, "x"))


def test_an_offset_in_a_linear_model_is_subtracted(data):
    shifts = {"covariate_shift": "R ~ x", "concept_shift": "R ~ x"}
    found = fit(data, "x + offset(age / 100)", **shifts).models["control"].params
    np.testing.assert_allclose(
        found, fit(data, "x", "y - age / 100").models["control"].params
    )


def test_dot_leaves_out_the_response_source_and_treatment(data):
    assert_same(fit(data, "."), fit(data, "x + age + g"))
    assert_same(fit(data, ". - g"), fit(data, "x + age"))
    assert_same(fit(data, ".", "y - x"), fit(data, "age + g", "y - x"))


def test_an_intercept_alone_is_unadjusted(data):
    found = numbers(fit(data, "1"))
    np.testing.assert_allclose(found[3:6], found[:3])


@pytest.mark.parametrize(
    "name", ["T", "C", "I", "Intercept", "weights", "np", "class", "log", "v0"]
)
def test_awkward_column_names(data, name):
    result = fit(data.rename(columns={"x": name}), f"{name} + I({name}^2) + C(g)")
    assert_same(result, fit(data, "x + I(x^2) + C(g)"))
    assert result.models["control"].params.index.is_unique


def test_the_treatment_may_be_named_t(data):
    assert_same(fit(data.rename(columns={"treat": "T"}), treatment="T"), fit(data))


def test_the_callers_functions_work_but_not_its_variables(data):
    agee = data.age

    def cubed(column):
        column **= 3
        return column

    assert_same(
        ecb.Model(
            "y ~ x + cubed(x) + I(age * math.sqrt(2))",
            data,
            treatment="treat",
            source="R",
        ).fit(),
        ecb.Model("y ~ x + I(x^3) + age", data, treatment="treat", source="R").fit(),
    )
    assert len(agee) == len(data) > math.e
    for term in ("agee", "I(agee^2)", "I(x - agee.mean())"):
        with pytest.raises(ecb.FormulaError, match=r"agee.*Did you mean 'age'"):
            ecb.Model(f"y ~ age + {term}", data, treatment="treat", source="R")


@pytest.mark.parametrize(
    ("terms", "options", "named"),
    [
        ("x - 1", {}, "no intercept.*Remove '- 1'"),
        ("0 + x", {}, "no intercept"),
        ("0 + g:x", {}, "no intercept"),
        ("0", {}, "no intercept"),
        ("treat + x", {}, "'treat'.*own intercept, so remove it"),
        ("x + I(x * treat)", {}, "'treat'.*remove it"),
        ("x + R", {}, "source column 'R'"),
        ("x + I(y > 0)", {}, "outcome formula uses the outcome column 'y'"),
        ("x", {"covariate_shift": "R ~ x + y"}, "covariate_shift.*outcome column 'y'"),
        ("x", {"concept_shift": "R ~ x + treat"}, "concept_shift.*'treat'"),
        ("x", {"concept_shift": "y ~ x"}, "'R'.*'y'"),
        ("x", {"source": "g"}, "'g'.*'R'"),
        ("x", {"concept_shift": "I(R == 1) ~ x"}, "trial="),
        ("x + Age", {}, "'Age'.*Did you mean 'age'"),
        (". - ag", {}, "'ag'"),
        (
            "x + age + offset(log(age))",
            {"family": "poisson"},
            "outcome formula uses the exposure column 'age'",
        ),
        ("x:offset(age)", {}, "offset in an interaction"),
        ("x + lg(age)", {}, "'lg'.*Did you mean 'log'"),
        ("x / 10", {}, r"I\(x / 10\)"),
        ("2 * x", {}, r"inside I\(\)"),
        ("x > 3", {}, r"inside I\(\)"),
        ("x + (1 | g)", {}, "Random effects"),
        ("x +", {}, "Cannot read"),
        ("x age", {}, "backticks"),
        ("log(x", {}, "closing"),
        ("I(x %% 2)", {}, "Cannot read"),
        ("I(x # note)", {}, "Cannot read"),
        pytest.param(f"I({'x + ' * 400}x)", {}, "too long", id="long"),
        ("x ~ age", {}, "one ~"),
        ("log(g)", {}, r"log\(g\).*text"),
        ("I(g * 2)", {}, "text"),
        ("I(g == 'A')", {}, "'A'.*Did you mean 'a'"),
        ("I(age == '30')", {}, "numbers with text"),
        ("I(x.sort_values())", {}, "order"),
        ("poly(x, 0)", {}, "degree"),
        ("bs(x, df = 2)", {}, "df must be at least 3"),
        ("factor(g, levels = c('a', 'b'))", {}, "leave out 'c'"),
    ],
)
def test_mistakes_are_named(data, terms, options, named):
    with pytest.raises(ecb.FormulaError, match=named):
        model(data, terms, **options)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("scale(x)", "x"),
        ("I(x - x.mean())", "x"),
        ("poly(x, 2)", "x + I(x^2)"),
        ("bs(x, knots = 0, degree = 1)", "x + pmax(x, 0)"),
    ],
)
def test_one_basis_serves_both_frames(data, typed, meant):
    validation = simulated(1).assign(x=lambda d: 0.5 * d.x + 0.3)  # a narrower range
    assert_same(
        fit(data, typed, validation=validation), fit(data, meant, validation=validation)
    )


def test_an_outcome_that_depends_on_its_frame_is_refused_with_validation(data):
    with pytest.raises(ecb.FormulaError, match="column of both"):
        model(data, left="y > median(y)", concept_shift=None, validation=simulated(1))


def test_default_shifts(data):
    def shifts(**options):
        formulas = ecb.Model(
            "y - age ~ x", data, treatment="treat", source="R", **options
        )._study.formulas
        return [formulas.text(name) for name in formulas.shifts]

    assert shifts() == ["R ~ x", "R ~ x + I(y - age)"]
    assert shifts(covariate_shift="~ g") == ["R ~ g", "R ~ g + I(y - age)"]
    assert shifts(covariate_shift=ecb.Known(ratio=1)) == [
        "Known(ratio=1)",
        "R ~ x + I(y - age)",
    ]
