"""Whether the trial's arms look randomized, and in one ratio throughout."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from ecborrow._core.arrays import (
    Floats,
    Ints,
    Mask,
    count,
    dot,
    gather,
    positions,
    take_rows,
    times,
    transposed,
)
from ecborrow._core.glm.basis import orthonormal_basis, quick_basis
from ecborrow._core.sample import Sample
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._formula.expression import columns_of
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import listing

_RATIO_LEVEL = 1e-3
_BALANCE_LEVEL = 1e-4


def check_ratios(
    sample: Sample, formulas: Formulas, columns: tuple[str, ...]
) -> tuple[list[Caution], list[str]]:
    """A caution, or only a note if the outcome model allows for the strata.

    The test is Pearson's, of arm against stratum. Blocks keep closer to one ratio
    than that test expects, so it is conservative.
    """
    if sample.strata is None:
        return [], []
    trial = np.flatnonzero(sample.places.trial)
    stratum = _dense(sample.strata[trial])
    arms = np.equal.outer(np.arange(len(sample.arm_codes)), sample.places.arm[trial])
    shares, sizes = arms.mean(axis=1, keepdims=True), np.bincount(stratum)

    def pvalue(residuals: Floats) -> float:
        excess = np.array([np.bincount(stratum, arm) for arm in residuals])
        statistic = (np.square(excess) / (shares * sizes)).sum()
        return chdtrc((len(arms) - 1) * (len(sizes) - 1), statistic)

    if len(sizes) == 1 or pvalue(arms - shares) >= _RATIO_LEVEL:
        return [], []
    finding = (
        f"The arms' shares differ between the strata of {listing(columns)} by more "
        "than blocks of one ratio could give (p < 0.001)"
    )
    basis = orthonormal_basis(sample.outcome, trial).columns
    left_over = pvalue(arms - arms @ basis @ basis.T)
    in_model = set(columns_of(formulas.outcome.variables))
    if left_over > (0.5 if in_model & set(columns) else 1 - 1e-6):
        return [], [
            f"{finding}. The outcome model allows for that, but unadjusted is biased, "
            "and so is any estimate that is shrunk towards it."
        ]
    terms = ":".join(f"C({name})" for name in columns)
    text = (
        f"{finding}, so the arms are not comparable and every estimate may be biased. "
        f"Put the strata in the formulas, as {terms}."
    )
    return [Caution("ratios_differ", text)], []


def check_balance(sample: Sample) -> list[Caution]:
    """One test of all the outcome model's columns against the arm, within strata.

    Over re-randomizations, the sum of their squared canonical correlations times the
    degrees of freedom is nearly chi-squared (Hansen and Bowers 2008).
    """
    if len(sample.outcome.names) == 1 or not may_be_unbalanced(sample):
        return []
    trial = np.flatnonzero(sample.places.trial)
    x = take_rows(sample.outcome.matrix, trial).T[1:]
    arms = np.equal.outer(
        np.arange(1, len(sample.arm_codes)), sample.places.arm[trial]
    ).astype(float)
    stratum = None if sample.strata is None else _dense(sample.strata[trial])
    free = len(trial) - (1 if stratum is None else stratum.max() + 1)
    for lines in (x, arms):
        _standardize(lines, stratum)
    cross = x @ arms.T
    to_x, to_arms = _whitener(x), _whitener(arms)
    statistic = free * np.square(to_x.T @ cross @ to_arms).sum()
    degrees = to_x.shape[1] * to_arms.shape[1]
    if not degrees or chdtrc(degrees, statistic) >= _BALANCE_LEVEL:
        return []
    worst = sample.outcome.names[1 + np.square(cross @ to_arms).sum(axis=1).argmax()]
    text = (
        "The trial's arms differ in their covariates beyond chance (p < 0.0001), most "
        f"of all in '{worst}', so they may not have been randomized. Check the "
        "treatment column and any subset, and that every covariate was measured "
        "before treatment. If the ratio varied by stratum, say so with strata=."
    )
    return [Caution("arms_differ", text)]


def may_be_unbalanced(sample: Sample) -> Mask | bool:
    """A quick screen, which takes a batch too. That sum is Pillai's trace."""
    if sample.strata is not None:
        return True
    if not (width := len(sample.outcome.names) - 1):
        return False
    trial = positions(sample.places.trial)
    basis, sound = quick_basis(sample.outcome, trial)
    trace: Any = -1.0
    for rows in sample.arm_rows.values():
        along = times(transposed(basis.columns), gather(rows * 1.0, trial))
        trace += (dot(along, along) / count(rows))[..., 0]
    pvalue = chdtrc(width * len(sample.effects), (sample.n_trial - 1) * trace)
    return ~(sound & (pvalue > 2 * _BALANCE_LEVEL))


def _dense(codes: Ints) -> Ints:
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _standardize(lines: Floats, stratum: Ints | None) -> None:
    """In place: centre each line within strata, and give it length 1."""
    if stratum is None:
        lines -= lines.mean(axis=1, keepdims=True)
    else:
        sizes = np.bincount(stratum)
        for line in lines:
            line -= (np.bincount(stratum, line) / sizes)[stratum]
    lengths = np.sqrt(np.einsum("ij,ij->i", lines, lines))
    lines /= np.where(lengths > 0, lengths, 1)[:, None]


def _whitener(lines: Floats) -> Floats:
    if len(lines) == 1:
        return np.ones((1, 1))
    values, vectors = np.linalg.eigh(lines @ lines.T)
    kept = values > 1e-10
    return vectors[:, kept] / np.sqrt(values[kept])
