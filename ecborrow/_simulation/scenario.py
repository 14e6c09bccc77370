"""A way to draw data, with the values that an analysis should find."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.contrasts import CONTRASTS, DIFFERENCE
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._shared.calls import strict_options
from ecborrow._shared.checks import check_choice, check_finite
from ecborrow.errors import EcborrowError

Draw = Callable[[np.random.Generator], Any]
# The relative error allowed in a truth that was rounded, or estimated by simulation.
_ROUNDING = 0.01


class Scenario:
    """A data-generating process, for `simulate`.

    Parameters
    ----------
    draw : callable
        ``draw(rng)`` returns a frame, or a pair of primary and validation frames.
        It must take all its randomness from `rng`, a `numpy.random.Generator`.
    truth : mapping
        The true value of each estimand in the trial's population, such as
        ``{"treated": 0.45, "control": 0.3}``. Given both means, the effect is derived
        on the scale of whichever plan is run. An ``effect`` given without them is
        taken to be on the plan's scale already. An estimand that is left out has no
        bias or coverage.
    outcome : str, optional
        The column that `truth` describes. If it is given, a plan with any other left
        side, such as ``log(y)``, is refused.
    entry : str, optional
        The column of each trial patient's time of entry, which a plan with `looks`
        needs. For survival it is in the units of the analysed time. For any other
        outcome only its order matters.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> def draw(rng):
    ...     treat = rng.integers(2, size=100)
    ...     return {"treat": treat, "y": rng.normal(2 + treat)}
    >>> ecb.Scenario(draw, {"treated": 3, "control": 2}).truth_on("difference")
    {'treated': 3.0, 'control': 2.0, 'effect': 1.0}
    """

    entry: str | None = None  # for a subclass that sets its own attributes

    @strict_options
    def __init__(
        self,
        draw: Draw,
        truth: Mapping[str, float],
        *,
        outcome: str | None = None,
        entry: str | None = None,
    ) -> None:
        if not callable(draw):
            raise EcborrowError(
                "draw must be a function that takes a random generator and returns a "
                f"frame, not a {type(draw).__name__}."
            )
        if not isinstance(truth, Mapping | pd.Series):
            raise EcborrowError(
                "truth must map estimands to values, as in {'effect': 0.5}, and not "
                f"be a {type(truth).__name__}."
            )
        for option, given in {"outcome": outcome, "entry": entry}.items():
            if not isinstance(given, str | None):
                raise EcborrowError(f"{option} must be a column's name, not {given!r}.")
        for name, value in truth.items():
            check_finite(f"truth[{name!r}]", value)
        self.draw = draw
        self.truth = {str(name): float(value) for name, value in truth.items()}
        self.outcome, self.entry = outcome, entry
        # Raises now if a stated effect disagrees with the stated means.
        _on_scale(self.truth, DIFFERENCE.name)

    @strict_options
    def truth_on(self, contrast: str) -> dict[str, float]:
        """Return the truth as a plan with this contrast would estimate it.

        Parameters
        ----------
        contrast : {"difference", "log_ratio", "log_odds_ratio"}

        Returns
        -------
        dict
        """
        check_choice("contrast", contrast, CONTRASTS)
        return _on_scale(self.truth, contrast)

    def __repr__(self) -> str:
        draw = getattr(self.draw, "__name__", None) or repr(self.draw)
        truth = ", ".join(f"{name!r}: {v:.6g}" for name, v in self.truth.items())
        return f"Scenario({draw}, {{{truth}}})"


def _on_scale(truth: Mapping[str, float], contrast: str) -> dict[str, float]:
    """Derive each effect on this scale, wherever both arms' means are given."""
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
    """The contrast of the two means that equals the stated effect."""
    implied = {c.name: float(c.between(treated, control)) for c in CONTRASTS.values()}
    distances = {c: abs(v - effect) for c, v in implied.items() if not math.isnan(v)}
    closest = min(distances, key=distances.__getitem__)
    size = max(abs(treated), abs(control)) if closest == DIFFERENCE.name else 1
    if distances[closest] > _ROUNDING * (abs(effect) + _ROUNDING * size):
        raise EcborrowError(
            f"truth has {name} = {effect:g}, which is not the difference, log ratio "
            f"or log odds ratio of its means, {treated:g} and {control:g}. Leave "
            f"{name} out, and it is derived from them."
        )
    return closest
