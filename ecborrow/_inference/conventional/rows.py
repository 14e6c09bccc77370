"""What a conventional analysis is given, and the row that it gives back."""

from typing import NamedTuple

import numpy as np

from ecborrow._core.arrays import Ints, Mask
from ecborrow._core.estimands import Estimand
from ecborrow._core.places import CONTROL


class Arms(NamedTuple):
    """The trial patients in use: each one's `arm` and stratum, and each arm's code."""

    arm: Ints
    strata: Ints
    codes: dict[Estimand, int]
    is_stratified: bool

    @property
    def within(self) -> str:
        return ", within strata" * self.is_stratified

    def means(self) -> dict[Estimand, Mask]:
        return {mean: self.arm == code for mean, code in self.codes.items()}

    def pairs(self) -> dict[Estimand, Mask]:
        """For each effect, the rows of its arm and of the control."""
        return {
            mean.effect: (self.arm == code) | (self.arm == CONTROL)
            for mean, code in self.codes.items()
            if code != CONTROL
        }


class Numbers(NamedTuple):
    """`note` says why any that the analysis usually has is blank."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    statistic: float = np.nan
    pvalue: float = np.nan
    note: str = ""


class Row(NamedTuple):
    """One analysis of one arm's mean or effect, which is its `estimand`.

    `measure` names the estimate, and is blank for a test that has none. `method` is a
    phrase for the reader, and names the statistic.
    """

    analysis: str
    estimand: Estimand
    measure: str
    method: str
    patients: int
    numbers: Numbers

    @property
    def label(self) -> str:
        """Such as `median[control]`, `cox`, or with several treated arms `cox[A]`."""
        kind, arm = self.estimand
        if self.estimand.is_effect:
            return self.analysis if arm is None else f"{self.analysis}[{arm}]"
        return f"{self.analysis}[{kind if arm is None else arm}]"
