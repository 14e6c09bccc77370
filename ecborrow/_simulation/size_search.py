"""Simulate one trial size after another, and then check an answer."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._api.plan import Plan
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.replicates import child
from ecborrow._simulation import runner
from ecborrow._simulation.performance import performance_table
from ecborrow._simulation.tally import trouble_notes
from ecborrow._simulation.variation import Variation

_SEARCH, _CHECK = 0, 1
COMPARED = [TRIAL_ONLY, SHRINKAGE]


@dataclass
class SizeSearch:
    """Runs one setting at a time, and keeps the trouble met in checking an answer."""

    variation: Variation
    plan: Plan
    hypothesis: Hypothesis
    reps: int
    root: np.random.SeedSequence
    n_jobs: int
    checks: list[runner.Run] = field(default_factory=list)

    def run(
        self, stage: int, n_trial: int, effect: float, drift: float
    ) -> runner.Run | runner.Unfitted:
        """Each stage and size has its own stream; its drifts and effects share it."""
        scenario = self.variation.at(n_trial=n_trial, effect=effect, drift=drift)
        root = child(self.root, stage, n_trial)
        title = f"{n_trial:,} patients"
        return runner.run(
            scenario, self.plan, self.hypothesis, self.reps, root, self.n_jobs, title
        )

    def rates(self, run: runner.Run | runner.Unfitted, estimator: str) -> list[Any]:
        """The rejection rate, its Monte Carlo error, and the failures."""
        if isinstance(run, runner.Unfitted):
            return [0.0, np.nan, self.reps]
        table = performance_table(run)
        key = (estimator, self.variation.estimand)
        return [table.at[key, c] for c in ("rejection", "rejection_mcse", "failed")]

    def check(
        self, estimator: str, n_trial: int, effect: float, drift: float
    ) -> list[Any]:
        run = self.run(_CHECK, n_trial, effect, drift)
        if isinstance(run, runner.Unfitted):
            where = f" at size {n_trial:,}, effect {effect:g}, drift {drift:g}"
            raise runner.hopeless(run, self.reps, where)
        self.checks.append(run)
        return self.rates(run, estimator)

    def curve(
        self, sizes: list[int], effect: float, drift: float, wanted: float
    ) -> pd.DataFrame:
        """Climb until both estimators have the power; a size too small to fit has 0."""
        rows = []
        for size in sizes:
            run = self.run(_SEARCH, size, effect, drift)
            found = {name: self.rates(run, name) for name in COMPARED}
            rows += [(name, size, *rates) for name, rates in found.items()]
            if all(rates[0] >= wanted for rates in found.values()):
                break
        else:
            if isinstance(run, runner.Unfitted):
                raise runner.hopeless(run, self.reps, f" at size {sizes[-1]:,}")
            self.checks.append(run)  # its failures may be why the power fell short
        names = ["estimator", "n_trial", "power", "power_mcse", "failed"]
        return pd.DataFrame(rows, columns=names)

    def trouble(self) -> list[str]:
        return trouble_notes(
            [reason for run in self.checks for reason in run.reasons],
            [caution for run in self.checks for caution in run.cautions],
        )
