"""The three exponential families, each with its canonical link."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logit

from ecborrow._core.arrays import Floats


@dataclass(frozen=True)
class Family:
    """A density proportional to exp(y η − cumulant(η)).

    Under the canonical link, `variance(mean)` is also the derivative of the mean
    in the linear predictor η.
    """

    name: str
    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    cumulant: Callable[[Floats], Floats]

    @property
    def is_linear(self) -> bool:
        """If not, a drift or a delta is stated on the scale of the link."""
        return self is GAUSSIAN

    def __reduce__(self) -> str:
        # Pickled by name, so that `family is BINOMIAL` holds in worker processes.
        return self.name.upper()


def _expit(eta: Floats) -> Floats:
    # Several times faster than scipy's, and the solver's largest cost.
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-eta))


def _bernoulli(p: Floats) -> Floats:
    return p * (1 - p)


def _exp(eta: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(eta)


GAUSSIAN = Family(
    "gaussian",
    link=np.asarray,
    mean=np.asarray,
    variance=np.ones_like,
    cumulant=lambda eta: eta**2 / 2,
)
BINOMIAL = Family(
    "binomial",
    link=logit,
    mean=_expit,
    variance=_bernoulli,
    cumulant=partial(np.logaddexp, 0),
)
POISSON = Family("poisson", link=np.log, mean=_exp, variance=np.asarray, cumulant=_exp)

FAMILIES = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}
