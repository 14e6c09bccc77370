"""One regression for all the arms: ANCOVA, or quasi-Poisson for counts and rates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import stdtr, stdtrit

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.design import Design
from ecborrow._core.places import CONTROL
from ecborrow._inference.conventional.rows import Arms, Numbers, Row
from ecborrow._shared.caught_warnings import caught_warnings

_MOST_STRATA = 500
# A fitted count this far below the mean is on its way to 0.
_VANISHING = 1e-7
_CONFOUNDED = "The effect cannot be told from those of the terms and the strata."
_EXACT = "The model fits every outcome exactly, so it has no error to test against."
_UNBOUNDED = "Too few events leave the ratio with no finite estimate."


def regression_rows(
    arms: Arms, y: Floats, terms: Design, alpha: float, is_count: bool
) -> Iterator[Row]:
    """An exposure comes as the offset of `terms`."""
    name, measure, model = "ancova", "difference", "ANCOVA (t)"
    if is_count:
        measure = "ratio of means" if terms.offset is None else "rate ratio"
        name, model = "quasi_poisson", "quasi-Poisson regression (t)"
    given = ["the arm"] + ["the outcome model's terms"] * (len(terms.names) > 1)
    *first, last = given + ["the strata"] * arms.is_stratified
    method = f"{model} on {', '.join(first)}{' and ' * bool(first)}{last}"
    effects = arms.pairs()
    if arms.strata.max() >= _MOST_STRATA:
        note = f"There are more than {_MOST_STRATA} strata, too many to fit each."
        results = [Numbers(note=note)] * len(effects)
    else:
        results = _fitted(_with_arms(terms, arms), y, len(effects), alpha, is_count)
    for effect, numbers in zip(effects, results, strict=True):
        yield Row(name, effect, measure, method, len(y), numbers)


def _with_arms(terms: Design, arms: Arms) -> Design:
    """The treated arms come last, so that they are what a collinear design loses."""
    codes = [code for code in arms.codes.values() if code != CONTROL]
    added = np.c_[
        arms.strata[:, None] == np.arange(1, arms.strata.max() + 1),
        arms.arm[:, None] == codes,
    ]
    return replace(
        terms,
        matrix=np.asfortranarray(np.c_[terms.matrix, added]),
        centre=np.r_[terms.centre, np.zeros(added.shape[1])],
        names=(*terms.names, *[""] * added.shape[1]),
    )


def _fitted(
    design: Design, y: Floats, n_effects: int, alpha: float, is_count: bool
) -> list[Numbers]:
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import OLS

    def blank(note: str) -> list[Numbers]:
        return [Numbers(note=note)] * n_effects

    everyone = np.arange(len(y))
    basis = orthonormal_basis(design, everyone)
    if is_count and not y.any():
        return blank("There are no events.")
    if len(y) <= basis.columns.shape[1]:
        return blank(_EXACT)
    offset = np.zeros(len(y)) if design.offset is None else design.offset
    if is_count:
        with caught_warnings():  # of an exact or unbounded fit, as is checked below
            model = GLM(y / y.mean(), basis.columns, Poisson(), offset=offset)
            fit = model.fit(tol=1e-11, rtol=1e-13)
        if not fit.converged:
            return blank("The fit did not converge.")
        informative, size = np.flatnonzero(fit.mu > _VANISHING), 1.0
        residual = fit.resid_response[informative]
        covariance = fit.cov_params() * fit.pearson_chi2 / fit.df_resid
    else:
        fit = OLS(y - offset, basis.columns).fit()
        informative, size, residual = everyone, np.abs(y - offset).max(), fit.resid
        covariance = fit.cov_params()
    if np.abs(residual).max() <= 1e-12 * size:
        return blank(_EXACT)

    results, critical = [], stdtrit(fit.df_resid, 1 - alpha / 2)
    for at in range(len(design.names) - n_effects, len(design.names)):
        if not _is_identified(design, everyone, at):
            results.append(Numbers(note=_CONFOUNDED))
        elif not _is_identified(design, informative, at):
            results.append(Numbers(note=_UNBOUNDED))
        else:
            line = basis.transform[at]
            effect, std_err = line @ fit.params, np.sqrt(line @ covariance @ line)
            ends = effect + critical * std_err * np.array([0, -1, 1])
            estimate, lower, upper = np.exp(ends) if is_count else ends
            t = effect / std_err
            pvalue = 2 * stdtr(fit.df_resid, -abs(t))
            results.append(Numbers(estimate, lower, upper, t, pvalue))
    return results


def _is_identified(design: Design, rows: Ints, column: int) -> bool:
    """Whether, on these rows, the other columns leave it something of its own."""
    order = [*(at for at in range(len(design.names)) if at != column), column]
    last = replace(design, matrix=design.matrix[:, order], centre=design.centre[order])
    return len(order) - 1 not in orthonormal_basis(last, rows).redundant
