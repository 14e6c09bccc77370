"""The randomization test of no effect on anyone."""

from dataclasses import dataclass, replace
from functools import partial
from operator import neg
from typing import Any

import numpy as np

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Ints
from ecborrow._core.batch import batch_size, read_together, with_arms
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import FitOptions
from ecborrow._core.sample import KnownShift, Sample
from ecborrow._core.working_models import WorkingModels, fit_working_models
from ecborrow._inference.resampling.replicates import (
    Failure,
    Seed,
    Together,
    failure_reasons,
    run_replicates,
)
from ecborrow._shared.checks import check_count
from ecborrow.errors import DataError

FEWEST_REPS = 19  # with fewer, no p-value can reach 0.05
_TIE = 1e-7  # statistics this close differ only by the solver's rounding


@dataclass(frozen=True)
class RandomizationTest:
    """The result of `Results.randomization_test`.

    Attributes
    ----------
    statistic : float
        The shrinkage effect over its standard error.
    pvalue : float
        (1 + hits) / (1 + reps), a hit being a shuffle at least as extreme.
    mcse : float
        The Monte Carlo standard error of `pvalue`.
    alternative : str
    reps : int
    failures : int
        Shuffles that could not be fitted. Each counts as a hit.
    notes : list of str
    """

    statistic: float
    pvalue: float
    mcse: float
    alternative: str
    reps: int
    failures: int
    notes: list[str]

    def __repr__(self) -> str:
        return (
            f"Randomization test ({self.alternative}): statistic {self.statistic:.3f}, "
            f"p = {self.pvalue:.4f}\nMonte Carlo error {self.mcse:.4f}, from "
            f"{self.reps:,} shuffles, of which {self.failures:,} failed"
        )


def randomization_test(
    analysis: Analysis,
    effect: Estimand,
    reps: int,
    hypothesis: Hypothesis,
    seed: Seed,
    n_jobs: int,
) -> RandomizationTest:
    check_count("reps", reps, FEWEST_REPS)
    sample, alternative = analysis.sample, hypothesis.alternative
    arms = sample.arm_rows
    rows = np.flatnonzero(arms[CONTROL_MEAN] | arms[effect.treated])
    known = sample.concept_shift
    if isinstance(known, KnownShift) and np.isnan(known.values[rows]).any():
        raise DataError(
            "Shuffling makes controls of treated rows, where the known concept_shift "
            "is missing or invalid. Give it for every row, from its x and y alone."
        )

    given = sample, analysis.options, analysis.models, rows, effect
    size = batch_size(sample, analysis.options)
    together = Together(partial(_shuffled_together, *given), size)
    task = partial(_shuffled, *given)
    results = run_replicates(task, reps, seed, n_jobs, "Shuffling", together)
    observed = statistic(analysis, effect)
    extremity: Any = {"two-sided": abs, "larger": float, "smaller": neg}[alternative]
    hits = sum(
        isinstance(result, Failure) or extremity(result) >= extremity(observed) - _TIE
        for result in results
    )
    p = float(1 + hits) / (1 + reps)
    notes = []
    if hypothesis.null:
        notes.append(
            "The randomization test is of no effect on anyone, and says nothing about "
            f"the fit's null={hypothesis.null:g}. For that margin, use test()."
        )
    if reasons := failure_reasons(results):
        notes.append(
            f"{len(reasons):,} of {reps:,} shuffles could not be fitted. They count "
            f"as hits, which can only raise the p-value. The first: {reasons[0]}"
        )
    mcse = float(np.sqrt(p * (1 - p) / reps))
    return RandomizationTest(observed, p, mcse, alternative, reps, len(reasons), notes)


def statistic(analysis: Analysis, effect: Estimand) -> Any:
    """A float, or a list of them for a batch."""
    shrunk = analysis.shrunk.select([effect])
    value, std_err = shrunk.values[0], shrunk.std_err(analysis.options.cov_type)[0]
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
    effect: Estimand,
    rng: np.random.Generator,
) -> float:
    sample = shuffle_arms(sample, rows, rng)
    models = fit_working_models(sample, reuse=before)
    return statistic(analyse(sample, options, models, shrinkage_only=True), effect)


def _shuffled_together(
    sample: Sample,
    options: FitOptions,
    before: WorkingModels,
    rows: Ints,
    effect: Estimand,
    streams: list[np.random.Generator],
) -> list[float | None]:
    arms = np.array([_permuted_arms(sample, rows, rng) for rng in streams])
    return read_together(
        with_arms(sample, arms),
        options,
        partial(statistic, effect=effect),
        len(arms),
        reuse=before,
        shrinkage_only=True,
    )
