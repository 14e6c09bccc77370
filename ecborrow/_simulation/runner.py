"""Repeat a plan on a scenario: draw, check, fit, and keep only the numbers."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ecborrow._api.plan import Plan
from ecborrow._core.analysis import analyse
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import MAIN_ESTIMATORS
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import FitOptions
from ecborrow._data.specification import Specification
from ecborrow._data.study import build_study
from ecborrow._diagnostics.fit_cautions import fit_cautions
from ecborrow._inference.intervals import infer
from ecborrow._inference.replicates import Failure, child, run_replicates
from ecborrow._shared.caught_warnings import caught_warnings
from ecborrow._shared.caution import Caution
from ecborrow._shared.checks import check_count
from ecborrow._shared.phrases import listing, nearest
from ecborrow._simulation.planned_truth import planned_truth
from ecborrow._simulation.scenario import Draw, Scenario
from ecborrow._simulation.tally import uncoded
from ecborrow.errors import DataError, EcborrowError, FitError

# If this many replicates fail before any is fitted, the cause is not chance.
_PILOT = 50
READINGS = ("estimate", "std_err", "lower", "upper", "rejects")


@dataclass(frozen=True)
class Fitted:
    """`numbers` holds each of `READINGS`, by estimator and estimand."""

    estimands: tuple[Estimand, ...]
    numbers: Floats
    cautions: list[Caution]


@dataclass(frozen=True)
class Unfitted(Failure):
    error: type[EcborrowError]
    cautions: list[Caution]


@dataclass(frozen=True)
class Run:
    """Each replicate in order; a failed one has a reason, and NaN for its numbers."""

    estimands: tuple[Estimand, ...]
    numbers: Floats
    reasons: list[str | None]
    cautions: list[list[Caution]]
    truth: dict[str, float]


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
) -> Run | Unfitted:
    """All the replicates, or the first failure if the pilot holds nothing else."""
    check_count("reps", reps, 2)
    truth = planned_truth(scenario, plan)
    task = partial(_replicate, scenario.draw, plan._spec, plan._options, hypothesis)

    results: list[Any] = run_replicates(
        task, min(reps, _PILOT), child(root, 0), n_jobs, title
    )
    if not (estimands := _estimands(results)):
        return results[0]
    _check_truth(truth, estimands)
    _check_varies(results)
    if reps > _PILOT:
        results += run_replicates(task, reps - _PILOT, child(root, 1), n_jobs, title)
    return _collected(results, truth)


def hopeless(first: Unfitted, reps: int, where: str = "") -> EcborrowError:
    return first.error(
        f"{first.reason} (None of the first {min(reps, _PILOT)} replicates{where} "
        "could be fitted, so the simulation stopped.)"
    )


def generator(root: np.random.SeedSequence, replicate: int) -> np.random.Generator:
    """The stream that `run` gave this replicate."""
    place = (0, replicate) if replicate < _PILOT else (1, replicate - _PILOT)
    return np.random.default_rng(child(root, *place))


def _replicate(
    draw: Draw,
    spec: Specification,
    options: FitOptions,
    hypothesis: Hypothesis,
    rng: np.random.Generator,
) -> Fitted | Unfitted:
    cautions: list[Caution] = []
    with _recorded_warnings(cautions):
        try:
            study = build_study(spec, *_frames(draw(rng)))
            cautions += study.cautions
            analysis = analyse(study.sample, options)
        except (EcborrowError, np.linalg.LinAlgError) as error:
            kind = type(error) if isinstance(error, EcborrowError) else FitError
            return Unfitted(str(error), kind, cautions)
        cautions += fit_cautions(study, analysis)
        found = (infer(analysis, hypothesis, name) for name in MAIN_ESTIMATORS)
        rows = [
            (f.estimate, f.std_err, *f.limits().values(), f.rejects()) for f in found
        ]
        return Fitted(analysis.shrunk.estimands, np.swapaxes(rows, 0, 1), cautions)


@contextmanager
def _recorded_warnings(into: list[Caution]) -> Iterator[None]:
    with caught_warnings() as caught:
        yield
    into += [
        uncoded(f"{type(found).__name__}: {found}")
        for found in caught
        # The garbage collector raises these, about objects from anywhere.
        if not isinstance(found, ResourceWarning)
    ]


def _frames(drawn: Any) -> tuple[Any, Any]:
    if not isinstance(drawn, tuple | list):
        return drawn, None
    if len(drawn) != 2:
        raise DataError(
            f"draw returned {len(drawn):,} items. It must return a frame, or a pair "
            "of primary and validation frames."
        )
    return drawn[0], drawn[1]


def _estimands(results: list[Fitted | Unfitted]) -> tuple[Estimand, ...]:
    """Those of the replicates with the most arms, as a small arm may not be drawn."""
    counts = Counter(r.estimands for r in results if isinstance(r, Fitted))
    return max(counts, key=lambda labels: (len(labels), counts[labels]), default=())


def _collected(results: list[Fitted | Unfitted], truth: dict[str, float]) -> Run:
    estimands = _estimands(results)
    shape = len(READINGS), len(results), len(MAIN_ESTIMATORS), len(estimands)
    numbers = np.full(shape, np.nan)
    reasons: list[str | None] = []
    for at, result in enumerate(results):
        if isinstance(result, Unfitted):
            reasons.append(result.reason)
        elif result.estimands != estimands:
            reasons.append("An arm that other replicates have drew no rows.")
        else:
            reasons.append(None)
            numbers[:, at] = result.numbers
    _check_truth(truth, estimands)
    cautions = [result.cautions for result in results]
    return Run(estimands, numbers, reasons, cautions, truth)


def _check_truth(truth: dict[str, float], estimands: tuple[Estimand, ...]) -> None:
    labels = [estimand.label for estimand in estimands]
    for name in truth:
        if name not in labels:
            raise EcborrowError(
                f"The scenario's truth has '{name}', but the plan's estimands are "
                f"{listing(labels)}. {nearest(name, labels)}"
            )


def _check_varies(pilot: list[Fitted | Unfitted]) -> None:
    fitted = [result.numbers for result in pilot if isinstance(result, Fitted)]
    alike = len({numbers.tobytes() for numbers in fitted}) == 1
    # A constant outcome, with no standard errors, may well repeat itself.
    if alike and len(fitted) == _PILOT and fitted[0][1].any():
        raise EcborrowError(
            f"The first {_PILOT} replicates gave the same numbers. The scenario's draw "
            "must take its randomness from the generator that it is given."
        )
