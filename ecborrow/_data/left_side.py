"""A formula's left side: which endpoint it asks for, and that endpoint's columns."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ecborrow._core.endpoints.base import Endpoint, Group, Observed, Part
from ecborrow._core.glm.design import Design
from ecborrow._core.places import Places
from ecborrow._data.specification import Specification
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression, parse_expression
from ecborrow._formula.terms import parse_right_side, split_call, split_sides
from ecborrow._formula.values import Column
from ecborrow.errors import FormulaError

# The analysed value as a term of the concept shift, where it is made and not observed.
ANALYSED_VALUE = Expression("_analysed_value", "outcome()", (), frozenset())


@dataclass(frozen=True)
class LeftSide:
    text: str
    kind: type[Endpoint]
    parts: tuple[Expression, ...]

    @classmethod
    def of(cls, spec: Specification, columns: Collection[str] = ()) -> "LeftSide":
        (text, right), (kind, arguments) = split_sides(spec.outcome), spec.endpoint
        if kind.has_exposure:
            arguments += (_exposure(right, columns),)
        parts = tuple(parse_expression(part, columns) for part in arguments)
        return cls(text, kind, parts)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c for part in self.parts for c in part.columns))

    @cached_property
    def outcome_columns(self) -> tuple[str, ...]:
        """Each part's first column. Others, as in `after - before`, are baseline."""
        return tuple(column for part in self.parts for column in part.columns[:1])

    @property
    def value(self) -> Expression:
        """What stands for the analysed value in a concept shift."""
        return self.parts[0] if self.kind.is_observed else ANALYSED_VALUE

    def read(
        self,
        values: Evaluator,
        places: Places,
        spec: Specification,
        groups: Sequence[Group],
        design: Callable[[str], Design],
    ) -> Endpoint:
        parts = tuple(_part(part.text, values.finite(part)) for part in self.parts)
        options = spec.arguments()
        return self.kind.read(
            Observed(self.text, parts, places, options, groups, design)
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
