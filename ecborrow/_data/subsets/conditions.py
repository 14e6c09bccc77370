"""One condition on a frame's rows: its value, and the checks of what it names."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._data.checks.spelling import check_condition_labels
from ecborrow._data.columns.frame import Frame
from ecborrow._data.columns.types import typed
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import patient_codes
from ecborrow._formula.conditions import holds, parse_condition
from ecborrow._formula.expression import Expression
from ecborrow._formula.factors import as_factor, encode
from ecborrow._formula.tokens import spelled
from ecborrow._formula.values import Column, Columns, is_missing
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import listing, nearest
from ecborrow.errors import DataError, FormulaError

_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:[\d:.]+)?")


def evaluate(
    option: str, text: str, frame: Frame, rows: Ints, functions: Mapping[str, Any]
) -> tuple[Floats, list[Caution]]:
    """Whether a condition holds in each of `rows`: 1, 0, or NaN for unknown."""
    condition = parse_condition(text, frame.names)
    table, cautions = columns_for(option, condition, frame, rows)
    return holds(condition, table, functions), cautions


def columns_for(
    option: str, condition: Expression, frame: Frame, rows: Ints
) -> tuple[Columns, list[Caution]]:
    """The columns that a condition names, typed as it uses them."""
    text, columns = condition.text, {}
    for name in condition.columns:
        if name not in frame.names:
            hint = "Find missing values with is.na()." if name == "NA" else ""
            raise FormulaError(
                f"The {option} '{text}' uses '{name}', which is not a column of the "
                f"{frame.title}. {hint or nearest(name, frame.names)} A label needs "
                "quotes."
            )
        columns[name] = _column(frame[name].take(rows), name, condition)
    table = Columns(columns, len(rows))
    return table, check_condition_labels(option, condition, table, frame.title)


def _column(series: pd.Series, name: str, condition: Expression) -> Column:
    """A column with no value has no type, so the condition's use of it decides."""
    as_labels = name not in condition.as_numbers
    wanted = [x for other, x in condition.labels if other == name and x]
    try:
        column = typed(series, name, declared_factor=as_labels)
    except DataError:
        # A model's cure, C(name), is of no use in a condition.
        levels = encode(series)[1]
        if _are_dates(levels):
            raise _date_error(name, condition) from None
        raise DataError(
            f"The condition '{condition.text}' takes '{name}' as numbers, but that "
            f"column holds {listing(levels)}, which are not stored as numbers. Put "
            "quotes around the labels that it is compared with, or convert the column."
        ) from None
    if not is_missing(column).all():
        if isinstance(column, pd.Categorical) and _are_dates(column.categories):
            column = _in_date_order(column, wanted)
            absent = set(wanted) - set(column.categories)
            if any(re.search(r"\d", text) for text in absent):  # "UNK" is no date
                raise _date_error(name, condition)
        return column
    blank = np.full(len(series), np.nan)
    return as_factor(blank) if as_labels else blank


def _are_dates(levels: Collection[str]) -> bool:
    return len(levels) > 0 and all(map(_DATE.match, levels))


def _date_error(name: str, condition: Expression) -> DataError:
    return DataError(
        f"In '{condition.text}', the column '{name}' holds dates. Compare it only with "
        f'a quoted date, year first, as in {spelled(name)} >= "2015-01-31". For '
        "anything else, such as a time of day, a time zone or the days between two "
        "dates, compute a column."
    )


def _in_date_order(column: pd.Categorical, wanted: list[str]) -> pd.Categorical:
    """Dates written as 2015-01-31 sort as text does, which gives them an order."""
    if not wanted or not all(map(_DATE.fullmatch, [*wanted, *column.categories])):
        return column
    if any(len(text) > len("2015-01-31") for text in wanted):
        return column  # a time of day has several spellings
    dates = [re.sub("[ T]00:00(:00)?$", "", text) for text in column.categories]
    order = pd.Index(sorted({*dates, *wanted}), dtype=object)
    codes = np.append(order.get_indexer(dates), -1)[column.codes]
    return pd.Categorical.from_codes(codes, order, ordered=True)


def check_long_subset(
    option: str, spec: Specification, frame: Frame, rows: Ints, patient: Ints
) -> list[Caution]:
    """It chooses among the rows of long data, though it may be meant for patients.

    `patient` has the patient of each of `rows`, or −1.
    """
    text = spec.conditions[option]
    condition = parse_condition(text, frame.names)
    if function := condition.whole_column_call:
        raise FormulaError(
            f"The {option} '{text}' uses {function}(), which in long data would count "
            "each patient once for each row. Write the cutoff as a number."
        )
    by_visit = {spec.visit, "DTYPE", *LeftSide.of(spec, frame.names).follow_up_columns}
    rows, patient = rows[patient >= 0], patient[patient >= 0]
    return [
        Caution(
            "subset_by_row",
            f"The {option} '{text}' is applied to each row, but '{name}' seems to "
            "describe the patient, and is blank on some of their rows. The wrong "
            "visits or patients may be analysed. If it does hold at every visit, fill "
            "it in on every row.",
            (option, name),
        )
        for name in condition.columns
        if name not in by_visit
        and _is_partly_filled(patient_codes(frame[name].take(rows)), patient)
    ]


def _is_partly_filled(codes: Ints, patient: Ints) -> bool:
    """A flag such as ANL01FL is blank on purpose, and has only one value."""
    filled: Mask = codes >= 0
    if filled.all() or len(np.unique(codes[filled])) < 2:
        return False
    by_patient = np.full(patient.max() + 1, -1)
    by_patient[patient[filled]] = codes[filled]
    expected = by_patient[patient]
    never_changes = (codes == expected)[filled].all()
    most_have_one = 2 * np.count_nonzero(by_patient >= 0) > len(np.unique(patient))
    return bool(never_changes and most_have_one and (expected[~filled] >= 0).any())
