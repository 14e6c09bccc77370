"""A data frame that prints its notes, and keeps the description of its plan."""

from abc import ABCMeta
from collections.abc import Iterable
from html import escape
from textwrap import fill
from typing import ClassVar, Self

import pandas as pd

from ecborrow._shared.phrases import listing
from ecborrow._simulation.reports.description import Description
from ecborrow.errors import EcborrowError


class _WithoutPandasMembers(ABCMeta):
    """`help` lists what `dir` gives of a class, and pandas' part is 20,000 lines.

    A table itself still lists them all, for completion.
    """

    def __dir__(cls) -> list[str]:
        ours = [one for one in cls.__mro__ if isinstance(one, _WithoutPandasMembers)]
        return list({name for one in ours for name in vars(one)})


class NotedFrame(pd.DataFrame, metaclass=_WithoutPandasMembers):
    """A selection of rows or columns keeps the methods and the notes.

    Only the whole table prints its notes. A selection prints just a reminder, if its
    figures are approximate.
    """

    _metadata: ClassVar[list[str]] = [
        "notes",
        "method",
        "stops",
        "_description",
        "_full_shape",
    ]
    notes: list[str]
    method: str
    stops: pd.DataFrame | None = None
    _description: Description
    _full_shape: tuple[int, int]

    @classmethod
    def of(
        cls, table: pd.DataFrame, description: Description, notes: list[str]
    ) -> Self:
        frame = cls(table)
        frame.notes, frame.method = notes, description.method
        frame._description, frame._full_shape = description, table.shape
        frame._as_returned = True  # not metadata, so that no copy has it
        return frame

    def _is_as_returned(self) -> bool:
        return "_as_returned" in vars(self)

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(fill(n, 80) for n in self._notes())])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{escape(n)}</p>" for n in self._notes())

    def _notes(self) -> list[str]:
        if (description := self._description_if_any()) is None:
            return []
        if self.shape == self._full_shape:
            return self.notes
        return ["These figures are approximate."] * description.is_approximate

    def _description_if_any(self) -> Description | None:
        """pandas drops it where tables are concatenated or merged."""
        return vars(self).get("_description")

    def _checked(self, columns: Iterable[str]) -> Description:
        """The description, if this is still a selection of rows from one result."""
        if self._description_if_any() is None:
            raise EcborrowError(
                "This table was put together from others, so it no longer knows its "
                "plan. Plot or report each result, or a selection of its rows."
            )
        if lacking := [name for name in columns if name not in self.columns]:
            raise EcborrowError(
                f"This table has lost the columns {listing(lacking)}. Select rows "
                "only, before you plot or report it."
            )
        if self.empty:
            raise EcborrowError("This table has no rows. Check how it was filtered.")
        return self._description
