"""A plan's error rates from a few draws and large-sample integrals."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ecborrow._api.plan import Plan
from ecborrow._core.arrays import Floats
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.shrinkage.guard import Guard
from ecborrow._inference.drift.worst_case import miss_chances, shrinkage_moments
from ecborrow._inference.intervals.cap import Cap
from ecborrow._shared.checks import check_choice, check_reps
from ecborrow._simulation import runner
from ecborrow._simulation.approximate.profile import (
    Inputs,
    Profile,
    draws_of,
    measured_profile,
)
from ecborrow._simulation.fitting import RELAXED
from ecborrow._simulation.performance import MEASURES
from ecborrow._simulation.sequential.stopping import Stops
from ecborrow._simulation.variation import RunSettings
from ecborrow.errors import EcborrowError

SIMULATION, APPROXIMATE = METHODS = "simulation", "approximate"
CAVEAT = (
    "These figures are approximate: a few draws gave standard errors and biases, and "
    "large-sample integrals gave the rest, so there are no Monte Carlo errors. Confirm "
    "a design with method='simulation'."
)
_SMALL_TRIAL = 200
# The draws for a rough look, for a drift and for no drift, as shares of `reps`.
_ROUGH, _DRIFTED, _ANCHOR = 0.04, 0.06, 0.2
_FEWEST_DRAWS = 30
_OF_LOOKS = ("look_skipped", "looks_not_reached")
MOST_TILT = 0.3  # beyond it, a first-order allowance means little


def check_method(method: str, plan: Plan) -> None:
    check_choice("method", method, METHODS)
    if method == SIMULATION:
        return
    if plan._spec.published is not None:
        raise EcborrowError(
            "method='approximate' does not apply to a plan with published studies: its "
            "integrals draw the external data afresh for each trial, and these stay as "
            "they are. Use method='simulation'."
        )
    if plan._spec.sources == "separate":
        option, why = "sources='separate'", "each source has a guard of its own"
    elif plan._options.effect == "by_arm":
        option, why = "effect='by_arm'", "each arm has a guard of its own"
    else:
        return
    raise EcborrowError(
        f"method='approximate' does not apply to a plan with {option}: {why}, and the "
        "integrals describe one. Use method='simulation'."
    )


@dataclass
class Approximation(RunSettings):
    """Keeps its draws, all of which share one stream of random numbers.

    For a plan with looks it describes one, `look`. `sequential.py` joins them.
    """

    look: int | None = None
    _runs: dict[tuple, runner.Run | runner.Unfitted] = field(default_factory=dict)
    _used: dict[tuple, runner.Run] = field(default_factory=dict)
    _profiles: list[Profile] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_reps(self.reps, 2)

    def profile(self, effect: float, drifts: Sequence[float], **size: int) -> Profile:
        draws = partial(self._draws, effect, size, keep=True)
        baseline = self.plan._options.baseline
        anchor, drifted = draws(_ANCHOR, 0.0), partial(draws, _DRIFTED)
        self._profiles.append(measured_profile(anchor, drifted, drifts, baseline))
        return self._profiles[-1]

    def roughly(self, effect: float, drift: float, n_trial: int) -> Inputs | None:
        """From fewer draws; None if the plan cannot be fitted at that size."""
        size = {"n_trial": n_trial}
        for each in {0.0, drift}:
            if isinstance(self._run(effect, size, _ROUGH, each), runner.Unfitted):
                return None
        draws = partial(self._draws, effect, size, _ROUGH)
        baseline = self.plan._options.baseline
        return measured_profile(draws(0.0), draws, [drift], baseline).at(drift)

    def anchor(self, effect: float, size: dict[str, int], rough: bool = False) -> Any:
        """The run with no drift that `profile` or `roughly` has made."""
        return self._run(effect, size, _ROUGH if rough else _ANCHOR, 0.0)

    @property
    def rough_draws(self) -> int:
        return self._count(_ROUGH)

    def _count(self, share: float) -> int:
        return max(round(share * self.reps), _FEWEST_DRAWS)

    def _run(
        self, effect: float, size: dict[str, int], share: float, drift: float
    ) -> runner.Run | runner.Unfitted:
        if (key := (effect, drift, share, *size.values())) not in self._runs:
            scenario = self.variation.at(effect=effect, drift=drift, **size)
            settings = self.hypothesis, self._count(share), self.root, self.n_jobs
            plan = self.plan_for(size.get("n_trial"))
            run = runner.run(scenario, plan, *settings, "Drawing", every_look=True)
            self._runs[key] = _with_every_look(run)
        return self._runs[key]

    def _draws(
        self,
        effect: float,
        size: dict[str, int],
        share: float,
        drift: float,
        keep: bool = False,
    ) -> pd.DataFrame:
        if isinstance(run := self._run(effect, size, share, drift), runner.Unfitted):
            sizes = "".join(f"size {n:,}, " for n in size.values())
            where = f" at {sizes}effect {effect:g}, drift {drift:g}"
            if isinstance(run, _LacksLooks):
                raise run.error(run.reason)
            raise runner.all_failed_error(run, self._count(share), where)
        if keep:
            self._used[effect, drift, share, *size.values()] = run
        run = run if self.look is None else run.each_look[self.look]
        return draws_of(run, self.variation.estimand, self.plan._options.baseline)

    def rejection(self, inputs: Inputs, estimator: str, effect: float) -> float:
        if estimator == RELAXED:
            assert self.relaxed is not None
            alone = replace(self, hypothesis=self.relaxed)
            return alone.rejection(inputs, TRIAL_ONLY, effect)
        excess = effect - self.hypothesis.null
        return inputs.fitted * self._misses(inputs, estimator, excess)

    def stops(self, inputs: Inputs, effect: float) -> Stops | None:
        return None

    def table(self, inputs: Inputs, effect: float) -> pd.DataFrame:
        """As `performance_table`, with its Monte Carlo errors left blank."""
        rows = {}
        for name in (*inputs.bias, SHRINKAGE):  # those that the integrals describe
            bias, sd, mean_se = self._moments(inputs, name)
            coverage = inputs.fitted * (1 - self._misses(inputs, name, 0.0))
            rejection = self.rejection(inputs, name, effect)
            rows[name] = bias, sd, mean_se, np.hypot(bias, sd), coverage, rejection
        table = pd.DataFrame(rows, MEASURES).T.rename_axis("estimator")
        errors = {f"{name}_mcse": np.nan for name in MEASURES}
        return table.assign(**errors, failed=inputs.failed)

    def _moments(self, inputs: Inputs, estimator: str) -> tuple[float, float, float]:
        reference = inputs.baseline if estimator == SHRINKAGE else estimator
        bias, unit = inputs.bias[reference], inputs.std_err[reference]
        if estimator != SHRINKAGE or not inputs.step.possible:
            return bias, unit, unit
        mean, sd, se = shrinkage_moments(inputs.step, self.guard(inputs), theta(inputs))
        return bias + unit * mean, unit * sd, unit * se

    def guard(self, inputs: Inputs) -> Guard:
        return Guard.of(self.plan.options, round(inputs.n_trial))

    def _misses(self, inputs: Inputs, estimator: str, excess: float) -> float:
        """The chance that the interval misses the value `excess` below the truth."""
        options, hypothesis = self.plan._options, self.hypothesis
        reference = inputs.baseline if estimator == SHRINKAGE else estimator
        if not (unit := inputs.std_err[reference]):
            return 0.0  # there is no test
        distance = (excess + inputs.bias[reference]) / unit
        sides: Floats
        if (
            estimator == SHRINKAGE
            and inputs.step.possible
            and options.max_inflation != 1
        ):
            guard, inflation = self.guard(inputs), options.max_inflation
            cap = (
                None
                if inflation is None
                else Cap(inflation, guard, inputs.credit_share)
            )
            chances = miss_chances(inputs.step, guard, hypothesis, cap)
            sides = chances(np.array([theta(inputs)]), distance)[:, 0]
        else:
            sides = ndtr(np.array([distance, -distance]) - hypothesis.critical_value)
        sides = _tilted(sides, excess / unit, inputs.tilt, hypothesis.critical_value)
        tested = [hypothesis.alternative != side for side in ("smaller", "larger")]
        return float(sides @ tested)

    def trouble(self) -> list[str]:
        return runner.trouble_in(self._used.values())

    def notes(self) -> list[str]:
        notes = [CAVEAT]
        if any(profile.at(0.0).n_trial < _SMALL_TRIAL for profile in self._profiles):
            notes.append(
                f"The approximation is rougher for trials of under {_SMALL_TRIAL}."
            )
        if any(profile.is_biased for profile in self._profiles):
            notes.append(
                "The draws show a bias even at a drift of 0, which the figures "
                "include. Check that the plan's models suit the scenario."
            )
        return notes


class _LacksLooks(runner.Unfitted):
    """The draws could be fitted, but most of them not at every look."""


def _with_every_look(run: runner.Run | runner.Unfitted) -> runner.Run | runner.Unfitted:
    """A failure, if most of the draws lack a look."""
    if isinstance(run, runner.Unfitted):
        return run
    for number, look in enumerate(run.each_look, 1):
        if look.reasons.count(None) < len(look.reasons) / 2:
            texts = (c.text for one in run.cautions for c in one if c.code in _OF_LOOKS)
            why = next(texts, None) or next(filter(None, run.reasons), "")
            reason = (
                f"method='approximate' needs every look, and most draws lack look "
                f"{number}. Change the looks, or use method='simulation'. {why}"
            )
            return _LacksLooks(reason, EcborrowError, [])
    return run


def _tilted(sides: Floats, distance: float, tilt: float, critical: float) -> Floats:
    """Allow for a standard error that moves with the estimate, as a log ratio's does.

    With error e and standard error 1 + β e, a test at q rejects where
    e > (q − distance) / (1 − q β), which divides the probit of its power by 1 − q β.
    Near the null the estimate's skew works against that, so the allowance fades there.
    """
    slope = np.clip(
        tilt * np.clip(distance, -critical, critical), -MOST_TILT, MOST_TILT
    )
    toward = np.array([distance > 0, distance < 0])
    return np.where(toward, ndtr(ndtri(sides.clip(0, 1)) / (1 - slope)), sides)


def theta(inputs: Inputs) -> float:
    """The integrals take the weight as positive, so a negative one turns the bias."""
    step = inputs.step
    return float(np.sign(step.optimal_weight) * step.difference / step.drift_se)
