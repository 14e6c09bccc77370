"""A formula's left side: which endpoint it asks for, and that endpoint's columns."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.endpoints.base import Endpoint, Group, Observed, Part
from ecborrow._core.endpoints.complete import check_outcome
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.places import Places
from ecborrow._data.columns.types import is_missing
from ecborrow._data.options.specification import Specification
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression, parse_expression, reference_columns
from ecborrow._formula.missing_logic import unclear_gaps, value_in_gaps
from ecborrow._formula.terms import parse_right_side, split_call, split_sides
from ecborrow._formula.values import Column, Columns
from ecborrow._shared.labels import folded, label
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError, FormulaError

# The analysed value as a term of the concept shift, where it is made and not observed.
ANALYSED_VALUE = Expression("_analysed_value", "outcome()", (), frozenset())


@dataclass(frozen=True)
class LeftSide:
    """`visits` are the values of the visit column, once long data have a part each."""

    text: str
    kind: type[Endpoint]
    parts: tuple[Expression, ...]
    visits: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, spec: Specification, columns: Collection[str] = ()) -> "LeftSide":
        (text, right), (kind, arguments) = split_sides(spec.outcome), spec.endpoint
        if kind.has_exposure:
            arguments += (_exposure(right, columns),)
        parts = tuple(parse_expression(part, columns) for part in arguments)
        return cls(text, kind, _own_column_first(parts) if kind.imputes else parts)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c for part in self.parts for c in part.columns))

    @cached_property
    def outcome_columns(self) -> tuple[str, ...]:
        """Each part's first column. Others, as in `after - before`, are baseline."""
        return tuple(column for part in self.parts for column in part.columns[:1])

    @cached_property
    def later_columns(self) -> tuple[str, ...]:
        """All that follow-up decides, as in `Surv(pmin(a, b), death | relapse)`.

        What is subtracted or divided by, as in `exit - entry`, is baseline.
        """
        if self.kind.imputes or not self.kind.function:
            return self.outcome_columns
        baseline = {c for part in self.parts for c in reference_columns(part)}
        first = self.outcome_columns
        return tuple(c for c in self.columns if c in first or c not in baseline)

    @property
    def visit_columns(self) -> set[str]:
        """Those that belong to one visit, as all four do in `cbind(a1+b1, a2+b2)`."""
        uses = Counter(column for part in self.parts for column in part.columns)
        return {c for c in uses if uses[c] == 1 and len(self.parts) > 1}

    @property
    def value(self) -> Expression:
        """What stands for the analysed value in a concept shift."""
        return self.parts[0] if self.kind.is_observed else ANALYSED_VALUE

    @property
    def visit_keys(self) -> tuple[Hashable, ...]:
        """What the user calls each part, where the parts are visits."""
        written = (p.columns[0] if p.is_column else p.text for p in self.parts)
        return self.visits or tuple(written)

    def visit_at(self, at: Hashable) -> int:
        """The position of the visit that `at` names, or by default of the last."""
        if at is None:
            return len(self.parts) - 1
        names = [label(key) for key in self.visit_keys]
        firsts = () if self.visits else self.outcome_columns
        for choices in (names, firsts, [*map(folded, names)]):
            for wanted in (label(at), folded(label(at))):
                if choices.count(wanted) == 1:
                    return choices.index(wanted)
        raise EcborrowError(
            f"at={at!r} is not one of the visits. Choose from {listing(names)}."
        )

    def other_visits(self, at: Hashable) -> set[str]:
        """The columns of wide data that only help to impute the analysed visit."""
        if not self.kind.imputes or len(self.parts) == 1:  # long data have one part
            return set()
        return {*self.outcome_columns} - {*self.parts[self.visit_at(at)].columns}

    def read(
        self,
        values: Evaluator,
        places: Places,
        spec: Specification,
        groups: Sequence[Group],
        design: Callable[[str], Design],
    ) -> Endpoint:
        if self.kind.imputes:
            names = [p.text for p in self.parts] if self.visits else self.visit_keys
            parts = tuple(
                Part(str(name), where_observed(part, values))
                for name, part in zip(names, self.parts, strict=True)
            )
        else:
            parts = tuple(_part(p.text, values.finite(p)) for p in self.parts)
        options, at = spec.arguments(), self.visit_at(spec.at)
        return self.kind.read(
            Observed(self.text, parts, places, options, groups, design, at)
        )


def where_observed(part: Expression, values: Evaluator) -> Floats:
    """NaN where it needs a column that is missing."""
    table = values.table
    gaps = [is_missing(table.columns[name]) for name in part.columns]
    if not gaps:
        raise FormulaError(f"'{part.text}' on the left side names no column.")

    def among(rows: Ints) -> Evaluator:
        own = {name: table.columns[name][rows] for name in part.columns}
        return Evaluator(Columns(own, len(rows)), values.functions)

    numbers, lacking = np.full(table.n_rows, np.nan), np.any(gaps, axis=0)
    if len(rows := np.flatnonzero(~lacking)):
        if (found := _part(part.text, among(rows).finite(part))).levels:
            check_outcome(found, GAUSSIAN)
        numbers[rows] = found.numbers
    if len(rows := np.flatnonzero(lacking)):
        numbers[rows] = value_in_gaps(part, among(rows))
        if np.isinf(numbers).any():
            raise unclear_gaps(part)
    return numbers


def _own_column_first(parts: tuple[Expression, ...]) -> tuple[Expression, ...]:
    """In `cbind(base - v1, base - v2)`, the visits' columns are the outcomes."""
    firsts = Counter(column for part in parts for column in part.columns[:1])
    return tuple(
        replace(part, columns=tuple(sorted(part.columns, key=lambda c: firsts[c] > 1)))
        for part in parts
    )


def _exposure(right: str, columns: Collection[str]) -> str:
    """The t of `offset(log(t))`; of any other offsets, the exponential of their sum."""
    offsets = parse_right_side(right, columns, ["x"]).offsets
    inner = [", ".join(split_call(offset.text)[1]) for offset in offsets]
    function, arguments = split_call(inner[0])
    if len(inner) == len(arguments) == 1 and function in ("log", "np.log"):
        return arguments[0]
    return f"exp({' + '.join(inner)})"


def _part(name: str, column: Column) -> Part:
    if isinstance(column, pd.Categorical):
        return Part(name, np.empty(0), tuple(column.categories))
    if column.ndim != 1:
        raise FormulaError(f"The left side '{name}' must give one number for each row.")
    return Part(name, column)
