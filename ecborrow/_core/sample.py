"""A study as arrays: all that a fit, or a refit, needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask, count, shared
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.endpoints.values import Values
from ecborrow._core.estimands import Estimand
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import Family
from ecborrow._core.places import Places, codes_by_mean
from ecborrow._core.slopes import SEPARATE
from ecborrow._core.summaries import Summaries


@dataclass(frozen=True)
class KnownShift:
    """A probability, or a density ratio, for each primary row."""

    values: Floats
    is_ratio: bool

    def take(self, rows: Ints) -> "KnownShift":
        return replace(self, values=self.values[rows[..., : len(self.values)]])


class Validation(NamedTuple):
    """`endpoint` is there only if the concept shift needs the analysed value."""

    places: Places
    endpoint: Endpoint | None = None


class PrognosticScore(NamedTuple):
    """If it `is_used`, it is the outcome model's last column."""

    values: Floats
    is_used: bool


@dataclass(frozen=True)
class Sample:
    """The primary rows, and any validation rows.

    A shift's design and an influence cover both, the primary rows first; all else
    covers the primary rows. The shifts are None where no row is external, and the
    concept shift also where only a score is borrowed.
    `value_column` is the concept shift's column for the analysed value, which each
    fit fills in. `drift` is how much too high the external outcomes are supposed to be.
    `sources` is their kind, as a key of `SOURCES`. With `published` studies, no row is
    external, and `drift` is how much too high their forecast is.

    In a batch of replicates, an array that differs between them has a leading axis.
    `batch_values` then has each replicate's analysed values and `batch_events` its
    events, and `endpoint` is the first replicate's.
    """

    endpoint: Endpoint
    places: Places
    treated_arms: tuple[str, ...]
    outcome: Design
    covariate_shift: Design | KnownShift | None = None
    concept_shift: Design | KnownShift | None = None
    value_column: int | None = None
    validation: Validation | None = None
    recalibrate: bool = True
    strata: Ints | None = None
    drift: float = 0.0
    batch_values: Floats | None = None
    batch_events: Mask | None = None
    score: PrognosticScore | None = None
    sources: str = "pooled"
    slopes: str = SEPARATE
    published: Summaries | None = None

    @cached_property
    def value(self) -> Values:
        """The analysed values, under any supposed drift."""
        if self.batch_values is not None:
            return Values(self.batch_values)
        if not self.drift or self.published:
            return self.endpoint.values(self.places)
        correction = -self.drift * self.places.external
        if not self.family.is_linear:
            return self.endpoint.shifted(correction).values(self.places)
        value = self.endpoint.values(self.places)
        return replace(value, values=value.values + correction)

    @property
    def is_past_until(self) -> bool:
        """If so, there are external rows, and only `as_borrowed` has their values."""
        return self.endpoint.is_past_until and bool(self.places.external.any())

    @property
    def as_borrowed(self) -> "Sample":
        """The same analysis, at the time up to which the external rows are borrowed."""
        return self._shortened if self.is_past_until else self

    @cached_property
    def _shortened(self) -> "Sample":
        return self.with_endpoint(lambda endpoint: endpoint.as_borrowed)

    def with_endpoint(self, change: Callable[[Endpoint], Endpoint]) -> "Sample":
        """`change` is applied to a validation sample's endpoint too."""
        if (later := self.validation) and later.endpoint:
            later = later._replace(endpoint=change(later.endpoint))
        return replace(self, endpoint=change(self.endpoint), validation=later)

    @property
    def uses_score(self) -> bool:
        return self.score is not None and self.score.is_used

    @property
    def outcome_without_score(self) -> Design:
        return self.outcome.first(len(self.outcome.names) - self.uses_score)

    @property
    def family(self) -> Family:
        """Of the outcome model."""
        return self.endpoint.family

    @property
    def drift_is_linear(self) -> bool:
        """If not, a drift is on the family's link scale."""
        return self.family.is_linear or self.published is not None

    @property
    def drift_units(self) -> str:
        words = self.endpoint.words
        if self.published and not self.family.is_linear:
            return f"units of {words.mean_name}"
        return words.drift_units

    @property
    def events(self) -> Mask | None:
        return self.endpoint.events if self.batch_events is None else self.batch_events

    @property
    def look_count(self) -> Floats:
        """The trial's events if it has any such, and else its observed outcomes."""
        counted = ~self.imputed if self.events is None else self.events
        return count(counted & self.places.trial)[..., 0]

    @property
    def imputed(self) -> Mask:
        if (imputed := self.endpoint.imputed) is None:
            return np.zeros(len(self.places), dtype=bool)
        if self.is_past_until:
            return np.where(self.places.external, self.as_borrowed.imputed, imputed)
        return imputed

    def n_imputed(self, arm: Estimand) -> int:
        return int((self.imputed & self.arm_rows[arm]).sum())

    @cached_property
    def all_places(self) -> Places:
        if self.validation is None:
            return self.places
        return self.places.followed_by(self.validation.places)

    @cached_property
    def n_trial(self) -> Any:
        """A whole number, or one for each replicate if they differ."""
        sizes = shared(count(self.places.trial).astype(int))[..., 0]
        return sizes if sizes.ndim else int(sizes)

    @cached_property
    def arm_codes(self) -> dict[Estimand, int]:
        """The code of each arm by its mean, the control last."""
        return codes_by_mean(self.treated_arms)

    @cached_property
    def arm_rows(self) -> dict[Estimand, Mask]:
        return {mean: self.places.in_arm(at) for mean, at in self.arm_codes.items()}

    @cached_property
    def effects(self) -> dict[Estimand, str]:
        """Each effect, with the label of its treated arm."""
        pairs = zip(self.arm_codes, self.treated_arms, strict=False)
        return {mean.effect: arm for mean, arm in pairs}

    def padded(self, values: Floats | Ints) -> Floats:
        """A number for each primary row, followed by 0 for each validation row."""
        if self.validation is None:
            return np.asarray(values, dtype=float)
        whole = np.zeros((*values.shape[:-1], len(self.all_places)))
        whole[..., : len(self.places)] = values
        return whole

    def trial_alone(self) -> "Sample":
        rows = np.flatnonzero(self.places.trial)
        return Sample(
            self.endpoint.take(rows),
            self.places[rows],
            self.treated_arms,
            self.outcome.take(rows),
            strata=None if self.strata is None else self.strata[rows],
            slopes=self.slopes,
        )

    def take(self, rows: Ints, batch_values: Floats | None = None) -> "Sample":
        """Resample; `rows` keeps the number of primary rows, and lists them first.

        With a line of `rows` and of `batch_values` for each replicate, it is a batch.
        """
        primary, later = np.split(rows, [len(self.places)], axis=-1)
        covariate, concept = self.covariate_shift, self.concept_shift
        is_batch = batch_values is not None
        events = self.events if is_batch else None
        if validation := self.validation:
            (places, endpoint), later = validation, later - len(self.places)
            validation = Validation(places[later], endpoint and endpoint.take(later))
        return replace(
            self,
            endpoint=self.endpoint if is_batch else self.endpoint.take(primary),
            batch_values=batch_values,
            batch_events=None if events is None else events[primary],
            score=self.score and self.score._replace(values=self.score.values[primary]),
            places=self.places[primary],
            outcome=self.outcome.take(primary),
            covariate_shift=covariate and covariate.take(rows),
            concept_shift=concept and concept.take(rows),
            validation=validation,
            published=self.published and self.published.take(primary),
            strata=None if self.strata is None else self.strata[primary],
        )
