"""What the built-in scenarios share: their sizes, columns and validation sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.contrasts import CONTRASTS
from ecborrow._core.estimands import CONTROL_MEAN, EFFECT, TREATED_MEAN
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.options.specification import Specification
from ecborrow._formula.expression import Expression
from ecborrow._shared.checks import (
    check_choice,
    check_count,
    check_finite,
    check_flag,
)
from ecborrow._simulation.built_in.intercurrent import acting_events
from ecborrow._simulation.scenario import Scenario
from ecborrow.errors import EcborrowError

SMALLEST_TRIAL = 4
MOST_ROWS = 200_000_000
ENTRY = "_time of entry"  # a column that no frame shows

Words = dict[str, list[str]]  # paragraphs, by a short title


@dataclass(frozen=True)
class BuiltInTrial(ABC):
    """The settings of a built-in scenario. Calling it draws the data."""

    described: ClassVar[str] = "a complete outcome"  # in error messages
    follows_plan: ClassVar[bool] = False  # in the names and labels of its columns
    knows_strategies: ClassVar[bool] = False  # of intercurrent events
    drift_needs_rows: ClassVar[bool] = True  # external ones, whose outcomes it moves
    outcome: ClassVar[str | None] = "y"  # the left side that the truth describes

    n_trial: int
    n_external: int
    effect: float | None
    contrast: str
    drift: float
    validation: float
    known_shifts: bool

    def __post_init__(self) -> None:
        check_count("n_trial", self.n_trial, SMALLEST_TRIAL)
        check_count("n_external", self.n_external, 0)
        if self.effect is not None:
            check_finite("effect", self.effect)
        check_choice("contrast", self.contrast, CONTRASTS)
        check_finite("drift", self.drift)
        check_finite("validation", self.validation)
        if not 0 <= self.validation <= 100:
            raise EcborrowError(
                "validation is the validation sample's size as a multiple of the "
                f"primary data's, from 0 to 100, not {self.validation!r}. Use "
                "validation=1 for an equal size."
            )
        if self.validation and not all(self._validation_sizes):
            raise EcborrowError(
                f"validation={self.validation:g} leaves the validation sample without "
                "trial rows or without external rows. Raise it, or n_external."
            )
        check_flag("known_shifts", self.known_shifts)

    @property
    @abstractmethod
    def means(self) -> tuple[float, float]:
        """The true treated and control means in the trial's population."""

    def refuse_known_shifts(self) -> None:
        if self.known_shifts:
            raise EcborrowError(
                f"known_shifts= has no meaning for {self.described}, whose concept "
                "shift has no formula. Remove it, and fit both shifts as 'R ~ x'."
            )

    def restated(self, spec: Specification) -> Self:
        """The same trial, with the truth that this plan estimates; or an error."""
        if spec.target.measure == "rate":
            raise EcborrowError(
                "The scenario's truth is a mean, but the plan's offset asks for a "
                "rate. Remove the offset, or give scenarios.hybrid an exposure=."
            )
        if (events := acting_events(spec)) and not self.knows_strategies:
            raise EcborrowError(
                f"The scenario does not know the truth under the plan's event "
                f"'{events[0].name}'. Use scenarios.hybrid with visits=, or state the "
                "truth with Scenario(draw, truth)."
            )
        return self

    @staticmethod
    def is_analysed_by(spec: Specification, *columns: str) -> bool:
        """Whether the plan's left side is made of just these columns."""
        return LeftSide.of(spec).parts == tuple(map(Expression.of_column, columns))

    def scenario(self) -> Scenario:
        treated, control = self.means
        effect = float(CONTRASTS[self.contrast].between(treated, control))
        if np.isnan(effect):
            raise EcborrowError(
                f"The means {treated:g} and {control:g} have no {self.contrast}. Use "
                "contrast='difference'."
            )
        truth = {
            TREATED_MEAN.label: treated,
            CONTROL_MEAN.label: control,
            EFFECT.label: effect,
        }
        return Scenario(self, truth, outcome=self.outcome)

    def __call__(
        self, rng: np.random.Generator
    ) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
        if not isinstance(drawn := self.arrays(rng), tuple):
            return pd.DataFrame(drawn, copy=False)
        return pd.DataFrame(drawn[0], copy=False), pd.DataFrame(drawn[1], copy=False)

    def check_size(self) -> None:
        """Only before a draw: a search may name a size that it never reaches."""
        if self.n_trial + self.n_external > MOST_ROWS / (1 + self.validation):
            raise EcborrowError(
                f"The scenario has over the limit of {MOST_ROWS:,} patients in one "
                "draw. Lower n_trial, n_external or validation."
            )

    def arrays(self, rng: np.random.Generator) -> Any:
        """The same draw, with each frame as its columns by name."""
        self.check_size()
        return self._with_validation(rng, self._columns(rng, *self._sizes))

    def entered(self, rng: np.random.Generator) -> tuple[Any, Floats]:
        """As `arrays`, with each row's time of entry, or NaN outside the trial.

        The rows are sorted by arm, so without a calendar their order is shuffled.
        """
        primary = self._columns(rng, *self._sizes)
        times, drawn = primary.get(ENTRY), self._with_validation(rng, primary)
        entry = np.full(sum(self._sizes), np.nan)
        entry[: self.n_trial] = (
            rng.random(self.n_trial) if times is None else times[: self.n_trial]
        )
        return drawn, entry

    def _with_validation(self, rng: np.random.Generator, primary: Any) -> Any:
        frames = [primary]
        if self.validation:
            frames.append(self._columns(rng, *self._validation_sizes))
        for columns in frames:
            columns.pop(ENTRY, None)
        return tuple(frames) if self.validation else primary

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.n_trial, self.n_external

    @property
    def _validation_sizes(self) -> tuple[int, int]:
        times = self.validation
        return round(times * self.n_trial), round(times * self.n_external)

    @abstractmethod
    def _columns(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> dict[str, Any]:
        """One frame's columns, with the trial's rows first."""

    @property
    @abstractmethod
    def drift_units(self) -> str:
        """Completes "A drift is in ..."."""

    @abstractmethod
    def _assumed(self) -> Words:
        """The settings, but for the size, effect and drift, which a table varies."""

    def assumptions(self) -> Words:
        """For the reader of a protocol, so with no argument's name."""
        words = self._assumed()
        if self.validation:
            words["Validation"] = [
                f"A second sample is drawn likewise, with {100 * self.validation:g}% "
                "as many patients."
            ]
        if self.known_shifts:
            words["Shifts"] = ["Each draw holds the true shifts, for a plan to use."]
        return words


class OneCovariateTrial(BuiltInTrial):
    """A trial with the columns R, treat and x."""

    @property
    @abstractmethod
    def control_share(self) -> float:
        """The share of the trial that is allocated to control."""

    @abstractmethod
    def rows(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> tuple[Ints, Floats, Any]:
        """The arm, x and y, with the trial's rows first; y may be columns by name."""

    def log_ratios(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The log of the external density over the trial's, of x and of y given x."""
        raise NotImplementedError

    def _columns(
        self, rng: np.random.Generator, n_trial: int, n_external: int
    ) -> dict[str, Any]:
        treat, x, y = self.rows(rng, n_trial, n_external)
        source = np.zeros(len(x), dtype=np.int64)
        source[:n_trial] = 1
        columns = {"R": source, "treat": treat, "x": x}
        columns |= y if isinstance(y, dict) else {"y": y}
        if self.known_shifts:
            log_a, log_b = self.log_ratios(x, y)
            odds = np.log(n_trial / n_external) if n_external else np.inf
            columns |= {
                "covariate_ratio": np.exp(log_a),
                "concept_ratio": np.exp(log_b),
                "k": expit(odds - log_a),
                "rho": expit(odds + np.log(self.control_share) - log_a - log_b),
            }
        return columns


def built_in(scenario: object) -> BuiltInTrial | None:
    """The trial that a scenario draws, unless the user gave it another truth."""
    if isinstance(scenario, Scenario) and isinstance(scenario.draw, BuiltInTrial):
        trial = scenario.draw
        if (scenario.outcome, scenario.truth, scenario.entry) == (
            trial.outcome,
            trial.scenario().truth,
            None,
        ):
            return trial
    return None


def check_allocation(allocation: float, n_trial: int) -> None:
    check_finite("allocation", allocation)
    if not 0 < round(allocation * n_trial) < n_trial:
        raise EcborrowError(
            f"allocation={allocation:g} leaves an arm empty. It is the share of the "
            "trial that is treated: use allocation=2/3 for 2:1."
        )


def percent_of(share: float) -> str:
    return f"{100 * share:.3g}%"
