"""An outcome that some patients lack, and that a model of the others predicts."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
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
from ecborrow._core.imputation.reference import Arm, Referred, reference_means
from ecborrow._core.imputation.regression import RegressionModel
from ecborrow._core.imputation.strategies import (
    COMPOSITE,
    NO_EVENT,
    Courses,
    Event,
    courses,
    sets_aside,
    with_leaving,
)
from ecborrow._core.nuisance import Estimated, Nuisance
from ecborrow._core.places import CONTROL_ARM, Place, Places
from ecborrow._core.slopes import COMMON, SEPARATE, with_intercepts
from ecborrow._shared.caution import Caution
from ecborrow.errors import DataError, FitError

# Some rows' linear predictors, the fits that those rest on, and any cautions.
_Imputation = tuple[Floats, list[Estimated], list[Caution]]


@dataclass(frozen=True)
class Imputed(Endpoint):
    """`y` has a column for each of `visits`, and is NaN where it is missing.

    Column `at` is analysed. `titles` are the groups'. `onsets` has the first visit that
    each of the `intercurrent` events affects, or the number of visits if none.
    """

    imputes = True
    wording = ImputedWording

    y: Floats
    visits: tuple[str, ...]
    at: int
    design: Design
    titles: Mapping[Place, str]
    onsets: Ints
    intercurrent: tuple[Event, ...] = ()
    slopes: str = SEPARATE
    shift: Floats | None = None

    @classmethod
    def claims(cls, request: Request) -> bool:
        options = request.options
        return options["missing"] == "impute" or bool(options["intercurrent"])

    @classmethod
    def read(cls, observed: Observed) -> Self:
        family, places = FAMILIES[observed.options["family"]], observed.places
        y = np.column_stack([_checked(part, family, places) for part in observed.parts])
        visits, at = tuple(part.name for part in observed.parts), observed.at
        titles = {_place(places, g.rows.argmax()): g.title for g in observed.groups}
        design = observed.design("outcome")
        events, onsets = observed.options["intercurrent"], observed.onsets
        onsets = np.zeros((len(y), 0), dtype=int) if onsets is None else onsets
        endpoint = cls(
            *(observed.name, family, y, visits, at, design, titles),
            onsets=with_leaving(onsets, events, y),
            intercurrent=events,
            slopes=observed.options["slopes"],
            until=observed.until,
        )
        for group in observed.groups:
            for needed in (endpoint.of_group(group), endpoint.as_borrowed):
                # A composite event's values are no sign that a source has the visit.
                is_unrecorded = np.isnan(y[group.rows, needed.at]).all()
                if needed.imputed[group.rows].all() or (
                    group.is_external and is_unrecorded
                ):
                    aside = " or set aside" * sets_aside(events)
                    raise DataError(
                        f"In {group.title}, '{visits[needed.at]}' is missing{aside} "
                        "for every patient, so there is nothing to impute it from. "
                        f"{needed._cure(group, observed)}"
                    )
        return endpoint

    def _cure(self, group: Group, observed: Observed) -> str:
        return "Leave those rows out." if group.is_external else "Check the data."

    @cached_property
    def courses(self) -> Courses:
        return courses(self.y, self.onsets, self.intercurrent, self.at)

    def _referred(self, places: Places) -> Mask:
        """The treated patients whose missing visits follow the trial's controls."""
        return (self.courses.reference != NO_EVENT) & ~places.untreated

    def _modelled(self, group: Place, fits: Fits) -> Mask:
        """Those whom a group's model covers. Of one outcome, it predicts them all."""
        members = fits.rows[group]
        if self.family is not GAUSSIAN and not group.is_external:
            referred = self._referred(fits.places)
            members = (
                members | referred if group == CONTROL_ARM else members & ~referred
            )
        return members & ~self.courses.settled

    def fit(self, group: Place, fits: Fits) -> NormalModel | RegressionModel:
        title, design, arms = self.titles[group], self.design, [group]
        if self.slopes == COMMON and not group.is_external:
            arms = sorted(place for place in fits.rows if not place.is_external)
        if group != arms[0]:
            return fits[arms[0]]
        members = np.array([self._modelled(arm, fits) for arm in arms])
        if others := arms[1:]:
            title, names = "the trial", [self.titles[arm] for arm in others]
            design = with_intercepts(design, names, members[1:])
        rows = np.flatnonzero(members.any(axis=0))
        population = fits.places.trial | fits.rows[group]
        y = self.courses.informing(rows, ~fits.places.untreated)
        outcomes = Incomplete(
            title, rows, design, population, y, self.visits, len(arms)
        )
        if self.family is GAUSSIAN:
            return NormalModel(outcomes)
        return RegressionModel(outcomes, self.family)

    def predict(self, group: Place, fits: Fits) -> GroupValues:
        """The outcome as it is known, or as the models predict it."""
        members, values = fits.rows[group], self.courses.y[:, self.at].copy()
        missing = members & np.isnan(values)
        if not missing.any():
            return GroupValues(values[members])
        referred = missing & self._referred(fits.places)
        parents, cautions = [], []
        for rows, impute in (
            (missing & ~referred, self._at_random),
            (referred, self._from_controls),
        ):
            if rows.any():
                eta, fitted, warned = impute(rows, group, fits)
                shift = 0 if self.shift is None else self.shift[rows]
                values[rows], slope = self.family.mean(eta + shift), 1.0 * rows
                if self.family is not GAUSSIAN:
                    slope[rows] = self.family.variance(values[rows])
                parents += [(fit, slope) for fit in fitted]
                cautions += warned
        leverage = None
        if not group.is_external:
            alive = members & ~self.courses.settled
            leverage = partial(_raise_leverage, fits[group], self.at, alive)
        return GroupValues(values[members], (*parents,), leverage, (*cautions,))

    def _at_random(self, rows: Mask, group: Place, fits: Fits) -> _Imputation:
        """By the group's own model, which may cover other arms too."""
        outcomes, visit = fits[group].outcomes, self.visits[self.at]
        if outcomes.n_arms > 1 and not self._recorded(group, fits)[self.at]:
            raise FitError(  # other arms would stand in for it
                f"In {self.titles[group]}, '{visit}' is missing for every patient, so "
                "there is nothing to impute it from."
            )
        prediction: Prediction = fits[group].predict(self.at)
        unseen = outcomes.rows[np.isnan(outcomes.y[:, self.at])]
        cautions = []
        if prediction.abandoned:
            cautions.append(abandoned_caution(outcomes.title, visit, outcomes.n_arms))
        elif prediction.extrapolated:
            cautions.append(extrapolated_caution(outcomes.title, visit))
        # An exact fit adds no influence, but its values are still not data.
        fit = prediction.fit or Nuisance(prediction.eta)
        return prediction.eta[rows[unseen]], [fit], cautions

    def _from_controls(self, referred: Mask, group: Place, fits: Fits) -> _Imputation:
        if CONTROL_ARM not in fits:
            raise FitError("The control arm has no rows to impute from.")
        if self.family is not GAUSSIAN:
            return self._at_random(referred, CONTROL_ARM, fits)
        rows, known = np.flatnonzero(referred), self.courses
        strategies = [self.intercurrent[k].strategy for k in known.reference[rows]]
        patients = Referred(rows, known.y[rows], strategies, known.after[rows])
        treated, control = (self._arm(arm, fits) for arm in (group, CONTROL_ARM))
        values, fitted, lost = reference_means(patients, self.at, treated, control)
        visit = self.visits[self.at]
        return values, fitted, [extrapolated_caution(title, visit) for title in lost]

    def _arm(self, arm: Place, fits: Fits) -> Arm:
        model, design = fits[arm], fits[arm].outcomes.design
        if arm == CONTROL_ARM and (n_treated := model.outcomes.n_arms - 1):
            in_none = np.zeros((n_treated, len(self.y)), dtype=bool)
            design = with_intercepts(self.design, design.names[1:][:n_treated], in_none)
        return Arm(self.titles[arm], model, design, self._recorded(arm, fits))

    def _recorded(self, group: Place, fits: Fits) -> Mask:
        """The visits at which some patient of the group informs its model."""
        outcomes = fits[group].outcomes
        return ~np.isnan(outcomes.y[fits.rows[group][outcomes.rows]]).all(axis=0)

    @property
    def imputed(self) -> Mask:
        return np.isnan(self.courses.y[:, self.at])

    def shifted(self, amounts: Floats) -> Self:
        before = 0 if self.shift is None else self.shift
        return self.with_same_fits(shift=amounts + before)

    def support(self, rows: Mask) -> dict[str, float]:
        y = self.courses.y[rows & ~self.imputed, self.at]
        return {"observed outcome": len(y)} | event_support(y, self.family)

    def counts(self, rows: Mask) -> dict[str, float]:
        patients, imputed = int(rows.sum()), int(self.imputed[rows].sum())
        settled = int(self.courses.settled[rows].sum())
        counts: dict[str, float] = {
            "patients": patients,
            "observed": patients - imputed - settled,
            "imputed": imputed,
        }
        if any(event.strategy == COMPOSITE for event in self.intercurrent):
            counts["set by an event"] = settled
        if self.family is BINOMIAL:
            observed = rows & ~self.courses.settled
            counts["events"] = int(np.nansum(self.courses.y[observed, self.at]))
        return counts


def _raise_leverage(
    model: NormalModel | RegressionModel, at: int, arm: Mask, leverage: Floats
) -> None:
    """h + min(1, 2m) · max(0, h′ − h), for a trial row that informs the model.

    h′ is its leverage there, and m the share of the rows of `arm` that do not.
    """
    rows, seen = model.outcomes.rows, ~np.isnan(model.outcomes.y[:, at])
    observed = rows[seen & arm[rows]]
    share = 1 - len(observed) / max(1, int(arm.sum()))
    # Where only the controls' model imputes, the arm's own need not exist.
    with suppress(FitError):
        if len(observed) and share:
            excess = model.predict(at).leverage[arm[rows[seen]]] - leverage[observed]
            leverage[observed] += min(1, 2 * share) * np.maximum(0, excess)


def _place(places: Places, row: Any) -> Place:
    return Place(int(places.source[row]), int(places.arm[row]))


def _checked(part: Part, family: Family, places: Places) -> Floats:
    y = part.numbers.copy()
    if (seen := ~np.isnan(y)).any():
        check_outcome(part._replace(numbers=y[seen]), family)
        y[seen] = without_noise(y[seen], places[seen])
    return y
