"""The words for an imputed outcome, and for repeated visits."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ecborrow._core.endpoints.observed import Group, trial_rows
from ecborrow._core.endpoints.wording.base import ARMS, PlainWords, Wording
from ecborrow._core.endpoints.wording.intercurrent import (
    event_assumptions,
    strategy_text,
)
from ecborrow._core.imputation.strategies import REFERENCE_BASED, sets_aside
from ecborrow._core.slopes import COMMON, SEPARATE
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing

if TYPE_CHECKING:
    from ecborrow._core.endpoints.imputed import Imputed

_GROUPS = {
    SEPARATE: "each arm and source",
    COMMON: "each source, with common slopes for the trial's arms",
}


class ImputedWording(Wording):
    endpoint: "Imputed"

    @classmethod
    def planned_missing(cls, options: Mapping[str, Any]) -> list[str]:
        events = [f"{e.name}: {strategy_text(e)}" for e in options["intercurrent"]]
        imputed = (
            f"{'Other missing' if events else 'Missing'} outcomes are imputed within "
            f"{_GROUPS[options['slopes']]}, which assumes that they are missing at "
            "random and that the imputation model is right."
        )
        dropped = "Patients who lack any other needed value are left out."
        return [*events, imputed] + [dropped] * (options["missing"] == "drop")

    @property
    def _visit(self) -> str:
        return self.endpoint.visits[self.endpoint.at]

    def assumption(self, slopes: str) -> str:
        if not self.endpoint.imputed.any():
            return super().assumption(slopes)
        return f"A {self.endpoint.family.name} model {ARMS[slopes]}."

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        endpoint, events = self.endpoint, self.endpoint.intercurrent
        imputed = {
            g.title: int(endpoint.of_group(g).imputed[g.rows].sum()) for g in groups
        }
        of_events = event_assumptions(events, imputed)
        items = {"Events": of_events} if of_events else {}
        if not any(imputed.values()):
            return items | {"Missing": ["No outcome is missing, so none is imputed."]}
        is_other = any(event.strategy in REFERENCE_BASED for event in events)
        return items | {
            "Missing": [
                f"{'Any other' if is_other else 'A'} missing outcome is imputed by "
                f"{self._model}, fitted in {_GROUPS[endpoint.slopes]}. Assumes that "
                f"{'those ' * is_other}outcomes are missing at random, given "
                f"{self._given}, and that this model is right. Every estimate rests on "
                "both, the trial-only one too, and no cap on the type I error guards "
                "against either."
            ]
        }

    @property
    def _model(self) -> str:
        return "the outcome model"

    @property
    def _given(self) -> str:
        return "its terms"

    def cautions(self, groups: Sequence[Group]) -> Iterator[Caution]:
        aside = " or set aside" * sets_aside(self.endpoint.intercurrent)
        for group in groups:
            missing = self.endpoint.imputed[group.rows]
            if not group.is_external and 2 * missing.sum() > len(missing):
                text = (
                    f"In {group.title}, '{self._visit}' is missing{aside} for "
                    f"{missing.sum():,} of {len(missing):,} patients, which is over "
                    "half. The result rests heavily on the model that imputes them: "
                    "see missing_sensitivity()."
                )
                yield Caution("mostly_imputed", text, group.title)

    @property
    def counts_title(self) -> str:
        title = f"Observed and imputed: {self.value_name}"
        if (early := self.endpoint.as_borrowed) is not self.endpoint:
            title += f", and for external rows {early.visits[early.at]}"
        return title


class VisitsWording(ImputedWording):
    @classmethod
    def planned_effect(
        cls, options: Mapping[str, Any], arguments: Sequence[str], phrase: str
    ) -> str:
        at = options["at"]
        if options["visit"] is None:
            return f"{phrase} the mean of {arguments[-1] if at is None else at}"
        when = "the last visit" if at is None else f"visit '{at}'"
        return f"{phrase} the mean of {arguments[0]} at {when}"

    @property
    def value_name(self) -> str:
        visit = self._visit
        is_wide = (
            self.endpoint.name.startswith(self.endpoint.function)
            and visit in self.endpoint.name
        )
        return visit if is_wide else f"{self.endpoint.name} at {visit}"

    def plain_words(self, name: str, parts: Sequence[str]) -> PlainWords:
        is_wide = self.value_name == self._visit
        outcome = (
            parts[self.endpoint.at]
            if is_wide
            else f"{name} at {parts[self.endpoint.at]}"
        )
        return super().plain_words(outcome, parts)

    def assumptions(self, groups: Sequence[Group]) -> dict[str, list[str]]:
        text = (
            f"'{self._visit}' is analysed, of the visits "
            f"{listing(self.endpoint.visits)}."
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

    def cautions(self, groups: Sequence[Group]) -> Iterator[Caution]:
        yield from super().cautions(groups)
        endpoint, early = self.endpoint, self.endpoint.as_borrowed
        seen = ~np.isnan(endpoint.y)
        if not (sources := [seen[g.rows].any(axis=0) for g in groups if g.is_external]):
            return
        end = early.at
        if early is endpoint:
            end = min(np.flatnonzero(visits).max(initial=end) for visits in sources)
        seen = seen[trial_rows(groups)]
        missed = ~seen[:, early.at : end + 1].any(axis=1)
        returned = int(np.sum(missed & seen[:, end:].any(axis=1)))
        for event in endpoint.intercurrent:
            if returned and event.when is None and event.value is not None:
                text = (
                    f"In the trial, {counted(returned, 'patient')} missed "
                    f"'{early.visits[end]}' and came back. A source that ends "
                    f"there takes such patients to have had '{event.name}', so the "
                    "two can differ. Say who left, and from which visit, with when=."
                )
                yield Caution("leaving_unknown_in_source", text, event.name)

    def notes(self, groups: Sequence[Group]) -> Iterator[str]:
        lacking: dict[str, list[str]] = {}
        for group in groups:
            if (absent := np.isnan(self.endpoint.y[group.rows]).all(axis=0)).any():
                names = listing(np.array(self.endpoint.visits)[absent])
                lacking.setdefault(names, []).append(group.title)
        for names, titles in lacking.items():
            who = "" if len(titles) == len(groups) else f" of {' or '.join(titles)}"
            yield f"No patient{who} has {names}, so only the other visits are modelled."


def abandoned_caution(group: str, visit: str, n_arms: int) -> Caution:
    mean = "their arm's plain mean" if n_arms > 1 else "their plain mean"
    text = (
        f"In {group}, the patients with '{visit}' observed are separated by the terms, "
        f"so the others are imputed by {mean}. Consider fewer terms."
    )
    return Caution("imputation_abandoned", text, group)


def extrapolated_caution(group: str, visit: str) -> Caution:
    text = (
        f"In {group}, the patients with '{visit}' observed lack a level, or a mix of "
        "terms, that the others have. Of the equally good fits, the one whose "
        "predictions vary least imputes those others, which the data cannot check."
    )
    return Caution("imputation_rank_lost", text, group)
