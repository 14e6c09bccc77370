"""Simulate one trial size after another, and then check an answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.estimators import COMPARED
from ecborrow._inference.resampling.replicates import child
from ecborrow._simulation import runner
from ecborrow._simulation.fitting import RELAXED
from ecborrow._simulation.performance import (
    Rates,
    borrowing_by_replicate,
    by_replicate,
    rates_of,
)
from ecborrow._simulation.sequential.stopping import Stops
from ecborrow._simulation.sizing.crossing import Crossing, crossing
from ecborrow._simulation.variation import RunSettings

_SEARCH, _CHECK = 0, 1


class AtSize(NamedTuple):
    """At one size: an estimator's bias, and the trial's mean count or its `stops`."""

    bias: float
    mean_count: float
    stops: Stops | None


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
        title, plan = f"{n_trial:,} patients", self.plan_for(n_trial)
        return runner.run(
            scenario, plan, self.hypothesis, self.reps, root, self.n_jobs, title
        )

    def _rates_in(self, run: runner.Run | runner.Unfitted, estimator: str) -> Rates:
        if isinstance(run, runner.Unfitted):
            return Rates(rate=0.0, mcse=np.nan, failed=self.reps)
        return rates_of(run, estimator, self.variation.estimand)

    def design(self, name: str, n_trial: int, effect: float, drift: float) -> AtSize:
        run = self._check(n_trial, effect, drift)
        estimand = self.variation.estimand
        bias = by_replicate(run, "estimate")[name, estimand].mean() - effect
        return AtSize(
            bias, borrowing_by_replicate(run, "count")[estimand].mean(), run.stops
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

        A size at which the plan cannot be fitted has a power of 0. The answers
        include that of the relaxed test, if there is one, and the curve does not.
        """
        rates: dict[tuple[str, int], Rates] = {}
        tests = [*COMPARED, *[RELAXED] * bool(self.relaxed)]
        for size in sizes:
            run = self.run(_SEARCH, size, effect, drift)
            rates |= {(name, size): self._rates_in(run, name) for name in tests}
            if all(rates[name, size].rate >= wanted for name in COMPARED):
                break
        else:
            if isinstance(run, runner.Unfitted):
                raise runner.all_failed_error(run, self.reps, f" at size {sizes[-1]:,}")
            self.checks[_SEARCH,] = run  # its failures may be why the power fell short
        curve = power_curve(rates)
        return curve[curve["estimator"] != RELAXED].reset_index(drop=True), {
            name: crossing(points["n_trial"], points["power"], wanted, self.reps)
            for name, points in curve.groupby("estimator")
        }

    def trouble(self) -> list[str]:
        return runner.trouble_in(self.checks.values())

    def notes(self) -> list[str]:
        return []
