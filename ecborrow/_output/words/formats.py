"""Numbers as a reader wants them: to the precision that their errors allow."""

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

_LONGEST_FIXED = 9
VALUE = "value"


class Numbers(str):
    """Text that keeps the numbers that it shows, unrounded and in the same units.

    `stats` has the group, name and value of each. A table's cell needs no group, as its
    row and column say that, and one number alone may be named `value`.
    """

    stats: tuple[tuple[str, str, float], ...]

    def __new__(cls, text: str, group: str = "", /, **stats: float) -> Self:
        numbers = super().__new__(cls, text)
        numbers.stats = tuple((group, name, stat) for name, stat in stats.items())
        return numbers

    @classmethod
    def joined(cls, *texts: str) -> Self:
        """With spaces between, and the numbers of them all."""
        numbers = cls(" ".join(filter(None, texts)))
        for text in texts:
            numbers.stats += text.stats if isinstance(text, cls) and text else ()
        return numbers

    def reworded(self, text: str) -> Self:
        numbers = type(self)(text)
        numbers.stats = self.stats
        return numbers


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
    return lambda x: "" if np.isnan(x) else Numbers(format(x, "z" + pattern), value=x)


def _exponent(value: float) -> int:
    return int(np.floor(np.log10(value)))


def on_its_side(text: str, limit: float, null: float) -> str:
    """A limit's `text`, with more decimals if rounding took it to the null, or past."""
    if not np.isfinite(limit) or "e" in text:
        return text
    null, decimals = float(f"{null:.12g}"), len(text.partition(".")[2])
    while decimals < 10 and np.sign(float(text) - null) != np.sign(limit - null):
        decimals += 1
        text = Numbers(f"{limit:z.{decimals}f}", value=limit)
    return text


def fixed(value: float, decimals: int = 3) -> str:
    """A number without units, such as a weight; blank if it is missing."""
    if np.isnan(value):
        return ""
    text = f"{value:z.{decimals}f}" if abs(value) < 1e4 else f"{value:.1e}"
    return Numbers(text, value=value)


def pvalue_text(p: float, boundary: float | None = None) -> str:
    """Beside a `boundary`, with the digits that tell the two apart."""
    if boundary is None or np.isnan(p):
        return Numbers("<0.001", value=p) if p < 0.001 else fixed(p)
    if p < 1e-6:
        return Numbers("<0.000001", value=p)
    decimals = max(2 - _exponent(p), 3)
    while (
        p != boundary
        and decimals < 10
        and round(p, decimals) == round(boundary, decimals)
    ):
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
    text = ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"
    return Numbers("<0.1%" if 0 < share < 0.0005 else text, percent=100 * share)


def level_text(alpha: float) -> str:
    return percent(1 - alpha)


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]
