"""Every number that is shown or written, each computed once and only when asked for.

The summary, the report and the JSON all read these, and so agree.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._diagnostics.balance import Overlap, balance_table, overlaps
from ecborrow._diagnostics.effect_findings import EffectFindings
from ecborrow._diagnostics.notes import WORTHWHILE_GAIN, constant_control, fit_notes
from ecborrow._diagnostics.overview import Overview
from ecborrow._diagnostics.privacy import FEWEST_AVERAGED
from ecborrow._diagnostics.published import Pooling
from ecborrow._inference.borrowed import Borrowed, amount_borrowed, shrinkage_table
from ecborrow._inference.by_visit import Course, visit_course
from ecborrow._inference.conventional.table import Conventional, conventional
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.worst_case import worst_case_table
from ecborrow._inference.looks import Look, counted_unit, looks_ahead, stopped_at
from ecborrow._inference.resampling.randomization import RandomizationTest
from ecborrow._inference.score_gain import score_gain
from ecborrow._inference.sources import source_table
from ecborrow._inference.tables import effect_tables, estimate_table
from ecborrow._inference.whole_trial import WholeTrial, whole_trial
from ecborrow._shared.caution import Caution


@dataclass(frozen=True)
class Findings:
    study: Study
    analysis: Analysis
    cautions: Sequence[Caution]
    hypothesis: Hypothesis
    exact_tests: Mapping[Estimand, RandomizationTest]
    looks: Sequence[Look]

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return estimate_table(self.analysis, self.hypothesis)

    @cached_property
    def effects(self) -> dict[Estimand, EffectFindings]:
        refits = DriftRefits(self.study, self.analysis)
        return {
            effect: EffectFindings(refits, effect, self.hypothesis)
            for effect in self.analysis.sample.effects
        }

    @cached_property
    def comparisons(self) -> dict[Estimand, pd.DataFrame]:
        """Each effect by every estimator, the comparators too."""
        return effect_tables(self.analysis, self.hypothesis)

    @cached_property
    def conventional(self) -> Conventional:
        return conventional(self.study, self.hypothesis)

    @cached_property
    def looks_ahead(self) -> pd.DataFrame:
        """None are left once the trial has stopped for efficacy."""
        ahead = looks_ahead(self.analysis)
        return ahead[:0] if self.stopped_at else ahead

    @property
    def stopped_at(self) -> int | None:
        return stopped_at(self.looks)

    @property
    def counted_unit(self) -> str:
        return counted_unit(self.analysis)

    @property
    def has_source(self) -> bool:
        return bool(self.analysis.models.sources)

    @cached_property
    def shrinkage(self) -> pd.DataFrame:
        return shrinkage_table(self.analysis)

    @cached_property
    def sources(self) -> pd.DataFrame | None:
        """None unless there are several."""
        several = len(self.analysis.models.sources) > 1
        return source_table(self.study, self.analysis) if several else None

    @cached_property
    def published(self) -> Pooling | None:
        studies = self.analysis.models.published
        return Pooling.of(self.study, studies) if studies else None

    @cached_property
    def borrowed(self) -> Borrowed:
        return amount_borrowed(self.analysis)

    @property
    def borrows_for_control(self) -> bool:
        return self.analysis.with_means.borrows(CONTROL_MEAN)

    @property
    def constant_control(self) -> str:
        return constant_control(self.analysis)

    def drift_matters(self, estimand: Estimand) -> bool:
        """With a constant control arm, only if something else is worth borrowing."""
        step = self.analysis.borrowing[estimand]
        is_idle = self.constant_control and step.best_gain < WORTHWHILE_GAIN
        return bool(step.possible and not is_idle)

    def worst_case(self, only: Sequence[Estimand] = ()) -> pd.DataFrame:
        return worst_case_table(self.analysis, self.hypothesis, only)

    @cached_property
    def score(self) -> pd.DataFrame | None:
        return score_gain(self.analysis) if self.study.sample.score else None

    @cached_property
    def balance(self) -> pd.DataFrame | None:
        if not self.analysis.models.weighted_sources:
            return None
        return balance_table(self.study, self.analysis, FEWEST_AVERAGED)

    @property
    def overlaps(self) -> list[Overlap]:
        return overlaps(self.study, self.analysis)

    @cached_property
    def course(self) -> Course | None:
        """None unless the outcome has visits."""
        if not self.study.sample.endpoint.at_each_visit():
            return None
        return visit_course(self.study, self.analysis, self.hypothesis)

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.cautions))

    @property
    def remarks(self) -> list[str]:
        """The notes that are not warnings."""
        problems = self.course.problems if self.course else []
        return [*fit_notes(self.study, self.analysis), *problems]

    @cached_property
    def whole_trial(self) -> WholeTrial | None:
        return whole_trial(self.analysis, self.hypothesis)

    @cached_property
    def overview(self) -> Overview:
        return Overview(self.study, self.analysis, self.hypothesis)
