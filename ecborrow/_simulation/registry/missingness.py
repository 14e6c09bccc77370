"""Which of the drawn outcomes are missing. They are always missing at random."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL
from ecborrow._core.glm.fit import fit_glm
from ecborrow._simulation.built_in.base import Words
from ecborrow._simulation.registry.outcomes import Drawn

# Of those who miss a visit, and of those who do not, for a model with two slopes.
_FEWEST = 20


@dataclass(frozen=True, eq=False)
class Gaps:
    """A patient who was seen at one visit misses the next with log odds `eta` plus
    `slope` times that visit's residual. One who was not seen misses it with the chance
    `again`. Where `trial` is given, it has a trial patient's chance of having left.
    External rows have only the first `recorded` visits, if that is given.
    """

    eta: Floats
    slope: Floats
    again: Floats
    trial: Floats | None
    words: Words
    recorded: int | None = None

    def draw(self, rng: np.random.Generator, drawn: Drawn, residual: Floats) -> Mask:
        missing = self._missed(rng, drawn, residual)
        if self.recorded is not None:
            missing[self.recorded :, drawn.n_trial :] = True
        return missing

    def _missed(self, rng: np.random.Generator, drawn: Drawn, residual: Floats) -> Mask:
        missing = np.zeros(residual.shape, dtype=bool)
        if self.trial is None and np.isneginf(self.eta).all():
            return missing
        uniform = rng.random(residual.shape)
        for visit, eta in enumerate(self.eta[:, drawn.rows]):
            chance = expit(eta + self.slope[visit] * residual[visit - 1])
            chance[missing[visit - 1]] = self.again[visit]
            missing[visit] = uniform[visit] < chance
        if self.trial is not None:
            in_trial = slice(drawn.n_trial)
            missing[:, in_trial] = uniform[0, in_trial] < self.trial[:, None]
        return missing


def fit_gaps(
    y: Floats,
    fitted: Floats,
    residual: Floats,
    at: int,
    dropout: float | None,
    varies: Mask | None = None,
    what: str = "the analysed outcomes",
) -> Gaps:
    """Each array has a line for each visit. One that never `varies` is a baseline."""
    missing = np.isnan(y)
    varies = np.ones(len(y), dtype=bool) if varies is None else varies
    eta, slope, again = np.zeros(y.shape), np.zeros(len(y)), np.zeros(len(y))
    modelled = False
    for visit, gone in enumerate(missing):
        before = missing[visit - 1] & (visit > 0)
        again[visit] = gone[before].mean() if before.any() else 1
        rows = np.flatnonzero(~before)
        with np.errstate(divide="ignore"):
            eta[visit] = BINOMIAL.link(gone[rows].mean()) if len(rows) else 0
        if min(gone[rows].sum(), np.sum(~gone[rows])) < _FEWEST:
            continue
        last = np.nan_to_num(residual[visit - 1]) * (visit > 0 and varies[visit - 1])
        matrix = np.asfortranarray(np.c_[np.ones(len(gone)), fitted[at], last])
        design = Design.centred(matrix, ("Intercept", "prognosis", "residual"))
        fit = fit_glm(design, rows, 1.0 * gone[rows], BINOMIAL)
        if np.isfinite(fit.eta).all():
            slope[visit], modelled = fit.coefficients[2], True
            eta[visit] = fit.eta - slope[visit] * last

    how = "at the registry's own rate"
    if modelled:
        how = "by a logistic model of the predicted outcome"
        how += " and the visit before" * (len(y) > 1)
    where = "In both sources" if dropout is None else "In the external rows"
    text = [
        f"The registry lacks {missing[at].mean():.0%} of {what}. "
        f"{where}, outcomes go missing at random, {how}."
        if missing.any()
        else f"The registry lacks no outcome. {where}, none goes missing."
    ]
    if dropout is not None:
        text.append(
            f"In the trial, {100 * dropout:g}% leave before the analysed outcome, "
            "completely at random."
        )
    trial = chance_of_leaving(dropout, varies, at)
    return Gaps(eta, slope, again, trial, {"Missing": text})


def chance_of_leaving(dropout: float | None, varies: Mask, at: int) -> Floats | None:
    """By each visit, if the share `dropout` has left by visit `at`."""
    elapsed = varies.cumsum()
    return None if dropout is None else 1 - (1 - dropout) ** (elapsed / elapsed[at])
