"""Fill the report's template from the findings."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import ESTIMATORS, MAIN_ESTIMATORS, SHRINKAGE, TRIAL_ONLY
from ecborrow._core.options import SCORE
from ecborrow._data.options import plan_file
from ecborrow._diagnostics.balance import row_names
from ecborrow._diagnostics.baseline import FEWEST_RANKED
from ecborrow._diagnostics.findings import FEWEST_AVERAGED, Findings, versions
from ecborrow._output.plots.balance import balance_plot
from ecborrow._output.plots.forest import forest_plot
from ecborrow._output.plots.looks import looks_plot
from ecborrow._output.plots.overlap import overlap_plot
from ecborrow._output.plots.sensitivity import sensitivity_plot
from ecborrow._output.plots.visit_means import visits_plot
from ecborrow._output.report import words
from ecborrow._output.report.first_page import first_page
from ecborrow._output.report.parts import embedded, filled
from ecborrow._output.report.provenance import Provenance
from ecborrow._output.summary.sections import amount_text, drift_items, summary_blocks
from ecborrow._output.tables.baseline import baseline_table
from ecborrow._output.tables.layout import Items, TextTable
from ecborrow._output.tables.row_counts import flow_table, patient_items
from ecborrow._output.words.effect import (
    arm_of,
    delta_text,
    effect_text,
    hypothesis_text,
    interval_kind,
    interval_name,
    interval_text,
    scale_name,
    score_text,
    sequential_level,
)
from ecborrow._output.words.formats import (
    fixed,
    formatter,
    level_text,
    pvalue_phrase,
    pvalue_text,
)
from ecborrow._output.words.guarantee import guarantee_text
from ecborrow._output.words.monitoring import monitoring_blocks


def render(findings: Findings, title: str | None, provenance: Provenance) -> str:
    study, first = findings.study, first_page(findings)
    context = {
        "title": title or first["title"],
        "date": date.today().isoformat(),
        "first": first,
        "monitoring": monitoring_blocks(findings),
        "looks_plot": findings.looks and embedded(looks_plot(findings)),
        "flow": flow_table(study),
        "selection": Items("", patient_items(study)),
        "characteristics": baseline_table(study),
        "fewest": (FEWEST_AVERAGED, FEWEST_RANKED),
        "checksums": provenance.checksums,
    }
    return filled("report.html", context | _appendix(findings, provenance.command))


def _appendix(findings: Findings, command: str) -> dict[str, Any]:
    study, analysis, hypothesis = (
        findings.study,
        findings.analysis,
        findings.hypothesis,
    )
    blocks = summary_blocks(findings, [])
    drift = drift_items(findings)
    if borrowed := list(filter(analysis.borrows, findings.effects)):
        drift.insert(
            0, ("Tipping drift", [words.drift_needed(findings, n) for n in borrowed])
        )
        drift.append(("Tipping point", [words.tipping(findings, n) for n in borrowed]))
    main = {e: rows.loc[MAIN_ESTIMATORS] for e, rows in findings.comparisons.items()}
    return {
        "has_external": findings.has_source,
        "is_cut_short": findings.whole_trial is not None,
        "has_score": findings.overview.has_score,
        "scale": scale_name(analysis, gap=" "),
        "level": f"{level_text(hypothesis.alpha)} {interval_kind(analysis)}".strip(),
        "is_score": analysis.options.interval == SCORE,
        "tested": hypothesis_text(analysis, hypothesis),
        "guarantee": guarantee_text(findings),
        "baseline": analysis.baseline,
        "blocks": blocks,
        "effects": [_effect(findings, name) for name in findings.effects],
        "forest": findings.has_source
        and embedded(forest_plot(study, analysis, main, hypothesis)),
        "visits": findings.course
        and embedded(
            visits_plot(study, analysis, findings.course, [*main], hypothesis)
        ),
        "deltas": list(filter(None, (delta_text(findings, name) for name in main))),
        "amount": amount_text(findings),
        "unguarded": [name for name, one in ESTIMATORS.items() if one.unguarded],
        "drift": Items("", drift) if borrowed else None,
        "balance": _balance(findings),
        "warnings": findings.warnings,
        "remarks": findings.remarks,
        "repeating": words.repeating(findings, command),
        "plan": plan_file.to_toml(study.spec, analysis.options),
        "fingerprint": plan_file.fingerprint(study.spec, analysis.options),
        "versions": versions(findings.study.spec.learner),
    }


def _effect(findings: Findings, name: Estimand) -> dict[str, Any]:
    study, analysis, finding = findings.study, findings.analysis, findings.effects[name]
    rows, curve = findings.comparisons[name], finding.sensitivity
    text = effect_text(analysis, rows.loc[MAIN_ESTIMATORS])
    arm = arm_of(study, name)
    return {
        "name": name,
        "title": f"{arm} against {study.spec.treatment} = {study.labels.control}",
        "leads": {
            estimator: {
                **text.loc[estimator],
                "interval": interval_text(text.loc[estimator], findings.hypothesis),
                "p": pvalue_phrase(
                    rows.pvalue[estimator],
                    sequential_level(analysis, findings.hypothesis),
                ),
            }
            for estimator in (SHRINKAGE, TRIAL_ONLY)
        },
        "score": score_text(findings, name),
        "verdict": words.verdict(findings, name),
        "sensitivity": None
        if curve is None
        else embedded(
            sensitivity_plot(study, analysis, curve, name, findings.hypothesis)
        ),
        "failure": finding.failure,
        "comparison": _comparison(findings, rows, arm),
    }


def _comparison(findings: Findings, rows: pd.DataFrame, arm: str) -> TextTable:
    text = effect_text(findings.analysis, rows)
    cells = [
        [
            name,
            ESTIMATORS[name].description,
            *(row.estimate or "none", row.lower, row.upper),
            pvalue_text(rows.pvalue[name]),
        ]
        for name, row in text.iterrows()
    ]
    measure = findings.analysis.contrast.measure
    return TextTable(
        f"{arm} against control ({interval_name(findings.hypothesis)} intervals)",
        ["estimator", "what it does", measure, "lower", "upper", "p-value"],
        cells,
        n_labels=2,
    )


def _balance(findings: Findings) -> dict[str, Any] | None:
    if (table := findings.balance) is None:
        return None
    overlap = embedded(overlap_plot(findings.overlaps))
    if table.empty:
        return {"overlap": overlap, "table": None}
    cells = []
    for name, (_, row) in zip(row_names(table), table.iterrows(), strict=True):
        means = row[["trial_mean", "external_mean", "weighted_mean"]]
        text = formatter(means, np.array([row.std_dev]))
        cells.append(
            [name, *map(text, means), fixed(row.before, 2), fixed(row.after, 2)]
        )
    headers = ["covariate", "trial", "external", "weighted", "before", "after"]
    title = "Means, and standardized differences"
    if table["std_dev"].isna().all():
        title += f" (no means for a source of under {FEWEST_AVERAGED} rows)"
    return {
        "overlap": overlap,
        "table": TextTable(title, headers, cells),
        "sentence": words.balance(table),
        "plot": embedded(balance_plot(table)),
    }
