"""Act on the blank cells as their columns' rules say: fill, drop or refuse."""

from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._core.places import UNKNOWN, Places
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.column_rules import Blank, ColumnRule, usual_blank
from ecborrow._data.patients.table import PatientTable
from ecborrow._formula.expression import columns_of
from ecborrow._formula.values import Column, Columns
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


def fill_trial_covariates(
    columns: Columns,
    rules: dict[str, ColumnRule],
    blanks: dict[str, Mask],
    trial: Mask,
    formulas: Formulas,
    title: str,
) -> dict[str, int]:
    """Fill `columns` in place, and count the rows that were filled in each.

    What fills a gap ignores the arm and the outcome, so randomization still holds.
    """
    filled, variables = {}, formulas.baseline_inputs if blanks else ()
    for name in filter(blanks.__contains__, columns_of(variables)):
        rows = blanks[name] & trial
        if rules[name].in_trial is not Blank.FILLED or not rows.any():
            continue
        if not (known := trial & ~rows).any():
            raise DataError(
                f"In the {title}, '{name}' is missing in every trial row, so "
                "nothing can fill it in. Take it out of the formulas."
            )
        has_levels = any(
            name in v.columns and name not in v.as_numbers for v in variables
        )
        columns[name][rows] = _typical(columns[name][known], has_levels)
        filled[name] = int(rows.sum())
    return filled


def _typical(values: Column, has_levels: bool) -> Any:
    """The mean, or the commonest level; of tied levels, the first as they sort."""
    if isinstance(values, pd.Categorical):
        counts = np.bincount(values.codes)
        return min(values.categories[np.flatnonzero(counts == counts.max())])
    levels, counts = np.unique(values, return_counts=True)
    # An infinite value is refused later, by name.
    is_mean = not has_levels and len(levels) > 1 and np.isfinite(levels).all()
    return values.mean() if is_mean else levels[counts.argmax()]


def complete_patients(
    everyone: PatientTable,
    blank_strata: dict[str, Mask],
    spec: Specification,
    formulas: Formulas,
    title: str,
) -> PatientTable:
    """Refuse every blank that is an error at once, or drop the incomplete patients."""
    places, usual = everyone.places, usual_blank(spec)
    if not (everyone.blanks or blank_strata or np.count_nonzero(places.arm == UNKNOWN)):
        return everyone
    refused: dict[str, Mask] = {}
    dropped = np.zeros(len(everyone), dtype=bool)

    def apply(name: str, rows: Mask, meaning: Blank) -> None:
        if meaning is Blank.DROPS_PATIENT:
            dropped[rows] = True
        elif meaning is Blank.REFUSED and rows.any():
            refused[name] = refused.get(name, False) | rows

    no_source, no_arm = places.source == UNKNOWN, places.in_arm(UNKNOWN)
    apply(str(formulas.source), no_source, usual)
    apply(spec.treatment, no_arm, usual)
    rules = {n: rule for n, rule in everyone.rules.items() if n in everyone.blanks}
    for name, rule in rules.items():
        rows = everyone.blanks[name] & rule.needed_by.among(places)
        apply(name, rows & places.trial, rule.in_trial)
        apply(name, rows & places.external, rule.in_external)
        if rule.in_trial is not Blank.MISSING_OUTCOME:
            apply(name, rows & no_source, usual)
    for name, rows in blank_strata.items():
        apply(name, rows & places.trial & ~no_arm, usual)
    if refused:
        raise DataError(
            f"The {title} have missing values: {_by_source(refused, places)}. "
            f"{_cure(set(refused), spec, formulas)}"
        )
    for name, rule in rules.items():
        rows = rule.needed_by.among(places) & ~dropped
        _refuse_infinite(name, everyone.columns[name], rows, title)
    return everyone.without(dropped, "missing")


def _by_source(blanks: dict[str, Mask], places: Places) -> str:
    sources = {
        "trial": places.trial,
        "external": places.external,
        "of unknown source": places.source == UNKNOWN,
    }
    items = []
    for name, blank in blanks.items():
        counts = {source: (blank & rows).sum() for source, rows in sources.items()}
        detail = ", ".join(f"{n:,} {source}" for source, n in counts.items() if n)
        items.append(f"'{name}' in {counted(blank.sum(), 'row')} ({detail})")
    return listing(items, quote=False)


def _cure(names: set[str], spec: Specification, formulas: Formulas) -> str:
    left = formulas.left
    of_outcome = () if left.has(Role.EVENT) else left.columns
    can_impute = names <= {*formulas.input_columns, *of_outcome}
    # One column of an outcome is often blank because of another, as after a death.
    is_composite = len(left.columns) > 1 and not all(p.is_change for p in left.parts)
    by_outcome = is_composite and any(
        name in left.perhaps_follow_up(part) for part in left.parts for name in names
    )
    fill = "Fill them in, as leaving those rows out could select patients by outcome."
    if spec.missing == "impute":
        return (
            "missing='impute' fills in covariates and outcomes that are numbers, but "
            "no arm, source, stratum, known shift, time, event or exposure. "
        ) + (
            fill
            if by_outcome
            else "Fill them in, or leave those rows out with subset=."
        )
    if not by_outcome:
        fill = (
            "Fill them in, take the column out of the model, or pass missing='drop' to "
            "analyse the complete rows."
        )
    return fill + " With missing='impute', no randomized patient is lost." * can_impute


def _refuse_infinite(name: str, column: Column, rows: Mask, title: str) -> None:
    if isinstance(column, np.ndarray) and (count := (np.isinf(column) & rows).sum()):
        raise DataError(
            f"In the {title}, the column '{name}' is infinite in "
            f"{counted(count, 'row')}. Correct those values, or remove the rows."
        )


def check_external_losses(everyone: PatientTable, kept: PatientTable) -> list[Caution]:
    """Warn where a column that the registry lacks has cost most of its rows."""
    lost = everyone.places.external.copy()
    lost[kept.keys] = False
    if (n_lost := int(lost.sum())) <= (n_kept := int(kept.places.external.sum())):
        return []
    counts = {name: (everyone.was_blank(name) & lost).sum() for name in everyone.rules}
    worst = [name for name, n in counts.items() if 2 * n >= max(counts.values())]
    causes = listing((f"'{name}' in {counts[name]:,}" for name in worst), quote=False)
    text = (
        f"{n_lost:,} of the {counted(n_lost + n_kept, 'external row')} were dropped "
        f"for missing values ({causes}), which leaves "
        f"{'little' if n_kept else 'nothing'} to borrow. Take a covariate that the "
        "external source lacks out of the formulas."
    )
    return [Caution("external_rows_dropped", text, tuple(worst))]
