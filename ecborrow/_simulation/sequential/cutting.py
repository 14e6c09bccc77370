"""One drawn trial, as it stood when it reached a count."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.endpoints.survival.endpoint import Survival
from ecborrow._core.endpoints.survival.follow_up import longest_horizon
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.other_times import OtherTimes, Reread
from ecborrow._data.stacked_frames import Table
from ecborrow._data.study import Study, build_study
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import columns_of
from ecborrow._formula.values import Columns
from ecborrow._simulation.sequential.entry import Entered
from ecborrow.errors import DataError


class Cut(NamedTuple):
    """`duration` runs from the first entry. `reread` saves reading `data`."""

    data: Table
    patients: int
    duration: float = np.nan
    reread: Reread | None = None


def is_survival(spec: Specification) -> bool:
    return issubclass(spec.endpoint.kind, Survival)


def counted_unit(spec: Specification) -> str:
    return "events" if is_survival(spec) else "observed outcomes"


def enrol(spec: Specification, drawn: Entered, like: Any = None) -> "Enrolment":
    """`like` is an earlier enrolment, which may have had the same patients."""
    if is_survival(spec):
        return ByCalendar(spec, drawn, like and like.other_times)
    return Enrolment(spec, drawn)


class Enrolment:
    """Cut in order of entry, with the whole follow-up of everyone who has entered."""

    def __init__(self, spec: Specification, drawn: Entered) -> None:
        self._spec, self.drawn = spec, drawn
        self._moments = np.sort(self._counting_moments())

    @property
    def total(self) -> int:
        """The count once the whole trial is over."""
        return len(self._moments)

    def _counting_moments(self) -> Floats:
        spec, entry = self._spec, self.drawn.entry
        leaves_out = spec.missing != "raise" or spec.conditions or spec.visit
        if not (spec.endpoint.kind.imputes or leaves_out):
            return entry[~np.isnan(entry)]
        sample = self._study.sample
        return entry[self._rows[sample.places.trial & ~sample.imputed]]

    @cached_property
    def _study(self) -> Study:
        data = self.drawn.data
        if isinstance(data, pd.DataFrame):
            data = data.reset_index(drop=True)
        return build_study(self._spec, data, self.drawn.validation)

    @cached_property
    def _rows(self) -> Ints:
        """The first row of each of the study's patients."""
        return self._study.index.to_numpy()

    def _moment(self, count: int) -> float:
        return self._moments[count - 1] if count <= self.total else np.inf

    def patients(self, count: float = np.inf) -> int:
        """Those who had entered by then, whether or not they are analysed."""
        entered = self.drawn.entry <= self._moment(count)  # type: ignore[arg-type]
        if (column := self._spec.id) is None or self._spec.visit is None:
            return int(np.count_nonzero(entered))
        return len(pd.unique(np.asarray(self.drawn.data[column])[entered]))

    def cut(self, count: int) -> Cut:
        """The whole trial, if it never reaches that count."""
        kept = ~(self.drawn.entry > self._moment(count))
        return Cut(_rows_of(self.drawn.data, kept), self.patients(count))


class ByCalendar(Enrolment):
    """Cut on the day of an event, when everyone still followed is censored."""

    def __init__(
        self, spec: Specification, drawn: Entered, known: OtherTimes | None
    ) -> None:
        self._spec, self.drawn = spec, drawn
        if known and drawn.validation is None and known.has_patients_of(drawn.data):
            self.other_times: OtherTimes | None = known
            self._study, self._rows = known.study, known.rows
            self._time, self._event, self._ended = known.times(drawn.data)
        else:
            self.other_times = OtherTimes.of(self._study, drawn.data)
            endpoint = self._study.sample.endpoint
            assert isinstance(endpoint, Survival)
            self._time, self._event = endpoint.time, endpoint.event
            self._ended = endpoint.ended
        self._entry = drawn.entry[self._rows]
        self._exit = self._entry + self._time
        super().__init__(spec, drawn)

    def _counting_moments(self) -> Floats:
        horizon = self._spec.target.horizon
        if horizon is None and self._spec.borrow_until is not None:
            horizon = np.inf
        if horizon is None:
            external = [group for group in self._study.groups if group.is_external]
            horizon, _ = longest_horizon(self._time, self._event, external)
        counts = self._event & (self._time <= horizon) & ~np.isnan(self._entry)
        return self._exit[counts]

    def cut(self, count: int) -> Cut:
        entry = self.drawn.entry
        day = min(self._moment(count), np.nanmax(self._exit))
        kept = ~(entry > day)
        followed = (self._exit > day) & (self._entry <= day)
        data = self.drawn.data
        if followed.any():
            changed = self._censored(followed, day - self._entry[followed])
            data = data | changed if isinstance(data, dict) else data.assign(**changed)
        data = _rows_of(data, kept)
        reread = self.other_times.read(data, kept) if self.other_times else None
        return Cut(data, self.patients(count), float(day - np.nanmin(entry)), reread)

    def _censored(self, patients: Mask, times: Floats) -> dict[str, Any]:
        """The columns of the left side, with these patients censored at these times."""
        left, rows = self._study.formulas.left, self._rows[patients]
        time, *events = left.parts
        name = left.outcome_column(time)
        column = np.array(self.drawn.data[name], dtype=float)
        if time.is_column:
            column[rows] = times
        else:
            column[rows] += (times - self._time[patients]) / self._slope[patients]
        changed: dict[str, Any] = {name: column}

        # A competing event has not yet come either, so its columns change too.
        flags = [flag for flag in columns_of(events) if left.roles[flag] is Role.EVENT]
        censored, are_plain = self._rows[~self._ended], all(e.is_column for e in events)
        if not flags or name in flags or not (are_plain or len(censored)):
            raise DataError(
                "A look censors the patients who are still followed, and "
                f"'{left.text}' does not show how. Draw a column that is 1 for an "
                "event and 0 for a censored time, and name it in Surv."
            )
        for flag in flags:
            changed[flag] = column = _array(self.drawn.data[flag])
            column[rows] = column[censored[0]] if len(censored) else False
        return changed

    @cached_property
    def _slope(self) -> Floats:
        """Of each patient's time in its column, as in days / 365.25 or stop - start."""
        left, table = self._study.formulas.left, self._study.patients.columns
        name = left.outcome_column(time := left.parts[0])

        def moved(by: float) -> Floats:
            columns = table.by_name | {name: np.asarray(table[name], dtype=float) + by}
            values = Evaluator(Columns(columns, table.n_rows), self._spec.functions)
            return np.asarray(values(time), dtype=float) - self._time

        step = float(np.ptp(np.asarray(table[name], dtype=float))) or 1.0
        once, twice = moved(step), moved(2 * step)
        if not (once.all() and np.allclose(twice, 2 * once, rtol=1e-6, atol=0)):
            raise DataError(
                f"A look shortens some times, which '{time.text}' does not allow, as "
                f"it is not linear in '{name}'. Draw the time as a column of its own."
            )
        return once / step


def _array(column: Any) -> Any:
    """A copy, of the same type."""
    return column.array.copy() if isinstance(column, pd.Series) else column.copy()


def _rows_of(data: Table, kept: Mask) -> Table:
    if isinstance(data, pd.DataFrame):
        return data[kept]
    return data if kept.all() else {name: part[kept] for name, part in data.items()}


def as_frames(data: Table, validation: Any) -> Any:
    """A frame, or a pair of them."""
    frames = [Frame(one, "data").data for one in (data, validation) if one is not None]
    return frames[0] if validation is None else tuple(frames)
