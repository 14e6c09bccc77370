"""Whether weighting leaves a covariate far narrower or wider than in the trial."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._data.study import Study
from ecborrow._diagnostics.balance import external_weights, weighted_variance
from ecborrow._shared.caution import Caution

_WIDEST_RATIO = 2
_CRITICAL = -ndtri(0.001 / 2)


def spread_cautions(study: Study, analysis: Analysis) -> Iterator[Caution]:
    """Under a curved link, augmenting both arms needs k to match the spreads too."""
    sample, shift = analysis.sample, study.sample.covariate_shift
    if sample.endpoint.family is GAUSSIAN or analysis.options.augment == "control":
        return
    if not analysis.models.usable_shifts:
        return
    trial, weights = sample.places.trial, external_weights(analysis)
    designs = [sample.outcome, *([shift] if isinstance(shift, Design) else [])]
    for name in _candidates(study):
        design = next((d for d in designs if name in d.names), None)
        if design is None:  # a factor, or a basis of several columns
            continue
        x = design.matrix[: len(trial), design.names.index(name)]
        own, own_error = _log_variance(
            x[trial], np.full(sample.n_trial, 1 / sample.n_trial)
        )
        other, other_error = _log_variance(x[~trial], weights)
        bar = max(np.log(_WIDEST_RATIO), _CRITICAL * np.hypot(own_error, other_error))
        if abs(other - own) > bar and len(np.unique(x)) > 2:
            text = (
                f"After weighting, the external variance of '{name}' is "
                f"{np.exp(other - own):.2g} times the trial's. With a "
                f"{sample.endpoint.family.name} outcome, that biases the augmented "
                "means even with no drift. Fit with augment='control', or add "
                f"I({name}^2) to the shift formulas."
            )
            yield Caution("unequal_spread", text, name)


def _candidates(study: Study) -> list[str]:
    """The covariates, less those that the covariate shift has in several forms."""
    side = study.formulas.fitted_shifts.get("covariate_shift")
    forms = Counter(v.columns for v in side.variables) if side else Counter()
    return [v.text for v in study.formulas.covariates if forms[v.columns] < 2]


def _log_variance(x: Floats, weights: Floats) -> tuple[float, float]:
    """With its standard error, which is at least that of a normal covariate.

    A skewed covariate's own fourth moment is smallest just when its variance is.
    """
    if not (variance := weighted_variance(x, weights)) > 0:
        return np.nan, np.nan
    influence = weights * (np.square(x - weights @ x) / variance - 1)
    return np.log(variance), np.sqrt(max(influence @ influence, 2 * weights @ weights))
