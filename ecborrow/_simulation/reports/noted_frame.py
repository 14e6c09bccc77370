"""A data frame that shows its notes, and knows how it was made."""

from collections.abc import Iterable
from html import escape
from textwrap import fill
from typing import Any, ClassVar, Self

import pandas as pd

from ecborrow._shared.phrases import listing
from ecborrow._simulation.reports.description import Description
from ecborrow.errors import EcborrowError


class NotedFrame(pd.DataFrame):
    """A selection keeps the methods and the notes. It prints only the whole table's
    notes that it cannot do without: that its figures are approximate.
    """

    _metadata: ClassVar[list[str]] = ["notes", "method", "_account", "_whole"]
    notes: list[str]
    method: str
    _account: Description
    _whole: tuple[int, int]

    @classmethod
    def of(cls, table: pd.DataFrame, account: Description, notes: list[str]) -> Self:
        made = cls(table)
        made.notes, made.method = notes, account.method
        made._account, made._whole = account, table.shape
        return made

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(fill(n, 80) for n in self._notes())])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{escape(n)}</p>" for n in self._notes())

    def _notes(self) -> list[str]:
        if (account := self._made()) is None:
            return []
        if self.shape == self._whole:
            return self.notes
        return ["These figures are approximate."] * account.is_approximate

    def _made(self) -> Any:
        return vars(self).get("_account")

    def _checked(self, columns: Iterable[str]) -> Description:
        """Its account, if it is still a selection of rows from one result."""
        if self._made() is None:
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
        return self._account
