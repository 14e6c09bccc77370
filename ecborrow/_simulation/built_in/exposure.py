"""The hybrid trial, with counts over a time of exposure that varies by patient."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.glm.families import POISSON
from ecborrow._data.options.specification import Specification
from ecborrow._shared.checks import check_finite
from ecborrow._simulation.built_in.base import Words
from ecborrow._simulation.built_in.hybrid import HybridTrial
from ecborrow.errors import EcborrowError

_LARGEST_EXPOSURE = 1e5


@dataclass(frozen=True)
class ExposedTrial(HybridTrial):
    """`scenarios.hybrid` documents each field. The means are rates."""

    described = "counts with exposure"

    exposure: float
    external_exposure: float | None = None
    dispersion: float = 0.0

    def __post_init__(self) -> None:
        if self.family != POISSON.name:
            raise EcborrowError("exposure= is for counts. Add family='poisson'.")
        super().__post_init__()
        for name in ("exposure", "external_exposure"):
            if (value := getattr(self, name)) is not None:
                check_finite(name, value)
                if not 0 < value <= _LARGEST_EXPOSURE:
                    raise EcborrowError(
                        f"{name} is a patient's mean time at risk, above 0 and at most "
                        f"{_LARGEST_EXPOSURE:,.0f}, not {value!r}."
                    )
        check_finite("dispersion", self.dispersion)
        if self.dispersion < 0:
            raise EcborrowError("dispersion is a variance, so it cannot be negative.")
        self.refuse_known_shifts()

    def restated(self, spec: Specification) -> Self:
        if not (
            spec.target.measure == "rate" and self.is_analysed_by(spec, "y", "exposure")
        ):
            raise EcborrowError(
                "The scenario's truth is a rate, of y per unit of exposure, but the "
                f"plan analyses '{spec.outcome}'. Add offset(log(exposure)) to y's "
                "model, with family='poisson'."
            )
        return self

    def rows(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> tuple[Ints, Floats, dict[str, Floats]]:
        treat, x = self.patients(rng, n_trial, n_external)
        means = [self.exposure, self.external_exposure or self.exposure]
        exposure = np.repeat(means, [n_trial, n_external]) * rng.uniform(
            0.5, 1.5, len(x)
        )
        rate = np.exp(self.linear_predictor(treat, x, n_trial))
        if self.dispersion:
            rate *= rng.gamma(1 / self.dispersion, self.dispersion, len(x))
        return treat, x, {"y": 1.0 * rng.poisson(rate * exposure), "exposure": exposure}

    def _assumed(self) -> Words:
        words = super()._assumed()
        if self.dispersion:
            words["Outcome"].append(
                "Patients' rates also vary by a gamma factor, with a mean of 1 and a "
                f"variance of {self.dispersion:g}, so the counts are negative binomial."
            )
        text = (
            f"A patient's mean time at risk is {self.exposure:g} in the trial and "
            f"{self.external_exposure or self.exposure:g} outside it. Each has from a "
            "half to one and a half times that."
        )
        return words | {"Exposure": [text]}
