"""The report's sentences that depend on the numbers."""

import numpy as np
import pandas as pd

from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._data import plan_file
from ecborrow._diagnostics.balance import THRESHOLD
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.formats import level_text
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError


def _null(findings: Findings) -> str:
    return f"{findings.analysis.contrast.is_ratio:d} (no effect)"


def verdict(findings: Findings, effect: Estimand) -> str:
    """What borrowing changed, and whether a finding rests on it."""
    rows = findings.effects[effect].comparison
    shrunk, alone = rows.loc[SHRINKAGE], rows.loc[TRIAL_ONLY]
    if not (shrunk.std_err and alone.std_err):
        return "A standard error of 0 supports no conclusion: see the warnings."
    null, borrowed = _null(findings), findings.analysis.borrows(effect)
    excludes = [not row.lower <= 0 <= row.upper for row in (shrunk, alone)]
    if not any(excludes):
        reading = f"Both intervals include {null}."
    elif all(excludes) and shrunk.estimate * alone.estimate > 0:
        reading = f"Both intervals exclude {null}."
    elif all(excludes):
        reading = f"The two intervals lie on opposite sides of {null}."
    elif excludes[1]:
        reading = f"Only the trial-only interval excludes {null}."
    else:
        base = rows.loc[findings.analysis.baseline]
        needed = borrowed and base.lower <= 0 <= base.upper
        rests = ", so that finding rests on the external controls" if needed else ""
        reading = f"Only the shrinkage interval excludes {null}{rests}."
    if not borrowed:
        return f"{reading} Nothing was borrowed for this effect."

    change = shrunk.std_err / alone.std_err - 1
    size = f"{abs(change):.0%} {'smaller' if change < 0 else 'larger'} than"
    analysis = findings.analysis
    guarded = effect if analysis.has_own_weight(effect) else CONTROL_MEAN
    if (guard := analysis.borrowing[guarded].guard) < 0.5:
        kept = "less than 1%" if guard < 0.01 else f"only {guard:.0%}"
        reading += (
            " The augmented estimate strays from the trial's, and the guard kept "
            f"{kept} of its weight."
        )
    return (
        f"{reading} With borrowing, the standard error is "
        f"{size if abs(change) >= 0.01 else 'within 1% of'} the trial-only one. "
        "Borrowing can also add bias, and the interval does not allow for that."
    )


def tipping(findings: Findings, effect: Estimand) -> str:
    point, null = findings.effects[effect].tipping_point, _null(findings)
    level = level_text(findings.hypothesis.alpha)
    interval = f"For {effect}, the {level} bias-aware interval"
    if np.isnan(point):
        return f"For {effect} there is none, as its arms were shrunk separately."
    # With no guard, that interval can disagree with the one that the report leads with.
    shrunk = findings.effects[effect].comparison.loc[SHRINKAGE]
    includes = shrunk.lower <= 0 <= shrunk.upper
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


def balance(table: pd.DataFrame) -> str:
    before, after = ((table[c].abs() > THRESHOLD).sum() for c in ("before", "after"))
    start = (
        f"Standardized differences beyond ±{THRESHOLD}, a common rule of thumb: "
        f"{before:,} of {len(table):,} before weighting"
    )
    if table["after"].isna().all():
        return f"{start}. The sources do not overlap, so they cannot be weighted."
    worst = table["after"].abs().sort_values(ascending=False, kind="stable").index
    which = f" ({listing(worst[:after], quote=False)})" if after else ""
    return f"{start}, and {after:,} after{which}."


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
    level = float(findings.hypothesis.alpha)
    alpha = "" if level == 0.05 else f"alpha={level!r}"
    call = f'ecborrow.Plan.load("plan.toml").fit({frames}).summary({alpha})'
    return f"{start} “{call}” in Python, on the same data."
