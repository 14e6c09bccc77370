"""A study's patients, split by the levels of a baseline column."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask
from ecborrow._data.checks.spelling import lookalikes
from ecborrow._data.columns.frame import Frame, Originals
from ecborrow._data.options.known import stated
from ecborrow._data.patients.long_form import LongRows
from ecborrow._data.patients.outcomes import values_in, where_observed
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.study import Study, build_study
from ecborrow._data.subgroups.constant_terms import ConstantTerms
from ecborrow._formula.expression import Expression
from ecborrow._formula.factors import encode
from ecborrow._shared.labels import NUMBER_TYPES, label
from ecborrow._shared.phrases import listing, nearest
from ecborrow.errors import DataError, EcborrowError

MISSING = "(missing)"
_MOST_NUMBERS, _MOST_LABELS = 10, 50


class Level(NamedTuple):
    """The masks run over the patients analysed, and over a validation sample's."""

    value: Hashable
    rows: Mask
    validation_rows: Mask | None
    is_missing: bool = False


class _Analysed:
    """Finds the patients that a study analysed in the frame that they came from."""

    def __init__(
        self, data: pd.DataFrame, title: str, patients: PatientTable, study: Study
    ) -> None:
        self.frame = patients.selection.of(Frame(data, title))
        self._keys = patients.keys
        self._long = None
        if study.spec.visit is not None:
            self._long = LongRows(self.frame, study.spec, study.formulas.source)

    def column(self, name: str) -> pd.Series:
        """One value a patient."""
        if self._long is None:
            return self.frame[name].take(self._keys)
        return pd.Series(self._long.constant(name), name=name).take(self._keys)

    def rows(self, patients: Mask) -> Ints:
        chosen = self._keys[patients]
        if self._long is None:
            return chosen
        return np.flatnonzero(np.isin(self._long.patient, chosen))

    def data(self, patients: Mask) -> pd.DataFrame:
        return self.frame.data.take(self.rows(patients))


class Splitter:
    """Subgroups divide the patients of the main analysis, and bring no others back."""

    def __init__(self, study: Study, originals: Originals) -> None:
        _refuse_known_ratio(study)
        self._study = study
        self._primary = _Analysed(originals.data, "data", study.patients, study)
        self._left = study.formulas.left.as_written
        self._validation = None
        if study.validation is not None and originals.validation is not None:
            self._validation = _Analysed(
                originals.validation, "validation data", study.validation, study
            )
        self._terms = ConstantTerms(study)

    def levels(self, name: str) -> list[Level]:
        """In the column's own order, and then its missing values, if it has any."""
        self._check_column(name)
        column = self._primary.column(name)
        codes, labels = encode(column)
        _check_levels(name, column, labels, codes[self._study.patients.places.trial])
        in_validation = self._validation_codes(name, labels)
        levels = [
            Level(
                _plain(column.iloc[(codes == at).argmax()]),
                codes == at,
                None if in_validation is None else in_validation == at,
            )
            for at in range(len(labels))
        ]
        self._require_same_outcome(levels)
        if (codes < 0).any():
            levels.append(Level(MISSING, codes < 0, None, is_missing=True))
        return levels

    def study(self, level: Level, *, trial_alone: bool = False) -> Study:
        """What `Model` makes of those patients, at the main horizon and visit."""
        main, rows, in_validation = self._study, level.rows, level.validation_rows
        if trial_alone:
            rows = rows & main.patients.places.trial
        validation = None
        if self._validation is not None and in_validation is not None:
            has_external = (rows & main.patients.places.external).any()
            in_validation = in_validation & has_external
            if in_validation.any():
                validation = self._validation.data(in_validation)
            elif has_external:
                raise DataError("The validation data have no rows of this level.")
        both = rows if in_validation is None else np.concatenate([rows, in_validation])
        changes: dict[str, Any] = dict.fromkeys(main.spec.conditions)
        changes |= _resolved_defaults(main)
        if main.formulas.source is not None:  # the command may have added that column
            changes |= {"source": main.formulas.source, "trial": main.spec.trial_label}
        changes |= self._terms.formulas_within(both)
        if trial_alone:
            changes |= {"score": None, "learner": "glm", "borrow_until": None}
        spec = replace(main.spec, **changes)
        return build_study(spec, self._primary.data(rows), validation)

    def _check_column(self, name: str) -> None:
        spec, formulas = self._study.spec, self._study.formulas
        roles = dict.fromkeys(self._left.follow_up_columns, "part of the outcome") | {
            column: f"the {option} column"
            for option, column in (*spec.named_columns, ("source", formulas.source))
            if option != "strata" and column is not None
        }
        roles |= dict.fromkeys(spec.event_columns, "an intercurrent event")
        if name in roles:
            raise EcborrowError(
                f"'{name}' is {roles[name]}, so it cannot define subgroups. Name a "
                "column that describes the patients at baseline."
            )
        if name not in (names := self._primary.frame.names):
            raise DataError(
                f"The data had no column '{name}' when the model was made. "
                f"{nearest(name, names)} To use a new column, add it and fit again."
            )
        if self._validation is not None and name not in self._validation.frame.names:
            raise DataError(
                f"The validation data lack the column '{name}', which is needed to fit "
                "each subgroup's shifts on its own patients. Add it, and fit again."
            )

    def _validation_codes(self, name: str, labels: list[str]) -> Ints | None:
        if self._validation is None:
            return None
        codes, its_labels = encode(self._validation.column(name))
        known = [labels.index(one) if one in labels else -1 for one in its_labels]
        return np.array([*known, -1])[codes]

    def _require_same_outcome(self, levels: list[Level]) -> None:
        """With `scale(y)` on the left, each level would have an outcome of its own."""

        def outcomes(part: Expression, patients: Mask) -> pd.Series:
            frame = Frame(self._primary.data(patients), "data")
            values = values_in(frame, part, self._study.spec)
            return pd.Series(where_observed(part, values), self._primary.rows(patients))

        for part in (part for part in self._left.parts if not part.is_column):
            try:
                main = outcomes(part, np.ones_like(levels[0].rows))
            except DataError:
                continue  # it is undefined only where a composite event replaces it
            for level in levels:
                try:
                    within = outcomes(part, level.rows)
                except EcborrowError:
                    continue  # the level's own fit will say so
                if not np.allclose(
                    main[within.index], within, 1e-12, 0, equal_nan=True
                ):
                    raise EcborrowError(
                        f"The outcome '{part.text}' depends on which rows it is "
                        "computed from, so it would mean something else in each "
                        "subgroup. Compute it as a column of the data, and fit again."
                    )


def _resolved_defaults(study: Study) -> dict[str, Any]:
    """The defaults that a level's own rows could settle differently."""
    left, endpoint = study.formulas.left, study.sample.endpoint
    settings = {
        k: v for k, v in endpoint.settings.items() if k in study.spec.endpoint.options
    }
    if "at" in settings:  # as the user would write it, and not as it is displayed
        settings["at"] = left.visit_keys[left.visit_at(study.spec.at)]
        settings["borrow_until"] = study.spec.borrow_until
    return settings


def _refuse_known_ratio(study: Study) -> None:
    if (known := study.formulas.known_shifts.get("covariate_shift")) is None:
        return
    kind, given = stated(known)
    if kind == "ratio" and (isinstance(given, str) or callable(given)):
        raise EcborrowError(
            f"covariate_shift={known!r} is a ratio of densities over all patients, and "
            "is another ratio within a subgroup. State it with Known(probability=...), "
            "or as a formula."
        )


def _check_levels(name: str, column: pd.Series, labels: list[str], trial: Ints) -> None:
    if (trial < 0).all():
        raise DataError(
            f"The column '{name}' is blank in every trial row, so it defines no "
            "subgroups. Name another column."
        )
    is_number = pd.api.types.is_numeric_dtype(column.dtype)
    if len(labels) > (_MOST_NUMBERS if is_number else _MOST_LABELS):
        codes = ", or make it a category if they are codes" * (
            len(labels) <= _MOST_LABELS
        )
        raise DataError(
            f"The column '{name}' has {len(labels):,} distinct values, so it looks "
            "continuous. Group its values in a new column, with pandas.cut say"
            f"{codes}, and fit again."
        )
    if alike := lookalikes(labels):
        raise DataError(
            f"The column '{name}' has {listing(alike)}, which differ only in case or "
            "spaces. Spell each label one way, and fit again."
        )


def _plain(value: Hashable) -> Hashable:
    """A number stays one, so that `.loc["stage", 3]` finds it. All else is text."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, NUMBER_TYPES):
        return label(value)
    number = float(label(value))
    return int(number) if number.is_integer() else number
