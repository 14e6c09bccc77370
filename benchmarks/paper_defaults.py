"""What the literal method does where the defaults depart from it."""

from functools import partial

import pandas as pd
from paper_experiments import LITERAL, RIGHT, both_guards

import ecborrow as ecb

# Without y, the concept shift assumes no drift, and the guard has work to do.
NO_CONCEPT_SHIFT = RIGHT | {"concept_shift": "R ~ x + I(x^2) + exp(x)"}
DRIFTS = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)


def _effect(found, estimator="shrinkage"):
    return found.summary().loc[estimator, "effect"]


def drift(run):
    """The effect's summary at each drift, with its MSE relative to trial_only's."""
    found = {}
    for amount in DRIFTS:
        scenario = ecb.scenarios.paper(drift=amount)
        summary = both_guards(run, scenario, NO_CONCEPT_SHIFT)[0]
        effect = summary.xs("effect", level="estimand")
        ratio = (effect["rmse"] / effect.at["trial_only", "rmse"]) ** 2
        found[amount] = effect.assign(mse_ratio=ratio)
    return pd.concat(found, names=["drift"])


def drift_table(summary):
    rows = []
    for name in ("shrinkage", "literal"):
        own = summary.xs(name, level="estimator")
        rows.append(
            {
                "estimator": name,
                "MSE ratio, no drift": own["mse_ratio"].iloc[0],
                "worst MSE ratio": own["mse_ratio"].max(),
                "worst coverage": own["coverage"].min(),
            }
        )
    return pd.DataFrame(rows)


def _divided(scenario, divisor, rng):
    frame = scenario.draw(rng)
    return frame.assign(y=frame["y"] / divisor)


def units(run):
    """The effect's coverage on the paper's design, with y in two units."""
    rows, paper = [], ecb.scenarios.paper()
    for name, divisor in (("y", 1), ("y / 1000", 1000)):
        truth = {estimand: value / divisor for estimand, value in paper.truth.items()}
        scenario = ecb.Scenario(partial(_divided, paper, divisor), truth)
        summary = both_guards(run, scenario, NO_CONCEPT_SHIFT)[0]
        coverage = summary.xs("effect", level="estimand")["coverage"]
        rows.append({"outcome": name, **coverage[["shrinkage", "literal"]]})
    return pd.DataFrame(rows)


def _with_other_mix(rng):
    other = ecb.scenarios.paper(n_trial=700, n_external=2800)
    return ecb.scenarios.paper().draw(rng), other.draw(rng)


def recalibration(run):
    """Coverage where the validation sample is 20% trial rows, against 43%."""
    scenario = ecb.Scenario(_with_other_mix, ecb.scenarios.paper().truth)
    rows = []
    for recalibrate in (True, False):
        plan = ecb.Plan(**RIGHT, recalibrate=recalibrate)
        coverage = run(scenario, plan).summary()["coverage"]
        rows += [
            {"recalibrate": recalibrate, "estimator": name, **coverage[name]}
            for name in ("augmented", "shrinkage")
        ]
    return pd.DataFrame(rows)


def small_trials(run):
    """The effect's coverage with no drift, and twice as many external rows."""
    methods = {"default": {}, "literal": LITERAL}
    rows = []
    for family in ("gaussian", "binomial"):
        options = {"treatment": "treat", "concept_shift": "R ~ x", "family": family}
        for size in (60, 150, 400):
            scenario = ecb.scenarios.hybrid(
                n_trial=size, n_external=2 * size, family=family
            )
            row = {"family": family, "trial size": size}
            for name, changes in methods.items():
                found = run(scenario, ecb.Plan("y ~ x", **options | changes), times=2)
                row[name] = _effect(found)["coverage"]
            rows.append(row)
    return pd.DataFrame(rows)
