"""What the cap and the score interval cost in time: python benchmarks/cap_speed.py

The times are the processor's, on one thread. Run it on an idle machine.
"""

from functools import partial

import numpy as np
from common import milliseconds
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import ecborrow as ecb

ROUNDS, REPS = 9, 200


def in_turn(jobs):
    """Medians. The jobs take turns, so that a slow spell of the machine hits all."""
    times = [list(map(milliseconds, jobs)) for _ in range(ROUNDS + 1)]
    return np.median(times[1:], axis=0)


def lines(family):
    scenario = ecb.scenarios.hybrid(family=family)
    options = {"treatment": "treat", "concept_shift": "R ~ x", "family": family}
    plans = [ecb.Plan("y ~ x", **options, max_inflation=cap) for cap in (None, 2)]
    plans.append(ecb.Plan(**plans[1].options | {"interval": "score"}))
    results = [plan.fit(scenario.draw(np.random.default_rng(1))) for plan in plans]
    runs = [partial(ecb.simulate, scenario, plan, reps=REPS, seed=1) for plan in plans]
    for name, (plain, capped, score) in {
        "confint()": in_turn([result.confint for result in results]),
        "test()": in_turn([result.test for result in results]),
        "summary()": in_turn([result.summary for result in results]),
        "a replicate of simulate": in_turn(runs) / REPS,
    }.items():
        yield family, name, plain, capped, capped / plain, score, score / capped


if __name__ == "__main__":
    with threadpool_limits(1):
        table = [line for family in ("gaussian", "binomial") for line in lines(family)]
    headers = ["family", "call", "plain (ms)", "capped (ms)", "ratio"]
    headers += ["capped score (ms)", "over capped"]
    print(tabulate(table, headers, "pipe", ".2f"))
