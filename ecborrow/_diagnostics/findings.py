"""Every number that is shown or written, each computed once and only when asked for.

The summary, the report and the JSON all read these, and so agree.
"""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import CONTROL_MEAN, Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._diagnostics.balance import Overlap, balance_table, overlaps
from ecborrow._diagnostics.effect_findings import EffectFindings
from ecborrow._diagnostics.notes import WORTHWHILE_GAIN, constant_control, fit_notes
from ecborrow._diagnostics.published import Pooling
from ecborrow._inference.borrowed import Borrowed, amount_borrowed, shrinkage_table
from ecborrow._inference.by_visit import Course, visit_course
from ecborrow._inference.conventional.table import Conventional, conventional
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.worst_case import worst_case_table
from ecborrow._inference.intervals.rules import conclusion
from ecborrow._inference.looks import Look, counted_unit, looks_ahead, stopped_at
from ecborrow._inference.resampling.randomization import RandomizationTest
from ecborrow._inference.score_gain import score_gain, without_score
from ecborrow._inference.sources import source_table
from ecborrow._inference.survival_curves import GroupCurve, borrowed_curve, group_curves
from ecborrow._inference.tables import effect_tables, estimate_table
from ecborrow._inference.whole_trial import WholeTrial, whole_trial
from ecborrow._shared.caution import Caution
from ecborrow._version import installed_version
from ecborrow.errors import EcborrowError

_LIBRARIES = ("ecborrow", "numpy", "scipy", "pandas", "formulaic")
FEWEST_AVERAGED = 5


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
    def overview(self) -> "Overview":
        return Overview(self)


@dataclass(frozen=True)
class Overview:
    """For a report's first page, where "the trial alone" has not even a score."""

    findings: Findings

    @property
    def has_score(self) -> bool:
        return self.findings.study.sample.uses_score

    @cached_property
    def _alone(self) -> Analysis:
        analysis = self.findings.analysis
        return without_score(analysis) if self.has_score else analysis

    @cached_property
    def alone(self) -> pd.DataFrame:
        return estimate_table(self._alone, self.findings.hypothesis).loc[TRIAL_ONLY]

    def conclusion_alone(self, effect: Estimand) -> int:
        return conclusion(self._alone, self.findings.hypothesis, TRIAL_ONLY, effect)

    @cached_property
    def means(self) -> pd.DataFrame:
        """With two-sided intervals. The trial's own are under `TRIAL_ONLY`."""
        two_sided = Hypothesis(self.findings.hypothesis.interval_alpha)
        fits = {SHRINKAGE: self.findings.analysis, TRIAL_ONLY: self._alone}
        return pd.concat(
            {
                name: estimate_table(fit, two_sided).loc[name]
                for name, fit in fits.items()
            }
        )

    @cached_property
    def borrowing(self) -> list[Estimand]:
        """The effects that external outcomes move."""
        analysis = self.findings.analysis
        return [
            effect
            for effect in analysis.sample.effects
            # An unadjusted baseline moves towards the augmented estimate all the same.
            if analysis.borrows(effect)
            or analysis.shrunk[effect][0] != analysis.estimates[TRIAL_ONLY][effect][0]
        ]

    def uses_external(self, effect: Estimand) -> bool:
        return self.has_score or effect in self.borrowing

    @cached_property
    def curves(self) -> list[GroupCurve]:
        """Each group's, if any. A very small source's would show patients' times."""
        if (study := self.findings.study).sample.endpoint.follow_up is None:
            return []
        return [
            curve
            for curve in group_curves(study)
            if not curve.group.is_external or len(curve.ends) >= FEWEST_AVERAGED
        ]

    @cached_property
    def borrowed_curve(self) -> pd.Series | None:
        with suppress(EcborrowError):  # the groups' own curves are still worth showing
            if self.borrowing:
                return borrowed_curve(self.findings.study, self.findings.analysis)
        return None


def versions(learner: object = "glm") -> dict[str, str]:
    """Of the software that the numbers pass through."""
    names = _LIBRARIES if learner == "glm" else (*_LIBRARIES, "scikit-learn")
    libraries = {name: installed_version(name) for name in names}
    return libraries | {"python": platform.python_version()}
