"""One interim look: its boundaries, its decision, and the looks before it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import EFFECT
from ecborrow._core.sequential.boundary import Boundary, inflated
from ecborrow._core.sequential.schedule import Schedule
from ecborrow._inference.intervals.rules import CappedIntervals, infer
from ecborrow._shared.caution import Caution
from ecborrow.errors import DataError, EcborrowError, FitError

EFFICACY, FUTILITY = "efficacy", "futility"
CONTINUE, NOT_SIGNIFICANT = "continue", "not significant"


class Look(NamedTuple):
    """What a look found under the planned hypothesis. Later looks never change it.

    The first ten fields are the columns of `Results.looks`. `precision` is the
    baseline's 1 / σ². Each z is signed so that the effect sought is positive, or in a
    two-sided test the effect seen. A finding needed each to reach its `hurdle`.
    """

    count: int  # type: ignore[assignment]
    fraction: float
    estimate: float
    lower: float
    upper: float
    pvalue: float
    boundary: float
    cap_boundary: float
    conditional_power: float
    decision: str
    precision: float
    z: float
    hurdle: float
    baseline_z: float
    baseline_hurdle: float


COLUMNS = list(Look._fields[:10])


def looks_table(looks: Sequence[Look]) -> pd.DataFrame:
    index = pd.RangeIndex(1, len(looks) + 1, name="look")
    return pd.DataFrame(looks, index, Look._fields)[COLUMNS]


def stopped_at(looks: Sequence[Look]) -> int | None:
    """The first look that crossed for efficacy. Any after it is an overrun."""
    return next((k for k, one in enumerate(looks, 1) if one.decision == EFFICACY), None)


def overrun_cautions(looks: Sequence[Look]) -> list[Caution]:
    if (stop := stopped_at(looks[:-1])) is None:
        return []
    text = (
        f"This look is an overrun: the trial crossed its boundary at look {stop}, and "
        "that result is the confirmatory one. Report this one beside it, as a check."
    )
    return [Caution("overrun", text)]


def precision(analysis: Analysis) -> Floats:
    """The baseline's 1 / σ², for each replicate."""
    effect = analysis.estimates[analysis.baseline].select([EFFECT])
    with np.errstate(divide="ignore", over="ignore"):
        return effect.std_err(analysis.options.cov_type)[0] ** -2.0


def at_look(analysis: Analysis, counts: Floats, precisions: Floats) -> Analysis:
    """The same fit, as the last of looks with these. It takes a batch too."""
    schedule = analysis.options.looks
    by_count = analysis.sample.endpoint.count_is_information
    assert schedule is not None
    boundary = Boundary.after(schedule, counts, None if by_count else precisions)
    return analysis.reported_with(boundary=boundary)


def after_looks(analysis: Analysis, counts: Any, precisions: Any) -> Analysis:
    """The same fit, as the look that follows these; or an error if it cannot be."""
    sample = analysis.sample
    if len(sample.effects) > 1:
        raise EcborrowError(
            "looks takes one treated arm, and these data have several. Give each arm a "
            "plan of its own, with a subset and its share of alpha."
        )
    now = precision(analysis)
    count, before = sample.look_count, counts[-1] if len(counts) else 0
    if np.any(count <= before):
        since = f"and look {len(counts)} had {int(np.max(before)):,}"
        raise DataError(
            f"The trial has {int(np.min(count)):,} {counted_unit(analysis)} "
            f"{since if len(counts) else 'so far'}. A look needs more than the one "
            "before it, so check that these are the latest data."
        )
    if not (np.isfinite(now).all() or sample.endpoint.count_is_information):
        raise FitError(
            "The effect has a standard error of 0, so this look's information is "
            "unknown. Wait until the outcomes vary, and take the look then."
        )
    counts = np.array(np.broadcast_arrays(*counts, count, now)[:-1])
    if counts.ndim > 1 and sample.endpoint.count_is_information:
        # One boundary for a whole batch is much quicker.
        counts = counts[:, 0] if (counts == counts[:, :1]).all() else counts
    return at_look(analysis, counts, np.array([*precisions, now]))


def next_look(analysis: Analysis, earlier: Sequence[Look]) -> tuple[Analysis, Look]:
    """The fit with its boundary, and what it finds."""
    analysis = after_looks(
        analysis, [look.count for look in earlier], [look.precision for look in earlier]
    )
    options, count = analysis.options, int(analysis.sample.look_count)
    boundary, hypothesis = analysis.options.boundary, options.hypothesis
    assert boundary is not None

    shrunk = infer(analysis, hypothesis, only=EFFECT)
    alone = infer(analysis, hypothesis, analysis.baseline, EFFECT)
    sign = {"larger": 1, "smaller": -1}.get(hypothesis.alternative)
    sign = sign or (-1 if shrunk.z.item() < 0 else 1)
    z_alone, critical = sign * alone.z.item(), hypothesis.critical_value
    hurdles, cap_boundary = (float(shrunk.critical_value), np.nan), np.nan
    if isinstance(shrunk, CappedIntervals):
        cap_boundary = float(boundary(inflated(critical, shrunk.cap.inflation)))
        borrows = shrunk.cap.inflation > 1 and shrunk.steps.possible.item()
        hurdles = (shrunk.hurdles[0].item(), cap_boundary) if borrows else hurdles[::-1]
    trend = abs(z_alone) if hypothesis.alternative == "two-sided" else z_alone
    lower, upper = shrunk.limits().values()
    is_over = boundary.times[-1] >= 1 or stopped_at(earlier) is not None
    rejects = shrunk.rejects().item()
    decision = decide(boundary.schedule, len(earlier), rejects, z_alone, is_over)
    power = np.nan if is_over else boundary.conditional_power(trend, critical)
    return analysis, Look(
        count=count,
        fraction=float(boundary.times[-1]),
        estimate=shrunk.estimate.item(),
        lower=lower.item(),
        upper=upper.item(),
        pvalue=shrunk.pvalue().item(),
        boundary=float(boundary(critical)),
        cap_boundary=cap_boundary,
        conditional_power=power,
        decision=decision.item(),
        precision=float(precision(analysis)),
        z=sign * shrunk.z.item(),
        hurdle=hurdles[0],
        baseline_z=z_alone,
        baseline_hurdle=hurdles[1],
    )


def decide(
    schedule: Schedule, at: int, rejects: Any, z_alone: Any, is_over: Any
) -> Any:
    """At the look that follows `at` others, for one test or an array of them.

    A drift must not stop a good trial, so futility is judged on the trial alone.
    """
    short = np.where(z_alone < schedule.futility_at(at + 1), FUTILITY, CONTINUE)
    return np.where(rejects, EFFICACY, np.where(is_over, NOT_SIGNIFICANT, short))


def counted_unit(analysis: Analysis) -> str:
    return "observed outcomes" if analysis.sample.events is None else "events"


def looks_ahead(analysis: Analysis) -> pd.DataFrame:
    """The remaining looks' boundaries, if they come at their planned counts."""
    boundary, options = analysis.options.boundary, analysis.options
    assert boundary is not None
    whole = boundary.to_the_end()
    done = len(boundary.times)
    critical = options.hypothesis.critical_value
    capped = np.full(len(whole.times), np.nan)
    if options.max_inflation is not None:
        capped = whole.at_each_look(inflated(critical, options.max_inflation))
    first = len(boundary.schedule.fractions) - (len(whole.times) - done)
    columns = {
        "count": boundary.schedule.counts[first:],
        "fraction": whole.times[done:],
        "boundary": whole.at_each_look(critical)[done:],
        "cap_boundary": capped[done:],
    }
    return pd.DataFrame(
        columns, pd.RangeIndex(done + 1, len(whole.times) + 1, name="look")
    )
