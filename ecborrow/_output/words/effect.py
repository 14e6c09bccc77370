"""How an effect is worded, alike in the summary, the plots and the report."""

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import SCORE
from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.words.follow_up import drift_units
from ecborrow._output.words.formats import (
    Numbers,
    formatter,
    level_text,
    on_its_side,
    percent,
    pvalue_phrase,
)
from ecborrow._output.words.names import as_labelled, estimand_name

_RESTS = "This finding rests on the external controls"


def estimate_text(
    rows: pd.DataFrame, *, as_ratio: bool, null: float | None = None
) -> pd.DataFrame:
    """The estimates, limits and errors of one estimand, in one format."""
    numbers, std_err = rows[["estimate", "std_err", "lower", "upper"]], rows["std_err"]
    if as_ratio:
        with np.errstate(over="ignore"):
            numbers = np.exp(numbers)
        std_err = std_err * numbers["estimate"]
        # A ratio's error is not shown, so past three decimals two of its digits do.
        std_err = std_err.where(std_err >= 0.1, 10 * std_err)
    text = numbers.map(formatter(numbers[["estimate", "lower", "upper"]], std_err))
    if null is None:
        return text
    with np.errstate(over="ignore"):
        return clear_of(np.exp(null) if as_ratio else null, text, numbers)


def clear_of(null: float, text: pd.DataFrame, numbers: pd.DataFrame) -> pd.DataFrame:
    """So that no rounded limit seems to contradict its test."""
    limits = {
        end: [on_its_side(*p, null) for p in zip(text[end], numbers[end], strict=True)]
        for end in ("lower", "upper")
    }
    return text.assign(**limits)


def shown_numbers(rows: pd.DataFrame, as_ratio: bool) -> list[dict[str, float]]:
    """Each row's estimate and limits, with a ratio in place of its log."""
    limits = rows[["estimate", "lower", "upper"]]
    with np.errstate(over="ignore"):
        return (np.exp(limits) if as_ratio else limits).to_dict("records")


def effect_text(analysis: Analysis, rows: pd.DataFrame) -> pd.DataFrame:
    null = analysis.options.hypothesis.null
    return estimate_text(rows, as_ratio=analysis.contrast.is_ratio, null=null)


def arm_of(study: Study, effect: Estimand) -> str:
    """Such as "treat = 1", unless the arm has a label."""
    column, arm = study.spec.treatment, study.sample.effects[effect]
    return study.column_labels.get(f"{column}:{arm}", f"{column} = {arm}")


def against_control(treated: str, is_ratio: bool) -> str:
    return f"{treated} {'over' if is_ratio else 'minus'} control"


def scale_name(analysis: Analysis, treated: str = "treated", gap: str = "\n") -> str:
    """What the effect measures and then, after `gap`, which way round."""
    name = analysis.sample.endpoint.words.effect_name(analysis.contrast)
    return f"{name}{gap}({against_control(treated, analysis.contrast.is_ratio)})"


def interval_name(hypothesis: Hypothesis) -> str:
    sided = "" if hypothesis.has_two_limits else "one-sided "
    return sided + level_text(hypothesis.interval_alpha)


def interval_kind(analysis: Analysis) -> str:
    """Goes before "interval". Wald's at a single look is the usual one, so is blank."""
    options = analysis.options
    return "repeated " * bool(options.looks) + "score " * (options.interval == SCORE)


def level_to_clear(
    p: float, hypothesis: Hypothesis, is_repeated: bool = False
) -> float | None:
    """For `pvalue_text`: the level, if `p` is a repeated one or would round to it."""
    alpha = hypothesis.alpha
    is_close = round(p, 3) == round(alpha, 3) or max(p, alpha) < 0.001
    return alpha if is_repeated or is_close else None


def interval_text(row: pd.Series, hypothesis: Hypothesis) -> str:
    """`row` has an interval's ends as text."""
    if hypothesis.has_two_limits:
        return f"{row.lower} to {row.upper}"
    is_larger = hypothesis.alternative == "larger"
    return f"above {row.lower}" if is_larger else f"below {row.upper}"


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


def score_text(
    findings: Findings, effect: Estimand, option: str = "interval='score'"
) -> str:
    """Blank unless the score interval would change a Wald fit's conclusion."""
    if (score := findings.effects[effect].score_disagrees) is None:
        return ""
    verb = "excludes" if score.rejects().item() else "includes"
    p = score.pvalue().item()
    shown = pvalue_phrase(p, level_to_clear(p, findings.hypothesis))
    return Numbers(
        "This conclusion depends on the kind of interval: the score interval, which is "
        f"more accurate in small trials, {verb} "
        f"{null_text(findings.analysis, findings.hypothesis)}, with "
        f"{shown}. Plan such an analysis with {option}.",
        estimand_name(findings.study, effect),
        score_pvalue=p,
    )


def cut_short_text(findings: Findings) -> str:
    """Blank unless the external follow-up has cost the trial some of its events."""
    if (whole := findings.whole_trial) is None:
        return ""
    return Numbers(
        "The trial is cut short where the external follow-up ends, which leaves out "
        f"{whole.events_lost:,} of its {whole.events:,} events. Only the result for "
        "the whole trial counts them.",
        events_lost=whole.events_lost,
        events=whole.events,
    )


def reliance_text(findings: Findings, effect: Estimand) -> str:
    """Blank unless the shrinkage and trial-only conclusions differ."""
    finding = findings.effects[effect]
    if not finding.differs:
        return ""
    null = null_text(findings.analysis, findings.hypothesis)
    if not finding.borrows or (
        finding.baseline == finding.shrinkage and np.isinf(finding.tipping_drift)
    ):
        return (
            f"The two intervals disagree about {null}, because the baseline is not "
            "adjusted for covariates and the trial-only estimate is."
        )
    whole = findings.whole_trial
    if whole and whole.conclusions[effect] == finding.shrinkage:
        return (
            f"Cut short, the trial's own interval disagrees about {null}, but the "
            "whole trial's leads to the same conclusion as borrowing."
        )
    cut = ", cut short," * bool(whole)
    if not finding.shrinkage:
        start = f"Borrowing loses a finding: only the trial alone{cut} excludes {null}."
    elif finding.trial_only:
        start = (
            f"{_RESTS}: the trial's own interval{cut} is on the other side of {null}."
        )
    else:
        start = f"{_RESTS}: the trial's own interval{cut} includes {null}."
    return Numbers.joined(start, tipping_drift_text(findings, effect))


def tipping_drift_text(findings: Findings, effect: Estimand) -> str:
    finding = findings.effects[effect]
    if np.isnan(finding.tipping_drift):
        return "The model cannot be refitted at the drift that would change this."
    if np.isinf(finding.tipping_drift):
        return "No supposed drift of the external outcomes changes that conclusion."
    way = "high" if finding.tipping_drift > 0 else "low"
    units = as_labelled(findings.study, drift_units(findings.study))
    change = "reach" if finding.shrinkage else "exclude"
    return Numbers(
        f"The interval with borrowing would {change} the null if the external outcomes "
        f"were too {way} by {abs(finding.tipping_drift):.3g} ({units}).",
        estimand_name(findings.study, effect),
        tipping_drift=finding.tipping_drift,
    )


def delta_text(findings: Findings, effect: Estimand) -> str:
    """Blank where no outcome at all is imputed."""
    sample, finding = findings.study.sample, findings.effects[effect]
    if not sample.imputed.any():
        return ""
    rows, arm = sample.arm_rows[effect.treated], arm_of(findings.study, effect)
    if not (imputed := sample.n_imputed(effect.treated)):
        return f"No outcome is imputed in the arm {arm}."
    excludes, delta = finding.shrinkage, finding.tipping_delta
    name, tested = estimand_name(findings.study, effect), findings.hypothesis
    start = Numbers(
        f"In the arm {arm}, the outcome is imputed for {imputed:,} of {rows.sum():,} "
        f"patients. The {'one-sided ' * tested.shows_both_limits}interval "
        f"{'excludes' if excludes else 'includes'} "
        f"{null_text(findings.analysis, tested)}.",
        name,
        imputed=imputed,
        patients=rows.sum(),
    )
    if not np.isfinite(delta):
        reach = "that the contrast allows" if np.isnan(delta) else "that was tried"
        end = f"No delta {reach}, added to those outcomes, changes that."
        return Numbers.joined(start, end)
    units = as_labelled(findings.study, sample.endpoint.words.drift_units)
    end = (
        "That would change if those patients' outcomes were "
        f"{'higher' if delta > 0 else 'lower'} than imputed by a delta of "
        f"{abs(delta):.3g} ({units})."
    )
    return Numbers.joined(start, Numbers(end, name, tipping_delta=delta))
