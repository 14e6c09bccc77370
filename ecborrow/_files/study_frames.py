"""The frames that a plan analyses, from the sheets of one or more files.

`tables` has the "data", and may have "validation", "merge" and external files. The
roles of those start with "external", and `labels` names their sources.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from ecborrow._data.checks.derived_rows import derivation_columns
from ecborrow._data.checks.likely_mistakes import censored_values, censoring_columns
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas, resolve_formulas, source_column
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.column_rules import Need, column_rules
from ecborrow._data.subsets.selection import Selection
from ecborrow._files.reading.sheet import Sheet, loosely
from ecborrow._files.reconciling.auxiliary_columns import (
    auxiliary_columns,
    identifiers,
    other_numbers,
)
from ecborrow._files.reconciling.column_roles import (
    Use,
    column_uses,
    external_columns,
    named_columns,
)
from ecborrow._files.reconciling.common_type import in_common_type
from ecborrow._files.reconciling.merging import merged
from ecborrow._files.reconciling.missing_words import refuse_missing_words
from ecborrow._files.reconciling.reading_notes import ReadingNotes
from ecborrow._files.reconciling.selecting import selected
from ecborrow._files.reconciling.stacking import SourceFile, stacked
from ecborrow._formula.expression import columns_of
from ecborrow._shared.phrases import nearest
from ecborrow.errors import DataError, EcborrowError

_Selections = tuple[Selection | None, Selection | None]


def with_merge_and_source(
    spec: Specification,
    tables: dict[str, Sheet],
    labels: dict[str, str],
    notes: ReadingNotes,
) -> tuple[Specification, dict[str, Sheet]]:
    tables = dict(tables)
    if (patients := tables.pop("merge", None)) is not None:
        assert spec.id is not None
        tables["data"] = merged(tables["data"], patients, spec.id, notes)
    spec = _with_source(spec, tables)
    if labels:
        spec = replace(spec, trial=spec.trial_label)
    return spec, tables


def stack_sheets(
    spec: Specification,
    tables: dict[str, Sheet],
    labels: dict[str, str],
    notes: ReadingNotes,
    subgroups: Sequence[str] = (),
) -> tuple[pd.DataFrame, pd.DataFrame | None, _Selections]:
    """The data and any validation data, with what the subsets have cut from each."""
    source = source_column(spec)
    added = [source] if source is not None and _externals(tables) else []
    data = tables["data"].spelled_as((*named_columns(spec), *subgroups))
    # The trial's file need not have what only the external rows are asked for.
    lacking = [n for n in external_columns(spec) if added and n not in data.names]
    for name in named_columns(spec):
        if name not in (*data.names, *added, *lacking):
            data.column(name)  # raises, with the file's name and the nearest column
    names = tuple(dict.fromkeys((*data.names, *added, *lacking)))
    formulas = resolve_formulas(spec, names)
    uses = column_uses(spec, formulas)
    uses |= {name: Use(bare=True) for name in subgroups if name not in uses}

    tables = {role: table.spelled_as(uses) for role, table in tables.items()}
    tables["data"] = data
    marks = _adam_marks(tables)
    for role in _externals(tables):
        with suppress(DataError):  # no estimate needs them
            tables[role] = tables[role].spelled_as([*uses, *marks])
    tables, selections = _subsets(tables, labels, spec, formulas, uses, notes)
    uses.pop(str(spec.id), None)  # its labels need not be those of another file
    frames = _frames(tables, spec, formulas, uses, notes)
    is_trial = (
        {"data": True} | dict.fromkeys(_externals(tables), False) if added else {}
    )
    for role, frame in frames.items():
        table = tables[role]
        refuse_missing_words(
            frame, table.origin, spec, formulas, uses, is_trial.get(role)
        )
        if spec.id in table.names or (spec.id and role == "validation"):
            frame[spec.id] = identifiers(table.column(spec.id))
        frames[role] = pd.concat(
            [frame, auxiliary_columns(table, spec, uses, frame)], axis=1
        )
    # The formulas must find an unused column that they name, as in `. - id`.
    kept = {*frames["data"], *named_columns(spec)}
    frames["data"] = frames["data"].reindex(
        columns=[name for name in dict.fromkeys(data.names) if name in kept]
    )
    for name in marks:  # an external file may have what the trial's lacks
        if name not in (*frames["data"], *lacking):
            frames["data"][name] = pd.Series(None, frames["data"].index, object)
    for name in lacking:
        blank = frames[_externals(tables)[0]][name].iloc[:0]
        frames["data"][name] = blank.reindex(frames["data"].index)

    frame = _primary(frames, tables, labels, spec, formulas)
    # Where the columns in use leave rows alike, others may show them to be copies.
    in_use = [name for name in uses if name in frame and not uses[name].option]
    if source is not None and frame.duplicated(in_use).any():
        primary = [tables[role] for role in ("data", *_externals(tables))]
        frame = frame.assign(**other_numbers(primary, frame.columns))
    frame.attrs["labels"] = {  # the trial's labels take precedence
        name: text
        for role in (*_externals(tables), "data")
        for name, text in tables[role].labels_by_name.items()
    }
    return frame, frames.get("validation"), selections


def _adam_marks(tables: dict[str, Sheet]) -> list[str]:
    """The external files' columns that checks look for, as the trial spells them."""
    names = tuple(name for role in _externals(tables) for name in tables[role].names)
    found = [*derivation_columns(names), *censoring_columns(names)]
    found += censored_values(names)
    spelling = {name.upper(): name for name in (*names, *tables["data"].names)}
    return list(dict.fromkeys(spelling[name.upper()] for name in found))


def _subsets(
    tables: dict[str, Sheet],
    labels: dict[str, str],
    spec: Specification,
    formulas: Formulas,
    uses: dict[str, Use],
    notes: ReadingNotes,
) -> tuple[dict[str, Sheet], _Selections]:
    """Cut the files first, so that a fault in a row that is left out stops nothing."""
    if not spec.conditions:
        return tables, (None, None)
    places = {name: use for name, use in uses.items() if use.option}
    frames = _frames(tables, spec, formulas, places, ReadingNotes())
    if spec.visit is not None or (spec.id and spec.intercurrent):
        # To find the patients and visits with no row.
        for role, frame in frames.items():
            table = tables[role]
            if spec.visit is not None or spec.id in table.names:
                frame[spec.id] = identifiers(table.column(str(spec.id)))
            for name in {
                *filter(None, [spec.visit]),
                *derivation_columns(table.names),
            } & {*table.names}:
                with suppress(DataError):  # a faulty row may yet be left out
                    frame[name] = identifiers(table.column(name))
    for name in columns_of(spec.whens()):
        with suppress(DataError):
            found = _frames(tables, spec, formulas, {name: uses[name]}, ReadingNotes())
            frames = {role: frames[role].assign(**found[role]) for role in frames}
    placed = Frame(_primary(frames, tables, labels, spec, formulas), "data")
    primary = {role: table for role, table in tables.items() if role != "validation"}
    kept, selection = selected(
        primary, placed, spec, formulas.source, notes, relabelled=bool(labels)
    )
    if "validation" not in tables:
        return kept, (selection, None)
    placed = Frame(frames["validation"], "validation data")
    validation = {"validation": tables["validation"]}
    validation, second = selected(validation, placed, spec, formulas.source, notes)
    return kept | validation, (selection, second)


def _frames(
    tables: dict[str, Sheet],
    spec: Specification,
    formulas: Formulas,
    uses: dict[str, Use],
    notes: ReadingNotes,
) -> dict[str, pd.DataFrame]:
    """Each file's columns among `uses`, in types and spellings that they share."""
    optional = {role: _optional(role, tables, spec, formulas) for role in tables}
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
    return {
        role: pd.DataFrame(by_name, index=range(tables[role].n_rows))
        for role, by_name in columns.items()
    }


def _optional(
    role: str,
    tables: dict[str, Sheet],
    spec: Specification,
    formulas: Formulas,
) -> Collection[str | None]:
    """The columns that a file need not have."""
    rules = column_rules(spec, formulas, of_validation=role == "validation")
    if role == "validation":
        return {*column_uses(spec, formulas)} - {
            *rules,
            spec.treatment,
            formulas.source,
        }
    if not _externals(tables):
        return set()
    names = tables[role].names
    if role == "data":
        external = (n for n, rule in rules.items() if rule.needed_by is Need.EXTERNAL)
        return {formulas.source, *(name for name in external if name not in names)}
    # A source need not record every visit.
    unrecorded = formulas.left.other_visits(spec) - {*names}
    _refuse_short_source(tables[role], formulas.left, unrecorded)
    # Nor every event, of which there is a warning, as for a blank column.
    events = {*columns_of(spec.whens())} - {*names}
    optional = {formulas.source, spec.treatment, *spec.strata, *events}
    return optional - {*rules} | unrecorded


def _refuse_short_source(table: Sheet, left: LeftSide, unrecorded: set[str]) -> None:
    """Wide data that lack the visit which is borrowed, but have an earlier one."""
    visits = left.outcome_columns if left.has(Role.VISIT) else ()
    for at, name in enumerate(visits):
        earlier = [one for one in visits[:at] if one in table.names]
        if earlier and name not in (*table.names, *unrecorded):
            raise DataError(
                f"{table.origin} has no column '{name}'. If that source ends earlier, "
                f"give the plan borrow_until='{earlier[-1]}'. "
                f"{nearest(name, table.names)}"
            )


def _externals(tables: dict[str, Sheet]) -> list[str]:
    return [role for role in tables if role.startswith("external")]


def _primary(
    frames: dict[str, pd.DataFrame],
    tables: dict[str, Sheet],
    labels: dict[str, str],
    spec: Specification,
    formulas: Formulas,
) -> pd.DataFrame:
    if not (externals := _externals(tables)):
        return frames["data"]
    files = [
        SourceFile(frames[role], tables[role].origin, labels.get(role))
        for role in ("data", *externals)
    ]
    return stacked(files, str(formulas.source), spec)


def _with_source(spec: Specification, tables: dict[str, Sheet]) -> Specification:
    """Two files say which rows are the trial's, even if the plan names no column."""
    if not _externals(tables) or source_column(spec) is not None:
        return spec
    if spec.published is not None:
        raise EcborrowError(
            "The plan borrows from published studies, so it uses no external rows. "
            "Remove its [published] table, or leave out --external."
        )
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
