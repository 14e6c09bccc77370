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


class Rates(NamedTuple):
    """The rejection rate, its Monte Carlo error, and the failures."""

    rate: float
    mcse: float
    failed: int


def power_curve(rates: dict[tuple[str, int], Rates]) -> pd.DataFrame:
    """A row for each estimator and size."""
    return pd.DataFrame(
        {
            "estimator": name,
            "n_trial": size,
            "power": power.rate,
            "power_mcse": power.mcse,
            "failed": power.failed,
        }
        for (name, size), power in rates.items()
    )


@dataclass
class SizeSearch(RunSettings):
    """`checks` keeps the runs at the sizes chosen, for their failures and warnings."""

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

    def _rates_in(self, run: runner.Run | runner.Unfitted, estimator: str) -> Rates:
        if isinstance(run, runner.Unfitted):
            return Rates(rate=0.0, mcse=np.nan, failed=self.reps)
        row = performance_table(run).loc[estimator, self.variation.estimand]
        return Rates(
            rate=row["rejection"], mcse=row["rejection_mcse"], failed=int(row["failed"])
        )

    def rates(
        self, estimator: str, n_trial: int, effect: float, drifts: Sequence[float]
    ) -> dict[float, Rates]:
        return {
            d: self._rates_in(self._check(n_trial, effect, d), estimator)
            for d in drifts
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
        """Try rising sizes until both estimators have the power.

        A size at which the plan cannot be fitted has a power of 0.
        """
        rates: dict[tuple[str, int], Rates] = {}
        for size in sizes:
            run = self.run(_SEARCH, size, effect, drift)
            rates |= {(name, size): self._rates_in(run, name) for name in COMPARED}
            if all(rates[name, size].rate >= wanted for name in COMPARED):
                break
        else:
            if isinstance(run, runner.Unfitted):
                raise runner.all_failed_error(run, self.reps, f" at size {sizes[-1]:,}")
            self.checks[_SEARCH,] = run  # its failures may be why the power fell short
        curve = power_curve(rates)
        return curve, {
            name: crossing(points["n_trial"], points["power"], wanted, self.reps)
            for name, points in curve.groupby("estimator")
        }

    def trouble(self) -> list[str]:
        return runner.trouble_in(self.checks.values())

    def notes(self) -> list[str]:
        return []
