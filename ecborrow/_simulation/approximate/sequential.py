"""The approximation for a plan with looks, from the joint normal limit of them all.

In units of its own standard error σ_k, the baseline's error e_k has independent
increments, so looks j < k have the correlation σ_k / σ_j. Borrowing with the optimal
weight would remove r_k u_k from it, where u_k is standard normal and

    corr(u_j, e_k) = r_j corr(e_j, e_k),
    corr(u_j, u_k) = r_j σ_k / (r_k σ_j) for j ≤ k,

since the external rows are the same at every look. A fixed set of quasi-random points
integrates over these, as trials that stop by the rule of any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import EFFECT
from ecborrow._core.estimators import AUGMENTED, MAIN_ESTIMATORS, SHRINKAGE, TRIAL_ONLY
from ecborrow._core.sequential.boundary import Boundary, inflated
from ecborrow._inference.intervals.cap import Cap
from ecborrow._inference.looks import decide
from ecborrow._simulation import runner
from ecborrow._simulation.approximate.error_rates import (
    MOST_TILT,
    Approximation,
    theta,
)
from ecborrow._simulation.approximate.profile import Inputs
from ecborrow._simulation.fitting import BORROWING, RELAXED
from ecborrow._simulation.performance import performance_table
from ecborrow._simulation.sequential.stopping import USED, Stops
from ecborrow._simulation.variation import RunSettings

_POINTS = 2**14  # which give a rate to about 0.001
_TESTS = [*MAIN_ESTIMATORS, RELAXED]


class EachLook(NamedTuple):
    """It stands for `Inputs`. `used` has each of `USED` by look."""

    looks: Sequence[Inputs]
    times: Floats
    used: Floats
    n_trial: int | None

    @property
    def failed(self) -> int:
        return self.looks[-1].failed

    @property
    def mean_count(self) -> float:
        return self.looks[-1].mean_count

    def resized(self, n_trial: int) -> "EachLook":
        assert self.n_trial is not None
        growth = n_trial / self.n_trial
        scale = np.where(np.array(USED) == "duration", 1, growth)[: len(self.used)]
        looks = [one.resized(one.n_trial * growth) for one in self.looks]
        return EachLook(looks, self.times, scale[:, None] * self.used, n_trial)


class _Profiles(NamedTuple):
    at: Callable[[float], EachLook]


def approximation_of(settings: RunSettings) -> Approximation:
    has_looks = settings.plan._options.looks is not None
    return (Sequential if has_looks else Approximation)(**vars(settings))


@dataclass
class Sequential(Approximation):
    def _each_look(self) -> list[Approximation]:
        """They share this one's draws."""
        assert self.plan._options.looks is not None
        looks = range(len(self.plan._options.looks.fractions))
        shared = Approximation(**vars(self))
        return [replace(shared, look=look) for look in looks]

    def profile(self, effect: float, drifts: Sequence[float], **size: int) -> Any:
        each = [one.profile(effect, drifts, **size) for one in self._each_look()]
        anchor = self.anchor(effect, size)
        return _Profiles(
            lambda drift: self._joined([one.at(drift) for one in each], anchor, **size)
        )

    def roughly(self, effect: float, drift: float, n_trial: int) -> Any:
        each: Any = [one.roughly(effect, drift, n_trial) for one in self._each_look()]
        if None in each:
            return None
        anchor = self.anchor(effect, {"n_trial": n_trial}, rough=True)
        return self._joined(each, anchor, n_trial)

    def _joined(
        self, looks: list[Inputs], anchor: Any, n_trial: int | None = None
    ) -> EachLook:
        schedule = self.plan_for(n_trial)._options.looks
        assert schedule is not None
        times = schedule.times(np.array([one.mean_count for one in looks]))
        return EachLook(looks, times, np.nanmean(anchor.stops.used, axis=-1), n_trial)

    def rejection(self, inputs: Any, estimator: str, effect: float) -> float:
        stops, _ = self._trials(inputs, effect, [estimator])
        return inputs.looks[-1].fitted * stops.rejects.mean()

    def stops(self, inputs: Any, effect: float) -> Stops:
        return self._trials(inputs, effect, _TESTS)[0]

    def table(self, inputs: Any, effect: float) -> pd.DataFrame:
        stops, readings = self._trials(inputs, effect, _TESTS)
        blank = np.full((len(BORROWING), _POINTS, 1), np.nan)
        truth, names = {EFFECT.label: effect}, _TESTS[:-1]
        each_look = [
            runner.Run(
                names,
                (EFFECT,),
                one[:-1].transpose(1, 2, 0)[..., None],
                blank,
                [],
                [],
                truth,
            )
            for one in readings
        ]
        table = performance_table(runner.at_the_stops(each_look[0], each_look, stops))
        table = table.droplevel("estimand").drop(columns="truth")
        table[["coverage", "rejection"]] *= inputs.looks[-1].fitted
        errors = dict.fromkeys(table.filter(like="_mcse"), np.nan)
        return table.assign(**errors, failed=inputs.failed)

    def _trials(
        self, inputs: EachLook, effect: float, tests: list[str]
    ) -> tuple[Stops, Floats]:
        """Where each stops, and each of `READINGS` by look, test and point."""
        schedule, looks = self.plan._options.looks, inputs.looks
        assert schedule is not None
        std_err = np.array([one.std_err[one.baseline] for one in looks])
        counts = np.array([one.mean_count for one in looks])
        by_count = self.plan._spec.endpoint.kind.count_is_information
        with np.errstate(divide="ignore"):
            planned = Boundary.after(
                schedule, counts, None if by_count else std_err**-2
            )
        boundary = replace(planned, times=inputs.times)
        noise = _noise(std_err, np.sqrt([one.step.best_gain for one in looks]))
        sign = -1 if self.hypothesis.alternative == "smaller" else 1
        readings, decisions = [], []
        for at, one in enumerate(looks):
            look = _Look(self, one, boundary, at, effect, *noise[:, at])
            readings.append(np.array([look.readings(test) for test in tests]))
            estimate, error = look.estimate(one.baseline)
            with np.errstate(divide="ignore", invalid="ignore"):
                z = sign * (estimate - self.hypothesis.null) / error
            rejects, is_over = readings[at][:, -1] == 1, inputs.times[at] >= 1
            decisions.append(decide(schedule, at, rejects, z, is_over))
        used = np.broadcast_to(inputs.used[..., None], (*inputs.used.shape, _POINTS))
        ignores_futility = runner.is_null(self.hypothesis, effect)
        stops = Stops(tests, np.array(decisions), used, ignores_futility)
        return stops, np.array(readings)


@dataclass(frozen=True)
class _Look:
    """At each point. `other` is the noise that parts the trial's two estimators."""

    settings: Approximation
    inputs: Inputs
    boundary: Boundary
    at: int
    effect: float
    e: Floats
    u: Floats
    other: Floats

    def _critical(self, critical: float) -> float:
        return float(self.boundary.at_each_look(critical)[self.at])

    def _guard(self) -> tuple[Floats, Floats, Floats]:
        z = theta(self.inputs) - self.u
        return z, *self.settings.guard(self.inputs)(z, self.inputs.step)

    def estimate(self, estimator: str) -> tuple[Floats, Floats]:
        """With its standard error."""
        inputs, step = self.inputs, self.inputs.step
        hypothesis = self.settings.hypothesis
        unit = inputs.std_err[inputs.baseline]
        base = self.effect + inputs.bias[inputs.baseline] + unit * self.e
        estimate, error = base, unit
        if estimator in (AUGMENTED, SHRINKAGE) and step.possible:
            (z, delta, g), r = self._guard(), np.sqrt(step.best_gain)
            if estimator == SHRINKAGE:
                estimate = base + unit * r * delta * z
                error = unit * np.sqrt(1 - r**2 * g * (2 - g))
            else:
                estimate = base + np.sign(step.optimal_weight) * step.drift_se * z
                error = inputs.std_err[AUGMENTED]
        elif estimator not in (AUGMENTED, SHRINKAGE, inputs.baseline):
            error = inputs.std_err[estimator]
            rho = min(unit, error) / (max(unit, error) or 1)
            noise = rho * self.e + np.sqrt(1 - rho**2) * self.other
            estimate = self.effect + inputs.bias[estimator] + error * noise
        # Away from the null, the standard error moves with the estimate.
        critical = hypothesis.critical_value
        distance = min(abs(self.effect - hypothesis.null) / (unit or 1), critical)
        slope = np.clip(inputs.tilt * distance, -MOST_TILT, MOST_TILT) / critical
        return estimate, error * np.exp(slope * self.e)

    def readings(self, test: str) -> list[Any]:
        hypothesis, inputs = self.settings.hypothesis, self.inputs
        if test == RELAXED:
            test, hypothesis = TRIAL_ONLY, self.settings.relaxed or hypothesis
        estimate, error = self.estimate(test)
        sides, b = np.array([[-1], [1]]), self._critical(hypothesis.critical_value)
        ends = estimate + sides * b * error
        inflation = self.settings.plan._options.max_inflation
        if test == SHRINKAGE and inflation is not None and inputs.step.possible:
            floor = self._critical(inflated(hypothesis.critical_value, inflation))
            base, base_error = self.estimate(inputs.baseline)
            ends = base + sides * floor * base_error
            if inflation > 1:
                cap = Cap(inflation, self.settings.guard(inputs), inputs.credit_share)
                hurdle = b - cap.credit(inputs.step, b, floor) * self._guard()[1]
                ends = sides * np.maximum(
                    sides * ends, sides * estimate + hurdle * error
                )
        lower, upper = hypothesis.interval(*ends).values()
        rejects = ((lower > hypothesis.null) | (upper < hypothesis.null)) & (error > 0)
        return [estimate, error, lower, upper, rejects]


def _noise(std_err: Floats, r: Floats) -> Floats:
    """e, u and one more series like e, each by look and point."""
    sigma = np.minimum.accumulate(np.maximum(std_err, 1e-150))
    r, looks = np.maximum(r, 1e-6), np.arange(len(r))
    first, last = np.minimum.outer(looks, looks), np.maximum.outer(looks, looks)
    of_e = sigma[last] / sigma[first]
    of_u, across = np.minimum(of_e * r[first] / r[last], 1), r[:, None] * of_e
    none = np.zeros_like(of_e)
    joint = np.block([[of_e, across.T, none], [across, of_u, none], [none, none, of_e]])
    # The measured r can leave the matrix just short of positive definite.
    values, vectors = np.linalg.eigh(joint)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return (root @ _points(len(joint))).reshape(3, len(r), -1)


@cache
def _points(dimensions: int) -> Floats:
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False).random(_POINTS)
    return ndtri(points + 0.5 / _POINTS).T
