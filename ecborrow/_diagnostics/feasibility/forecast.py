"""Every number of the feasibility page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._core.estimators import TRIAL_ONLY, kish_size
from ecborrow._core.options import FitOptions
from ecborrow._core.places import EXTERNAL
from ecborrow._core.shifts import covariate_shift
from ecborrow._core.shrinkage.guard import Guard
from ecborrow._core.sources.patients import ExternalPatients
from ecborrow._data.blind.study import BlindStudy
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._diagnostics.balance import external_weights, source_balance
from ecborrow._diagnostics.covariates import covariates
from ecborrow._diagnostics.feasibility.follow_up import (
    FollowUpTable,
    borrows_early,
    follow_up_table,
)
from ecborrow._diagnostics.feasibility.gain import (
    Outlook,
    effective_controls,
    expected_gain,
    outlook,
)
from ecborrow._inference.intervals.cap import Cap
from ecborrow._shared.caution import Caution
from ecborrow._shared.checks import is_number
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import EcborrowError

_USUAL_INFLATION = 2


class SourceOverlap(NamedTuple):
    """`unmatched` is the share of the trial whose k is above every external one's."""

    patients: int
    effective_size: float
    largest_weight: float
    unmatched: float
    controls_added: float


def read_allocation(allocation: Any) -> tuple[float, ...]:
    is_list = isinstance(allocation, list | tuple)
    shares = tuple(allocation) if is_list else (allocation,)
    if not (shares and all(is_number(x) and x > 0 for x in shares) and sum(shares) < 1):
        raise EcborrowError(
            "allocation is the share of the trial that is treated, such as 2/3 for "
            f"2:1, and must lie between 0 and 1, not {allocation!r}. For several "
            "treated arms, list the share of each."
        )
    return tuple(map(float, shares))


def require_one_guard(options: FitOptions) -> None:
    """The integrals describe the default guard, of the effect, on `trial_only`."""
    usual = {"rule": "standardized", "effect": "direct", "baseline": TRIAL_ONLY}
    for name, default in usual.items():
        if (given := getattr(options, name)) != default:
            raise EcborrowError(
                f"With {name}={given!r}, the power and the error depend on the "
                "outcomes, which feasibility does not read. Remove it for this check."
            )


def _leaves_outcome_free(formulas: Formulas) -> bool:
    """Whether the concept shift has the outcome and all that predicts it."""
    outcome, concept = formulas.outcome, formulas.fitted_shifts["concept_shift"]
    needed = {*map(frozenset, outcome.terms), frozenset([formulas.left.value])}
    is_plain = not outcome.offsets and formulas.score is None
    return is_plain and needed <= {*map(frozenset, concept.terms)}


@dataclass(frozen=True)
class Forecast:
    """`allocation` has each treated arm's share, and the gain is the first arm's."""

    study: BlindStudy
    options: FitOptions
    allocation: Sequence[float]
    fingerprint: str | None

    def __post_init__(self) -> None:
        if not round(min(*self.allocation, self.control_share) * self.n_trial):
            raise EcborrowError(
                f"With {counted(self.n_trial, 'trial patient')}, this allocation "
                "leaves an arm empty. It is the share of the trial that is treated."
            )

    @property
    def n_trial(self) -> int:
        return self.study.sample.n_trial

    @property
    def control_share(self) -> float:
        return 1 - sum(self.allocation)

    @property
    def n_control(self) -> float:
        return self.control_share * self.n_trial

    @cached_property
    def _members(self) -> dict[str, Mask]:
        """Each source's patients, by a label that is blank if they are pooled."""
        places, labels = self.study.sample.places, self.study.external_sources
        if self.study.spec.sources != "separate" or len(labels) == 1:
            return {"": places.external}
        every = {name: places.source == at for at, name in enumerate(labels, EXTERNAL)}
        return {name: rows for name, rows in every.items() if rows.any()}

    @cached_property
    def sources(self) -> dict[str, ExternalPatients]:
        sample, sources = self.study.sample, {}
        for label, members in self._members.items():
            alone = sample.take(np.flatnonzero(sample.places.trial | members))
            assert alone.covariate_shift is not None
            k = covariate_shift(alone, alone.covariate_shift)
            sources[label] = ExternalPatients(alone, {}, k, None)
        return sources

    @cached_property
    def effective_controls(self) -> float:
        return effective_controls([*self.sources.values()], self.control_share)

    @property
    def gain(self) -> float:
        n_treated = self.allocation[0] * self.n_trial
        return expected_gain(self.effective_controls, self.n_control, n_treated)

    @property
    def inflation(self) -> float:
        return self.options.max_inflation or _USUAL_INFLATION

    @cached_property
    def outlooks(self) -> dict[str, Outlook]:
        guard, tail = Guard(self.n_trial), self.options.hypothesis.tail
        cap = Cap(self.inflation, guard, credit_share=float(len(self.sources) == 1))
        return {
            TRIAL_ONLY: outlook(0, guard, tail, None),
            "uncapped": outlook(self.gain, guard, tail, None),
            "capped": outlook(self.gain, guard, tail, cap),
        }

    @cached_property
    def not_as_planned(self) -> Caution | None:
        """Why the figures are not those of this plan, if they are not."""
        formulas = self.study.formulas
        if self.study.spec.borrows_score_only:
            text = (
                "This plan will borrow nothing but a prognostic score, whose gain "
                "cannot be foreseen while blind."
            )
        elif not any(map(formulas.uses_outcome, formulas.inputs)):
            return None
        elif _leaves_outcome_free(formulas):
            text = (
                "This plan will borrow nothing, as its concept shift has the outcome, "
                "unless it is given a validation sample."
            )
        else:
            text = (
                "This plan may borrow nothing, as its concept shift has the outcome. "
                "But that shift lacks a part of the outcome model, so the plan may "
                "gain, and be biased by drift, by amounts that cannot be foreseen "
                "while blind."
            )
        return Caution(
            "not_as_planned",
            f"{text} The figures are for a concept shift without the outcome, which "
            "assumes that like controls fare alike in both sources.",
        )

    @property
    def is_borrowed_early(self) -> bool:
        return borrows_early(self.study.spec, self.study.formulas.left)

    def balance(self, fewest: int = 0) -> pd.DataFrame:
        tables, patients = {}, self.study.patients
        for label, source in self.sources.items():
            others = patients.places.external & ~self._members[label]
            alone = replace(self.study, patients=patients.without(others, "source"))
            tables[label] = source_balance(covariates(alone), source, fewest)
        return tables[""] if "" in tables else pd.concat(tables, names=["source"])

    @cached_property
    def overlaps(self) -> dict[str, SourceOverlap]:
        return {label: self._overlap(one) for label, one in self.sources.items()}

    def _overlap(self, source: ExternalPatients) -> SourceOverlap:
        k, trial = source.k.probability.values, source.sample.places.trial
        weights = external_weights(source)
        effective = effective_controls([source], self.control_share)
        return SourceOverlap(
            len(weights),
            np.nan if np.isnan(weights).any() else kish_size(weights),
            weights.max(),
            np.mean(k[trial] > k[~trial].max() * (1 + 1e-9)),
            max(0.0, effective - self.n_control),
        )

    @cached_property
    def follow_up(self) -> FollowUpTable | None:
        if self.study.outcomes is None:
            return None
        external = self.study.sample.places.external
        rows = {label: members[external] for label, members in self._members.items()}
        return follow_up_table(self.study.outcomes, self.study.spec, rows)

    @cached_property
    def cautions(self) -> list[Caution]:
        of_follow_up = self.follow_up.cautions if self.follow_up else []
        every = [*of_follow_up, *self.study.cautions, *self._shift_cautions()]
        return list(dict.fromkeys(every))

    def _shift_cautions(self) -> Iterator[Caution]:
        for label, source in self.sources.items():
            if source.k.no_overlap:
                whose = f"those of '{label}'" if label else "the external ones"
                text = (
                    f"The covariates tell the trial's patients from {whose} without "
                    "fail, so nothing can be borrowed from them."
                )
                yield Caution("no_overlap", text, label)
        formulas = self.study.formulas
        if not {"covariate_shift", "concept_shift"} <= formulas.fitted_shifts.keys():
            return
        weighted = formulas.fitted_shifts["covariate_shift"].inputs
        if others := [
            variable.text
            for variable in formulas.fitted_shifts["concept_shift"].inputs
            if variable not in weighted and not formulas.uses_outcome(variable)
        ]:
            text = (
                f"The concept shift has {listing(others)}, and the covariate shift "
                "does not. The figures follow the covariate shift, so they are too "
                "hopeful if the sources differ there."
            )
            yield Caution("unweighted_terms", text)
