"""The randomization test of no effect on anyone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import neg, pos
from typing import Any, NamedTuple

import numpy as np

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.batch import batch_size, read_together, with_arms
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import FitOptions
from ecborrow._core.sample import KnownShift, Sample
from ecborrow._core.working_models import WorkingModels, fit_working_models
from ecborrow._inference.caveats import not_adjusted
from ecborrow._inference.intervals.rules import infer
from ecborrow._inference.resampling.replicates import (
    Failure,
    Seed,
    Together,
    failure_reasons,
    run_replicates,
)
from ecborrow._shared.checks import check_flag, check_reps
from ecborrow.errors import DataError, EcborrowError

FEWEST_REPS = 19  # with fewer, no p-value can reach 0.05
_TIE = 1e-7  # statistics this close differ only by the solver's rounding


@dataclass(frozen=True)
class RandomizationTest:
    """The result of `Results.randomization_test`.

    Attributes
    ----------
    statistic : float
        The shrinkage effect over its standard error; if capped, the baseline's.
    pvalue : float
        (1 + hits) / (1 + reps), a hit being a shuffle at least as extreme. If
        capped, it is the larger of the fit's own p-value and this over
        `max_inflation`, on each side.
    mcse : float
        The Monte Carlo standard error of `pvalue`.
    alternative : str
    reps : int
    failures : int
        Shuffles that could not be fitted. Each counts as a hit.
    notes : list of str
    max_inflation : float or None
        The fit's, if the test is capped.
    """

    statistic: float
    pvalue: float
    mcse: float
    alternative: str
    reps: int
    failures: int
    notes: list[str]
    max_inflation: float | None = None

    def __repr__(self) -> str:
        cap = f", capped at {self.max_inflation:g}" if self.max_inflation else ""
        return (
            f"Randomization test ({self.alternative}{cap}): statistic "
            f"{self.statistic:.3f}, p = {self.pvalue:.4f}\nMonte Carlo error "
            f"{self.mcse:.4f}, from {self.reps:,} shuffles, of which "
            f"{self.failures:,} failed"
        )


class Shuffles(NamedTuple):
    """The observed statistic, each fitted shuffle's, and why any others failed."""

    observed: float
    statistics: Floats
    failures: list[str]

    @property
    def reps(self) -> int:
        return len(self.statistics) + len(self.failures)

    def pvalue(self, alternative: str) -> float:
        extremity: Any = {"two-sided": abs, "larger": pos, "smaller": neg}[alternative]
        hits = extremity(self.statistics) >= extremity(self.observed) - _TIE
        return (1 + int(hits.sum()) + len(self.failures)) / (1 + self.reps)

    def mcse(self, alternative: str) -> float:
        p = self.pvalue(alternative)
        return float(np.sqrt(p * (1 - p) / self.reps))


def randomization_test(
    analysis: Analysis,
    effect: Estimand,
    reps: int,
    hypothesis: Hypothesis,
    seed: Seed,
    n_jobs: int,
    capped: bool,
) -> RandomizationTest:
    check_reps(reps, FEWEST_REPS)
    check_flag("capped", capped)
    alternative = hypothesis.alternative
    notes = not_adjusted(analysis, "randomization_test()")
    if capped:
        _require_cap(analysis, hypothesis)
        # Not `analysis.baseline`: which one that is may depend on the assignment.
        name = analysis.options.baseline if analysis.models.sources else TRIAL_ONLY
        alone = analyse(analysis.sample.trial_alone(), analysis.options)
        shuffles = _shuffles(alone, effect, name, reps, seed, n_jobs)
        p, mcse = exact_cap(analysis, effect, alternative, shuffles)
    else:
        shuffles = _shuffles(analysis, effect, SHRINKAGE, reps, seed, n_jobs)
        p, mcse = shuffles.pvalue(alternative), shuffles.mcse(alternative)
    if hypothesis.null:
        notes.append(
            "The randomization test is of no effect on anyone, and says nothing about "
            f"the fit's null={hypothesis.null:g}. For that margin, use test()."
        )
    if reasons := shuffles.failures:
        notes.append(
            f"{len(reasons):,} of {reps:,} shuffles could not be fitted. They count "
            f"as hits, which can only raise the p-value. The first: {reasons[0]}"
        )
    return RandomizationTest(
        statistic=shuffles.observed,
        pvalue=p,
        mcse=mcse,
        alternative=alternative,
        reps=reps,
        failures=len(reasons),
        notes=notes,
        max_inflation=analysis.options.max_inflation if capped else None,
    )


def exact_cap(
    analysis: Analysis, effect: Estimand, alternative: str, shuffles: Shuffles
) -> tuple[float, float]:
    """max(p, p_r / K) on each side, with its Monte Carlo error.

    p is the fit's capped p-value, and p_r the baseline's by randomization. This is at
    most a only if p_r ≤ K a, whose chance is at most K a in a trial of any size.
    """
    inflation = analysis.options.max_inflation
    assert inflation is not None
    sides = ("larger", "smaller") if alternative == "two-sided" else (alternative,)
    each = []
    for side in sides:
        fitted = (
            infer(analysis, Hypothesis(alternative=side), only=effect).pvalue().item()
        )
        floor = shuffles.pvalue(side) / inflation
        # With no standard error the fit has no p-value, and shows nothing.
        p = 1.0 if np.isnan(fitted) else max(fitted, floor)
        each.append((p, shuffles.mcse(side) / inflation * (p == floor)))
    p, mcse = min(each)
    return min(1.0, len(sides) * p), len(sides) * mcse


def _require_cap(analysis: Analysis, hypothesis: Hypothesis) -> None:
    if analysis.options.max_inflation is None:
        raise EcborrowError(
            "capped=True makes the fit's cap exact, and this fit has none. Fit with "
            "max_inflation=2, say, or remove capped=True."
        )
    if analysis.options.looks is not None:
        raise EcborrowError(
            "The exact cap is not exact with interim looks, as it shuffles one look's "
            "data alone. Use test(), whose cap allows for the looks in large samples."
        )
    if hypothesis.null:
        raise EcborrowError(
            "capped=True tests that treatment affects no one, so it is not exact for "
            f"null={hypothesis.null:g}. Use test() for that margin, or fit with null=0."
        )


def _shuffles(
    analysis: Analysis,
    effect: Estimand,
    estimator: str,
    reps: int,
    seed: Seed,
    n_jobs: int,
) -> Shuffles:
    sample = analysis.sample
    read = partial(statistic, effect=effect, estimator=estimator)
    rows = np.flatnonzero(
        sample.arm_rows[CONTROL_MEAN] | sample.arm_rows[effect.treated]
    )
    known = sample.concept_shift
    if isinstance(known, KnownShift) and np.isnan(known.values[rows]).any():
        raise DataError(
            "Shuffling makes controls of treated rows, where the known concept_shift "
            "is missing or invalid. Give it for every row, from its x and y alone."
        )
    given = sample, analysis.options, analysis.models, rows, read
    size = batch_size(sample, analysis.options)
    together = Together(partial(_shuffled_together, *given), size)
    task = partial(_shuffled, *given)
    results = run_replicates(task, reps, seed, n_jobs, "Shuffling", together)
    fitted = np.array([one for one in results if not isinstance(one, Failure)])
    return Shuffles(read(analysis), fitted, failure_reasons(results))


def statistic(analysis: Analysis, effect: Estimand, estimator: str = SHRINKAGE) -> Any:
    """The effect over its standard error: a float, or a list of them for a batch."""
    chosen = analysis.estimates[estimator].select([effect])
    value, std_err = chosen.values[0], chosen.std_err(analysis.options.cov_type)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(value == 0, 0.0, value / std_err).tolist()


def shuffle_arms(sample: Sample, rows: Ints, rng: np.random.Generator) -> Sample:
    arm = _permuted_arms(sample, rows, rng)
    return replace(sample, places=replace(sample.places, arm=arm))


def _permuted_arms(sample: Sample, rows: Ints, rng: np.random.Generator) -> Ints:
    """Permute the arms of `rows`, within strata if there are any."""
    shuffled = rng.permutation(rows)
    if sample.strata is not None:
        rows, shuffled = (
            order[np.argsort(sample.strata[order], kind="stable")]
            for order in (rows, shuffled)
        )
    arm = sample.places.arm.copy()
    arm[rows] = arm[shuffled]
    return arm


def _shuffled(
    sample: Sample,
    options: FitOptions,
    before: WorkingModels,
    rows: Ints,
    read: Callable[[Analysis], Any],
    rng: np.random.Generator,
) -> float:
    sample = shuffle_arms(sample, rows, rng)
    if sample.value.parents:  # an unshuffled arm may be imputed from the controls
        before = replace(before, outcomes={})
    models = fit_working_models(sample, reuse=before)
    return read(analyse(sample, options, models, shrinkage_only=True))


def _shuffled_together(
    sample: Sample,
    options: FitOptions,
    before: WorkingModels,
    rows: Ints,
    read: Callable[[Analysis], Any],
    streams: list[np.random.Generator],
) -> list[float | None]:
    arms = np.array([_permuted_arms(sample, rows, rng) for rng in streams])
    return read_together(
        with_arms(sample, arms),
        options,
        read,
        len(arms),
        reuse=before,
        shrinkage_only=True,
    )
