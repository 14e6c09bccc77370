"""The registry's patients, read as the plan will read them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.glm.design import Design
from ecborrow._data.checks import likely_mistakes
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas, resolve_formulas, source_column
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import patient_codes
from ecborrow._data.patients.long_form import (
    LongRows,
    check_last_visits,
    ordered_visits,
)
from ecborrow._data.patients.outcomes import where_observed
from ecborrow._data.patients.reading import Purpose, read_baseline, read_follow_up
from ecborrow._data.sample.designs import design_of
from ecborrow._data.subsets.conditions import evaluate
from ecborrow._data.subsets.selection import Selection
from ecborrow._formula.conditions import parse_condition
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import columns_of
from ecborrow._formula.factors import encode
from ecborrow._formula.terms import RightSide, parse_right_side, split_sides
from ecborrow._formula.values import is_missing
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing, nearest
from ecborrow.errors import DataError, EcborrowError, FormulaError

_FEWEST_PATIENTS = 10


@dataclass(frozen=True)
class Registry:
    """One row a patient, with real outcomes, so no scenario may keep it.

    `visits` has the labels of long data's visits. `side` has the terms from which
    outcomes are drawn, and `left_out` counts the rows lost to each cause.
    """

    spec: Specification
    formulas: Formulas
    side: RightSide
    frame: Frame
    values: Evaluator
    visits: pd.Series | None
    trial_arms: list[Any]
    left_out: dict[str, int]
    cautions: list[Caution]

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def left(self) -> LeftSide:
        """As written; that of `formulas` has a part for each visit of long data."""
        return self.formulas.left.as_written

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

    def without_kept_blanks(self, eligible: Ints) -> "Registry":
        """Fill the left side's columns that are not drawn with other patients' values.

        Their blanks are among the missing outcomes that `observed` gives, from which
        the gaps are drawn. Left in a draw, they would count a second time.
        """
        table, filled, unfilled, series = self.values.table, {}, {}, {}
        for name in set(self.left.columns) - set(self.left.outcome_columns):
            if name not in table.by_name:
                continue
            blank = is_missing(table[name])
            donors = eligible[~blank[eligible]]
            donors = donors if len(donors) else np.flatnonzero(~blank)
            if blank.any() and len(donors):
                rows = np.arange(len(self))
                rows[blank] = np.resize(donors, blank.sum())
                filled[name], unfilled[name] = table[name][rows], table[name]
                series[name] = self.frame[name].array.take(rows)
        table = replace(table, by_name=table.by_name | filled, unfilled=unfilled)
        values = Evaluator(table, self.spec.functions)
        return replace(self, frame=self.frame.replacing(series), values=values)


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
    frame = _with_unrecorded_visits(frame, spec)
    names = (*frame.names, *_lacking(frame, [*spec.strata, spec.id]))
    formulas = resolve_formulas(spec, names)
    side = _drawing_side(formulas, spec, terms, frame.names)
    formulas = replace(formulas, external=formulas.external | {"terms": side})

    cautions, unselected = likely_mistakes.check_assumed_baselines(formulas), frame
    for option, text in spec.conditions.items():
        if option != "trial_subset":
            truth, slips = evaluate(
                option, text, frame, np.arange(len(frame)), spec.functions
            )
            if not (truth == 1).any():
                raise DataError(
                    f"The {option} '{text}' leaves no row of the registry. Check the "
                    "condition against the data."
                )
            left_out[f"by the {option}"] = int((truth != 1).sum())
            frame, cautions = frame.take(truth == 1), cautions + slips
    require_settled(frame, spec, "subset", "external_subset")
    cautions += check_last_visits(unselected, frame, spec)

    # External rows need no stratum, and an anonymous registry no ID.
    strata = tuple(name for name in spec.strata if name in frame.names)
    is_anonymous = spec.id not in frame.names and spec.visit is None
    as_read = replace(spec, strata=strata, id=None if is_anonymous else spec.id)
    visits = None
    if spec.visit is not None:
        frame = _with_analysed_visit(frame, spec, formulas.left)
        long = LongRows(frame, spec, source)
        codes, first_rows = np.unique(long.visits.codes, return_index=True)
        visits = frame[spec.visit].take(first_rows[codes >= 0])
        frame = _with_entry_settled(long, spec, eligible)
    cohort = read_baseline(frame, as_read, formulas, Selection(), Purpose.REGISTRY)
    reading = read_follow_up(cohort)
    patients = reading.patients
    cautions += likely_mistakes.check_event_coding(
        reading.frame, patients, formulas.left, spec
    )
    left_out["for missing values"] = len(cohort.patients) - len(patients)
    if len(patients) < _FEWEST_PATIENTS:
        raise DataError(
            f"The registry has {counted(len(patients), 'usable patient')}, and "
            f"a scenario needs at least {_FEWEST_PATIENTS}. Use scenarios.hybrid."
        )
    return Registry(
        spec=spec,
        formulas=reading.formulas,
        side=side,
        frame=reading.frame.take(patients.keys),
        values=Evaluator(patients.columns, spec.functions),
        visits=visits,
        trial_arms=trial_arms,
        left_out={cause: n for cause, n in left_out.items() if n},
        cautions=cautions + reading.cautions,
    )


def _with_unrecorded_visits(frame: Frame, spec: Specification) -> Frame:
    """Wide data may have no columns for the visits after `borrow_until`."""
    if spec.borrow_until is None or spec.visit is not None:
        return frame
    left = LeftSide.of(spec, frame.names)
    if (until := left.borrowed_visit(spec)) is None:
        return frame
    later = _lacking(frame, [*left.outcome_columns[until + 1 :]])
    return with_constants(frame, dict.fromkeys(later, np.nan))


def _with_analysed_visit(frame: Frame, spec: Specification, left: LeftSide) -> Frame:
    """Long data get one blank row at the visit `at`, if it comes after all theirs."""
    name = str(spec.visit)
    if spec.at is None or spec.source is False or not left.outcome_columns:
        return frame
    data = frame.data.set_axis(frame.names, axis=1)
    row, dtype = data[:1].drop(columns=left.outcome_columns[0]), data[name].dtype
    is_listed = isinstance(dtype, pd.CategoricalDtype) and spec.at in dtype.categories
    row[name] = pd.array([spec.at], dtype if is_listed else None)
    longer = pd.concat([data, row], ignore_index=True)
    with suppress(DataError):  # `at` is then refused, as none of the visits
        codes, _ = ordered_visits(longer[name], name)
        if codes[-1] > codes[:-1].max():
            return Frame(longer, frame.title)
    return frame


def _with_entry_settled(long: LongRows, spec: Specification, eligible: object) -> Frame:
    """Entry is judged on one row of a patient, so all of their rows must agree."""

    def present(condition: object) -> list[str]:
        """A faulty condition is refused later, where entry is decided."""
        if not isinstance(condition, str) or not condition.strip():
            return []
        named = condition_columns(condition, long.frame)
        return [name for name in named if name in long.frame.names]

    for name in present(spec.trial_subset):
        codes = patient_codes(long.frame[name])
        if np.any(codes != codes[long.first][long.patient]):
            raise DataError(
                f"The trial_subset uses '{name}', which differs between a patient's "
                "rows in the registry. A drawn trial has the registry's visits, so "
                "move that part of the condition to subset=."
            )
    for name in (criteria := present(eligible)):
        if long.n_changing(name):
            raise DataError(
                f"eligible uses '{name}', which changes between a patient's rows in "
                "the registry. Use baseline columns only."
            )
    return long.repeated(criteria)


def condition_columns(text: str | None, frame: Frame) -> tuple[str, ...]:
    return () if text is None else parse_condition(text, frame.names).columns


def require_settled(kept: Frame, spec: Specification, *options: str) -> None:
    """The plan applies its conditions to each draw again, which must lose no row."""
    for option, text in spec.conditions.items():
        if option not in options:
            continue
        if not (
            evaluate(option, text, kept, np.arange(len(kept)), spec.functions)[0] == 1
        ).all():
            raise FormulaError(
                f"The {option} '{text}' compares each row with the others, so it would "
                "leave out more of them in every draw. Write the cutoff as a number."
            )


def with_constants(frame: Frame, constants: dict[str, Any]) -> Frame:
    data = frame.data.set_axis(frame.names, axis=1)
    return Frame(data.assign(**constants), frame.title)


def _lacking(frame: Frame, names: list[str | None]) -> list[str]:
    return [name for name in names if name is not None and name not in frame.names]


def _external_rows(
    frame: Frame, spec: Specification, source: str | None
) -> tuple[Frame, list[Any], dict[str, int]]:
    """With a source and a treatment column; and the treated arms of any trial rows."""
    added: dict[str, Any] = {}
    arms, left_out = [], {}
    if source is not None and frame.is_blank(source):
        is_text = isinstance(spec.trial, str) and spec.trial_label != "1"
        other = "external" if spec.trial_label.lower() != "external" else "registry"
        added[source] = other if is_text else int(spec.trial_label == "0")
    elif source is not None:
        codes, labels = frame.encoded(source)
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
        frame = frame.take(external)
    if frame.is_blank(spec.treatment):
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
    roles |= set(formulas.left.follow_up_columns)
    dot = [name for name in names if name not in roles]
    side = parse_right_side(split_sides(terms)[1], names, dot)
    for name in columns_of(side.inputs):
        if name not in dot:
            raise FormulaError(
                f"terms uses '{name}', which is not a baseline column of the registry. "
                f"{nearest(name, dot)}"
            )
    if side.offsets:
        raise FormulaError("terms can have no offset, as the plan's own is kept.")
    return replace(side, offsets=outcome.offsets)
