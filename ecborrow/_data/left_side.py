"""A formula's left side: which endpoint it asks for, and that endpoint's columns."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ecborrow._core.endpoints import ENDPOINTS
from ecborrow._core.endpoints.base import Endpoint, Observed, Part
from ecborrow._core.places import Places
from ecborrow._data.specification import Specification
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import Expression, parse_expression
from ecborrow._formula.terms import split_call, split_sides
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
    def parse(cls, formula: str, columns: Collection[str] = ()) -> "LeftSide":
        text = split_sides(formula)[0]
        function, arguments = split_call(text)
        if function not in ENDPOINTS:
            function, arguments = "", [text]
        parts = tuple(parse_expression(part, columns) for part in arguments if text)
        return cls(text, ENDPOINTS[function], parts)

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
        return ANALYSED_VALUE if self.kind.function else self.parts[0]

    def read(self, values: Evaluator, places: Places, spec: Specification) -> Endpoint:
        parts = tuple(_part(part.text, values.finite(part)) for part in self.parts)
        return self.kind.read(Observed(self.text, parts, places, spec.arguments()))


def _part(name: str, column: Column) -> Part:
    if isinstance(column, pd.Categorical):
        return Part(name, np.empty(0), tuple(column.categories))
    if column.ndim != 1:
        raise FormulaError(f"The left side '{name}' must give one number for each row.")
    return Part(name, column)
