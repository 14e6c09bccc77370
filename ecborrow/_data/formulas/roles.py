"""What each column of a left side is. No other module infers that."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import Enum, auto

from ecborrow._formula.expression import Expression, columns_of
from ecborrow._shared.phrases import listing
from ecborrow.errors import FormulaError


class Role(Enum):
    BASELINE = auto()  # settled before randomization, so it may be a covariate
    OUTCOME = auto()  # every patient has it, and it is analysed as it is
    VISIT = auto()  # an outcome at a visit, which is imputed where it is missing
    EVENT = auto()  # a survival time, a status, a flag or a rate's count
    EXPOSURE = auto()  # a rate's time at risk


def assign_roles(
    parts: Sequence[Expression],
    part_roles: Sequence[Role],
    outcomes: Collection[str] | None,
    *,
    combines_events: bool,
) -> tuple[tuple[Expression, ...], dict[str, Role]]:
    """The parts, each listing its outcome column first, and every column's role.

    Unless `outcomes` are declared, a part's outcome column is the one written first,
    and the others are baseline values, as in `after - before`. Where a part
    `combines_events`, a baseline value must be subtracted or divided by, as `entry`
    is in `Surv(exit - entry, a | b)`.
    """
    if outcomes:
        _check_outcomes(outcomes, parts, part_roles)
    firsts = Counter(column for part in parts for column in part.columns[:1])
    references = {column for part in parts for column in part.reference_columns}
    ordered = []
    later: dict[str, Role] = {}
    for part, role in zip(parts, part_roles, strict=True):
        columns = part.columns
        if declared := [name for name in columns if name in (outcomes or ())]:
            columns = tuple(dict.fromkeys((_measured(declared, part, parts), *columns)))
        elif role is Role.VISIT:  # in `cbind(base - v1, base - v2)`, they share `base`
            columns = tuple(sorted(columns, key=lambda name: firsts[name] > 1))
        events = set(columns) - references if combines_events else ()
        later |= dict.fromkeys(declared or (*columns[:1], *events), role)
        ordered.append(replace(part, columns=columns))
    roles = {name: later.get(name, Role.BASELINE) for name in columns_of(ordered)}
    return tuple(ordered), roles


def _measured(names: list[str], part: Expression, parts: Sequence[Expression]) -> str:
    """The one that best moves this part alone: no flag, and in no other part."""
    return min(
        names,
        key=lambda name: (
            name in part.tested_columns,
            sum(name in other.columns for other in parts),
            name in part.reference_columns,
        ),
    )


def _check_outcomes(
    outcomes: Collection[str], parts: Sequence[Expression], part_roles: Sequence[Role]
) -> None:
    columns = columns_of(parts)
    if strange := [name for name in outcomes if name not in columns]:
        raise FormulaError(
            f"outcomes= names {listing(strange)}, which is not on the left side. "
            f"Choose from {listing(columns)}."
        )
    for part, role in zip(parts, part_roles, strict=True):
        is_needed = part.columns and role is not Role.EXPOSURE
        if is_needed and set(outcomes).isdisjoint(part.columns):
            raise FormulaError(
                f"outcomes= names no column of '{part.text}', which would then be "
                "known at baseline. Name every column of the left side that was "
                "measured after randomization."
            )


def undeclared_long_baselines(
    part: Expression, constant: set[str], covariates: Collection[str]
) -> set[str]:
    """Which of the columns that are `constant` within each patient are baselines.

    Those that are subtracted, divided by or covariates are. In plain arithmetic that
    subtracts or divides, they all are, so that `base - y` reads as `y - base` does.
    """
    if part.reference_columns and not part.chooses:
        return constant
    return constant & {*part.reference_columns, *covariates}
