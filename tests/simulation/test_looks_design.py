"""A plan's looks in simulations, checked against fits of data that are cut by hand."""

import math

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._simulation.reports.methods import comparison

pytestmark = pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")

CAPPED = {"concept_shift": "R ~ x", "max_inflation": 2, "alpha": 0.025}
SURVIVAL = {"family": "survival", "accrual": 30, "follow_up": 20}


def planned(outcome, size, futility=None, **options):
    looks = ecb.Looks([0.5, 1], size, "pocock", futility)
    side = "smaller" if options.get("measure") == "hazard" else "larger"
    options = CAPPED | {"alternative": side} | options
    return ecb.Plan(outcome, treatment="treat", looks=looks, **options)


def alone(outcome, looks, **options):
    test = {"alpha": 0.025, "alternative": "larger"} | options
    return ecb.Plan(outcome, treatment="treat", source=False, looks=looks, **test)


def assert_replicates_are_fits(simulation, plan, cut):
    """Each estimator's numbers are those of the first look that ends its trial."""
    endings = []
    for replicate in range(len(simulation.draws)):
        first = plan.fit(cut(replicate, 1), look=1)
        fits = [first, plan.fit(cut(replicate, 2), look=2, earlier=[first])]
        for name in ("trial_only", "augmented", "shrinkage"):
            rows = [fit.estimates.loc[name, "effect"] for fit in fits]
            finds = [row["lower"] > 0 or row["upper"] < 0 for row in rows]
            sign = -1 if plan.options["alternative"] == "smaller" else 1
            (least,) = plan.options["looks"].futility or [-np.inf]
            is_futile = sign * first.estimates.loc["trial_only", "effect"]["z"] < least
            at = 0 if finds[0] or is_futile else 1
            for table, column in (("draws", "estimate"), ("std_errs", "std_err")):
                simulated = getattr(simulation, table).loc[replicate, (name, "effect")]
                assert simulated == pytest.approx(rows[at][column], rel=1e-6)
        endings.append((at + 1, fits[at].looks["decision"].iloc[-1]))
    for (look, decision), times in pd.Series(endings).value_counts().items():
        chance = simulation.stops.loc["shrinkage", look][decision.replace(" ", "_")]
        assert chance == times / len(endings)


@pytest.mark.parametrize(
    ("scenario", "plan"),
    [
        ({"effect": 0.4}, planned("y ~ x", 200, [1])),
        (
            {"family": "binomial"},
            planned("y ~ x", 200, family="binomial"),
        ),
        ({"visits": 2}, planned("cbind(y1, y2) ~ x", 160)),
        (
            {"family": "poisson", "exposure": 2},
            planned("y ~ x + offset(log(exposure))", 200, family="poisson"),
        ),
        (SURVIVAL, planned("Surv(time, event) ~ x", 130, [1], measure="hazard")),
        (SURVIVAL, planned("Surv(time, event) ~ x", 90, horizon=12)),
    ],
)
def test_each_look_is_the_plans_fit(scenario, plan):
    simulation = ecb.simulate(ecb.scenarios.hybrid(**scenario), plan, reps=3, seed=1)
    assert_replicates_are_fits(
        simulation, plan, lambda at, look: simulation.data(at, look=look)
    )


def test_the_cells_of_a_grid_are_simulations_of_their_own():
    plan = planned("Surv(time, event) ~ x", 130, measure="hazard")
    table = ecb.operating_characteristics(
        ecb.scenarios.hybrid(**SURVIVAL),
        plan,
        drifts=[0, 0.4],
        effects=[-0.5],
        reps=5,
        seed=2,
    )
    drifted = ecb.scenarios.hybrid(**SURVIVAL, drift=0.4, hazard_ratio=math.exp(-0.5))
    simulation = ecb.simulate(drifted, plan, reps=5, seed=2)
    summary = simulation.summary().xs("effect", level="estimand").drop(columns="truth")
    cell = table[table["drift"] == 0.4].set_index("estimator")[summary.columns]
    np.testing.assert_allclose(cell, summary, rtol=1e-6, atol=1e-9)


def adam_trial(rng):
    """Days from a start, with ADaM's flag, entry in years and the rows in no order."""
    source, treat = np.arange(300) < 150, np.arange(300) < 75
    x, entry = rng.normal(size=300), rng.uniform(2020, 2022, 300)
    years = rng.exponential(np.exp(0.5 * treat - 0.3 * x))
    columns = {"R": 1 * source, "treat": 1 * treat, "x": x, "entry": entry}
    columns |= {"days": 365 * np.minimum(years, 3), "CNSR": 1 * (years > 3)}
    return pd.DataFrame(columns).iloc[rng.permutation(300)]


def test_a_calendar_cut_by_hand():
    plan = planned("Surv(days / 365, CNSR == 0) ~ x", 100, measure="hazard")
    scenario = ecb.Scenario(adam_trial, {}, entry="entry")
    simulation = ecb.simulate(scenario, plan, reps=3, seed=1)
    durations = []

    def cut(replicate, look):
        data = simulation.data(replicate)
        trial, external = data[data["R"] == 1], data[data["R"] == 0]
        exit_day = trial["entry"] + trial["days"] / 365
        day = np.sort(exit_day[trial["CNSR"] == 0])[50 * look - 1]
        durations.append(day - trial["entry"].min())
        trial = trial.assign(
            days=trial["days"].where(exit_day <= day, 365 * (day - trial["entry"])),
            CNSR=trial["CNSR"].where(exit_day <= day, 1),
        )
        return pd.concat([trial[trial["entry"] < day], external])

    assert_replicates_are_fits(simulation, plan, cut)
    first = simulation.stops.loc["shrinkage", 1]
    assert (first["events"], first["duration"]) == pytest.approx(
        (50, np.mean(durations[::2]))
    )


def test_order_of_entry_mixes_the_arms_and_keeps_the_draws():
    scenario = ecb.scenarios.hybrid()
    simulation = ecb.simulate(scenario, planned("y ~ x", 200), reps=2, seed=1)
    early = simulation.data(0, look=1)
    assert early["R"].value_counts().to_dict() == {0: 400, 1: 100}
    assert 35 < early["treat"].sum() < 65
    fixed = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x")
    pd.testing.assert_frame_equal(
        simulation.data(1), ecb.simulate(scenario, fixed, reps=2, seed=1).data(1)
    )


def test_a_registrys_blocks_hold_at_an_interim_look():
    rng = np.random.default_rng(0)
    registry = adam_trial(rng).drop(columns=["R", "treat"]).assign(site=[1, 2] * 150)
    plan = planned(
        "Surv(days / 365, CNSR == 0) ~ x", 100, measure="hazard", strata="site"
    )
    scenario = ecb.scenarios.from_registry(
        registry, plan, n_trial=160, effect=-0.4, accrual=3, follow_up=1
    )
    simulation = ecb.simulate(scenario, plan, reps=2, seed=1)
    assert_replicates_are_fits(
        simulation, plan, lambda at, look: simulation.data(at, look=look)
    )
    early = simulation.data(0, look=1).query("R == 1")
    assert len(early) < 160
    assert (early["CNSR"] == 0).sum() == 50
    assert (2 * early["treat"] - 1).groupby(early["site"]).sum().abs().max() <= 2


def test_long_data_are_cut_by_patient():
    def draw(rng):
        wide = ecb.scenarios.hybrid(n_trial=80, n_external=60, visits=2).draw(rng)
        wide = wide.assign(id=range(140), entry=rng.random(140))
        return pd.wide_to_long(wide, "y", "id", "week").reset_index()

    plan = planned("y ~ x", 60, visit="week", id="id")
    simulation = ecb.simulate(
        ecb.Scenario(draw, {}, entry="entry"), plan, reps=2, seed=1
    )
    early = [simulation.data(at, look=1).query("R == 1") for at in range(2)]
    assert early[0].query("week == 2")["y"].count() == 30
    patients = np.mean([data["id"].nunique() for data in early])
    assert simulation.stops.loc["shrinkage", 1]["patients"] == patients


def test_only_a_type_1_error_ignores_futility():
    scenario = ecb.scenarios.hybrid(n_trial=60, n_external=0, effect=0.2)

    def rejection(futility, null):
        plan = alone(
            "y ~ x", ecb.Looks([0.5, 1], 60, futility=futility), alpha=0.3, null=null
        )
        simulation = ecb.simulate(scenario, plan, reps=60, seed=1)
        rate = simulation.summary().loc["trial_only", "effect"]["rejection"]
        return rate, simulation.stops.loc["trial_only", "efficacy"].sum()

    ignored, obeyed = rejection([1], null=0.2)
    assert ignored == rejection(None, null=0.2)[0] > obeyed
    assert np.isclose(*rejection([1], null=0))


def test_a_trial_that_runs_out_ends_at_that_look():
    scenario = ecb.scenarios.hybrid(n_trial=60, n_external=0, effect=0)
    plan = alone("y ~ x", ecb.Looks([0.5, 1], 400))
    with pytest.warns(ecb.BorrowingWarning, match="only 60 of the 400"):
        stops = ecb.simulate(scenario, plan, reps=3, seed=1).stops
    assert stops.loc["trial_only", "not_significant"].tolist() == [1, 0]
    with pytest.raises(ecb.EcborrowError, match="most draws lack look 2"):
        ecb.operating_characteristics(
            scenario, plan, drifts=[0], effects=[0], reps=2, method="approximate"
        )


def test_a_look_that_cannot_be_fitted_is_skipped():
    scenario = ecb.scenarios.hybrid(family="survival", n_external=0)
    plan = alone("Surv(time, event) ~ x", ecb.Looks([0.2, 1], 110), horizon=18)
    with pytest.warns(ecb.BorrowingWarning, match="Look 1 was skipped.*horizon"):
        simulation = ecb.simulate(scenario, plan, reps=2, seed=1)
    fit = plan.fit(simulation.data(1, look=2), look=1)
    estimate = simulation.draws.loc[1, ("shrinkage", "effect")]
    assert (simulation.failures, estimate) == (0, pytest.approx(fit.params["effect"]))


def test_what_looks_need():
    plan, draw = planned("y ~ x", 200, [0]), ecb.scenarios.hybrid().draw
    for entry, message in ((None, "entry='column'"), ("day", "column of that name")):
        scenario = ecb.Scenario(lambda rng: draw(rng), {}, entry=entry)
        with pytest.raises(ecb.EcborrowError, match=message):
            ecb.simulate(scenario, plan, reps=2)
    with pytest.raises(ecb.EcborrowError, match="which direction is a benefit"):
        ecb.simulate(ecb.scenarios.hybrid(), plan, reps=2, alternative="two-sided")


def test_rpacts_events(tmp_path):
    """rpact 4.4.0's getSampleSizeSurvival gives 250 events for this design."""
    scenario = ecb.scenarios.hybrid(family="survival", n_trial=400, n_external=0)
    looks = ecb.Looks([0.5, 1], 240)
    plan = alone(
        "Surv(time, event) ~ 1", looks, measure="hazard", alternative="smaller"
    )
    size = ecb.sample_size(
        scenario,
        plan,
        drifts=[0],
        size_range=(410, 440),
        reps=2,
        seed=1,
        method="approximate",
    )
    row = size.loc["trial_only"]
    assert row["events"] == pytest.approx(250, rel=0.04)
    assert row["events"] == round(0.6 * row["n_trial"])
    size.report(path := tmp_path / "size.html")
    page = path.read_text()
    assert "hazard ratio of 0.70" in page
    assert "0.3567" not in page
    assert f"size = {row['events']:.0f}" in page
    methods = page.split("Methods, for a protocol")[1]
    assert "z are 2.963 and 1.969." in methods  # rpact's, for this design
    assert "Trial patients enter evenly" in methods


@pytest.mark.parametrize(("start", "ends_early"), [(100, True), (400, False)])
def test_a_size_says_if_the_starting_events_cut_its_follow_up(start, ends_early):
    scenario = ecb.scenarios.hybrid(n_trial=400, n_external=0, **SURVIVAL)
    options = {"measure": "hazard", "alternative": "smaller"}
    plan = alone("Surv(time, event) ~ 1", ecb.Looks([0.5, 1], start), **options)
    quick = {"size_range": (300, 330), "reps": 2, "seed": 1, "method": "approximate"}
    size = ecb.sample_size(scenario, plan, drifts=[0], effect=-1, **quick)
    assert any("keeps that ratio" in note for note in size.notes) == ends_early
    assert (size.events["trial_only"] == 75) == ends_early


def test_a_warning_of_an_interim_look_names_it():
    scenario = ecb.scenarios.hybrid(n_trial=28, n_external=0)
    plan = alone("y ~ x", ecb.Looks([0.5, 1], 28))
    texts = ecb.simulate(scenario, plan, reps=5, seed=1).warnings.index
    assert len(texts)
    assert all(text.startswith("At look 1: ") for text in texts)


def test_the_approximation_keeps_the_cap_and_agrees_with_simulation():
    scenario, plan = ecb.scenarios.hybrid(), planned("y ~ x", 200, [0])
    quick = ecb.operating_characteristics(
        scenario, plan, drifts=[-0.3, 0], reps=300, seed=1, method="approximate"
    )
    rates = quick[quick["estimator"] == "shrinkage"].set_index(["effect", "drift"])
    assert rates.loc[0, 0]["rejection"] == pytest.approx(0.025, abs=0.003)
    assert 0.04 < rates.loc[0, -0.3]["rejection"] < 0.052
    simulated = ecb.simulate(scenario, plan, reps=300, seed=1).summary()
    row = simulated.loc["shrinkage", "effect"]
    assert (
        abs(rates.loc[0.3, 0]["rejection"] - row["rejection"])
        < 3 * row["rejection_mcse"]
    )
    assert rates.loc[0.3, 0]["mean_patients"] == pytest.approx(
        row["mean_patients"], rel=0.06
    )
    assert "its type I error is 5% always" in comparison(quick._description, [0.3])


def test_the_fair_comparison_is_the_trial_alone_at_the_caps_level():
    plan, scenario = planned("y ~ x", 200), ecb.scenarios.hybrid()
    for options in (plan.options, plan.options | {"looks": None}):
        settings = {"drifts": [0], "effects": [0.2], "reps": 40, "seed": 1}
        ours = ecb.operating_characteristics(scenario, ecb.Plan(**options), **settings)
        loose = ecb.operating_characteristics(
            scenario, ecb.Plan(**options), alpha=0.05, **settings
        )
        rate = loose.set_index("estimator").loc["trial_only", "rejection"]
        assert ours._description.relaxed_rates[0.2].rate == rate


def test_a_fixed_survival_design_has_its_events():
    """Everyone is followed for one median, so each arm's share is known."""
    scenario = ecb.scenarios.hybrid(
        family="survival",
        n_external=0,
        hazard_ratio=0.5,
        accrual=0,
        follow_up=12,
        dropout=0,
    )
    plan = alone("Surv(time, event) ~ 1", None, measure="hazard", alternative="smaller")
    row = ecb.sample_size(
        scenario,
        plan,
        drifts=[0],
        size_range=(160, 190),
        reps=30,
        seed=1,
        method="approximate",
    ).loc["trial_only"]
    assert row["events"] / row["n_trial"] == pytest.approx(
        1 - (0.5 + 0.5**0.5) / 2, rel=0.05
    )
