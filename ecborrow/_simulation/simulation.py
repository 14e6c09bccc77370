"""One plan on one scenario."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._api.plan import Plan
from ecborrow._inference.resampling.replicates import Seed, seed_sequence
from ecborrow._output.words.guarantee import Guarantee
from ecborrow._output.words.published import NO_COMPARATORS
from ecborrow._shared.calls import strict_options, warn
from ecborrow._shared.checks import check_count, check_flag
from ecborrow._simulation import runner
from ecborrow._simulation.performance import (
    borrowing_by_replicate,
    by_replicate,
    performance_table,
)
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.sequential.cutting import as_frames, enrol
from ecborrow._simulation.sequential.entry import Entrants
from ecborrow._simulation.sequential.monitor import next_count
from ecborrow._simulation.sequential.stopping import looks_notes
from ecborrow._simulation.tally import tally, trouble_notes, uncoded
from ecborrow.errors import EcborrowError

_SHOWN = ["truth", "bias", "sd", "mean_se", "coverage", "rejection"]


class Simulation:
    """The result of `simulate`.

    Attributes
    ----------
    draws, std_errs : pandas.DataFrame
        The estimates and their standard errors, with a row for each replicate and a
        column for each (estimator, estimand). A failed replicate is a row of NaN.
    drift_z, weights : pandas.DataFrame
        The ``drift_z`` and ``weight`` of `Results.shrinkage`, with a row for each
        replicate and a column for each estimand.
    failures : int
        The number of replicates that could not be fitted.
    failure_reasons, warnings : pandas.Series
        The number of replicates with each kind of error or warning. Messages that
        differ only in their numbers are one kind, listed under the first.
    stops : pandas.DataFrame or None
        For a plan with looks, a row for each (estimator, look). It has the chance of
        stopping there for ``efficacy``, for ``futility`` or as ``not_significant``,
        and the mean ``patients`` by then; for survival, ``events`` and ``duration``
        too. An estimator's `draws` are those of the look at which it stopped.
    notes : list of str
        The warnings that `simulate` gave.
    """

    def __init__(
        self,
        run: runner.Run,
        test: Guarantee,
        scenario: Scenario,
        plan: Plan,
        root: np.random.SeedSequence,
    ) -> None:
        self._run, self._test, self._root = run, test, root
        self._draw, self._looks = scenario.draw, plan._options.looks
        self._entrants = self._looks and Entrants(scenario, plan._spec)
        self.stops = run.stops.table(run.estimators) if run.stops else None
        self.draws = by_replicate(run, "estimate")
        self.std_errs = by_replicate(run, "std_err")
        self.drift_z = borrowing_by_replicate(run, "drift_z")
        self.weights = borrowing_by_replicate(run, "weight")
        failed = [[uncoded(reason)] for reason in run.reasons if reason is not None]
        self.failures = len(failed)
        self.failure_reasons = tally(failed, "reason")
        self.warnings = tally(run.cautions, "warning")
        self.notes = trouble_notes(run.reasons, run.cautions)

    @strict_options
    def summary(self) -> pd.DataFrame:
        """Return each estimator's performance.

        A replicate without an estimate counts as neither covering nor rejecting, as
        does a real trial whose plan cannot be run, and is left out of the other
        columns. So failures lower coverage, power and type I error alike. A standard
        error of 0 gives no test, and so no rejection.

        Returns
        -------
        pandas.DataFrame
            The index is (``estimator``, ``estimand``). The columns are ``truth``,
            ``bias``, ``sd``, ``mean_se``, ``rmse``, ``coverage`` and ``rejection``;
            their Monte Carlo standard errors, ``bias_mcse`` and so on; and
            ``failed``, the number of replicates without that estimate. With looks,
            ``mean_patients`` follows, and for survival ``mean_events`` and
            ``mean_duration``. ``rejection`` then ignores futility if the true effect
            satisfies the null hypothesis, as a type I error must.
        """
        return performance_table(self._run)

    @strict_options
    def data(self, replicate: int, *, look: int | None = None) -> Any:
        """Draw one replicate's data again, to see why it failed, say.

        Parameters
        ----------
        replicate : int
            A row of `draws`.
        look : int, optional
            For a plan with looks, cut the data as they stood at this one, counting
            from 1. By default they are the whole trial's.

        Returns
        -------
        data frame, or a pair of them
            Whatever the scenario's `draw` returned.
        """
        check_count("replicate", replicate, 0)
        if replicate >= len(self.draws):
            raise EcborrowError(
                f"There is no replicate {replicate}. Choose one from 0 to "
                f"{len(self.draws) - 1}."
            )
        rng = runner.generator(self._root, replicate)
        if look is None:
            return (
                as_frames(*self._entrants(rng)[:2])
                if self._entrants
                else self._draw(rng)
            )
        check_count("look", look, 1)
        counts = self._looks.counts if self._looks else []
        if not self._entrants or look > len(counts):
            raise EcborrowError(
                f"There is no look {look}: the plan has {len(counts)}. Leave look= out "
                "for the whole trial."
            )
        earlier = [
            borrowing_by_replicate(one, "count").iat[replicate, 0]
            for one in self._run.each_look[: look - 1]
        ]
        count = next_count(counts[look - 1], [int(n) for n in earlier if n > 0])
        drawn = self._entrants(rng)
        cut = enrol(self._entrants.spec, drawn).cut(count)
        return as_frames(cut.data, drawn.validation)

    def __repr__(self) -> str:
        table = self.summary()[_SHOWN].to_string(float_format="{:.3g}".format)
        title = (
            f"{len(self.draws):,} replicates, of which {self.failures:,} failed; "
            f"{self._test.hypothesis}"
        )
        if self.stops is not None:
            table += f"\n{self.stops.to_string(float_format='{:.3g}'.format)}"
        notes = [*self.notes, *looks_notes(self._looks), *self._test.notes()]
        return "\n".join([fill(title, 80), table, *(fill(n, 80) for n in notes)])


@strict_options
def simulate(
    scenario: Scenario,
    plan: Plan,
    *,
    reps: int,
    seed: Seed = None,
    n_jobs: int = 1,
    alpha: float | None = None,
    null: float | None = None,
    alternative: str | None = None,
    comparators: bool = False,
) -> Simulation:
    """Run a plan on many draws from a scenario.

    Each replicate gives the numbers that ``plan.fit`` gives on its data. Failures
    and warnings are counted, and each reported in one `BorrowingWarning`. A plan's
    looks cut each trial in order of entry, or by calendar time for survival.

    Parameters
    ----------
    scenario : Scenario
    plan : Plan
    reps : int
        The number of replicates. A rate near 5% has a Monte Carlo error of 0.7
        points with 1,000, and 0.2 with 10,000.
    seed : int or numpy.random.Generator, optional
        One seed gives the same draws for any `n_jobs` or joblib backend.
    n_jobs : int
        The number of workers, or -1 for all.
    alpha : float, optional
        The level of the tests; intervals have confidence 1 − `alpha`.
    null : float, optional
        The effect under the null hypothesis, on the plan's scale: a non-inferiority
        margin, say. Arm means are tested against 0, as in `Results.estimates`.
    alternative : {"two-sided", "larger", "smaller"}, optional
        With one side, ``coverage`` is that of the one-sided bound. These three
        default to the plan's, and so to 0.05, 0 and two-sided.
    comparators : bool
        Whether to add the other estimators of `Results.compare` to the draws and the
        summary. Replicates are then fitted one at a time, which is slower.

    Returns
    -------
    Simulation

    Raises
    ------
    EcborrowError
        The first replicate's error, if none of the first 50 can be fitted. An
        exception of another kind from `draw` stops the run at once.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> plan = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x")
    >>> ecb.simulate(ecb.scenarios.hybrid(), plan, reps=20, seed=1).draws.shape
    (20, 12)
    """
    if not isinstance(scenario, Scenario):
        raise EcborrowError(
            f"The first argument must be a Scenario, not a {type(scenario).__name__}. "
            "Make one with ecborrow.scenarios.hybrid(), or Scenario(draw, truth)."
        )
    runner.check_plan(plan)
    check_flag("comparators", comparators)
    if comparators and plan._spec.published is not None:
        raise EcborrowError(NO_COMPARATORS)
    hypothesis = plan._options.hypothesis.overridden(alpha, null, alternative)
    root = seed_sequence(seed)
    run = runner.run(
        scenario, plan, hypothesis, reps, root, n_jobs, "Simulating", comparators
    )
    if isinstance(run, runner.Unfitted):
        raise runner.all_failed_error(run, reps)
    test = Guarantee(hypothesis, plan._options.max_inflation)
    simulation = Simulation(run, test, scenario, plan, root)
    warn(simulation.notes)
    return simulation
