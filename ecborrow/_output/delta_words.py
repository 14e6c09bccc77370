"""How far the imputed outcomes must be off before a conclusion changes, in words."""

import numpy as np

from ecborrow._core.estimands import Estimand
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.effect_words import arm_of, null_text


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
