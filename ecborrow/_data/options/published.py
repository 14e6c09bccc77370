"""The public way to give published control arms, checked without the trial's data."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from math import inf, isfinite
from typing import Any

import pandas as pd

from ecborrow._core.endpoints.base import Target
from ecborrow._core.endpoints.survival.measures import CHANCES, HAZARD
from ecborrow._core.glm.families import BINOMIAL, POISSON
from ecborrow._data.columns.frame import Frame
from ecborrow._shared.caution import Caution
from ecborrow._shared.checks import is_huge, is_number
from ecborrow._shared.labels import folded, label
from ecborrow._shared.phrases import closest, counted, figure, listing
from ecborrow.errors import DataError, EcborrowError

_RESERVED = ("study", "n", "events", "mean", "sd", "std_err")
_FEWEST_STUDIES = 5
# Beside `n`, which a study that gives a standard error may leave out.
_FORMS = ({"events"}, {"mean", "sd"}, {"mean", "std_err"})
_THE_FORMS = "Give n with events, or n with mean and sd, or mean with std_err."
# What RBesT and most papers call them, which no likeness of spelling would find.
_USUAL_NAMES = {"r": "events", "se": "std_err", "sem": "std_err"}
_TOTAL = re.compile(
    r"(sub|grand )?total\b.*|overall\b.*|pooled\b.*|all( studies)?", re.I
)
# No standard deviation of a number between 0 and 1 is larger.
_WIDEST_CHANCE = 0.5


class Row(Mapping[str, Any]):
    """One study, which cannot be changed once a plan holds it."""

    def __init__(self, cells: Mapping[str, Any]) -> None:
        self._cells = dict(cells)

    def __getitem__(self, column: str) -> Any:
        return self._cells[column]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __hash__(self) -> int:
        return hash(frozenset(self._cells.items()))

    def __repr__(self) -> str:
        return repr(self._cells)


@dataclass(frozen=True)
class Published:
    """The control arms of published trials, for `Model` or `Plan`.

    The studies are pooled into a forecast of this trial's control mean, which is
    borrowed as far as the trial's own controls agree with it. They must measure what
    the trial analyses: the same outcome, in the same units, at the same time.

    Parameters
    ----------
    studies : data frame or list of dict
        A row for each study's control arm. It has an optional ``study``, then ``n``
        with ``events`` (for a binomial outcome), or ``n`` with ``mean`` and ``sd``, or
        ``mean`` with ``std_err``. Any other column is the study's mean of the trial's
        numeric column of that name, for which the studies are then adjusted. Shares
        run from 0 to 1. The rows are copied, and are saved in a plan.
    heterogeneity : float, optional
        The standard deviation of the studies' true means, on the scale of ``mean``. By
        default it is Paule and Mandel's estimate, which needs two studies or more.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> studies = {"n": [90, 60, 120, 75, 40], "events": [20, 19, 27, 23, 8]}
    >>> trial = {"treat": [1] * 40 + [0] * 20, "y": [1] * 24 + [0] * 31 + [1] * 5}
    >>> plan = ecb.Plan(
    ...     "y ~ 1",
    ...     treatment="treat",
    ...     family="binomial",
    ...     published=ecb.Published(studies),
    ... )
    >>> plan.fit(trial).bse.round(3).tolist()
    [0.078, 0.022, 0.081]
    """

    studies: Any
    heterogeneity: float | None = None

    def __post_init__(self) -> None:
        cells = _cells(self.studies)
        rows = tuple(map(_read_row, _names(cells), cells))
        object.__setattr__(self, "studies", rows)
        _check_together(self)
        if (given := self.heterogeneity) is None:
            if len(rows) == 1:
                raise EcborrowError(
                    "One study cannot show how much studies differ. Give "
                    "heterogeneity=, the standard deviation of their true means that "
                    "you would suppose, or add more studies."
                )
        elif _is_finite(given) and given >= 0:
            object.__setattr__(self, "heterogeneity", float(given))
        else:
            raise EcborrowError(
                "heterogeneity is the standard deviation of the studies' true means, "
                f"so it must be a number from 0 up, not {given!r}."
            )


def study_names(published: Published) -> list[str]:
    return _names(published.studies)


def covariate_names(published: Published) -> list[str]:
    return sorted({name for row in published.studies for name in row} - {*_RESERVED})


def _names(rows: Any) -> list[str]:
    return [label(row.get("study", f"Study {at}")) for at, row in enumerate(rows, 1)]


def _is_finite(value: Any) -> bool:
    return is_number(value) and not is_huge(value) and isfinite(value)


def _cells(studies: Any) -> list[dict[str, Any]]:
    """Each row's cells that are not blank."""
    if isinstance(studies, list | tuple):
        if not studies or not all(isinstance(row, Mapping) for row in studies):
            raise DataError(
                "studies must be a data frame, or a list with a record for each study, "
                "such as [{'n': 107, 'events': 23}, {'n': 44, 'events': 12}]."
            )
        records = list(studies)
    else:
        frame = Frame(studies, "published studies")
        columns = {name: frame[name].tolist() for name in frame.names}
        if frame.data.index.name == "study":
            columns = {"study": frame.data.index.tolist()} | columns
        records = [
            {name: column[at] for name, column in columns.items()}
            for at in range(len(frame))
        ]
    cells = [{str(k): v for k, v in r.items() if not _is_blank(v)} for r in records]
    given = {name for row in cells for name in row}
    if empty := {str(name) for row in records for name in row} - given - {*_RESERVED}:
        raise DataError(
            f"No published study gives {listing(sorted(empty))}. Fill it in, or remove "
            "it."
        )
    return cells


def _is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def _read_row(name: str, cells: dict[str, Any]) -> Row:
    where = f"The published study '{name}'"
    _check_form(where, cells)
    row: dict[str, Any] = {"study": name} if "study" in cells else {}
    for column, value in cells.items():
        if column == "study":
            continue
        if not _is_finite(value):
            other = _hint(column, cells) or (
                " Any column but study, n, events, mean, sd and std_err is a "
                "covariate's mean, so remove it if it is not one."
            )
            cure = "Correct it."
            if isinstance(value, str):
                cure = "It is text, so store it as a number."
                if "%" in value:
                    cure = (
                        "Give a count for events, and otherwise a share: 0.25 for 25%."
                    )
            raise DataError(
                f"{where} has {column} = {value!r}, which is not a finite number. "
                f"{cure}{other * (column not in _RESERVED)}"
            )
        row[column] = float(value)
    for column, least in (("n", 1), ("events", 0)):
        if column in row:
            if row[column] < least or not row[column].is_integer():
                raise DataError(
                    f"{where} has {column} = {figure(row[column])}. It counts "
                    f"patients, so it must be a whole number from {least} up, and not "
                    "a share or a percentage."
                )
            row[column] = int(row[column])
    if row.get("events", 0) > row.get("n", 0):
        raise DataError(
            f"{where} has {counted(row['events'], 'event')} in "
            f"{counted(row['n'], 'patient')}. events counts the patients who had the "
            "event, so check that it is not a percentage, or swapped with n."
        )
    for column in ("sd", "std_err"):
        if row.get(column, 1) <= 0:
            raise DataError(
                f"{where} has {column} = {figure(row[column])}, which must be above 0. "
                "Correct it, or leave the study out."
            )
    return Row(row)


def _check_form(where: str, cells: Mapping[str, Any]) -> None:
    given = {name for name in cells if name in _RESERVED} - {"study"}
    if given - {"n"} in _FORMS and given & {"n", "std_err"}:
        return
    gives = listing((name for name in _RESERVED if name in given), quote=False)
    others = [name for name in cells if name not in _RESERVED]
    hints = "".join(_hint(name, given) for name in others)
    if others and not hints:
        hints = f" Rename {listing(others)} if one of those is meant."
    raise DataError(f"{where} gives {gives or 'no result'}. {_THE_FORMS}{hints}")


def _hint(name: str, given: Any) -> str:
    meant = meant_column(name, given)
    return meant and f" Is '{name}' meant to be '{meant}'?"


def meant_column(name: str, given: Any = ()) -> str:
    """The reserved column that a name looks like, if any that is not `given` does."""
    name = _USUAL_NAMES.get(name.casefold(), name)
    return closest(name, (column for column in _RESERVED if column not in given), 0.6)


def _check_together(published: Published) -> None:
    rows, names = published.studies, study_names(published)
    times_named = Counter(map(folded, names))
    if twice := [name for name in names if times_named[folded(name)] > 1]:
        raise DataError(
            f"The published study '{twice[0]}' is listed more than once, which would "
            "count its patients twice. Give one row for each control arm."
        )
    if len({"events" in row for row in rows}) > 1:
        raise DataError(
            "Some published studies give events and others a mean. Give n with events "
            "for all of them, or a mean for all."
        )
    for column in covariate_names(published):
        pairs = zip(names, rows, strict=True)
        if lacking := [name for name, row in pairs if column not in row]:
            raise DataError(
                f"The published covariate '{column}' is blank for {listing(lacking)}. "
                "Every study must give it, so fill it in or remove the column."
            )


def check_published(option: str, given: object) -> None:
    if not isinstance(given, Published):
        raise EcborrowError(
            f"{option} must be a Published, as in published=Published(studies), not a "
            f"{type(given).__name__}."
        )


def _is_chance(family: str, target: Target) -> bool:
    return family == BINOMIAL.name or target.measure in CHANCES


def mean_range(family: str, target: Target) -> tuple[float, float]:
    if _is_chance(family, target):
        return 0, 1
    if target.horizon is not None:
        return 0, target.horizon
    return 0 if family == POISSON.name else -inf, inf


def require_same_outcome(published: Published, family: str, target: Target) -> None:
    """Refuse studies that cannot be of what the plan analyses."""
    if target.measure == HAZARD:
        raise EcborrowError(
            "A hazard ratio has no control mean for published studies to forecast. Use "
            "measure='survival' or 'rmst', with a horizon."
        )
    if "events" in published.studies[0] and family != BINOMIAL.name:
        raise EcborrowError(
            "The published studies give events, which is for a yes-or-no outcome with "
            "family='binomial'. For a rate, a time or any other outcome, give each "
            "study's mean with its std_err."
        )
    low, high = mean_range(family, target)
    is_chance = _is_chance(family, target)
    cure = "Give it in the trial's units" + ", and to its horizon" * (high < inf)
    if is_chance:
        cure = "Give shares, as in 0.25 for 25%"
    for name, row in zip(study_names(published), published.studies, strict=True):
        if not low <= row.get("mean", 0) <= high:
            bounds = f"from 0 to {figure(high)}" if high < inf else "from 0 up"
            raise DataError(
                f"The published study '{name}' has mean = {figure(row['mean'])}, but "
                f"this outcome's mean runs {bounds}. {cure}."
            )
        spread = max(row.get("std_err", 0), row.get("sd", 0) / 2)
        if is_chance and spread > _WIDEST_CHANCE:
            raise DataError(
                f"The published study '{name}' has a std_err or sd that is too large "
                f"for a chance. {cure}."
            )
    if is_chance and (published.heterogeneity or 0) > _WIDEST_CHANCE:
        raise EcborrowError(
            f"heterogeneity={published.heterogeneity:g} is too large for a chance. It "
            "is a standard deviation of shares, such as 0.05, not of percentages or "
            "log odds."
        )


def _are_totals(published: Published) -> Iterator[bool]:
    """By its name, or by numbers that add up as those of a total would."""
    rows = published.studies
    for at, row in enumerate(rows):
        others = [*rows[:at], *rows[at + 1 :]]
        counts = [name for name in ("n", "events") if name in row]
        adds_up = all(row[c] == sum(one.get(c, inf) for one in others) for c in counts)
        # Of three studies, one may well be as large as the other two.
        is_telling = counts and len(others) >= 4 - len(counts)
        is_named = others and _TOTAL.fullmatch(row.get("study", "").strip())
        yield bool(is_named or (is_telling and adds_up))


def table_cautions(published: Published) -> Iterator[Caution]:
    """Those that need no trial."""
    rows, names = published.studies, study_names(published)
    if len(rows) < _FEWEST_STUDIES:
        studies = "is only 1" if len(rows) == 1 else f"are only {len(rows)}"
        text = (
            f"There {studies} published {'study' if len(rows) == 1 else 'studies'}, "
            "too few to show how much studies differ. If they differ more than is "
            "allowed for, the type I error rises; max_inflation=2 bounds that."
        )
        yield Caution("few_studies", text)
    for name in compress(names, _are_totals(published)):
        text = (
            f"The published study '{name}' looks like the total of others. If it is, "
            "their patients count twice: remove that row."
        )
        yield Caution("studies_total", text, name)
    alike: dict[Row, list[str]] = {}
    for name, row in zip(names, rows, strict=True):
        # Two trials that are named apart may well have had the same few counts.
        if not ("study" in row and "events" in row):
            numbers = Row({k: v for k, v in row.items() if k != "study"})
            alike.setdefault(numbers, []).append(name)
    for copies in (group for group in alike.values() if len(group) > 1):
        text = (
            f"The published studies {listing(copies)} have the same numbers. If they "
            "are one control arm, its patients count more than once: keep one row."
        )
        yield Caution("studies_copied", text, tuple(copies))
