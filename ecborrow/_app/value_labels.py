"""Whether a plan means the codes of a Stata or SPSS column, or their labels."""

import re
from collections.abc import Sequence

import pandas as pd

from ecborrow._app.reading.table import Column
from ecborrow._app.spelling import essence
from ecborrow._app.uses import Use
from ecborrow._data.labels import encode
from ecborrow._data.phrases import listing
from ecborrow.errors import DataError

# A plan that names no control or trial means the 0 and 1 of an indicator. Codes that
# a program gave out in alphabetical order can be the other way round.
_REVERSED = {
    "control": ("1", re.compile(r"(placebo|control|untreated|sham|soc)\b")),
    "trial": ("0", re.compile(r"(trial|rct|internal|randomi[sz]ed)\b")),
}


def means_labels(name: str, columns: Sequence[Column], use: Use) -> bool:
    labelled = [column for column in columns if column.value_labels]
    if use.numbers or not labelled:
        return False
    if use.labels:
        named = [_names_label(name, text, labelled) for text in use.labels]
        return any(named)
    if use.option:
        _refuse_reversed(name, use.option, labelled[0])
        return False
    return not use.bare or all(map(_is_factor, labelled))


def _is_factor(column: Column) -> bool:
    return isinstance(column.values.dtype, pd.CategoricalDtype)


def labels_for(column: Column, columns: Sequence[Column]) -> dict[str, str]:
    """A column's own labels; codes without any take those of the other files."""
    if column.value_labels:
        return dict(column.value_labels)
    lent = {c: text for other in columns for c, text in other.value_labels.items()}
    found = encode(column.codes)[1]
    if {essence(text) for text in lent.values()} >= set(map(essence, found)):
        return {}
    return lent


def codes_for(levels: list[str], columns: Sequence[Column]) -> list[str]:
    """Text in one file is the code that it labels in another."""
    code_of = {
        essence(text): code
        for column in columns
        for code, text in column.value_labels.items()
    }
    return [code_of.get(essence(level), level) for level in levels]


def require_same_codes(name: str, columns: Sequence[Column]) -> None:
    """Codes from two files can be pooled only if they mean the same in both."""
    labelled = [column for column in columns if column.value_labels]
    for at, column in enumerate(labelled):
        for earlier in labelled[:at]:
            code_of = {essence(text): c for c, text in earlier.value_labels.items()}
            for code in encode(column.codes)[1]:
                if (text := column.value_labels.get(code)) is None:
                    continue
                same_code = earlier.value_labels.get(code)
                if (
                    essence(same_code) != essence(text)
                    if same_code
                    else essence(text) in code_of
                ):
                    raise DataError(
                        f"The column '{name}' is coded {coding(earlier)} in "
                        f"{earlier.origin}, but {coding(column)} in {column.origin}. "
                        "Name its labels in the plan, and not its codes, or code it "
                        "alike in both files."
                    )


def coding(column: Column) -> str:
    """Such as 0 = 'No', 1 = 'Yes', for the labelled codes that occur."""
    names = column.value_labels
    codes = [code for code in encode(column.codes)[1] if code in names]
    return listing((f"{code} = '{names[code]}'" for code in codes), quote=False)


def _names_label(name: str, wanted: str, labelled: Sequence[Column]) -> bool:
    for column in labelled:
        names, key = column.value_labels, essence(wanted)
        as_label = [code for code, text in names.items() if essence(text) == key]
        as_code = [code for code in encode(column.codes)[1] if essence(code) == key]
        if as_label and as_code and as_label != as_code:
            raise DataError(
                f"In {column.origin}, the column '{name}' is coded {coding(column)}, "
                f"so the plan's '{wanted}' could be a code or a label. Give the "
                "column labels that differ from its codes."
            )
        if as_label:
            return True
    return False


def _refuse_reversed(name: str, option: str, column: Column) -> None:
    code, pattern = _REVERSED[option]
    text = column.value_labels.get(code, "")
    if pattern.match(text.casefold()):
        raise DataError(
            f"In {column.origin}, the column '{name}' is coded {coding(column)}, "
            f"which seems the reverse of the usual. Say which is the {option} in the "
            f'plan, as in {option} = "{text}".'
        )
