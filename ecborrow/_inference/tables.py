"""Estimates with their intervals, as labelled tables."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.estimators import ESTIMATORS, MAIN_ESTIMATORS
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.intervals import Wald, infer
from ecborrow._shared.checks import is_number
from ecborrow.errors import EcborrowError


def estimand_index(estimands: Iterable[Estimand]) -> pd.Index:
    return pd.Index([estimand.label for estimand in estimands], name="estimand")


def estimator_index(
    estimators: Sequence[str], estimands: Sequence[Estimand]
) -> pd.MultiIndex:
    """Every pair, with levels in order of appearance so that pandas finds it sorted."""
    return pd.MultiIndex(
        levels=[estimators, [estimand.label for estimand in estimands]],
        codes=np.divmod(np.arange(len(estimators) * len(estimands)), len(estimands)),
        names=["estimator", "estimand"],
        verify_integrity=False,
    )


def index_in_order(
    keys: Sequence[tuple[Hashable, ...]], names: list[str]
) -> pd.MultiIndex:
    """With levels so ordered that pandas finds the keys sorted, if any order does."""
    levels, codes = [], []
    for at in range(len(names)):
        order = TopologicalSorter({key[at]: () for key in keys})
        for above, below in pairwise(keys):
            if above[:at] == below[:at] and above[at] != below[at]:
                order.add(below[at], above[at])
        try:
            labels = list(order.static_order())
        except CycleError:
            labels = list(dict.fromkeys(key[at] for key in keys))
        levels.append(pd.Index(labels, dtype=object, tupleize_cols=False))
        codes.append([labels.index(key[at]) for key in keys])
    return pd.MultiIndex(levels, codes, names=names)


def estimate_table(
    analysis: Analysis, hypothesis: Hypothesis, others: Mapping[str, Estimate] = {}
) -> pd.DataFrame:
    """One row for each estimator and estimand."""
    cov_type = analysis.options.cov_type
    rules = [infer(analysis, hypothesis, name) for name in analysis.estimates]
    rules += [Wald.of(found, cov_type, hypothesis) for found in others.values()]
    parts = [rule.columns() for rule in rules]
    columns = {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
    index = estimator_index([*analysis.estimates, *others], analysis.shrunk.estimands)
    return pd.DataFrame(columns, index)


def effect_tables(
    analysis: Analysis,
    hypothesis: Hypothesis,
    comparators: bool = True,
    weight: float | None = None,
) -> dict[Estimand, pd.DataFrame]:
    """For each effect, a row for each estimator; NaN for one that does not exist."""
    if weight is not None and not (is_number(weight) and 0 <= weight <= 1):
        raise EcborrowError(
            "weight is the external rows' share of the control mean, so it must lie "
            f"from 0 to 1, not {weight!r}."
        )
    others = analysis.comparators(weight) if comparators else {}
    table = estimate_table(analysis, hypothesis, others)
    order = [*ESTIMATORS] if comparators else MAIN_ESTIMATORS
    effects = analysis.sample.effects
    return {e: table.xs(e.label, level="estimand").reindex(order) for e in effects}


def stacked_tables(name: str, tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Tables of `estimate_table`, under a first level called `name`, in their order."""
    table = pd.concat(tables, names=[name])
    levels = [table.index.get_level_values(at) for at in range(table.index.nlevels)]
    # With levels in order of appearance, pandas finds the index sorted.
    codes, labels = zip(*map(pd.factorize, levels), strict=True)
    return table.set_axis(pd.MultiIndex(labels, codes, names=table.index.names))
