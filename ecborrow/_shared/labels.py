"""Labels: the one spelling of each value of a factor, source, arm or stratum."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

NUMBER_TYPES = (Real, Decimal, np.bool_)


def label(value: Any) -> str:
    """1, 1.0, True and "1" are one label, as files pass freely between them."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, int):  # it may be too large for a float
        return str(int(value))
    if isinstance(value, NUMBER_TYPES):
        # Through text, so that a 32-bit 0.1 is not 0.10000000149.
        number: Any = float(str(value)) if isinstance(value, np.float32) else value
        return str(int(number)) if float(number).is_integer() else str(float(number))
    return str(value)


def folded(name: str) -> str:
    """A label without its case and spacing, so that typing slips match it."""
    return " ".join(name.split()).casefold()
