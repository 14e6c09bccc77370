"""The events and the looks of a trial, at the sizes that a search found."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from ecborrow._core.estimators import COMPARED, SHRINKAGE, TRIAL_ONLY
from ecborrow._simulation.sequential.cutting import is_survival
from ecborrow._simulation.sizing.approximate_search import ApproximateSearch
from ecborrow._simulation.sizing.crossing import Crossing
from ecborrow._simulation.sizing.simulated_search import SizeSearch
from ecborrow._simulation.variation import RunSettings

_NEARLY_ALL = 0.97


@dataclass
class Counts:
    """`effect` and `drift` are those at which the power is wanted."""

    settings: RunSettings
    search: SizeSearch | ApproximateSearch
    effect: float
    drift: float
    _sizes: dict[str, int] = field(default_factory=dict)
    _rows: dict[str, dict[str, float]] = field(default_factory=dict)
    _stops: dict[tuple[float, float, str], pd.DataFrame] = field(default_factory=dict)

    @property
    def _unit(self) -> str | None:
        if is_survival(self.settings.plan._spec):
            return "events"
        return "outcomes" if self.settings.looks_size else None

    def add(self, name: str, n_trial: int, null_drift: float) -> None:
        if self._unit is None:
            return
        self._sizes[name] = n_trial
        design = self.search.design(name, n_trial, self.effect, self.drift)
        if design.stops is None or self.settings.looks_size is None:
            self._rows[name] = {self._unit: round(design.mean_count)}
            return
        self._rows[name] = {
            self._unit: self.settings.looks_size(n_trial),
            "bias": design.bias,
            **design.stops.expected(name),
        }
        null = self.settings.hypothesis.null
        at_null = self.search.design(name, n_trial, null, null_drift).stops
        assert at_null is not None
        self._stops[self.effect, self.drift, name] = design.stops.table([name])
        self._stops[null, null_drift, name] = at_null.table([name])

    def table(self) -> pd.DataFrame:
        """The columns that follow those of every `SampleSize`."""
        table = pd.DataFrame([self._rows.get(name, {}) for name in COMPARED], COMPARED)
        if self._unit is not None:
            table[self._unit] = pd.Series(table.get(self._unit), COMPARED, "Int64")
        return table

    def stops(self) -> pd.DataFrame | None:
        if not self._stops:
            return None
        stacked = pd.concat(self._stops, names=["effect", "drift", "name"])
        return stacked.droplevel("name").reset_index()

    def scaled(self, crossing: Crossing | None) -> dict[str, float]:
        """The columns of a size that was not run afresh."""
        if crossing is None:
            return {}
        row = {"n_trial": crossing.size, "n_trial_mcse": crossing.mcse}
        if self._unit is None or not self._rows:
            return row
        if self.settings.looks_size:
            return row | {self._unit: self.settings.looks_size(crossing.size)}
        name, size = next(iter(self._sizes.items()))
        events = self._rows[name][self._unit] * crossing.size / size
        return row | {self._unit: math.ceil(events)}

    @property
    def _chosen(self) -> str:
        borrows = self.settings.borrows and SHRINKAGE in self._sizes
        return SHRINKAGE if borrows else TRIAL_ONLY

    def settings_found(self) -> RunSettings:
        """With the plan whose looks suit the size found."""
        plan = self.settings.plan_for(self._sizes.get(self._chosen))
        return replace(self.settings, plan=plan)

    def notes(self) -> Iterator[str]:
        given, scaled = (
            settings.plan._options.looks
            for settings in (self.settings, self.settings_found())
        )
        if given is None or scaled is None or not self._sizes:
            return
        if given.size != scaled.size:
            yield (
                "The size of the looks grew or shrank with the trial. For the design "
                f"of {self._chosen}, plan them with size={scaled.size}, and not "
                f"{given.size}. A report shows the plan with that size."
            )
        n_trial, trial = self._sizes.get(self._chosen), self.settings.variation.trial
        if not (n_trial and trial and self.settings.looks_size):
            return
        whole = self.settings.looks_size.expected(n_trial)
        if scaled.size < _NEARLY_ALL * whole:
            yield (
                f"The last look comes at {scaled.size:,} events, before the end of the "
                f"scenario's follow-up, which would give about {whole:,.0f}. That is "
                f"because the plan has {given.size:,} events for the scenario's "
                f"{trial.n_trial:,} patients, and the search keeps that ratio. To use "
                "the whole follow-up, and so need fewer patients, search again with "
                f"size={trial.n_trial} in the looks."
            )
