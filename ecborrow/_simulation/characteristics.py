"""A plan's error rates over a grid of drifts and effects."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from ecborrow._api.plan import Plan
from ecborrow._inference.replicates import Seed, seed_sequence
from ecborrow._shared.calls import strict_options, warn
from ecborrow._simulation import runner
from ecborrow._simulation.noted_frame import NotedFrame
from ecborrow._simulation.performance import performance_table
from ecborrow._simulation.promise import Promise
from ecborrow._simulation.tally import trouble_notes
from ecborrow._simulation.variation import Adjustable, Variation, grid
from ecborrow.errors import EcborrowError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OperatingCharacteristics(NotedFrame):
    """The data frame that `operating_characteristics` returns.

    It has a row for each ``effect``, ``drift`` and ``estimator``, followed by the
    columns of `Simulation.summary` for the effect. Where ``effect`` is the null,
    ``rejection`` is the type I error.

    Attributes
    ----------
    notes : list of str
        The failures and warnings over the whole grid, and then the plan's cap, if any.
    """

    _metadata: ClassVar[list[str]] = ["notes", "_promise"]
    _promise: Promise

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
        from ecborrow._simulation import plots

        return plots.characteristics(self, self._promise, estimators)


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

    Returns
    -------
    OperatingCharacteristics
        A pandas data frame, with a `plot` method.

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
    hypothesis = plan._options.hypothesis.overridden(alpha, null, alternative)
    variation = Variation(scenario, plan, arm, ("drift", "effect"))
    if effects is None:
        if variation.own_effect is None:
            raise EcborrowError(
                "A scenario function has no effect of its own. List the true effects, "
                "as in effects=[0, 0.3]."
            )
        effects = (hypothesis.null, variation.own_effect)
    # Every scenario first, so that a bad corner of the grid wastes no time.
    cells = {
        (effect, drift): variation.at(effect=effect, drift=drift)
        for effect, drift in product(grid("effects", effects), grid("drifts", drifts))
    }
    root = seed_sequence(seed)
    tables, reasons, cautions = {}, [], []
    for at, ((effect, drift), cell) in enumerate(cells.items(), 1):
        title = f"Cell {at} of {len(cells)}"
        run = runner.run(cell, plan, hypothesis, reps, root, n_jobs, title)
        if isinstance(run, runner.Unfitted):
            raise runner.hopeless(run, reps, f" at effect {effect:g}, drift {drift:g}")
        table = performance_table(run).drop(columns="truth")
        tables[effect, drift] = table.xs(variation.estimand, level="estimand")
        reasons += run.reasons
        cautions += run.cautions

    stacked = pd.concat(tables, names=["effect", "drift"]).reset_index()
    result = OperatingCharacteristics(stacked)
    result._promise = Promise(hypothesis, plan._options.max_inflation)
    trouble = trouble_notes(reasons, cautions)
    result.notes = [*trouble, *variation.notes, *result._promise.notes()]
    warn(trouble)
    return result
