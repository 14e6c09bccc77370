"""Replicates in batches have the numbers, warnings and failures of plan.fit."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecborrow as ecb
from ecborrow._core import batch
from ecborrow._simulation import fitting
from ecborrow.scenarios import hybrid
from tests.support import simulated

pytestmark = pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")


def where(data, rows, **values):
    return data.assign(**{k: data[k].mask(rows, v) for k, v in values.items()})


def copied_controls(d):
    controls = d[(d.R == 1) & (d.treat == 0)].assign(R=0)
    return pd.concat([d[: -len(controls)], controls], ignore_index=True)


# Each spoils a replicate in a way that the long frame does not show.
FAULTS = {
    "level not in the trial": lambda d: where(d, (d.R == 1) & (d.g == "c"), g="a"),
    "level nowhere": lambda d: where(d, d.g == "c", g="a"),
    "level not in an arm": lambda d: where(d, (d.treat == 1) & (d.g == "c"), g="a"),
    "level only in the trial": lambda d: where(d, (d.R == 0) & (d.g == "c"), g="a"),
    "two values, one in the trial": lambda d: d.assign(x=(d.x > 1) * (1.0 - d.R)),
    "constant covariate": lambda d: d.assign(x=0.1),
    "constant arm": lambda d: where(d, d.treat == 1, y=0),
    "constant but for rounding": lambda d: where(d, d.treat == 1, y=1 + 1e-15 * d.x),
    "separation": lambda d: d.assign(y=(d.x > 0.4).astype(d.y.dtype)),
    "few events": lambda d: where(d, d.index % 7 > 0, y=0),
    "no overlap": lambda d: d.assign(x=d.x + 30 * d.R),
    "narrow external rows": lambda d: where(d, d.R == 0, x=0.4 + d.x / 5),
    "outlier": lambda d: where(d, d.index == 1, x=40.0, y=0),
    "outlier in the other arm": lambda d: where(d, d.index == 0, x=15.0),
    "unbalanced": lambda d: d.assign(x=d.x + 1.5 * d.treat),
    "ratios differ": lambda d: where(d, (d.g == "a") & (d.index > 20), treat=0),
    "copied controls": copied_controls,
    "small arm": lambda d: where(d, d.index > 18, treat=0),
    "tiny arm": lambda d: where(d, d.index > 3, treat=0),
    "few external rows": lambda d: where(d, d.index < len(d) - 9, R=1),
    "no external rows": lambda d: d.assign(R=1),
    "tiny outcome": lambda d: d.assign(y=d.y * 1e-150),
}
# These show in the long frame, or keep the frames from being joined.
PLAIN_FAULTS = {
    "missing": lambda d: where(d, d.index == 5, x=np.nan),
    "no treated arm": lambda d: d.assign(treat=0),
    "fewer rows": lambda d: d[:-3],
    "numbers as a factor": lambda d: d.assign(x=pd.Categorical(d.x > 0)),
    "short floats": lambda d: d.assign(x=d.x.round(2).astype("float32")),
    "warning": lambda d: warnings.warn("odd", stacklevel=1) or d,
    "second source": lambda d: where(d, d.index > 250, R=2),
}


def spoiled(faults, family="gaussian"):
    """Faults take turns, so that each is met."""
    left = list(faults)

    def draw(rng):
        data = simulated(rng, 160, 160, family).astype({"y": float})
        data.loc[:159, "treat"] = rng.random(160).round().astype(int)
        draw.calls += 1
        if draw.calls % 2 or not left:
            return data
        return left[(draw.calls // 2 - 1) % len(left)](data)

    draw.calls = 0
    return ecb.Scenario(draw, {})


def plan_of(terms="x + g", left="y", **options):
    usual = {"treatment": "treat", "concept_shift": f"R ~ {terms}", "trial": 1}
    return ecb.Plan(f"{left} ~ {terms}", **usual | options)


def assert_as_alone(make_scenario, plan, reps, seed=0):
    """Also returns how many replicates were fitted alone, and how many read alone."""
    with pytest.MonkeyPatch.context() as patch:
        calls = []
        for name in ("analyse", "build_study"):
            plain = getattr(fitting, name)
            patch.setattr(fitting, name, lambda *a, f=plain: calls.append(f) or f(*a))
        found = ecb.simulate(make_scenario(), plan, reps=reps, seed=seed)
        read_alone = calls.count(plain)
        counts = len(calls) - read_alone, read_alone
        patch.setattr(batch, "_CELLS", 0)
        expected = ecb.simulate(make_scenario(), plan, reps=reps, seed=seed)
    for name in ("numbers", "borrowing"):
        ours, theirs = getattr(found._run, name), getattr(expected._run, name)
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)
    assert found._run.reasons == expected._run.reasons
    assert found._run.cautions == expected._run.cautions
    return found, *counts


@pytest.mark.parametrize(
    ("family", "options", "codes"),
    [
        ("gaussian", {}, {"level_removed", "controls_copied", "arms_differ"}),
        ("binomial", {"contrast": "log_ratio"}, {"unequal_spread", "small_source"}),
        (
            "poisson",
            {"terms": "x", "strata": "g"},
            {"absurd_prediction", "ratios_differ"},
        ),
    ],
)
def test_irregular_replicates_among_regular_ones(family, options, codes):
    faults = list(FAULTS.values())
    if family == "binomial":  # such an outcome would be refused in the long frame
        faults = [
            f for name, f in FAULTS.items() if not re.search("round|tiny o", name)
        ]
    reps, plan = 2 * len(faults) + 1, plan_of(family=family, **options)
    found, fitted_alone, read_alone = assert_as_alone(
        lambda: spoiled(faults, family), plan, reps
    )
    assert codes <= {caution.code for own in found._run.cautions for caution in own}
    assert found.failures
    assert max(fitted_alone, read_alone) < 0.7 * reps


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from([*PLAIN_FAULTS, *FAULTS]), max_size=3),
    st.sampled_from(["x + I(g == 'c')", "log(age) * x", "poly(x, 2)", "1"]),
    st.sampled_from(
        [
            {"max_inflation": 2, "alternative": "larger", "null": -0.1},
            {"effect": "by_arm", "baseline": "unadjusted", "missing": "drop"},
            {"concept_shift": None, "source": "R", "rule": "paper"},
            {"concept_shift": ecb.Known(ratio=1), "source": "R", "missing": "impute"},
        ]
    ),
    st.integers(0, 1000),
)
def test_any_plan_on_any_faults(names, terms, options, seed):
    faults = [(FAULTS | PLAIN_FAULTS)[name] for name in names]
    assert_as_alone(lambda: spoiled(faults), plan_of(terms, **options), 8, seed)


def test_frames_that_cannot_be_joined_are_read_one_at_a_time():
    faults = PLAIN_FAULTS.values()
    _, fitted_alone, read_alone = assert_as_alone(
        lambda: spoiled(faults), plan_of(), 15
    )
    assert fitted_alone < 5 < read_alone


def test_a_label_that_one_replicate_lacks_is_its_error():
    faults, plan = [FAULTS["level nowhere"]], plan_of("x + I(g == 'c' | age > 50)")
    found = assert_as_alone(lambda: spoiled(faults), plan, 4)[0]
    assert found.failures == 2


def test_a_cap_with_trials_of_many_sizes():
    def draw(rng):
        return simulated(rng, n_trial := rng.integers(100, 200), 300 - n_trial)

    plan = plan_of(max_inflation=2)
    assert assert_as_alone(lambda: ecb.Scenario(draw, {}), plan, 8)[1:] == (1, 1)


@pytest.mark.parametrize(
    ("settings", "options", "read_alone"),
    [
        ({"n_external": 0}, {}, 1),
        ({"known_shifts": True}, {"covariate_shift": ecb.Known(probability="k")}, 1),
        ({"validation": 1}, {"concept_shift": "R ~ x + y"}, 6),
        ({"family": "survival"}, {"left": "Surv(time, event)", "horizon": 1}, 6),
    ],
)
def test_built_in_scenarios_are_batched(settings, options, read_alone):
    plan = plan_of("x", **options)
    assert assert_as_alone(lambda: hybrid(**settings), plan, 6)[1:] == (1, read_alone)


def test_a_draw_may_write_into_the_same_arrays():
    columns = {name: c.to_numpy(copy=True) for name, c in simulated().items()}

    def draw(rng):
        columns["y"][:] = rng.normal(size=600)
        return columns

    found = assert_as_alone(lambda: ecb.Scenario(draw, {}), plan_of(), 6)[0]
    assert found.draws["shrinkage", "effect"].is_unique


def test_the_size_of_a_batch_changes_nothing(monkeypatch):
    expected = ecb.simulate(hybrid(), plan_of("x"), reps=12, seed=0).draws
    monkeypatch.setattr(batch, "_MOST", 5)
    found = ecb.simulate(hybrid(), plan_of("x"), reps=12, seed=0).draws
    np.testing.assert_allclose(found, expected, rtol=1e-12)


# A batch gives a caution only because someone has thought about it.
SCREENED = {
    *("small_arm", "strata_of_one_arm", "ratios_differ", "arms_differ"),
    *("controls_copied", "level_removed", "small_source", "absurd_prediction"),
    *("unequal_spread", "no_augmented_effect", "known_shift_at_limit"),
    *("study_too_wide", "study_too_narrow", "study_extrapolated", "studies_unused"),
}
OF_AN_IRREGULAR_FIT = {
    *("collinear", "constant_outcome", "outcome_model_abandoned", "rank_lost"),
    *("separation", "unbounded_prediction", "no_overlap"),
}
SHOWN_BY_THE_LONG_FRAME = {
    *("sources_pooled", "patients_repeat", "censoring_ignored", "derived_rows"),
    *("external_rows_dropped", "offset_not_logged", "known_outcomes_dropped"),
    "studies_total",
    *("composite_with_gaps", "baseline_assumed", "few_studies", "studies_copied"),
}
OF_AN_OPTION_THAT_IS_READ_ALONE = {
    "condition_label",
    "subset_by_row",
    "settled_then_imputed",
    "last_visits_removed",
    "censoring_as_event",
    "validation_repeats",
    "score_adds_nothing",
    *("event_not_recorded", "event_flag_changes", "event_flag_or_time"),
    *("event_after_visits", "event_for_everyone", "event_flag_outlasts_source"),
    *("event_before_visits", "event_patients_removed"),
    *("event_rows_removed", "event_lost_to_blank", "event_against_name"),
}
NOT_OF_A_FIT = {"subgroups", "external_arms", "condition_not_applied"}


def test_every_caution_of_the_data_or_the_fit_is_accounted_for():
    """A new one may need a screen in `stacked_frames.py` or `batch_screen.py`."""
    package = Path(ecb.__file__).parent
    files = [*package.glob("_data/**/*.py"), *package.glob("_diagnostics/*.py")]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    codes = set(re.findall(r'Caution\(\s*"(\w+)"', source))
    known = SCREENED | OF_AN_IRREGULAR_FIT | SHOWN_BY_THE_LONG_FRAME
    assert codes - NOT_OF_A_FIT == known | OF_AN_OPTION_THAT_IS_READ_ALONE


@pytest.mark.parametrize("options", [{}, {"effect": "by_arm"}])
def test_drift_z_weights_and_comparators_are_those_of_the_fit(options):
    plan = plan_of("x", **options)
    usual = ecb.simulate(hybrid(), plan, reps=3, seed=0)
    found = ecb.simulate(hybrid(), plan, reps=3, seed=0, comparators=True)
    result = plan.fit(found.data(2))
    for one in (usual, found):
        np.testing.assert_allclose(one.drift_z.loc[2], result.shrinkage["drift_z"])
        np.testing.assert_allclose(one.weights.loc[2], result.shrinkage["weight"])
    compared = result.compare()
    for table, column in ((found.draws, "estimate"), (found.std_errs, "std_err")):
        effects = table.loc[2].xs("effect", level="estimand")
        np.testing.assert_allclose(effects[compared.index], compared[column])
    assert usual.draws.shape == (3, 12)
    assert len(found.summary()) == 3 * len(compared)


def test_a_plan_that_swaps_the_arms_is_refused():
    scenario, plan = hybrid(n_external=0), plan_of("x", control=1)
    with pytest.raises(ecb.EcborrowError, match="treated arm of a built-in"):
        ecb.simulate(scenario, plan, reps=2)
    own = ecb.Scenario(scenario.draw, {"effect": -0.3})
    assert ecb.simulate(own, plan, reps=2, seed=0).failures == 0
