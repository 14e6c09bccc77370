"""The synthetic design of Shan, Tu, Wang, Ying and Zhao."""

import math
from dataclasses import dataclass

import numpy as np

from ecborrow._core.arrays import Floats, Ints
from ecborrow._shared.phrases import counted
from ecborrow._simulation.built_in.base import OneCovariateTrial, Words
from ecborrow._simulation.truth import treated_mean

_TRIAL_MEAN, _TRIAL_SD = 1.5, 0.8
_EXTERNAL_MEAN = 1.0  # with a standard deviation of 1
_NOISE_SD = 0.8

_MEAN_EXP_X = math.exp(_TRIAL_MEAN + _TRIAL_SD**2 / 2)
_TREATED = 2 + _TRIAL_MEAN + 0.6 * _MEAN_EXP_X
_CONTROL = 1 + 1.5 * _TRIAL_MEAN + 0.5 * _MEAN_EXP_X


def _control_mean(x: Floats) -> Floats:
    return 1 + 1.5 * x + 0.5 * np.exp(x)


@dataclass(frozen=True)
class PaperTrial(OneCovariateTrial):
    """`scenarios.paper` documents each field."""

    @property
    def drift_units(self) -> str:
        return "units of y"

    @property
    def means(self) -> tuple[float, float]:
        if self.effect is None:
            return _TREATED, _CONTROL
        return treated_mean(_CONTROL, self.effect, self.contrast), _CONTROL

    @property
    def control_share(self) -> float:
        return 0.5

    def rows(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> tuple[Ints, Floats, Floats]:
        x, noise = rng.standard_normal((2, n_trial + n_external))
        x[:n_trial] = _TRIAL_MEAN + _TRIAL_SD * x[:n_trial]
        x[n_trial:] += _EXTERNAL_MEAN
        treat = np.zeros(len(x), dtype=np.int64)
        treat[:n_trial] = rng.random(n_trial) >= self.control_share

        mean = _control_mean(x)
        mean[n_trial:] += self.drift
        treated = np.flatnonzero(treat)
        added_effect = self.means[0] - _TREATED
        mean[treated] = 2 + added_effect + x[treated] + 0.6 * np.exp(x[treated])
        return treat, x, mean + _NOISE_SD * noise

    def _assumed(self) -> Words:
        patients = (
            "A fair coin assigns each trial patient. One covariate, x, is normal. Its "
            f"mean and standard deviation are {_TRIAL_MEAN:g} and {_TRIAL_SD:g} in the "
            f"trial, and {_EXTERNAL_MEAN:g} and 1 among "
            f"{counted(self.n_external, 'external patient')}."
        )
        outcome = (
            f"It is normal, with a standard deviation of {_NOISE_SD:g} around 1 + 1.5 "
            "x + 0.5 exp(x) for a control. With treatment it is around x + 0.6 exp(x), "
            "plus the constant that gives the effect."
        )
        return {"Patients": [patients], "Outcome": [outcome]}

    def log_ratios(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        in_trial, in_external = (x - _TRIAL_MEAN) / _TRIAL_SD, x - _EXTERNAL_MEAN
        return (
            math.log(_TRIAL_SD) + (in_trial**2 - in_external**2) / 2,
            self.drift * (y - _control_mean(x) - self.drift / 2) / _NOISE_SD**2,
        )
