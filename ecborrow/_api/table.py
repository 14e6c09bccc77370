"""The effects of several fits, side by side."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from ecborrow._api.results import Results
from ecborrow._core.estimators import MAIN_ESTIMATORS, SHRINKAGE
from ecborrow._inference.multiplicity import ADJUSTMENTS, effects_table
from ecborrow._shared.calls import strict_options
from ecborrow._shared.checks import check_choice
from ecborrow.errors import EcborrowError


@strict_options
def table(
    results: Mapping[Hashable, Results] | Sequence[Results],
    adjust: str | None = None,
    *,
    estimator: str = SHRINKAGE,
) -> pd.DataFrame:
    """Gather the effects of several fits, each under its own hypothesis and cap.

    Parameters
    ----------
    results : dict or list of Results
        The fits by name. In a list each is named for its outcome, and numbered if two
        share one. A fit with several treated arms has a row for each.
    adjust : {"holm", "bonferroni"}, optional
        Adds ``adjusted_pvalue``, with every row as one family of tests. The fits must
        then share one `alpha`, and be all one-sided or all two-sided. An effect with
        no p-value still counts as a test. The intervals are not adjusted.
    estimator : {"shrinkage", "trial_only", "unadjusted", "augmented"}
        Whose effects to give.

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
    >>> fits = [
    ...     ecb.Model(f"{name} ~ age", data, treatment="treat", source="R").fit()
    ...     for name in ("re78", "re_dif")
    ... ]
    >>> list(ecb.table(fits, adjust="holm").index)
    [('re78', 'effect'), ('re_dif', 'effect')]
    """
    if not isinstance(results, Mapping | list | tuple) or not results:
        raise EcborrowError(
            "table takes a list or dict of at least one fit, as in "
            "table([first, second]) or table({'pain': first, 'sleep': second})."
        )
    entries = results.items() if isinstance(results, Mapping) else enumerate(results)
    for name, result in entries:
        if not isinstance(result, Results):
            raise EcborrowError(
                f"The entry {name!r} is a {type(result).__name__}. Each must be the "
                "result of a fit, as Model.fit or Plan.fit returns it."
            )
    if adjust is not None:
        check_choice("adjust", adjust, ADJUSTMENTS)
    check_choice("estimator", estimator, MAIN_ESTIMATORS)
    named = results if isinstance(results, Mapping) else _by_outcome(results)
    analyses = {name: result._analysis for name, result in named.items()}
    return _WholeFrame(effects_table(analyses, estimator, adjust))


def _by_outcome(results: Sequence[Results]) -> Mapping[Hashable, Results]:
    names = [result._study.formulas.left.text for result in results]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return dict(zip(names, results, strict=True))


class _WholeFrame(pd.DataFrame):
    """pandas would print no middle columns, which are the interval and the p-value."""

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """A stored table is a plain one, which opens without ecborrow."""
        return pd.DataFrame, (pd.DataFrame(self),)

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None):
            return str(super().__repr__())
