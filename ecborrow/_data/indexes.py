"""The indexes of result tables, ordered so that pandas can look rows up quickly."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from ecborrow._core.estimands import Estimand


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


def stacked_tables(name: str, tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Tables of `estimate_table`, under a first level called `name`, in their order."""
    table = pd.concat(tables, names=[name])
    levels = [table.index.get_level_values(at) for at in range(table.index.nlevels)]
    # With levels in order of appearance, pandas finds the index sorted.
    codes, labels = zip(*map(pd.factorize, levels), strict=True)
    return table.set_axis(pd.MultiIndex(labels, codes, names=table.index.names))
