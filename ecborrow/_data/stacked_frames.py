"""Read many replicates' frames at once, laid end to end as one long frame.

The long frame passes through `build_study`, so formulas and types are checked once.
That checks each replicate too, except for the checks of a study as a whole. Those are
screened for here, and made in full on any replicate that the screen flags.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask, count
from ecborrow._core.batch import resampled, uses_only
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL, GAUSSIAN
from ecborrow._core.sample import Sample
from ecborrow._data.checks import allocation, sizes
from ecborrow._data.checks.copies import check_copies, row_keys
from ecborrow._data.checks.levels import FEWEST_IDS, ID_NAME
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.identifiers import patient_columns
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.study import Study, build_study, design_cautions
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import columns_of
from ecborrow._shared.caution import Caution
from ecborrow.errors import EcborrowError

Table: TypeAlias = pd.DataFrame | dict[str, np.ndarray]

# An option that is not listed must be at its default.
_KNOWN_OPTIONS = {
    *("outcome", "treatment", "covariate_shift", "concept_shift", "source", "trial"),
    *("control", "recalibrate", "family", "strata", "missing", "functions"),
    *("slopes", "published"),
}
# What these give a row does not depend on the other rows.
_BY_ROW = {
    *("abs", "ceil", "ceiling", "cos", "exp", "expm1", "floor", "log", "log10"),
    *("log1p", "log2", "sign", "sin", "sqrt", "square", "round", "ifelse", "where"),
    *("pmin", "pmax", "minimum", "maximum", "I", "offset", "c", "C", "factor"),
    "as.factor",
}
# These cautions are about one replicate, so they are ignored for the long frame.
_OF_A_WHOLE_STUDY = {
    *("small_arm", "strata_of_one_arm", "ratios_differ", "arms_differ"),
    "controls_copied",
}


class Replicates(NamedTuple):
    """A batch, with each one's cautions, or None if it must be read alone."""

    batch: Sample
    cautions: list[list[Caution] | None]


def reads_by_row(study: Study, names: tuple[str, ...]) -> bool:
    """Whether frames like this study's, with these columns, can be laid end to end."""
    return study.formulas.left.has(Role.OUTCOME) and has_plain_rows(study, names)


def has_plain_rows(
    study: Study, names: tuple[str, ...], options: Collection[str] = ()
) -> bool:
    """Whether each row is a patient who is read alone. `options` may be set too."""
    formulas, expected = study.formulas, study.formulas.cautions
    calls = (call for e in formulas.expressions for call in e.calls)
    return (
        uses_only(study.spec, {*_KNOWN_OPTIONS, *options})
        and study.spec.missing in ("raise", "drop")
        and study.validation is None
        and not (study.spec.known_functions or study.patients.excluded)
        and not patient_columns(names)
        and not any(map(ID_NAME.search, columns_of(formulas.covariates)))
        and all(expression.is_plain for expression in formulas.expressions)
        and all(call.removeprefix("np.") in _BY_ROW for call in calls)
        and all(c.code in _OF_A_WHOLE_STUDY or c in expected for c in study.cautions)
    )


def kept_table(data: Any) -> Table | None:
    """A copy, as a draw may write into the same arrays again; None for other data."""
    if type(data) is pd.DataFrame:
        return data.copy()
    if type(data) is not dict or any(type(c) is not np.ndarray for c in data.values()):
        return None
    return {name: column.copy() for name, column in data.items()}


def _layout(table: Table) -> list[Any]:
    def kind(dtype: Any) -> Any:
        if isinstance(dtype, pd.CategoricalDtype):  # equal whatever the levels' order
            return dtype.ordered, dtype.categories.tolist()
        return "text" if dtype.kind == "U" else (type(dtype), dtype)  # of any width

    if isinstance(table, pd.DataFrame):
        return [table.shape, *map(kind, table.dtypes.values)]
    return [(name, column.shape, kind(column.dtype)) for name, column in table.items()]


def _joined(tables: Sequence[Table]) -> Frame | None:
    """None unless the frames are alike, so that joining them changes no type."""
    first, layout = tables[0], _layout(tables[0])
    if any(_layout(table) != layout for table in tables[1:]):
        return None
    if isinstance(first, pd.DataFrame):
        if first.columns.has_duplicates or any(d.kind in "mM" for d in first.dtypes):
            return None
        if not all(first.columns.equals(table.keys()) for table in tables[1:]):
            return None
        return Frame(pd.concat(tables, ignore_index=True), "data")
    if any(column.ndim != 1 for column in first.values()):
        return None
    return Frame({n: np.concatenate([t[n] for t in tables]) for n in first}, "data")


def _typed_by_content(column: Any) -> bool:
    """How these are read depends on all their values together."""
    if column.dtype.kind == "f":
        return getattr(column.dtype, "itemsize", 0) != 8
    return column.dtype == object and pd.api.types.infer_dtype(column) != "string"


def read_stacked(spec: Specification, tables: Sequence[Table]) -> Replicates | None:
    """None if the frames cannot be read together."""
    try:
        if (frame := _joined(tables)) is None:
            return None
        long = build_study(spec, frame.data, centred=False)
    except (EcborrowError, np.linalg.LinAlgError):
        return None
    used = {*long.patients.rules, *(name for _, name in spec.named_columns)}
    used.add(long.formulas.source or spec.treatment)
    dtypes = dict(zip(frame.names, frame.data.dtypes, strict=True))
    doubtful = (name for name in used if dtypes[name] not in (np.int64, np.float64))
    if not reads_by_row(long, frame.names) or any(
        _typed_by_content(frame[name]) for name in doubtful
    ):
        return None
    lines = np.arange(len(frame.data)).reshape(len(tables), -1)
    batch = _centred(resampled(long.sample, lines))
    with np.errstate(all="ignore"):
        alone = _lacks_levels(long, batch, lines) | _nearly_constant(batch)
        flagged = _small_arms(batch) | allocation.may_be_unbalanced(batch)
        tied = _have_ties(long, lines)

    def cautions(at: int) -> list[Caution] | None:
        raised = long.formulas.cautions
        try:
            if flagged[at]:
                raised += _of_design(long, _centred(long.sample.take(lines[at])))
            if tied[at]:
                raised += check_copies(
                    frame, _patients_at(long.patients, lines[at]), long.formulas, None
                )
        except (EcborrowError, np.linalg.LinAlgError):
            return None
        return raised

    flagged = np.broadcast_to(flagged, len(lines))
    return Replicates(
        batch, [None if apart else cautions(at) for at, apart in enumerate(alone)]
    )


def _centred(sample: Sample) -> Sample:
    """Each replicate on its own means, so that no other replicate affects it."""
    designs: dict[str, Any] = {
        name: Design.centred(held.matrix, held.names, held.offset)
        for name, held in vars(sample).items()
        if isinstance(held, Design)
    }
    return replace(sample, **designs)


def _patients_at(patients: PatientTable, keys: Ints) -> PatientTable:
    columns, places = patients.columns.take(keys), patients.places[keys]
    return replace(patients, keys=keys, places=places, strata=None, columns=columns)


def _of_design(long: Study, sample: Sample) -> list[Caution]:
    return design_cautions(sample, long.labels, long.formulas, long.spec)[0]


def _lacks_levels(long: Study, batch: Sample, lines: Ints) -> Mask:
    """A level that its trial lacks changes a replicate's rows, columns or errors."""
    values = Evaluator(long.patients.columns, long.spec.functions)
    columns = [values(v) for v in long.formulas.covariates]
    columns += [
        column
        for column in long.patients.columns.by_name.values()
        if isinstance(column, pd.Categorical)
    ]
    trial, lacks = batch.places.trial, np.zeros(len(lines), dtype=bool)
    for column in columns:
        if not isinstance(column, pd.Categorical):
            lacks |= ~(_range(column.reshape(lines.shape), trial) > 0)
            continue
        codes, levels = column.codes.reshape(lines.shape), np.unique(column.codes)
        if len(levels) > FEWEST_IDS:
            lacks |= 2 * len(levels) > batch.n_trial  # it may be taken for an ID
        seen = np.zeros((len(lines), len(column.categories) + 1), dtype=bool)
        seen[np.arange(len(lines))[:, None], np.where(trial, codes, -1)] = True
        lacks |= ~seen[:, levels].all(axis=-1)
    return lacks


def _range(values: Floats, rows: Mask) -> Floats:
    highest = values.max(axis=-1, where=rows, initial=-np.inf)
    return highest - values.min(axis=-1, where=rows, initial=np.inf)


def _nearly_constant(batch: Sample) -> Mask:
    """An outcome that reading alone would tidy, or refuse as too small."""
    y = batch.value.values
    least = np.min([_range(y, rows) for rows in batch.arm_rows.values()], axis=0)
    return ~(least > 1e-10 * np.abs(y).max(axis=-1) + 1e-100)


def _small_arms(batch: Sample) -> Mask:
    y, family = batch.value.values, batch.endpoint.family
    fewest: Any = np.inf
    for rows in batch.arm_rows.values():
        support = count(rows)[..., 0]
        if family is not GAUSSIAN:
            events = (y * rows).sum(axis=-1)
            others = support - events if family is BINOMIAL else support
            support = np.minimum(events, others)
        fewest = np.minimum(fewest, support)
    return fewest < sizes.ROWS_PER_COEFFICIENT * len(batch.outcome.names) + 1


def _have_ties(long: Study, lines: Ints) -> Mask:
    """Where no two rows are equal, none is a copy."""

    def by(names: Sequence[str]) -> Mask:
        keys = row_keys((long.patients.columns[name] for name in names), lines.size)
        ordered = np.sort(keys.reshape(lines.shape) >> 1)
        return (ordered[:, 1:] == ordered[:, :-1]).any(axis=-1)

    tied = by(long.formulas.left.outcome_columns)
    return by(columns_of(long.formulas.expressions)) if tied.any() else tied
