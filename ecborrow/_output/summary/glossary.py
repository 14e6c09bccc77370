"""The words of a summary that a reader of other packages would not know."""

from ecborrow._core.estimators import AUGMENTED, SHRINKAGE, TRIAL_ONLY, UNADJUSTED
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.notes import OWN_WEIGHTS
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.formats import sentence_case
from ecborrow._output.words.published import DRIFT


def glossary(findings: Findings, notes: list[str], *, has_weights: bool) -> Items:
    """`has_weights` says whether the summary shows how anything was shrunk."""
    baseline = findings.analysis.baseline
    words = {}
    if baseline == UNADJUSTED:
        words[UNADJUSTED] = "The trial alone, with no covariates."
    words[TRIAL_ONLY] = "The trial alone, adjusted for the covariates."
    trusted = "the models of how sources differ"
    drift = "A shift in the external outcomes that those models miss."
    if findings.published:
        trusted, drift = "the studies' forecast", f"{sentence_case(DRIFT)}."
    if findings.has_source:
        words |= {
            AUGMENTED: f"Borrows in full, trusting {trusted}.",
            SHRINKAGE: f"{baseline} + weight x difference (augmented - {baseline}).",
        }
    if has_weights:
        weight = "The optimal one (least variance with no drift) x guard."
        if OWN_WEIGHTS in notes:
            weight += f" {OWN_WEIGHTS}"
        words |= {
            "drift": drift,
            "guard": "Falls from 1 to 0 as the difference outgrows chance (drift z).",
            "weight": weight,
            "var ratio": f"The variance of shrinkage over that of {baseline}.",
        }
    return Items("Words", [(word, [meaning]) for word, meaning in words.items()])
