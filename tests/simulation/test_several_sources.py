import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import ecborrow as ecb
from ecborrow.scenarios import hybrid

THREE = {
    "n_external": [60, 90, 30],
    "drift": [0, -0.5, 1],
    "covariate_shift": [0, 1, 0],
}
KINDS = [
    {},
    {"family": "binomial"},
    {"family": "poisson", "exposure": 2},
    {"family": "survival"},
    {"visits": 3},
    {"visits": 1, "family": "binomial"},
]


def draw(scenario, seed=0):
    return scenario.draw(np.random.default_rng(seed))


def test_each_source_has_its_own_size_drift_and_shift():
    data = draw(hybrid(**THREE | {"n_external": [6000, 9000, 3000]}, n_trial=8000))
    assert data.R.value_counts().to_dict() == {1: 8000, 2: 6000, 3: 9000, 4: 3000}
    np.testing.assert_allclose(data.groupby("R").x.mean(), [0, 0, 1, 0], atol=0.06)
    fitted = smf.ols("y ~ C(R) + x", data[data.treat == 0]).fit().params
    np.testing.assert_allclose(fitted.iloc[1:4], THREE["drift"], atol=0.08)


@pytest.mark.parametrize("kind", KINDS)
def test_the_trial_and_the_first_source_are_those_of_one_source(kind):
    several = hybrid(**THREE, **kind)
    one = hybrid(**{name: values[0] for name, values in THREE.items()}, **kind)
    assert several.truth == one.truth
    first = draw(several).query("R < 3").replace({"R": {2: 0}})
    pd.testing.assert_frame_equal(first, draw(one))
    listed = hybrid(**{name: values[:1] for name, values in THREE.items()}, **kind)
    pd.testing.assert_frame_equal(draw(listed), draw(one))


def test_a_validation_sample_has_every_source():
    _, later = draw(hybrid(**THREE, validation=0.5))
    assert later.R.value_counts().to_dict() == {1: 100, 2: 30, 3: 45, 4: 15}


@pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
@pytest.mark.parametrize(
    ("own", "at_two", "note"),
    [(0, [2, 2, 2], "together"), ([0, -0.5, 1], [0, -1, 2], "0, -0.5, 1 times")],
)
def test_a_grids_drift_moves_the_sources_in_proportion(own, at_two, note):
    design = THREE | {"family": "survival", "hazard_ratio": 1}
    plan = ecb.Plan(
        "Surv(time, event) ~ x",
        treatment="treat",
        concept_shift="R ~ x",
        trial=1,
        horizon=6,
    )
    table = ecb.operating_characteristics(
        hybrid(**design | {"drift": own}), plan, drifts=[2], effects=[0], reps=4, seed=1
    )
    direct = ecb.simulate(hybrid(**design | {"drift": at_two}), plan, reps=4, seed=1)
    expected = direct.summary().xs("effect", level="estimand")["bias"]
    np.testing.assert_allclose(table["bias"], expected)
    assert any(note in text for text in table.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_external": [9, 9], "drift": [0, 0, 0]}, "n_external has 2, drift has 3"),
        ({"drift": []}, "one value for every"),
        ({"n_external": [9, 0]}, "n_external"),
        ({"drift": [0, "a"]}, "drift"),
        ({"drift": [0, 9], "family": "binomial"}, "extreme"),
        ({"drift": [0, 1], "known_shifts": True}, "several sources"),
    ],
)
def test_bad_lists(arguments, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        hybrid(**arguments)
