"""A plan's error rates over a grid of drifts and effects."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ecborrow._api.plan import Plan
from ecborrow._core.estimators import MAIN_ESTIMATORS
from ecborrow._inference.resampling.replicates import Seed, seed_sequence
from ecborrow._shared.calls import strict_options, warn
from ecborrow._simulation import runner
from ecborrow._simulation.approximate.error_rates import APPROXIMATE, check_method
from ecborrow._simulation.approximate.sequential import approximation_of
from ecborrow._simulation.fitting import RELAXED
from ecborrow._simulation.performance import (
    MEASURES,
    Rates,
    performance_table,
    rates_of,
)
from ecborrow._simulation.reports.description import describe
from ecborrow._simulation.reports.noted_frame import NotedFrame
from ecborrow._simulation.reports.plot_method import beside_pandas
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.sequential.stopping import Stops, looks_notes
from ecborrow._simulation.tally import trouble_notes
from ecborrow._simulation.variation import Adjustable, RunSettings, Variation, grid
from ecborrow._simulation.whole_trial import with_whole_trial
from ecborrow.errors import EcborrowError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED = (
    "effect",
    "drift",
    "estimator",
    "rejection",
    "rejection_mcse",
    "rmse",
    "rmse_mcse",
)


class OperatingCharacteristics(NotedFrame):
    """The data frame that `operating_characteristics` returns.

    It has a row for each ``effect``, ``drift`` and ``estimator``, followed by the
    columns of `Simulation.summary` for the effect. Where ``effect`` is the null,
    ``rejection`` is the type I error. A selection of its rows keeps the methods.

    Attributes
    ----------
    stops : pandas.DataFrame or None
        For a plan with looks, `Simulation.stops` at each effect and drift.
    notes : list of str
        The failures and warnings over the whole grid, and then the plan's cap, if any.
    method : str
        ``"simulation"`` or ``"approximate"``.
    """

    @beside_pandas(*_PLOTTED)
    @strict_options
    def plot(
        self, *, estimators: Sequence[str] = ("trial_only", "shrinkage")
    ) -> "Figure":
        """Plot rejection and root mean squared error against drift, for each effect.

        Parameters
        ----------
        estimators : list of str
            The estimators to draw. Bars reach two Monte Carlo errors each way.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._simulation.reports import plots

        return plots.characteristics(self, self._checked(_PLOTTED), estimators)

    @strict_options
    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report, as HTML or for Word, with a paragraph of methods.

        It has the error rates against drift, the assumptions and the plan.

        Parameters
        ----------
        path : str or path
            As in `Results.report`.
        """
        from ecborrow._simulation.reports import pages

        description = self._checked(
            [*_PLOTTED, *MEASURES, "bias_mcse", "coverage_mcse"]
        )
        pages.write_characteristics(
            path, pd.DataFrame(self), self.stops, description, self.notes
        )


@strict_options
def operating_characteristics(
    scenario: Adjustable,
    plan: Plan,
    *,
    drifts: Iterable[float],
    effects: Iterable[float] | None = None,
    reps: int = 1000,
    seed: Seed = None,
    n_jobs: int = 1,
    alpha: float | None = None,
    null: float | None = None,
    alternative: str | None = None,
    arm: object = None,
    method: str = "simulation",
) -> OperatingCharacteristics:
    """Simulate a plan at each drift and effect.

    Every cell uses the same random numbers, so its errors are correlated with its
    neighbours': a smooth curve is no more precise than its ``_mcse`` columns say.

    Parameters
    ----------
    scenario : Scenario or callable
        One from `ecborrow.scenarios`, or a function of the keywords ``drift`` and
        ``effect`` that returns a `Scenario`.
    plan : Plan
    drifts : list of float
        The drifts. Moderate ones do the most harm, so fill in the range.
    effects : list of float, optional
        The true effects, on the plan's scale. By default `null` and the built-in
        scenario's own.
    reps : int
        The replicates in each cell.
    seed, n_jobs, alpha, null, alternative
        As in `simulate`.
    arm : label, optional
        With several treated arms, the one whose effect is reported.
    method : {"simulation", "approximate"}
        ``"approximate"`` makes a few draws at a few settings, at most a fifth of `reps`
        (or 30) at each, and finds the rest by large-sample integrals. Its ``_mcse``
        columns are blank. Explore with it, and confirm by simulation. It does not apply
        to ``sources="separate"``, ``effect="by_arm"`` or `published` studies.

    Returns
    -------
    OperatingCharacteristics
        A pandas data frame, with `plot` and `report` methods.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> plan = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x")
    >>> table = ecb.operating_characteristics(
    ...     ecb.scenarios.hybrid(), plan, drifts=[0, 0.3], reps=10, seed=1
    ... )
    >>> list(table.columns[:4])
    ['effect', 'drift', 'estimator', 'bias']
    """
    runner.check_plan(plan)
    check_method(method, plan)
    hypothesis = plan._options.hypothesis.overridden(alpha, null, alternative)
    variation = Variation(scenario, plan, arm, ("drift", "effect"))
    if effects is None:
        if variation.default_effect is None:
            raise EcborrowError(
                "A scenario function has no effect of its own. List the true effects, "
                "as in effects=[0, 0.3]."
            )
        effects = (hypothesis.null, variation.default_effect)
    effects, drifts = grid("effects", effects), grid("drifts", drifts)
    # Build every scenario first, so that an invalid one fails before any is simulated.
    cells = {
        (effect, drift): variation.at(effect=effect, drift=drift)
        for effect, drift in product(effects, drifts)
    }
    settings = RunSettings(
        variation=variation,
        plan=plan,
        hypothesis=hypothesis,
        reps=reps,
        root=seed_sequence(seed),
        n_jobs=n_jobs,
    )
    evaluate = _approximated if method == APPROXIMATE else _simulated
    results, trouble, caveats = evaluate(cells, settings)
    least = min(drifts, key=abs)
    relaxed = {e: rates for e in effects if (rates := results[e, least].relaxed)}

    powered = {
        f"at a true effect of {effect:.4g}": cells[effect, drifts[0]]
        for effect in effects
        if not hypothesis.holds_at(effect)
    }
    description = with_whole_trial(describe(settings, method), settings, powered)
    notes = [
        *caveats,
        *trouble,
        *description.whole_trial,
        *variation.notes,
        *description.test.notes(),
    ]
    warn(trouble)
    table = OperatingCharacteristics.of(
        _stacked({cell: one.table for cell, one in results.items()}),
        replace(description, relaxed_rates=relaxed),
        [*notes, *looks_notes(plan._options.looks)],
    )
    if stops := {cell: one.stops for cell, one in results.items() if one.stops}:
        table.stops = _stacked({c: s.table(MAIN_ESTIMATORS) for c, s in stops.items()})
    return table


Cell = tuple[float, float]  # an effect and a drift


class _AtCell(NamedTuple):
    table: pd.DataFrame
    stops: Stops | None
    relaxed: Rates | None


def _approximated(
    cells: dict[Cell, Scenario], settings: RunSettings
) -> tuple[dict[Cell, _AtCell], list[str], list[str]]:
    """Also the notes on trouble, and the caveats."""
    approximation, results = approximation_of(settings), {}
    effects, drifts = (list(dict.fromkeys(axis)) for axis in zip(*cells, strict=True))
    profiles = {effect: approximation.profile(effect, drifts) for effect in effects}
    for effect, drift in cells:
        inputs, relaxed = profiles[effect].at(drift), None
        if settings.relaxed:
            rate = approximation.rejection(inputs, RELAXED, effect)
            relaxed = Rates(rate, math.nan, inputs.failed)
        results[effect, drift] = _AtCell(
            approximation.table(inputs, effect),
            approximation.stops(inputs, effect),
            relaxed,
        )
    return results, approximation.trouble(), approximation.notes()


def _simulated(
    cells: dict[Cell, Scenario], settings: RunSettings
) -> tuple[dict[Cell, _AtCell], list[str], list[str]]:
    shared = (
        settings.plan,
        settings.hypothesis,
        settings.reps,
        settings.root,
        settings.n_jobs,
    )
    runs: Iterable[runner.Run | runner.Unfitted] = (
        runner.run(cell, *shared, f"Cell {number} of {len(cells)}")
        for number, cell in enumerate(cells.values(), 1)
    )
    if settings.plan._options.looks is not None:
        runs = runner.run_with_looks(list(cells.values()), *shared, "Simulating")
    results, reasons, cautions, estimand = {}, [], [], settings.variation.estimand
    for (effect, drift), run in zip(cells, runs, strict=True):
        if isinstance(run, runner.Unfitted):
            raise runner.all_failed_error(
                run, settings.reps, f" at effect {effect:g}, drift {drift:g}"
            )
        results[effect, drift] = _AtCell(
            performance_table(run).drop(columns="truth").xs(estimand, level="estimand"),
            run.stops,
            rates_of(run, RELAXED, estimand) if settings.relaxed else None,
        )
        reasons += run.reasons
        cautions += run.cautions
    return results, trouble_notes(reasons, cautions), []


def _stacked(tables: dict[Cell, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["effect", "drift"]).reset_index()
