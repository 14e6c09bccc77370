"""The bootstrap: a check on the standard errors, with everything refitted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.batch import batch_size, read_together, resampled
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import FitOptions
from ecborrow._core.sample import Sample
from ecborrow._data.indexes import estimator_index
from ecborrow._inference.caveats import not_adjusted, not_capped
from ecborrow._inference.resampling.randomization import FEWEST_REPS
from ecborrow._inference.resampling.replicates import (
    Failure,
    Seed,
    Together,
    failure_reasons,
    run_replicates,
)
from ecborrow._shared.calls import warn
from ecborrow._shared.checks import check_reps
from ecborrow.errors import FitError

_FEWEST_ROWS_PER_CELL = 5


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The result of `Results.bootstrap`.

    Attributes
    ----------
    all_draws : pandas.DataFrame
        A row for each replicate, and a column for each (estimator, estimand).
        A replicate that could not be fitted is a row of NaN.
    failures : int
        The number of such replicates.
    notes : list of str
    """

    all_draws: pd.DataFrame
    failures: int
    notes: list[str]
    _hypothesis: Hypothesis = field(default_factory=Hypothesis, repr=False)

    @property
    def draws(self) -> pd.DataFrame:
        """The shrinkage estimates, with a column for each estimand."""
        return self.all_draws[SHRINKAGE]

    @property
    def bse(self) -> pd.Series:
        """The standard deviations of `draws`."""
        return self.draws.std().rename("std_err")

    @property
    def all_bse(self) -> pd.Series:
        """The standard deviations of `all_draws`, by (estimator, estimand)."""
        return self.all_draws.std().rename("std_err")

    def confint(
        self, alpha: float | None = None, *, alternative: str | None = None
    ) -> pd.DataFrame:
        """Percentile intervals for the shrinkage estimator.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level. This and `alternative` default to the fit's.
        alternative : {"two-sided", "larger", "smaller"}, optional
            ``"larger"`` gives a lower bound alone, and ``"smaller"`` an upper.

        Returns
        -------
        pandas.DataFrame
            Columns ``lower`` and ``upper``, and a row for each estimand.
        """
        hypothesis = self._hypothesis.overridden(alpha, None, alternative)
        tail = hypothesis.tail
        if (fitted := len(self.draws) - self.failures) + 1 < 1 / tail:
            note = (
                f"{fitted:,} replicates are too few for alpha={hypothesis.alpha:g}, so "
                f"the interval is too short. Use at least {round(10 / tail):,}."
            )
            if note not in self.notes:
                self.notes.append(note)
            warn([note])
        ends = map(self.draws.quantile, (tail, 1 - tail))
        return pd.DataFrame(hypothesis.interval(*ends))

    conf_int = confint

    def __repr__(self) -> str:
        return (
            f"Bootstrap standard errors, from {len(self.draws):,} replicates, of which "
            f"{self.failures:,} failed\n{self.bse.rename_axis(None).to_string()}"
        )


def bootstrap(analysis: Analysis, reps: int, seed: Seed, n_jobs: int) -> Bootstrap:
    check_reps(reps, FEWEST_REPS)
    sample = analysis.sample
    given = sample, analysis.options
    together = Together(partial(_resampled_together, *given), batch_size(*given))
    task = partial(_resampled, *given)
    results = run_replicates(task, reps, seed, n_jobs, "Resampling", together)
    reasons, notes = failure_reasons(results), not_capped(analysis, "bootstrap")
    notes += not_adjusted(analysis, "bootstrap()")
    if reps - len(reasons) < 2:
        raise FitError(
            f"{len(reasons):,} of {reps:,} bootstrap replicates could not be fitted. "
            f"The first: {reasons[0]}"
        )
    if reasons:
        notes.append(
            f"{len(reasons):,} of {reps:,} bootstrap replicates could not be fitted. "
            "The standard errors and intervals rest on the others, and may be too "
            f"small. The first: {reasons[0]}"
        )
    if sample.strata is not None:
        cells = len(set(sample.strata[sample.places.trial])) * len(sample.arm_codes)
        if sample.n_trial < _FEWEST_ROWS_PER_CELL * cells:
            notes.append(
                "The strata average under five rows an arm, too few to resample: "
                "the bootstrap may understate the standard errors."
            )
    columns = estimator_index([*analysis.estimates], analysis.shrunk.estimands)
    blank = np.full(len(columns), np.nan)
    draws = [blank if isinstance(result, Failure) else result for result in results]
    table = pd.DataFrame(np.array(draws), columns=columns).rename_axis("replicate")
    return Bootstrap(table, len(reasons), notes, analysis.options.hypothesis)


def _resampled(sample: Sample, options: FitOptions, rng: np.random.Generator) -> Floats:
    resample = sample.take(resample_rows(sample, rng))
    return _values(analyse(_with_errors(resample, rng.standard_normal), options))


def _with_errors(sample: Sample, draw: Callable[[], Any]) -> Sample:
    """Published studies have no rows to resample, so the forecast's error is drawn."""
    if sample.published is None:
        return sample
    return replace(sample, published=replace(sample.published, error=draw()))


def _resampled_together(
    sample: Sample, options: FitOptions, streams: list[np.random.Generator]
) -> list[Floats | None]:
    groups = _groups(sample)
    rows = np.array([resample_rows(sample, rng, groups) for rng in streams])
    batch = _with_errors(
        resampled(sample, rows),
        lambda: np.array([r.standard_normal() for r in streams]),
    )
    return read_together(batch, options, _values, len(rows))


def _values(refit: Analysis) -> Any:
    return np.concatenate([one.values for one in refit.estimates.values()]).T


def _groups(sample: Sample) -> list[Ints]:
    groups = [np.flatnonzero(group) for group in sample.places.groups.values()]
    if later := sample.validation:
        groups += [
            len(sample.places) + np.flatnonzero(g) for g in later.places.groups.values()
        ]
    return groups


def resample_rows(
    sample: Sample, rng: np.random.Generator, groups: list[Ints] | None = None
) -> Ints:
    """Replace each row by one of the same frame, source and arm."""
    rows, places = np.arange(len(sample.all_places)), sample.places
    for group in groups or _groups(sample):
        rows[group] = group[rng.integers(len(group), size=len(group))]
    if sample.strata is not None:
        trial = np.flatnonzero(places.trial)
        rows[trial] = _resample_blocked(trial, sample.strata, places.arm, rng)
    return rows


def _resample_blocked(
    trial: Ints, strata: Ints, arm: Ints, rng: np.random.Generator
) -> Ints:
    """Draw the strata's sizes afresh, but keep each stratum's allocation.

    Blocks fix the allocation within a stratum, not how many patients enrol in it.
    """
    ordered = trial[np.lexsort((arm[trial], strata[trial]))]
    _, stratum_start, size = np.unique(strata[ordered], True, return_counts=True)
    cells = strata[ordered] * (arm.max() + 1) + arm[ordered]
    _, cell_start, cell, cell_size = np.unique(cells, True, True, True)

    drawn = rng.multinomial(len(trial), size / len(trial))
    stratum = np.repeat(np.arange(len(size)), drawn)
    # Evenly spaced picks along a stratum sorted by arm keep its arms in proportion.
    rank = np.arange(len(trial)) - np.repeat(drawn.cumsum() - drawn, drawn)
    along = (rank + rng.random(len(size))[stratum]) / drawn[stratum]
    picked = cell[stratum_start[stratum] + (along * size[stratum]).astype(np.intp)]
    return ordered[cell_start[picked] + rng.integers(cell_size[picked])]
