"""Estimates and HC0 covariances against the stacked equations, written out here.

delicatessen solves the stack and differentiates it numerically, so it shares none of
ecborrow's analytic derivatives.
"""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from delicatessen import MEstimator
from scipy.special import expit, logit

import ecborrow as ecb
from tests.support import model, simulated

MEANS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}
SIZES = {
    "pi": 1,
    "kappa": 1,
    "shares": 4,
    "mu1": 2,
    "mu0": 2,
    "k": 2,
    "rho": 3,
    "tau": 6,
}
PLACES = ("fitted", "probability", "ratio")


def with_known_columns(data):
    return data.assign(
        k_probability=expit(0.3 * data.x - 0.4),
        k_ratio=np.exp(0.1 - 0.4 * data.x),
        rho_probability=expit(0.3 * data.x + 0.1 * data.y - 1.1),
        rho_ratio=np.exp(0.2 * data.y - 0.1),
    )


def stacked_solution(data, validation, family, k_from, rho_from, recalibrate):
    both = pd.concat([data, validation])
    P = 1.0 * (np.arange(len(both)) < len(data))  # primary rows
    F = P if validation is None else 1 - P  # rows that the shifts are fitted on
    R, T, x, y = (both[name].to_numpy(dtype=float) for name in ("R", "treat", "x", "y"))
    X, XY = np.array([x**0, x]), np.array([x**0, x, y])
    A1, A0, C = P * R * T, P * R * (1 - T), 1 - T

    def equations(theta):
        parts = np.split(np.asarray(theta), np.cumsum(list(SIZES.values()))[:-1])
        pi, kappa, shares, g1, g0, alpha, beta, tau = parts
        mu1, mu0 = MEANS[family](g1 @ X), MEANS[family](g0 @ X)
        mix = recalibrate * (logit(shares[::2]) - logit(shares[1::2]))
        k = {
            "fitted": expit(alpha @ X + mix[0]),
            "probability": both.k_probability.to_numpy(),
            "ratio": kappa / (kappa + (1 - kappa) * both.k_ratio.to_numpy()),
        }[k_from]
        rho = {
            "fitted": expit(beta @ XY + mix[1]),
            "probability": both.rho_probability.to_numpy(),
            "ratio": (1 - pi)
            * k
            / ((1 - pi) * k + (1 - k) * both.rho_ratio.to_numpy()),
        }[rho_from]
        return np.vstack(
            [
                P * R * (T - pi),
                P * (R - kappa),
                np.array([P, F, P * C, F * C]) * (R - shares[:, None]),
                A1 * (y - mu1) * X,
                A0 * (y - mu0) * X,
                F * (R - expit(alpha @ X)) * X,
                F * C * (R - expit(beta @ XY)) * XY,
                A1 * (y - tau[0]),
                A0 * (y - tau[1]),
                A1 * (y - mu1) / pi + P * R * (mu1 - tau[2]),
                A0 * (y - mu0) / (1 - pi) + P * R * (mu0 - tau[3]),
                A1 * (y - mu1) / pi + P * k * (mu1 - tau[4]),
                P * C * rho * (y - mu0) / (1 - pi) + P * k * (mu0 - tau[5]),
            ]
        )

    start = [0.5] * 6 + [0.0] * (sum(SIZES.values()) - 6)
    solver = MEstimator(equations, init=start)
    solver.estimate(solver="lm", tolerance=1e-13, deriv_method="capprox", dx=1e-6)
    # Append each estimator's effect to its two arms.
    spread = np.kron(np.eye(3), [[1, 0], [0, 1], [1, -1]])
    return spread @ solver.theta[-6:], spread @ solver.variance[-6:, -6:] @ spread.T


def shift(name, place, formula):
    return formula if place == "fitted" else ecb.Known(**{place: f"{name}_{place}"})


CASES = [
    (k_from, rho_from, sample)
    for k_from, rho_from in product(PLACES, PLACES)
    for sample in ("primary", "validation", "not recalibrated")
    if sample == "primary" or "fitted" in (k_from, rho_from)
]


@pytest.mark.parametrize(("k_from", "rho_from", "sample"), CASES)
@pytest.mark.parametrize("family", MEANS)
def test_full_sandwich(family, k_from, rho_from, sample):
    data = with_known_columns(simulated(5, 100, 120, family))
    validation = None
    if sample != "primary":
        validation = with_known_columns(simulated(6, 120, 70, family))
    recalibrate = sample != "not recalibrated"
    values, covariance = stacked_solution(
        data, validation, family, k_from, rho_from, recalibrate
    )
    result = model(
        data,
        "x",
        source="R",
        family=family,
        covariate_shift=shift("k", k_from, "R ~ x"),
        concept_shift=shift("rho", rho_from, "R ~ x + y"),
        validation=validation,
        recalibrate=recalibrate,
    ).fit(cov_type="HC0", rule="paper", baseline="unadjusted")

    np.testing.assert_allclose(result.estimates.estimate[:9], values, atol=1e-8)
    found = result.estimates.std_err[:9] ** 2
    np.testing.assert_allclose(found, covariance.diagonal(), rtol=1e-6)

    # Shrinkage rests on the covariances between the estimators, so it checks them.
    difference = np.hstack([-np.eye(3), np.zeros((3, 3)), np.eye(3)])
    d, V = difference @ values, (difference @ covariance @ difference.T).diagonal()
    weight = -(difference @ covariance).diagonal() / (V + d**4)
    blend = np.eye(3, 9) + weight[:, None] * difference
    np.testing.assert_allclose(result.params, blend @ values, atol=1e-6)
    np.testing.assert_allclose(result.cov_params(), blend @ covariance @ blend.T, 1e-5)
