"""A trial drawn from a table of published control arms, and from nothing else."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ecborrow._api.plan import Plan
from ecborrow._core.arrays import Floats
from ecborrow._core.endpoints.survival.measures import INCIDENCE, RMST, SURVIVAL
from ecborrow._core.glm.families import BINOMIAL, POISSON
from ecborrow._core.sources.published import pool
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import written_expressions
from ecborrow._data.options.published import Published, covariate_names, mean_range
from ecborrow._data.options.specification import Specification
from ecborrow._data.sample.published import cells, study_means
from ecborrow._shared.checks import check_finite
from ecborrow._shared.phrases import figure, listing
from ecborrow._simulation.built_in.base import (
    ENTRY,
    BuiltInTrial,
    Words,
    check_allocation,
)
from ecborrow._simulation.truth import treated_mean
from ecborrow.errors import EcborrowError

# A table of control means says nothing of what these options act on.
_UNKNOWN = ("visit", "subset", "trial_subset", "intercurrent", "competing")
_FACTORS = {"C", "factor", "as.factor"}
# The default length of enrolment, in horizons, so that a look can see a whole one.
_HORIZONS = 3


@dataclass(frozen=True)
class PublishedTrial(BuiltInTrial):
    """`scenarios.from_published` documents the settings, which were made for `spec`."""

    described = "a trial drawn from published studies"
    drift_needs_rows = False
    follows_plan = True
    outcome = None  # `restated` checks the plan's whole left side

    allocation: float
    spec: Specification
    published: Published
    sd: float | None
    accrual: float | None
    follow_up: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_finite("effect", self.effect)  # type: ignore[arg-type]
        check_allocation(self.allocation, self.n_trial)
        _check_drawable(self.spec)
        has_spread = not (self._is_binary or self._is_timed)
        uses = {"sd": has_spread, "accrual": self._is_timed, "follow_up": self._is_rate}
        for name, is_used in uses.items():
            if (value := getattr(self, name)) is None:
                continue
            if not is_used:
                raise EcborrowError(
                    f"{name}= has no meaning for the outcome of '{self.spec.outcome}'. "
                    "Remove it."
                )
            check_finite(name, value)
            if value <= 0:
                raise EcborrowError(f"{name} must be above 0, not {value!r}.")
        if has_spread and self.spec.family != POISSON.name and not self._sd:
            raise EcborrowError(
                "No published study gives n, so the table does not show how much "
                "patients vary. Give their standard deviation with sd=."
            )
        self._check_mean("control", self._forecast - self.drift, "drift")
        self._check_mean("treated", self.means[0], "effect or drift")

    def _check_mean(self, arm: str, mean: float, cure: str) -> None:
        low, high = mean_range(self.spec.family, self.spec.target)
        if not low < mean < high:
            bounds = f"between 0 and {figure(high)}" if high < math.inf else "above 0"
            raise EcborrowError(
                f"The {arm} mean would be {mean:.4g}, but it must lie {bounds}. The "
                f"true control mean is the published {self._forecast:.4g} less the "
                f"drift, so change {cure}."
            )

    def __repr__(self) -> str:
        return f"PublishedTrial(n_trial={self.n_trial}, drift={self.drift:g})"

    @property
    def _is_binary(self) -> bool:
        return self.spec.family == BINOMIAL.name

    @property
    def _is_timed(self) -> bool:
        return self.spec.target.horizon is not None

    @property
    def _is_rate(self) -> bool:
        return self.spec.target.measure == "rate"

    @cached_property
    def _weights(self) -> Floats:
        return pool(*study_means(self.published), self.published.heterogeneity)[0]

    @property
    def _forecast(self) -> float:
        return float(self._weights @ study_means(self.published)[0])

    @cached_property
    def _sd(self) -> float:
        """Of one patient's value, pooled over the studies that give n; else 0."""
        sizes = cells(self.published, "n")
        if self.sd is not None or not (given := ~np.isnan(sizes)).any():
            return self.sd or 0.0
        variances = (sizes * study_means(self.published)[1])[given]
        return math.sqrt(np.average(variances, weights=sizes[given]))

    @cached_property
    def means(self) -> tuple[float, float]:
        control = self._forecast - self.drift
        return treated_mean(control, self.effect or 0.0, self.contrast), control

    @property
    def drift_units(self) -> str:
        return "the units of the published means"

    def restated(self, spec: Specification) -> Self:
        def question(one: Specification) -> tuple[Any, ...]:
            arms = one.treatment, one.control_label
            return LeftSide.of(one).parts, one.family, one.target, arms

        if question(spec) != question(self.spec):
            raise EcborrowError(
                f"The scenario was drawn for the plan of '{self.spec.outcome}', whose "
                "outcome, horizon or arms are not this one's. Call from_published with "
                "this plan."
            )
        return self

    @cached_property
    def _covariates(self) -> dict[str, tuple[float, float] | None]:
        """The centre and reach of each one's values, or None for a factor."""
        left = LeftSide.of(self.spec).columns
        covariates: dict[str, tuple[float, float] | None] = {}
        for term in written_expressions(self.spec):
            for name in (name for name in term.columns if name not in left):
                is_factor = _FACTORS.intersection(term.calls)
                covariates[name] = None if is_factor else covariates.get(name, (2, 1))
        for name in covariate_names(self.published):
            means = cells(self.published, name)
            centre = float(self._weights @ means)
            # Wide enough that even a small trial's range holds every study's mean.
            covariates[name] = centre, 4 * np.abs(means - centre).max() or 1.0
        return covariates

    def _columns(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> dict[str, Any]:
        spec = self.spec
        # The rows are exchangeable, so treating the first ones is a randomization.
        treated = np.arange(n_trial) < round(self.allocation * n_trial)
        control = spec.control_label
        arms = np.where(treated, "treated" if control != "treated" else "new", control)
        columns: dict[str, Any] = {
            spec.treatment: 1 * treated if control == "0" else arms
        }
        columns |= {name: np.ones(n_trial, dtype=np.int64) for name in spec.strata}
        for name, values in self._covariates.items():
            columns[name] = (
                rng.integers(2, size=n_trial)
                if values is None
                else values[0] + values[1] * rng.uniform(-1, 1, n_trial)
            )
        if spec.id is not None:
            columns[spec.id] = np.arange(1, n_trial + 1)
        names = [part.columns[0] for part in LeftSide.of(spec).parts]
        columns |= zip(names, self._outcomes(rng, treated), strict=True)
        if self._is_timed:
            columns[ENTRY] = self._accrual * rng.random(n_trial)
        return columns

    @property
    def _horizon(self) -> float:
        return self.spec.target.horizon or 0.0

    @property
    def _accrual(self) -> float:
        return self.accrual or _HORIZONS * self._horizon

    def _outcomes(self, rng: np.random.Generator, treated: Any) -> list[Floats]:
        """A column for each part of the left side."""
        mean = np.where(treated, *self.means)
        if self._is_timed:
            time = rng.exponential(self._horizon / np.where(treated, *self._hazards))
            return [np.minimum(time, self._horizon), 1.0 * (time <= self._horizon)]
        if self._is_binary:
            return [1.0 * (rng.random(len(mean)) < mean)]
        if self.spec.family != POISSON.name:
            return [mean + self._sd * rng.standard_normal(len(mean))]
        if self._dispersion:
            mean = mean * rng.gamma(1 / self._dispersion, self._dispersion, len(mean))
        exposure = np.full(len(mean), self._exposure)
        return [1.0 * rng.poisson(mean * exposure), *[exposure] * self._is_rate]

    @property
    def _exposure(self) -> float:
        return float(self.follow_up or 1)

    @property
    def _dispersion(self) -> float:
        """The variance of a frailty that gives the published controls their spread."""
        excess = self._sd**2 - self._forecast / self._exposure
        return max(0.0, excess / self._forecast**2)

    @cached_property
    def _hazards(self) -> list[float]:
        """Each arm's constant hazard, times the horizon."""
        from scipy.optimize import brentq

        measure, hazards = self.spec.target.measure, []
        for mean in self.means:
            share = mean if measure in (SURVIVAL, INCIDENCE) else mean / self._horizon
            share = share if measure in (SURVIVAL, RMST) else 1 - share
            hazards.append(
                -math.log(share)
                if measure in (SURVIVAL, INCIDENCE)
                else brentq(_restricted_excess, 1e-300, 2 / share, args=share)
            )
        return hazards

    def _assumed(self) -> Words:
        words = {
            "Studies": [
                "The published numbers are the same in every trial, and they forecast "
                f"a control mean of {self._forecast:.4g}. The true control mean is "
                "that less the drift. So each rate is for these studies, and is no "
                "average over the studies that might have been published."
            ],
            "Outcome": [self._distribution()],
        }
        if self._covariates or self.spec.strata:
            names = listing(dict.fromkeys((*self._covariates, *self.spec.strata)))
            words["Covariates"] = [
                f"The table does not show how {names} would predict the outcome, so "
                "they are drawn as unrelated to it. Adjusting for them gains nothing "
                "here, though it may in the real trial."
            ]
        return words

    def _distribution(self) -> str:
        if self._is_timed:
            return (
                f"Times are exponential. Patients enter evenly over "
                f"{figure(self._accrual)}, and all are followed to the horizon, with "
                "no dropout."
            )
        if self._is_binary:
            return "Each patient has the event with the arm's chance. None is missing."
        if self.spec.family != POISSON.name:
            return (
                f"It is normal, with a standard deviation of {self._sd:.4g} in both "
                "arms, and is never missing."
            )
        counts = "Counts are Poisson"
        if self._dispersion:
            counts = f"Counts are negative binomial (dispersion {self._dispersion:.3g})"
        each = f", over an exposure of {figure(self._exposure)} for every patient"
        return f"{counts}{each * self._is_rate}."


def published_trial(plan: Plan, **settings: Any) -> PublishedTrial:
    if (published := plan._spec.published) is None:
        raise EcborrowError(
            "from_published needs a plan with published studies, as in "
            "Plan(..., published=Published(studies))."
        )
    return PublishedTrial(
        n_external=0,
        contrast=plan._options.contrast,
        validation=0,
        known_shifts=False,
        spec=plan._spec,
        published=published,
        **settings,
    )


def _restricted_excess(hazard: float, share: float) -> float:
    """An exponential time's restricted mean over the horizon, less `share`."""
    return -math.expm1(-hazard) / hazard - share


def _check_drawable(spec: Specification) -> None:
    options, left = spec.arguments(), LeftSide.of(spec)
    cure = "Size the trial with a simpler plan, or write a Scenario of your own."
    for name in _UNKNOWN:
        if options[name]:
            raise EcborrowError(
                f"from_published cannot draw a trial for a plan with {name}=, of which "
                f"a table of control means says nothing. {cure}"
            )
    is_plain = all(part.is_column for part in left.parts)
    if not is_plain or spec.endpoint.function == "cbind":
        raise EcborrowError(
            f"from_published draws the outcome itself, so '{left.text}' must be a "
            f"plain column, or Surv() of two. {cure}"
        )
    if spec.endpoint.function and spec.target.horizon is None:
        raise EcborrowError("from_published needs the plan's horizon. Give horizon=.")
