"""New survival times, from Cox models of the registry's events and its censoring."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from scipy.special import logsumexp

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.endpoints.base import Target
from ecborrow._core.endpoints.observed import Group, Part
from ecborrow._core.endpoints.survival.censoring import LOSSES_PER_COEFFICIENT
from ecborrow._core.endpoints.survival.cox import fit_cox
from ecborrow._core.endpoints.survival.follow_up import require_followed
from ecborrow._core.endpoints.survival.kaplan_meier import follow_up_ends
from ecborrow._core.endpoints.survival.measures import (
    HAZARD,
    INCIDENCE,
    SURVIVAL,
    TIME_LOST,
)
from ecborrow._core.endpoints.survival.reading import read_competing, read_times
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._data.options.specification import Specification
from ecborrow._formula.terms import RightSide
from ecborrow._shared.phrases import counted, figure
from ecborrow._simulation.built_in.base import Words
from ecborrow._simulation.built_in.survival import loss_words
from ecborrow._simulation.registry.outcomes import (
    Drawn,
    FollowUp,
    OutcomeGenerator,
    overfitting,
    require_support,
)
from ecborrow._simulation.registry.reading import Registry
from ecborrow._simulation.registry.writing import coded, measured
from ecborrow.errors import DataError, EcborrowError

_WIDEST_LOG_RISK = 8.0
_MOST_KNOTS = 30
_MOST_RISKS = 1000
# For speed, an incidence takes fewer steps, and joins patients this close in log risk.
_COARSER, _ALIKE = 10, 0.05
# Each censoring time is up to this much later than a real one, so that none is real.
_BLUR = 0.01
# With so many at risk in the registry, a drawn one is all but sure to have some.
_AT_RISK = 20


class Hazards(NamedTuple):
    """Patient i's cumulative hazard at `times[j]` is risk[i] · baseline[j]."""

    risk: Floats
    times: Floats
    baseline: Floats


@dataclass(frozen=True, eq=False)
class Times(OutcomeGenerator):
    """The lift is the marginal log hazard ratio, which is the same at all times.

    An untreated patient's event comes when the baseline hazard has added up to u, an
    exponential over their risk. The eligible patients' own cumulative hazard is then
    M(u) = −log mean exp(−risk · u), which `marginal` holds as log u and log M.
    Treatment moves the event to where M has been divided by the hazard ratio. A
    `competing` event has a time of its own, which no treatment or drift moves.
    """

    reach: ClassVar[float] = 7.0

    events: Hazards
    marginal: tuple[Floats, Floats]
    external_loss: Hazards
    trial_loss: Hazards
    trial: FollowUp
    target: Target
    competing: Hazards | None = None

    @property
    def drift_units(self) -> str:
        return "the log hazard"

    @property
    def has_means(self) -> bool:
        return self.target.measure != HAZARD

    @property
    def entry_span(self) -> float:
        return self.trial.accrual or 0

    def restated(self, spec: Specification) -> Self:
        if spec.target == self.target:
            return self
        _require_horizon(spec.target)
        return replace(self, target=spec.target)

    def mean(self, lift: float) -> float:
        times, hazard = self._to_horizon
        curve = np.exp(-np.exp(lift) * hazard)
        if self.competing is not None:
            times, curve = times[::_COARSER], self._incidence(lift)
        elif self.target.measure in (INCIDENCE, TIME_LOST):
            curve = 1 - curve
        if self.target.measure in (SURVIVAL, INCIDENCE):
            return float(curve[-1])
        return float(np.diff(times) @ (curve[1:] + curve[:-1]) / 2)

    def _incidence(self, lift: float) -> Floats:
        """Given the covariates, the times to the two events are independent."""
        log_m = np.log(self._to_horizon[1][_COARSER::_COARSER]) + lift
        u = np.append(0, np.exp(np.interp(log_m, *self.marginal[::-1])))
        risk, spared = self._spared
        steps = (-np.diff(np.exp(-np.outer(risk, u))) * spared).sum(axis=0)
        return np.append(0, steps.cumsum())

    @cached_property
    def _spared(self) -> tuple[Floats, Floats]:
        """For each set of like patients: their risk of the event, and their share of
        the eligible times the chance of no competing event yet, at each step's middle.
        """
        assert self.competing is not None
        times = self._to_horizon[0][_COARSER // 2 :: _COARSER]
        hazard = np.interp(times, self.competing.times, self.competing.baseline)
        risks = np.array([self.events.risk, self.competing.risk])[:, self.eligible]
        _, like, sizes = np.unique(
            np.round(np.log(risks) / _ALIKE),
            axis=1,
            return_inverse=True,
            return_counts=True,
        )
        risk, other = (np.bincount(like.ravel(), one) / sizes for one in risks)
        return risk, np.exp(-np.outer(other, hazard)) * (sizes / sizes.sum())[:, None]

    @cached_property
    def _to_horizon(self) -> tuple[Floats, Floats]:
        assert self.target.horizon is not None
        times = self.target.horizon * np.linspace(0, 1, 4001) ** 2
        u = np.interp(times[1:], self.events.times, self.events.baseline)
        return times, np.append(0, np.exp(np.interp(np.log(u), *self.marginal)))

    def draw(self, rng: np.random.Generator, drawn: Drawn) -> list[Any]:
        rows, in_trial = drawn.rows, slice(drawn.n_trial)
        until_event, until_loss = rng.exponential(size=(2, len(rows)))
        log_u = np.log(until_event / self.events.risk[rows]) - drawn.drift
        treated = np.flatnonzero(drawn.lift)
        log_m = np.interp(log_u[treated], *self.marginal) - drawn.lift[treated]
        log_u[treated] = np.interp(log_m, *self.marginal[::-1])
        time = np.interp(np.exp(log_u), self.events.baseline, self.events.times)

        uniform = rng.random(len(rows))
        end = _lost(self.external_loss, rows, until_loss)
        end[in_trial] = _lost(self.trial_loss, rows[in_trial], until_loss[in_trial])
        end *= 1 + _BLUR * uniform
        if (least := self.trial.follow_up) is not None:
            accrual = self.entry_span
            remaining = uniform[in_trial] if drawn.entry is None else 1 - drawn.entry
            end[in_trial] = least + accrual * remaining
            if self.trial.dropout:
                rate = -np.log1p(-self.trial.dropout) / (least + accrual)
                end[in_trial] = np.minimum(end[in_trial], until_loss[in_trial] / rate)
        if (model := self.competing) is None:
            return [np.minimum(time, end), 1.0 * (time <= end)][: len(self.writers)]
        u = rng.exponential(size=len(rows)) / model.risk[rows]
        other = np.interp(u, model.baseline, model.times)
        first = np.minimum(np.minimum(time, other), end)
        event, competing = 1.0 * (time == first), 1.0 * (other == first)
        if len(self.writers) == 2:  # one column has both
            return [first, event + 2 * competing]
        return [first, event, competing]


def _lost(model: Hazards, rows: Ints, exponential: Floats) -> Floats:
    return model.times[np.searchsorted(model.baseline, exponential / model.risk[rows])]


def fit_times(registry: Registry, eligible: Ints, trial: FollowUp) -> Times:
    target, parts = registry.spec.target, registry.left.parts
    names = [part.text for part in parts]
    observed = list(map(Part, names, registry.observed()))
    (time, event), competing = read_times(*observed[:2]), read_competing(observed)
    ended = event | competing
    trial.checked("survival", "accrual", "follow_up", "dropout")
    if trial.follow_up is None and trial != FollowUp():
        raise EcborrowError(
            "accrual= and dropout= describe the trial's own follow-up, so they need "
            "follow_up=. With none of the three, it is followed as the registry was."
        )
    _require_horizon(target)
    if registry.formulas.source is not None:
        _require_long_enough(registry.spec, time, ended, trial)
    writers: list[Any] = [measured(parts[0], registry)]
    if len(parts) == 3:
        _require_competing(parts[2].text, competing & (time > 0))
    if len(parts) == 3 and parts[1].columns[:1] == parts[2].columns[:1]:
        writers.append(coded(parts[1], registry, parts[2]))
    elif parts[1].columns:
        writers += [coded(part, registry) for part in parts[1:]]
    elif trial.follow_up is not None:
        raise EcborrowError(
            f"follow_up= censors some times, which '{registry.left.text}' cannot show. "
            "Give the registry an event column, and name it in Surv."
        )

    x = _columns(registry, registry.side)
    require_support(x.shape[1] + 1, int(np.sum(event & (time > 0))), "event")
    if (events := _cox(x, time, event)) is None:
        raise DataError(
            "The Cox model of the registry's events did not converge. Name fewer "
            "covariates with terms=."
        )
    # Those who are still followed at the very end were not lost.
    lost = ~ended & (time < time.max())
    end = time.max() if (~ended).any() else np.inf
    side = registry.formulas.external.get("censoring", registry.formulas.outcome)
    z, plain = _columns(registry, side), _cox(x[:, :0], time, lost)
    assert plain is not None
    enough = 0 < LOSSES_PER_COEFFICIENT * z.shape[1] <= lost.sum()
    by_terms = _cox(z, time, lost) if enough else None
    external_loss, trial_loss = (
        m._replace(times=np.append(m.times, end)) for m in (by_terms or plain, plain)
    )
    words = {
        "Outcome": [
            f"A Cox model of {registry.left.text} on {registry.side}, from "
            f"{counted(event.sum(), 'event')}. Its baseline hazard is smoothed, and "
            f"after the last event, at {figure(events.times[-1])}, stays at its "
            "average.",
            *overfitting(x.shape[1] + 1, event.sum(), "event"),
        ],
        "Treatment": [
            "It multiplies the hazard of the trial's population by one factor, at all "
            "times. So the marginal hazards are proportional"
            f"{', but for competing events' * (len(parts) == 3)}."
        ],
        "Censoring": _censoring_words(by_terms and side, end, trial),
        **_follow_up_words(trial),
        **_later_words(time.max(), registry.spec, trial),
    }
    other = None
    if competing.any():
        other, words["Competing"] = _competing_model(x, time, competing)
    return Times(
        eligible,
        writers,
        words,
        events=_smoothed(events),
        marginal=_marginal(events.risk[eligible]),
        external_loss=external_loss,
        trial_loss=trial_loss,
        trial=trial,
        target=target,
        competing=other,
    )


def _require_competing(condition: str, competing: Mask) -> None:
    if not competing.any():
        raise DataError(
            f"No patient of the registry has the competing event '{condition}', so "
            "none can be drawn. Check the condition, or plan without competing=."
        )


def _competing_model(
    x: Floats, time: Floats, competing: Mask
) -> tuple[Hazards, list[str]]:
    enough = 0 < LOSSES_PER_COEFFICIENT * x.shape[1] <= competing.sum()
    by_terms = _cox(x, time, competing) if enough else None
    model = by_terms or _cox(x[:, :0], time, competing)
    assert model is not None
    how = "by a Cox model on the same terms" if by_terms else "whatever the covariates"
    text = (
        f"Competing events are drawn from the registry's {competing.sum():,}, {how}. "
        "Treatment and drift change only the hazard of the analysed event."
    )
    return _smoothed(model), [text]


def _require_long_enough(
    spec: Specification, time: Floats, event: Mask, trial: FollowUp
) -> None:
    horizon, until = spec.target.horizon, spec.borrow_until
    if horizon is None and until is None:
        return
    registry = [Group("", "the registry", np.ones(len(time), dtype=bool), True)]
    is_short = horizon is not None and horizon > follow_up_ends(time, event)
    cure = (
        "Say how long the trial is followed, as with from_registry(follow_up={:.10g})."
    )
    cure = cure.format(horizon) if is_short and trial.follow_up is None else ""
    try:
        require_followed(
            horizon or np.inf, time, event, registry, (), cast(Any, until), _AT_RISK
        )
    except DataError as error:
        raise DataError(f"{error} {cure}".strip()) from None
    if cure:
        raise EcborrowError(
            "By default a trial is followed as the registry was, which ends before the "
            f"horizon. {cure}"
        )


def _later_words(last: float, spec: Specification, trial: FollowUp) -> Words:
    """`last` is the registry's longest time."""
    longest = (trial.follow_up or 0) + (trial.accrual or 0)
    if (end := min(longest, spec.target.horizon or np.inf)) <= last:
        return {}
    text = (
        f"The registry ends at {figure(last)}, and cannot show what happens in the "
        f"trial from then until {figure(end)}. The baseline hazard is assumed to stay "
        "at its earlier average, and each covariate to keep its hazard ratio. The "
        "truth and the power both rest on that."
    )
    return {"Later": [text]}


def _require_horizon(target: Target) -> None:
    if target.measure != HAZARD and target.horizon is None:
        raise EcborrowError(
            f"measure={target.measure!r} needs a horizon. Give the plan horizon=."
        )


def _columns(registry: Registry, side: RightSide) -> Floats:
    everyone = np.arange(len(registry))
    return orthonormal_basis(registry.design(side), everyone).columns[:, 1:]


def _cox(x: Floats, time: Floats, failed: Mask) -> Hazards | None:
    """With no columns and no ties, it is the Nelson–Aalen estimate."""
    times, counts = np.unique(time[failed], return_counts=True)
    passed, risk = np.searchsorted(times, time, "right"), np.ones(len(time))
    if x.shape[1]:
        order = np.argsort(passed, kind="stable")
        if (fit := fit_cox(x[order], passed[order], failed[order])) is None:
            return None
        # A level with no failures has a risk of 0 in the limit.
        risk[order] = fit.risk / np.median(fit.risk[failed[order]])
        risk = risk.clip(np.exp(-_WIDEST_LOG_RISK), np.exp(_WIDEST_LOG_RISK))
    at_risk = np.bincount(passed, risk)[::-1].cumsum()[::-1][1:]
    # Tied failures leave one by one, as in Efron's rule. If all stayed at risk, too few
    # would fail where times are recorded coarsely.
    leaving = np.bincount(passed, risk * failed)[1:] / counts
    last, at = np.cumsum(counts) - 1, np.repeat(np.arange(len(times)), counts)
    gone = np.arange(len(at)) - (last - counts + 1)[at]
    return Hazards(risk, times, np.cumsum(1 / (at_risk[at] - gone * leaving[at]))[last])


def _smoothed(model: Hazards) -> Hazards:
    """A hazard that is constant between a few knots, from 0 to far beyond the data."""
    after = np.flatnonzero(model.times > 0)
    knots = np.unique(np.linspace(after[0], after[-1], _MOST_KNOTS).round()).astype(int)
    times, baseline = (np.r_[0, v[knots], 1e9 * v[-1]] for v in model[1:])
    return Hazards(model.risk, times, baseline)


def _marginal(risk: Floats) -> tuple[Floats, Floats]:
    # For speed, patients of similar risk are replaced by their mean risk.
    groups = np.array_split(np.sort(risk), min(len(risk), _MOST_RISKS))
    risk = np.array([group.mean() for group in groups])
    weights = np.array([len(group) for group in groups]) / sum(map(len, groups))
    log_u = np.arange(-30 - np.log(risk[-1]), 12 - np.log(risk[0]), 0.02)
    exponent = -np.outer(np.exp(log_u), risk)
    hazard = -logsumexp(exponent, axis=1, b=weights)
    early = hazard < 0.1  # where the log of a mean near 1 would lose its digits
    hazard[early] = -np.log1p(np.expm1(exponent[early]) @ weights)
    return log_u, np.log(hazard)


def _censoring_words(side: RightSide | None, end: float, trial: FollowUp) -> list[str]:
    if np.isinf(end):
        external, usual = "No external row is censored.", "Nor is any trial row."
    else:
        how = f"by a Cox model on {side}" if side else "whatever their covariates"
        external = (
            f"External rows are censored as the registry's were, {how}, and at the "
            f"latest near {figure(end)}."
        )
        usual = (
            "The trial is followed for as long as the registry was, and its censoring "
            "is unrelated to prognosis."
        )
    return [external, usual] if trial.follow_up is None else [external]


def _follow_up_words(trial: FollowUp) -> Words:
    if trial.follow_up is None:
        return {}
    entry = "together"
    if trial.accrual:
        entry = f"evenly over a time of {figure(trial.accrual)}"
    text = (
        f"Trial patients enter {entry}, and the trial ends {figure(trial.follow_up)} "
        f"after that. {loss_words(trial.dropout)}"
    )
    return {"Follow-up": [text]}
