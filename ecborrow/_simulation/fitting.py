"""Draw, check and fit replicates, alone or in batches, and keep only the numbers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.arrays import Floats
from ecborrow._core.batch import batch_size, layout, read_together, stacked
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import ESTIMATORS, MAIN_ESTIMATORS, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import FitOptions
from ecborrow._core.sample import Sample
from ecborrow._data.options.specification import Specification
from ecborrow._data.other_times import Reread
from ecborrow._data.stacked_frames import kept_table, read_stacked, reads_by_row
from ecborrow._data.study import Study, build_study
from ecborrow._diagnostics.batch_screen import may_earn_cautions
from ecborrow._diagnostics.fit_cautions import fit_cautions
from ecborrow._inference.intervals.rules import infer, wald_intervals
from ecborrow._inference.intervals.score_inputs import credit_share
from ecborrow._inference.looks import after_looks, precision
from ecborrow._inference.resampling.replicates import Failure
from ecborrow._shared.caught_warnings import caught_warnings
from ecborrow._shared.caution import Caution
from ecborrow._simulation.scenario import Draw
from ecborrow._simulation.tally import uncoded
from ecborrow.errors import DataError, EcborrowError, FitError

READINGS = ("estimate", "std_err", "lower", "upper", "rejects")
# Kept once for each estimand: first what a `Borrowing` has, and then the look's own.
_OF_BORROWING = ("drift_z", "drift_se", "best_gain", "optimal_weight")
BORROWING = (
    *(*_OF_BORROWING, "weight", "n_trial", "credit_share"),
    *("count", "precision", "baseline_z", "relaxed_rejects"),
)
# The name of one more test: the trial alone, at the cap's level K·a.
RELAXED = "relaxed"
# Of a batch's frames together. Wider ones are read one at a time, and let go.
_MOST_CELLS_KEPT = 1_000_000


class Batching(NamedTuple):
    """How replicates like one that was fitted alone can be fitted together."""

    size: int = 1
    stacks_frames: bool = False


class FitNumbers(NamedTuple):
    """`readings` has `READINGS` by estimator and estimand; `borrowing`, by estimand."""

    estimands: tuple[Estimand, ...]
    readings: Floats
    borrowing: Floats


@dataclass(frozen=True, slots=True)
class Fitted:
    numbers: FitNumbers
    cautions: list[Caution]
    batching: Batching | None = None


@dataclass(frozen=True)
class Unfitted(Failure):
    error: type[EcborrowError]
    cautions: list[Caution]


def relaxed(hypothesis: Hypothesis, inflation: float | None) -> Hypothesis | None:
    """The same test at the cap's level, if that is another level."""
    if inflation is None or inflation == 1 or inflation * hypothesis.alpha >= 1:
        return None
    return replace(hypothesis, alpha=inflation * hypothesis.alpha)


@dataclass(frozen=True)
class Fitter:
    """All that a worker needs, apart from the draw."""

    spec: Specification
    options: FitOptions
    hypothesis: Hypothesis
    comparators: bool = False

    @property
    def estimators(self) -> list[str]:
        others = (name for name in ESTIMATORS if name not in MAIN_ESTIMATORS)
        return [*MAIN_ESTIMATORS, *(others if self.comparators else ())]

    def alone(self, draw: Draw, rng: np.random.Generator) -> Fitted | Unfitted:
        return self._drawn(draw, rng, keep=False).outcome()

    def together(
        self, draw: Draw, stacks_frames: bool, streams: list[np.random.Generator]
    ) -> list[Fitted | Unfitted]:
        return self.fit_together(
            [self._drawn(draw, rng, stacks_frames) for rng in streams]
        )

    def _drawn(self, draw: Draw, rng: np.random.Generator, keep: bool) -> "Replicate":
        with (one := Replicate(self)).stage():
            data, validation = frames_of(draw(rng))
            one.take(data, validation, keep)
        return one

    def fit_together(self, replicates: list["Replicate"]) -> list[Fitted | Unfitted]:
        """They have had the same number of earlier looks."""
        self._fit_frames([one for one in replicates if one.stacks])
        alike = defaultdict(list)
        for one in replicates:
            if sample := one.sample_for_a_batch():
                alike[layout(sample)].append((one, sample))
        for group in alike.values():
            members, samples = zip(*group, strict=True)
            fitted = self._fit_batch(stacked(samples), members)
            for one, numbers in zip(members, fitted, strict=True):
                one.numbers = numbers
        return [one.outcome() for one in replicates]

    def _fit_frames(self, replicates: Sequence["Replicate"]) -> None:
        if not replicates:
            return
        with caught_warnings() as caught:
            read = read_stacked(self.spec, [one.table for one in replicates])
        if read is None or caught:
            return
        fitted = self._fit_batch(read.batch, replicates)
        for one, cautions, numbers in zip(
            replicates, read.cautions, fitted, strict=True
        ):
            if cautions is not None and numbers is not None:
                one.cautions, one.numbers = cautions, numbers
            one.irregular = cautions is not None

    def _fit_batch(
        self, batch: Sample, members: Sequence["Replicate"]
    ) -> list[FitNumbers | None]:
        earlier = np.moveaxis(np.array([one.earlier for one in members]), 0, -1)

        def read(analysis: Analysis) -> list[FitNumbers | None]:
            estimands, readings, borrowing = self.numbers(analysis, earlier)
            return [
                None
                if doubt
                else FitNumbers(estimands, readings[..., at], borrowing[..., at])
                for at, doubt in enumerate(may_earn_cautions(analysis))
            ]

        return read_together(batch, self.options, read, len(members))

    def numbers(self, analysis: Analysis, earlier: Any = ()) -> FitNumbers:
        """`earlier` has the count and the precision of each look before this one."""
        now: Any = np.nan
        if self.options.looks is not None:
            counts, precisions = ([look[at] for look in earlier] for at in (0, 1))
            analysis = after_looks(analysis, counts, precisions)
            now = precision(analysis)
        rules = {
            name: infer(analysis, self.hypothesis, name) for name in MAIN_ESTIMATORS
        }
        if self.comparators:
            if analysis.sample.is_past_until:
                raise EcborrowError(
                    "The comparators need the external outcomes at the analysed time, "
                    "which borrow_until leaves out. Remove comparators=True."
                )
            for name, estimates in analysis.comparators().items():
                rules[name] = wald_intervals(
                    estimates, analysis.options, self.hypothesis
                )
        names, shrunk = self.estimators, analysis.shrunk
        readings = np.full((len(READINGS), len(names), *shrunk.values.shape), np.nan)
        for name, rule in rules.items():
            row = rule.estimate, rule.std_err, *rule.limits().values(), rule.rejects()
            readings[:, names.index(name)] = row
        borrowing = np.full((len(BORROWING), *shrunk.values.shape), np.nan)
        kept = dict(zip(BORROWING, borrowing, strict=True))
        for at, (estimand, step) in enumerate(analysis.borrowing.items()):
            for name in _OF_BORROWING:
                kept[name][at] = getattr(step, name)
            by_arm = analysis.shrunk_by_arm(estimand)
            kept["weight"][at] = np.where(by_arm, np.nan, step.weight)
        kept["credit_share"][:] = credit_share(analysis, shrunk.estimands)
        kept["n_trial"][:] = analysis.sample.n_trial
        kept["count"][:] = analysis.sample.look_count
        kept["precision"][:] = now
        if self.options.looks and self.options.looks.futility:
            sign = -1 if self.hypothesis.alternative == "smaller" else 1
            kept["baseline_z"][:] = sign * rules[analysis.baseline].z
        if test := relaxed(self.hypothesis, self.options.max_inflation):
            alone = replace(rules[TRIAL_ONLY], hypothesis=test)
            kept["relaxed_rejects"][:] = alone.rejects()
        return FitNumbers(_interned(shrunk.estimands), readings, borrowing)


class Stages:
    """Keeps the error and the warnings of some work, in the place of raising them."""

    def __init__(self) -> None:
        self._failure: Exception | None = None
        self.warnings: list[Caution] = []

    @contextmanager
    def stage(self) -> Iterator[None]:
        with caught_warnings() as caught:
            try:
                yield
            except (EcborrowError, np.linalg.LinAlgError) as error:
                self._failure = error
        self.warnings += [
            uncoded(f"{type(warning).__name__}: {warning}")
            for warning in caught
            # The garbage collector raises these, about objects from anywhere.
            if not isinstance(warning, ResourceWarning)
        ]

    def unfitted(self, cautions: list[Caution]) -> Unfitted | None:
        if (error := self._failure) is None:
            return None
        kind = type(error) if isinstance(error, EcborrowError) else FitError
        return Unfitted(str(error), kind, cautions)


class Replicate(Stages):
    """One draw on its way to a result. The stages that a batch skips, it does alone."""

    def __init__(self, fitter: Fitter, earlier: Sequence[tuple[float, float]] = ()):
        super().__init__()
        self._fitter, self.earlier = fitter, earlier
        self._study: Study | None = None
        self._reread: Reread | None = None
        self._names: tuple[str, ...] = ()
        self.table: Any = None
        self.cautions: list[Caution] = []
        self.numbers: FitNumbers | None = None
        self.irregular = False

    def take(
        self, data: Any, validation: Any, keep: bool, reread: Reread | None = None
    ) -> None:
        """Read the data now, unless they are kept for a batch or were read already."""
        if reread:
            self.table, self._reread = data, reread
        elif keep and validation is None:
            self.table = kept_table(data)
        if self.table is None:
            self._read(data, validation)

    @property
    def stacks(self) -> bool:
        return self.table is not None and self._reread is None

    def _read(self, data: Any, validation: Any = None) -> Study:
        if self._study is None:
            self._study = build_study(self._fitter.spec, data, validation)
            self.cautions = list(self._study.cautions)
            if isinstance(data, dict | pd.DataFrame):
                self._names = tuple(map(str, data))
        return self._study

    def sample_for_a_batch(self) -> Sample | None:
        if self._failure or self.numbers or self.irregular:
            return None
        with self.stage():
            if self._reread:
                sample, self.cautions = self._reread
            else:
                sample = self._read(self.table).sample
            if batch_size(sample, self._fitter.options) > 1:
                _ = sample.value  # made here, so that its error is this replicate's
                return sample
        return None

    def outcome(self) -> Fitted | Unfitted:
        batching = None
        if not (self._failure or self.numbers):
            with self.stage():
                study = self._read(self.table)
                analysis = analyse(study.sample, self._fitter.options)
                self.cautions += fit_cautions(study, analysis)
                self.numbers = self._fitter.numbers(analysis, self.earlier)
                batching = self._batching(study)
        cautions = self.cautions + self.warnings
        if failure := self.unfitted(cautions):
            return failure
        assert self.numbers is not None
        return Fitted(self.numbers, cautions, batching)

    def _batching(self, study: Study) -> Batching:
        if self._fitter.comparators:
            return Batching()
        if (size := batch_size(study.sample, self._fitter.options)) == 1:
            return Batching()
        cells = size * len(study.index) * len(self._names)
        return Batching(
            size, 0 < cells <= _MOST_CELLS_KEPT and reads_by_row(study, self._names)
        )


@lru_cache(maxsize=16)
def _interned(estimands: tuple[Estimand, ...]) -> tuple[Estimand, ...]:
    """One tuple for all the replicates, which are kept until the run ends."""
    return estimands


def frames_of(drawn: Any) -> tuple[Any, Any]:
    if not isinstance(drawn, tuple | list):
        return drawn, None
    if len(drawn) != 2:
        raise DataError(
            f"draw returned {len(drawn):,} items. It must return a frame, or a pair "
            "of primary and validation frames."
        )
    return drawn[0], drawn[1]
