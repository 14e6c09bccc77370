"""`operating_characteristics` and `sample_size`."""

import pickle
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ecborrow as ecb
from ecborrow._simulation.sizing.crossing import crossing, ladder
from ecborrow.scenarios import hybrid
from tests.support import simulated

SHIFT = {"treatment": "treat", "control": 0, "concept_shift": "R ~ x"}
PLAN = ecb.Plan("y ~ x", **SHIFT)
RATIO_PLAN = ecb.Plan("y ~ x", family="binomial", contrast="log_ratio", **SHIFT)
TEST = {"alpha": 0.025, "null": -0.2, "alternative": "larger"}


@pytest.fixture(scope="module")
def grid():
    return ecb.operating_characteristics(
        hybrid(), PLAN, drifts=[0.4, -0.4], reps=10, seed=1, **TEST
    )


@pytest.fixture(scope="module")
def sized():
    return ecb.sample_size(
        hybrid(effect=0.2),
        PLAN,
        drifts=[-0.35, 0],
        size_range=(85, 340),
        reps=200,
        seed=0,
        **TEST,
    )


def test_each_cell_is_a_simulation(grid):
    assert isinstance(grid, pd.DataFrame)
    assert len(grid) == 16
    for (effect, drift), cell in grid.groupby(["effect", "drift"]):
        scenario = hybrid(effect=effect, drift=drift)
        alone = ecb.simulate(scenario, PLAN, reps=10, seed=1, **TEST).summary()
        expected = alone.xs("effect", level="estimand").drop(columns="truth")
        found = cell.set_index("estimator")[expected.columns]
        np.testing.assert_array_equal(found, expected)
    assert set(grid["effect"]) == {-0.2, 0.3}


def test_effects_are_on_the_plans_scale():
    scenario = hybrid(n_trial=2000, family="binomial", control_mean=0.2, effect=0.2)
    options = {"drifts": [0], "reps": 20, "seed": 0}
    table = ecb.operating_characteristics(scenario, RATIO_PLAN, **options)
    assert table["effect"].unique() == pytest.approx([0, np.log(2)])
    assert (abs(table["bias"]) < 4 * table["bias_mcse"]).all()

    in_differences = partial(hybrid, family="binomial")
    with pytest.raises(ecb.EcborrowError, match="on the plan's scale"):
        ecb.operating_characteristics(
            in_differences, RATIO_PLAN, effects=[0.2], **options
        )


def test_a_function_with_several_arms():
    def scenario(drift, effect):
        def draw(rng):
            data = simulated(rng, n_arms=3)
            data["y"] += (effect - 0.8) * (data.treat == 2) + drift * (1 - data.R)
            return data

        return ecb.Scenario(draw, {"effect[2]": effect})

    options = {"drifts": 0, "effects": 3, "reps": 10, "seed": 0}
    table = ecb.operating_characteristics(scenario, PLAN, arm=2, **options)
    assert (abs(table["bias"]) < 4 * table["bias_mcse"]).all()
    with pytest.raises(ecb.EcborrowError, match="arm="):
        ecb.operating_characteristics(scenario, PLAN, **options)


def test_a_grid_warns_once_and_shows_its_failures():
    rare = hybrid(n_trial=40, family="binomial", control_mean=0.05)
    with pytest.warns(ecb.BorrowingWarning) as caught:
        table = ecb.operating_characteristics(
            rare, RATIO_PLAN, drifts=[0, 1], reps=10, seed=0
        )
    assert len(caught) == 2
    failed = table.query("estimator == 'trial_only'")["failed"].sum()
    for shown in (repr(table), table._repr_html_()):
        assert f"{failed} of 40 replicates could not be fitted" in shown


def test_the_trial_only_size_is_the_textbooks(sized):
    # A z test of two equal arms with residual variance 1, 0.4 away from the margin.
    textbook = 4 * (norm.ppf(0.975) + norm.ppf(0.8)) ** 2 / 0.4**2
    own = sized.loc["trial_only"]
    assert abs(own["n_trial"] - textbook) < 3 * own["n_trial_mcse"] < 0.25 * textbook
    assert sized.at["shrinkage", "n_trial"] < own["n_trial"]
    # The size's error adds to the check's own.
    assert (abs(sized["power"] - 0.8) < 3 * np.sqrt(2) * sized["power_mcse"]).all()


def test_the_price_of_the_smaller_trial_is_shown(sized):
    own = sized.loc["shrinkage"]
    errors = sized.type1.query("estimator == 'shrinkage'")
    assert errors["drift"].tolist() == [-0.35, 0]
    assert (errors["n_trial"] == own["n_trial"]).all()
    # External outcomes that are too low flatter the treatment.
    assert own["worst_drift"] == -0.35
    assert own["worst_type1"] == errors["type1"].max() > 0.05
    assert "not at equal risk" in " ".join(repr(sized).split())
    assert "at an end of the drifts" in sized.notes[-1]


def test_interpolation_is_exact_for_a_z_test_and_its_error_is_honest():
    sizes = np.array(ladder(40, 2000))
    assert (sizes[0], sizes[-1]) == (40, 2000)
    power = norm.cdf(0.15 * np.sqrt(sizes) - 1.96)
    exact = ((1.96 + norm.ppf(0.8)) / 0.15) ** 2
    assert crossing(sizes, power, 0.8, 1000).size == np.ceil(exact)

    noisy = np.random.default_rng(0).binomial(1000, power, (1000, len(sizes))) / 1000
    found, errors = np.transpose([crossing(sizes, p, 0.8, 1000) for p in noisy])
    assert errors.mean() == pytest.approx(found.std(), rel=0.1)


def test_a_power_out_of_reach_is_said_plainly():
    with pytest.warns(ecb.BorrowingWarning, match="does not reach 80% power"):
        found = ecb.sample_size(
            hybrid(effect=0.05), PLAN, drifts=0, size_range=(40, 60), reps=20, seed=0
        )
    assert found.isna().all(axis=None)
    assert "shrinkage does not reach" in repr(found)
    assert "not reached" in found.plot().legends[0].get_texts()[0].get_text()


def test_a_power_reached_at_once_is_said_plainly():
    with pytest.warns(ecb.BorrowingWarning, match="a smaller trial may do"):
        found = ecb.sample_size(hybrid(effect=3), PLAN, drifts=0, reps=10, seed=0)
    assert found["n_trial"].tolist() == [40, 40]
    assert found["n_trial_mcse"].isna().all()


def test_a_size_too_small_to_fit_has_no_power():
    found = ecb.sample_size(
        hybrid(effect=1), PLAN, drifts=0, size_range=(4, 200), reps=10, seed=0
    )
    assert found.curve.loc[0, ["n_trial", "power", "failed"]].tolist() == [4, 0, 10]
    assert found["n_trial"].notna().all()


def test_the_plots_show_the_tables(grid, sized):
    settings = dict(matplotlib.rcParams)
    top_left, top_right, *_ = grid.plot(estimators=["shrinkage"]).axes
    assert (top_left.get_ylabel(), top_right.get_ylabel()) == ("Type I error", "Power")
    rows = grid.query("estimator == 'shrinkage' and effect == 0.3")
    np.testing.assert_array_equal(
        top_right.lines[0].get_xydata(), rows[["drift", "rejection"]]
    )
    rows = sized.curve.query("estimator == 'trial_only'")
    np.testing.assert_array_equal(
        sized.plot().axes[0].lines[0].get_xydata(), rows[["n_trial", "power"]]
    )
    assert dict(matplotlib.rcParams) == settings
    with pytest.raises(ecb.EcborrowError, match="not a choice"):
        grid.plot(estimators=["shrunk"])


def test_the_tables_survive_pickling_and_selection(grid, sized):
    for table in (grid, sized):
        copy = pickle.loads(pickle.dumps(table))
        assert repr(copy) == repr(table)
        assert copy.plot().axes
        assert table.iloc[1:].plot().axes


@pytest.mark.parametrize("question", [ecb.operating_characteristics, ecb.sample_size])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drifts": []}, "at least one number"),
        ({"drifts": ["0.1"]}, "finite number"),
        ({"drift": 0}, "not an option"),
        ({"scenario": ecb.Scenario(simulated, {})}, "must let"),
        ({"scenario": ecb.Scenario(hybrid().draw, {"effect": 9})}, "must let"),
        ({"scenario": lambda size: None}, "must let"),
        ({"scenario": hybrid}, "no effect of its own"),
        ({"plan": ecb.Plan("y ~ xx", **SHIFT)}, "Did you mean 'x'"),
    ],
)
def test_bad_calls_are_refused(question, changes, message):
    call = {"scenario": hybrid(), "plan": PLAN, "drifts": [0], "reps": 2}
    with pytest.raises(ecb.EcborrowError, match=message):
        question(**call | changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 80}, "power=0.8"),
        ({"effect": 0}, "no size gives it power"),
        ({"alternative": "smaller"}, "no size gives it power"),
        ({"size_range": 500}, "smallest and largest"),
        ({"size_range": (500, 100)}, "at least 501"),
    ],
)
def test_bad_questions_of_size_are_refused(options, message):
    with pytest.raises(ecb.EcborrowError, match=message):
        ecb.sample_size(hybrid(), PLAN, drifts=[0], **options)
