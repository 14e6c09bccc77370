"""The report's sentences that depend on the numbers."""

import numpy as np
import pandas as pd

from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._data.options import plan_file
from ecborrow._diagnostics.balance import THRESHOLD, row_names
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.words.effect import (
    interval_name,
    null_text,
    reliance_text,
    tipping_drift_text,
)
from ecborrow._output.words.guarantee import capped_pvalue_text
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError


def _null(findings: Findings) -> str:
    return null_text(findings.analysis, findings.hypothesis)


def verdict(findings: Findings, effect: Estimand) -> str:
    """What borrowing changed, and whether a finding rests on it."""
    rows = findings.comparisons[effect]
    shrunk, alone = rows.loc[SHRINKAGE], rows.loc[TRIAL_ONLY]
    if np.isnan(shrunk.pvalue + alone.pvalue):
        return "A standard error of 0 supports no conclusion: see the warnings."
    analysis, finding = findings.analysis, findings.effects[effect]
    verb = "exclude" if finding.shrinkage else "include"
    reading = reliance_text(findings, effect)
    reading = reading or f"Both intervals {verb} {_null(findings)}."
    if not finding.borrows:
        return f"{reading} Nothing was borrowed for this effect."

    change = shrunk.std_err / alone.std_err - 1 if alone.std_err else 0
    size = f"{abs(change):.0%} {'smaller' if change < 0 else 'larger'} than"
    guarded = effect if analysis.has_own_weight(effect) else CONTROL_MEAN
    if (guard := analysis.borrowing[guarded].guard) < 0.5:
        kept = "less than 1%" if guard < 0.01 else f"only {guard:.0%}"
        reading += (
            " The augmented estimate strays from the trial's, and the guard kept "
            f"{kept} of its weight."
        )
    allowed = "the interval does not allow for that"
    if analysis.options.max_inflation is not None:
        allowed = (
            "the capped interval gives up part of the gain to bound the type I error"
        )
    return (
        f"{reading} With borrowing, the standard error is "
        f"{size if abs(change) >= 0.01 else 'within 1% of'} the trial-only one. "
        f"Borrowing can also add bias, and {allowed}. "
        f"{capped_pvalue_text(findings, effect)}"
    ).rstrip()


def tipping(findings: Findings, effect: Estimand) -> str:
    point, null = findings.effects[effect].tipping_point, _null(findings)
    level = interval_name(findings.hypothesis)
    interval = f"For {effect}, the {level} bias-aware interval"
    if np.isnan(point):
        return f"For {effect} there is none, as its arms were shrunk separately."
    # With no guard, that interval can disagree with the one that the report leads with.
    includes = not findings.effects[effect].shrinkage
    if point == 0:
        why = "" if includes else " Unlike the shrinkage one, it then borrows in full."
        return f"{interval} includes {null} even when no bias is allowed for.{why}"
    but = " The shrinkage interval includes it already." if includes else ""
    if np.isinf(point):
        return f"{interval} excludes {null} however much bias is allowed for.{but}"
    scale = " (log scale)" if findings.analysis.contrast.is_ratio else ""
    return (
        f"{interval} first includes {null} when it allows for a bias of "
        f"{point:.3g}{scale} in the augmented estimate.{but}"
    )


def drift_needed(findings: Findings, effect: Estimand) -> str:
    finding = findings.effects[effect]
    now = "excludes" if finding.shrinkage else "includes"
    start = f"For {effect}, the interval {now} {_null(findings)}."
    return f"{start} {tipping_drift_text(findings, effect)}"


def balance(table: pd.DataFrame) -> str:
    before, after = ((table[c].abs() > THRESHOLD).sum() for c in ("before", "after"))
    start = (
        f"Standardized differences beyond ±{THRESHOLD}, a common rule of thumb: "
        f"{before:,} of {len(table):,} before weighting"
    )
    if table["after"].isna().all():
        return f"{start}. The sources do not overlap, so they cannot be weighted."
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
    return text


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
