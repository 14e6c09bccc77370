"""Numbered axes that read plainly, in any units."""

from typing import Any

import numpy as np
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from ecborrow._core.arrays import Floats

# A ratio beyond exp(50) is off any useful axis, and much further overflows.
_LARGEST_LOG = 50


def number_axis(axis: Axis, *, as_ratio: bool = False, bins: int = 6) -> None:
    """A ratio gets a log scale, whose ticks suit the data already drawn."""
    locator: Any = round_locator(bins)
    if as_ratio:
        axis.axes.set(**{"xscale" if isinstance(axis, XAxis) else "yscale": "log"})
        low, high = axis.get_view_interval()
        if high > 6 * low:
            subs = (1, 2, 5) if high < 100 * low else (1,)
            locator = LogLocator(subs=subs, numticks=bins)
    axis.set_major_locator(locator)
    # Whole values, with no offset or multiplier in a corner to overlook.
    axis.set_major_formatter(FuncFormatter(lambda value, _: _text(value)))
    axis.set_minor_locator(NullLocator())


def round_locator(bins: int) -> MaxNLocator:
    return MaxNLocator(bins, steps=[1, 2, 5])


def on_axis(effect: ArrayLike, as_ratio: bool) -> Floats:
    values = np.asarray(effect, dtype=float)
    return np.exp(values.clip(-_LARGEST_LOG, _LARGEST_LOG)) if as_ratio else values


def _text(value: float) -> str:
    text = f"{value:z.12g}"
    if value and not 1e-4 <= abs(value) < 1e6:
        digits, _, exponent = f"{value:.11e}".partition("e")
        text = min(text, f"{digits.rstrip('0').rstrip('.')}e{int(exponent)}", key=len)
    return text.replace("-", "−")


def open_ends(values: ArrayLike) -> tuple[float, float]:
    """Where to draw the open end of a one-sided interval: just past all else."""
    finite = np.ravel(values)[np.isfinite(np.ravel(values))]
    room = 0.15 * (np.ptp(finite) or 1)
    return finite.min() - room, finite.max() + room
