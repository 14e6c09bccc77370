"""The registry's patients, read as the plan will read them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.design import Design
from ecborrow._core.places import CONTROL, EXTERNAL, Places
from ecborrow._data.checks.likely_mistakes import carried_forward
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide, where_observed
from ecborrow._data.formulas.resolved import Formulas, resolve_formulas, source_column
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import check_one_row_each
from ecborrow._data.patients.long_form import by_patient
from ecborrow._data.patients.rows import primary_rows
from ecborrow._data.patients.visit_order import ordered_visits
from ecborrow._data.sample.designs import design_of
from ecborrow._data.subsets.selection import evaluate
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.factors import encode
from ecborrow._formula.terms import RightSide, parse_right_side, split_sides
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing, nearest
from ecborrow._simulation.registry.long_entry import with_entry_settled
from ecborrow.errors import DataError, EcborrowError, FormulaError

_FEWEST_PATIENTS = 10


@dataclass(frozen=True)
class Registry:
    """One row a patient, with real outcomes, so no scenario may keep it.

    `left` is the left side as written, while that of `formulas` has a part for each
    visit of long data, whose labels are `visits`. `side` has the terms from which
    outcomes are drawn, and `left_out` counts the rows lost to each cause.
    """

    spec: Specification
    formulas: Formulas
    left: LeftSide
    side: RightSide
    patients: Frame
    values: Evaluator
    visits: pd.Series | None
    trial_arms: list[Any]
    left_out: dict[str, int]
    cautions: list[Caution]

    def __len__(self) -> int:
        return len(self.patients.data)

    def design(self, side: RightSide) -> Design:
        return design_of(side, self.values)

    def observed(self) -> list[Floats]:
        """Each part of the left side; NaN where an outcome is missing."""
        return [
            where_observed(part, self.values)
            if part.columns
            else np.asarray(self.values.finite(part))
            for part in self.formulas.left.parts
        ]


def read_registry(
    data: Any, spec: Specification, terms: str | None, eligible: str | None
) -> Registry:
    if known := [*spec.known_columns, *spec.known_functions]:
        raise EcborrowError(
            f"The plan's {known[0]} is known as a column or a function, which "
            "describes the real trial and would be false of a drawn one. Plan with a "
            "formula for it, or write a Scenario of your own."
        )
    frame = Frame(data, "registry's data")
    source = source_column(spec, (*frame.names, *filter(None, [source_column(spec)])))
    frame, trial_arms, left_out = _external_rows(frame, spec, source)
    names = (*frame.names, *_lacking(frame, [*spec.strata, spec.id]))
    formulas = resolve_formulas(spec, names)
    left, side = formulas.left, _drawing_side(formulas, spec, terms, frame.names)
    formulas = replace(formulas, external=formulas.external | {"terms": side})

    cautions: list[Caution] = []
    for option, text in spec.conditions.items():
        if option != "trial_subset":
            truth, found = evaluate(option, text, frame, _all(frame), spec.functions)
            if not (truth == 1).any():
                raise DataError(
                    f"The {option} '{text}' leaves no row of the registry. Check the "
                    "condition against the data."
                )
            left_out[f"by the {option}"] = int((truth != 1).sum())
            frame, cautions = _only(frame, truth == 1), cautions + found
    require_settled(frame, spec, "subset", "external_subset")
    cautions += carried_forward(frame)

    # External rows need no stratum, and an anonymous registry no ID.
    own = replace(spec, strata=tuple(n for n in spec.strata if n in frame.names))
    visits = None
    if spec.visit is not None:
        codes, _ = ordered_visits(frame[spec.visit], spec.visit)
        found_at = [int((codes == at).argmax()) for at in range(codes.max() + 1)]
        visits = frame[spec.visit].take(found_at)
        frame = with_entry_settled(frame, own, source, eligible)
        frame, formulas, _ = by_patient(frame, own, formulas)
    count = len(frame.data)
    places = Places(np.full(count, CONTROL), np.full(count, EXTERNAL))
    named = spec.id if spec.id in frame.names else None
    cautions += check_one_row_each(frame, places, named, source)
    rows = primary_rows(frame, places, own, formulas)
    left_out["for missing values"] = count - len(rows.positions)
    if len(rows.positions) < _FEWEST_PATIENTS:
        raise DataError(
            f"The registry has {counted(len(rows.positions), 'usable patient')}, and "
            f"a scenario needs at least {_FEWEST_PATIENTS}. Use scenarios.hybrid."
        )
    patients, values = (
        _only(frame, rows.positions),
        Evaluator(rows.table, spec.functions),
    )
    lost = {cause: n for cause, n in left_out.items() if n}
    return Registry(
        spec, formulas, left, side, patients, values, visits, trial_arms, lost, cautions
    )


def require_settled(kept: Frame, spec: Specification, *options: str) -> None:
    """The plan applies its conditions to each draw again, which must lose no row."""
    for option, text in spec.conditions.items():
        if option not in options:
            continue
        if not (evaluate(option, text, kept, _all(kept), spec.functions)[0] == 1).all():
            raise FormulaError(
                f"The {option} '{text}' compares each row with the others, so it would "
                "leave out more of them in every draw. Write the cutoff as a number."
            )


def is_blank(frame: Frame, name: str) -> bool:
    """Whether a column is absent, or has no value."""
    return name not in frame.names or not encode(frame[name])[1]


def with_constants(frame: Frame, constants: dict[str, Any]) -> Frame:
    data = frame.data.set_axis(frame.names, axis=1)
    return Frame(data.assign(**constants), frame.title)


def _all(frame: Frame) -> Ints:
    return np.arange(len(frame.data))


def _only(frame: Frame, rows: Ints | Mask) -> Frame:
    return Frame(frame.data.iloc[rows], frame.title)


def _lacking(frame: Frame, names: list[str | None]) -> list[str]:
    return [name for name in names if name is not None and name not in frame.names]


def _external_rows(
    frame: Frame, spec: Specification, source: str | None
) -> tuple[Frame, list[Any], dict[str, int]]:
    """With a source and a treatment column; and the treated arms of any trial rows."""
    added: dict[str, Any] = {}
    arms, left_out = [], {}
    if source is not None and is_blank(frame, source):
        is_text = isinstance(spec.trial, str) and spec.trial_label != "1"
        other = "external" if spec.trial_label.lower() != "external" else "registry"
        added[source] = other if is_text else int(spec.trial_label == "0")
    elif source is not None:
        codes, labels = encode(frame[source])
        if spec.trial is None and not set(labels) <= {"0", "1"}:
            raise DataError(
                f"The source column '{source}' has {listing(labels)}, and the plan "
                "does not say what label the trial will have. Give the plan trial=."
            )
        trial = np.array([*(name == spec.trial_label for name in labels), False])[codes]
        if not (external := ~trial & (codes >= 0)).any():
            raise DataError(
                f"Every row has '{spec.trial_label}' in '{source}', which marks the "
                "trial, so there is no registry. Pass the external rows; to use an "
                f"earlier trial's controls as such, drop their column '{source}'."
            )
        if spec.treatment in frame.names:
            given = frame[spec.treatment].iloc[trial].drop_duplicates()
            codes, labels = encode(given)
            arms = [
                value
                for value, code in zip(given, codes, strict=True)
                if code >= 0 and labels[code] != spec.control_label
            ]
        left_out["as not external"] = int((~external).sum())
        frame = _only(frame, external)
    if is_blank(frame, spec.treatment):
        added[spec.treatment] = 0 if spec.control is None else spec.control
    return with_constants(frame, added), arms, left_out


def _drawing_side(
    formulas: Formulas, spec: Specification, terms: str | None, names: tuple[str, ...]
) -> RightSide:
    """By default the outcome model's terms, and all that a score could learn from."""
    outcome = formulas.outcome
    if terms is None:
        extra = formulas.score.terms if formulas.score else ()
        return replace(outcome, terms=tuple(dict.fromkeys((*outcome.terms, *extra))))
    if not isinstance(terms, str) or "~" not in terms or split_sides(terms)[0]:
        raise FormulaError(
            f"terms must be a formula with no left side, such as '~ age', not "
            f"{terms!r}."
        )
    roles = {spec.treatment, formulas.source, spec.id, spec.visit}
    roles |= set(formulas.left.outcome_columns)
    dot = [name for name in names if name not in roles]
    side = parse_right_side(split_sides(terms)[1], names, dot)
    for name in (column for variable in side.inputs for column in variable.columns):
        if name not in dot:
            raise FormulaError(
                f"terms uses '{name}', which is not a baseline column of the registry. "
                f"{nearest(name, dot)}"
            )
    if side.offsets:
        raise FormulaError("terms can have no offset, as the plan's own is kept.")
    return replace(side, offsets=outcome.offsets)
