"""Where a sequential trial stands, for its monitoring committee."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from ecborrow._diagnostics.findings import Findings
from ecborrow._output.tables.layout import Block, Items, TextTable
from ecborrow._output.words.effect import (
    effect_text,
    interval_name,
    interval_text,
    null_text,
    shown_numbers,
)
from ecborrow._output.words.formats import Numbers, fixed, pvalue_text

_SPENDING = {"obrien_fleming": "O'Brien–Fleming", "pocock": "Pocock"}


def monitoring_blocks(findings: Findings) -> dict[str, Block]:
    """Empty without looks. They always follow the planned hypothesis."""
    if not findings.looks:
        return {}
    items = [
        ("Progress", [_progress(findings)]),
        ("Recommendation", [_recommendation(findings)]),
        ("Evidence", [_evidence(findings)]),
    ]
    if (
        not np.isnan(power := findings.looks[-1].conditional_power)
        and not findings.stopped_at
    ):
        is_two_sided = findings.analysis.options.alternative == "two-sided"
        ending = "is significant" if is_two_sided else "succeeds"
        text = (
            f"{_share(power)}, the chance that the trial alone {ending} at its last "
            "look if its current trend holds."
        )
        if is_two_sided:
            text += (
                " The test is two-sided, so check whether that trend is a benefit or "
                "a harm."
            )
        items.append(("Conditional power", [Numbers(text, percent=100 * power)]))
    return {
        "standing": Items("Where the trial stands", items),
        "boundaries": _boundaries(findings),
        "looks": _results(findings),
    }


def _share(chance: float) -> str:
    if not 0.005 <= chance <= 0.995:
        return "Under 1%" if chance < 0.5 else "Over 99%"
    return f"{chance:.0%}"


def _progress(findings: Findings) -> str:
    look, schedule = findings.looks[-1], findings.analysis.options.looks
    assert schedule is not None
    number, planned = len(findings.looks), len(schedule.fractions)
    text = (
        f"Look {number} of {planned}, with {look.count:,} of the {schedule.size:,} "
        f"planned {findings.counted_unit} ({look.count / schedule.size:.0%})."
    )
    if look.fraction >= 1 and number < planned:
        text += " The planned size is reached, so this is the last look."
    share = look.count / schedule.size
    return Numbers(text, count=look.count, planned=schedule.size, percent=100 * share)


def _recommendation(findings: Findings) -> str:
    look, number = findings.looks[-1], len(findings.looks)
    tested = findings.analysis.options.hypothesis
    null = null_text(findings.analysis, tested)
    excludes = look.decision == "efficacy"
    result = f"The repeated interval {'excludes' if excludes else 'includes'} {null}."
    if (stop := findings.stopped_at) and stop < number:
        return (
            f"None, as this is an overrun. The trial crossed its boundary at look "
            f"{stop}, and that result is the confirmatory one. {result}"
        )
    if excludes and tested.alternative == "two-sided":
        way = "above" if look.estimate > tested.null else "below"
        result = (
            f"The repeated interval lies {way} {null}. The test is two-sided, so check "
            "whether that is a benefit or a harm."
        )
    if look.fraction >= 1:
        verdict = "statistically significant" if excludes else "not significant"
        return f"The trial is over, and its result is {verdict}. {result}"
    if excludes:
        return f"Stop, as the boundary for efficacy is crossed. {result}"
    if look.decision == "futility":
        return (
            "Consider stopping for futility. That rule is not binding, so going on "
            "does not raise the type I error."
        )
    return f"Continue. {result}"


def _evidence(findings: Findings) -> str:
    look, schedule = findings.looks[-1], findings.analysis.options.looks
    assert schedule is not None
    if np.isnan(look.z):
        return "None, as the outcomes vary too little for a test."
    alone = f"The trial alone has z = {fixed(look.baseline_z)}"
    sentences, shown = [], {"z_alone": look.baseline_z}
    if not findings.has_source or np.isnan(look.hurdle):
        shown["z_alone_needed"] = look.boundary
        sentences.append(f"{alone}, and needs {fixed(look.boundary)}.")
    else:
        shown |= {"z": look.z, "z_needed": look.hurdle}
        shown["z_alone_needed"] = look.baseline_hurdle
        credit = " (the boundary less the cap's credit)" * (
            look.hurdle < look.boundary - 5e-4
        )
        sentences.append(
            f"With borrowing z = {fixed(look.z)}, and a finding needs "
            f"{fixed(look.hurdle)}{credit}."
        )
        needs = f", and must also reach {fixed(look.baseline_hurdle)}"
        sentences.append(f"{alone}{needs * bool(np.isfinite(look.baseline_hurdle))}.")
    if (
        np.isfinite(futility := schedule.futility_at(len(findings.looks)))
        and look.fraction < 1
    ):
        sentences.append(f"Futility is advised if the trial's z is below {futility:g}.")
    tested = findings.analysis.options.hypothesis
    if tested.null != 0:
        sentences.append("Each z is measured from the margin, and not from no effect.")
    if tested.alternative == "two-sided":
        sentences.append("Each z counts the direction of the estimate as positive.")
    elif tested.null != 0:
        sentences.append("It is positive on the margin's better side.")
    else:
        sentences.append("Each z counts a benefit as positive.")
    return Numbers(" ".join(sentences), **shown)


def _boundaries(findings: Findings) -> TextTable:
    options, done = findings.analysis.options, len(findings.looks)
    assert options.looks is not None
    so_far = pd.DataFrame(findings.looks, range(1, done + 1))
    cells = []
    for look, row in (*so_far.iterrows(), *findings.looks_ahead.iterrows()):
        line = [
            f"{look}{' (planned)' * (look > done)}",
            Numbers(f"{row['count']:,.0f}", n=row["count"]),
        ]
        line.append(Numbers(f"{row.fraction:.0%}", percent=100 * row.fraction))
        for z in (row.boundary, row.cap_boundary)[: 1 + bool(options.max_inflation)]:
            nominal = NormalDist().cdf(-z)
            line += [fixed(z), pvalue_text(nominal, 1)] if z > -np.inf else ["none", ""]
        if options.looks.futility:
            futility = options.looks.futility_at(look)
            applies = np.isfinite(futility) and row.fraction < 1
            line.append(fixed(futility, 2) if applies else "")
        cells.append(line)
    headers = ["look", findings.counted_unit.split()[-1], "time", "z", "its p"]
    headers += ["cap z", "its p"] * bool(options.max_inflation)
    headers += ["futility z"] * bool(options.looks.futility)
    name = spending_name(options.looks.spending)
    return TextTable(f"Boundaries ({name} spending; one-sided p)", headers, cells)


def spending_name(spending: str | float) -> str:
    return _SPENDING[spending] if isinstance(spending, str) else f"power {spending:g}"


def _results(findings: Findings) -> TextTable:
    analysis, tested = findings.analysis, findings.analysis.options.hypothesis
    rows = pd.DataFrame(findings.looks).eval("std_err = precision ** -0.5")
    text = effect_text(analysis, rows)
    stop = findings.stopped_at or len(rows)
    shown = shown_numbers(rows, analysis.contrast.is_ratio)
    cells = [
        [
            str(at + 1),
            Numbers(text.estimate[at], estimate=shown[at].pop("estimate")),
            Numbers(interval_text(text.loc[at], tested), **shown[at]),
            pvalue_text(look.pvalue, tested.alpha),
            look.decision if at < stop else "overrun",
        ]
        for at, look in enumerate(findings.looks)
    ]
    return TextTable(
        f"Results so far ({interval_name(tested)} repeated intervals and p-values)",
        ["look", analysis.contrast.measure, "interval", "p-value", "decision"],
        cells,
    )
