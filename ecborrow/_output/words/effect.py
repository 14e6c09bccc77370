"""How an effect is worded, alike in the summary, the plots and the report."""

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.reliance import Reliance
from ecborrow._inference.intervals import infer
from ecborrow._output.words.formats import formatter, level_text, percent

_RESTS = "This finding rests on the external controls"


def estimate_text(rows: pd.DataFrame, *, as_ratio: bool) -> pd.DataFrame:
    """The estimates, limits and errors of one estimand, in one format."""
    numbers, std_err = rows[["estimate", "std_err", "lower", "upper"]], rows["std_err"]
    if as_ratio:
        with np.errstate(over="ignore"):
            numbers = np.exp(numbers)
        std_err = std_err * numbers["estimate"]
        # A ratio's error is not shown, so past three decimals two of its digits do.
        std_err = std_err.where(std_err >= 0.1, 10 * std_err)
    return numbers.map(formatter(numbers[["estimate", "lower", "upper"]], std_err))


def effect_text(analysis: Analysis, rows: pd.DataFrame) -> pd.DataFrame:
    return estimate_text(rows, as_ratio=analysis.contrast.is_ratio)


def arm_of(study: Study, effect: Estimand) -> str:
    """Such as "treat = 1"."""
    return f"{study.spec.treatment} = {study.sample.effects[effect]}"


def scale_name(analysis: Analysis, treated: str = "treated", gap: str = "\n") -> str:
    """What the effect measures and then, after `gap`, which way round."""
    name = analysis.sample.endpoint.effect_name(analysis.contrast)
    relation = "over" if analysis.contrast.is_ratio else "minus"
    return f"{name}{gap}({treated} {relation} control)"


def interval_name(hypothesis: Hypothesis) -> str:
    sided = "" if hypothesis.alternative == "two-sided" else "one-sided "
    return sided + level_text(hypothesis.alpha)


def interval_text(row: pd.Series, hypothesis: Hypothesis) -> str:
    """`row` has an interval's ends as text."""
    return {
        "two-sided": f"{row.lower} to {row.upper}",
        "larger": f"above {row.lower}",
        "smaller": f"below {row.upper}",
    }[hypothesis.alternative]


def null_text(analysis: Analysis, hypothesis: Hypothesis) -> str:
    """The null as the reader sees the effect: a ratio is not a log."""
    with np.errstate(over="ignore"):
        shown = (
            np.exp(hypothesis.null) if analysis.contrast.is_ratio else hypothesis.null
        )
    return (
        f"the margin of {shown:z.6g}"
        if hypothesis.null
        else f"{shown:z.0f} (no effect)"
    )


def hypothesis_text(analysis: Analysis, hypothesis: Hypothesis) -> str:
    """Blank for the usual two-sided test of no effect."""
    if hypothesis.alternative == "two-sided" and not hypothesis.null:
        return ""
    sided, claim = {
        "two-sided": ("two-sided", "differs from"),
        "larger": ("one-sided", "is above"),
        "smaller": ("one-sided", "is below"),
    }[hypothesis.alternative]
    return (
        f"The p-values are {sided}, and weigh the evidence that the effect {claim} "
        f"{null_text(analysis, hypothesis)}. The test's level is "
        f"{percent(hypothesis.alpha)}."
    )


def guarantee_text(analysis: Analysis, hypothesis: Hypothesis) -> str:
    """What `max_inflation` promises, or that a fit borrows without it."""
    if (inflation := analysis.options.max_inflation) is None:
        if not any(map(analysis.borrows, analysis.sample.effects)):
            return ""
        return (
            "None. Drift can raise the type I error well above its nominal level. To "
            "bound that, fit with max_inflation=2, say."
        )
    tests = (
        infer(analysis, hypothesis, TRIAL_ONLY, e) for e in analysis.sample.effects
    )
    if not all(test.std_err.item() > 0 for test in tests):
        return "None, as an effect has no standard error from the trial alone."
    each = " in each direction" if hypothesis.alternative == "two-sided" else ""
    tail, most = hypothesis.tail, inflation * hypothesis.tail
    if most >= 1:
        return (
            f"None. {inflation:g} times {percent(tail)} is 100% or more, so this "
            "max_inflation bounds nothing. Use a smaller one, such as 2."
        )
    alone = _baseline_name(analysis)
    if inflation == 1:
        return (
            f"With max_inflation=1 the interval and p-value are the {alone} ones, so "
            f"the type I error{each} is {percent(tail)} in large samples, whatever the "
            "external controls are. Only the estimate and its standard error borrow."
        )
    below = "at most about " if analysis.by_source else ""
    several = " It holds for each arm separately." * (len(analysis.sample.effects) > 1)
    return (
        f"Whatever the external controls are, the type I error{each} is at most "
        f"{percent(most)}, and with no drift it is "
        f"{below}{percent(tail)}. This rests on the "
        f"accuracy of the {alone} interval, a large-sample approximation.{several}"
    )


def _baseline_name(analysis: Analysis) -> str:
    return "trial-only" if analysis.baseline == TRIAL_ONLY else "unadjusted"


def capped_pvalue_text(
    analysis: Analysis, hypothesis: Hypothesis, effect: Estimand
) -> str:
    """Blank unless the cap, and not the estimate's own error, gave the p-value."""
    if (inflation := analysis.options.max_inflation) in (None, 1):
        return ""
    shrunk, alone = (
        infer(analysis, hypothesis, name, effect).pvalue().item()
        for name in (SHRINKAGE, analysis.baseline)
    )
    if not (shrunk > 0 and np.isclose(shrunk * inflation, alone, rtol=1e-9, atol=0)):
        return ""
    return (
        f"The cap keeps the p-value from falling below the {_baseline_name(analysis)} "
        f"one divided by {inflation:g}."
    )


def reliance_text(analysis: Analysis, hypothesis: Hypothesis, found: Reliance) -> str:
    """Blank unless the shrinkage and trial-only conclusions differ."""
    if not found.differs:
        return ""
    null = null_text(analysis, hypothesis)
    if not found.borrows or (
        found.baseline == found.shrinkage and np.isinf(found.drift)
    ):
        return (
            f"The two intervals disagree about {null}, because the baseline is not "
            "adjusted for covariates and the trial-only estimate is."
        )
    if not found.shrinkage:
        start = f"Borrowing loses a finding: only the trial alone excludes {null}."
    elif found.trial_only:
        start = f"{_RESTS}: the trial's own interval is on the other side of {null}."
    else:
        start = f"{_RESTS}: the trial's own interval includes {null}."
    return f"{start} {tipping_drift_text(analysis, found)}"


def tipping_drift_text(analysis: Analysis, found: Reliance) -> str:
    if np.isnan(found.drift):
        return "The model cannot be refitted at the drift that would change this."
    if np.isinf(found.drift):
        return "No supposed drift of the external outcomes changes that conclusion."
    way = "high" if found.drift > 0 else "low"
    units = analysis.sample.endpoint.drift_units
    change = "reach" if found.shrinkage else "exclude"
    return (
        f"The interval with borrowing would {change} the null if the external outcomes "
        f"were too {way} by {abs(found.drift):.3g} ({units})."
    )


def delta_text(findings: Findings, effect: Estimand) -> str:
    """Blank where no outcome at all is imputed."""
    sample, found = findings.study.sample, findings.effects[effect]
    if not sample.endpoint.imputed.any():
        return ""
    rows, arm = sample.arm_rows[effect.treated], arm_of(findings.study, effect)
    if not (imputed := int((sample.endpoint.imputed & rows).sum())):
        return f"No outcome is imputed where {arm}."
    excludes, delta = found.reliance.shrinkage, found.tipping_delta
    start = (
        f"Where {arm}, the outcome is imputed for {imputed:,} of {rows.sum():,} "
        f"patients. The interval {'excludes' if excludes else 'includes'} "
        f"{null_text(findings.analysis, findings.hypothesis)}."
    )
    if not np.isfinite(delta):
        reach = "that the contrast allows" if np.isnan(delta) else "that was tried"
        return f"{start} No delta {reach}, added to those outcomes, changes that."
    return (
        f"{start} That would change if those patients' outcomes were "
        f"{'higher' if delta > 0 else 'lower'} than imputed by a delta of "
        f"{abs(delta):.3g} ({sample.endpoint.drift_units})."
    )
