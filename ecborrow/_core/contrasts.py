"""Effects from arm means, by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from ecborrow._core.arrays import Floats
from ecborrow._core.estimate import Estimate
from ecborrow._core.glm.families import BINOMIAL


@dataclass(frozen=True)
class Contrast:
    """link(treated) − link(control), for means strictly between `low` and `high`.

    `run` is the reciprocal of the link's derivative. `noun` is an endpoint's own
    name for the measure, such as "hazard ratio".
    """

    name: str
    link: Callable[[Any], Any] = np.asarray
    run: Callable[[Any], Any] = np.ones_like
    low: float = -np.inf
    high: float = np.inf
    domain: str = "finite"
    noun: str = ""

    @property
    def title(self) -> str:
        if self.noun:
            return "log " * self.is_ratio + self.noun
        return self.name.replace("_", " ")

    @property
    def is_ratio(self) -> bool:
        return self.name.startswith("log_")

    @property
    def measure(self) -> str:
        """What a reader is shown: a ratio, not its log."""
        return self.title.removeprefix("log ")

    def within(self, mean: ArrayLike) -> Floats:
        """The mean, or NaN where it has no such contrast."""
        inside = np.greater(mean, self.low) & np.less(mean, self.high)
        return np.where(inside, mean, np.nan)

    def between(self, treated: ArrayLike, control: ArrayLike) -> Floats:
        first, second = self.within(treated), self.within(control)
        if self.link is np.log:  # more exact for means that are close
            return np.log(first / second)
        return self.link(first) - self.link(second)


DIFFERENCE = Contrast("difference")
LOG_RATIO = Contrast("log_ratio", np.log, np.asarray, 0, np.inf, "positive")
LOG_ODDS_RATIO = Contrast(
    "log_odds_ratio", logit, BINOMIAL.variance, 0, 1, "strictly between 0 and 1"
)
CONTRASTS = {c.name: c for c in (DIFFERENCE, LOG_RATIO, LOG_ODDS_RATIO)}


def with_effects(means: Estimate, contrast: Contrast) -> Estimate:
    """Append each treated arm's effect. The control's mean comes last in `means`."""
    inside = contrast.within(means.values)
    values = contrast.link(inside)
    influence = means.influence
    if contrast.run is not np.ones_like:
        influence = influence / contrast.run(inside)[..., None]
    return Estimate(
        (*means.estimands, *(mean.effect for mean in means.estimands[:-1])),
        np.concatenate([means.values, values[:-1] - values[-1]]),
        np.concatenate([means.influence, influence[:-1] - influence[-1]]),
        means.leverage,
    )
