"""New outcomes whose estimand is a mean: measurements, events, counts and rates."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.endpoints.complete import check_outcome
from ecborrow._core.endpoints.observed import Part
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL, FAMILIES, POISSON, Family
from ecborrow._core.glm.fit import fit_glm
from ecborrow._data.formulas.roles import Role
from ecborrow._shared.phrases import counted, figure
from ecborrow._simulation.registry.later_visits import last_recorded, with_later_visits
from ecborrow._simulation.registry.missingness import Gaps, fit_gaps
from ecborrow._simulation.registry.outcomes import (
    Drawn,
    FollowUp,
    OutcomeGenerator,
    overfitting,
    require_support,
)
from ecborrow._simulation.registry.reading import Registry
from ecborrow._simulation.registry.writing import coded, measured
from ecborrow.errors import DataError, EcborrowError

# Under separation a linear predictor is infinite, and no lift could move it.
_WIDEST = 8.0
_EXACT = 1e-9


@dataclass(frozen=True, eq=False)
class Measurements(OutcomeGenerator):
    """A normal outcome at each visit: `fitted` plus `root` times independent noise.

    A visit that the terms fit exactly, such as the baseline, has a row of 0 in `root`.
    """

    reach: ClassVar[float] = np.inf

    fitted: Floats
    root: Floats
    at: int
    gaps: Gaps
    name: str

    @property
    def drift_units(self) -> str:
        return f"units of {self.name}"

    def mean(self, lift: float) -> float:
        return float(self.fitted[self.at, self.eligible].mean()) + lift

    def lift_to(self, wanted: float, effect: float) -> float:
        return wanted - self.mean(0)

    def draw(self, rng: np.random.Generator, drawn: Drawn) -> list[Any]:
        noise = self.root @ rng.standard_normal((len(self.root), len(drawn.rows)))
        moved = np.outer(self.root.any(axis=1), drawn.lift + drawn.drift)
        y = self.fitted[:, drawn.rows] + moved + noise
        return list(np.where(self.gaps.draw(rng, drawn, noise), np.nan, y))


@dataclass(frozen=True, eq=False)
class Events(OutcomeGenerator):
    """A binary outcome or a count, with the linear predictor `eta`.

    A count has a gamma frailty of variance `dispersion`. A rate's exposure is one of
    `exposures`, or in the trial `follow_up` if that is given.
    """

    family: Family
    eta: Floats
    gaps: Gaps
    dispersion: float = 0.0
    exposures: Floats | None = None
    follow_up: float | None = None

    @property
    def drift_units(self) -> str:
        if self.family is BINOMIAL:
            return "log odds"
        return "the log mean" if self.exposures is None else "the log rate"

    def mean(self, lift: float) -> float:
        return float(self.family.mean(self.eta[self.eligible] + lift).mean())

    def draw(self, rng: np.random.Generator, drawn: Drawn) -> list[Any]:
        size, others = len(drawn.rows), []
        mean = self.family.mean(self.eta[drawn.rows] + drawn.lift + drawn.drift)
        (missing,) = self.gaps.draw(rng, drawn, np.zeros((1, size)))
        if self.exposures is not None:
            exposure = rng.choice(self.exposures, size)
            if self.follow_up is not None:
                exposure[: drawn.n_trial] = self.follow_up
            mean, others = mean * exposure, [exposure]
        if self.dispersion:
            mean *= rng.gamma(1 / self.dispersion, self.dispersion, size)
        # Last, as a count's use of the stream depends on its mean.
        y = rng.random(size) < mean if self.family is BINOMIAL else rng.poisson(mean)
        return [np.where(missing, np.nan, y), *others]


def fit_means(registry: Registry, eligible: Ints, trial: FollowUp) -> OutcomeGenerator:
    left, family = registry.formulas.left, FAMILIES[registry.spec.family]
    parts = registry.observed()
    exposure = parts.pop() if left.has(Role.EXPOSURE) else None
    if exposure is not None:
        trial.checked("a rate", "follow_up")
    elif left.has(Role.VISIT):
        trial.checked("an outcome with gaps", "dropout", "correlation", "sd")
    else:
        trial.checked("a complete outcome")
    y = np.array(parts)
    at = left.visit_at(registry.spec.at) if left.has(Role.VISIT) else 0
    last = last_recorded(registry, y, at, trial) if left.has(Role.VISIT) else 0
    analysed, at = at, min(at, last)
    seen = y[at, ~np.isnan(y[at])]
    if not len(seen) or not np.ptp(seen):
        raise DataError(
            f"'{left.parts[at].text}' does not vary in the registry, so no model of it "
            "can be fitted. Check the data, or use scenarios.hybrid."
        )
    check_outcome(Part(left.parts[at].text, seen), family)
    # A linear model of a 0/1 outcome is an analysis, but no way to draw one.
    is_binary = len(y) == 1 and registry.visits is None and set(seen) == {0, 1}
    if is_binary and family is not POISSON:
        return _fit_events(registry, eligible, y[0], BINOMIAL, None, trial)
    if family is POISSON:
        return _fit_events(registry, eligible, y[0], POISSON, exposure, trial)
    model = _fit_measurements(registry, eligible, y[: last + 1], at, trial)
    if last == len(y) - 1:
        return model
    return with_later_visits(model, [part.text for part in left.parts], analysed, trial)


def _fit_measurements(
    registry: Registry, eligible: Ints, y: Floats, at: int, trial: FollowUp
) -> Measurements:
    """Each visit on the terms and the earlier visits' standardized residuals.

    Under dropout alone, that is the maximum likelihood fit of their joint normal.
    """
    design, left = registry.design(registry.side), registry.formulas.left
    x = orthonormal_basis(design, np.arange(len(registry))).columns
    offset = 0.0 if design.offset is None else design.offset
    fitted, innovations = np.zeros(y.shape), np.zeros(y.shape)
    root = np.zeros((len(y), len(y)))
    for visit, part in enumerate(left.parts[: len(y)]):
        seen = ~np.isnan(y[visit])
        earlier = np.flatnonzero(root.diagonal())
        columns, response = np.c_[x, innovations[earlier].T], (y[visit] - offset)[seen]
        require_support(columns.shape[1], len(response), f"observed {part.text} value")
        slopes, _, rank, _ = np.linalg.lstsq(
            columns[seen], response - response[0], rcond=1e-10
        )
        residual = response - response[0] - columns[seen] @ slopes
        spread = np.sqrt(residual @ residual / (len(response) - rank))
        fitted[visit] = offset + response[0] + x @ slopes[: x.shape[1]]
        if spread > _EXACT * response.std():
            root[visit, earlier], root[visit, visit] = slopes[x.shape[1] :], spread
            innovations[visit, seen] = residual / spread
        elif visit == at:
            raise DataError(
                f"In the registry, '{part.text}' follows exactly from the terms and "
                "any earlier visits. Check that every covariate is a baseline one."
            )

    name, n_seen = left.parts[at].text, int(np.sum(~np.isnan(y[at])))
    spread = float(np.linalg.norm(root[at]))
    several = len(y) > 1
    model = (
        f"A linear model of {f'each of {len(y)} visits' if several else name} on "
        f"{registry.side}, with normal errors"
        f"{' and an unstructured covariance' * several}. Given those terms, {name} has "
        f"a standard deviation of {spread:.3g}."
    )
    moved = "the outcome" + " at each visit that the terms do not settle" * several
    what = name if len(y) < len(left.parts) else "the analysed outcomes"
    varies = root.diagonal() > 0
    gaps = fit_gaps(y, fitted, y - fitted, at, trial.dropout, varies, what)
    words = {
        "Outcome": [model, *overfitting(x.shape[1], n_seen, "outcome")],
        "Treatment": [f"It adds one amount to {moved}, for every patient."],
        **(gaps.words if left.has(Role.VISIT) else {}),
    }
    writers: list[Any] = [
        measured(part, registry, signed=True) for part in registry.left.parts
    ]
    return Measurements(eligible, writers, words, fitted, root, at, gaps, name)


def _fit_events(
    registry: Registry,
    eligible: Ints,
    y: Floats,
    family: Family,
    exposure: Floats | None,
    trial: FollowUp,
) -> Events:
    left, design = registry.left, registry.design(registry.side)
    rows, part = np.flatnonzero(~np.isnan(y)), left.parts[0]
    seen = y[rows]
    if (seen != seen.round()).any():
        raise DataError(
            f"'{part.text}' has values that are not whole numbers, so it cannot be "
            "drawn as a count. Put the count on the left, with its offset(log(time))."
        )
    events = int(seen.sum())
    support = events if family is POISSON else min(events, len(seen) - events)
    what = "event" if support == events else "non-event"
    width = orthonormal_basis(design, rows).columns.shape[1]
    require_support(width, support, what)
    require_support(width, len(rows), "outcome")
    log_time = (
        np.zeros(len(y)) if exposure is None else _log_exposure(exposure, registry)
    )
    if exposure is not None:
        design = Design(design.matrix, design.centre, design.names, log_time)
    fit = fit_glm(design, rows, seen, family)
    typical = family.link(seen.sum() / np.exp(log_time[rows]).sum())
    eta = np.nan_to_num(fit.eta - log_time, nan=float(typical))
    eta = eta.clip(typical - _WIDEST, typical + _WIDEST)

    model, dispersion = "logistic", 0.0
    if family is POISSON:
        mean = np.exp(eta + log_time)[rows]
        squares = np.square(seen - mean).sum() * len(rows) / (len(rows) - width)
        dispersion = max(0.0, float((squares - mean.sum()) / (mean @ mean)))
        model = "negative binomial" if dispersion else "Poisson"
    outcome = [
        f"A {model} model of {part.text} on {registry.side}"
        + (f", whose variance is μ + {dispersion:.3g} μ²." if dispersion else "."),
        *overfitting(width, min(support, len(rows)), what),
    ]
    if fit.n_separated:
        outcome.append(
            f"The terms foretell the outcome of {counted(fit.n_separated, 'patient')}, "
            "and so they nearly do in every draw."
        )
    times = "the odds" if family is BINOMIAL else "the mean"
    words = {
        "Outcome": outcome,
        "Treatment": [f"It multiplies {times} by one factor, for every patient."],
    }
    gaps = fit_gaps(y[None], eta[None], np.zeros((1, len(y))), 0, trial.dropout)
    words |= gaps.words if left.has(Role.VISIT) else {}
    writers: list[Any] = [(coded if family is BINOMIAL else measured)(part, registry)]
    if exposure is not None:
        writers.append(measured(left.parts[1], registry))
        words["Exposure"] = [_exposure_words(exposure, trial.follow_up)]
    return Events(
        eligible,
        writers,
        words,
        family=family,
        eta=eta,
        gaps=gaps,
        dispersion=dispersion,
        exposures=exposure,
        follow_up=trial.follow_up,
    )


def _log_exposure(exposure: Floats, registry: Registry) -> Floats:
    part = registry.left.parts[1]
    if not part.columns:
        raise EcborrowError(f"The exposure '{part.text}' must come from a column.")
    if empty := np.count_nonzero(exposure <= 0):
        raise DataError(
            f"The exposure '{part.text}' is 0 or less in {counted(empty, 'row')} of "
            "the registry. Correct those values, or leave the rows out with subset=."
        )
    return np.log(exposure)


def _exposure_words(exposure: Floats, follow_up: float | None) -> str:
    text = (
        f"Each exposure is drawn from the registry's, whose mean is "
        f"{exposure.mean():.3g}, whatever the patient's covariates and rate."
    )
    if follow_up is None:
        return text
    return f"{text} In the trial, every patient has {figure(follow_up)} instead."
