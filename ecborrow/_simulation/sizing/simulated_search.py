"""Simulate one trial size after another, and then check an answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.estimators import COMPARED
from ecborrow._inference.resampling.replicates import child
from ecborrow._simulation import runner
from ecborrow._simulation.performance import performance_table
from ecborrow._simulation.sizing.crossing import Crossing, crossing
from ecborrow._simulation.variation import RunSettings

_SEARCH, _CHECK = 0, 1
CURVE = ["estimator", "n_trial", "power", "power_mcse", "failed"]


class Rates(NamedTuple):
    """The rejection rate, its Monte Carlo error, and the failures."""

    rate: float
    mcse: float
    failed: int


@dataclass
class SizeSearch(RunSettings):
    """Runs one setting at a time, and keeps the trouble met in checking an answer."""

    checks: dict[tuple, runner.Run] = field(default_factory=dict)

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

    def _read(self, run: runner.Run | runner.Unfitted, estimator: str) -> Rates:
        if isinstance(run, runner.Unfitted):
            return Rates(0.0, np.nan, self.reps)
        row = performance_table(run).loc[estimator, self.variation.estimand]
        return Rates(row["rejection"], row["rejection_mcse"], int(row["failed"]))

    def rates(
        self, estimator: str, n_trial: int, effect: float, drifts: Sequence[float]
    ) -> dict[float, Rates]:
        return {
            d: self._read(self._check(n_trial, effect, d), estimator) for d in drifts
        }

    def _check(self, n_trial: int, effect: float, drift: float) -> runner.Run:
        if (setting := (n_trial, effect, drift)) not in self.checks:
            if isinstance(run := self.run(_CHECK, *setting), runner.Unfitted):
                where = f" at size {n_trial:,}, effect {effect:g}, drift {drift:g}"
                raise runner.all_failed_error(run, self.reps, where)
            self.checks[setting] = run
        return self.checks[setting]

    def search(
        self, sizes: list[int], effect: float, drift: float, wanted: float
    ) -> tuple[pd.DataFrame, dict[str, Crossing | None]]:
        """Climb until both estimators have the power; a size too small to fit has 0."""
        rows = []
        for size in sizes:
            run = self.run(_SEARCH, size, effect, drift)
            found = {name: self._read(run, name) for name in COMPARED}
            rows += [(name, size, *rates) for name, rates in found.items()]
            if all(rates.rate >= wanted for rates in found.values()):
                break
        else:
            if isinstance(run, runner.Unfitted):
                raise runner.all_failed_error(run, self.reps, f" at size {sizes[-1]:,}")
            self.checks[_SEARCH,] = run  # its failures may be why the power fell short
        curve = pd.DataFrame(rows, columns=CURVE)
        return curve, {
            name: crossing(own["n_trial"], own["power"], wanted, self.reps)
            for name, own in curve.groupby("estimator")
        }

    def trouble(self) -> list[str]:
        return runner.trouble_in(self.checks.values())

    def notes(self) -> list[str]:
        return []
