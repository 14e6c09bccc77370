"""Each external source by itself."""

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.places import EXTERNAL
from ecborrow._data.study import Study
from ecborrow._inference.intervals import normal_pvalue
from ecborrow._inference.tables import estimator_index


def by_source(study: Study, analysis: Analysis) -> dict[str, tuple[Study, Analysis]]:
    """The trial with each source alone, by label. A single source's label is blank."""
    return {
        study.labels.external_sources[code - EXTERNAL]: (
            study.only(code, fit.sample),
            fit,
        )
        for code, fit in analysis.by_source.items()
    } or {"": (study, analysis)}


def source_table(study: Study, analysis: Analysis) -> pd.DataFrame:
    study.require_external_rows("source")
    labels, places = study.labels.external_sources, study.sample.places
    present = np.unique(places.source[places.external])
    if study.spec.sources == "separate":
        names = [labels[code - EXTERNAL] for code in present]
    else:
        names = [" + ".join(labels)]
    rows = []
    for at, code in enumerate(present):
        for estimand, step in analysis.borrowing.items():
            own = analysis.source_weights.get(estimand, step)
            found = [np.ravel(x)[at] for x in (own.difference, own.drift_z, own.weight)]
            if not analysis.has_own_weight(estimand):
                found[-1] = np.nan
            rows.append((np.count_nonzero(places.source == code), *found))
    index = estimator_index(names, [*analysis.borrowing]).rename(["source", "estimand"])
    table = pd.DataFrame(rows, index, ["rows", "difference", "drift_z", "weight"])
    table.insert(3, "drift_pvalue", normal_pvalue(table["drift_z"]))
    return table
