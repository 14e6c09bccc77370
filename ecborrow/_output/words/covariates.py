"""The rows of a balance table, in a reader's words."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ecborrow._diagnostics.balance import row_names
from ecborrow._formula.expression import Expression
from ecborrow._formula.functions import FACTOR_FUNCTIONS
from ecborrow._formula.terms import split_call
from ecborrow._output.words.formats import fixed, formatter


def in_words(
    balance: pd.DataFrame, variables: Iterable[Expression], labels: Mapping[str, str]
) -> pd.DataFrame:
    """With "C(sex)[1]" as "Sex: Female", or with no labels as "sex: 1"."""
    subjects: dict[str, str] = {}
    for variable in variables:
        subjects |= {variable.text: _subject(variable)}
        subjects |= {column: column for column in variable.columns}
    texts = [labels.get(subject, subject) for subject in {*subjects.values()}]

    def named(subject: str) -> str:
        text = labels.get(subject, subject)
        is_shared = text != subject and texts.count(text) > 1
        return f"{text} ({subject})" if is_shared else text

    def reworded(row: str) -> str:
        if row in subjects:
            subject = subjects[row]
            flagged = labels.get(f"{subject}:1")
            return f"{named(subject)}: {flagged}" if flagged else named(subject)
        factor = max((one for one in subjects if row.startswith(f"{one}[")), key=len)
        subject, level = subjects[factor], row[len(factor) + 1 : -1]
        return f"{named(subject)}: {labels.get(f'{subject}:{level}', level)}"

    return balance.rename(index=reworded, level=-1)


def balance_rows(balance: pd.DataFrame) -> list[list[str]]:
    """Each row's name, its three means, and its differences before and after."""
    rows = []
    for name, row in zip(row_names(balance), balance.itertuples(), strict=True):
        means = row.trial_mean, row.external_mean, row.weighted_mean
        shown = map(formatter(means, row.std_dev), means)
        rows.append([name, *shown, fixed(row.before, 2), fixed(row.after, 2)])
    return rows


def _subject(variable: Expression) -> str:
    """The column, if the variable only makes it a factor; or else the expression."""
    function, (first, *_) = split_call(variable.text)
    if function == "I":
        return first
    if function in FACTOR_FUNCTIONS and first.strip("`") in variable.columns:
        return first.strip("`")
    return variable.text
