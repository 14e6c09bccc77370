"""An outcome that some patients lack, and that a model of the others predicts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask, scatter
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.endpoints.complete import (
    check_outcome,
    event_support,
    without_noise,
)
from ecborrow._core.endpoints.observed import Group, Observed, Part, Request
from ecborrow._core.endpoints.values import Fits, GroupValues
from ecborrow._core.endpoints.wording.imputed import (
    ImputedWording,
    abandoned_caution,
    extrapolated_caution,
)
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL, FAMILIES, GAUSSIAN, Family
from ecborrow._core.imputation.group import Incomplete, Prediction
from ecborrow._core.imputation.normal import NormalModel
from ecborrow._core.imputation.regression import RegressionModel
from ecborrow._core.nuisance import Nuisance
from ecborrow._core.places import Place, Places
from ecborrow._core.slopes import COMMON, SEPARATE, with_intercepts
from ecborrow._shared.caution import Caution
from ecborrow.errors import DataError, FitError


@dataclass(frozen=True)
class Imputed(Endpoint):
    """`y` has a column for each of `visits`, and is NaN where it is missing.

    Column `at` is analysed. `titles` are the groups'.
    """

    imputes = True
    wording = ImputedWording

    y: Floats
    visits: tuple[str, ...]
    at: int
    design: Design
    titles: Mapping[Place, str]
    slopes: str = SEPARATE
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
        slopes = observed.options["slopes"]
        endpoint = cls(observed.name, family, y, visits, at, design, titles, slopes)
        endpoint = replace(endpoint, until=observed.until)
        for group in observed.groups:
            for needed in (endpoint.of_group(group), endpoint.as_borrowed):
                if needed.imputed[group.rows].all():
                    raise DataError(
                        f"In {group.title}, '{visits[needed.at]}' is missing for every "
                        "patient, so there is nothing to impute it from. "
                        f"{needed._cure(group, observed)}"
                    )
        return endpoint

    def _cure(self, group: Group, observed: Observed) -> str:
        return "Leave those rows out." if group.is_external else "Check the data."

    def fit(self, group: Place, fits: Fits) -> NormalModel | RegressionModel:
        title, members, design = self.titles[group], fits.rows[group], self.design
        arms = [group]
        if self.slopes == COMMON and not group.is_external:
            arms = sorted(place for place in fits.rows if not place.is_external)
        if group != arms[0]:
            return fits[arms[0]]
        if others := arms[1:]:
            title, members = "the trial", fits.places.trial
            names = [self.titles[arm] for arm in others]
            indicators = np.array([fits.rows[arm] for arm in others])
            design = with_intercepts(design, names, indicators)
        rows, population = np.flatnonzero(members), fits.places.trial | members
        outcomes = Incomplete(
            title, rows, design, population, self.y[rows], self.visits, len(arms)
        )
        if self.family is GAUSSIAN:
            return NormalModel(outcomes)
        return RegressionModel(outcomes, self.family)

    def predict(self, group: Place, fits: Fits) -> GroupValues:
        """The outcome as observed, or as the group's model predicts it."""
        members, outcomes = fits.rows[group], fits[group].outcomes
        rows = np.flatnonzero(members)
        values = self.y[rows, self.at]
        if not (missing := np.isnan(values)).any():
            return GroupValues(values)
        if outcomes.n_arms > 1 and missing.all():  # other arms would stand in for it
            raise FitError(
                f"In {self.titles[group]}, '{self.visits[self.at]}' is missing for "
                "every patient, so there is nothing to impute it from."
            )
        prediction: Prediction = fits[group].predict(self.at)
        # The model may cover other arms too.
        unseen, in_group = np.isnan(outcomes.y[:, self.at]), members[outcomes.rows]
        shift = 0 if self.shift is None else self.shift[rows[missing]]
        values[missing] = self.family.mean(prediction.eta[in_group[unseen]] + shift)
        slope: Floats | float = 1.0 * members if outcomes.n_arms > 1 else 1.0
        if self.family is not GAUSSIAN:
            slope = scatter(self.family.variance(values), rows, len(self.y))
        # An exact fit adds no influence, but its values are still not data.
        parents = ((prediction.fit or Nuisance(values), slope),)
        leverage = partial(
            _raise_leverage, prediction, in_group[~unseen], rows, missing
        )
        return GroupValues(
            values,
            parents,
            None if group.is_external else leverage,
            self._cautions(prediction, outcomes),
        )

    def _cautions(
        self, prediction: Prediction, outcomes: Incomplete
    ) -> tuple[Caution, ...]:
        group, visit = outcomes.title, self.visits[self.at]
        if prediction.abandoned:
            return (abandoned_caution(group, visit, outcomes.n_arms),)
        if prediction.extrapolated:
            return (extrapolated_caution(group, visit),)
        return ()

    @property
    def imputed(self) -> Mask:
        return np.isnan(self.y[:, self.at])

    def shifted(self, amounts: Floats) -> Self:
        before = 0 if self.shift is None else self.shift
        return self.with_same_fits(shift=amounts + before)

    def support(self, rows: Mask) -> dict[str, float]:
        y = self.y[rows & ~self.imputed, self.at]
        return {"observed outcome": len(y)} | event_support(y, self.family)

    def counts(self, rows: Mask) -> dict[str, float]:
        patients, imputed = int(rows.sum()), int(self.imputed[rows].sum())
        counts: dict[str, float] = {
            "patients": patients,
            "observed": patients - imputed,
            "imputed": imputed,
        }
        if self.family is BINOMIAL:
            counts["events"] = int(np.nansum(self.y[rows, self.at]))
        return counts


def _raise_leverage(
    prediction: Prediction, in_arm: Mask, rows: Ints, missing: Mask, leverage: Floats
) -> None:
    """h + min(1, 2m) · max(0, h′ − h), for an observed trial row.

    h′ is its leverage in the imputation model, and m its arm's missing share.
    `in_arm` marks the arm's among that model's observed rows.
    """
    observed = rows[~missing]
    excess = np.maximum(0, prediction.leverage[in_arm] - leverage[observed])
    leverage[observed] += min(1, 2 * missing.mean()) * excess


def _place(places: Places, row: Any) -> Place:
    return Place(int(places.source[row]), int(places.arm[row]))


def _checked(part: Part, family: Family, places: Places) -> Floats:
    y = part.numbers.copy()
    if (seen := ~np.isnan(y)).any():
        check_outcome(part._replace(numbers=y[seen]), family)
        y[seen] = without_noise(y[seen], places[seen])
    return y
