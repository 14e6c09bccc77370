"""Several effects together: adjusted p-values, and Cochran's test of equality."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._data.indexes import index_in_order
from ecborrow._inference.tables import estimate_table
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError

# Both hold under any dependence, and effects share their patients.
ADJUSTMENTS = ("holm", "bonferroni")


def effects_table(
    analyses: Mapping[Hashable, Analysis], estimator: str, adjust: str | None
) -> pd.DataFrame:
    parts = {name: _effects(one, estimator) for name, one in analyses.items()}
    keys = [(name, effect) for name, part in parts.items() for effect in part.index]
    table = pd.concat(parts.values()).set_axis(
        index_in_order(keys, ["fit", "estimand"])
    )
    if adjust is not None:
        _require_one_kind_of_test(analyses)
        adjusted = _adjusted(table["pvalue"].to_numpy(), adjust)
        table.insert([*table].index("pvalue") + 1, "adjusted_pvalue", adjusted)
    return table


def _effects(analysis: Analysis, estimator: str) -> pd.DataFrame:
    options = analysis.options
    rows = estimate_table(analysis, options.hypothesis).loc[estimator]
    rows = rows.loc[[effect.label for effect in analysis.sample.effects]]
    rows.insert(0, "scale", analysis.contrast.title)
    cap = options.max_inflation if estimator == SHRINKAGE else None
    return rows.assign(
        null=float(options.null),
        alternative=options.alternative,
        alpha=options.alpha,
        max_inflation=np.nan if cap is None else float(cap),
    )


def _require_one_kind_of_test(analyses: Mapping[Hashable, Analysis]) -> None:
    """A one-sided 0.04 and a two-sided 0.04 cannot be ranked, nor held to one level."""
    kinds: dict[str, list[Hashable]] = {}
    for name, analysis in analyses.items():
        test = analysis.options.hypothesis
        kinds.setdefault(f"{test.sided} at alpha={test.alpha:.12g}", []).append(name)
    if len(kinds) > 1:
        listed = "; ".join(f"{kind}: {listing(names)}" for kind, names in kinds.items())
        raise EcborrowError(
            f"adjust= holds all the p-values to one level, but the tests differ "
            f"({listed}). Give the fits one alpha, and make them all one-sided or all "
            "two-sided. A two-sided 0.05 is a one-sided 0.025 on each side."
        )


def _adjusted(pvalues: Floats, method: str) -> Floats:
    """A test with no p-value was still planned, so it counts, and never rejects."""
    from statsmodels.stats.multitest import multipletests

    absent = np.isnan(pvalues)
    adjusted = multipletests(np.where(absent, 1, pvalues), method=method)[1]
    return np.where(absent, np.nan, adjusted)


def cochran_pvalue(estimates: Floats, std_errs: Floats) -> float:
    """Q = Σ w (θ − θ̄)², with w = 1 / σ² and θ̄ the w-weighted mean, against χ²(k − 1).

    An estimate with no error takes no part, and fewer than two give NaN.
    """
    usable = np.isfinite(estimates) & (std_errs > 0)
    if usable.sum() < 2:
        return np.nan
    estimates, std_errs = estimates[usable], std_errs[usable]
    centre = np.average(estimates, weights=(std_errs.min() / std_errs) ** 2)
    q = (((estimates - centre) / std_errs) ** 2).sum()
    return float(chdtrc(len(estimates) - 1, q))
