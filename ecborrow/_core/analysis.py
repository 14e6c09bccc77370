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
from ecborrow._core.shrinkage import Borrowing, assess, shrink
from ecborrow._core.sources import SourceWeights, combined, weigh_sources
from ecborrow._core.strata import stratified
from ecborrow._core.working_models import WorkingModels, fit_working_models
from ecborrow.errors import FitError


@dataclass(frozen=True)
class Analysis:
    """A sample with its fit. `baseline` names the estimator that was shrunk to.

    An endpoint with no arm means has only effects here. Each comes from its own fit,
    in `parts`, and `models` are those of the first. With several sources, `by_source`
    has the fit of the trial with each alone, and `borrowing` describes them together.
    """

    sample: Sample
    options: FitOptions
    contrast: Contrast
    models: WorkingModels
    estimates: dict[str, Estimate]
    baseline: str
    borrowing: dict[Estimand, Borrowing]
    parts: dict[Estimand, "Analysis"] = field(default_factory=dict)
    by_source: dict[int, "Analysis"] = field(default_factory=dict)
    source_weights: dict[Estimand, SourceWeights] = field(default_factory=dict)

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
        own, augmented = self.estimates[TRIAL_ONLY], self.estimates[AUGMENTED]
        found = assess(own, augmented, self.options.rule, self.sample)
        return found.by_estimand(own.estimands)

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
        if self.parts:
            return _effects({e: p.comparators(weight) for e, p in self.parts.items()})
        models = self.models
        if models.sources and (shift := self.sample.covariate_shift):  # they pool them
            models = replace(models, k=covariate_shift(self.sample, shift))
        fit = Ingredients(self.sample, models, weight=weight)
        return {
            name: with_effects(stratified(means, self.sample), self.contrast)
            for name, estimator in ESTIMATORS.items()
            if not estimator.main and (means := estimator.means(fit))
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
    if sample.endpoint.has_arm_means:
        return first
    effect, *others = sample.effects
    parts = {effect: first}
    for effect in others:
        endpoint = sample.endpoint.against(sample.arm_codes[effect.treated])
        own = replace(sample, endpoint=endpoint)
        refitted = fit_working_models(own, reuse=replace(models, outcomes={}))
        parts[effect] = _analyse(own, options, contrast, refitted, shrinkage_only)
    return replace(
        first,
        estimates=_effects({effect: part.estimates for effect, part in parts.items()}),
        borrowing={effect: part.borrowing[effect] for effect, part in parts.items()},
        parts=parts,
        source_weights={
            e: p.source_weights[e] for e, p in parts.items() if p.by_source
        },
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
    fit = Ingredients(sample, models, _control_only(sample, options))
    needed = (options.baseline, TRIAL_ONLY, AUGMENTED, SHRINKAGE)
    names = [name for name in MAIN_ESTIMATORS if name in needed or not shrinkage_only]
    estimates = {}
    for name in names:
        if name in unchanged:
            estimates[name] = unchanged[name]
        elif means := ESTIMATORS[name].means(fit):
            if not ESTIMATORS[name].unguarded:
                _check_domain(name, means, contrast, sample)
            estimates[name] = with_effects(stratified(means, sample), contrast)
    # With no shifts to use, or until several sources are weighed, it adds nothing.
    estimates.setdefault(AUGMENTED, estimates[TRIAL_ONLY])

    baseline = options.baseline if models.can_borrow else TRIAL_ONLY
    base, augmented = estimates[baseline], estimates[AUGMENTED]
    by_source = {
        code: _analyse(own, replace(options, effect="direct"), contrast, fitted, True)
        for code, (own, fitted) in models.sources.items()
    }
    weights = _source_weights(sample, base, by_source) if by_source else {}
    if weights:
        steps = {e: found.overall(base[e]) for e, found in weights.items()}
        estimates[AUGMENTED], estimates[SHRINKAGE] = combined(
            base, weights, augmented.leverage
        )
    else:
        borrowing = assess(base, augmented, options.rule, sample)
        steps = borrowing.by_estimand(base.estimands)
        estimates[SHRINKAGE] = shrink(base, augmented, borrowing)
    if options.effect == "by_arm":
        means = estimates[SHRINKAGE].select(sample.arm_codes)
        _check_domain(SHRINKAGE, means, contrast, sample)
        estimates[SHRINKAGE] = with_effects(means, contrast)
    ordered = {name: estimates[name] for name in names}
    found = (sample, options, contrast, models, ordered, baseline, steps)
    return Analysis(*found, by_source=by_source, source_weights=weights)


def _control_only(sample: Sample, options: FitOptions) -> bool:
    """A score is in no shift model, so k could not carry its predictions."""
    return options.augment == "control" or sample.score is not None


def _source_weights(
    sample: Sample, base: Estimate, by_source: dict[int, Analysis]
) -> dict[Estimand, SourceWeights]:
    influence = np.zeros((len(base.estimands), len(by_source), len(sample.places)))
    for at, (code, fit) in enumerate(by_source.items()):
        own, augmented = fit.estimates[fit.baseline], fit.estimates[AUGMENTED]
        influence[:, at, sample.rows_with(code)] = augmented.influence - own.influence
    return {
        estimand: weigh_sources(
            [fit.borrowing[estimand] for fit in by_source.values()],
            f,
            base[estimand][1],
            sample.n_trial,
        )
        for estimand, f in zip(base.estimands, influence, strict=True)
    }


def _check_domain(
    estimator: str, means: Estimate, contrast: Contrast, sample: Sample
) -> None:
    # A batch goes on with NaN effects, for which those replicates are fitted alone.
    if not contrast.is_ratio or means.values.ndim > 1:
        return
    for place in np.argwhere(np.isnan(contrast.within(means.values))):
        mean = means.values[tuple(place)]
        why = f" ({sample.endpoint.at_zero})" if mean == 0 else ""
        raise FitError(
            f"contrast={contrast.name!r} needs arm means that are {contrast.domain}, "
            f"but the {estimator} mean of {means.estimands[place[0]]} is "
            f"{mean:.4g}{why}. Use contrast='difference'."
        )
