"""A survival study's patients with other times, without reading their frame again.

A simulation's looks and drifts change only the times, the events and who has entered.
Whatever is in doubt is left to `build_study`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.endpoints.observed import Group, Observed, Part
from ecborrow._core.endpoints.survival.hazard import Hazard
from ecborrow._core.endpoints.survival.reading import read_competing, read_times
from ecborrow._core.glm.design import Design
from ecborrow._core.sample import Sample
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.sample.endpoint import named_groups
from ecborrow._data.stacked_frames import Table, has_plain_rows
from ecborrow._data.study import Study, allocation_cautions, outcome_cautions
from ecborrow._shared.caution import Caution
from ecborrow.errors import EcborrowError

# More may be copies of patients, which only `build_study` looks for.
_MOST_TIES = 4


class Reread(NamedTuple):
    """What `build_study` would give."""

    sample: Sample
    cautions: list[Caution]


@dataclass(frozen=True)
class OtherTimes:
    """`study` was read from `columns`, and has a patient for each of their rows."""

    study: Study
    columns: dict[str, Any]
    # A drift leaves the trial as it was, so these serve again.
    _patients: dict[bytes, Any] = field(default_factory=dict)
    _cox_fits: dict[bytes, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, data: Table) -> Self | None:
        """None unless the terms are plain numbers, which no time or other row moves."""
        formulas, columns = study.formulas, _numbers(data)
        terms = (v for v in formulas.inputs if v != ANALYSED_VALUE)
        is_plain = (
            columns is not None
            and has_plain_rows(
                study, tuple(columns), {"competing", "measure", "horizon"}
            )
            and not formulas.external
            and all(part.is_column for part in formulas.left.parts)
            and not formulas.cautions
            and all(v.is_column and not formulas.uses_outcome(v) for v in terms)
        )
        return cls(study, columns) if columns and is_plain else None

    @cached_property
    def rows(self) -> Ints:
        return np.arange(len(self.study.index))

    def has_patients_of(self, data: Table) -> bool:
        if (columns := _numbers(data)) is None or columns.keys() != self.columns.keys():
            return False
        outcomes = self.study.formulas.left.outcome_columns
        return all(
            np.isfinite(column).all()
            if name in outcomes
            else np.array_equal(column, self.columns[name])
            for name, column in columns.items()
        )

    def _parts(self, data: Table) -> tuple[Part, ...]:
        return tuple(
            Part(part.text, np.asarray(data[part.columns[0]], dtype=float))
            for part in self.study.formulas.left.parts
        )

    def times(self, data: Table) -> tuple[Floats, Mask, Mask]:
        """With the rows that had the event, and those that had one of any kind."""
        time, event = read_times(*(parts := self._parts(data))[:2])
        return time, event, event | read_competing(parts)

    def read(self, data: Table, kept: Mask) -> Reread | None:
        """`data` has the rows that are `kept`."""
        study, parts = self.study, self._parts(data)
        times = np.sort(parts[0].numbers)
        if np.count_nonzero(np.diff(times) <= 1e-6 * times[1:]) > _MOST_TIES:
            return None
        try:
            if (key := kept.tobytes()) not in self._patients:
                self._patients[key] = self._among(kept)
            if (patients := self._patients[key]) is None:
                return None
            sample, groups, of_allocation = patients
            observed = Observed(
                name=study.formulas.left.text,
                parts=parts,
                places=sample.places,
                options=self._options,
                groups=groups,
                design=lambda name: sample.outcome,
            )
            endpoint = study.spec.endpoint.read(observed)
            if isinstance(endpoint, Hazard):
                endpoint = replace(endpoint, known_fits=self._cox_fits)
            reread = replace(sample, endpoint=endpoint)
            cautions = outcome_cautions(reread, study.labels, groups)
        except (EcborrowError, np.linalg.LinAlgError):
            return None
        return Reread(reread, [*cautions, *of_allocation])

    @cached_property
    def _options(self) -> dict[str, Any]:
        return self.study.spec.arguments()

    def _among(self, kept: Mask) -> tuple[Sample, list[Group], list[Caution]] | None:
        if (sample := self._sample_of(kept)) is None:
            return None
        study = self.study
        cautions, _ = allocation_cautions(sample, study.formulas, study.spec)
        return sample, named_groups(sample.places, study.labels), cautions

    def _sample_of(self, kept: Mask) -> Sample | None:
        """None if the trial's rows no longer have both arms, or a term that varies."""
        if kept.all():
            return self.study.sample
        sample = self.study.sample.take(np.flatnonzero(kept))
        trial = sample.places.trial
        if not all(rows.any() for rows in sample.arm_rows.values()) or not all(
            np.ptp(self.columns[name][kept][trial]) > 0
            for name in self.study.formulas.baseline_columns
        ):
            return None
        designs: dict[str, Any] = {
            name: Design.centred(
                np.asfortranarray(held.matrix + held.centre), held.names, held.offset
            )
            for name, held in vars(sample).items()
            if isinstance(held, Design)
        }
        return replace(sample, **designs)


def _numbers(data: Table) -> dict[str, Any] | None:
    columns = {name: np.asarray(data[name]) for name in data}
    is_plain = all(c.dtype in (np.int64, np.float64) for c in columns.values())
    return columns if is_plain else None
