"""What the user asked for, checked as far as it can be without data."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import inf
from typing import Any, Self

from ecborrow._core.endpoints.base import Target
from ecborrow._core.endpoints.survival.measures import MEASURES
from ecborrow._core.glm.families import FAMILIES
from ecborrow._core.learners import check_learner
from ecborrow._core.options import SCORE, WALD, FitOptions
from ecborrow._core.slopes import SEPARATE, SLOPES
from ecborrow._core.sources import SOURCES
from ecborrow._data.options.endpoint_choice import Choice, choose_endpoint
from ecborrow._data.options.intercurrent import (
    Intercurrent,
    check_events,
    parse_when,
    read_events,
    refuse_leaving_at_looks,
)
from ecborrow._data.options.known import Known, KnownValue, stated
from ecborrow._data.options.published import (
    Published,
    check_published,
    require_same_outcome,
)
from ecborrow._formula.caller import caller_functions
from ecborrow._formula.conditions import parse_condition
from ecborrow._formula.expression import Expression
from ecborrow._formula.terms import split_sides
from ecborrow._shared.checks import check_choice, check_flag, is_number
from ecborrow._shared.labels import label
from ecborrow._shared.options import Holds, Options, option
from ecborrow.errors import EcborrowError, FormulaError

SHIFTS = ("covariate_shift", "concept_shift")
_CANONICAL_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


def _check_column_name(option: str, value: object) -> None:
    if not isinstance(value, str):
        raise EcborrowError(
            f"{option} must be a column's name, as text, not a {type(value).__name__}."
        )


def _column_names(option: str, given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    for name in names:
        _check_column_name(option, name)
    return names


def _read_outcomes(option: str, given: object) -> tuple[str, ...]:
    """Sorted, as their order means nothing and must not change a fingerprint."""
    if not (names := _column_names(option, given)):
        raise EcborrowError(
            f"{option} must name a column of the left side, or be None."
        )
    return tuple(sorted(set(names)))


def family_name(option: str, family: Any) -> str:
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
    check_choice(option, family, FAMILIES)
    return family


def _check_outcome(option: str, formula: object) -> None:
    if not isinstance(formula, str):
        raise FormulaError(
            "The first argument must be the outcome formula, such as "
            f"'y ~ age', not a {type(formula).__name__}."
        )


def _check_shift(option: str, shift: object) -> None:
    if not isinstance(shift, str | Known):
        raise FormulaError(
            f"{option} must be a formula such as 'R ~ age', or a Known(...), "
            f"not a {type(shift).__name__}."
        )


def _check_source(option: str, source: object) -> None:
    if source is not False:
        _check_column_name(option, source)


def _check_label(option: str, given: object) -> None:
    if isinstance(given, tuple) or not isinstance(given, Hashable):
        raise EcborrowError(f"{option} must be one label, not {given!r}.")


def _check_condition(option: str, condition: object) -> None:
    if not isinstance(condition, str) or not condition.strip():
        raise FormulaError(
            f"{option} must be a condition as text, such as 'ITTFL == \"Y\"', not "
            f"{'empty' if isinstance(condition, str) else type(condition).__name__}."
        )
    parse_condition(condition)


def _read_horizon(option: str, horizon: Any) -> float:
    if not (is_number(horizon) and 0 < horizon < inf):
        raise EcborrowError(
            f"{option} must be a positive number, in the units of the times, not "
            f"{horizon!r}."
        )
    return int(horizon) if horizon == int(horizon) < 2**53 else float(horizon)


def _check_one_sided(option: str, formula: object) -> None:
    if not isinstance(formula, str) or "~" not in formula or split_sides(formula)[0]:
        raise FormulaError(
            f"{option} must be a formula with no left side, such as '~ age' or '~ 1', "
            f"not {formula!r}."
        )


_condition = partial(option, holds=Holds.CONDITION, read=_check_condition)
_formula = partial(option, holds=Holds.FORMULA)
_columns = partial(option, holds=Holds.COLUMNS)
_label = partial(option, holds=Holds.LABEL, read=_check_label)


@dataclass(frozen=True)
class Specification(Options):
    """The options of `Model`, which documents them.

    `functions` holds the caller's own functions that the formulas name.
    """

    outcome: str = _formula(read=_check_outcome)
    treatment: str = _columns(read=_check_column_name)
    covariate_shift: str | Known | None = _formula(None, read=_check_shift)
    concept_shift: str | Known | None = _formula(None, read=_check_shift)
    source: str | bool | None = _columns(None, read=_check_source)
    trial: Hashable = _label(None)
    control: Hashable = _label(None)
    recalibrate: bool = option(True, read=check_flag, always_saved=True)
    family: str = option("gaussian", read=family_name, always_saved=True)
    strata: tuple[str, ...] = _columns((), read=_column_names)
    missing: str = option(
        "raise", choices=("raise", "drop", "impute"), always_saved=True
    )
    id: str | None = _columns(None, read=_check_column_name)
    subset: str | None = _condition(None)
    trial_subset: str | None = _condition(None)
    external_subset: str | None = _condition(None)
    measure: str | None = option(None, choices=MEASURES)
    horizon: float | None = option(None, read=_read_horizon)
    censoring: str | None = _formula(None, read=_check_one_sided)
    visit: str | None = _columns(None, read=_check_column_name)
    at: Hashable = _label(None)
    sources: str = option("pooled", choices=SOURCES)
    score: str | None = _formula(None, read=_check_one_sided)
    learner: Any = option("glm", read=check_learner)
    outcomes: tuple[str, ...] | None = option(None, read=_read_outcomes)
    slopes: str = option(SEPARATE, choices=SLOPES)
    competing: str | None = _condition(None)
    borrow_until: Hashable = _label(None)
    intercurrent: tuple[Intercurrent, ...] = option((), read=read_events)
    published: Published | None = option(None, read=check_published)
    functions: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any]) -> Self:
        """From the `locals()` of a public call."""
        spec = cls.from_arguments(arguments)
        # The endpoint's own function, such as Surv, is never the caller's.
        texts = spec.arguments(Holds.FORMULA) | {
            "outcome": split_sides(spec.outcome)[1]
        }
        texts |= {when.text: when.text for when in spec.whens()}
        functions = caller_functions(
            [
                *spec.endpoint.arguments,
                *texts.values(),
                *spec.arguments(Holds.CONDITION).values(),
            ]
        )
        return replace(spec, functions=functions) if functions else spec

    def __post_init__(self) -> None:
        super().__post_init__()
        of_sources = ("external_subset", "censoring", "score", "trial", "borrow_until")
        if self.published is not None:
            self._check_published(self.published, of_sources)
        for name in (*SHIFTS, *of_sources):
            if self.source is False and getattr(self, name) is not None:
                raise EcborrowError(
                    f"source=False says that every row is a trial row, so {name} "
                    "has no meaning. Remove one of the two."
                )
        if self.score is None and self.learner != "glm":
            raise EcborrowError(
                "learner= has no meaning without a prognostic score. Name the score's "
                "predictors, as in score='~ age + sex'."
            )
        if self.sources == "separate":
            self._check_separate()
        check_events(self.intercurrent, self.family, imputes=self.endpoint.kind.imputes)
        for name, default in self.endpoint.options.items():
            if getattr(self, name) == default:  # spelled out, it is still the same plan
                object.__setattr__(self, name, None)

    def _check_published(self, given: Published, of_sources: tuple[str, ...]) -> None:
        if self.source is False:  # implied, so it is still the same plan
            object.__setattr__(self, "source", None)
        for name in ("source", *SHIFTS, *of_sources, "sources", "recalibrate"):
            if getattr(self, name) != self.declared()[name].default:
                raise EcborrowError(
                    f"With published= the data are the trial alone, so {name}= has no "
                    "meaning. Remove it and any external rows, or remove published=."
                )
        require_same_outcome(given, self.family, self.target)

    def _check_separate(self) -> None:
        if self.source is False or self.borrows_score_only:
            raise EcborrowError(
                "sources='separate' gives each source a weight, and this model borrows "
                "no external outcome. Give it a concept_shift, or remove sources=."
            )
        if isinstance(self.covariate_shift, Known) or (
            isinstance(self.concept_shift, Known) and self.concept_shift.ratio != 1
        ):
            raise EcborrowError(
                "sources='separate' fits the shifts for each source, so they must be "
                "formulas. Only concept_shift=Known(ratio=1) may be known."
            )

    @property
    def borrows_score_only(self) -> bool:
        return self.score is not None and self.concept_shift is None

    @property
    def has_own_learner(self) -> bool:
        return not isinstance(self.learner, str)

    @cached_property
    def endpoint(self) -> Choice:
        return choose_endpoint(self.arguments())

    @property
    def target(self) -> Target:
        return self.endpoint.kind.target(self.arguments())

    @property
    def named_columns(self) -> list[tuple[str, str]]:
        """Each column that an option names, after that option."""
        return [
            (option, name)
            for option, given in self.arguments(Holds.COLUMNS).items()
            for name in (given if isinstance(given, tuple) else [given])
            if isinstance(name, str)
        ]

    @cached_property
    def conditions(self) -> dict[str, str]:
        """The subsets that are set, in the order in which they apply."""
        given = self.arguments(Holds.CONDITION).items()
        return {k: text for k, text in given if text and k not in self.endpoint.options}

    def whens(self, columns: Collection[str] = ()) -> list[Expression]:
        """The `when` of each intercurrent event that has one."""
        return [parse_when(e.when, columns) for e in self.intercurrent if e.when]

    @property
    def event_columns(self) -> list[str]:
        """Those that are the whole of an intercurrent event's `when`."""
        return [when.columns[0] for when in self.whens() if when.is_column]

    @property
    def trial_label(self) -> str:
        return "1" if self.trial is None else label(self.trial)

    @property
    def control_label(self) -> str:
        return "0" if self.control is None else label(self.control)

    @cached_property
    def known_columns(self) -> dict[str, str]:
        """The column of each shift that is known as one."""
        return {name: v for name, v in self._known_values() if isinstance(v, str)}

    @cached_property
    def known_functions(self) -> list[str]:
        """The shifts that are known as functions."""
        return [name for name, value in self._known_values() if callable(value)]

    def _known_values(self) -> Iterator[tuple[str, KnownValue]]:
        for name in SHIFTS:
            if isinstance(shift := getattr(self, name), Known):
                yield name, stated(shift)[1]


def fit_options(spec: Specification, arguments: Mapping[str, Any]) -> FitOptions:
    """From the `locals()` of a public call."""
    options = FitOptions.from_arguments(arguments)
    if spec.score is not None and options.augment == "both":
        raise EcborrowError(
            "A score is in no shift model, so only the control arm can be augmented. "
            "Remove augment='both'."
        )
    SOURCES[spec.sources].check(spec.arguments() | options.arguments())
    if spec.published is not None and options.augment is not None:
        raise EcborrowError(
            "Published studies inform the control arm alone, so augment has no "
            "meaning. Remove it."
        )
    if options.augment == "both" or spec.score is not None:  # the default, spelled out
        options = replace(options, augment=None)
    if spec.published is not None:  # such trials have tiny control arms
        options = replace(options, interval=options.interval or SCORE)
    elif options.interval == WALD:  # the default, likewise
        options = replace(options, interval=None)
    for name in ("max_inflation", "augment"):
        if spec.source is False and getattr(options, name) is not None:
            raise EcborrowError(
                f"source=False says that there is nothing to borrow, so {name} has no "
                "meaning. Remove one of the two."
            )
    if options.looks is not None:
        refuse_leaving_at_looks(spec.intercurrent)
    spec.endpoint.kind.check_fit(options.arguments())
    return options
