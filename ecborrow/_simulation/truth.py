"""The true value of each estimand, on the scale that a plan reports."""

import math
from collections.abc import Mapping

from scipy.special import expit, logit

from ecborrow._core.contrasts import in_domain
from ecborrow._core.options import FIT_CHOICES
from ecborrow.errors import EcborrowError

# Room for a truth that was rounded, or itself found by simulation.
_ROUNDING = 0.01


def effect_of(treated: float, control: float, contrast: str) -> float:
    """NaN where the means have no such contrast."""
    if not (in_domain(treated, contrast) and in_domain(control, contrast)):
        return math.nan
    if contrast == "log_ratio":
        return math.log(treated / control)
    if contrast == "log_odds_ratio":
        return float(logit(treated) - logit(control))
    return treated - control


def treated_mean(control: float, effect: float, contrast: str) -> float:
    """The inverse of `effect_of`."""
    if not in_domain(control, contrast):
        raise EcborrowError(
            f"A control mean of {control:g} has no {contrast}. Use "
            "contrast='difference', or a scenario with another control mean."
        )
    if contrast == "difference" or effect == 0:
        return control + effect
    if contrast == "log_odds_ratio":
        return float(expit(logit(control) + effect))
    if effect > 700:
        raise EcborrowError(f"effect={effect:g} is too large. Give the ratio's log.")
    return control * math.exp(effect)


def on_scale(truth: Mapping[str, float], contrast: str) -> dict[str, float]:
    """Wherever both arms' means are given, they settle the effect's scale."""
    scaled = dict(truth)
    for arm in truth:
        if not (arm.startswith("treated") and "control" in truth):
            continue
        name = "effect" + arm.removeprefix("treated")
        means = truth[arm], truth["control"]
        if name in truth and _stated_scale(name, truth[name], *means) == contrast:
            continue
        scaled[name] = effect_of(*means, contrast)
        if math.isnan(scaled[name]):
            raise EcborrowError(
                f"The plan has contrast={contrast!r}, but the scenario's true means, "
                f"{means[0]:g} and {means[1]:g}, have no such contrast. Use "
                "contrast='difference', or a scenario with other means."
            )
    return scaled


def _stated_scale(name: str, effect: float, treated: float, control: float) -> str:
    implied = {c: effect_of(treated, control, c) for c in FIT_CHOICES["contrast"]}
    gaps = {c: abs(v - effect) for c, v in implied.items() if not math.isnan(v)}
    closest = min(gaps, key=gaps.__getitem__)
    size = max(abs(treated), abs(control)) if closest == "difference" else 1
    if gaps[closest] > _ROUNDING * (abs(effect) + _ROUNDING * size):
        raise EcborrowError(
            f"truth has {name} = {effect:g}, which is not the difference, log ratio "
            f"or log odds ratio of its means, {treated:g} and {control:g}. Leave "
            f"{name} out, and it is derived from them."
        )
    return closest
