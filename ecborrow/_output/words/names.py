"""Columns, arms and sources as a reader outside the analysis would call them."""

import re

from ecborrow._core.endpoints.wording.base import PlainWords
from ecborrow._data.study import Study
from ecborrow._formula.terms import split_call

_CODE = re.compile(r"[-+.\d]+")


def column_name(study: Study, text: str) -> str:
    """A column's label if it has one. Any other expression stays as it was written."""
    function, arguments = split_call(text)
    text = arguments[0] if function == "I" else text
    name = text[1:-1] if re.fullmatch("`[^`]*`", text) else text
    return study.column_labels.get(name, name)


def plain_words(study: Study) -> PlainWords:
    left = study.formulas.left
    parts = [
        part.text if left.visits else column_name(study, part.text)
        for part in left.parts
    ]
    return study.sample.endpoint.words.plain_words(column_name(study, left.text), parts)


def group_names(study: Study) -> dict[str, str]:
    """By the key of each of `study.groups`, in their order."""
    labels = study.labels
    names = [
        *(f"Treated: {_level(study.spec.treatment, arm)}" for arm in labels.treated),
        f"Control: {_level(study.spec.treatment, labels.control)}",
    ]
    if sum(group.is_external for group in study.groups) > 1:
        source = str(study.formulas.source)
        names += [f"External: {_level(source, s)}" for s in labels.external_sources]
    else:
        names.append("External controls")
    return dict(zip((group.key for group in study.groups), names, strict=False))


def _level(column: str, label: str) -> str:
    """A code such as 1 means nothing without its column."""
    return f"{column} = {label}" if _CODE.fullmatch(label) else label
