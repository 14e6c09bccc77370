"""The fit again, supposing that the missing outcomes are not as imputed."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.sample import Sample
from ecborrow._core.working_models import WorkingModels, fit_working_models
from ecborrow._inference.drift.sensitivity import LARGEST_LOG_DRIFT, checked_amounts
from ecborrow._inference.intervals.rules import Intervals, infer
from ecborrow._inference.refits import LARGE_STUDY
from ecborrow._inference.tipping import nearest_change
from ecborrow.errors import EcborrowError, FitError

# In standard deviations of the outcome, or units of the link scale.
_SEARCHED = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 10, 20, 50, 100])


class _Moved(NamedTuple):
    """A sample whose controls' imputed values have `amount` added, with its models."""

    sample: Sample
    models: WorkingModels
    amount: float = 0


def delta_table(
    analysis: Analysis,
    delta: ArrayLike,
    control: ArrayLike | None,
    effect: Estimand,
    hypothesis: Hypothesis,
    *,
    may_fail: bool = False,
) -> pd.DataFrame:
    """With `may_fail`, a refit that does not exist gives a row of NaN."""
    require_imputing(analysis)
    is_linear = analysis.sample.family.is_linear
    deltas = checked_amounts("delta", delta, is_linear)
    controls = checked_amounts("control", 0 if control is None else control, is_linear)
    table = np.full((len(deltas), len(controls), 3), np.nan)
    for column, of_controls in enumerate(controls):
        moved = _with_controls_shifted(analysis, of_controls)
        for line, amount in enumerate(deltas):
            with suppress(FitError) if may_fail else nullcontext():
                one = _shifted(analysis, effect, hypothesis, amount, moved)
                table[line, column] = np.ravel([one.estimate, *one.limits().values()])
    index = pd.MultiIndex.from_product([deltas, controls], names=["delta", "control"])
    return pd.DataFrame(
        table.reshape(-1, 3),
        index.droplevel("control") if control is None else index,
        ["estimate", "lower", "upper"],
    )


def delta_grid(
    analysis: Analysis,
    delta: ArrayLike | None,
    control: ArrayLike | None,
    effect: Estimand,
    hypothesis: Hypothesis,
) -> pd.DataFrame:
    """For a plot. By default it reaches well past the treated arm's tipping point."""
    require_imputing(analysis)
    sample, is_linear = analysis.sample, analysis.sample.family.is_linear
    if delta is None:
        reach = _reach(sample, tipping_delta(analysis, effect, hypothesis))
        n_deltas = 7 if len(sample.places) > LARGE_STUDY else 13
        delta = np.linspace(-reach, reach, n_deltas)
    given = {"delta": delta, "control": delta if control is None else control}
    axes = [np.unique(checked_amounts(*axis, is_linear)) for axis in given.items()]
    if min(map(len, axes)) < 2:
        raise EcborrowError(
            "The plot needs at least two values each of delta and control. For one, "
            "use missing_sensitivity()."
        )
    grid = delta_table(analysis, axes[0], axes[1], effect, hypothesis, may_fail=True)
    if grid["estimate"].isna().all():
        raise FitError("The effect exists at none of these deltas. Give smaller ones.")
    return grid


def round_deltas(sample: Sample, tipping: float) -> Floats:
    """Seven for a report's table, which reach past the tipping point."""
    step = float(f"{_reach(sample, tipping) / 3:.1g}")
    if not sample.family.is_linear:
        step = min(step, LARGEST_LOG_DRIFT // 3)
    return step * np.arange(-3, 4)


def _reach(sample: Sample, tipping: float) -> float:
    reach = 2 * abs(tipping) if np.isfinite(tipping) else 0
    reach = max(reach, _unit(sample) * (1 if reach else 2))
    return reach if sample.family.is_linear else min(reach, LARGEST_LOG_DRIFT)


def _unit(sample: Sample) -> float:
    """The outcome's standard deviation, or 1 on a link scale."""
    spread = sample.value.values[sample.places.trial].std()
    return spread if sample.family.is_linear and spread else 1


def require_imputing(analysis: Analysis) -> None:
    if analysis.sample.endpoint.imputed is None:
        raise EcborrowError(
            "This model imputes no outcome, so there is no delta to add. Outcomes that "
            "are numbers are imputed with missing='impute', cbind or visit=."
        )


def tipping_delta(
    analysis: Analysis, effect: Estimand, hypothesis: Hypothesis
) -> float:
    """The delta nearest 0 at which the conclusion changes; infinite if none does.

    It is NaN if the search ends where the model can no longer be fitted.
    """
    sample = analysis.sample
    if not sample.n_imputed(effect.treated):
        return np.inf
    sizes = _SEARCHED[_SEARCHED <= LARGEST_LOG_DRIFT]
    if sample.family.is_linear:
        sizes = _SEARCHED * _unit(sample)
    delta, was_cut_short = nearest_change(
        cache(partial(_shifted, analysis, effect, hypothesis)),
        sizes,
        tolerance=1e-8,
        may_fail=lambda _: True,  # a ratio, once a mean is moved below 0
    )
    return np.nan if was_cut_short and np.isinf(delta) else delta


def _with_controls_shifted(analysis: Analysis, amount: float) -> _Moved:
    """External and validation controls too. No imputation model is fitted again."""
    sample, models = analysis.sample, analysis.models
    if not amount:
        return _Moved(sample, models)
    if (later := sample.validation) and later.endpoint:
        shifted = later.endpoint.shifted(amount * later.places.untreated)
        sample = replace(sample, validation=later._replace(endpoint=shifted))
    return _Moved(*_moved(sample, models, CONTROL_MEAN, amount), amount)


def _moved(
    sample: Sample, models: WorkingModels, mean: Estimand, amount: float
) -> tuple[Sample, WorkingModels]:
    """Only that arm's values move, so the models that do not rest on them are kept."""
    rows = sample.places.untreated if mean == CONTROL_MEAN else sample.arm_rows[mean]
    sample = replace(sample, endpoint=sample.endpoint.shifted(amount * rows))
    kept = {m: model for m, model in models.outcomes.items() if m != mean}
    return sample, fit_working_models(sample, reuse=replace(models, outcomes=kept))


def _shifted(
    analysis: Analysis,
    effect: Estimand,
    hypothesis: Hypothesis,
    delta: float,
    start: _Moved | None = None,
) -> Intervals:
    sample, models, control = start or _Moved(analysis.sample, analysis.models)
    if delta:
        sample, models = _moved(sample, models, effect.treated, delta)
    if delta or control:
        try:
            analysis = analyse(sample, analysis.options, models, shrinkage_only=True)
        except FitError as error:
            both = f" and control = {control:g}" * bool(control)
            raise FitError(f"At delta = {delta:g}{both}: {error}") from None
    return infer(analysis, hypothesis, only=effect)
