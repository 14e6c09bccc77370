"""The names that a user gives a report's columns, levels and times."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ecborrow._data.study import Study
from ecborrow._diagnostics.baseline import characteristics
from ecborrow._formula.expression import columns_of
from ecborrow._output.words.names import level_key
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import nearest
from ecborrow.errors import EcborrowError

Labels = Mapping[str, str | Mapping[Any, str]]


def labelled(
    study: Study,
    labels: Labels | None,
    time_unit: str | None,
    subgroups: Iterable[pd.DataFrame],
) -> Study:
    """The study, with `labels` in place of any that its data came with."""
    given = dict(_flattened({} if labels is None else labels))
    levels = _levels(study, subgroups)
    formulas = study.formulas
    columns = [*formulas.left.as_written.columns, *columns_of(formulas.covariates)]
    columns += [c for c in levels if c not in (study.spec.treatment, formulas.source)]
    keys = [*columns, *(f"{c}:{one}" for c in levels for one in levels[c])]
    keys += filter(None, (level_key(part.text) for part in formulas.left.parts))
    for key in given:
        if key not in keys:
            raise EcborrowError(
                f"There is a label for '{key}', but only the plan's outcome and "
                "covariates take one, and the subgroups. An arm, a source, a visit or "
                "another level takes one as in "
                f"'{study.spec.treatment}:{study.labels.control}'. "
                f"{nearest(key, keys)}"
            )
    merged = study.column_labels | given
    for column, of_column in levels.items():
        names = [merged.get(f"{column}:{level}", level) for level in of_column]
        if shared := next((name for name in names if names.count(name) > 1), None):
            raise EcborrowError(
                f"Two levels of '{column}' would both be called '{shared}'. Give each "
                "a label of its own."
            )
    if time_unit is not None and study.sample.endpoint.follow_up is None:
        raise EcborrowError(
            "A time unit is for a time to an event, which this outcome is not. Leave "
            "it out, and give the outcome's unit in its label."
        )
    unit = "" if time_unit is None else _text("The time unit", time_unit)
    return replace(study, column_labels=merged, time_unit=unit)


def _flattened(labels: Labels) -> Iterator[tuple[str, str]]:
    """{"arm": {1: "Drug"}} is {"arm:1": "Drug"}."""
    if not isinstance(labels, Mapping):
        raise EcborrowError(
            "labels must be a dict, such as {'age': 'Age (years)', 'arm': {0: "
            f"'Placebo', 1: 'Drug'}}}}, not a {type(labels).__name__}."
        )
    for column, given in labels.items():
        texts = {str(column): given}
        if isinstance(given, Mapping):
            texts = {f"{column}:{label(level)}": one for level, one in given.items()}
        for key, text in texts.items():
            yield key, _text(f"The label of '{key}'", text)


def _text(what: str, text: object) -> str:
    if not (isinstance(text, str) and text.strip()):
        raise EcborrowError(f"{what} must be some text, not {text!r}.")
    return " ".join(text.split())


def _levels(study: Study, subgroups: Iterable[pd.DataFrame]) -> dict[str, list[str]]:
    """By column, for those whose levels a report shows."""
    levels = {one.column: [*(one.counts or ())] for one in characteristics(study)}
    for of_column in levels.values():
        of_column += ["0"] * (of_column == ["1"])  # a flag's is not printed
    levels[study.spec.treatment] = [*study.labels.treated, study.labels.control]
    if (source := study.formulas.source) is not None:
        levels[source] = [*study.labels.external_sources]
    if study.spec.visit is not None:
        levels[study.spec.visit] = [*map(label, study.formulas.left.visit_keys)]
    for table in subgroups:
        for column, level, _ in table.index:
            levels.setdefault(column, []).append(label(level))
    return {column: [*dict.fromkeys(names)] for column, names in levels.items()}
