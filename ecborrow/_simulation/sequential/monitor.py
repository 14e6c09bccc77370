"""Take each replicate's looks in turn, until every test has stopped."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._core.sequential.schedule import Schedule
from ecborrow._inference.looks import decide
from ecborrow._shared.caution import Caution
from ecborrow._simulation.fitting import (
    BORROWING,
    READINGS,
    Batching,
    Fitted,
    Fitter,
    Replicate,
    Stages,
    Unfitted,
)
from ecborrow._simulation.sequential.cutting import Cut, Enrolment, counted_unit, enrol
from ecborrow._simulation.sequential.entry import Entrants
from ecborrow._simulation.sequential.stopping import FAILED, have_stopped

# A trial and its looks that differ in size by less than this share go unremarked.
_MISMATCH = 0.1
_REJECTS = READINGS.index("rejects")
_OF_THE_EFFECT = [
    BORROWING.index(name)
    for name in ("count", "precision", "baseline_z", "relaxed_rejects")
]


@dataclass(slots=True)
class LookHistory:
    """One trial's looks. `decisions` is by look and test, and `used` by look.

    The tests are the estimators', and then the relaxed one. `earlier` has the count
    and the precision of each look that was fitted.
    """

    fits: list[Fitted | None]
    decisions: Any
    used: Floats
    ignores_futility: bool
    cautions: list[Caution] = field(default_factory=list)
    earlier: list[tuple[float, float]] = field(default_factory=list)
    failure: Unfitted | None = None

    @property
    def outcome(self) -> Fitted | Unfitted:
        """The latest fit, with the cautions of all."""
        if failure := self.failure:
            return Unfitted(failure.reason, failure.error, self.cautions)
        latest = next(fit for fit in reversed(self.fits) if fit)
        return Fitted(latest.numbers, self.cautions, latest.batching)


@dataclass(frozen=True)
class Monitor:
    """All that a worker needs. A replicate has a `LookHistory` for each of `cells`.

    The cells share their random numbers, and so mostly their patients and the sizes of
    their cuts. That is why they are read and fitted together.
    """

    fitter: Fitter
    cells: Sequence[Entrants]
    ignores_futility: Sequence[bool]
    takes_every_look: bool = False

    @property
    def _schedule(self) -> Schedule:
        assert self.fitter.options.looks is not None
        return self.fitter.options.looks

    def alone(self, rng: np.random.Generator) -> list[LookHistory]:
        """The first cell is fitted alone, and says how to batch the others."""
        trials, batching = self._begun(rng), Batching()
        self._follow([first := next(trials)], batching)
        if isinstance(fit := first[0].outcome, Fitted) and fit.batching:
            batching = fit.batching
        histories = [first[0]]
        while some := list(islice(trials, batching.size)):
            self._follow(some, batching)
            histories += [history for history, _ in some]
        return histories

    def together(
        self, batching: Batching, streams: list[np.random.Generator]
    ) -> list[list[LookHistory]]:
        trials = [list(self._begun(rng)) for rng in streams]
        self._follow([trial for cells in trials for trial in cells], batching)
        return [[history for history, _ in cells] for cells in trials]

    def _begun(self, rng: np.random.Generator) -> Any:
        """Each cell's history, with its enrolment unless that failed."""
        looks, tests = len(self._schedule.fractions), len(self.fitter.estimators) + 1
        state, like = rng.bit_generator.state, None
        for cell, ignores in zip(self.cells, self.ignores_futility, strict=True):
            rng.bit_generator.state = state
            decisions = np.full((looks, tests), "", dtype=object)
            used = np.full((looks, 3), np.nan)
            history = LookHistory([None] * looks, decisions, used, ignores)
            enrolment = None
            with (stages := Stages()).stage():
                like = enrolment = enrol(self.fitter.spec, cell(rng), like)
                history.cautions += self._mismatch(enrolment)
            if failure := stages.unfitted([]):
                history.failure, history.decisions[0] = failure, FAILED
            history.cautions += stages.warnings
            yield history, enrolment

    def _mismatch(self, enrolment: Enrolment) -> list[Caution]:
        size, total = self._schedule.size, enrolment.total
        unit = counted_unit(self.fitter.spec)
        if total < (1 - _MISMATCH) * size:
            text = (
                f"The whole trial has only {total:,} of the {size:,} {unit} that its "
                "looks plan for. Lower their size, or enlarge or lengthen the trial."
            )
            return [Caution("looks_not_reached", text)]
        entered, everyone = enrolment.patients(size), enrolment.patients()
        if entered < (1 - _MISMATCH) * everyone:
            text = (
                f"The last look comes at {size:,} {unit}, when only {entered:,} of the "
                f"{everyone:,} patients have entered. The others are never analysed, "
                "so check the size of the looks."
            )
            return [Caution("looks_end_early", text)]
        return []

    def _follow(
        self, trials: list[tuple[LookHistory, Any]], batching: Batching
    ) -> None:
        going = [trial for trial in trials if trial[0].failure is None]
        for look, planned in enumerate(self._schedule.counts):
            alike = defaultdict(list)
            for history, enrolment in going:
                count = next_count(planned, [int(n) for n, _ in history.earlier])
                one, cut = self._replicate(history, enrolment, count, batching)
                is_all = count >= enrolment.total
                alike[len(history.earlier), cut and cut.patients].append(
                    (one, history, enrolment, cut, is_all)
                )
            going = []
            for group in alike.values():
                fits = self._fitted([one for one, *_ in group], batching)
                for fit, (_, history, enrolment, cut, is_all) in zip(
                    fits, group, strict=True
                ):
                    if isinstance(fit, Unfitted):
                        goes_on = self._skipped(history, look, fit, is_all)
                    else:
                        assert cut is not None
                        goes_on = self._taken(history, look, fit, cut, enrolment.total)
                    going += [(history, enrolment)] * goes_on

    def _replicate(
        self, history: LookHistory, enrolment: Enrolment, count: int, batching: Batching
    ) -> tuple[Replicate, Cut | None]:
        one, cut = Replicate(self.fitter, tuple(history.earlier)), None
        with one.stage():
            cut = enrolment.cut(count)
            validation = enrolment.drawn.validation
            one.take(cut.data, validation, batching.stacks_frames, cut.reread)
        return one, cut

    def _fitted(
        self, replicates: list[Replicate], batching: Batching
    ) -> list[Fitted | Unfitted]:
        if batching.size == 1 or len(replicates) == 1:
            return [one.outcome() for one in replicates]
        parts = -(-len(replicates) // batching.size)
        size = -(-len(replicates) // parts)
        return [
            fit
            for at in range(0, len(replicates), size)
            for fit in self.fitter.fit_together(replicates[at : at + size])
        ]

    def _skipped(
        self, history: LookHistory, look: int, fit: Unfitted, is_all: bool
    ) -> bool:
        """An interim look that cannot be fitted spends nothing. A last one fails."""
        history.cautions += fit.cautions
        if is_all or look + 1 == len(history.fits):
            history.failure, history.decisions[look] = fit, FAILED
            return False
        text = f"Look {look + 1} was skipped, as it could not be fitted. {fit.reason}"
        history.cautions.append(Caution("look_skipped", text, look))
        return True

    def _taken(
        self, history: LookHistory, look: int, fit: Fitted, cut: Cut, total: int
    ) -> bool:
        """Record the look, and say whether any test needs another."""
        numbers, schedule = fit.numbers, self._schedule
        effect = next(at for at, e in enumerate(numbers.estimands) if e.is_effect)
        count, precision, z, relaxed = numbers.borrowing[_OF_THE_EFFECT, effect]
        rejects = np.append(numbers.readings[_REJECTS, :, effect], relaxed)
        is_over = count >= min(total, schedule.size) or look + 1 == len(history.fits)
        history.decisions[look] = decide(
            schedule, len(history.earlier), rejects == 1, z, is_over
        )
        history.fits[look] = fit
        history.used[look] = cut.patients, count, cut.duration
        history.earlier.append((count, precision))
        history.cautions += fit.cautions if is_over else _at_look(fit.cautions, look)
        stopped = have_stopped(history.decisions, history.ignores_futility).any(axis=0)
        # A test that the plan or the data lack has nothing to wait for.
        waits = self.takes_every_look or not (stopped | np.isnan(rejects)).all()
        if not waits:
            history.decisions[look, ~stopped] = FAILED
        return waits and not is_over


def next_count(planned: int, earlier: Sequence[int]) -> int:
    """Tied events can carry one look past the count that was planned for the next."""
    return max([planned, *(count + 1 for count in earlier)])


def _at_look(cautions: Sequence[Caution], look: int) -> list[Caution]:
    """An interim look has few events, so its warnings may not concern the last."""
    return [
        Caution(one.code, f"At look {look + 1}: {one.text}", (one.subject, look))
        for one in cautions
    ]
