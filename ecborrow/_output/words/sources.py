"""What the summary and the report say of several sources, and of a score."""

import numpy as np
import pandas as pd

from ecborrow._core.estimators import SHRINKAGE
from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.tables.layout import TextTable
from ecborrow._output.words.formats import Numbers, fixed, formatter, pvalue_text
from ecborrow._output.words.names import estimand_name, estimand_phrase


def sources_table(findings: Findings, table: pd.DataFrame) -> TextTable:
    analysis = findings.analysis
    shown = [
        e for e in analysis.borrowing if e.is_effect and analysis.has_own_weight(e)
    ]
    cells = []
    for estimand in shown or analysis.sample.arm_codes:
        rows = table.xs(estimand.label, level="estimand")
        std_err = findings.estimates["std_err"][SHRINKAGE, estimand.label]
        difference = formatter(np.r_[rows["difference"], std_err], std_err)
        cells += [
            [
                "" if at else estimand.label,
                name,
                f"{row.rows:,.0f}",
                difference(row.difference),
                fixed(row.drift_z, 2),
                pvalue_text(row.drift_pvalue),
                fixed(row.weight),
            ]
            for at, (name, row) in enumerate(rows.iterrows())
        ]
    headers = [
        "estimand",
        "source",
        "rows",
        "difference",
        "drift z",
        "p-value",
        "weight",
    ]
    return TextTable("Sources, each compared with the trial alone", headers, cells, 2)


def furthest_sources(sources: pd.DataFrame) -> pd.DataFrame:
    """For each estimand, the row of the largest drift z, with its `source` in words."""
    table = sources.reset_index("source")
    table = table.sort_values("drift_z", key=abs, ascending=False, kind="stable")
    table = table[~table.index.duplicated()]
    return table.assign(source=[f"'{name}' differs most: " for name in table["source"]])


def score_item(study: Study, gain: pd.DataFrame) -> list[str]:
    """The score's formula, and what it achieved."""
    learner = study.spec.learner
    name = learner if isinstance(learner, str) else type(learner).__name__
    changes = []
    for at, effect in enumerate(study.sample.effects, 1):
        share = gain["variance_removed"][effect.label]
        change = f"removed {share:.0%} of" if share >= 0 else f"added {-share:.0%} to"
        text = (
            f"and it {change} the trial-only variance of "
            f"{estimand_phrase(study, effect)}{'.' if at == len(gain) else ','}"
        )
        whose = estimand_name(study, effect)
        changes.append(Numbers(text, whose, variance_removed_percent=100 * share))
    correlation = fixed(gain["correlation"].iloc[0], 2) or "undefined"
    return [
        f"~ {study.formulas.score}",
        Numbers.joined(
            f"Learned from the external rows alone, by {name}, and added to the "
            "outcome model. It need not be right. Within the trial's arms its "
            "correlation with the outcome is",
            Numbers(f"{correlation},", correlation=gain["correlation"].iloc[0]),
            *changes,
        ),
    ]
