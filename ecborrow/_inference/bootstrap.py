"""The bootstrap: a check on the standard errors, with everything refitted."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.options import FitOptions
from ecborrow._core.sample import CONTROL, Sample
from ecborrow._inference.intervals import estimator_index
from ecborrow._inference.randomization import FEWEST_REPS
from ecborrow._inference.replicates import (
    Failure,
    Seed,
    failure_reasons,
    run_replicates,
)
from ecborrow._shared.checks import ALTERNATIVES, check_alpha, check_choice, check_count
from ecborrow.errors import BorrowingWarning, FitError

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

    @property
    def draws(self) -> pd.DataFrame:
        """The shrinkage estimates, with a column for each estimand."""
        return self.all_draws["shrinkage"]

    @property
    def bse(self) -> pd.Series:
        """The standard deviations of `draws`."""
        return self.draws.std().rename("std_err")

    @property
    def all_bse(self) -> pd.Series:
        """The standard deviations of `all_draws`, by (estimator, estimand)."""
        return self.all_draws.std().rename("std_err")

    def confint(
        self, alpha: float = 0.05, *, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """Percentile intervals for the shrinkage estimator.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` gives a lower bound alone, and ``"smaller"`` an upper.

        Returns
        -------
        pandas.DataFrame
            Columns ``lower`` and ``upper``, and a row for each estimand.
        """
        check_alpha(alpha)
        check_choice("alternative", alternative, ALTERNATIVES)
        tail = alpha / 2 if alternative == "two-sided" else alpha
        if (fitted := len(self.draws) - self.failures) + 1 < 1 / tail:
            note = (
                f"{fitted:,} replicates are too few for alpha={alpha:g}, so the "
                f"interval is too short. Use at least {round(10 / tail):,}."
            )
            if note not in self.notes:
                self.notes.append(note)
            warnings.warn(note, BorrowingWarning, stacklevel=2)
        lower = -np.inf if alternative == "smaller" else self.draws.quantile(tail)
        upper = np.inf if alternative == "larger" else self.draws.quantile(1 - tail)
        return pd.DataFrame({"lower": lower, "upper": upper})

    conf_int = confint

    def __repr__(self) -> str:
        return (
            f"Bootstrap standard errors, from {len(self.draws):,} replicates, of which "
            f"{self.failures:,} failed\n{self.bse.rename_axis(None).to_string()}"
        )


def bootstrap(analysis: Analysis, reps: int, seed: Seed, n_jobs: int) -> Bootstrap:
    check_count("reps", reps, FEWEST_REPS)
    sample = analysis.sample
    task = partial(_resampled, sample, analysis.options)
    results = run_replicates(task, reps, seed, n_jobs, "Resampling")
    reasons, notes = failure_reasons(results), []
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
        cells = len(set(sample.strata[sample.trial])) * len(sample.arm_codes)
        if sample.n_trial < _FEWEST_ROWS_PER_CELL * cells:
            notes.append(
                "The strata average under five rows an arm, too few to resample: "
                "the bootstrap may understate the standard errors."
            )
    columns = estimator_index(
        [*analysis.estimates], analysis.estimates["shrinkage"].labels
    )
    blank = np.full(len(columns), np.nan)
    draws = [blank if isinstance(result, Failure) else result for result in results]
    table = pd.DataFrame(np.array(draws), columns=columns).rename_axis("replicate")
    return Bootstrap(table, len(reasons), notes)


def _resampled(sample: Sample, options: FitOptions, rng: np.random.Generator) -> Floats:
    refit = analyse(sample.take(resample_rows(sample, rng)), options)
    return np.concatenate([found.values for found in refit.estimates.values()])


def resample_rows(sample: Sample, rng: np.random.Generator) -> Ints:
    """Replace each row by one of the same frame, source and arm."""
    rows = np.arange(len(sample.all_arms))
    in_validation = rows >= len(sample.y)
    for frame in (~in_validation, in_validation):
        for code in np.unique(sample.all_arms[frame]):
            group = np.flatnonzero(frame & (sample.all_arms == code))
            rows[group] = rng.choice(group, len(group))
    if sample.strata is not None:
        trial = np.flatnonzero(sample.arm >= CONTROL)
        rows[trial] = _resample_blocked(trial, sample.strata, sample.arm, rng)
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
