"""Set the blind forecast beside simulated fits: the gain, and the power.

python benchmarks/feasibility.py [replicates]
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import ndtri

import ecborrow as ecb

N_TRIAL, TAIL, FORECASTS = 200, 0.025, 100
# The share treated; then each source's size, and its covariate's distance in SDs.
DESIGNS = {
    "1:1, near": (1 / 2, [(400, 0.5)]),
    "2:1, near": (2 / 3, [(400, 0.5)]),
    "2:1, far": (2 / 3, [(400, 1.5)]),
    "2:1, three sources": (2 / 3, [(100, 0), (100, 0.5), (200, -1)]),
}


def draw(rng, allocation, sources):
    """With the effect at which the trial alone has 80% power."""
    sizes, means = zip((N_TRIAL, 0), *sources, strict=True)
    treat = np.arange(sum(sizes)) < round(allocation * N_TRIAL)
    x = rng.normal(np.repeat(means, sizes))
    effect = (ndtri(0.8) - ndtri(TAIL)) / np.sqrt(
        N_TRIAL * allocation * (1 - allocation)
    )
    y = x + effect * treat + rng.normal(size=len(x))
    source = np.repeat(range(len(sizes)), sizes)
    return pd.DataFrame({"S": source, "treat": 1 * treat, "x": x, "y": y})


def compare(allocation, sources, replicates):
    plan = ecb.Plan(
        "y ~ x",
        treatment="treat",
        concept_shift="S ~ x",
        trial=0,
        sources="separate",
        max_inflation=2,
        alpha=TAIL,
        alternative="larger",
    )
    rng, forecasts, fits = np.random.default_rng(0), [], []
    for at in range(replicates):
        data = draw(rng, allocation, sources)
        if at < FORECASTS:
            check = ecb.feasibility(plan, data, allocation=allocation)
            forecasts.append([check.gain, *check.power["power"]])
        result = plan.fit(data)
        effect = result.estimates.xs("effect", level="estimand")
        gain = 1 - (effect.std_err["augmented"] / effect.std_err["trial_only"]) ** 2
        uncapped = effect.z[["trial_only", "shrinkage"]] > -ndtri(TAIL)
        fits.append([gain, *uncapped, effect.lower["shrinkage"] > 0])
    return pd.DataFrame(
        {"forecast": np.mean(forecasts, axis=0), "fits": np.mean(fits, axis=0)},
        ["gain", "trial alone", "uncapped", "capped"],
    ).stack()


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 2000
    table = {name: compare(*design, replicates) for name, design in DESIGNS.items()}
    print(pd.DataFrame(table).T.round(3).to_string())
