"""The approximation against simulation: python benchmarks/approximate.py

Each case is simulated at 200 patients, under the null and under an effect, with no
drift and with a harmful one. A larger trial is simulated too, and the size for 80%
power is interpolated between the two. A number after the command sets the replicates,
and words after that keep only the cases whose name has one of them.

`approximate.py speed` times `sample_size` against the first release instead. Run that
in a clone, on an idle machine.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from against_release import ROOT, TERMS, export_release
from scipy.stats import norm
from tabulate import tabulate

import ecborrow as ecb

SMALL, LARGE, POWER = 200, 340, 0.8
COMPARED = ["trial_only", "shrinkage"]


def cases():
    """Each has a scenario, a plan, an effect, and a drift that favours treatment."""
    hybrid = ecb.scenarios.hybrid
    binary = partial(hybrid, family="binomial")
    survival = partial(hybrid, family="survival")

    def plan(left, right="x", sign=1, **options):
        test = {"alpha": 0.025, "alternative": "larger" if sign > 0 else "smaller"}
        options = {"concept_shift": "R ~ x", "max_inflation": 2} | test | options
        return ecb.Plan(f"{left} ~ {right}", treatment="treat", **options)

    def registry(data, plan, **settings):
        return partial(ecb.scenarios.from_registry, data, plan, **settings), plan

    events, ratio = {"family": "binomial"}, {"contrast": "log_ratio"}
    pbc, terms = ecb.datasets.load_pbc(), "age + log(bili) + albumin"
    untreated = pbc[pbc["treat"] == 0].drop(columns="R")
    on_pbc = {"concept_shift": f"R ~ {terms}", "measure": "hazard", "horizon": 1825}
    return {
        "continuous": (hybrid, plan("y"), 0.34, -0.25),
        "continuous, uncapped, two-sided": (
            hybrid,
            plan("y", max_inflation=None, alpha=0.05, alternative="two-sided"),
            0.32,
            -0.25,
        ),
        "binary, difference": (binary, plan("y", **events), 0.16, -0.6),
        "binary, ratio": (binary, plan("y", **events, **ratio), 0.44, -0.6),
        "count": (
            partial(hybrid, family="poisson"),
            plan("y", family="poisson"),
            0.54,
            -0.2,
        ),
        "rate, ratio": (
            partial(hybrid, family="poisson", exposure=1, dispersion=0.5),
            plan("y", "x + offset(log(exposure))", -1, family="poisson", **ratio),
            -0.42,
            0.27,
        ),
        "restricted mean": (survival, plan("Surv(time, event)", horizon=24), 2.6, 0.3),
        "chance of surviving": (
            survival,
            plan("Surv(time, event)", measure="survival", horizon=12),
            0.155,
            0.35,
        ),
        "hazard ratio": (
            survival,
            plan("Surv(time, event)", sign=-1, measure="hazard"),
            -0.35,
            0.3,
        ),
        "three visits": (
            partial(hybrid, visits=3),
            plan("cbind(y1, y2, y3)"),
            0.37,
            -0.28,
        ),
        "binary, imputed": (
            partial(binary, visits=1),
            plan("y", missing="impute", **events),
            0.18,
            -0.65,
        ),
        "hazard ratio, from the PBC data": (
            *registry(untreated, plan("Surv(time, death)", terms, -1, **on_pbc)),
            -0.65,
            0.55,
        ),
    }


def at_size(make, plan, n_trial):
    """As a function of the drift and the effect, on the plan's scale."""
    options = plan.options
    if getattr(make, "func", make) is ecb.scenarios.hybrid:
        names = ("contrast", "measure", "horizon")
        scale = {name: options[name] for name in names}
        if getattr(make, "keywords", {}).get("family") == "survival":
            scale["measure"] = options["measure"] or "rmst"
        make = partial(make, **scale)
    return partial(make, n_trial=n_trial)


def rates(case, **how):
    """The rejection rates by size, effect, drift and estimator."""
    make, plan, effect, drift = case
    settings = [
        (SMALL, 0, [drift, 0]),
        (SMALL, effect, [0, -drift]),
        (LARGE, effect, [0]),
    ]
    tables = [
        ecb.operating_characteristics(
            at_size(make, plan, size), plan, effects=[truth], drifts=drifts, **how
        ).assign(size=size)
        for size, truth, drifts in settings
    ]
    table = pd.DataFrame(pd.concat(tables)).query("estimator in @COMPARED")
    return table.set_index(["size", "effect", "drift", "estimator"])["rejection"]


def compared(name, case, simulated):
    make, plan, effect, _ = case
    gaps = rates(case, method="approximate", seed=2) - simulated
    is_null = gaps.index.get_level_values("effect") == 0
    found = ecb.sample_size(
        at_size(make, plan, SMALL)(effect=effect),
        plan,
        drifts=[0],
        method="approximate",
        seed=2,
    )["n_trial"]
    sizes = []
    for estimator in COMPARED:  # the probit of power is nearly linear in √n
        z = norm.ppf([simulated[n, effect, 0, estimator] for n in (SMALL, LARGE)])
        size = (
            np.polyval(np.polyfit(z, np.sqrt([SMALL, LARGE]), 1), norm.ppf(POWER)) ** 2
        )
        sizes.append(
            f"{found[estimator]}, {size:.0f} ({found[estimator] / size - 1:+.1%})"
        )
    worst = (f"{max(gaps[rows], key=abs):+.3f}" for rows in (~is_null, is_null))
    return name, *worst, *sizes


def show(rows):
    headers = ["outcome", "power", "type I error", "size alone", "size with borrowing"]
    print(tabulate(rows, headers, "pipe", disable_numparse=True))


def five_covariate_trial(*, n_trial, effect, drift):
    def draw(rng):
        rows = np.arange(n_trial + 400)
        source, treat = rows < n_trial, rows < n_trial // 2
        x = rng.normal(size=(5, len(rows))) + 0.2 * ~source
        y = 0.4 * x.sum(axis=0) + effect * treat + drift * ~source
        columns = {f"x{at}": column for at, column in enumerate(x)}
        noise = rng.normal(size=len(rows))
        return pd.DataFrame(
            {"R": 1 * source, "treat": 1 * treat, **columns, "y": y + noise}
        )

    return ecb.Scenario(draw, {"effect": effect})


def seconds(**how):
    """For a size near 200, at 1,000 replicates and nine drifts."""
    plan = ecb.Plan(f"y ~ {TERMS}", treatment="treat", concept_shift=f"R ~ {TERMS}")
    drifts, start = np.linspace(-0.8, 0.8, 9), time.process_time()
    ecb.sample_size(
        five_covariate_trial, plan, effect=0.33, drifts=drifts, seed=1, **how
    )
    return time.process_time() - start


def speed():
    with tempfile.TemporaryDirectory() as folder:
        export_release(folder)
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        before, after = (
            float(
                subprocess.check_output(
                    [sys.executable, __file__, "--time", str(place), *method],
                    env=os.environ | threads | {"PYTHONPATH": str(place)},
                )
            )
            for place, method in ((folder, []), (ROOT, ["approximate"]))
        )
    print(
        f"release {before:.1f} s, now {after:.2f} s: {before / after:.0f} times faster"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    match sys.argv[1:]:
        case ["speed"]:
            speed()
        case ["--time", place, *method]:
            if not Path(ecb.__file__).is_relative_to(place):
                raise SystemExit(f"Python did not take ecborrow from {place}.")
            print(seconds(method=method[0]) if method else seconds())
        case arguments:
            reps = int(arguments[0]) if arguments else 3000
            show(
                compared(name, case, rates(case, reps=reps, seed=1))
                for name, case in cases().items()
                if any(word in name for word in arguments[1:] or [""])
            )
