"""Repeated visits, of which one is analysed and the others help to impute it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ecborrow._core.arrays import Mask
from ecborrow._core.endpoints.base import Endpoint, Target
from ecborrow._core.endpoints.imputed import Imputed
from ecborrow._core.endpoints.observed import Group, Observed, Request
from ecborrow._core.endpoints.wording.imputed import VisitsWording
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.imputation.normal import MOST_VISITS
from ecborrow.errors import EcborrowError, FormulaError


@dataclass(frozen=True)
class Visits(Imputed):
    function = "cbind"
    options: ClassVar = {"visit": None, "at": None, "borrow_until": None}
    described = "repeated visits of a number, given as cbind(v1, v2) or with visit="
    wording = VisitsWording

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.function == cls.function or request.options["visit"] is not None

    @classmethod
    def target(cls, options: Mapping[str, Any]) -> Target:
        return Target()

    @classmethod
    def check(cls, request: Request, arguments: Sequence[str]) -> None:
        options, is_wide = request.options, request.function == cls.function
        if options["family"] != GAUSSIAN.name:
            counts = " It is not R's cbind(successes, failures)." * is_wide
            raise EcborrowError(
                f"{'cbind' if is_wide else 'visit='} is for repeated visits of a "
                f"gaussian outcome, and repeated {options['family']} outcomes are not "
                f"supported.{counts} Analyse one visit, in one row a patient, with "
                "missing='impute'."
            )
        if is_wide and options["visit"] is not None:
            raise EcborrowError(
                "cbind lists the visits of wide data, and visit= is for long data. Use "
                "one of the two."
            )
        if not is_wide and options["id"] is None:
            raise EcborrowError(
                "visit= needs id=, the column that says whose visit each row is."
            )
        distinct = {"".join(argument.split()) for argument in arguments} - {""}
        if is_wide and not 0 < len(distinct) == len(arguments) <= MOST_VISITS:
            raise FormulaError(
                f"cbind must list from 1 to {MOST_VISITS} visits, each once and in "
                "order, as in cbind(week4, week8, week12)."
            )

    def _cure(self, group: Group, observed: Observed) -> str:
        other = ", or leave those rows out" * group.is_external
        shared = [
            at
            for at in range(self.at)
            if not any(np.isnan(self.y[g.rows, at]).all() for g in observed.groups)
        ]
        if self.at != observed.at:
            cure = "Give borrow_until= a visit that every arm and source has"
        else:
            cure = "Analyse another visit with at="
        if not shared or not (group.is_external or self.at != observed.at):
            return f"{cure}{other}."
        return (
            f"{cure}{other}. To borrow only up to an earlier visit, give "
            f"borrow_until={observed.keys[shared[-1]]!r}."
        )

    @property
    def is_past_until(self) -> bool:
        return self.until is not None and self.until < self.at

    def at_until(self) -> Endpoint:
        assert self.until is not None
        return self.at_each_visit()[int(self.until)]

    def at_each_visit(self) -> list[Endpoint]:
        # A composite event takes its patients out of the models of the later visits.
        is_composite = any(event.value is not None for event in self.intercurrent)
        copy = partial(replace, self) if is_composite else self.with_same_fits
        return [copy(at=at) for at in range(len(self.visits))]

    def counts(self, rows: Mask) -> dict[str, float]:
        unseen = int(np.isnan(self.y[rows]).all(axis=1).sum())
        return super().counts(rows) | {"never observed": unseen}

    @property
    def settings(self) -> dict[str, Any]:
        settings = {"visits": [*self.visits], "at": self.visits[self.at]}
        if self.until is not None:
            settings["borrow_until"] = self.visits[int(self.until)]
        return super().settings | settings
