"""A binary outcome: each arm's share, and Fisher's or Mantel and Haenszel's test."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.places import CONTROL
from ecborrow._inference.conventional.rows import Arms, Numbers, Row

_NO_TEST = "The outcome never varies where both arms have patients."
_NO_RATIO = "A count of 0 makes the odds ratio 0 or infinite."


def share_rows(arms: Arms, y: Floats, alpha: float) -> Iterator[Row]:
    from statsmodels.stats.proportion import proportion_confint

    for mean, rows in arms.means().items():
        events, size = int(y[rows].sum()), int(rows.sum())
        numbers = Numbers(note="The arm has no observed outcome.")
        if size:
            limits = proportion_confint(events, size, alpha, method="beta")
            numbers = Numbers(events / size, *limits)
        method = "Clopper and Pearson's exact limits"
        yield Row("proportion", mean, "proportion", method, size, numbers)

    name, test, method = "fisher", _fisher, "Fisher's exact test, with exact limits"
    if arms.is_stratified:
        name, test = "mantel_haenszel", _mantel_haenszel
        method = "Mantel and Haenszel's test (χ², uncorrected), within strata"
    for effect, rows in arms.pairs().items():
        # By stratum, then treated before control, then events before the others.
        tables = np.zeros((arms.strata.max() + 1, 2, 2), dtype=int)
        cells = arms.strata[rows], 1 * (arms.arm[rows] == CONTROL), 1 * (y[rows] == 0)
        np.add.at(tables, cells, 1)
        # A table with an empty margin says nothing, and one of a single row is 0/0.
        tables = tables[tables.sum(axis=1).all(axis=1) & tables.sum(axis=2).all(axis=1)]
        numbers = test(tables, alpha) if len(tables) else Numbers(note=_NO_TEST)
        yield Row(name, effect, "odds ratio", method, int(rows.sum()), numbers)


def _fisher(tables: Ints, alpha: float) -> Numbers:
    from scipy.stats import fisher_exact
    from scipy.stats.contingency import odds_ratio

    ratio, pvalue = odds_ratio(tables[0]), fisher_exact(tables[0]).pvalue
    given = ratio.statistic, *ratio.confidence_interval(1 - alpha)
    estimate, lower, upper = (x if 0 < x < np.inf else np.nan for x in given)
    note = _NO_RATIO if np.isnan(estimate) else ""
    return Numbers(estimate, lower, upper, pvalue=pvalue, note=note)


def _mantel_haenszel(tables: Ints, alpha: float) -> Numbers:
    from statsmodels.stats.contingency_tables import StratifiedTable

    pooled = StratifiedTable(np.moveaxis(tables, 0, -1).astype(float))
    statistic = pooled.test_null_odds(correction=False).statistic
    test = Numbers(statistic=statistic, pvalue=chdtrc(1, statistic))
    if not (tables[:, 0] * tables[:, 1, ::-1]).any(axis=0).all():
        return test._replace(note=_NO_RATIO)
    lower, upper = pooled.oddsratio_pooled_confint(alpha)
    return test._replace(estimate=pooled.oddsratio_pooled, lower=lower, upper=upper)
