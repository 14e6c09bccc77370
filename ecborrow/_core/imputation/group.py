"""What an imputation model is given for one group, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.design import Design
from ecborrow._core.nuisance import Estimated
from ecborrow._shared.phrases import counted
from ecborrow.errors import FitError


@dataclass(frozen=True)
class Incomplete:
    """The patients who share a model: their `rows` of `design`, and their outcomes.

    They are one source, one arm, or under common slopes all the trial's arms. The first
    `n_arms` columns of `design` then give each its intercept. `y` has a column for each
    visit, and is NaN where nothing informs the fit. Coefficients that the observed rows
    leave open vary least over `population`, as the outcome model's do.
    """

    title: str
    rows: Ints
    design: Design
    population: Mask
    y: Floats
    visits: tuple[str, ...]
    n_arms: int = 1

    def require_rows(self, visit: int, coefficients: int) -> None:
        """Refuse a visit whose model would fit its observed rows exactly."""
        seen = np.count_nonzero(~np.isnan(self.y[:, visit]))
        if seen > coefficients:
            return
        cure = ", or leave that visit out" if len(self.visits) > 1 else ""
        raise FitError(
            f"Too few outcomes are observed to impute the rest: in {self.title}, "
            f"'{self.visits[visit]}' is observed in {counted(seen, 'patient')}, and "
            f"its model has {counted(coefficients, 'coefficient')}. Use fewer terms "
            f"in the outcome formula{cure}."
        )


@dataclass(frozen=True)
class Prediction:
    """The linear predictor of a group's missing rows, and the `fit` that it rests on.

    `find_leverage` gives that of the observed rows. `extrapolated` says that they leave
    some prediction open, and `abandoned` that the model has only intercepts.
    """

    eta: Floats
    fit: Estimated | None
    find_leverage: Callable[[], Floats]
    extrapolated: bool = False
    abandoned: bool = False

    @cached_property
    def leverage(self) -> Floats:
        return self.find_leverage()
