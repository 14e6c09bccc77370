"""Choose the conventional analyses that suit an endpoint, and say whom they use."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._core.glm.families import BINOMIAL, POISSON
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.imputation.strategies import COMPOSITE, HYPOTHETICAL
from ecborrow._core.sample import Sample
from ecborrow._data.options.intercurrent import Intercurrent
from ecborrow._data.study import Study
from ecborrow._formula.expression import columns_of
from ecborrow._inference.conventional.regressions import regression_rows
from ecborrow._inference.conventional.rows import Arms, Row
from ecborrow._inference.conventional.shares import share_rows
from ecborrow._inference.conventional.times import time_rows
from ecborrow._shared.phrases import counted, listing


class Conventional(NamedTuple):
    """`population` says in sentences which patients, and which outcomes, are used.

    Intervals are two-sided at level `alpha`, and each p-value is of no effect.
    """

    rows: list[Row]
    alpha: float
    population: str

    @property
    def table(self) -> pd.DataFrame:
        records = [
            row.numbers._asdict()
            | {"measure": row.measure, "method": row.method, "patients": row.patients}
            for row in self.rows
        ]
        columns = "estimate lower upper statistic pvalue patients measure method note"
        index = pd.Index([row.label for row in self.rows], name="analysis")
        table = pd.DataFrame(records, index, columns.split())
        return table.assign(population=self.population)


def conventional(study: Study, hypothesis: Hypothesis) -> Conventional:
    """An endpoint whose values are neither observed nor imputed has no rows."""
    alpha = hypothesis.with_both_limits().interval_alpha
    sample = study.sample
    endpoint, used = sample.endpoint, sample.places.trial & ~sample.imputed
    arms = _arms(sample, used)
    rows: list[Row] = []
    has_competing = study.spec.competing is not None
    terms = sample.outcome_without_score.take(np.flatnonzero(used))
    if follow_up := endpoint.follow_up:
        time, event = follow_up.time[used], follow_up.event[used]
        rows += time_rows(arms, time, event, alpha, has_competing)
    elif rate := endpoint.counts_and_exposures:
        counts, exposures = (part[used] for part in rate)
        terms = replace(terms, offset=np.log(exposures))
        rows += regression_rows(arms, counts, terms, alpha, is_count=True)
    elif endpoint.is_observed or endpoint.imputes:
        y = sample.value.values[used]
        if endpoint.family is BINOMIAL:
            rows += share_rows(arms, y, alpha)
        else:
            rows += regression_rows(arms, y, terms, alpha, endpoint.family is POISSON)
    population = _population(study, has_competing)
    if any(row.analysis in ("ancova", "quasi_poisson") for row in rows):
        population += _about_filled_terms(study)
    return Conventional(rows, alpha, population)


def _arms(sample: Sample, used: Mask) -> Arms:
    strata = np.zeros(len(used), dtype=int) if sample.strata is None else sample.strata
    return Arms(
        sample.places.arm[used],
        np.unique(strata[used], return_inverse=True)[1],
        sample.arm_codes,
        sample.strata is not None,
    )


def _population(study: Study, has_competing: bool) -> str:
    sample, endpoint = study.sample, study.sample.endpoint
    size = counted(sample.n_trial, "analysed patient")
    text = f"They use the trial's {size}."
    if endpoint.follow_up:
        text = f"They use all the follow-up of the trial's {size}, with no horizon."
    if has_competing:
        text += " A competing event counts as censoring, so they compare hazards only."
    if missing := int((sample.imputed & sample.places.trial).sum()):
        visit = endpoint.settings.get("at")
        text = (
            f"Of the trial's {size}, they use only the {sample.n_trial - missing:,} "
            f"with an outcome{'' if visit is None else f' at {visit}'}. No outcome is "
            "imputed, so dropout can bias them."
        )
    return " ".join([text, *map(_about_event, study.spec.intercurrent)])


def _about_filled_terms(study: Study) -> str:
    columns = columns_of(study.formulas.outcome.inputs)
    if not (filled := [name for name in columns if name in study.patients.filled]):
        return ""
    return f" Gaps in {listing(filled)} are filled in, as in the main analysis."


def _about_event(event: Intercurrent) -> str:
    after = f"After '{event.name}',"
    if event.strategy == COMPOSITE:
        return f"{after} the outcome is {event.value:g}."
    if event.strategy == HYPOTHETICAL:
        return f"{after} outcomes are set aside."
    return f"{after} outcomes count as they were observed."
