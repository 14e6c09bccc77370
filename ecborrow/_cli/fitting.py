"""Run a plan on files."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._api.model import fit_study
from ecborrow._api.plan import Plan
from ecborrow._api.results import Results
from ecborrow._data.model_formulas import Formulas, resolve_formulas, source_column
from ecborrow._data.specification import Specification
from ecborrow._data.study import build_study
from ecborrow._files.reading.sheet import Sheet, loosely
from ecborrow._files.reconciling.column_roles import column_uses, named_columns
from ecborrow._files.reconciling.common_type import in_common_type
from ecborrow._files.reconciling.missing_words import refuse_missing_words
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._files.reconciling.stacking import stacked
from ecborrow.errors import EcborrowError


def fit_sheets(plan: Plan, tables: dict[str, Sheet], notes: ReadingNotes) -> Results:
    """`tables` has the "data", and may have the "external" and "validation" rows."""
    spec = _with_source(plan._spec, tables)
    source = source_column(spec)
    made = [source] if source is not None and "external" in tables else []
    data = tables["data"].spelled_as(named_columns(spec))
    for name in named_columns(spec):
        if name not in (*data.names, *made):
            data.column(name)  # raises, with the file's name and the nearest column
    names = tuple(dict.fromkeys((*data.names, *made)))
    formulas = resolve_formulas(spec, names)
    uses = column_uses(spec, formulas)

    tables = {role: table.spelled_as(uses) for role, table in tables.items()}
    tables["data"] = data
    optional = {
        "data": set(made),
        "external": {*made, spec.treatment, *spec.strata} - _in_formulas(formulas),
        "validation": set(uses) - _in_formulas(formulas) - {spec.treatment, source},
    }
    columns: dict[str, dict[str, pd.Series]] = {role: {} for role in tables}
    for name, use in uses.items():
        having = {
            role: table.column(name)
            for role, table in tables.items()
            if name not in optional[role]
            or (name in table.names and use.option is not None)
        }
        if having:
            values = in_common_type(name, list(having.values()), use, notes)
            for role, series in zip(having, values, strict=True):
                columns[role][name] = series
    # The formulas must find an unused column that they name, as in `. - id`.
    unused = pd.Series(np.nan, range(data.n_rows))
    columns["data"] = {
        name: columns["data"].get(name, unused)
        for name in data.names
        if name in uses or name in named_columns(spec)
    }
    frames = {role: pd.DataFrame(found) for role, found in columns.items()}
    is_trial = {"data": True, "external": False} if made else {}
    for role, frame in frames.items():
        origin = tables[role].origin
        refuse_missing_words(frame, origin, spec, formulas, uses, is_trial.get(role))

    frame = frames["data"]
    if made:
        origins = data.origin, tables["external"].origin
        frame = stacked((frame, frames["external"]), origins, made[0], spec)
    study = build_study(spec, frame, frames.get("validation"))
    # The result records the plan as it was written, so that it has its fingerprint.
    study = replace(study, spec=plan._spec, cautions=(*notes.cautions, *study.cautions))
    return fit_study(study, plan._options)


def _in_formulas(formulas: Formulas) -> set[str]:
    return {name for variable in formulas.inputs for name in variable.columns}


def _with_source(spec: Specification, tables: dict[str, Sheet]) -> Specification:
    """Two files say which rows are the trial's, even if the plan names no column."""
    if "external" not in tables or source_column(spec) is not None:
        return spec
    if spec.source is False:
        raise EcborrowError(
            "The plan has source = false, so it uses no external rows. Remove that "
            "line, or leave out --external."
        )
    if "validation" in tables:
        raise EcborrowError(
            "Nothing says which rows of the validation file are the trial's. Name "
            'its source column in the plan, as in source = "R".'
        )
    taken = {loosely(name) for table in tables.values() for name in table.names}
    name = "source"
    while name in taken:
        name += "_"
    return replace(spec, source=name)
