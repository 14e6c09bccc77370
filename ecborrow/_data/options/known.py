"""The public way to state a shift."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ecborrow._shared.checks import is_huge, is_number
from ecborrow.errors import EcborrowError

KnownValue = str | float | Callable[[Any], Any]


@dataclass(frozen=True, init=False, repr=False)
class Known:
    """A shift that is stated, not estimated. Give one of the two arguments.

    Each is a column name, a number, or a function that takes the data frame and
    returns a value for each row.

    Parameters
    ----------
    probability : str, float or callable, optional
        The probability of being a trial row: k(x) among all rows for the covariate
        shift, or ρ(x, y) among control rows for the concept shift.
    ratio : str, float or callable, optional
        The external density over the trial's: of x for the covariate shift, or of
        y given x for the concept shift. ``ratio=1`` states that there is no shift.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> ecb.Known(ratio=1)
    Known(ratio=1)
    """

    probability: KnownValue | None
    ratio: KnownValue | None

    def __init__(
        self,
        *unnamed: object,
        probability: KnownValue | None = None,
        ratio: KnownValue | None = None,
        **unknown: object,
    ) -> None:
        if unnamed or unknown or (probability is None) == (ratio is None):
            strays = "".join(f" {name!r} is not an option." for name in unknown)
            raise EcborrowError(
                f"Known takes exactly one of probability= and ratio=, by name.{strays}"
            )
        object.__setattr__(self, "probability", probability)
        object.__setattr__(self, "ratio", ratio)
        kind, value = stated(self)
        if not (isinstance(value, str) or is_number(value) or callable(value)):
            raise EcborrowError(
                f"Known({kind}=...) takes a column name, a number or a function of "
                f"the frame, not a {type(value).__name__}. Put the values in a "
                "column, and give its name."
            )
        if is_huge(value):
            raise EcborrowError(
                f"Known({kind}=...) has a number too large to compute with. Correct it."
            )

    def __repr__(self) -> str:
        kind, value = stated(self)
        if callable(value):
            value = getattr(value, "__name__", "function")
        elif isinstance(value, str):
            value = repr(value)
        return f"Known({kind}={value})"


def stated(known: Known) -> tuple[str, KnownValue]:
    """Which of its two arguments a known shift was given, and the value."""
    if known.ratio is not None:
        return "ratio", known.ratio
    assert known.probability is not None
    return "probability", known.probability
