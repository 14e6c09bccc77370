"""The outcome's values, checked against its family."""

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError, FormulaError


def response_values(response: Expression, values: Evaluator, family: str) -> Floats:
    y, name = values.finite(response), response.text
    if isinstance(y, pd.Categorical):
        levels = list(y.categories)
        raise DataError(
            f"The outcome '{name}' holds labels ({listing(levels)}), not numbers. "
            f'For a binary outcome, name the event, as in I({name} == "{levels[-1]}").'
        )
    if y.ndim != 1:
        raise FormulaError(f"The left side '{name}' must give one number for each row.")
    if family == "binomial" and not ((y == 0) | (y == 1)).all():
        levels = [label(value) for value in np.unique(y)]
        test = f"== {levels[-1]}" if len(levels) <= 2 else "> 0"
        raise DataError(
            f"A binomial outcome must be 0/1 or boolean, but '{name}' has "
            f"{listing(levels, quote=False)}. Name the event on the left side, as in "
            f'I({name} {test}), or I({name} == "yes") for labels.'
        )
    if family == "poisson" and (negative := np.count_nonzero(y < 0)):
        raise DataError(
            f"A poisson outcome is a count, but '{name}' is negative in "
            f"{counted(negative, 'row')}. Correct those values, or use "
            "family='gaussian'."
        )
    if not 1e-140 < (size := np.abs(y).max() or 1) < 1e140:
        raise DataError(
            f"The outcome '{name}' is of size {size:.0e}, so its variance cannot be "
            "computed. Rescale it."
        )
    return y


def without_rounding_noise(y: Floats, arm: Ints) -> Floats:
    """Make exactly constant an arm that is so but for rounding, as `a - b` may be."""
    for code in range(arm.max() + 1):
        own = y[arm == code]
        if 0 < np.ptp(own) <= 1e-13 * abs(own[0]):
            y = np.where(arm == code, np.median(own), y)
    return y
