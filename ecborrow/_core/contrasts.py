"""Effects from arm means, by the delta method."""

import numpy as np
from scipy.special import logit

from ecborrow._core.estimate import Estimate, Solution


def with_effects(means: Estimate, effects: dict[str, str], contrast: str) -> Estimate:
    """Append each effect; it is NaN where an arm's mean is outside its domain."""
    solutions = [means[label] for label in means.labels]
    control, control_influence = _on_scale(*means["control"], contrast)
    for arm in effects.values():
        treated, influence = _on_scale(*means[arm], contrast)
        solutions.append((treated - control, influence - control_influence))
    return Estimate.of([*means.labels, *effects], solutions, means.leverage)


def in_domain(mean: float, contrast: str) -> bool:
    if contrast == "difference":
        return True
    return 0 < mean < (1 if contrast == "log_odds_ratio" else np.inf)


def _on_scale(mean: float, influence: np.ndarray, contrast: str) -> Solution:
    if not in_domain(mean, contrast):
        return np.nan, np.full_like(influence, np.nan)
    if contrast == "log_ratio":
        return np.log(mean), influence / mean
    if contrast == "log_odds_ratio":
        return logit(mean), influence / (mean * (1 - mean))
    return mean, influence
