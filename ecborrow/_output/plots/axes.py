"""Numbered axes whose labels never collide, in any units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from ecborrow._core.arrays import Floats
from ecborrow._output.plots.lettering import FONT_SIZE

# A ratio beyond exp(50) is off any useful axis, and much further overflows.
_LARGEST_LOG = 50
_RATIO_STEPS = ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3])


def number_axis(axis: Axis, *, as_ratio: bool = False) -> None:
    """A ratio gets a log scale. Call this before drawing on the axis."""
    if as_ratio:
        axis.axes.set(**{"xscale" if isinstance(axis, XAxis) else "yscale": "log"})
    axis.set_major_locator(_Roomy(as_ratio))
    axis.set_major_formatter(_Plain())
    axis.set_minor_locator(NullLocator())


def on_axis(effect: ArrayLike, as_ratio: bool) -> Floats:
    values = np.asarray(effect, dtype=float)
    return np.exp(values.clip(-_LARGEST_LOG, _LARGEST_LOG)) if as_ratio else values


def _text(value: float) -> str:
    text = f"{value:z.12g}"
    if value and not 1e-4 <= abs(value) < 1e6:
        digits, _, exponent = f"{value:.11e}".partition("e")
        text = min(text, f"{digits.rstrip('0').rstrip('.')}e{int(exponent)}", key=len)
    return text.replace("-", "−")


class _Plain(Formatter):
    """Whole values, with no offset or multiplier in a corner to overlook."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return _text(x)


class _Roomy(Locator):
    """As many round values as have room for their labels."""

    def __init__(self, as_ratio: bool) -> None:
        self._as_ratio = as_ratio

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self._as_ratio and not 0 < v0 < v1 * (1 - 1e-9):
            return (v1 / 2, v1 * 2) if 0 < v1 < np.inf else (0.5, 2)
        return super().nonsingular(v0, v1)

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        across = isinstance(axis, XAxis)
        box, scale = axis.axes.bbox, axis.get_transform().transform
        points = (box.width if across else box.height) * 72 / axis.figure.dpi
        span = np.ptp(scale(np.array([low, high])))
        found = [t[(t >= low) & (t <= high)] for t in self._candidates(low, high)]
        for ticks in (*found, found[0][:: max(len(found[0]) - 1, 1)]):
            letters = np.array([len(_text(tick)) for tick in ticks])
            needed = 0.65 * (letters[1:] + letters[:-1]) / 2 + 1.2 if across else 2
            gaps = np.diff(scale(ticks)) / span * points
            if len(gaps) and (gaps >= FONT_SIZE * needed).all():
                return list(ticks)
        return list(found[0][len(found[0]) // 2 :][:1])

    def _candidates(self, low: float, high: float) -> list[Floats]:
        """From the densest to the sparsest."""
        if self._as_ratio and high > 4 * low:
            powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
            return [
                *(np.outer(10**powers, by).ravel() for by in _RATIO_STEPS),
                *(10 ** powers[powers % step == 0] for step in (1, 2, 5, 10, 20)),
            ]
        found = []
        for most in (8, 6, 4, 3, 2):
            ticks = np.array(MaxNLocator(most, steps=[1, 2, 5]).tick_values(low, high))
            found.append(np.where(np.abs(ticks) < 1e-9 * (high - low), 0, ticks))
        return found
