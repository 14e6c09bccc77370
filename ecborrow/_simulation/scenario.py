"""A way to draw data, with the values that an analysis should find."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.contrasts import CONTRASTS, DIFFERENCE
from ecborrow._shared.calls import strict_options
from ecborrow._shared.checks import check_choice, check_finite
from ecborrow._simulation.truth import on_scale
from ecborrow.errors import EcborrowError

Draw = Callable[[np.random.Generator], Any]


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

    Examples
    --------
    >>> import ecborrow as ecb
    >>> def draw(rng):
    ...     treat = rng.integers(2, size=100)
    ...     return {"treat": treat, "y": rng.normal(2 + treat)}
    >>> ecb.Scenario(draw, {"treated": 3, "control": 2}).truth_on("difference")
    {'treated': 3.0, 'control': 2.0, 'effect': 1.0}
    """

    @strict_options
    def __init__(
        self, draw: Draw, truth: Mapping[str, float], *, outcome: str | None = None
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
        if not isinstance(outcome, str | None):
            raise EcborrowError(f"outcome must be a column's name, not {outcome!r}.")
        for name, value in truth.items():
            check_finite(f"truth[{name!r}]", value)
        self.draw = draw
        self.truth = {str(name): float(value) for name, value in truth.items()}
        self.outcome = outcome
        # A truth that contradicts itself should fail now.
        on_scale(self.truth, DIFFERENCE.name)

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
        return on_scale(self.truth, contrast)

    def __repr__(self) -> str:
        draw = getattr(self.draw, "__name__", None) or repr(self.draw)
        truth = ", ".join(f"{name!r}: {v:.6g}" for name, v in self.truth.items())
        return f"Scenario({draw}, {{{truth}}})"
