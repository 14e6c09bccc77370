"""A trial whose patients and outcome model come from a registry."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats
from ecborrow._core.contrasts import DIFFERENCE
from ecborrow._core.estimands import EFFECT
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import source_column, written_expressions
from ecborrow._data.options.specification import Specification
from ecborrow._formula.expression import columns_of
from ecborrow._output.tables.layout import wrap
from ecborrow._shared.checks import check_finite
from ecborrow._shared.phrases import counted, listing
from ecborrow._simulation.built_in.base import (
    BuiltInTrial,
    Words,
    check_allocation,
    percent_of,
)
from ecborrow._simulation.registry.baseline import Baseline, block
from ecborrow._simulation.registry.outcomes import Drawn, OutcomeGenerator
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.truth import treated_mean
from ecborrow.errors import EcborrowError

# A plan that differs in one of these asks about other patients, or another outcome.
_DEFINING = ("treatment", "visit", "id", "subset", "trial_subset")


class Layout(NamedTuple):
    """The order of a draw's columns, and the labels of the visits of long data."""

    names: list[str]
    visits: Any
    id_is_text: bool


def refuse_intercurrent(spec: Specification) -> None:
    if spec.intercurrent:
        raise EcborrowError(
            "from_registry draws no intercurrent events, so it does not know the truth "
            "under this plan's strategies. Use scenarios.hybrid with visits=, deaths= "
            "and stopping=, or write a Scenario of your own."
        )


class RegistryScenario(Scenario):
    """A `Scenario` that says what it fitted and assumed."""

    draw: "RegistryTrial"

    @property
    def assumptions(self) -> Words:
        """Paragraphs, by a short title."""
        trial = self.draw
        truth = ", ".join(f"{name} {value:.4g}" for name, value in self.truth.items())
        scale = trial.contrast if trial.model.has_means else "log hazard ratio"
        settings = (
            f"The trial has {counted(trial.n_trial, 'patient')}, and the drift is "
            f"{trial.drift:g} in {trial.drift_units}. The truth, over the eligible "
            f"patients, is: {truth} (a {scale.replace('_', ' ')})."
        )
        return trial.assumptions() | {"Settings": [settings]}

    def __repr__(self) -> str:
        lines = ["A scenario drawn from a registry"]
        for title, paragraphs in self.assumptions.items():
            lines.append(wrap(" ".join(paragraphs), f"{title:<11}"))
        return "\n".join(lines)


@dataclass(frozen=True)
class RegistryTrial(BuiltInTrial):
    """`scenarios.from_registry` documents the settings, which were made for `spec`."""

    described = "a registry's trial"
    follows_plan = True
    outcome = None  # `restated` checks the plan's whole left side

    allocation: float
    spec: Specification
    left: LeftSide
    baseline: Baseline
    model: OutcomeGenerator
    layout: Layout
    origin: Words

    def __post_init__(self) -> None:
        super().__post_init__()
        check_finite("effect", cast(float, self.effect))  # None is no default here
        check_allocation(self.allocation, self.n_trial)
        if self.spec.source is False and (self.n_external or self.drift):
            raise EcborrowError(
                "The plan has source=False, so there are no external rows to count or "
                "to drift. Remove n_external=, and use a drift of 0."
            )
        if abs(self.drift) > self.model.reach:
            raise EcborrowError(
                f"drift={self.drift:g} is extreme, as it acts on {self.drift_units}. "
                f"Keep it within ±{self.model.reach:g}."
            )
        _ = self._lift  # which may be out of reach

    def __repr__(self) -> str:
        return f"RegistryTrial(n_trial={self.n_trial}, n_external={self.n_external})"

    @property
    def drift_units(self) -> str:
        return self.model.drift_units

    @cached_property
    def means(self) -> tuple[float, float]:
        control = self.model.mean(0)
        return treated_mean(control, self.effect or 0.0, self.contrast), control

    @cached_property
    def _lift(self) -> float:
        if not self.effect:
            return 0.0
        if self.model.has_means:
            return self.model.lift_to(self.means[0], self.effect)
        if abs(self.effect) > self.model.reach:
            raise EcborrowError(
                f"effect={self.effect:g} cannot be reached: it is the log of a hazard "
                f"ratio, and must lie within ±{self.model.reach:g}."
            )
        return float(self.effect)

    def scenario(self) -> Scenario:
        if self.model.has_means:
            return RegistryScenario(self, super().scenario().truth)
        return RegistryScenario(self, {EFFECT.label: self._lift})

    def restated(self, spec: Specification) -> Self:
        refuse_intercurrent(spec)
        if spec != self.spec and (what := self._difference(spec)):
            raise EcborrowError(
                f"The scenario was drawn for a plan with {what}, so its rows and its "
                "truth do not suit this one. Call from_registry with this plan."
            )
        if (model := self.model.restated(spec)) is self.model:
            return self
        effect = self._lift
        if model.has_means:
            effect = model.mean(self._lift) - model.mean(0)
        return replace(self, model=model, effect=effect, contrast=DIFFERENCE.name)

    def _difference(self, spec: Specification) -> str:
        planned, left = self.spec, LeftSide.of(spec, self.layout.names)
        if (
            left.parts != self.left.parts
            or spec.endpoint.function != planned.endpoint.function
        ):
            competing = f" and competing={planned.competing!r}"
            differs = planned.competing != spec.competing
            return f"the outcome '{planned.outcome}'{competing * differs}"
        for name in (*_DEFINING, "at"):
            if getattr(spec, name) != getattr(planned, name):
                return f"{name}={getattr(planned, name)!r}"
        if (spec.control_label, spec.trial_label) != (
            planned.control_label,
            planned.trial_label,
        ):
            return f"control={planned.control!r} and trial={planned.trial!r}"
        if source_column(spec) != source_column(planned):
            return f"the source column {source_column(planned)!r}"
        if not set(spec.strata) <= set(planned.strata):
            return f"strata={list(planned.strata)}"
        used = set(columns_of(written_expressions(spec)))
        constant = used & set(self.baseline.columns) - self.baseline.real
        return f"no covariate {listing(sorted(constant))}" if constant else ""

    def _columns(
        self,
        rng: np.random.Generator,
        n_trial: int,
        n_external: int,
        entry: Floats | None = None,
    ) -> dict[str, Any]:
        rows = np.r_[
            rng.choice(self.model.eligible, n_trial),
            rng.integers(self.baseline.size, size=n_external),
        ]
        columns, treated = self.baseline.draw(rng, rows, n_trial, self.allocation)
        drift = np.repeat([0.0, self.drift], [n_trial, n_external])
        parts = self.model.draw(
            rng, Drawn(rows, n_trial, self._lift * treated, drift, entry)
        )
        if self.spec.id is not None:
            numbers = np.arange(1, len(rows) + 1)
            columns[self.spec.id] = (
                numbers.astype(str).astype(object)
                if self.layout.id_is_text
                else numbers
            )
        if self.spec.visit is not None:
            patient, visit = np.divmod(np.arange(len(rows) * len(parts)), len(parts))
            columns = {name: column[patient] for name, column in columns.items()}
            columns[self.spec.visit] = self.layout.visits[visit]
            rows, parts = rows[patient], [np.transpose(parts).ravel()]
        for writer, values in zip(self.model.writers, parts, strict=True):
            columns[writer.column] = writer.write(values, rows)
        return {name: columns[name] for name in self.layout.names}

    def arrays(self, rng: np.random.Generator) -> Any:
        return self._for_a_batch(super().arrays(rng))

    def entered(self, rng: np.random.Generator) -> tuple[Any, Floats]:
        shares = rng.random(self.n_trial)
        if self.spec.strata:  # permuted blocks are filled in the order of the rows
            shares.sort()
        primary = self._columns(rng, *self._sizes, shares)
        entry = np.r_[shares * self.model.entry_span, np.full(self.n_external, np.nan)]
        rows_each = len(primary[self.spec.treatment]) // len(entry)
        drawn = self._for_a_batch(self._with_validation(rng, primary))
        return drawn, entry.repeat(rows_each)

    @staticmethod
    def _for_a_batch(drawn: Any) -> Any:
        """A batch takes only numpy's arrays by name, so other types go in a frame."""
        if isinstance(drawn, dict) and any(
            type(column) is not np.ndarray for column in drawn.values()
        ):
            return pd.DataFrame(drawn, copy=False)
        return drawn

    def _assumed(self) -> Words:
        if self.spec.strata:
            one = block(self.allocation)
            arms = (
                f"{one.sum()} of each {len(one)} are treated, in permuted blocks "
                f"within {listing(self.spec.strata)}."
            )
        else:
            arms = f"{percent_of(self.allocation)} of them are treated."
        trial = "Its patients are resampled from the eligible. "
        words = self.origin | {"Trial": [trial + arms, *self.origin["Trial"]]}
        if self.n_external:
            words["External"] = [
                f"{counted(self.n_external, 'row')} are resampled from the whole "
                "registry, and get new outcomes too. With no drift, they and the "
                "trial's controls share one outcome model."
            ]
        return words | self.model.words
