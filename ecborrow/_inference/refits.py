"""The same study with its endpoint changed: another time, say. Tables gather these."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace

import pandas as pd

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.options import FitOptions
from ecborrow._core.working_models import fit_working_models


def refit(
    analysis: Analysis,
    change: Callable[[Endpoint], Endpoint],
    options: FitOptions | None = None,
) -> Analysis:
    """`change` is applied to a validation sample too. No formula is evaluated again."""
    sample, later = analysis.sample, analysis.sample.validation
    if later is not None and later.endpoint is not None:
        later = later._replace(endpoint=change(later.endpoint))
    sample = replace(sample, endpoint=change(sample.endpoint), validation=later)
    models = fit_working_models(sample, reuse=replace(analysis.models, outcomes={}))
    return analyse(sample, options or analysis.options, models)


def stacked(name: str, tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Tables of `estimate_table`, under a first level called `name`, in their order."""
    table = pd.concat(tables, names=[name])
    levels = [table.index.get_level_values(at) for at in range(table.index.nlevels)]
    # With levels in order of appearance, pandas finds the index sorted.
    codes, labels = zip(*map(pd.factorize, levels), strict=True)
    return table.set_axis(pd.MultiIndex(labels, codes, names=table.index.names))
