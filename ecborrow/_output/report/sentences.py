"""The report's sentences that depend on the numbers."""

import numpy as np
import pandas as pd

from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._data.options import plan_file
from ecborrow._diagnostics.balance import THRESHOLD, row_names
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.words.effect import (
    null_text,
    reliance_text,
    tipping_drift_text,
)
from ecborrow._output.words.formats import Numbers, level_text, percent
from ecborrow._output.words.geometric import logged_outcome
from ecborrow._output.words.guarantee import Guarantee, capped_pvalue_text
from ecborrow._output.words.names import estimand_name, estimand_phrase
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError


def _null(findings: Findings) -> str:
    return null_text(findings.analysis, findings.hypothesis)


def baseline_name(findings: Findings) -> str:
    is_adjusted = findings.analysis.baseline == TRIAL_ONLY
    return f"the trial's own {'' if is_adjusted else 'unadjusted '}estimate"


def interval_meaning(findings: Findings) -> str:
    """Under the table of estimates: what its errors are, and its limits guarantee."""
    analysis, guarantee = findings.analysis, Guarantee.of(findings)
    sentences = [f"Standard errors are robust ({analysis.options.cov_type})."]
    if analysis.contrast.is_ratio or logged_outcome(findings.study, analysis):
        sentences.append("For a ratio, the error is that of its logarithm.")
    has_both = findings.hypothesis.has_two_limits
    limit = "each limit of an effect" if has_both else "an effect's limit"
    when = " at one look or more" * bool(findings.looks)
    error = (
        f"In large samples, {limit} is on the wrong side of the true effect{when} in "
        f"{'at most ' * findings.has_source}{guarantee.nominal} of trials"
    )
    if not findings.has_source:
        sentences.append(f"{error}.")
    elif guarantee.ceiling is None:
        sentences.append(
            f"{error} if there is no drift. With drift it may be far more."
        )
    else:
        sentences.append(
            f"{error} if there is no drift. Whatever the drift, the cap holds that to "
            f"{percent(guarantee.ceiling)} with borrowing, but not with full borrowing."
        )
        if has_both and guarantee.ceiling < 0.5:
            sentences.append(
                "So the interval with borrowing covers at least "
                f"{level_text(2 * guarantee.ceiling)}."
            )
    if findings.study.sample.imputed.any():
        sentences.append("That holds only if the imputation is right.")
    if findings.looks:
        sentences.append(
            "Only the effect's intervals and p-values are repeated ones, which allow "
            "for the looks."
        )
    if len(findings.effects) > 1:
        sentences.append("Nothing is adjusted for there being several arms.")
    return " ".join(sentences)


def verdict(findings: Findings, effect: Estimand) -> str:
    """What borrowing changed, and whether a finding rests on it."""
    rows = findings.comparisons[effect]
    shrunk, alone = rows.loc[SHRINKAGE], rows.loc[TRIAL_ONLY]
    if np.isnan(shrunk.pvalue + alone.pvalue):
        return "A standard error of 0 supports no conclusion: see the warnings."
    analysis, finding = findings.analysis, findings.effects[effect]
    verb = "exclude" if finding.shrinkage else "include"
    agreement = f"With borrowing and without, the intervals {verb} {_null(findings)}."
    if findings.hypothesis.shows_both_limits:
        result = "significant" if finding.shrinkage else "not significant"
        agreement = f"With borrowing and without, the one-sided test is {result}."
    reading = reliance_text(findings, effect) or agreement
    if not finding.borrows:
        return Numbers.joined(reading, "Nothing was borrowed for this effect.")

    change = shrunk.std_err / alone.std_err - 1 if alone.std_err else 0
    size = f"{abs(change):.0%} {'smaller' if change < 0 else 'larger'} than"
    name = estimand_name(findings.study, effect)
    guarded = effect if analysis.has_own_weight(effect) else CONTROL_MEAN
    if (guard := analysis.borrowing[guarded].guard) < 0.5:
        kept = "less than 1%" if guard < 0.01 else f"only {guard:.0%}"
        text = (
            "The augmented estimate strays from the trial's, and the guard kept "
            f"{kept} of its weight."
        )
        stray = Numbers(text, name, guard_percent=100 * guard)
        reading = Numbers.joined(reading, stray)
    allowed = "the interval does not allow for that"
    if analysis.options.max_inflation is not None:
        allowed = (
            "the capped interval gives up part of the gain to bound the type I error"
        )
    precision = Numbers(
        "With borrowing, the standard error is "
        f"{size if abs(change) >= 0.01 else 'within 1% of'} the trial's own. "
        f"Borrowing can also add bias, and {allowed}.",
        name,
        std_err_change_percent=100 * change,
    )
    return Numbers.joined(reading, precision, capped_pvalue_text(findings, effect))


def tipping(findings: Findings, effect: Estimand) -> str:
    point, null = findings.effects[effect].tipping_point, _null(findings)
    study, level = findings.study, level_text(findings.hypothesis.alpha)
    start = f"For {estimand_phrase(study, effect)}"
    interval = f"{start}, the {_sided(findings)}{level} bias-aware interval"
    if np.isnan(point):
        return f"{start} there is none, as its arms were shrunk separately."
    # With no guard, that interval can disagree with the one that the report leads with.
    includes = not findings.effects[effect].shrinkage
    if point == 0:
        why = "" if includes else " Unlike the main one, it then borrows in full."
        return f"{interval} includes {null} even when no bias is allowed for.{why}"
    but = " The main interval includes it already." if includes else ""
    if np.isinf(point):
        if findings.effects[effect].baseline_fails_score_test:
            return (
                f"{start} there is none to rely on: the trial's own Wald interval "
                f"excludes {null}, but its planned score interval does not. See the "
                "tipping drift instead."
            )
        return f"{interval} excludes {null} however much bias is allowed for.{but}"
    scale = " (log scale)" if findings.analysis.contrast.is_ratio else ""
    return Numbers(
        f"{interval} first includes {null} when it allows for a bias of "
        f"{point:.3g}{scale} in the augmented estimate.{but}",
        estimand_name(study, effect),
        tipping_point=point,
    )


def _sided(findings: Findings) -> str:
    return "one-sided " * (findings.hypothesis.alternative != "two-sided")


def drift_needed(findings: Findings, effect: Estimand) -> str:
    now = "excludes" if findings.effects[effect].shrinkage else "includes"
    return Numbers.joined(
        f"For {estimand_phrase(findings.study, effect)}, the {_sided(findings)}"
        f"interval {now} {_null(findings)}.",
        tipping_drift_text(findings, effect),
    )


def balance(table: pd.DataFrame) -> str:
    before, after = ((table[c].abs() > THRESHOLD).sum() for c in ("before", "after"))
    start = (
        f"Standardized differences beyond ±{THRESHOLD}, a common rule of thumb: "
        f"{before:,} of {len(table):,} before weighting"
    )
    counts = {"covariates": len(table), "unbalanced_before": before}
    if table["after"].isna().all():
        text = f"{start}. The sources do not overlap, so they cannot be weighted."
        return Numbers(text, **counts)
    table = table.set_axis(row_names(table))
    worst = table["after"].abs().sort_values(ascending=False, kind="stable").index
    which = f" ({listing(worst[:after], quote=False)})" if after else ""
    text = f"{start}, and {after:,} after{which}."
    worse = table.index[table["after"].abs() - table["before"].abs() > THRESHOLD]
    if len(worse):
        text += (
            f" Weighting widened the difference in {listing(worse, quote=False)}. A "
            "few external rows may carry much of the weight, or the covariate shift's "
            "model may be wrong."
        )
    return Numbers(text, **counts, unbalanced_after=after)


def repeating(findings: Findings, command: str) -> str:
    """Without a `command`, in Python: a file may not give back what a frame held."""
    try:
        plan_file.require_plain(findings.study.spec)
    except EcborrowError:
        return (
            "This plan uses Python code that a plan file cannot hold, so repeating it "
            "needs the analyst's script as well as the data."
        )
    start = "Save the plan below as plan.toml, and run"
    if command:
        return f"{start} “{command}”, with the same files in place of the capitals."
    frames = "data, validation" if findings.study.validation else "data"
    if findings.looks:
        earlier = ", earlier=[...]" * (len(findings.looks) > 1)
        frames += f", look={len(findings.looks)}{earlier}"
    level = float(findings.hypothesis.alpha)
    alpha = "" if level == findings.analysis.options.alpha else f"alpha={level!r}"
    call = f'ecborrow.Plan.load("plan.toml").fit({frames}).summary({alpha})'
    return f"{start} “{call}” in Python, on the same data."
