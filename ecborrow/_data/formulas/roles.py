"""What each column of a left side is. No other module infers that."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

from ecborrow._formula.expression import Expression, columns_of


class Role(Enum):
    BASELINE = auto()  # settled before randomization, so it may be a covariate
    OUTCOME = auto()  # every patient has it, and it is analysed as it is
    VISIT = auto()  # an outcome at a visit, which is imputed where it is missing
    EVENT = auto()  # a survival time, a status, a flag or a rate's count
    EXPOSURE = auto()  # a rate's time at risk


def assign_roles(
    parts: Sequence[Expression], part_roles: Sequence[Role], *, combines_events: bool
) -> tuple[tuple[Expression, ...], dict[str, Role]]:
    """The parts, each listing its outcome column first, and every column's role.

    A part's outcome column is the one written first, and the others are baseline
    values, as in `after - before`. Where a part `combines_events`, a baseline value
    must be subtracted or divided by, as `entry` is in `Surv(exit - entry, a | b)`.
    """
    firsts = Counter(column for part in parts for column in part.columns[:1])
    references = {column for part in parts for column in part.reference_columns}
    ordered = []
    later: dict[str, Role] = {}
    for part, role in zip(parts, part_roles, strict=True):
        columns = part.columns
        if role is Role.VISIT:  # in `cbind(base - v1, base - v2)`, they share `base`
            columns = tuple(sorted(columns, key=lambda name: firsts[name] > 1))
        events = set(columns) - references if combines_events else ()
        later |= dict.fromkeys((*columns[:1], *events), role)
        ordered.append(replace(part, columns=columns))
    roles = {name: later.get(name, Role.BASELINE) for name in columns_of(ordered)}
    return tuple(ordered), roles
