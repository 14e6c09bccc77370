"""Whether weighting leaves a covariate far narrower or wider than in the trial."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ecborrow._core.arrays import Floats
from ecborrow._core.glm.design import Design
from ecborrow._core.sources.patients import ExternalPatients
from ecborrow._data.study import Study
from ecborrow._diagnostics.balance import external_weights, weighted_variance
from ecborrow._shared.caution import Caution

WIDEST_RATIO = 2
_ROUNDING = 1e-6  # the shift model already spans the square
_CRITICAL = -ndtri(0.001 / 2)


def spread_cautions(
    study: Study, source: ExternalPatients, where: str
) -> Iterator[Caution]:
    """Under a curved link, augmenting both arms needs k to match the spreads too."""
    sample, shift = source.sample, source.sample.covariate_shift
    if sample.family.is_linear or not source.is_usable:
        return
    trial, weights = sample.places.trial, external_weights(source)
    designs = [sample.outcome, *([shift] if isinstance(shift, Design) else [])]
    for name in _candidates(study):
        design = next((d for d in designs if name in d.names), None)
        if design is None:  # a factor, or a basis of several columns
            continue
        x = design.matrix[: len(trial), design.names.index(name)]
        in_trial = weighted_variance(
            x[trial], np.full(sample.n_trial, 1 / sample.n_trial)
        )
        other = weighted_variance(x[~trial], weights)
        if not 0 < WIDEST_RATIO * min(in_trial, other) < max(in_trial, other):
            continue
        if len(np.unique(x)) > 2 and _shift_lacks_square(source, x):
            text = (
                f"After weighting, the external variance of '{name}'{where} is "
                f"{other / in_trial:.2g} times the trial's. With a "
                f"{sample.family.name} outcome, that biases the augmented "
                "means even with no drift. Fit with augment='control', or add "
                f"I({name}^2) to the shift formulas."
            )
            yield Caution("unequal_spread", text, (name, where))


def _candidates(study: Study) -> list[str]:
    """The covariates, less those that the covariate shift has in several forms."""
    side = study.formulas.fitted_shifts.get("covariate_shift")
    forms = Counter(v.columns for v in side.variables) if side else Counter()
    return [v.text for v in study.formulas.covariates if forms[v.columns] < 2]


def _shift_lacks_square(source: ExternalPatients, x: Floats) -> bool:
    """By the score test for adding x² to the covariate shift.

    The ratio's own standard error would not do. A few external rows often miss a
    skewed covariate's tail, and then understate both its variance and that error.
    """
    shift, trial = source.sample.covariate_shift, source.sample.places.trial
    k = source.k.probability.values
    x = (x - x.mean()) / x.std()
    fitted = [shift.matrix[: len(x)]] if isinstance(shift, Design) else []
    terms = np.column_stack([np.ones_like(x), x, *fitted])
    terms /= np.where(sizes := np.abs(terms).max(axis=0), sizes, 1)
    root = np.sqrt(k * (1 - k))
    rest = x**2 - terms @ np.linalg.lstsq(terms * root[:, None], root * x**2, None)[0]
    std_err = np.linalg.norm(root * rest)
    return bool(std_err > _ROUNDING and abs((trial - k) @ rest) > _CRITICAL * std_err)
