"""Columns, arms and sources as a reader outside the analysis would call them."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from ecborrow._core.endpoints.wording.base import PlainWords
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import AUGMENTED, SHRINKAGE, TRIAL_ONLY, UNADJUSTED
from ecborrow._data.study import Study
from ecborrow._formula.terms import split_call
from ecborrow._output.words.formats import Numbers, sentence_case
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import figure

if TYPE_CHECKING:
    from ecborrow._inference.by_visit import Course

ESTIMATOR_NAMES = {
    UNADJUSTED: "Trial alone, unadjusted",
    TRIAL_ONLY: "Trial alone",
    AUGMENTED: "Full borrowing",
    SHRINKAGE: "With borrowing",
    "ec_ipw": "EC-IPW",
    "ec_aipw": "EC-AIPW",
}
_IS_LEVEL = re.compile(r"""`?([^`]+?)`? *== *(?:"([^"]*)"|'([^']*)'|([-\d.]+))""")
_CODE = re.compile(r"[-+.\d]+")


def column_name(study: Study, text: str) -> str:
    """A column's label if it has one. Any other expression stays as it was written."""
    function, arguments = split_call(text)
    text = arguments[0] if function == "I" else text
    name = text[1:-1] if re.fullmatch("`[^`]*`", text) else text
    return study.column_labels.get(name, study.column_labels.get(level_key(text), name))


def level_key(text: str) -> str:
    """The label of `status == 2` is under "status:2". Blank for other text."""
    if match := _IS_LEVEL.fullmatch(text):
        return f"{match[1]}:{match[match.lastindex or 0]}"
    return ""


def level_name(study: Study, column: str, level: object) -> str:
    """A level's label if it has one, and otherwise the level as the data have it."""
    return study.column_labels.get(f"{column}:{label(level)}", str(level))


def estimator_name(estimator: str) -> str:
    return ESTIMATOR_NAMES.get(estimator, sentence_case(estimator.replace("_", " ")))


def _parts(study: Study) -> list[str]:
    left = study.formulas.left
    if not left.visits:
        return [column_name(study, part.text) for part in left.parts]
    return [
        study.column_labels.get(f"{study.spec.visit}:{label(visit)}", part.text)
        for visit, part in zip(left.visits, left.parts, strict=True)
    ]


def plain_words(study: Study) -> PlainWords:
    name = column_name(study, study.formulas.left.text)
    words = study.sample.endpoint.words.plain_words(name, _parts(study))
    return words._replace(meaning=in_time_unit(study, words.meaning))


def in_time_unit(study: Study, text: str) -> str:
    """An endpoint's sentence, with "time 24" or "AVAL = 24" as "24 months"."""
    if not (study.time_unit and (follow_up := study.sample.endpoint.follow_up)):
        return text
    column, unit, spec = re.escape(follow_up.time_name), study.time_unit, study.spec
    time = rf"\b(to|at|by|past|until) (?:time |{column} = )([\d,]*\.?\d+(?:e[-+]\d+)?)"

    def with_unit(match: re.Match[str]) -> str:
        number = float(match[2].replace(",", ""))
        # The end of follow-up, which the plan did not choose, has many digits.
        is_found = number > 1 and number not in (spec.horizon, spec.borrow_until)
        return f"{match[1]} {figure(round(number, 2)) if is_found else match[2]} {unit}"

    timed = re.sub(time, with_unit, text)
    timed = re.sub(rf"units of {column}\b", lambda _: unit, timed)
    return text.reworded(timed) if isinstance(text, Numbers) else timed


def _part_names(study: Study) -> dict[str, str]:
    written = (part.text for part in study.formulas.left.parts)
    return dict(zip(written, _parts(study), strict=True))


def _any_of(texts: Iterable[str]) -> str:
    """A pattern that tries the longest first."""
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))


def as_labelled(study: Study, phrase: str) -> str:
    """An endpoint's phrase, such as "units of y", with the user's labels and unit."""
    if study.sample.endpoint.follow_up:
        return in_time_unit(study, phrase)
    whole = study.formulas.left.text
    names = _part_names(study) | {whole: column_name(study, whole)}
    pattern = rf"(^|\b(?:mean|of|at) )({_any_of(names)})(?![\w.])"
    return re.sub(pattern, lambda match: match[1] + names[match[2]], phrase)


def with_visits_named(study: Study, text: str) -> str:
    """A sentence about long data, with "VISIT = 7" as that visit's label."""
    if study.spec.visit is None:
        return text
    names = _part_names(study)
    pattern = rf"(?:(?<=')|(?<= at ))(?:{_any_of(names)})(?!\w)"
    named = re.sub(pattern, lambda match: names[match[0]], text)
    return text.reworded(named) if isinstance(text, Numbers) else named


def visit_name(study: Study, visit: object) -> str:
    """A visit is a level of the visit column, or in wide data a column."""
    if study.spec.visit is not None:
        return level_name(study, study.spec.visit, visit)
    name = column_name(study, str(visit))
    names = [column_name(study, str(key)) for key in study.formulas.left.visit_keys]
    # A file may label every visit's column alike.
    return f"{name} ({visit})" if names.count(name) > 1 else name


def named_course(study: Study, course: "Course") -> "Course":
    observed = course.observed.rename(
        index=group_names(study), columns=lambda visit: visit_name(study, visit)
    )
    return replace(
        course, outcome=column_name(study, course.outcome), observed=observed
    )


def group_names(study: Study) -> dict[str, str]:
    """By the key of each of `study.groups`, in their order."""
    labels, treatment = study.labels, study.spec.treatment
    names = [
        *(f"Treated: {_level(study, treatment, arm)}" for arm in labels.treated),
        f"Control: {_level(study, treatment, labels.control)}",
    ]
    source, sources = str(study.formulas.source), labels.external_sources
    is_named = len(sources) == 1 and f"{source}:{sources[0]}" in study.column_labels
    if is_named or sum(group.is_external for group in study.groups) > 1:
        names += [f"External: {_level(study, source, one)}" for one in sources]
    else:
        names.append("External controls")
    return dict(zip((group.key for group in study.groups), names, strict=False))


def arm_name(study: Study, effect: Estimand) -> str:
    return _level(study, study.spec.treatment, study.sample.effects[effect])


def estimand_phrase(study: Study, estimand: Estimand) -> str:
    """Such as "the effect" or "the control arm's mean"."""
    if estimand.arm is not None:
        what = "effect of" if estimand.is_effect else "mean with"
        return f"the {what} {arm_name(study, estimand.effect)}"
    return "the effect" if estimand.is_effect else f"the {estimand.kind} arm's mean"


def estimand_name(study: Study, estimand: Estimand) -> str:
    return sentence_case(estimand_phrase(study, estimand).removeprefix("the "))


def _level(study: Study, column: str, level: str) -> str:
    """A code such as 1 means nothing without its column."""
    bare = f"{column} = {level}" if _CODE.fullmatch(level) else level
    return study.column_labels.get(f"{column}:{level}", bare)
