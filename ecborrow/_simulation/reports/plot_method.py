"""A planning table's `plot`, which is its own and pandas' too."""

from collections.abc import Callable
from functools import update_wrapper
from inspect import signature
from typing import Any

import pandas as pd

from ecborrow._simulation.reports.noted_frame import NotedFrame

_OF_PANDAS = {"x", "y", "kind"}


class PlotMethod:
    """Wraps a `plot` that needs `columns`, and leaves pandas' plots within reach."""

    def __init__(self, draw: Callable[..., Any], columns: tuple[str, ...]) -> None:
        self.draw, self.columns = draw, columns
        update_wrapper(self, draw)

    def __call__(self, table: NotedFrame, /, *args: Any, **options: Any) -> Any:
        if args or self._is_for_pandas(table, set(options)):
            return pd.DataFrame(table).plot(*args, **options)
        return self.draw(table, **options)

    def __get__(self, table: NotedFrame | None, owner: type) -> Any:
        return self.draw if table is None else _BoundPlot(self, table)

    def _is_for_pandas(self, table: NotedFrame, options: set[str]) -> bool:
        if options & set(signature(self.draw).parameters):
            return False
        if options:
            return bool(options & _OF_PANDAS) or not table._is_as_returned()
        return table._description_if_any() is None or not all(
            name in table.columns for name in self.columns
        )


class _BoundPlot:
    def __init__(self, method: PlotMethod, table: NotedFrame) -> None:
        self._method, self._table = method, table
        update_wrapper(self, method.draw.__get__(table))

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._method(self._table, *args, **options)

    def __getattr__(self, kind: str) -> Any:
        return getattr(pd.DataFrame(self._table).plot, kind)


def beside_pandas(*columns: str) -> Callable[[Callable[..., Any]], PlotMethod]:
    return lambda draw: PlotMethod(draw, columns)
