"""The whole fit from arrays: the one call that resampling repeats."""

from dataclasses import dataclass

from ecborrow._core import arm_means as estimators
from ecborrow._core.contrasts import in_domain, with_effects
from ecborrow._core.estimate import Estimate
from ecborrow._core.glm.families import BINOMIAL
from ecborrow._core.options import FitOptions
from ecborrow._core.sample import Sample
from ecborrow._core.shrinkage import Borrowing, assess, shrink
from ecborrow._core.strata import stratified
from ecborrow._core.working_models import WorkingModels, fit_working_models
from ecborrow.errors import FitError

ESTIMATORS = ("unadjusted", "trial_only", "augmented", "shrinkage")


@dataclass(frozen=True)
class Analysis:
    """A sample with its fit. `baseline` names the estimator that was shrunk to."""

    sample: Sample
    options: FitOptions
    models: WorkingModels
    estimates: dict[str, Estimate]
    baseline: str
    borrowing: dict[str, Borrowing]

    def against_trial_only(self, label: str) -> Borrowing:
        """What the external rows add to the trial, whatever the baseline."""
        own, augmented = self.estimates["trial_only"], self.estimates["augmented"]
        return assess(
            own[label], augmented[label], self.options.rule, self.sample.n_trial
        )

    def has_own_weight(self, label: str) -> bool:
        """False for an effect that contrasts two arms shrunk separately."""
        if self.options.effect == "direct" or label not in self.sample.effects:
            return True
        arms = (self.sample.effects[label], "control")
        return not any(self.borrowing[arm].possible for arm in arms)


def analyse(
    sample: Sample,
    options: FitOptions,
    models: WorkingModels | None = None,
    *,
    with_unadjusted: bool = True,
) -> Analysis:
    """Fit every estimator of every estimand."""
    if options.contrast == "log_odds_ratio" and sample.family is not BINOMIAL:
        raise FitError(
            f"An odds ratio needs a binary outcome, and the family is "
            f"{sample.family.name}. Use family='binomial', or another contrast."
        )
    models = models or fit_working_models(sample)
    estimates = {}

    def add(name: str, means: Estimate) -> None:
        if name != "augmented":
            _check_domain(name, means, options.contrast)
        estimates[name] = as_reported(means, sample, options.contrast)

    if with_unadjusted or options.baseline == "unadjusted":
        add("unadjusted", estimators.unadjusted(sample))
    add("trial_only", estimators.trial_only(sample, models.outcomes))
    if shifts := models.usable_shifts:
        k, rho = (shift.probability for shift in shifts)
        add("augmented", estimators.augmented(sample, models.outcomes, k, rho))
    else:
        estimates["augmented"] = estimates["trial_only"]

    baseline = options.baseline if shifts else "trial_only"
    base, augmented = estimates[baseline], estimates["augmented"]
    borrowing = {
        label: assess(base[label], augmented[label], options.rule, sample.n_trial)
        for label in base.labels
    }
    shrunk = shrink(base, augmented, borrowing)
    if options.effect == "by_arm":
        means = shrunk.select([*sample.arm_codes])
        _check_domain("shrinkage", means, options.contrast)
        shrunk = with_effects(means, sample.effects, options.contrast)
    estimates["shrinkage"] = shrunk
    return Analysis(sample, options, models, estimates, baseline, borrowing)


def as_reported(means: Estimate, sample: Sample, contrast: str) -> Estimate:
    """Arm means under the trial's design, with their effects."""
    return with_effects(stratified(means, sample), sample.effects, contrast)


def _check_domain(estimator: str, means: Estimate, contrast: str) -> None:
    for arm, mean in zip(means.labels, means.values, strict=True):
        if not in_domain(mean, contrast):
            needs = (
                "positive" if contrast == "log_ratio" else "strictly between 0 and 1"
            )
            why = " (the arm has no events)" if mean == 0 else ""
            raise FitError(
                f"contrast={contrast!r} needs arm means that are {needs}, but the "
                f"{estimator} mean of {arm} is {mean:.4g}{why}. "
                "Use contrast='difference'."
            )
