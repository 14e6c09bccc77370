"""Repeat a plan on a scenario, and collect its replicates."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ecborrow._api.plan import Plan
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import EFFECT, Estimand
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.resampling.replicates import Together, child, run_replicates
from ecborrow._shared.caution import Caution
from ecborrow._shared.checks import check_reps
from ecborrow._shared.phrases import listing, nearest
from ecborrow._simulation.built_in.base import BuiltInTrial
from ecborrow._simulation.fitting import (
    BORROWING,
    READINGS,
    RELAXED,
    Batching,
    Fitted,
    Fitter,
    Unfitted,
)
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.sequential.cutting import is_survival
from ecborrow._simulation.sequential.entry import Entrants
from ecborrow._simulation.sequential.monitor import LookHistory, Monitor
from ecborrow._simulation.sequential.stopping import Stops
from ecborrow._simulation.tally import trouble_notes
from ecborrow._simulation.truth import planned_truth
from ecborrow.errors import EcborrowError

# If this many replicates fail before any is fitted, the cause is not chance.
_PILOT = 50
# Trials with looks are drawn this many batches at a time, as their cuts differ in size.
_BATCHES = 3


@dataclass(frozen=True)
class Run:
    """Each replicate in order; a failed one has a reason, and NaN for its numbers.

    `numbers` holds each of `READINGS` by replicate, estimator and estimand, and
    `borrowing` each of `BORROWING` by replicate and estimand.

    With looks, an estimator's numbers are those of the look at which it stopped, and
    `borrowing` is that of shrinkage. `each_look` has every look's own.
    """

    estimators: list[str]
    estimands: tuple[Estimand, ...]
    numbers: Floats
    borrowing: Floats
    reasons: list[str | None]
    cautions: list[list[Caution]]
    truth: dict[str, float]
    stops: Stops | None = None
    each_look: Sequence["Run"] = ()


def check_plan(plan: Plan) -> None:
    if not isinstance(plan, Plan):
        raise EcborrowError(
            f"The second argument must be a Plan, not a {type(plan).__name__}. Make "
            "one with ecborrow.Plan('y ~ x', treatment=...), or Plan.load(path)."
        )


def run(
    scenario: Scenario,
    plan: Plan,
    hypothesis: Hypothesis,
    reps: int,
    root: np.random.SeedSequence,
    n_jobs: int,
    title: str,
    comparators: bool = False,
    every_look: bool = False,
) -> Run | Unfitted:
    """All the replicates, or the first failure if every pilot replicate fails."""
    if plan._options.looks is not None:
        settings = plan, hypothesis, reps, root, n_jobs, title, comparators, every_look
        return run_with_looks([scenario], *settings)[0]
    check_reps(reps, 2)
    truth = planned_truth(scenario, plan)
    draw = scenario.draw
    if isinstance(draw, BuiltInTrial):
        draw.check_size()
    if type(draw).__call__ is BuiltInTrial.__call__:
        draw = cast(BuiltInTrial, draw).arrays  # a frame would cost as much as a fit
    fitter = Fitter(plan._spec, plan._options, hypothesis, comparators)
    results: list[Any] = []

    def extend(stream: int, first: int, end: int) -> None:
        """Run more replicates, in batches of the size that the first fit chose."""
        size, stacks_frames = _batching(results)
        together = Together(partial(fitter.together, draw, stacks_frames), size)
        alone, seed = partial(fitter.alone, draw), child(root, stream)
        results.extend(run_replicates(alone, end, seed, n_jobs, title, together, first))

    if not _run_in_stages(extend, lambda: [results], [truth], reps):
        return results[0]
    return _collected(results, fitter.estimators, truth)


def run_with_looks(
    scenarios: Sequence[Scenario],
    plan: Plan,
    hypothesis: Hypothesis,
    reps: int,
    root: np.random.SeedSequence,
    n_jobs: int,
    title: str,
    comparators: bool = False,
    every_look: bool = False,
) -> list[Run | Unfitted]:
    """As `run`, for scenarios that share their random numbers.

    If one fails its pilot, the others end there too. `every_look` takes them all, even
    after a stop.
    """
    check_reps(reps, 2)
    options = replace(plan._options, **vars(hypothesis))  # futility must suit the test
    fitter = Fitter(plan._spec, options, hypothesis, comparators)
    truths = [planned_truth(scenario, plan) for scenario in scenarios]
    monitor = Monitor(
        fitter,
        [Entrants(scenario, plan._spec) for scenario in scenarios],
        [is_null(hypothesis, truth.get(EFFECT.label)) for truth in truths],
        every_look,
    )
    results: list[Any] = []

    def extend(stream: int, first: int, end: int) -> None:
        batching = _batching([history.outcome for one in results for history in one])
        size = (
            1
            if batching.size == 1
            else max(2, _BATCHES * batching.size // len(scenarios))
        )
        together = Together(partial(monitor.together, batching), size)
        seed = child(root, stream)
        results.extend(
            run_replicates(monitor.alone, end, seed, n_jobs, title, together, first)
        )

    def outcomes() -> list[list[Fitted | Unfitted]]:
        return [[c.outcome for c in cell] for cell in zip(*results, strict=True)]

    _run_in_stages(extend, outcomes, truths, reps)
    return [
        _of_histories(histories, fitter, truth) if _estimands(cell) else cell[0]
        for cell, truth, *histories in zip(outcomes(), truths, *results, strict=True)
    ]


def _run_in_stages(
    extend: Callable[[int, int, int], None],
    outcomes: Callable[[], list[list[Fitted | Unfitted]]],
    truths: Sequence[dict[str, float]],
    reps: int,
) -> bool:
    """Whether every scenario's pilot had a fit. Only then is the rest run.

    The first replicate runs alone, as its fit chooses the size of the batches.
    """
    extend(0, 0, 1)
    extend(0, 1, min(reps, _PILOT))
    pilots = outcomes()
    for pilot, truth in zip(pilots, truths, strict=True):
        if estimands := _estimands(pilot):
            _check_truth(truth, estimands)
            _check_varies(pilot)
    passed = all(map(_estimands, pilots))
    if passed and reps > _PILOT:
        extend(1, 0, reps - _PILOT)
    return passed


def is_null(hypothesis: Hypothesis, effect: float | None) -> bool:
    """An effect that was found by subtracting two means carries their rounding."""
    return effect is not None and (
        hypothesis.holds_at(effect)
        or math.isclose(effect, hypothesis.null, rel_tol=1e-6, abs_tol=1e-12)
    )


def _batching(results: list[Fitted | Unfitted]) -> Batching:
    batchings = (r.batching for r in results if isinstance(r, Fitted) and r.batching)
    return next(batchings, Batching())


def _of_histories(
    histories: list[LookHistory], fitter: Fitter, truth: dict[str, float]
) -> Run:
    whole = _collected(
        [history.outcome for history in histories], fitter.estimators, truth
    )
    untaken = Unfitted("The look was not taken.", EcborrowError, [])
    each_look = [
        _collected(
            [fit or untaken for fit in fits], whole.estimators, truth, whole.estimands
        )
        for fits in zip(*(history.fits for history in histories), strict=True)
    ]
    used = np.transpose([history.used for history in histories])
    stops = Stops(
        tests=[*whole.estimators, RELAXED],
        decisions=np.stack([history.decisions for history in histories], -1).astype(
            str
        ),
        used=used if is_survival(fitter.spec) else used[:1],
        ignores_futility=histories[0].ignores_futility,
    )
    return at_the_stops(whole, each_look, stops)


def at_the_stops(whole: Run, each_look: Sequence[Run], stops: Stops) -> Run:
    """`whole`, with each estimator's numbers from the look at which it stopped."""
    by_look = np.array([look.numbers for look in each_look]).transpose(3, 0, 2, 1, 4)
    pairs = zip(whole.estimators, by_look, strict=True)
    numbers = np.array([stops.at_stop(*pair) for pair in pairs]).transpose(2, 1, 0, 3)
    borrowing = np.array([look.borrowing for look in each_look]).swapaxes(1, 2)
    borrowing = stops.at_stop(SHRINKAGE, borrowing).swapaxes(0, 1)
    effect = whole.estimands.index(EFFECT)
    numbers[READINGS.index("rejects"), ..., effect] = stops.rejects[:-1].T
    borrowing[BORROWING.index("relaxed_rejects"), :, effect] = stops.rejects[-1]
    return replace(
        whole, numbers=numbers, borrowing=borrowing, stops=stops, each_look=each_look
    )


def all_failed_error(first: Unfitted, reps: int, where: str = "") -> EcborrowError:
    return first.error(
        f"{first.reason} (None of the first {min(reps, _PILOT)} replicates{where} "
        "could be fitted, so the simulation stopped.)"
    )


def trouble_in(runs: Collection[Run]) -> list[str]:
    """The notes on the failures and warnings of all these runs together."""
    return trouble_notes(
        [reason for run in runs for reason in run.reasons],
        [cautions for run in runs for cautions in run.cautions],
    )


def generator(root: np.random.SeedSequence, replicate: int) -> np.random.Generator:
    """The stream that `run` gave this replicate."""
    place = (0, replicate) if replicate < _PILOT else (1, replicate - _PILOT)
    return np.random.default_rng(child(root, *place))


def _estimands(results: list[Fitted | Unfitted]) -> tuple[Estimand, ...]:
    """Those of the replicates with the most arms, as a small arm may not be drawn."""
    counts = Counter(r.numbers.estimands for r in results if isinstance(r, Fitted))
    return max(counts, key=lambda labels: (len(labels), counts[labels]), default=())


def _collected(
    results: list[Fitted | Unfitted],
    estimators: list[str],
    truth: dict[str, float],
    estimands: tuple[Estimand, ...] = (),
) -> Run:
    estimands, reps = estimands or _estimands(results), len(results)
    numbers = np.full((len(READINGS), reps, len(estimators), len(estimands)), np.nan)
    borrowing = np.full((len(BORROWING), reps, len(estimands)), np.nan)
    reasons: list[str | None] = []
    for at, result in enumerate(results):
        if isinstance(result, Unfitted):
            reasons.append(result.reason)
        elif result.numbers.estimands != estimands:
            reasons.append("An arm that other replicates have drew no rows.")
        else:
            reasons.append(None)
            numbers[:, at] = result.numbers.readings
            borrowing[:, at] = result.numbers.borrowing
    _check_truth(truth, estimands)
    cautions = [result.cautions for result in results]
    return Run(
        estimators=estimators,
        estimands=estimands,
        numbers=numbers,
        borrowing=borrowing,
        reasons=reasons,
        cautions=cautions,
        truth=truth,
    )


def _check_truth(truth: dict[str, float], estimands: tuple[Estimand, ...]) -> None:
    labels = [estimand.label for estimand in estimands]
    for name in truth:
        if name not in labels:
            raise EcborrowError(
                f"The scenario's truth has '{name}', but the plan's estimands are "
                f"{listing(labels)}. {nearest(name, labels)}"
            )


def _check_varies(pilot: list[Fitted | Unfitted]) -> None:
    fitted = [r.numbers.readings[:2] for r in pilot if isinstance(r, Fitted)]
    # Not exact equality: the first replicate is fitted alone, so its rounding differs.
    alike = all(
        one.shape == fitted[0].shape
        and np.allclose(one, fitted[0], rtol=1e-9, atol=0, equal_nan=True)
        for one in fitted
    )
    # A constant outcome, whose standard errors are 0, can repeat its numbers by chance.
    if alike and len(fitted) == _PILOT and fitted[0][1].any():
        raise EcborrowError(
            f"The first {_PILOT} replicates gave the same numbers. The scenario's draw "
            "must take its randomness from the generator that it is given."
        )
