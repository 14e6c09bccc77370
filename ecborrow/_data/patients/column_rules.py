"""Which patients need each column, and what a blank in it means in each source."""

from collections import Counter
from enum import Enum, Flag, auto
from functools import lru_cache
from typing import NamedTuple

from ecborrow._core.arrays import Mask
from ecborrow._core.places import Places
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._formula.expression import columns_of


class Need(Flag):
    """A set of patients. `OTHERS` are treated, or lack an arm or a source."""

    EXTERNAL = auto()
    CONTROLS = auto()
    OTHERS = auto()
    UNTREATED = EXTERNAL | CONTROLS
    EVERYONE = UNTREATED | OTHERS

    def among(self, places: Places) -> Mask | bool:
        if self is Need.EVERYONE:
            return True
        return places.external if self is Need.EXTERNAL else places.untreated


class Blank(Enum):
    """What follows from a blank cell of a patient who needs its column."""

    REFUSED = auto()
    DROPS_PATIENT = auto()
    FILLED = auto()  # with the trial's mean or commonest level
    MISSING_OUTCOME = auto()  # which the endpoint imputes, or else refuses


class ColumnRule(NamedTuple):
    """`is_blind` says that the column is read before any arm or outcome.

    With `may_be_unused`, its blanks are harmless if the left side is defined for all.
    """

    is_blind: bool
    as_numbers: bool
    needed_by: Need
    in_trial: Blank
    in_external: Blank
    may_be_unused: bool


def usual_blank(spec: Specification) -> Blank:
    """Where nothing can stand in for it, as for an arm, a source or a stratum."""
    return Blank.DROPS_PATIENT if spec.missing == "drop" else Blank.REFUSED


@lru_cache(maxsize=64)
def column_rules(
    spec: Specification, formulas: Formulas, *, of_validation: bool = False
) -> dict[str, ColumnRule]:
    """For each column that a model reads, in the order that messages list them."""
    needs = _validation_needs(formulas) if of_validation else _needs(spec, formulas)
    blind = {*formulas.baseline_columns, spec.known_columns.get("covariate_shift")}
    as_numbers = {name for part in formulas.expressions for name in part.as_numbers}
    rules = {}
    for name, needed_by in needs.items():
        role = formulas.left.roles.get(name, Role.BASELINE)
        in_trial, in_external = _blank_meanings(name, role, spec, formulas)
        rules[name] = ColumnRule(
            is_blind=role is Role.BASELINE and name in blind,
            as_numbers=name in as_numbers,
            needed_by=needed_by,
            in_trial=in_trial,
            in_external=in_external,
            may_be_unused=_may_be_unused(name, spec, formulas),
        )
    return rules


def _may_be_unused(name: str, spec: Specification, formulas: Formulas) -> bool:
    """As `relapse_day` is in `Surv(ifelse(relapse, relapse_day, last_day), ...)`."""
    left = formulas.left
    elsewhere = (*formulas.input_columns, *formulas.baseline_columns)
    if not left.has(Role.EVENT) or name in (*elsewhere, *spec.known_columns.values()):
        return False
    return all(part.chooses for part in left.parts if name in part.columns)


def _needs(spec: Specification, formulas: Formulas) -> dict[str, Need]:
    needs: dict[str, Need] = {}
    for shift, name in spec.known_columns.items():
        # ρ is defined for controls only.
        is_covariate_shift = shift == "covariate_shift"
        needs.setdefault(name, Need.EVERYONE if is_covariate_shift else Need.UNTREATED)
    for name in columns_of(formulas.external_inputs):
        needs.setdefault(name, Need.EXTERNAL)
    in_models = columns_of((*formulas.left.parts, *formulas.inputs))
    return needs | dict.fromkeys(in_models, Need.EVERYONE)


def _validation_needs(formulas: Formulas) -> dict[str, Need]:
    """It fits the shifts alone, and no shift reads a treated patient's outcome."""
    needs: dict[str, Need] = {}
    for variable in formulas.inputs:
        is_value = variable == ANALYSED_VALUE
        for name in formulas.left.columns if is_value else variable.columns:
            if formulas.uses_outcome(variable):
                needs.setdefault(name, Need.UNTREATED)
            else:
                needs[name] = Need.EVERYONE
    if ANALYSED_VALUE in formulas.inputs:
        for name in columns_of(formulas.external_inputs):
            needs.setdefault(name, Need.EXTERNAL)
    return needs


def _blank_meanings(
    name: str, role: Role, spec: Specification, formulas: Formulas
) -> tuple[Blank, Blank]:
    """In the trial, and in the external rows."""
    left, imputing = formulas.left, spec.missing == "impute"
    uses = Counter(column for part in left.parts for column in part.columns)
    if left.has(Role.VISIT) and uses[name] and name not in formulas.input_columns:
        # All four columns of `cbind(a1 + b1, a2 + b2)` belong to one visit.
        of_one_visit = uses[name] == 1 and len(left.parts) > 1
        # A part that chooses may not need the column, so it cannot exclude a patient.
        is_optional = all(p.chooses for p in left.parts if name in p.columns)
        if (
            role is Role.VISIT
            or of_one_visit
            or is_optional
            or imputing
            or spec.intercurrent
        ):
            return Blank.MISSING_OUTCOME, Blank.MISSING_OUTCOME
    in_parts = [part for part in left.parts if name in part.columns]
    if role is Role.EVENT and all(part.is_condition for part in in_parts):
        # It may test for a blank. Dropping the others would select by the outcome.
        return Blank.MISSING_OUTCOME, Blank.MISSING_OUTCOME
    if not imputing:
        return usual_blank(spec), usual_blank(spec)
    # No time or exposure may be computed from a value that was filled in.
    can_fill = name in columns_of(formulas.baseline_inputs) and (
        left.has(Role.VISIT) or not uses[name]
    )
    is_covariate = name in (*formulas.input_columns, *formulas.baseline_columns)
    return (
        Blank.FILLED if can_fill else Blank.REFUSED,
        Blank.DROPS_PATIENT if is_covariate else Blank.REFUSED,
    )
