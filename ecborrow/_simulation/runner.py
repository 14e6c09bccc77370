"""Repeat a plan on a scenario, and collect its replicates."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from ecborrow._api.plan import Plan
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.resampling.replicates import Together, child, run_replicates
from ecborrow._shared.caution import Caution
from ecborrow._shared.checks import check_reps
from ecborrow._shared.phrases import listing, nearest
from ecborrow._simulation.built_in.base import BuiltInTrial
from ecborrow._simulation.fitting import (
    BORROWING,
    READINGS,
    Batching,
    Fitted,
    Fitter,
    Unfitted,
)
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.tally import trouble_notes
from ecborrow._simulation.truth import planned_truth
from ecborrow.errors import EcborrowError

# If this many replicates fail before any is fitted, the cause is not chance.
_PILOT = 50


@dataclass(frozen=True)
class Run:
    """Each replicate in order; a failed one has a reason, and NaN for its numbers.

    `numbers` holds each of `READINGS` by replicate, estimator and estimand, and
    `borrowing` each of `BORROWING` by replicate and estimand.
    """

    estimators: list[str]
    estimands: tuple[Estimand, ...]
    numbers: Floats
    borrowing: Floats
    reasons: list[str | None]
    cautions: list[list[Caution]]
    truth: dict[str, float]


def check_plan(plan: Plan) -> None:
    if not isinstance(plan, Plan):
        raise EcborrowError(
            f"The second argument must be a Plan, not a {type(plan).__name__}. Make "
            "one with ecborrow.Plan('y ~ x', treatment=...), or Plan.load(path)."
        )
    if plan._options.looks is not None:
        raise EcborrowError("A plan with looks cannot be simulated. Remove looks=.")


def run(
    scenario: Scenario,
    plan: Plan,
    hypothesis: Hypothesis,
    reps: int,
    root: np.random.SeedSequence,
    n_jobs: int,
    title: str,
    comparators: bool = False,
) -> Run | Unfitted:
    """All the replicates, or the first failure if every pilot replicate fails."""
    check_reps(reps, 2)
    truth = planned_truth(scenario, plan)
    draw = scenario.draw
    if isinstance(draw, BuiltInTrial):
        draw.check_size()
    if type(draw).__call__ is BuiltInTrial.__call__:
        draw = cast(BuiltInTrial, draw).arrays  # a frame would cost as much as a fit
    fitter = Fitter(draw, plan._spec, plan._options, hypothesis, comparators)
    results: list[Any] = []

    def extend(stream: int, first: int, end: int) -> None:
        """Run more replicates, in batches of the size that the first fit chose."""
        batchings = (
            r.batching for r in results if isinstance(r, Fitted) and r.batching
        )
        size, stacks_frames = next(batchings, Batching())
        together = Together(partial(fitter.together, stacks_frames), size)
        seed = child(root, stream)
        results.extend(
            run_replicates(fitter.alone, end, seed, n_jobs, title, together, first)
        )

    extend(0, 0, 1)
    extend(0, 1, min(reps, _PILOT))
    if not (estimands := _estimands(results)):
        return results[0]
    _check_truth(truth, estimands)
    _check_varies(results)
    if reps > _PILOT:
        extend(1, 0, reps - _PILOT)
    return _collected(results, fitter.estimators, truth)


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
    results: list[Fitted | Unfitted], estimators: list[str], truth: dict[str, float]
) -> Run:
    estimands, reps = _estimands(results), len(results)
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
