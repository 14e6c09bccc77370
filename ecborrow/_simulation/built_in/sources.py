"""The hybrid trial with several external sources, whatever its outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ecborrow._data.options.specification import Specification
from ecborrow._shared.checks import check_count, check_finite
from ecborrow._shared.phrases import listing
from ecborrow._simulation.built_in.base import BuiltInTrial, Words
from ecborrow._simulation.built_in.hybrid import AllocatedTrial, external_words
from ecborrow._simulation.scenario import Scenario
from ecborrow.errors import EcborrowError

_FIRST_LABEL = 2  # the trial is 1


class DrawnSource(NamedTuple):
    n_external: int
    drift: float
    covariate_shift: float


def listed_sources(arguments: Mapping[str, Any]) -> list[DrawnSource]:
    """An argument given as one number applies to every source."""
    lists = {
        name: list(arguments[name])
        for name in DrawnSource._fields
        if isinstance(arguments[name], list | tuple | range | pd.Series)
        or (isinstance(arguments[name], np.ndarray) and arguments[name].ndim)
    }
    lengths = {len(values) for values in lists.values()} or {1}
    if len(lengths) > 1 or 0 in lengths:
        counts = ", ".join(f"{name} has {len(each)}" for name, each in lists.items())
        raise EcborrowError(
            f"Each list needs one value for every external source, but {counts}."
        )
    return [
        DrawnSource(
            **{
                name: lists[name][at] if name in lists else arguments[name]
                for name in DrawnSource._fields
            }
        )
        for at in range(lengths.pop())
    ]


@dataclass(frozen=True)
class SeveralSources(BuiltInTrial):
    """`kind` is the trial with one source, and `sources` has the values given for each.

    `drift` is that of the source that drifts most, and the others keep their
    proportion to it. So one number moves them all, and 0 means no drift anywhere.
    """

    described = "several sources"

    kind: AllocatedTrial
    sources: tuple[DrawnSource, ...]

    @classmethod
    def of(cls, kind: AllocatedTrial, sources: list[DrawnSource]) -> Self:
        for source in sources:
            check_count("Each of n_external", source.n_external, 1)
            check_finite("Each of drift", source.drift)
        shared: dict[str, Any] = _base_fields(kind) | {
            "n_external": sum(source.n_external for source in sources),
            "drift": max((source.drift for source in sources), key=abs),
        }
        return cls(**shared, kind=kind, sources=tuple(sources))

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_known_shifts()
        _ = self._single_source_trials  # building them validates each source

    @property
    def _proportions(self) -> list[float]:
        largest = max((source.drift for source in self.sources), key=abs)
        return [source.drift / largest if largest else 1.0 for source in self.sources]

    @cached_property
    def _single_source_trials(self) -> list[AllocatedTrial]:
        """The trial with each source alone."""
        return [
            replace(
                self.kind,
                **_base_fields(self)
                | source._replace(drift=self.drift * share)._asdict(),
            )
            for source, share in zip(self.sources, self._proportions, strict=True)
        ]

    @property
    def drift_note(self) -> str:
        if set(self._proportions) == {1}:
            return f"All {len(self.sources)} external sources have each drift together."
        shares = listing((f"{share:z.3g}" for share in self._proportions), quote=False)
        return (
            f"The external sources have {shares} times each drift, in the proportions "
            "of the scenario's own drifts."
        )

    @property
    def outcome(self) -> str | None:  # type: ignore[override]
        return self.kind.outcome

    @property
    def means(self) -> tuple[float, float]:
        return self._single_source_trials[0].means

    @property
    def drift_units(self) -> str:
        return self.kind.drift_units

    def _assumed(self) -> Words:
        each = [
            f"Source {number}: {external_words(one.n_external, one.covariate_shift)}"
            for number, one in enumerate(self.sources, 1)
        ]
        external = {"External": [*each, self.drift_note]}
        return self._single_source_trials[0]._assumed() | external

    @property
    def allocation(self) -> float:
        return self.kind.allocation

    def restated(self, spec: Specification) -> Self:
        kind = self._single_source_trials[0].restated(spec)
        return replace(self, kind=kind, effect=kind.effect, contrast=kind.contrast)

    def scenario(self) -> Scenario:
        return Scenario(
            self, self._single_source_trials[0].scenario().truth, outcome=self.outcome
        )

    def _columns(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> dict[str, Any]:
        ends = np.cumsum([0, *(source.n_external for source in self.sources)])
        sizes = np.diff(ends * n_external // self.n_external).tolist()
        drawn = [
            part._columns(rng, 0 if at else n_trial, size)
            for at, (part, size) in enumerate(
                zip(self._single_source_trials, sizes, strict=True)
            )
        ]
        labels = np.arange(1, _FIRST_LABEL + len(sizes), dtype=np.int64)
        columns = {name: np.concatenate([d[name] for d in drawn]) for name in drawn[0]}
        return columns | {"R": np.repeat(labels, [n_trial, *sizes])}


def _base_fields(trial: BuiltInTrial) -> dict[str, Any]:
    return {field.name: getattr(trial, field.name) for field in fields(BuiltInTrial)}
