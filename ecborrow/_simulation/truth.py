"""The true value of each estimand, on the scale that a plan reports."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from ecborrow._core.contrasts import CONTRASTS, DIFFERENCE, LOG_ODDS_RATIO
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow.errors import EcborrowError

# Room for a truth that was rounded, or itself found by simulation.
_ROUNDING = 0.01


def treated_mean(control: float, effect: float, contrast: str) -> float:
    """The mean that lies `effect` from the control's."""
    if np.isnan(CONTRASTS[contrast].within(control)):
        raise EcborrowError(
            f"A control mean of {control:g} has no {contrast}. Use "
            "contrast='difference', or a scenario with another control mean."
        )
    if contrast == DIFFERENCE.name or effect == 0:
        return control + effect
    if contrast == LOG_ODDS_RATIO.name:
        return float(expit(logit(control) + effect))
    if effect > 700:
        raise EcborrowError(f"effect={effect:g} is too large. Give the ratio's log.")
    return control * math.exp(effect)


def on_scale(truth: Mapping[str, float], contrast: str) -> dict[str, float]:
    """Wherever both arms' means are given, they settle the effect's scale."""
    scaled = dict(truth)
    for arm in map(Estimand.named, truth):
        if arm != arm.treated or CONTROL_MEAN.label not in truth:
            continue
        name, means = arm.effect.label, (truth[arm.label], truth[CONTROL_MEAN.label])
        if name in truth and _stated_scale(name, truth[name], *means) == contrast:
            continue
        scaled[name] = float(CONTRASTS[contrast].between(*means))
        if math.isnan(scaled[name]):
            raise EcborrowError(
                f"The plan has contrast={contrast!r}, but the scenario's true means, "
                f"{means[0]:g} and {means[1]:g}, have no such contrast. Use "
                "contrast='difference', or a scenario with other means."
            )
    return scaled


def _stated_scale(name: str, effect: float, treated: float, control: float) -> str:
    implied = {c.name: float(c.between(treated, control)) for c in CONTRASTS.values()}
    gaps = {c: abs(v - effect) for c, v in implied.items() if not math.isnan(v)}
    closest = min(gaps, key=gaps.__getitem__)
    size = max(abs(treated), abs(control)) if closest == DIFFERENCE.name else 1
    if gaps[closest] > _ROUNDING * (abs(effect) + _ROUNDING * size):
        raise EcborrowError(
            f"truth has {name} = {effect:g}, which is not the difference, log ratio "
            f"or log odds ratio of its means, {treated:g} and {control:g}. Leave "
            f"{name} out, and it is derived from them."
        )
    return closest
