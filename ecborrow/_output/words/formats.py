"""Numbers as a reader wants them: to the precision that their errors allow."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

_LONGEST_FIXED = 9


def formatter(values: ArrayLike, std_errs: ArrayLike) -> Callable[[float], str]:
    """One format for related values, that shows three digits of their errors."""
    sizes, errors = (np.abs(np.ravel(part)) for part in (values, std_errs))
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    errors = errors[errors > 0]
    finest = max(errors.min() if len(errors) else largest / 10, largest * 1e-12)
    decimals = 2 - _exponent(finest)
    digits = max(2, _exponent(largest) + decimals)

    pattern = f".{max(decimals, 0)}f"
    length = len(format(largest, pattern))
    if length > max(_LONGEST_FIXED, digits + 6) or largest < 1e-4 or decimals < -3:
        pattern = f".{digits}e"
    return lambda value: "" if np.isnan(value) else format(value, "z" + pattern)


def _exponent(value: float) -> int:
    return int(np.floor(np.log10(value)))


def fixed(value: float, decimals: int = 3) -> str:
    """A number without units, such as a weight; blank if it is missing."""
    if np.isnan(value):
        return ""
    return f"{value:z.{decimals}f}" if abs(value) < 1e4 else f"{value:.1e}"


def pvalue_text(p: float, boundary: float | None = None) -> str:
    """Beside a sequential `boundary`, with the digits that tell the two apart."""
    if boundary is None or np.isnan(p):
        return "<0.001" if p < 0.001 else fixed(p)
    if p < 1e-6:
        return "<0.000001"
    decimals = max(2 - _exponent(p), 3)
    while decimals < 10 and round(p, decimals) == round(boundary, decimals):
        decimals += 1
    return fixed(p, decimals)


def pvalue_phrase(p: float, boundary: float | None = None) -> str:
    if np.isnan(p):
        return "no p-value"
    text = pvalue_text(p, boundary)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def share_text(share: float) -> str:
    """To one decimal, but never rounded to none or to all."""
    if 0 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def level_text(alpha: float) -> str:
    return percent(1 - alpha)
