"""The trial size that gives a wanted power, and what borrowing risks at that size."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ecborrow._api.plan import Plan
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.replicates import Seed, seed_sequence
from ecborrow._shared.calls import strict_options, warn
from ecborrow._shared.checks import check_count, check_finite, is_number
from ecborrow._simulation import runner
from ecborrow._simulation.built_in.base import SMALLEST_TRIAL
from ecborrow._simulation.crossing import crossing, ladder
from ecborrow._simulation.noted_frame import NotedFrame
from ecborrow._simulation.promise import Promise
from ecborrow._simulation.size_search import COMPARED, SizeSearch
from ecborrow._simulation.variation import Adjustable, Variation, grid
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

    Attributes
    ----------
    curve : pandas.DataFrame
        The power at each size searched, with the replicates that ``failed``.
    type1 : pandas.DataFrame
        The type I error at each drift, at each estimator's own size.
    notes : list of str
    """

    _metadata: ClassVar[list[str]] = ["notes", "curve", "type1", "_target"]
    curve: pd.DataFrame
    type1: pd.DataFrame
    _target: tuple[float, Promise]

    @strict_options
    def plot(self) -> "Figure":
        """Plot power against size, beside type I error against drift.

        Returns
        -------
        matplotlib.figure.Figure
            Bars reach two Monte Carlo errors each way.
        """
        from ecborrow._simulation import plots

        return plots.sizes(self["n_trial"], self.curve, self.type1, *self._target)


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
) -> SampleSize:
    """Find the trial size for a wanted power, with borrowing and without.

    Sizes rise in steps of about √2 until both estimators have the power, and each
    answer is interpolated between two steps. Fresh simulations at that size then
    measure the power, and the type I error at each drift. The number of external
    rows stays as it is.

    Parameters
    ----------
    scenario : Scenario or callable
        One from `ecborrow.scenarios`, or a function of the keywords ``n_trial``,
        ``drift`` and ``effect`` that returns a `Scenario`.
    plan : Plan
    drifts : list of float
        The drifts at which to measure the type I error. Others may be worse.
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

    Returns
    -------
    SampleSize
        A pandas data frame, with a `plot` method.

    Warns
    -----
    BorrowingWarning
        If the answer lies outside `size_range`, or replicates failed or warned.
    """
    runner.check_plan(plan)
    hypothesis = plan._options.hypothesis.overridden(alpha, null, alternative)
    alpha, null = hypothesis.alpha, hypothesis.null
    names = ("n_trial", "drift", "effect")
    variation = Variation(scenario, plan, arm, names)
    effect = _checked_effect(
        variation.own_effect if effect is None else effect, hypothesis
    )
    expected = variation.own_drift if expected_drift is None else expected_drift
    check_finite("expected_drift", expected)
    _check_power(power, alpha)
    sizes, drifts = ladder(*_checked_range(size_range)), grid("drifts", drifts)
    for drift in drifts:  # a bad null or drift should not wait for the search to end
        variation.at(n_trial=sizes[-1], effect=null, drift=drift)

    search = SizeSearch(variation, plan, hypothesis, reps, seed_sequence(seed), n_jobs)
    curve = search.curve(sizes, effect, expected, power)
    answers, errors, outside = {}, [], []
    for name in COMPARED:
        own = curve[curve["estimator"] == name]
        found = crossing(own["n_trial"], own["power"], power, reps)
        if found is None or np.isnan(found.mcse):
            outside.append(_outside_range(name, own, power))
        if found is None:
            continue
        achieved = search.check(name, found.size, effect, expected)[:2]
        by_drift = {
            drift: search.check(name, found.size, null, drift)
            for drift in (drifts if name == SHRINKAGE else [expected])
        }
        errors += [(name, found.size, d, *rates) for d, rates in by_drift.items()]
        worst = max(by_drift, key=lambda drift: by_drift[drift][0])
        where = worst if name == SHRINKAGE else np.nan
        answers[name] = [*found, *achieved, *by_drift[worst][:2], where]

    rows = [answers.get(name, [np.nan] * len(_COLUMNS)) for name in COMPARED]
    table = pd.DataFrame(rows, pd.Index(COMPARED, name="estimator"), _COLUMNS)
    result = SampleSize(table.astype({"n_trial": "Int64"}))
    result.curve = curve
    result.type1 = pd.DataFrame(
        errors,
        columns=["estimator", "n_trial", "drift", "type1", "type1_mcse", "failed"],
    )
    promise = Promise(hypothesis, plan._options.max_inflation)
    result._target = (power, promise)
    cautions = [*outside, *search.trouble()]
    price = _price_notes(table.loc[SHRINKAGE], drifts, alpha)
    result.notes = [*cautions, *price, *variation.notes, *promise.notes()]
    warn(cautions)
    return result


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


def _price_notes(row: pd.Series, drifts: list[float], alpha: float) -> Iterator[str]:
    if np.isnan(row["n_trial"]):
        return
    if row["worst_type1"] - 2 * row["worst_type1_mcse"] > alpha:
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
