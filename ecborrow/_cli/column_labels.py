"""The names of `--label COLUMN=TEXT`, by which the report calls its columns."""

from collections.abc import Sequence

from ecborrow._data.study import Study
from ecborrow._formula.expression import columns_of
from ecborrow._shared.phrases import nearest
from ecborrow.errors import EcborrowError


def given_labels(given: Sequence[str]) -> dict[str, str]:
    labels: dict[str, str] = {}
    for pair in given:
        column, _, text = (part.strip() for part in pair.partition("="))
        if not (column and text):
            raise EcborrowError(
                f"--label '{pair}' needs a column and its label, as in --label "
                '"age=Age (years)".'
            )
        if column in labels:
            raise EcborrowError(f"--label names '{column}' twice. Keep one of them.")
        labels[column] = " ".join(text.split())
    return labels


def with_labels(study: Study, labels: dict[str, str]) -> dict[str, str]:
    """The study's own labels, with `labels` in place of any that they share."""
    formulas = study.formulas
    covariates = columns_of(formulas.covariates)
    shown = dict.fromkeys((*formulas.left.as_written.columns, *covariates))
    for column in labels:
        if column not in shown:
            raise EcborrowError(
                f"--label names '{column}', but only the plan's outcome and covariates "
                f"take a label. {nearest(column, shown)}"
            )
    return study.column_labels | labels
