"""What the user asked for, checked as far as it can be without data."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ecborrow._core.glm.families import FAMILIES
from ecborrow._shared.checks import check_choice, check_flag, is_number
from ecborrow._shared.labels import label
from ecborrow.errors import EcborrowError, FormulaError

KnownValue = str | float | Callable[[Any], Any]
SHIFTS = ("covariate_shift", "concept_shift")
_CANONICAL_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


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
            found = "".join(f" {name!r} is not an option." for name in unknown)
            raise EcborrowError(
                f"Known takes exactly one of probability= and ratio=, by name.{found}"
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


@dataclass(frozen=True)
class Specification:
    """The options of `Model`, which documents them.

    `functions` holds the caller's own functions that the formulas name.
    """

    outcome: str
    treatment: str
    covariate_shift: str | Known | None = None
    concept_shift: str | Known | None = None
    source: str | bool | None = None
    trial: Hashable = None
    control: Hashable = None
    recalibrate: bool = True
    family: str = "gaussian"
    strata: tuple[str, ...] = ()
    missing: str = "raise"
    functions: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", _family_name(self.family))
        check_choice("missing", self.missing, ("raise", "drop"))
        check_flag("recalibrate", self.recalibrate)
        self._check_formulas()
        _check_column_name("treatment", self.treatment)
        if self.source is False:
            self._check_trial_only()
        elif self.source is not None:
            _check_column_name("source", self.source)
        for name in ("trial", "control"):
            if isinstance(given := getattr(self, name), tuple) or not isinstance(
                given, Hashable
            ):
                raise EcborrowError(f"{name} must be one label, not {given!r}.")

    @property
    def trial_label(self) -> str:
        return "1" if self.trial is None else label(self.trial)

    @property
    def control_label(self) -> str:
        return "0" if self.control is None else label(self.control)

    @property
    def known_columns(self) -> dict[str, str]:
        """The column of each shift that is known as one."""
        return {name: v for name, v in self._known_values() if isinstance(v, str)}

    @property
    def known_functions(self) -> list[str]:
        """The shifts that are known as functions."""
        return [name for name, value in self._known_values() if callable(value)]

    def _known_values(self) -> Iterator[tuple[str, KnownValue]]:
        for name in SHIFTS:
            if isinstance(shift := getattr(self, name), Known):
                yield name, stated(shift)[1]

    def _check_formulas(self) -> None:
        if not isinstance(self.outcome, str):
            raise FormulaError(
                "The first argument must be the outcome formula, such as "
                f"'y ~ age', not a {type(self.outcome).__name__}."
            )
        for name in SHIFTS:
            if not isinstance(shift := getattr(self, name), str | Known | None):
                raise FormulaError(
                    f"{name} must be a formula such as 'R ~ age', or a Known(...), "
                    f"not a {type(shift).__name__}."
                )

    def _check_trial_only(self) -> None:
        for name in (*SHIFTS, "trial"):
            if getattr(self, name) is not None:
                raise EcborrowError(
                    f"source=False says that every row is a trial row, so {name} "
                    "has no meaning. Remove one of the two."
                )


def _check_column_name(option: str, value: object) -> None:
    if not isinstance(value, str):
        raise EcborrowError(
            f"{option} must be a column's name, as text, not a {type(value).__name__}."
        )


def strata_names(strata: object) -> tuple[str, ...]:
    if strata is None:
        return ()
    names = tuple(strata) if isinstance(strata, list | tuple) else (strata,)
    for name in names:
        _check_column_name("strata", name)
    return names


def _family_name(family: Any) -> str:
    """Recognise statsmodels' families by name, so as not to import it."""
    if getattr(family, "__module__", "").startswith("statsmodels."):
        is_class = isinstance(family, type)
        name = (family if is_class else type(family)).__name__.lower()
        if name in FAMILIES and not is_class:
            link = type(family.link).__name__.lower()
            if link != _CANONICAL_LINKS[name]:
                raise EcborrowError(
                    f"The {name} family has the {link} link, but the method needs "
                    f"the canonical one, {_CANONICAL_LINKS[name]}. Use "
                    f"family={name!r}; for a ratio, use fit(contrast='log_ratio')."
                )
        family = name
    check_choice("family", family, FAMILIES)
    return family
