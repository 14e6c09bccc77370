"""The covariate shift k(x) = P(R=1 | x) and concept shift ρ(x,y) = P(R=1 | x,y,T=0)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from ecborrow._core.arrays import Floats, Mask, gather, positions
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import BINOMIAL
from ecborrow._core.glm.fit import EstimatedTerm, GLMFit, fit_glm
from ecborrow._core.nuisance import Estimated, Nuisance, Share, Stacked
from ecborrow._core.sample import KnownShift, Sample
from ecborrow.errors import FitError


@dataclass(frozen=True)
class Shift:
    """A probability for each primary row; `fit` is None for a known shift."""

    probability: Nuisance
    fit: GLMFit | None = None

    @property
    def no_overlap(self) -> bool:
        return self.fit is not None and self.fit.fully_separated


def covariate_shift(sample: Sample, given: Design | KnownShift) -> Shift:
    """From a known ratio a(x), k = κ / (κ + (1 − κ) a), where κ = n / N."""
    if isinstance(given, Design):
        return _fitted(sample, given, np.ones(len(sample.all_places), dtype=bool))
    if not given.is_ratio:
        return Shift(Nuisance.fixed(given.values))
    kappa = Share.of(sample.places.trial, np.ones_like(sample.places.trial))
    total = kappa.value + (1 - kappa.value) * given.values
    return Shift(Nuisance(kappa.value / total, ((kappa, given.values / total**2),)))


def concept_shift(
    sample: Sample,
    given: Design | KnownShift,
    k: Nuisance,
    tilt: Floats | None,
    previous: GLMFit | None,
) -> Shift:
    """ρ on the control rows, and 0 on the treated ones.

    From a known ratio b(x,y), ρ = π₀ k / (π₀ k + (1 − k) b). `tilt` is added to the
    log odds of the primary rows. `previous` is the fit before a shuffle or a drift.
    """
    controls = sample.places.untreated
    if isinstance(given, Design):
        if tilt is not None:
            stated = 0 if given.offset is None else given.offset
            given = replace(given, offset=sample.padded(tilt) + stated)
        return _fitted(
            sample, given, sample.all_places.untreated, previous, sample.value_column
        )

    values = np.where(controls, given.values, 1.0)
    if not given.is_ratio:
        rho = values if tilt is None else BINOMIAL.mean(logit(values) + tilt)
        return Shift(Nuisance.fixed(rho * controls))
    b = values if tilt is None else values * np.exp(np.minimum(-tilt, 200))
    pi = Share.of(sample.arm_rows[CONTROL_MEAN], sample.places.trial)
    total = pi.value * k.values + (1 - k.values) * b
    total[total == 0] = 1  # k = b = 0: no trial row can be here, so ρ is 0
    common = controls * b / total**2
    return Shift(
        Nuisance(
            controls * pi.value * k.values / total,
            ((k, common * pi.value), (pi, common * k.values * (1 - k.values))),
        )
    )


def _fitted(
    sample: Sample,
    design: Design,
    covered: Mask,
    previous: GLMFit | None = None,
    value_column: int | None = None,
) -> Shift:
    """A logistic model of the source, for the rows in `covered`.

    A validation sample has its own mix of sources, so recalibration adds
    logit(p) − logit(p_val) to the log odds, each p being a share of trial rows.
    """
    n_primary, trial = len(sample.places), sample.all_places.trial
    if value_column is not None:
        values, source = _analysed_values(sample)
        design = design.with_column(value_column, values)
    primary = covered.copy()
    primary[..., n_primary:] = False
    fitted_on = covered & ~primary if sample.validation else primary

    if previous is not None and sample.validation and value_column is None:
        fit = previous if design is previous.design else previous.on(design)
    else:
        rows = positions(fitted_on)
        usable = previous is not None and not previous.n_separated
        start = gather(previous.eta, rows) if previous is not None and usable else None
        basis = previous.basis if previous else None
        try:
            fit = fit_glm(
                design,
                rows,
                gather(trial * 1.0, rows),
                BINOMIAL,
                start=start,
                basis=basis,
            )
        except FitError as error:
            name = "covariate_shift" if covered.all() else "concept_shift"
            raise FitError(f"Cannot fit {name}. {error}") from None
    if value_column is not None:
        weight = BINOMIAL.variance(BINOMIAL.mean(fit.eta)) * fitted_on
        fit = replace(fit, term=EstimatedTerm(value_column, source, weight))

    eta = fit.eta[..., :n_primary]
    slopes: list[tuple[Estimated, Floats]] = []
    if sample.validation and sample.recalibrate:
        for sign, whole in ((1, primary), (-1, fitted_on)):
            share = Share.of(trial & whole, whole)
            eta = eta + sign * logit(share.value)
            slopes.append((share, sign / (share.value * (1 - share.value))))

    probability = BINOMIAL.mean(eta) * primary[..., :n_primary]
    slope = BINOMIAL.variance(probability)
    parents = ((fit, slope), *((share, slope * by) for share, by in slopes))
    return Shift(Nuisance(probability, parents), fit)


def _analysed_values(sample: Sample) -> tuple[Floats, Estimated]:
    if sample.validation is None or sample.validation.endpoint is None:
        return sample.value.values, sample.value
    places, endpoint = sample.validation.places, sample.validation.endpoint
    controls = np.flatnonzero(places.untreated)
    try:
        later = endpoint.take(controls).values(places[controls])
    except FitError as error:
        raise FitError(f"In the validation data: {error}") from None
    values, rows = sample.padded(sample.value.values), len(sample.places) + controls
    values[rows] = later.values
    return values, Stacked(sample.value, later, rows)


def external_odds(sample: Sample, shift: Shift) -> Nuisance | None:
    """k / (1 − k) on the external rows, which weights them to the trial; else 0.

    None where the sources do not overlap, so that no such weights exist.
    """
    k, external = shift.probability, sample.places.external
    if shift.no_overlap or not 0 < k.values[external].max() < 1:
        return None
    rest = np.where(external, 1 - k.values, 1.0)
    return Nuisance(external * k.values / rest, ((k, external / rest**2),))


def drift_tilt(sample: Sample, control_mean: Floats) -> Floats | None:
    """−drift · y + log E[exp(drift · y) | x], for a drift on the link scale.

    It is the change in ρ's log odds when the external outcomes are off by so much.
    No weight can move an imputed value, so `Sample.value` corrects that one instead.
    """
    if not sample.drift or sample.family.is_linear:
        return None
    growth = control_mean * np.expm1(sample.drift)
    normaliser = np.log1p(growth) if sample.family is BINOMIAL else growth
    return (normaliser - sample.drift * sample.value.values) * ~sample.imputed
