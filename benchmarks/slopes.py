"""Common slopes against separate ones, at 24 : 12 with four covariates."""

import warnings

import numpy as np
import pandas as pd
from common import show

import ecborrow as ecb

REPS, TREATED, CONTROLS, EXTERNAL = 3000, 24, 12, 200
TERMS = "x1 + x2 + x3 + x4"


def draw(rng):
    """Each covariate has a slope of 0.5 in both arms, and there is no drift."""
    row = np.arange(TREATED + CONTROLS + EXTERNAL)
    trial, treat = 1 * (row < TREATED + CONTROLS), 1 * (row < TREATED)
    x = rng.normal(0.25 * trial, 1, (4, len(row)))
    y = 0.5 * x.sum(axis=0) + 0.5 * treat + rng.normal(size=len(row))
    covariates = {f"x{at}": column for at, column in enumerate(x, 1)}
    return {"R": trial, "treat": treat, "y": y, **covariates}


def effects(slopes, interval):
    plan = ecb.Plan(
        f"y ~ {TERMS}",
        treatment="treat",
        concept_shift=f"R ~ {TERMS}",
        slopes=slopes,
        interval=interval,
    )
    scenario = ecb.Scenario(draw, {"effect": 0.5})
    table = ecb.simulate(scenario, plan, reps=REPS, seed=1).summary()
    return table.xs("effect", level="estimand").loc[["trial_only", "shrinkage"]]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecb.BorrowingWarning)  # the arms are small
    rows = {}
    for slopes in ("separate", "common"):
        wald, score = effects(slopes, "wald"), effects(slopes, "score")
        columns = {
            "root mean squared error": wald.rmse,
            "Wald coverage": wald.coverage,
            "score coverage": score.coverage,
        }
        rows[slopes] = pd.DataFrame(columns)
    show(f"The effect, over {REPS:,} trials", pd.concat(rows, names=["slopes"]))
