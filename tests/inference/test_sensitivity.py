"""`sensitivity` against a plain fit of data in which the drift has been undone."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import ecborrow as ecb
from tests.support import fit, simulated


def assert_row(result, drift, expected):
    row = result.sensitivity([0, drift]).loc[drift]
    wanted = [
        expected.params.effect,
        *expected.confint().loc["effect"],
        expected.shrinkage.weight.effect,
        expected.estimates.estimate["augmented", "effect"],
    ]
    np.testing.assert_allclose(row, wanted, rtol=1e-7)


@pytest.mark.parametrize(
    ("left", "undo"),
    [
        ("y", lambda y: y - 0.2),
        ("y - x", lambda y: y - 0.2),
        ("y / 4", lambda y: y - 0.8),
        ("log(y)", lambda y: y * np.exp(-0.2)),
    ],
)
@pytest.mark.parametrize(
    "concept_shift",
    [
        None,
        "R ~ x",
        "R ~ x * y + I(y^2)",
        ecb.Known(ratio=lambda d: np.exp(0.1 * d.y - 1)),
    ],
)
def test_gaussian_drift_is_subtracted_from_the_left_side(
    data, left, undo, concept_shift
):
    validation = simulated(1)
    data, validation = (frame.assign(y=frame.y + 8) for frame in (data, validation))
    options = {"left": left, "concept_shift": concept_shift, "validation": validation}
    undone = data.assign(y=data.y.where(data.R == 1, undo(data.y)))
    assert_row(fit(data, **options), 0.2, fit(undone, **options))


def test_a_left_side_that_cannot_be_inverted(data):
    options = {
        "concept_shift": None,
        "validation": simulated(1).eval("z = 1.0 * (y > 0)"),
    }
    undone = data.assign(z=(data.y > 0) - 0.1 * (1 - data.R))
    assert_row(
        fit(data, left="y > 0", **options), 0.1, fit(undone, left="z", **options)
    )
    with pytest.raises(ecb.FitError, match="as a column"):
        fit(data, left="y > 0", concept_shift="R ~ y").sensitivity(0.1)


@pytest.mark.parametrize("place", ["primary", "validation", "ratio", "probability"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_link_scale_drift_is_a_density_ratio(family, place):
    data, drift = simulated(family=family), 0.3
    control = fit(data, family=family).models["control"]
    mean = control.predict(data.assign(Intercept=1)[control.params.index])
    if family == "binomial":
        own, drifted = (stats.bernoulli(expit(logit(mean) + d)) for d in (0, drift))
    else:
        own, drifted = (stats.poisson(mean * np.exp(d)) for d in (0, drift))
    data["b"] = drifted.pmf(data.y) / own.pmf(data.y)

    options = {"family": family}
    before, after = "R ~ x + age", "R ~ x + age + offset(-log(b))"
    if place == "validation":
        options["validation"] = simulated(1, family=family).assign(b=1)
    elif place == "ratio":
        before, after = ecb.Known(ratio=1), ecb.Known(ratio="b")
    elif place == "probability":
        before = ecb.Known(probability=0.25)
        after = ecb.Known(probability=lambda d: 1 / (1 + 3 * d.b))
    expected = fit(data, concept_shift=after, **options)
    assert_row(fit(data, concept_shift=before, **options), drift, expected)


def test_shrinkage_bends_back_while_augmented_does_not(data):
    result = fit(data)
    table = result.sensitivity([-20, 0, 20])
    alone = result.estimates.estimate["trial_only", "effect"]
    np.testing.assert_allclose(
        table.estimate, [alone, result.params.effect, alone], atol=0.01
    )
    assert table.augmented[20] - table.augmented[-20] > 20
