"""Find a trial's size by the approximation. It has the methods of `SizeSearch`."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ecborrow._core.estimators import COMPARED, TRIAL_ONLY
from ecborrow._simulation.approximate.error_rates import Approximation
from ecborrow._simulation.approximate.profile import Inputs
from ecborrow._simulation.fitting import RELAXED
from ecborrow._simulation.performance import Rates
from ecborrow._simulation.sizing.crossing import Crossing, crossing
from ecborrow._simulation.sizing.simulated_search import AtSize, power_curve

# Draws at one size serve for another that is within this share of it.
_NEAR = 0.1
_MOST_MOVES = 6
# Smaller trials are slow to fit and roughly approximated, so are drawn only if needed.
_FIRST_SIZE = 100


@dataclass
class ApproximateSearch:
    """`drawn_at` has, for each estimator, the size whose draws gave its answer."""

    approximation: Approximation
    drawn_at: dict[str, int] = field(default_factory=dict)

    def search(
        self, sizes: list[int], effect: float, drift: float, wanted: float
    ) -> tuple[pd.DataFrame, dict[str, Crossing | None]]:
        """Bracket each size with a few draws, and then refine it with more."""
        rows: dict[tuple[str, int], Rates] = {}

        def reached(size: int) -> list[bool]:
            inputs = self.approximation.roughly(effect, drift, size)
            for name in COMPARED:
                rows[name, size] = self._rates(inputs, name, effect)
            return [rows[name, size].rate >= wanted for name in COMPARED]

        low = high = min(bisect_left(sizes, _FIRST_SIZE), len(sizes) - 1)
        while any(reached(sizes[low])) and low > 0:
            low -= 1
        while not all(reached(sizes[high])) and high < len(sizes) - 1:
            high += 1
        tried, answers = sizes[low : high + 1], {}
        for name in COMPARED:
            powers = [rows[name, size].rate for size in tried]
            guess = crossing(tried, powers, wanted, self.approximation.reps)
            start = guess.size if guess else sizes[-1]
            size = self._refined(name, start, sizes, effect, drift, wanted)
            for near in [n for n in tried if _is_near(n, size)]:
                del rows[name, near]  # it differs from the answer mostly by noise
            rows[name, size] = power = self.rates(name, size, effect, [drift])[drift]
            underpowered = size == sizes[-1] and power.rate < wanted
            answers[name] = None if underpowered else Crossing(size, math.nan)
        if self.approximation.relaxed and (alone := answers[TRIAL_ONLY]):
            inputs = self._inputs(TRIAL_ONLY, effect, drift)
            span = range(sizes[0], alone.size + 1)
            size = self._smallest_powered(span, inputs, RELAXED, effect, wanted)
            answers[RELAXED] = Crossing(size, math.nan)
        curve = power_curve(rows)
        return curve.sort_values("n_trial", kind="stable", ignore_index=True), answers

    def _refined(
        self,
        name: str,
        size: int,
        sizes: list[int],
        effect: float,
        drift: float,
        wanted: float,
    ) -> int:
        """Draw at a size, solve for the next, and stop once the two are near."""
        for _ in range(_MOST_MOVES):
            near = (n for n in self.drawn_at.values() if _is_near(n, size))
            self.drawn_at[name] = drawn = next(near, size)
            inputs = self._inputs(name, effect, drift)
            span = range(max(sizes[0], drawn // 2), min(sizes[-1], 2 * drawn) + 1)
            size = self._smallest_powered(span, inputs, name, effect, wanted)
            if _is_near(drawn, size):
                break
        return size

    def _smallest_powered(
        self, span: range, inputs: Inputs, name: str, effect: float, wanted: float
    ) -> int:
        def power(size: int) -> float:
            return self.approximation.rejection(inputs.resized(size), name, effect)

        return span[min(bisect_left(span, wanted, key=power), len(span) - 1)]

    def rates(
        self, estimator: str, n_trial: int, effect: float, drifts: Sequence[float]
    ) -> dict[float, Rates]:
        drawn = self.drawn_at[estimator]
        profile = self.approximation.profile(effect, drifts, n_trial=drawn)
        return {
            drift: self._rates(profile.at(drift).resized(n_trial), estimator, effect)
            for drift in drifts
        }

    def _inputs(self, estimator: str, effect: float, drift: float) -> Inputs:
        drawn = self.drawn_at[estimator]
        return self.approximation.profile(effect, [drift], n_trial=drawn).at(drift)

    def design(self, name: str, n_trial: int, effect: float, drift: float) -> AtSize:
        inputs = self._inputs(name, effect, drift).resized(n_trial)
        bias = self.approximation.table(inputs, effect).loc[name, "bias"]
        return AtSize(bias, inputs.mean_count, self.approximation.stops(inputs, effect))

    def _rates(self, inputs: Inputs | None, estimator: str, effect: float) -> Rates:
        if inputs is None:
            return Rates(rate=0.0, mcse=np.nan, failed=self.approximation.rough_draws)
        rate = self.approximation.rejection(inputs, estimator, effect)
        return Rates(rate=rate, mcse=np.nan, failed=inputs.failed)

    def trouble(self) -> list[str]:
        return self.approximation.trouble()

    def notes(self) -> list[str]:
        return self.approximation.notes()


def _is_near(one: int, other: int) -> bool:
    return abs(math.log(one / other)) <= _NEAR
