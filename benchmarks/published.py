"""Borrowing from published studies: python benchmarks/published.py [STUDIES.csv]

The first table draws the studies afresh for every trial. The second is exact, and needs
the eight placebo arms of RBesT's data set `AS`, as a file with `n` and `events`.
"""

import sys
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from common import show
from scipy.optimize import brentq
from scipy.special import expit, logit, roots_hermitenorm
from scipy.stats import beta, binom, norm

import ecborrow as ecb
from ecborrow._core.analysis import analyse
from ecborrow._inference.intervals.rules import infer

RUNS = 10_000
TREAT = np.repeat([1, 0], [40, 20])
STUDY_SIZE = 100
DRIFTS = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.5, 2, 4]
# RBesT's design.
TREATED, CONTROLS, LEVEL, RISK = 24, 6, 0.05, 0.25


def conclusions(y, means, sds):
    """The effect's, with the cap and without it, and the estimates with no borrowing.

    A plan holds one table, so the trials pass through the core together. The first is
    also fitted as a user would, to show that this is the same analysis.
    """
    studies = {"n": STUDY_SIZE, "mean": means[0], "sd": sds[0]}
    model = ecb.Model(
        "y ~ 1",
        {"treat": TREAT, "y": y[0]},
        treatment="treat",
        published=ecb.Published(studies),
    )
    first, sample = model.fit(max_inflation=2), model._study.sample
    published = replace(sample.published, means=means, variances=sds**2 / STUDY_SIZE)
    options = first._analysis.options
    capped = analyse(replace(sample, batch_values=y, published=published), options)
    uncapped = replace(capped, options=replace(options, max_inflation=None))
    (effect,) = sample.effects
    intervals = [
        infer(one, options.hypothesis, only=effect) for one in (capped, uncapped)
    ]
    limits = [ends[0, 0] for ends in intervals[0].limits().values()]
    np.testing.assert_allclose(limits, first.confint().loc["effect"], rtol=1e-5)
    shrunk, alone = (
        capped.estimates[n][effect][0] for n in ("shrinkage", "trial_only")
    )
    return *(one.conclusions()[0] for one in intervals), shrunk @ shrunk / (
        alone @ alone
    )


def drawn_studies(n_studies, tau, rng):
    """There is no effect. The trial's true control mean varies as the studies' do."""
    shape = RUNS, n_studies
    y = rng.normal(tau * rng.standard_normal((RUNS, 1)), 1, (RUNS, len(TREAT)))
    means = rng.normal(tau * rng.standard_normal(shape), STUDY_SIZE**-0.5)
    sds = np.sqrt(rng.chisquare(STUDY_SIZE - 1, shape) / (STUDY_SIZE - 1))
    runs = [conclusions(y, means + drift, sds) for drift in DRIFTS]
    # By symmetry, a drift of the other sign would swap the sides.
    errors = np.array(
        [
            [[np.mean(one == side) for side in (1, -1)] for one in run[:2]]
            for run in runs
        ]
    )
    return {
        "coverage": 1 - errors[0, 1].sum(),
        "MSE over trial-only": runs[0][2],
        "error, no drift": errors[0, 1].mean(),
        "capped, no drift": errors[0, 0].mean(),
        "worst error": errors[:, 1].max(),
        "capped, worst": errors[:, 0].max(),
    }


def our_findings(studies, max_inflation):
    """Whether each count of treated events, and of control events, is a finding."""
    plan = ecb.Plan(
        "y ~ 1",
        treatment="treat",
        family="binomial",
        published=ecb.Published(studies),
        max_inflation=max_inflation,
        alpha=LEVEL,
        alternative="larger",
    )
    treat = np.repeat([1, 0], [TREATED, CONTROLS])
    findings = np.zeros((TREATED + 1, CONTROLS + 1), dtype=bool)
    for counts in np.ndindex(findings.shape):
        y = np.r_[np.arange(TREATED) < counts[0], np.arange(CONTROLS) < counts[1]]
        findings[counts] = plan.fit({"treat": treat, "y": y}).confint().lower.effect > 0
    return findings


def robust_prior_findings(studies):
    """The priors and the rule of RBesT's vignette, by quadrature in the place of MCMC.

    The studies' log odds are N(μ, τ²), with μ ~ N(0, 2²) and τ ~ |N(0, 1)|.
    A fifth of the control's prior is uniform, and the treated arm's is Beta(0.5, 1).
    """
    mu, tau = np.linspace(-4, 2, 241)[:, None], np.arange(0.0125, 3, 0.025)
    nodes, weights = roots_hermitenorm(60)
    risks = expit(mu[..., None] + tau[:, None] * nodes)
    posterior = norm.pdf(mu, 0, 2) * norm.pdf(tau)
    for n, events in zip(studies["n"], studies["events"], strict=True):
        posterior *= binom.pmf(events, n, risks) @ weights
    edges = np.linspace(0, 1, 501)
    below = [np.sum(posterior * norm.cdf(logit(edge), mu, tau)) for edge in edges]
    prior = 0.8 * np.diff(below) / posterior.sum() + 0.2 * np.diff(edges)
    risk = (edges[1:] + edges[:-1]) / 2
    control = prior * binom.pmf(np.arange(CONTROLS + 1)[:, None], CONTROLS, risk)
    events = np.arange(TREATED + 1)[:, None]
    is_higher = beta.sf(risk, 0.5 + events, 1 + TREATED - events)
    return is_higher @ control.T / control.sum(axis=1) > 1 - LEVEL


def exact_rates(findings):
    def chance(control, difference=0.0):
        treated = binom.pmf(np.arange(TREATED + 1), TREATED, control + difference)
        return (
            treated @ findings @ binom.pmf(np.arange(CONTROLS + 1), CONTROLS, control)
        )

    return {
        f"error at a control risk of {RISK}": chance(RISK),
        "worst error": max(map(chance, np.linspace(0.001, 0.999, 999))),
        "difference with 80% power": brentq(
            lambda d: chance(RISK, d) - 0.8, 0, 1 - RISK
        ),
    }


def main():
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    rng = np.random.default_rng(0)
    rows = {
        f"{n_studies}, {tau}": drawn_studies(n_studies, tau, rng)
        for n_studies, tau in product((3, 8), (0, 0.25))
    }
    show("Drawn studies", pd.DataFrame(rows).T.rename_axis("studies, tau"))
    if len(sys.argv) < 2:
        return
    studies = pd.read_csv(sys.argv[1])
    findings = {"the trial alone": our_findings(studies, 1)}
    findings |= {f"max_inflation={k}": our_findings(studies, k) for k in (2, 4)}
    findings["RBesT's robust prior"] = robust_prior_findings(studies)
    table = pd.DataFrame({name: exact_rates(one) for name, one in findings.items()})
    show("RBesT's design", table.T.rename_axis("analysis"))


if __name__ == "__main__":
    main()
