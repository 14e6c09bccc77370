"""A data frame that shows its notes."""

from html import escape
from textwrap import fill
from typing import ClassVar

import pandas as pd


class NotedFrame(pd.DataFrame):
    """Whatever is derived from it, such as a selection, is a plain frame."""

    _metadata: ClassVar[list[str]] = ["notes"]
    notes: list[str]

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(fill(n, 80) for n in self._notes())])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{escape(n)}</p>" for n in self._notes())

    def _notes(self) -> list[str]:
        return getattr(self, "notes", [])
