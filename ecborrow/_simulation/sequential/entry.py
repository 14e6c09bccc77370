"""A scenario's draws, with the time at which each trial patient entered."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.places import TRIAL
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.resolved import resolve_formulas
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import assign_sources
from ecborrow._data.stacked_frames import Table, kept_table
from ecborrow._simulation.built_in.base import BuiltInTrial
from ecborrow._simulation.fitting import frames_of
from ecborrow._simulation.scenario import Scenario
from ecborrow.errors import DataError, EcborrowError


class Entered(NamedTuple):
    """`entry` has a time for each row of `data`, and is NaN outside the trial."""

    data: Table
    validation: Any
    entry: Floats


@dataclass(frozen=True)
class Entrants:
    """Calling it draws one whole trial."""

    scenario: Scenario
    spec: Specification

    def __post_init__(self) -> None:
        scenario = self.scenario
        if scenario.entry is None and not isinstance(scenario.draw, BuiltInTrial):
            raise EcborrowError(
                "The plan has looks, so a simulation must know when each trial patient "
                "entered. Draw a column of those times, and name it with "
                "Scenario(draw, truth, entry='column')."
            )
        if isinstance(scenario.draw, BuiltInTrial):
            scenario.draw.check_size()

    def __call__(self, rng: np.random.Generator) -> Entered:
        draw, column = self.scenario.draw, self.scenario.entry
        if column is None:
            assert isinstance(draw, BuiltInTrial)
            drawn, entry = draw.entered(rng)
            return Entered(*frames_of(drawn), entry)
        data, validation = frames_of(draw(rng))
        frame = Frame(data, "data")
        # Copies, as a draw may write into the same arrays again.
        if validation is not None:
            validation = Frame(validation, "validation data").data.copy()
        if (table := kept_table(data)) is None:
            table = frame.data.copy()
        return Entered(table, validation, self._entry(frame, column))

    def _entry(self, frame: Frame, column: str) -> Floats:
        spec = self.spec
        if column not in frame.names or frame[column].dtype.kind not in "iuf":
            raise DataError(
                f"The scenario has entry={column!r}, so its draws need a column of "
                "that name, with each trial patient's time of entry as a number."
            )
        trial = trial_rows(frame, spec)
        entry = np.where(trial, frame[column].to_numpy(float, na_value=np.nan), np.nan)
        if not np.isfinite(entry[trial]).all():
            raise DataError(
                f"Some trial rows have no time of entry in '{column}'. Give each one."
            )
        if spec.visit is not None and spec.id is not None:
            by_patient = pd.Series(entry).groupby(frame[spec.id].to_numpy())
            if (by_patient.nunique() > 1).any():
                raise DataError(
                    f"'{column}' changes between a patient's rows. It is the time of "
                    "entry, so repeat it at every visit."
                )
        return entry


def trial_rows(frame: Frame, spec: Specification) -> Mask:
    source = resolve_formulas(spec, frame.names).source
    return assign_sources(frame, spec, source)[0] == TRIAL
