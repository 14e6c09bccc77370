"""The first visit that each intercurrent event affects, from its `when`."""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from string import ascii_letters

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.imputation.strategies import (
    COMPOSITE,
    HYPOTHETICAL,
    TREATMENT_POLICY,
    Event,
)
from ecborrow._data.columns.frame import Frame
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.intercurrent import parse_when
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.flags import by_source
from ecborrow._data.patients.long_form import LongRows, visit_numbers
from ecborrow._data.patients.when_values import WhenValues, as_number, when_values
from ecborrow._formula.expression import Expression
from ecborrow._shared.caution import Caution
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import counted, figure, listing
from ecborrow.errors import DataError, EcborrowError

# A name whose number is a time, such as "week12" or "y3", and unlike "sf36".
_OF_A_VISIT = re.compile(
    r"(week|wk|day|month|year|visit|(?<![a-z])[dmtvwy])[ _.]?\d", re.IGNORECASE
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{4}|.*\d:\d\d")
# Fewer events may all be early by chance.
_ENOUGH_TIMES = 10


def read_onsets(
    rows: Frame,
    long: LongRows | None,
    formulas: Formulas,
    spec: Specification,
    *,
    may_end_early: bool = False,
) -> tuple[Ints, list[Caution]]:
    """A column for each event, past the last visit for a patient who never had it.

    Leaving for good is left to the endpoint, which knows what was observed. The
    visits of external rows that are read alone `may_end_early`, before the trial's.
    """
    patient = np.arange(len(rows)) if long is None else long.patient
    shape = patient.max() + 1, len(spec.intercurrent)
    onsets, cautions = np.full(shape, len(formulas.left.parts)), []
    for at, event in enumerate(spec.intercurrent):
        if event.when is not None:
            timing = _Timing(event, rows, patient, formulas, spec, may_end_early)
            onsets[:, at] = timing.onsets()
            cautions += timing.cautions
    return onsets, cautions


@dataclass
class _Timing:
    """One event's `when`, on `rows` that each belong to a `patient`."""

    event: Event
    rows: Frame
    patient: Ints
    formulas: Formulas
    spec: Specification
    may_end_early: bool
    cautions: list[Caution] = field(default_factory=list)

    def onsets(self) -> Ints:
        when = parse_when(str(self.event.when), self.rows.names)
        values = when_values(when, self.rows, self.spec)
        codes, labels, unrecorded, cautions = values
        self.cautions += cautions
        self.cautions += self._lost_to_blanks(when, (codes < 0) & ~unrecorded)
        self.cautions += self._silent_sources(when, values)
        n_visits = len(self._left.parts)
        if values.is_flag:
            had = self._flagged(codes, values.is_set)
            if {*labels} <= {"0", "1"}:
                self.cautions += self._flag_may_be_a_time(when, codes, labels)
            self.cautions += self._flag_outlasts_source(had)
            self.cautions += self._had_by_all(had, np.zeros_like(had))
            return np.where(had, 0, n_visits)
        first = np.array([*map(self._first_visit, labels), n_visits])
        times = np.array([*map(as_number, labels), None], dtype=float)
        of_patient = self._one_each(codes, labels)
        onsets, times = first[of_patient], times[of_patient]
        for_all = [*self._had_by_all(onsets < n_visits, times <= 0)]
        self.cautions += self._unlike_visits(times[~np.isnan(times)], bool(for_all))
        self.cautions += for_all
        return onsets

    @property
    def _left(self) -> LeftSide:
        return self.formulas.left

    @property
    def _subject(self) -> str:
        title = self.rows.title
        where = "" if title == "data" else f" in the {title}"
        return f"when='{self.event.when}' of '{self.event.name}'{where}"

    def _lost_to_blanks(self, when: Expression, lost: Mask) -> Iterator[Caution]:
        """`lost` are the rows that are blank though some column of theirs is not."""
        if lost.any() and "pmin" in when.calls and "na_rm=True" not in when.code:
            yield Caution(
                "event_lost_to_blank",
                f"{self._subject} is blank wherever any of its columns is, which "
                f"hides the event of {counted(self._any_row(lost).sum(), 'patient')}. "
                "For the earliest that is given, add na.rm = TRUE.",
                self.event.name,
            )

    def _silent_sources(
        self, when: Expression, values: WhenValues
    ) -> Iterator[Caution]:
        """A column of N is a record. A test that fails may be of another coding."""
        blank, is_set = (values.codes < 0) | values.unrecorded, values.is_set
        for where, members in by_source(self.rows, self.formulas.source):
            if blank[members].all():
                finding, cause = "is blank in every row", "was not recorded"
            elif not (when.is_column or is_set[members].any()):
                finding, cause = "holds in no row", "is coded otherwise or unrecorded"
            else:
                continue
            yield Caution(
                "event_not_recorded",
                f"{self._subject} {finding}{where}, so none of those patients is taken "
                f"to have had it. If it {cause} there, they do not share the estimand, "
                "and the result can be biased.",
                self.event.name,
            )
            if not where:
                return

    def _any_row(self, rows: Mask) -> Mask:
        return np.bincount(self.patient, rows) > 0

    def _flagged(self, codes: Ints, is_yes: Mask) -> Mask:
        had = self._any_row(is_yes)
        changing = had & self._any_row((codes >= 0) & ~is_yes)
        is_last = (
            self.may_end_early  # the analysed visit may not be among these
            or self._left.visit_at(self.spec.at) == len(self._left.parts) - 1
        )
        is_harmless = is_last and self.event.strategy in (COMPOSITE, TREATMENT_POLICY)
        if changing.any() and not is_harmless:
            self.cautions.append(
                Caution(
                    "event_flag_changes",
                    f"{self._subject} "
                    f"changes within {counted(changing.sum(), 'patient')}, and a flag "
                    "affects every visit. If the event begins at a visit, give a "
                    "column with that visit's name or number instead.",
                    self.event.name,
                )
            )
        return had

    def _flag_outlasts_source(self, had: Mask) -> Iterator[Caution]:
        if self.may_end_early:
            return
        until = self._left.borrowed_visit(self.spec)
        is_earlier = until is not None and until < self._left.visit_at(self.spec.at)
        if (
            is_earlier
            and had.any()
            and self.event.strategy in (COMPOSITE, HYPOTHETICAL)
        ):
            yield Caution(
                "event_flag_outlasts_source",
                f"{self._subject} is a flag, which affects every visit. A trial "
                "patient's event after borrow_until then changes the visit that is "
                "borrowed, and a source that ends there has no such events, so the "
                "two can differ. Give the first visit affected instead.",
                self.event.name,
            )

    def _flag_may_be_a_time(
        self, when: Expression, codes: Ints, names: list[str]
    ) -> Iterator[Caution]:
        """Times have blanks, and a few of them, as in a subgroup, may all be 0 or 1."""
        gives_numbers = when.is_column or "ifelse" in when.calls
        if not gives_numbers or self._numbers is None or len(self._numbers) == 1:
            return
        # As a time, 1 would spare only a visit that is numbered lower.
        spares = self._numbers[0] < 1 and self.event.strategy != COMPOSITE
        differs = np.array([*(spares or name == "0" for name in names), False])[codes]
        blank = ~self._any_row(codes >= 0)[self.patient]
        sources = [rows for _, rows in by_source(self.rows, self.formulas.source)]
        if any(blank[r].any() and differs[r].any() for r in sources[1:] or sources):
            yield Caution(
                "event_flag_or_time",
                f"{self._subject} has blanks, and no value but 0 or 1. It is read as a "
                "flag, so 1 affects every visit, and 0 none. If those are times, give "
                "the visits' names, and if it is a flag, compare it with 1.",
                self.event.name,
            )

    def _one_each(self, codes: Ints, labels: list[str]) -> Ints:
        of_patient, given = np.full(self.patient.max() + 1, -1), codes >= 0
        of_patient[self.patient[given]] = codes[given]
        if (differs := given & (codes != of_patient[self.patient])).any():
            row = differs.argmax()
            two = labels[codes[row]], labels[of_patient[self.patient[row]]]
            raise DataError(
                f"{self._subject} changes within "
                f"{counted(self._any_row(differs).sum(), 'patient')}, as from "
                f"'{two[0]}' to '{two[1]}'. Give each patient one value, the first "
                "visit affected, and leave their other rows blank or the same."
            )
        return of_patient

    @cached_property
    def _numbers(self) -> Floats | None:
        """The visits' own numbers, if they have any and those rise."""
        names = [*self._left.visits] or _without_stem(self._left.outcome_columns)
        with suppress(DataError):
            numbers = np.array([*visit_numbers(names, "").values()])
            if len(numbers) == len(self._left.parts) and (np.diff(numbers) > 0).all():
                return numbers
        return None

    def _first_visit(self, text: str) -> int:
        time = as_number(text)
        if self._numbers is not None and time is not None:
            return int(self._numbers.searchsorted(time))
        with suppress(EcborrowError):
            return self._left.visit_at(text)
        if self.may_end_early and self._numbers is not None:
            with suppress(DataError):
                numbers = visit_numbers([*self._left.visits, text], "")
                if numbers[text] > self._numbers[-1]:
                    return len(self._left.parts)
        visits = listing(map(label, self._left.visit_keys))
        if time is not None:
            raise DataError(
                f"{self._subject} has numbers such as {text}, but the visits "
                f"({visits}) have no rising numbers of their own to compare them with. "
                "Give the name of the first visit affected, or a flag such as "
                f"'{self.event.when} <= ...'."
            )
        if _DATE.match(text):
            raise DataError(
                f"{self._subject} holds dates or durations, such as '{text}', and the "
                f"visits ({visits}) have none. Compute the time from randomization as "
                "a number, in the visits' unit, or give the first visit affected."
            )
        raise DataError(
            f"{self._subject} has '{text}', which is neither a flag (true or false, 0 "
            f"or 1, Y or N), a number, nor one of the visits ({visits}). Give one of "
            "those, and a blank for a patient without the event, or compare the column "
            "with the label that marks the event."
        )

    def _unlike_visits(self, times: Floats, is_doubted: bool) -> Iterator[Caution]:
        if self._numbers is None or not len(times):
            return
        first, last = self._numbers[[0, -1]]
        early = last / 3 if first == last else max(first, last / 3)
        is_short = self.may_end_early and self.spec.borrow_until is not None
        name, *others = self._left.outcome_columns
        if not (others or self._left.visits or _OF_A_VISIT.search(name)):
            yield Caution(
                "event_against_name",
                f"{self._subject} has numbers, so '{name}' is taken to be the visit "
                f"numbered {figure(last)}, and any later event affects nothing. If "
                f"that is no time, give a flag, such as '{self.event.when} <= ...'.",
                self.event.name,
            )
        elif len(times) >= _ENOUGH_TIMES and max(times) <= early and not is_doubted:
            yield Caution(
                "event_before_visits",
                f"{self._subject} goes only up to {figure(max(times))}, though the "
                f"last visit's number is {figure(last)}. It is read as a time in the "
                "visits' unit, so check that it is not a code for a visit or for yes "
                "and no, or months among weeks.",
                self.event.name,
            )
        elif max(times) > 2 * last - min(first, 0) and not is_short:
            yield Caution(
                "event_after_visits",
                f"{self._subject} "
                f"goes up to {figure(max(times))}, far past the last visit's number, "
                f"{figure(last)}. An event after that visit affects nothing, so check "
                "that both are in one unit, and not days among weeks.",
                self.event.name,
            )

    def _had_by_all(self, had: Mask, at_zero: Mask) -> Iterator[Caution]:
        for where, members in by_source(self.rows, self.formulas.source):
            if not (among := self._any_row(members)).any():
                continue
            if (is_all := had[among].all()) or at_zero[among].mean() > 0.5:
                who = "every patient" if is_all else "most patients by time 0"
                yield Caution(
                    "event_for_everyone",
                    f"{self._subject} gives the event to {who}{where}. If a value such "
                    "as 0, 2 or NA stands for no event, leave it blank instead.",
                    self.event.name,
                )
                return


def _without_stem(columns: Sequence[str]) -> list[Hashable]:
    """The 1 that "hba1c_w4" and "hba1c_w8" share is no visit's number."""
    letters = ({*at} for at in zip(*columns, strict=False) if len(columns) > 1)
    shared = "".join(at.pop() for at in takewhile(lambda at: len(at) == 1, letters))
    stem = shared.rstrip("0123456789.- ").rstrip(ascii_letters)
    return [name.removeprefix(stem) for name in columns]
