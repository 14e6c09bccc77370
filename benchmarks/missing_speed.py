"""The cost of imputing visits, as ratios: python benchmarks/missing_speed.py

Run it on an idle machine. It uses one thread, and counts processor time. Give it the
path of rbmi's antidepressant data, as a CSV file, to time the strategies on that trial.
"""

import sys
from functools import partial

import numpy as np
from common import timed
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import ecborrow as ecb

VISITS = ["y1", "y2", "y3", "y4"]
BORROW = {"treatment": "treat", "concept_shift": "R ~ x"}
ROUNDS = {600: 41, 6_000: 15, 60_000: 5, 600_000: 3}


def jobs(patients):
    """The same patients: complete, with 30% dropout, and with 10% of gaps as well."""
    sizes = {"n_trial": patients // 3, "n_external": patients - patients // 3}
    complete, dropout = (
        ecb.scenarios.hybrid(visits=4, dropout=share, **sizes).draw(
            np.random.default_rng(0)
        )
        for share in (0, 0.3)
    )
    gaps = dropout.copy()
    gaps[VISITS] = gaps[VISITS].mask(
        np.random.default_rng(1).random((patients, 4)) < 0.1
    )
    long = gaps.reset_index().melt(["index", "R", "treat", "x"], VISITS, "visit", "y")
    wide = f"cbind({', '.join(VISITS)}) ~ x"
    return {
        "complete": partial(fit, "y4 ~ x", complete),
        "dropout": partial(fit, wide, dropout),
        "dropout and gaps": partial(fit, wide, gaps),
        "the same, long": partial(fit, "y ~ x", long, id="index", visit="visit"),
        "the same, wide, jump to reference": partial(
            fit, wide, gaps, intercurrent=ecb.Intercurrent("Left", "jump_to_reference")
        ),
    }


def fit(formula, data, **options):
    return ecb.Model(formula, data, **BORROW, **options).fit().estimates


def json_in_fits(rounds=3):
    """The time of `to_json` for 12 visits of 25,000 patients, over that of the fit."""
    trial = ecb.scenarios.hybrid(
        n_trial=5_000, n_external=20_000, visits=12, dropout=0.3
    )
    data = trial.draw(np.random.default_rng(0))
    formula = f"cbind({', '.join(f'y{at}' for at in range(1, 13))}) ~ x"
    ratios = []
    for _ in range(rounds):
        result, fitting = timed(
            lambda: ecb.Model(formula, data, **BORROW).fit(max_inflation=2)
        )
        ratios.append(timed(result.to_json)[1] / fitting)
    return np.median(ratios)


def strategy_lines(path, rounds=101):
    """Each strategy for leaving, beside the plain fit, from the frame to estimates."""
    data = ecb.read_data(path)
    trial = {"treatment": "THERAPY", "control": "PLACEBO", "source": False}
    trial |= {"id": "PATIENT", "visit": "VISIT"}
    strategies = ["jump_to_reference", "copy_reference", "copy_increments"]
    events = {"plain": None} | {s: ecb.Intercurrent("Left", s) for s in strategies}
    for slopes in ("common", "separate"):
        plans = [
            ecb.Plan("CHANGE ~ BASVAL", **trial, slopes=slopes, intercurrent=event)
            for event in events.values()
        ]
        work = [lambda plan=plan: plan.fit(data).estimates for plan in plans]
        times = np.median([[timed(one)[1] for one in work] for _ in range(rounds)], 0)
        for name, took in zip(events, times, strict=True):
            yield slopes, name, 1e3 * took, took / times[0]


if __name__ == "__main__":
    if sys.argv[1:]:
        with threadpool_limits(1):
            lines = [*strategy_lines(sys.argv[1])]
        print(tabulate(lines, ["slopes", "leaving", "ms", "over plain"], "pipe", ".2f"))
        sys.exit()
    lines, before = [], {}
    with threadpool_limits(1):
        for patients, rounds in ROUNDS.items():
            work = jobs(patients)
            # Jobs take turns, so that a slow spell of the machine hits them all.
            times = [[timed(one)[1] for one in work.values()] for _ in range(rounds)]
            now = dict(zip(work, np.median(times, axis=0), strict=True))
            for name, took in now.items():
                growth = took / before[name] if before else None
                lines.append(
                    (patients, name, 1e3 * took, took / now["complete"], growth)
                )
            before = now
        in_fits = json_in_fits()
    headers = [
        "patients",
        "outcome",
        "ms",
        "over complete",
        "over a tenth the patients",
    ]
    print(tabulate(lines, headers, "pipe", ".1f", intfmt=","))
    print(f"\nto_json for 12 visits of 25,000 patients takes {in_fits:.1f} fits.")
