"""What a boosted prognostic score gains and risks: python benchmarks/score.py [workers]

A score depends on the external rows alone. So it is learned once for each registry,
with the patients of many trials in the data, and each trial then takes its own rows'
scores as a covariate. One trial of each registry is also fitted as a user would fit
it, and must give the same numbers.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

import ecborrow as ecb

REGISTRIES, TRIALS = 5, 300
N_TRIAL, N_EXTERNAL, EFFECT = 120, 1500, 0.5
TERMS = "x1 + x2 + x3 + x4 + x5"
EXTERNAL_OUTCOMES = {
    "as in the trial": lambda y, rng: y,
    "shifted by 2": lambda y, rng: y + 2,
    "reversed": lambda y, rng: -y,
    "pure noise": lambda y, rng: rng.normal(0, y.std(), len(y)),
}
COLUMNS = ["estimate", "lower", "upper"]


def patients(rng, n, in_trial):
    """A linear model explains about a fifth of the variance; a quarter is noise."""
    x = rng.standard_normal((5, n))
    treat = in_trial * (np.arange(n) % 2)
    y = np.sin(2 * x[0]) + 0.7 * x[1] ** 2 + x[2] * (x[3] > 0) + 0.7 * x[4]
    y += EFFECT * treat + rng.standard_normal(n)
    columns = {f"x{at}": values for at, values in enumerate(x, 1)}
    return pd.DataFrame({"R": in_trial, "treat": treat, **columns, "y": y})


def effect(plan, data):
    return plan.fit(data).estimates.loc[("trial_only", "effect"), COLUMNS].to_numpy()


def registry(case, at):
    """By trial, without and with the score, and by column."""
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    rng = np.random.default_rng([list(EXTERNAL_OUTCOMES).index(case), at])
    external = patients(rng, N_EXTERNAL, 0)
    external["y"] = EXTERNAL_OUTCOMES[case](external["y"], rng)
    pool = patients(rng, TRIALS * N_TRIAL, 1)
    full = ecb.Plan(
        f"y ~ {TERMS}",
        treatment="treat",
        source="R",
        score=f"~ {TERMS}",
        learner="boosting",
    )
    scores = full.fit(pd.concat([pool, external]))._study.sample.score.values
    trials = [
        pool.assign(score=scores[: len(pool)]).iloc[start : start + N_TRIAL]
        for start in range(0, len(pool), N_TRIAL)
    ]
    plans = [
        ecb.Plan(f"y ~ {terms}", treatment="treat", source=False)
        for terms in (TERMS, f"{TERMS} + score")
    ]
    found = np.array([[effect(plan, trial) for plan in plans] for trial in trials])
    own = effect(full, pd.concat([pool[:N_TRIAL], external]))
    np.testing.assert_allclose(found[0, 1], own, atol=1e-8)
    return found


def row(found):
    """The ratio's error comes from the registries, as their trials share a score."""
    estimate, lower, upper = np.moveaxis(np.array(found) - EFFECT, -1, 0)
    alone, scored = (estimate**2).mean(axis=1).T
    ratio = np.sqrt(scored.mean() / alone.mean())
    spread = pd.Series(scored / scored.mean() - alone / alone.mean()).sem()
    covers = ((lower <= 0) & (upper >= 0)).mean(axis=(0, 1))
    return {
        "RMSE over no score's": ratio,
        "its Monte Carlo error": ratio * spread / 2,
        "coverage": covers[1],
        "coverage with no score": covers[0],
    }


if __name__ == "__main__":
    run = Parallel(int(sys.argv[1]) if len(sys.argv) > 1 else -1)
    rows = {
        case: row(run(delayed(registry)(case, at) for at in range(REGISTRIES)))
        for case in EXTERNAL_OUTCOMES
    }
    table = pd.DataFrame(rows).T.rename_axis("external outcomes")
    print(tabulate(table, "keys", "pipe", ".3f"))
    runs = REGISTRIES * TRIALS
    print(
        f"\nCoverage has an error of {np.sqrt(0.0475 / runs):.4f}, from {runs:,} runs."
    )
