"""Numbers to coarser ones, with R's choices at the boundaries: `round` and `cut`."""

from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats

_SIGNIFICANT_DIGITS = 15
_LARGEST_EXPONENT = 308


def rounded(x: Floats, digits: float) -> Floats:
    """The nearer of the two candidates as floats, and at a tie the even one.

    numpy rounds x * 10^digits instead, which makes 0.15 a tie, and so 0.2.
    """
    places = max(np.floor(digits + 0.5), -_LARGEST_EXPONENT)
    if places == 0:
        return np.rint(x)
    size, unit = np.abs(x), np.float64(10) ** places
    steps = np.floor(size * unit)
    down, up = steps / unit, np.ceil(size * unit) / unit
    below, above = size - down, up - size
    nearer = np.where((below < above) | ((below == above) & (steps % 2 == 0)), down, up)
    needed = places + (np.frexp(size)[1] - 0.5) * np.log10(2)
    is_exact = (needed > _SIGNIFICANT_DIGITS) | ~np.isfinite(nearer)
    return np.where(is_exact, x, np.sign(x) * nearer)


def cut_points(x: Floats, breaks: Floats) -> Floats:
    """Sorted breaks; a single number asks for that many intervals of equal width."""
    if breaks.size > 1:
        edges = np.sort(breaks)
    elif breaks.size and 2 <= breaks.item() <= len(x):
        edges = np.linspace(x.min(), x.max(), int(breaks.item()) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(x) / 1000
    else:
        raise ValueError(
            "give its breaks as c(-Inf, 40, 60, Inf), or as a number of intervals "
            "from 2 to the number of rows"
        )
    if not (edges[1:] > edges[:-1]).all():
        raise ValueError("its breaks must all differ")
    return edges


def intervals(
    x: Floats, edges: Floats, *, right: bool, closed_end: bool
) -> tuple[Any, list[str]]:
    """Each value's interval, or −1 outside them all, and the intervals' names."""
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    names = list(map(str, pd.cut(x[:1], edges, right=right).categories))
    codes[codes == len(names)] = -1
    if closed_end and right:
        codes[x == edges[0]], names[0] = 0, f"[{names[0][1:]}"
    elif closed_end:
        codes[x == edges[-1]], names[-1] = len(names) - 1, f"{names[-1][:-1]}]"
    return codes, names
