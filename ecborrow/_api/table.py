"""The effects of several fits, side by side."""

from collections.abc import Hashable, Mapping

import pandas as pd

from ecborrow._api.results import Results
from ecborrow._core.estimators import MAIN_ESTIMATORS, SHRINKAGE
from ecborrow._inference.multiplicity import ADJUSTMENTS, effects_table
from ecborrow._shared.calls import strict_options
from ecborrow._shared.checks import check_choice
from ecborrow.errors import EcborrowError


@strict_options
def table(
    results: Mapping[Hashable, Results],
    adjust: str | None = None,
    *,
    estimator: str = SHRINKAGE,
) -> pd.DataFrame:
    """Gather the effects of several fits, each under its own hypothesis and cap.

    Parameters
    ----------
    results : mapping
        The fits by name. A fit with several treated arms has a row for each.
    adjust : {"holm", "bonferroni"}, optional
        Adds ``adjusted_pvalue``, with every row as one family of tests. The fits must
        then share one `alpha`, and be all one-sided or all two-sided. An effect with
        no p-value still counts as a test. The intervals are not adjusted.
    estimator : {"shrinkage", "trial_only", "unadjusted", "augmented"}

    Returns
    -------
    pandas.DataFrame
        The index is (``fit``, ``estimand``). ``scale`` names each effect's scale, on
        which a ratio is a log. The columns of `Results.estimates` follow, then each
        fit's ``null``, ``alternative``, ``alpha`` and ``max_inflation``.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> data = ecb.datasets.load_lalonde()
    >>> fits = {
    ...     name: ecb.Model(f"{name} ~ age", data, treatment="treat", source="R").fit()
    ...     for name in ("re78", "re_dif")
    ... }
    >>> list(ecb.table(fits, adjust="holm").index)
    [('re78', 'effect'), ('re_dif', 'effect')]
    """
    if not isinstance(results, Mapping) or not results:
        raise EcborrowError(
            "table takes a dict of at least one fit by name, as in "
            "table({'pain': first, 'sleep': second})."
        )
    for name, result in results.items():
        if not isinstance(result, Results):
            raise EcborrowError(
                f"The entry {name!r} is a {type(result).__name__}. Each must be the "
                "result of a fit, as Model.fit or Plan.fit returns it."
            )
    if adjust is not None:
        check_choice("adjust", adjust, ADJUSTMENTS)
    check_choice("estimator", estimator, MAIN_ESTIMATORS)
    analyses = {name: result._analysis for name, result in results.items()}
    return effects_table(analyses, estimator, adjust)
