"""What every reader returns: named columns, each interpreted only when asked for."""

import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints
from ecborrow._data.columns.stored_dates import Clock
from ecborrow._shared.checks import check_choice
from ecborrow._shared.labels import folded
from ecborrow._shared.phrases import listing, nearest
from ecborrow.errors import DataError, EcborrowError


@dataclass(frozen=True)
class Hints:
    """The user's options for a file that could be read in several ways.

    `columns` are names that the wanted table has, which tell it from other sheets.
    """

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.sheet, str | None):
            raise EcborrowError(f"sheet must be a sheet's name, not {self.sheet!r}.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise EcborrowError(
                    f"{self.encoding!r} is not an encoding. Give a name such as "
                    "'cp1250' or 'shift_jis'."
                ) from None


@dataclass(frozen=True)
class Origin:
    """Where values came from. `lines` has each row's number as its author sees it."""

    file: str
    sheet: str | None = None
    unit: str = "row"
    lines: Ints | None = None

    def __str__(self) -> str:
        return f"'{self.file}'" + (f" (sheet '{self.sheet}')" if self.sheet else "")

    def at(self, row: int) -> str:
        return f"{self.unit} {row + 1 if self.lines is None else self.lines[row]}"

    def of_rows(self, rows: Ints) -> "Origin":
        return replace(self, lines=rows + 1 if self.lines is None else self.lines[rows])

    def error(self, text: str) -> DataError:
        return DataError(f"Cannot read {self}. {text}")


@dataclass(frozen=True)
class Column:
    """The ways in which a column can be read. `values` is the default.

    `numbers` is there whenever every value can be a number. `doubt` says why text
    that looks like numbers was not taken for them. `written` gives the text that
    became numbers. `value_labels` names the `stored` codes of a Stata or SPSS file.
    `clock` is there for dates that a model may use as the numbers that were stored.
    """

    origin: Origin
    values: pd.Series
    numbers: pd.Series | None = None
    doubt: str = ""
    written: Callable[[], pd.Series] | None = None
    stored: pd.Series | None = None
    value_labels: Mapping[str, str] = field(default_factory=dict)
    clock: Clock | None = None

    @property
    def codes(self) -> pd.Series:
        return self.values if self.stored is None else self.stored

    @property
    def is_numeric(self) -> bool:
        return self.values is self.numbers


@dataclass(frozen=True)
class Sheet:
    """`read` takes a column's position, so that an unused column raises no error.

    `read_rows` interprets some rows of a column by themselves, where that can differ.
    """

    origin: Origin
    names: tuple[str, ...]
    n_rows: int
    read: Callable[[int], Column]
    read_rows: Callable[[int, Ints], Column] | None = None
    # Each column's variable label, in the order of `names`, if the format has them.
    labels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not (self.n_rows and self.names):
            raise self.origin.error("It has no rows of data. Export it again.")

    def column(self, name: str) -> Column:
        if name not in self.names:
            raise DataError(
                f"{self.origin} has no column '{name}'. {nearest(name, self.names)}"
            )
        if (count := self.names.count(name)) > 1:
            raise self.origin.error(
                f"It has {count} columns named '{name}'. Rename or remove all but one."
            )
        return self.read(self.names.index(name))

    @property
    def labels_by_name(self) -> dict[str, str]:
        pairs = zip(self.names, self.labels, strict=False)
        return {name: text for name, text in pairs if text}

    def spelled_as(self, wanted: Collection[str]) -> "Sheet":
        """Give the `wanted` spelling to each name that differs from it only in case."""
        spelling: dict[str, str] = {}
        for name in wanted:
            if name in self.names:
                continue
            alike = [
                actual
                for actual in dict.fromkeys(self.names)
                if loosely(actual) == loosely(name) and actual not in wanted
            ]
            if len(alike) > 1:
                raise self.origin.error(
                    f"Its columns {listing(alike)} could each be '{name}'. Spell the "
                    "name exactly as one of them, or rename the other."
                )
            if alike and (other := spelling.setdefault(alike[0], name)) != name:
                raise self.origin.error(
                    f"Its column '{alike[0]}' could be '{other}' or '{name}'. Spell "
                    "that name one way."
                )
        return replace(self, names=tuple(spelling.get(n, n) for n in self.names))


def tidied(text: str) -> str:
    """Without padding, and with accents stored one way, as macOS has another."""
    return unicodedata.normalize("NFC", text.strip())


def loosely(text: str) -> str:
    return folded(tidied(text))


def text_series(cells: Sequence[object]) -> pd.Series:
    """Tidied text, in which only a blank is missing."""
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
    levels = [tidied(str(level)) or np.nan for level in distinct]
    return pd.Series(np.array([*levels, np.nan], dtype=object)[codes])
