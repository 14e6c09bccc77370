"""Judge an external source before the trial is unblinded."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ecborrow._api.plan import Plan
from ecborrow._data.blind.study import read_blind
from ecborrow._diagnostics.feasibility.forecast import (
    Forecast,
    read_allocation,
    require_one_guard,
)
from ecborrow._output.feasibility import feasibility_document, feasibility_summary
from ecborrow._output.report.provenance import check_title
from ecborrow._output.summary.summary import Summary
from ecborrow._output.writing import write_report
from ecborrow._shared.calls import strict_options, warn
from ecborrow.errors import EcborrowError


class Feasibility:
    """What external patients are likely to be worth, as `feasibility` returns it.

    Its figures suppose that the concept shift leaves out the outcome, that one effect
    holds for all, and that outcomes are as variable and as complete in both sources.
    Under ``borrow_until`` they are for the whole follow-up, and so are upper bounds.
    """

    def __init__(self, forecast: Forecast) -> None:
        self._forecast = forecast

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def effective_controls(self) -> float:
        """The controls' effective number, the trial's own included."""
        return self._forecast.effective_controls

    @property
    def gain(self) -> float:
        """r², the share of the effect's variance that borrowing can remove."""
        return self._forecast.gain

    @property
    def power(self) -> pd.DataFrame:
        """The large-sample power and error, for the trial alone and with borrowing.

        The rows are ``trial_only``, ``uncapped`` and ``capped``, by the plan's
        ``max_inflation`` or else by 2. At the effect for which the trial alone has 80%
        power, ``power`` is with no drift, and ``least_power`` with the worst.
        ``worst_error`` is the highest one-sided type I error at any drift.
        """
        outlooks = self._forecast.outlooks
        return pd.DataFrame(outlooks.values(), pd.Index(outlooks, name="analysis"))

    def balance(self) -> pd.DataFrame:
        """Compare the covariates of the sources, as `Results.balance` does."""
        return self._forecast.balance()

    def summary(self) -> Summary:
        """Return the page as a `Summary`, which prints as text."""
        return feasibility_summary(self._forecast)

    @strict_options
    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write the page as HTML, or for a name that ends in ``.docx`` as Word.

        Parameters
        ----------
        path : str or path
            The file to write, whole or not at all.
        title : str, optional
            The heading, as plain text. By default it names the outcome.
        """
        check_title(title)
        write_report(path, feasibility_document(self._forecast, title))


@strict_options
def feasibility(
    plan: Plan, data: Any, *, allocation: float | Sequence[float]
) -> Feasibility:
    """Judge the external patients, without reading a trial patient's arm or outcome.

    Parameters
    ----------
    plan : Plan
        The analysis, with the default ``baseline``, ``rule`` and ``effect``, and no
        published studies. A part of a subset that tests an outcome or a visit is
        applied to the external rows alone, with a warning. One that tests the trial's
        arms is an error.
    data : data frame
        The trial's patients and the external ones, as for `Plan.fit`. The columns of
        arms, visits, events and outcomes may be blank in the trial, or absent.
    allocation : float or list of float
        The share of the trial that is treated: 2/3 for 2:1. With several treated arms,
        list the share of each; the figures are for the first one's effect.

    Returns
    -------
    Feasibility

    Examples
    --------
    >>> import ecborrow as ecb
    >>> terms = "age + log(bili) + albumin + edema"
    >>> plan = ecb.Plan(
    ...     f"Surv(time, death) ~ {terms}",
    ...     treatment="treat", concept_shift=f"R ~ {terms}", horizon=1825,
    ... )
    >>> blinded = ecb.datasets.load_pbc().drop(columns="treat")
    >>> check = ecb.feasibility(plan, blinded, allocation=0.5)
    >>> print(f"{check.effective_controls:.0f} controls, gain {check.gain:.0%}")
    254 controls, gain 19%
    """
    if not isinstance(plan, Plan):
        raise EcborrowError(
            f"feasibility takes a Plan first, not a {type(plan).__name__}. Make one "
            "with ecborrow.Plan, or read one with Plan.load."
        )
    shares = read_allocation(allocation)
    require_one_guard(plan._options)
    study = read_blind(plan._spec, data)
    forecast = Forecast(study, plan._options, shares, plan.fingerprint)
    warn([*filter(None, [forecast.not_as_planned]), *forecast.cautions])
    return Feasibility(forecast)
