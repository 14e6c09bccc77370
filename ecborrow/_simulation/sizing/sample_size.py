"""The trial size that gives a wanted power, and what borrowing risks at that size."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ecborrow._api.plan import Plan
from ecborrow._core.estimators import COMPARED, SHRINKAGE
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.resampling.replicates import Seed, seed_sequence
from ecborrow._shared.calls import strict_options, warn
from ecborrow._shared.checks import check_count, check_finite, is_number
from ecborrow._simulation import runner
from ecborrow._simulation.approximate.error_rates import APPROXIMATE, check_method
from ecborrow._simulation.approximate.sequential import approximation_of
from ecborrow._simulation.built_in.base import SMALLEST_TRIAL
from ecborrow._simulation.fitting import RELAXED
from ecborrow._simulation.performance import Rates
from ecborrow._simulation.reports.description import PowerTarget, describe
from ecborrow._simulation.reports.noted_frame import NotedFrame
from ecborrow._simulation.reports.plot_method import beside_pandas
from ecborrow._simulation.sequential.stopping import looks_notes
from ecborrow._simulation.sizing.approximate_search import ApproximateSearch
from ecborrow._simulation.sizing.counts import Counts
from ecborrow._simulation.sizing.crossing import ladder
from ecborrow._simulation.sizing.looks_size import LooksSize
from ecborrow._simulation.sizing.simulated_search import SizeSearch
from ecborrow._simulation.variation import Adjustable, RunSettings, Variation, grid
from ecborrow._simulation.whole_trial import with_whole_trial
from ecborrow.errors import EcborrowError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = [
    *("n_trial", "n_trial_mcse", "power", "power_mcse"),
    *("worst_type1", "worst_type1_mcse", "worst_drift"),
]


class SampleSize(NotedFrame):
    """The data frame that `sample_size` returns.

    Its rows are ``trial_only`` and ``shrinkage``. ``n_trial`` is the trial's size,
    all arms together, and is missing if the power was not reached. ``power`` is from
    a fresh simulation at that size. ``worst_type1`` is the highest type I error at
    that size over the drifts given, found at ``worst_drift``; drift does not touch
    ``trial_only``, which is run at the expected drift alone. Each ``_mcse`` column
    is a Monte Carlo standard error.

    For survival, ``events`` is the number up to the horizon that the trial can expect.
    With looks it is their ``size``, which for another outcome is called ``outcomes``.
    The ``bias`` at stopping and the ``mean_`` columns of `Simulation.summary` follow.

    Attributes
    ----------
    curve : pandas.DataFrame
        The power at each size searched, with the replicates that ``failed``.
    type1, power_by_drift : pandas.DataFrame
        The type I error and the power at each drift, at each estimator's own size.
    stops : pandas.DataFrame or None
        For a plan with looks, `Simulation.stops` at those sizes, at the true effect
        and at the null.
    method : str
        ``"simulation"`` or ``"approximate"``.
    notes : list of str
    """

    _metadata: ClassVar[list[str]] = [
        *NotedFrame._metadata,
        "curve",
        "type1",
        "power_by_drift",
        "_target",
    ]
    curve: pd.DataFrame
    type1: pd.DataFrame
    power_by_drift: pd.DataFrame
    _target: PowerTarget

    @beside_pandas("n_trial")
    @strict_options
    def plot(self) -> "Figure":
        """Plot power against size, beside type I error against drift.

        Returns
        -------
        matplotlib.figure.Figure
            Bars reach two Monte Carlo errors each way.
        """
        from ecborrow._simulation.reports import plots

        description = self._checked(["n_trial"])
        curve, type1, _ = self._selected_tables()
        return plots.sizes(
            self["n_trial"], curve, type1, self._target.power, description
        )

    @strict_options
    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report, as HTML or for Word, with a paragraph of methods.

        It has both sizes, error and power against drift, the assumptions and the plan.

        Parameters
        ----------
        path : str or path
            As in `Results.report`.
        """
        from ecborrow._simulation.reports import pages

        description = self._checked(_COLUMNS)
        sizes = pd.DataFrame(self.select_dtypes("number"), dtype=float)
        curve, type1, powers = self._selected_tables()
        pages.write_sizes(
            path,
            sizes=sizes,
            curve=curve,
            type1=type1,
            powers=powers,
            stops=self.stops,
            target=self._target,
            description=description,
            notes=self.notes,
        )

    def _selected_tables(self) -> list[pd.DataFrame]:
        if not self.index.isin(COMPARED).all():
            raise EcborrowError(
                "This table's index no longer names its estimators. Select rows only, "
                "before you plot or report it."
            )
        parts = self.curve, self.type1, self.power_by_drift
        return [part[part["estimator"].isin(self.index)] for part in parts]


@strict_options
def sample_size(
    scenario: Adjustable,
    plan: Plan,
    *,
    drifts: Iterable[float],
    power: float = 0.8,
    effect: float | None = None,
    expected_drift: float | None = None,
    size_range: tuple[int, int] = (40, 5000),
    reps: int = 1000,
    seed: Seed = None,
    n_jobs: int = 1,
    alpha: float | None = None,
    null: float | None = None,
    alternative: str | None = None,
    arm: object = None,
    method: str = "simulation",
) -> SampleSize:
    """Find the trial size for a wanted power, with borrowing and without.

    Sizes rise in steps of about √2 until both estimators have the power, and each
    answer is interpolated between two steps. Fresh simulations at that size then
    measure the power and the type I error at each drift. The number of external
    rows stays as it is.

    The ``size`` of any looks grows with the trial, to the count that the whole trial
    can expect. A survival trial can end sooner: if the plan has fewer events for each
    of the scenario's ``n_trial`` patients, that ratio is kept, and a note says so. To
    use the whole follow-up, start with a ``size`` equal to ``n_trial``.

    Parameters
    ----------
    scenario : Scenario or callable
        One from `ecborrow.scenarios`, or a function of the keywords ``n_trial``,
        ``drift`` and ``effect`` that returns a `Scenario`.
    plan : Plan
    drifts : list of float
        The drifts at which to measure type I error and power. Others may be worse.
    power : float
        The power wanted.
    effect : float, optional
        The true effect on the plan's scale; by default the built-in scenario's own.
    expected_drift : float, optional
        The drift at which the power is wanted; by default the built-in scenario's
        own, or 0 for a function.
    size_range : (int, int)
        The smallest and largest trial to try.
    reps : int
        The replicates in each simulation.
    seed, n_jobs, alpha, null, alternative
        As in `simulate`.
    arm : label, optional
        With several treated arms, the one whose effect is tested.
    method : {"simulation", "approximate"}
        ``"approximate"`` makes a few draws at a few settings, at most a fifth of `reps`
        (or 30) at each, and finds the rest by large-sample integrals. Its ``_mcse``
        columns are blank. Explore with it, and confirm by simulation. It does not apply
        to ``sources="separate"``, ``effect="by_arm"`` or `published` studies.

    Returns
    -------
    SampleSize
        A pandas data frame, with `plot` and `report` methods.

    Warns
    -----
    BorrowingWarning
        If the answer lies outside `size_range`, or replicates failed or warned.
    """
    runner.check_plan(plan)
    check_method(method, plan)
    hypothesis = plan._options.hypothesis.overridden(alpha, null, alternative)
    alpha, null = hypothesis.alpha, hypothesis.null
    variation = Variation(scenario, plan, arm, ("n_trial", "drift", "effect"))
    effect = _checked_effect(
        variation.default_effect if effect is None else effect, hypothesis
    )
    expected = variation.default_drift if expected_drift is None else expected_drift
    check_finite("expected_drift", expected)
    _check_power(power, alpha)
    sizes, drifts = ladder(*_checked_range(size_range)), grid("drifts", drifts)
    for drift in drifts:  # so that an invalid null or drift fails before the search
        variation.at(n_trial=sizes[-1], effect=null, drift=drift)

    settings = RunSettings(
        variation=variation,
        plan=plan,
        hypothesis=hypothesis,
        reps=reps,
        root=seed_sequence(seed),
        n_jobs=n_jobs,
    )
    if plan._options.looks is not None:
        settings.looks_size = LooksSize(settings, effect, expected)
    search = (
        ApproximateSearch(approximation_of(settings))
        if method == APPROXIMATE
        else SizeSearch(**vars(settings))
    )
    curve, crossings = search.search(sizes, effect, expected, power)
    answers, type1_rows, power_rows, outside = {}, [], [], []
    counts = Counts(settings, search, effect, expected)
    for name in COMPARED:
        crossing = crossings[name]
        if crossing is None or (crossing.size == sizes[0] and np.isnan(crossing.mcse)):
            outside.append(
                _outside_range(name, curve[curve["estimator"] == name], power)
            )
        if crossing is None:
            continue
        size, tried = crossing.size, drifts if name == SHRINKAGE else [expected]
        powers = search.rates(name, size, effect, [expected])
        type1 = search.rates(name, size, null, tried)
        powers = search.rates(name, size, effect, tried) | powers
        type1_rows += [(name, size, drift, type1[drift]) for drift in type1]
        power_rows += [(name, size, drift, powers[drift]) for drift in sorted(powers)]
        worst = max(type1, key=lambda drift: type1[drift].rate)
        answers[name] = {
            "n_trial": size,
            "n_trial_mcse": crossing.mcse,
            "power": powers[expected].rate,
            "power_mcse": powers[expected].mcse,
            "worst_type1": type1[worst].rate,
            "worst_type1_mcse": type1[worst].mcse,
            "worst_drift": worst if name == SHRINKAGE else np.nan,
        }
        counts.add(name, size, null_drift=min(tried, key=lambda d: abs(d - expected)))

    rows = [answers.get(name, dict.fromkeys(_COLUMNS, np.nan)) for name in COMPARED]
    table = pd.DataFrame(rows, pd.Index(COMPARED, name="estimator"), _COLUMNS)
    powered = {
        f"with {size:,} patients": variation.at(
            n_trial=size, effect=effect, drift=expected
        )
        for size in sorted(int(answer["n_trial"]) for answer in answers.values())
    }
    sized = counts.settings_found()
    description = with_whole_trial(describe(sized, method), sized, powered)
    cautions = [*outside, *search.trouble()]
    notes = [
        *search.notes(),
        *cautions,
        *description.whole_trial,
        *_short_of_power(table, power),
        *_type1_notes(table.loc[SHRINKAGE], drifts, alpha),
    ]
    result = SampleSize.of(
        table.astype({"n_trial": "Int64"}).join(counts.table()),
        replace(
            description,
            smallest_size=sizes[0],
            relaxed_size=counts.scaled(crossings.get(RELAXED)),
        ),
        [
            *notes,
            *counts.notes(),
            *variation.notes,
            *description.test.notes(),
            *looks_notes(plan._options.looks),
        ],
    )
    result.stops = counts.stops()
    result.curve, result._target = curve, PowerTarget(power, effect, expected)
    result.type1 = _by_drift(type1_rows, "type1")
    result.power_by_drift = _by_drift(power_rows, "power")
    warn(cautions)
    return result


def _by_drift(rows: list[tuple[str, int, float, Rates]], rate: str) -> pd.DataFrame:
    names = ["estimator", "n_trial", "drift", rate, f"{rate}_mcse", "failed"]
    return pd.DataFrame(
        [(*setting, r.rate, r.mcse, r.failed) for *setting, r in rows], columns=names
    )


def _outside_range(estimator: str, curve: pd.DataFrame, wanted: float) -> str:
    first, last = curve.iloc[0], curve.iloc[-1]
    if last["power"] < wanted:
        return (
            f"{estimator} does not reach {100 * wanted:g}% power in the range "
            f"searched: it has {last['power']:.1%} at the largest size, "
            f"{last['n_trial']:,}. Raise the end of size_range."
        )
    return (
        f"{estimator} already has {first['power']:.1%} power at the smallest size "
        f"searched, {first['n_trial']:,}, so a smaller trial may do. Lower the start "
        "of size_range."
    )


def _short_of_power(table: pd.DataFrame, wanted: float) -> Iterator[str]:
    for name, row in table[table["power"] + table["power_mcse"] < wanted].iterrows():
        yield (
            f"A fresh simulation of {name} with {row['n_trial']:,.0f} patients gave "
            f"{row['power']:.1%} power, and not {100 * wanted:g}%. Monte Carlo error "
            "can do that, so search again with more reps before you quote this size."
        )


def _type1_notes(row: pd.Series, drifts: list[float], alpha: float) -> Iterator[str]:
    if np.isnan(row["n_trial"]):
        return
    # An approximate rate has no error, and is close to the level even with no drift.
    margin = (
        2 * row["worst_type1_mcse"] if pd.notna(row["worst_type1_mcse"]) else alpha / 5
    )
    if row["worst_type1"] - margin > alpha:
        yield (
            f"At its size, shrinkage has a type I error of {row['worst_type1']:.1%} "
            f"at drift {row['worst_drift']:g}, against the nominal {100 * alpha:g}%. "
            "The two sizes are not at equal risk."
        )
    if row["worst_drift"] in (drifts[0], drifts[-1]):
        yield (
            "The worst type I error is at an end of the drifts given, so one beyond "
            "them may be worse."
        )


def _checked_effect(effect: float | None, hypothesis: Hypothesis) -> float:
    if effect is None:
        raise EcborrowError(
            "A scenario function has no effect of its own. Give the true one, as in "
            "effect=0.3."
        )
    check_finite("effect", effect)
    if hypothesis.holds_at(effect):
        raise EcborrowError(
            f"A true effect of {effect:g} satisfies the null hypothesis of a "
            f"{hypothesis}, so no size gives it power. Check effect, null and "
            "alternative."
        )
    return effect


def _check_power(power: float, alpha: float) -> None:
    if not (is_number(power) and alpha < power < 1):
        raise EcborrowError(
            f"power must lie between alpha and 1, not {power!r}. Use power=0.8 for 80%."
        )


def _checked_range(size_range: Any) -> tuple[int, int]:
    if not (isinstance(size_range, tuple | list) and len(size_range) == 2):
        raise EcborrowError(
            "size_range must be the smallest and largest trial to try, as in "
            f"(40, 5000), not {size_range!r}."
        )
    smallest, largest = size_range
    check_count("The start of size_range", smallest, SMALLEST_TRIAL)
    check_count("The end of size_range", largest, smallest + 1)
    return smallest, largest
