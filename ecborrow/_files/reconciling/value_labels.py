"""Whether a plan means the codes of a Stata or SPSS column, or their labels."""

import re
from collections.abc import Sequence

import pandas as pd

from ecborrow._files.reading.sheet import Column
from ecborrow._files.reconciling.column_roles import Use
from ecborrow._files.reconciling.spelling import essence
from ecborrow._formula.factors import encode
from ecborrow._shared.phrases import listing
from ecborrow.errors import DataError

_CONTROL = re.compile(
    r"""\b (matching[ ] | matched[ ] | active[ ])?
    ( placebo | pbo | controls? | ctrl | comparator | comparison | reference | sham
    | vehicle | saline | dummy | untreated | no | not | none | false | soc | tau | bsc
    | (usual | routine | (best[ ])?supportive) [ ] care | (treatment|care)[ ]as[ ]usual
    | standard ([ -]of)? [ -] (care | therapy | treatment) | standard$ | observation
    | wait(ing)?[ -]?list | external | registry | historical
    ) \b""",
    re.VERBOSE,
)
_TREATED = re.compile(
    r"(active|treated|treatment|intervention|experimental|drug|yes|true)"
    r"( (arm|group|drug|treatment))?"
)
_TRIAL = re.compile(r"(trial|rct|internal|randomi[sz]ed)\b")


def means_labels(name: str, columns: Sequence[Column], use: Use) -> bool:
    labelled = [column for column in columns if column.value_labels]
    if use.numbers or not labelled:
        return False
    if use.labels:
        named = [_names_label(name, text, labelled) for text in use.labels]
        return any(named)
    if use.option:
        check = _require_usual_arms if use.option == "control" else _refuse_trial_as_0
        check(name, labelled[0])
        return False
    return not use.bare or all(map(_is_factor, labelled))


def _is_factor(column: Column) -> bool:
    return isinstance(column.values.dtype, pd.CategoricalDtype)


def labels_for(column: Column, columns: Sequence[Column]) -> dict[str, str]:
    """A column's own labels; codes without any take those of the other files."""
    if column.value_labels:
        return dict(column.value_labels)
    lent = {c: text for other in columns for c, text in other.value_labels.items()}
    present = encode(column.codes)[1]
    if {essence(text) for text in lent.values()} >= set(map(essence, present)):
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


def _require_usual_arms(name: str, column: Column) -> None:
    """With no control in the plan it is 0, and a wrong one would flip the effect.

    Codes given out in alphabetical order can be either way round, and no list has
    every name for a control. So the labels must speak for 0, not just be silent.
    """
    zero, one = (column.value_labels.get(code, code) for code in "01")
    if _as_control(zero) > _as_control(one) or (zero, one) == ("0", "1"):
        return
    likely = _as_control(one) > max(_as_control(zero), 0)
    raise DataError(
        f"In {column.origin}, the column '{name}' is coded {coding(column)}, which "
        "does not show that 0 is the control. Name the control's label in the plan, "
        f'as in control = "{one if likely else "..."}".'
    )


def _as_control(text: str) -> int:
    """'Usual care' is more like a control than 'Drug and usual care' is."""
    text = text.casefold()
    if match := _CONTROL.search(text):
        return 1 if match.start() else 2
    return -1 if _TREATED.fullmatch(text) else 0


def _refuse_trial_as_0(name: str, column: Column) -> None:
    """Only for a clearer message: swapped sources fail anyway, on the treated rows."""
    text = column.value_labels.get("0", "")
    if _TRIAL.match(text.casefold()):
        raise DataError(
            f"In {column.origin}, the column '{name}' is coded {coding(column)}, "
            "which seems the reverse of the usual. Say which is the trial in the "
            f'plan, as in trial = "{text}".'
        )
