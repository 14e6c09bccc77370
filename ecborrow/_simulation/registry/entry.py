"""Which registry patients could enter the trial, and what their rows then hold."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._data.subsets.conditions import evaluate
from ecborrow._formula.caller import caller_functions
from ecborrow._formula.conditions import parse_condition
from ecborrow._formula.expression import Expression
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import folded, label
from ecborrow._shared.phrases import listing
from ecborrow._simulation.registry.reading import (
    Registry,
    condition_columns,
    require_settled,
    with_constants,
)
from ecborrow.errors import DataError, EcborrowError, FormulaError

_MOST_FILLINGS = 500
_MOST_ROWS_TRIED = 200


class Entry(NamedTuple):
    """`constants` are what a trial control has in the place of the registry's values.

    `filled` names those among them that only the plan's trial_subset asks for.
    """

    eligible: Ints
    constants: dict[str, Any]
    filled: list[str]
    treated: Any
    cautions: list[Caution]


def trial_entry(registry: Registry, condition: str | None, treated: Any) -> Entry:
    spec, source = registry.spec, registry.formulas.source
    constants = {spec.treatment: 0 if spec.control is None else spec.control}
    if source is not None:
        constants[source] = 1 if spec.trial is None else spec.trial
    frame = with_constants(registry.frame, constants)
    allowed, cautions = _eligible(registry, condition)
    for name in spec.strata:
        if not frame.is_blank(name):
            allowed &= frame.encoded(name)[0] >= 0
    filling = _filling(frame, np.flatnonzero(allowed), spec)
    frame = with_constants(frame, filling)
    if allowed.any():  # else nothing was filled, and trial_subset is not the cause
        allowed &= in_trial_subsets(frame, spec)
    eligible = np.flatnonzero(allowed)
    if len(eligible) < 2:
        raise DataError(
            f"{len(eligible)} of the registry's patients could enter the trial, as "
            "each must be eligible, meet the plan's subset and trial_subset, and have "
            "a stratum. Widen eligible=. If a column means something else in the "
            "registry, drop it, and the trial's rows get a value that passes."
        )
    require_settled(frame.take(eligible), spec, "trial_subset")
    treated = _treated_label(registry, frame, eligible, treated)
    return Entry(eligible, constants | filling, [*filling], treated, cautions)


def meets(frame: Frame, spec: Specification, *options: str) -> Mask:
    rows = np.arange(len(frame))
    passes = np.ones(len(rows), dtype=bool)
    for option, text in spec.conditions.items():
        if option in options:
            passes &= evaluate(option, text, frame, rows, spec.functions)[0] == 1
    return passes


def in_trial_subsets(frame: Frame, spec: Specification) -> Mask:
    return meets(frame, spec, "subset", "trial_subset")


def _eligible(registry: Registry, text: str | None) -> tuple[Mask, list[Caution]]:
    frame, rows = registry.frame, np.arange(len(registry))
    if text is None:
        return np.ones(len(rows), dtype=bool), []
    if not isinstance(text, str) or not text.strip():
        raise FormulaError(
            f"eligible must be a condition as text, such as 'age >= 18', not {text!r}."
        )
    outcomes = set(registry.left.follow_up_columns)
    for name in outcomes.intersection(condition_columns(text, frame)):
        raise FormulaError(
            f"eligible uses the outcome '{name}', which is unknown when a patient "
            "enters the trial. Use baseline columns only."
        )
    functions = {**registry.spec.functions, **caller_functions([text])}
    truth, cautions = evaluate("condition eligible=", text, frame, rows, functions)
    return truth == 1, cautions


def _filling(frame: Frame, rows: Ints, spec: Specification) -> dict[str, Any]:
    """For the columns of trial_subset that the registry lacks, values that pass it."""
    if spec.trial_subset is None or not len(rows):
        return {}
    condition = parse_condition(spec.trial_subset, frame.names)
    if not (names := [name for name in condition.columns if frame.is_blank(name)]):
        return {}
    some = frame.take(rows[:: -(-len(rows) // _MOST_ROWS_TRIED)])
    best, most = {}, -1
    choices = product(*(_candidates(condition, name) for name in names))
    for values in islice(choices, _MOST_FILLINGS):
        filling = dict(zip(names, values, strict=True))
        passed = in_trial_subsets(with_constants(some, filling), spec).sum()
        if passed > most:
            best, most = filling, passed
        if most == len(some):
            break
    return best


def _candidates(condition: Expression, name: str) -> Iterator[Any]:
    named = [text for column, text in condition.labels if column == name]
    if name not in condition.as_numbers:
        yield from (*named, "Y", None)
        return
    for text in named:
        number = pd.to_numeric(text, errors="coerce")
        yield from (text,) if np.isnan(number) else (number, number + 1, number - 1)
    yield from (1, 0, np.nan)


def _treated_label(registry: Registry, frame: Frame, eligible: Ints, given: Any) -> Any:
    spec = registry.spec
    if isinstance(given, list | tuple | set | dict):
        raise EcborrowError(f"treated must be one label, not {given!r}.")
    usual = {"0": 1, "1": 0}.get(spec.control_label, "treated")
    named = (
        text
        for condition in spec.conditions.values()
        for column, text in parse_condition(condition, frame.names).labels
        if column == spec.treatment
    )
    choices = [*registry.trial_arms, usual, *named] if given is None else [given]
    entrants = frame.take(eligible)
    for choice in choices:
        if label(choice) != spec.control_label and (
            in_trial_subsets(
                with_constants(entrants, {spec.treatment: choice}), spec
            ).all()
        ):
            break
    else:
        raise EcborrowError(
            f"The treated arm cannot be labelled {listing(choices)}, as it must differ "
            "from the control and pass the plan's subsets. Name it with treated=."
        )
    if spec.control is None and label(choice) != "1":
        raise EcborrowError(
            f"With a treated arm labelled '{choice}', the plan must name the other "
            "with control=."
        )
    codes, labels = registry.frame.encoded(spec.treatment)
    for at, arm in enumerate(labels):
        if folded(arm) == folded(label(choice)):
            raise DataError(
                f"{np.sum(codes == at):,} of the registry's rows have '{arm}' in "
                f"'{spec.treatment}', which is the treated arm's label. Pass untreated "
                "patients only."
            )
    return choice
