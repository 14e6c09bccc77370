"""The columns that a draw takes from the registry, and the trial's randomization."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Ints, Mask
from ecborrow._data.columns.frame import Frame
from ecborrow._formula.expression import columns_of
from ecborrow._shared.labels import label
from ecborrow._simulation.registry.entry import (
    Entry,
    in_trial_subsets,
    meets,
)
from ecborrow._simulation.registry.reading import Registry, condition_columns
from ecborrow._simulation.registry.writing import as_array

_AS_EXTERNAL, _AS_CONTROL, _AS_TREATED = range(3)
_SMALLEST_BLOCK, _FINEST_RATIO = 4, 20


@dataclass(frozen=True, eq=False)
class Baseline:
    """Each column has the registry three times: as external, control and treated rows.

    `real` are the columns that keep each patient's own value. `stratum` numbers the
    strata that the registry has, and `invented` names those that it lacks.
    """

    size: int
    columns: dict[str, Any]
    real: frozenset[str]
    stratum: Ints | None
    invented: list[str]

    def draw(
        self, rng: np.random.Generator, rows: Ints, n_trial: int, allocation: float
    ) -> tuple[dict[str, Any], Mask]:
        """The columns of these patients, the trial's first; and who is treated."""
        new_strata = {name: rng.integers(1, 3, len(rows)) for name in self.invented}
        treated = np.zeros(len(rows), dtype=bool)
        if self.stratum is None and not new_strata:
            # The rows are exchangeable, so treating the first ones is a randomization.
            treated[: round(allocation * n_trial)] = True
        else:
            stratum = 0 * rows if self.stratum is None else self.stratum[rows]
            for column in new_strata.values():
                stratum = 2 * stratum + column - 1
            treated[:n_trial] = _in_blocks(rng, stratum[:n_trial], allocation)
        role = np.where(treated, _AS_TREATED, _AS_CONTROL)
        role[n_trial:] = _AS_EXTERNAL
        at = role * self.size + rows
        return {
            name: column[at] for name, column in self.columns.items()
        } | new_strata, treated


def block(allocation: float) -> Mask:
    ratio = Fraction(allocation).limit_denominator(_FINEST_RATIO)
    ratio = min(max(ratio, Fraction(1, _FINEST_RATIO)), 1 - Fraction(1, _FINEST_RATIO))
    times = -(-_SMALLEST_BLOCK // ratio.denominator)
    return np.arange(times * ratio.denominator) < times * ratio.numerator


def _in_blocks(rng: np.random.Generator, stratum: Ints, allocation: float) -> Mask:
    """Each stratum has blocks of its own, and leaves its last unfinished."""
    one, order = block(allocation), np.argsort(stratum, kind="stable")
    sizes = np.unique(stratum, return_counts=True)[1]
    blocks = -(-sizes // len(one))
    places = rng.permuted(np.tile(one, (blocks.sum(), 1)), axis=1).ravel()
    unused = blocks * len(one) - sizes
    treated = np.empty(len(stratum), dtype=bool)
    treated[order] = places[
        np.arange(len(order)) + np.repeat(unused.cumsum() - unused, sizes)
    ]
    return treated


def baseline_columns(
    registry: Registry, entry: Entry, eligible: str | None
) -> Baseline:
    """Only what the plan reads is kept, as any other column may hold an outcome."""
    spec, frame, formulas = registry.spec, registry.frame, registry.formulas
    strata = [name for name in spec.strata if not frame.is_blank(name)]
    real = {*strata, *condition_columns(eligible, frame)}
    real |= {*columns_of(formulas.expressions), *registry.left.columns}
    real |= {spec.treatment, formulas.source or spec.treatment}
    drawn = {*formulas.left.outcome_columns, *registry.left.outcome_columns}
    drawn |= {n for n in (spec.id, spec.visit, *spec.strata) if n and n not in strata}
    real -= drawn
    asked = {
        c for text in spec.conditions.values() for c in condition_columns(text, frame)
    }
    size = len(registry)

    def tripled(name: str, patients: Ints, trial: Ints) -> pd.Series:
        column = (
            frame[name] if name in frame.names else pd.Series(np.full(size, np.nan))
        )
        if name not in entry.constants:
            return column.take(np.r_[patients, trial, trial]).reset_index(drop=True)
        control = entry.constants[name]
        treated = entry.treated if name == spec.treatment else control
        at = np.r_[patients, np.repeat([size, size + 1], size)]
        return _followed_by(column, [control, treated]).take(at).reset_index(drop=True)

    everyone = np.arange(size)
    names = dict.fromkeys([*frame.names, *entry.constants])
    table = {n: tripled(n, everyone, everyone) for n in names if n in real | asked}
    # A column that only a condition reads gets one passing value, where that will do.
    for name in [name for name in table if name not in real | drawn]:
        same = tripled(name, 0 * everyone, np.full(size, entry.eligible[0]))
        if _passes(table | {name: same}, registry, entry.eligible):
            table[name] = same

    stratum = None
    for name in strata:
        codes, labels = frame.encoded(name)
        stratum = codes + (0 if stratum is None else stratum * len(labels))
    columns = {
        name: as_array(column) for name, column in table.items() if name not in drawn
    }
    invented = [name for name in spec.strata if name not in strata]
    return Baseline(size, columns, frozenset(real), stratum, invented)


def _passes(table: dict[str, pd.Series], registry: Registry, eligible: Ints) -> bool:
    data, size, spec = pd.DataFrame(table), len(registry), registry.spec
    trial = data.take(np.r_[size + eligible, 2 * size + eligible])
    return bool(
        meets(Frame(data[:size], "data"), spec, "subset", "external_subset").all()
        and in_trial_subsets(Frame(trial, "data"), spec).all()
    )


def _followed_by(column: pd.Series, values: list[Any]) -> pd.Series:
    """In the column's own type, if that can hold the new values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        known = {label(level): level for level in column.cat.categories}
        values = [known.get(label(value), value) for value in values]
        new = [
            v for v in dict.fromkeys(values) if label(v) not in known and pd.notna(v)
        ]
        column = column.cat.add_categories(new)
    try:
        extra = pd.Series(values, dtype=column.dtype)
    except (TypeError, ValueError):
        extra = pd.Series(values)
    if [*map(label, extra)] != [*map(label, values)]:
        extra = pd.Series(values)
    if extra.dtype == column.dtype:
        return pd.concat([column, extra])
    return pd.Series([*column, *extra]).infer_objects()
