"""The whole fit from arrays: the one call that resampling repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecborrow._core.contrasts import Contrast, with_effects
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.estimators import (
    AUGMENTED,
    ESTIMATORS,
    MAIN_ESTIMATORS,
    SHRINKAGE,
    TRIAL_ONLY,
    Ingredients,
)
from ecborrow._core.options import FitOptions
from ecborrow._core.sample import Sample
from ecborrow._core.shifts import covariate_shift
from ecborrow._core.shrinkage.guard import IDENTICAL, Borrowing, Guard
from ecborrow._core.shrinkage.one_source import Discrepancy, assess
from ecborrow._core.shrinkage.several_sources import SourceWeights
from ecborrow._core.shrinkage.shrunk import Shrunk
from ecborrow._core.sources.base import Trial, no_external_rows
from ecborrow._core.strata import stratified
from ecborrow._core.working_models import WorkingModels, fit_working_models
from ecborrow.errors import FitError


@dataclass(frozen=True)
class Analysis:
    """A sample with its fit. `baseline` names the estimator that was shrunk to.

    An endpoint with no arm means has only effects here. Each comes from its own fit,
    in `parts`, and `models` are those of the first. `borrowing` describes the sources
    together, and `source_weights` each one if there are several.
    """

    sample: Sample
    options: FitOptions
    contrast: Contrast
    models: WorkingModels
    estimates: dict[str, Estimate]
    baseline: str
    borrowing: dict[Estimand, Borrowing]
    source_weights: dict[Estimand, SourceWeights]
    guard: Guard
    least_variance: float | None
    parts: dict[Estimand, "Analysis"] = field(default_factory=dict)

    @property
    def augments_control_only(self) -> bool:
        return _control_only(self.sample, self.options)

    @property
    def with_means(self) -> "Analysis":
        """A fit that has the arms' means, if only on the scale of the values."""
        return next(iter(self.parts.values()), self)

    @property
    def shrunk(self) -> Estimate:
        return self.estimates[SHRINKAGE]

    @cached_property
    def against_trial_only(self) -> dict[Estimand, Borrowing]:
        """What the external rows add to the trial, whatever the baseline."""
        if self.baseline == TRIAL_ONLY and not self.source_weights:
            return self.borrowing
        if self.parts:
            return {e: part.against_trial_only[e] for e, part in self.parts.items()}
        if self.baseline != TRIAL_ONLY and self.least_variance is None:
            options = replace(self.options, baseline=TRIAL_ONLY, effect="direct")
            refit = _analyse(
                self.sample, options, self.contrast, self.models, shrinkage_only=True
            )
            return refit.against_trial_only
        alone, augmented = self.estimates[TRIAL_ONLY], self.estimates[AUGMENTED]
        least = self.least_variance or IDENTICAL
        offered = Discrepancy.between(alone, augmented, least)
        step = assess(alone, offered, self.guard)
        return {estimand: step.at(at) for at, estimand in enumerate(alone.estimands)}

    def reported_with(self, **options: Any) -> "Analysis":
        """The same fit, under other options of its intervals and tests."""
        return replace(self, options=replace(self.options, **options))

    def require_source(self, what: str) -> None:
        if not self.models.sources:
            raise no_external_rows(what, self.sample)

    def weighted(self, estimand: Estimand) -> list[Estimand]:
        """The estimands whose weights move this one."""
        by_arm = estimand.is_effect and self.options.effect == "by_arm"
        return [estimand.treated, CONTROL_MEAN] if by_arm else [estimand]

    def shrunk_by_arm(self, estimand: Estimand) -> Any:
        """Whether it contrasts two arms shrunk separately, for each replicate."""
        others = set(self.weighted(estimand)) - {estimand}
        return np.any([self.borrowing[arm].possible for arm in others], axis=0)

    def has_own_weight(self, estimand: Estimand) -> bool:
        return not self.shrunk_by_arm(estimand)

    def borrows(self, estimand: Estimand) -> bool:
        """Whether the external rows have any say in its shrinkage estimate."""
        return any(self.against_trial_only[e].possible for e in self.weighted(estimand))

    def comparators(self, weight: float | None = None) -> dict[str, Estimate]:
        """Each estimator beyond the main ones that exists for these data."""
        # Each needs external patients, with their outcomes at the analysed time.
        if self.sample.is_past_until or self.sample.published:
            return {}
        if self.parts:
            return _effects({e: p.comparators(weight) for e, p in self.parts.items()})
        sample, pooled = self.sample, self.models.pooled
        k = pooled.k if pooled else None
        if k is None and sample.covariate_shift:  # they pool separate sources
            k = covariate_shift(sample, sample.covariate_shift)
        fit = Ingredients(sample, self.models.outcomes, k, weight)
        return {
            name: with_effects(stratified(means, self.sample), self.contrast)
            for name, estimator in ESTIMATORS.items()
            if not estimator.main
            and estimator.means
            and (means := estimator.means(fit))
        }


def analyse(
    sample: Sample,
    options: FitOptions,
    models: WorkingModels | None = None,
    *,
    shrinkage_only: bool = False,
    unchanged: Mapping[str, Estimate] = {},
) -> Analysis:
    """Fit the main estimators of every estimand, or only those that shrinkage needs.

    `unchanged` has estimates that an earlier fit has made already.
    """
    contrast = sample.endpoint.contrast(options.contrast)
    models = models or fit_working_models(sample)
    first = _analyse(sample, options, contrast, models, shrinkage_only, unchanged)
    if not (endpoints := sample.endpoint.for_each_effect(len(sample.effects))):
        return first

    parts = {}
    for effect, endpoint in zip(sample.effects, endpoints, strict=True):
        parts[effect] = first
        if endpoint is not sample.endpoint:
            other = replace(sample, endpoint=endpoint)
            refitted = fit_working_models(other, reuse=replace(models, outcomes={}))
            parts[effect] = _analyse(other, options, contrast, refitted, shrinkage_only)
    return replace(
        first,
        estimates=_effects({effect: part.estimates for effect, part in parts.items()}),
        borrowing={effect: part.borrowing[effect] for effect, part in parts.items()},
        source_weights={
            e: part.source_weights[e]
            for e, part in parts.items()
            if part.source_weights
        },
        parts=parts,
    )


def _effects(parts: dict[Estimand, dict[str, Estimate]]) -> dict[str, Estimate]:
    """Each effect from its own fit. A row's leverage is that of its own arm in all."""
    return {
        name: Estimate.of({e: part[name][e] for e, part in parts.items()}, one.leverage)
        for name, one in next(iter(parts.values())).items()
        if all(name in part for part in parts.values())
    }


def _analyse(
    sample: Sample,
    options: FitOptions,
    contrast: Contrast,
    models: WorkingModels,
    shrinkage_only: bool,
    unchanged: Mapping[str, Estimate] = {},
) -> Analysis:
    needed = (options.baseline, TRIAL_ONLY, AUGMENTED, SHRINKAGE)
    names = [name for name in MAIN_ESTIMATORS if name in needed or not shrinkage_only]
    pooled, estimates = models.pooled, dict(unchanged)
    fit = Ingredients(sample, models.outcomes, pooled.k if pooled else None)
    for name in (name for name in names if name not in unchanged):
        estimator = ESTIMATORS[name]
        if estimator.means and (means := estimator.means(fit)):
            if not estimator.unguarded:
                _check_domain(name, means, contrast, sample)
            estimates[name] = with_effects(stratified(means, sample), contrast)

    if own_rows := sum(source.own_rows for source in models.sources):
        width = len(sample.all_places) + own_rows
        estimates = {name: one.widened(width) for name, one in estimates.items()}

    baseline = options.baseline if models.can_borrow else TRIAL_ONLY
    base, guard = estimates[baseline], Guard.of(vars(options), sample.n_trial)
    trial = Trial(
        sample, models.outcomes, base, contrast, _control_only(sample, options)
    )
    offers = (
        source.discrepancy(trial)
        if source.is_usable
        else Discrepancy.between(base, base)
        for source in models.sources
    )
    leverage = estimates[TRIAL_ONLY].leverage
    shrunk = Shrunk.of(base, offers, len(models.sources), guard, leverage)
    estimates |= {AUGMENTED: shrunk.augmented, SHRINKAGE: shrunk.estimate}
    if options.effect == "by_arm":
        means = estimates[SHRINKAGE].select(sample.arm_codes)
        _check_domain(SHRINKAGE, means, contrast, sample)
        estimates[SHRINKAGE] = with_effects(means, contrast)
    return Analysis(
        sample=sample,
        options=options,
        contrast=contrast,
        models=models,
        estimates={name: estimates[name] for name in names},
        baseline=baseline,
        borrowing=shrunk.overall,
        source_weights=shrunk.joint,
        guard=guard,
        least_variance=shrunk.least_variance,
    )


def _control_only(sample: Sample, options: FitOptions) -> bool:
    """A score is in no shift model, so k could not carry its predictions."""
    return options.augment == "control" or sample.score is not None


def _check_domain(
    estimator: str, means: Estimate, contrast: Contrast, sample: Sample
) -> None:
    # A batch goes on with NaN effects, for which those replicates are fitted alone.
    if not contrast.is_ratio or means.values.ndim > 1:
        return
    for place in np.argwhere(np.isnan(contrast.within(means.values))):
        mean = means.values[tuple(place)]
        why = f" ({sample.endpoint.words.at_zero})" if mean == 0 else ""
        raise FitError(
            f"contrast={contrast.name!r} needs arm means that are {contrast.domain}, "
            f"but the {estimator} mean of {means.estimands[place[0]]} is "
            f"{mean:.4g}{why}. Use contrast='difference'."
        )
