"""An outcome that some patients lack, and that their own group's model predicts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.endpoints.base import Endpoint, Group, Observed, Part, Request
from ecborrow._core.endpoints.complete import (
    check_outcome,
    event_support,
    without_noise,
)
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import FAMILIES, Family
from ecborrow._core.imputation.group import Incomplete
from ecborrow._core.imputation.values import Completed, completed
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.places import Places
from ecborrow._shared.caution import Caution
from ecborrow.errors import DataError


@dataclass(frozen=True)
class Imputed(Endpoint):
    """`y` has a column for each of `visits`, and is NaN where it is missing.

    Column `at` is analysed. `titles` are the groups', by source and arm.
    """

    imputes = True

    y: Floats
    visits: tuple[str, ...]
    at: int
    design: Design
    titles: Mapping[tuple[int, int], str]
    shift: Floats | None = None

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.options["missing"] == "impute"

    @classmethod
    def read(cls, observed: Observed) -> Self:
        family, places = FAMILIES[observed.options["family"]], observed.places
        y = np.column_stack([_checked(part, family, places) for part in observed.parts])
        visits, at = tuple(part.name for part in observed.parts), observed.at
        titles = {_place(places, g.rows.argmax()): g.title for g in observed.groups}
        design = observed.design("outcome")
        endpoint = cls(observed.name, family, y, visits, at, design, titles)
        for group in observed.groups:
            if endpoint.imputed[group.rows].all():
                raise DataError(
                    f"In {group.title}, '{visits[at]}' is missing for every patient, "
                    f"so there is nothing to impute it from. {endpoint._cure(group)}"
                )
        return endpoint

    def _cure(self, group: Group) -> str:
        return "Leave those rows out." if group.is_external else "Check the data."

    def values(self, places: Places) -> Completed:
        groups = [
            Incomplete(
                self.titles[_place(places, group.argmax())],
                rows := np.flatnonzero(group),
                self.design,
                places.trial | group,
                self.y[rows],
                self.visits,
                self.at,
            )
            for group in places.groups()
        ]
        return completed(self.y[:, self.at], groups, places, self.family, self.shift)

    def leverage(self, value: Nuisance, fitted: Floats) -> Floats:
        """A batch has plain values, as none of them is imputed."""
        return value.leverage(fitted) if isinstance(value, Completed) else fitted

    @property
    def imputed(self) -> Mask:
        return np.isnan(self.y[:, self.at])

    def shifted(self, amounts: Floats) -> Self:
        return replace(self, shift=amounts + (0 if self.shift is None else self.shift))

    def support(self, rows: Mask) -> dict[str, float]:
        y = self.y[rows & ~self.imputed, self.at]
        return {"observed outcome": len(y)} | event_support(y, self.family)

    @property
    def assumption(self) -> str:
        if not self.imputed.any():
            return super().assumption
        return f"A {self.family.name} model in each arm."

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        if not self.imputed.any():
            return {"Missing": ["No outcome is missing, so none is imputed."]}
        return {
            "Missing": [
                f"A missing outcome is imputed by {self._model}, fitted in each arm "
                f"and source. Assumes that outcomes are missing at random, given "
                f"{self._given}, and that this model is right. Every estimate rests on "
                "both, the trial-only one too, and max_inflation does not guard "
                "against either. missing_sensitivity() varies the first."
            ]
        }

    @property
    def _model(self) -> str:
        return "the outcome model"

    @property
    def _given(self) -> str:
        return "its terms"

    def cautions(self, groups: Sequence[Group]) -> Iterator[Caution]:
        for group in groups:
            missing = self.imputed[group.rows]
            if not group.is_external and 2 * missing.sum() > len(missing):
                text = (
                    f"In {group.title}, '{self.visits[self.at]}' is missing for "
                    f"{missing.sum():,} of {len(missing):,} patients, which is over "
                    "half. The result rests heavily on the model that imputes them: "
                    "see missing_sensitivity()."
                )
                yield Caution("mostly_imputed", text, group.title)

    def value_cautions(self, value: Nuisance) -> Iterator[Caution]:
        assert isinstance(value, Completed)
        for group, found in value.groups:
            where = f"In {group.title}, the patients with '{self.visits[self.at]}'"
            if found.abandoned:
                text = (
                    f"{where} observed are separated by the terms, so the others are "
                    "imputed by their plain mean. Consider fewer terms."
                )
                yield Caution("imputation_abandoned", text, group.title)
            elif found.extrapolated:
                text = (
                    f"{where} observed lack a level, or a mix of terms, that the "
                    "others have. Of the equally good fits, the one whose predictions "
                    "vary least imputes those others, which the data cannot check."
                )
                yield Caution("imputation_rank_lost", text, group.title)

    def counts(self, rows: Mask) -> dict[str, float]:
        patients, imputed = int(rows.sum()), int(self.imputed[rows].sum())
        found: dict[str, float] = {
            "patients": patients,
            "observed": patients - imputed,
            "imputed": imputed,
        }
        if self.is_binary:
            found["events"] = int(np.nansum(self.y[rows, self.at]))
        return found

    @property
    def counts_title(self) -> str:
        return f"Observed and imputed: {self.value_name}"


def _place(places: Places, row: Any) -> tuple[int, int]:
    return int(places.source[row]), int(places.arm[row])


def _checked(part: Part, family: Family, places: Places) -> Floats:
    y = part.numbers.copy()
    if (seen := ~np.isnan(y)).any():
        check_outcome(part._replace(numbers=y[seen]), family)
        y[seen] = without_noise(y[seen], places[seen])
    return y
