"""Repeated visits, of which one is analysed and the others help to impute it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ecborrow._core.arrays import Mask
from ecborrow._core.endpoints.base import Endpoint, Group, PlainWords, Request
from ecborrow._core.endpoints.imputed import Imputed
from ecborrow._core.glm.families import GAUSSIAN
from ecborrow._core.imputation.normal import MOST_VISITS
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError, FormulaError


@dataclass(frozen=True)
class Visits(Imputed):
    function = "cbind"
    options: ClassVar = {"visit": None, "at": None}
    described = "repeated visits of a number, given as cbind(v1, v2) or with visit="

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.function == cls.function or request.options["visit"] is not None

    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        at = options["at"]
        if options["visit"] is None:
            return f"{phrase} the mean of {arguments[-1] if at is None else at}"
        when = "the last visit" if at is None else f"visit '{at}'"
        return f"{phrase} the mean of {arguments[0]} at {when}"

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

    def _cure(self, group: Group) -> str:
        other = ", or leave those rows out" * group.is_external
        return f"Analyse another visit with at={other}."

    def at_each_visit(self) -> list[Endpoint]:
        return [replace(self, at=at) for at in range(len(self.visits))]

    @property
    def value_name(self) -> str:
        visit = self.visits[self.at]
        is_wide = self.name.startswith(self.function) and visit in self.name
        return visit if is_wide else f"{self.name} at {visit}"

    @property
    def mean_name(self) -> str:
        return f"mean {self.value_name}"

    @property
    def drift_units(self) -> str:
        return f"units of {self.value_name}"

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        is_wide = self.value_name == self.visits[self.at]
        outcome = parts[self.at] if is_wide else f"{name} at {parts[self.at]}"
        return super().plain_words(outcome, parts)

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        text = (
            f"'{self.visits[self.at]}' is analysed, of the visits "
            f"{listing(self.visits)}."
        )
        return {"Visit": [text]} | super().assumptions(groups)

    @property
    def _model(self) -> str:
        return (
            "a normal model of all the visits (an MMRM, with the outcome model's terms "
            "at each visit and an unstructured covariance)"
        )

    @property
    def _given(self) -> str:
        return "those terms and the patient's observed visits"

    def notes(self, groups: Sequence[Group]) -> Iterator[str]:
        lacking: dict[str, list[str]] = {}
        for group in groups:
            if (absent := np.isnan(self.y[group.rows]).all(axis=0)).any():
                names = listing(np.array(self.visits)[absent])
                lacking.setdefault(names, []).append(group.title)
        for names, titles in lacking.items():
            who = "" if len(titles) == len(groups) else f" of {' or '.join(titles)}"
            yield f"No patient{who} has {names}, so only the other visits are modelled."

    def counts(self, rows: Mask) -> dict[str, float]:
        unseen = int(np.isnan(self.y[rows]).all(axis=1).sum())
        return super().counts(rows) | {"never observed": unseen}

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"visits": [*self.visits], "at": self.visits[self.at]}
