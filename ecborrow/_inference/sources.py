"""Each external source by itself."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.places import EXTERNAL
from ecborrow._core.sources.patients import ExternalPatients
from ecborrow._data.indexes import estimator_index
from ecborrow._data.study import Study
from ecborrow._inference.intervals.statistics import normal_pvalue


class WeightedSource(NamedTuple):
    """The trial with one source of patients. A single source's `label` is blank."""

    label: str
    study: Study
    source: ExternalPatients


def weighted_sources(study: Study, analysis: Analysis) -> list[WeightedSource]:
    if pooled := analysis.models.pooled:
        return [WeightedSource("", study, pooled)]
    return [
        WeightedSource(label, study.only(source.rows, source.sample), source)
        for label, source in zip(
            _labels(study), analysis.models.weighted_sources, strict=False
        )
        if source.rows is not None
    ]


def _labels(study: Study) -> list[str]:
    labels = ("published",) if study.sample.published else study.labels.external_sources
    if study.spec.sources != "separate":
        return [" + ".join(labels) or study.spec.sources]
    groups = study.sample.places.groups
    return [labels[group.source - EXTERNAL] for group in groups if group.is_external]


def source_table(study: Study, analysis: Analysis) -> pd.DataFrame:
    analysis.require_source("source")
    rows = []
    for at, source in enumerate(analysis.models.sources):
        for estimand, overall in analysis.borrowing.items():
            each = analysis.source_weights.get(estimand, overall)
            d, z, weight = (
                np.ravel(x)[at] for x in (each.difference, each.drift_z, each.weight)
            )
            weight = weight if analysis.has_own_weight(estimand) else np.nan
            rows.append((source.size(analysis.sample), d, z, weight))
    index = estimator_index(_labels(study), [*analysis.borrowing])
    columns = ["rows", "difference", "drift_z", "weight"]
    table = pd.DataFrame(rows, index.rename(["source", "estimand"]), columns)
    table.insert(3, "drift_pvalue", normal_pvalue(table["drift_z"]))
    return table
