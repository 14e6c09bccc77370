# %% [markdown]
# # 2. The paper's idea
#
# **Can external controls help when they plainly differ from the trial's?**
#
# Most ways of borrowing assume **exchangeability**: no concept shift. Shan, Tu, Wang,
# Ying and Zhao model both shifts instead, in *Beyond Exchangeability*. We will build
# their estimator by hand, on their own simulated design.
#
# ## Two shifts
#
# A *scenario* is a recipe for simulated data. Theirs has 1,500 trial patients, 2,000
# external controls, a covariate `x` and an outcome `y`. We also draw a **validation
# sample**: independent data with the same shifts, as a sister trial might supply.

# %% alt="External patients have lower x, and at any x their outcomes are 0.5 higher"
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.tools.numdiff import approx_fprime_cs

import ecborrow as ecb

data, validation = ecb.scenarios.paper(validation=1).draw(np.random.default_rng(1))
trial = data.query("R == 1")
outcome = {t: smf.ols("y ~ x + np.exp(x)", g).fit() for t, g in trial.groupby("treat")}
data["residual"] = data.y - outcome[0].predict(data)
controls = data.query("treat == 0")

TRIAL, CONTROL, EXTERNAL = "#332288", "#56B4E9", "#D55E00"
outline = {"bins": 25, "density": True, "histtype": "step", "linewidth": 2}
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for ax, rows, column, name, colour in [
    (left, data, "x", "Trial", TRIAL),
    (right, controls, "residual", "Trial controls", CONTROL),
]:
    inside, outside = rows[column][rows.R == 1], rows[column][rows.R == 0]
    ax.hist(inside, color=colour, label=name, **outline)
    ax.hist(outside, color=EXTERNAL, ls="--", label="External", **outline)
    ax.legend(frameon=False, loc="upper left")
left.set(title="Covariate shift", xlabel="x", ylabel="Density", ylim=(0, 0.65))
right.set(title="Concept shift", xlabel="y minus its prediction", ylim=(0, 0.65))
plt.show()

# %% [markdown]
# External patients have lower `x`. At any `x`, their outcomes are also 0.5 above those
# of trial controls, so exchangeability fails.
#
# ## Each shift becomes a weight
#
# Hide each patient's source, and ask how likely they are to be from the trial.
#
# $$k(x) = P(R = 1 \mid x), \qquad \rho(x, y) = P(R = 1 \mid x, y, \text{untreated})$$
#
# Both are logistic regressions, and we fit them on the validation sample.

# %% alt="The weight k peaks near x = 2.7, and rho falls as the outcome rises"
k_fit = smf.logit("R ~ x + I(x**2)", validation).fit(disp=False)
rho_formula = "R ~ x + I(x**2) + np.exp(x) + y"
rho_fit = smf.logit(rho_formula, validation.query("treat == 0")).fit(disp=False)
data["k"], data["rho"] = k_fit.predict(data), rho_fit.predict(data)

external = data.query("R == 0")
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True)
left.scatter(external.x, external.k, s=3, color=EXTERNAL)
right.scatter(external.residual, external.rho, s=3, color=EXTERNAL)
left.set(title="k", xlabel="x", ylabel="An external patient's weight")
right.set(title="ρ", xlabel="y minus its prediction")
plt.show()

# %% [markdown]
# An external patient counts for most when their `x` is high and their outcome is low
# for it, since such patients are commoner in the trial. Weighted by $k$, everyone
# together resembles the trial. Weighted by $\rho$, all controls resemble its controls.
#
# ## The augmented estimator
#
# Let $T_i$ be patient $i$'s arm, $\mu_t(x)$ the outcome model of arm $t$, and $\pi_t$
# that arm's share of the trial. Its mean is an average prediction, corrected by an
# average residual:
#
# $$
# \hat\tau_t = \frac{1}{\sum_i v_i} \left[ \sum_i v_i \mu_t(x_i) +
# \sum_{i: T_i = t} \frac{w_i}{\pi_t} \big(y_i - \mu_t(x_i)\big) \right]
# $$
#
# With $v = w = R$, external rows get no weight, and this is `trial_only`. The paper's
# idea is to **replace "is in the trial" by its probability**: $v = k$ in both arms, and
# $w = \rho$ for the controls. On average the sums stay the same, but more patients
# share them, so they are less noisy if the weights are known.


# %%
def arm_mean(t, v, w):
    mu, pi = outcome[t].predict(data), (trial.treat == t).mean()
    return (v * mu + (data.treat == t) * w * (data.y - mu) / pi).sum() / v.sum()


trial_only = np.array([arm_mean(1, data.R, data.R), arm_mean(0, data.R, data.R)])
augmented = np.array([arm_mean(1, data.k, data.R), arm_mean(0, data.k, data.rho)])
print("Treated and control means. The truth is 7.203 and 6.336.")
print("trial_only", trial_only.round(3), "\naugmented ", augmented.round(3))

# %% [markdown]
# ## Shrinkage
#
# `augmented` is biased if a shift model is wrong, and noisy if it is poorly estimated.
# So start from `trial_only`, and take only a share of the difference $d$ between them:
#
# $$
# \text{shrinkage} = \text{trial only} + \delta \lambda d, \qquad
# \lambda = -\frac{\mathrm{cov}(d, \text{trial only})}{\mathrm{var}(d)}
# $$
#
# The share $\lambda$ gives the least variance. The **guard** $\delta$ falls from 1 to 0
# as $z$, which is $d$ over its standard error, grows. With $n$ trial patients, ours is
# $\delta = 1 / [1 + (z^2 / \log n)^2]$. (The paper's has
# [units](../../docs/paper.md#the-guard-has-no-units), so we changed it.)
#
# For the variances, we need each row's **influence**: how far it moves an estimate.
# Everything that we have estimated makes some sum over rows equal to 0. List those
# sums, and a derivative gives the influence, as it does for a robust standard error.
# `X` holds the outcome model's terms, `Z` the shifts', and `theta` every estimate.

# %%
rows = pd.concat([data.assign(main=1), validation.assign(main=0)])
R, T, x, y, main = rows[["R", "treat", "x", "y", "main"]].to_numpy().T
X, Z = np.array([x**0, x, np.exp(x)]), np.array([x**0, x, x**2, np.exp(x), y])


def equations(theta):
    tau, pi, b1, b0, a, c = np.split(theta, [4, 5, 8, 11, 14])
    mu1, mu0 = b1 @ X, b0 @ X
    k, rho = 1 / (1 + np.exp(-a @ Z[:3])), 1 / (1 + np.exp(-c @ Z))
    e1, e0 = T * (y - mu1) / pi, (1 - T) * (y - mu0) / (1 - pi)
    means = [R * (mu1 - tau[0]) + e1, R * (mu0 - tau[1]) + R * e0]  # trial_only
    means += [k * (mu1 - tau[2]) + e1, k * (mu0 - tau[3]) + rho * e0]  # augmented
    in_data = np.vstack([*means, R * (T - pi), X * e1, X * R * e0])  # pi, mu1, mu0
    in_validation = np.vstack([Z[:3] * (R - k), Z * (1 - T) * (R - rho)])  # k, rho
    return np.vstack([main * in_data, (1 - main) * in_validation])


fits = [fit.params for fit in (outcome[1], outcome[0], k_fit, rho_fit)]
theta = np.hstack([trial_only, augmented, trial.treat.mean(), *fits])
slope = approx_fprime_cs(theta, lambda theta: equations(theta).sum(axis=1))
influence = -np.linalg.solve(slope, equations(theta))

# %% [markdown]
# A variance is now a sum of squared influences, and a covariance a sum of products.

# %%
estimands = np.array([[1, 0], [0, 1], [1, -1]])  # treated, control and effect
d = estimands @ (augmented - trial_only)
f, f_d = estimands @ influence[:2], estimands @ (influence[2:4] - influence[:2])
optimal = -(f_d * f).sum(axis=1) / (f_d**2).sum(axis=1)
z = d / np.sqrt((f_d**2).sum(axis=1))
guard = 1 / (1 + (z**2 / np.log(len(trial))) ** 2)
shrinkage = estimands @ trial_only + guard * optimal * d

# %% [markdown]
# That is the whole method, and ecborrow agrees to eight decimals. (`recalibrate=False`
# turns off its correction for a validation sample with another mix of sources.)

# %%
shifts = {
    "covariate_shift": "R ~ x + I(x^2)",
    "concept_shift": "R ~ x + I(x^2) + exp(x) + y",
}
options = {"treatment": "treat", "validation": validation, "recalibrate": False}
result = ecb.Model("y ~ x + exp(x)", data, **shifts, **options).fit()

by_hand = np.r_[estimands @ trial_only, estimands @ augmented, shrinkage]
table = result.estimates.loc["trial_only":, ["estimate", "std_err"]]
np.testing.assert_allclose(by_hand, table.estimate, rtol=0, atol=1e-8)
print(table.assign(by_hand=by_hand).round(3))

# %% [markdown]
# By itself `augmented` is no more precise than `trial_only` here, as its weights are
# estimated too. But the two err differently, so their blend beats both.
#
# Here is the guard. Our shift models are right, so the three values of $z$ are chance,
# and it stays mostly open. A grossly wrong model would shut it.

# %% alt="The guard is near 1 for z under 1, and near 0 for z over 6"
grid = np.linspace(-8, 8, 201)
figure, ax = plt.subplots(figsize=(7, 2.8))
ax.plot(grid, 1 / (1 + (grid**2 / np.log(len(trial))) ** 2), color="#0072B2")
ax.plot(z, guard, "ko")
for name, *point in zip(result.params.index, z, guard, strict=True):
    ax.annotate(name, point, xytext=(8, 0), textcoords="offset points", va="center")
ax.set(xlabel="z: augmented minus trial_only, in standard errors", ylabel="Guard")
plt.show()

# %% [markdown]
# ## Where the gain comes from
#
# One data set can be lucky. A `Plan` is a model without its data, and `simulate` runs
# it on draw after draw. We try three origins for the weights.

# %%
known = {
    "covariate_shift": ecb.Known(probability="k"),
    "concept_shift": ecb.Known(probability="rho"),
}


def spread(models, estimator="shrinkage", **design):
    plan = ecb.Plan("y ~ x + exp(x)", treatment="treat", source="R", **models)
    runs = ecb.simulate(ecb.scenarios.paper(**design), plan, reps=300, seed=1)
    return runs.summary().sd[estimator]


spreads = {
    "trial only": spread(known, "trial_only", known_shifts=True),
    "shifts fitted on our data": spread(shifts),
    "fitted on a validation sample": spread(shifts, validation=1),
    "known": spread(known, known_shifts=True),
}
print("Standard deviation of the estimates in 300 trials")
print(pd.DataFrame(spreads).T.round(3))

# %% [markdown]
# With validated or known shifts **both arms gain**, although exchangeability fails. No
# external patient was treated, but their `x` helps to average $\mu_1(x)$ over the
# trial's population. The effect gains less, as much of that noise cancels between arms.
#
# Shifts fitted on our own data gain next to nothing. It is like adding external rows to
# a regression with a dummy for them: they estimate the dummy, and little else.
# **To gain, we must learn about the shifts from somewhere else.** Validation samples
# and known shifts are rare, so most analyses *assume* something instead, as the first
# lesson did. [The next](../3-when-external-data-are-wrong.md) shows what that risks.
#
# ## Exercises
#
# 1. Between which two rows will a validation sample four times as large fall?
# 2. Leave `y` out of the concept shift, and fit `data` again. Which arm's `augmented`
#    mean goes wrong, and what does the guard do?
#
# ## Answers
#
# **1.** Between the last two. A large enough sample is as good as knowing the shifts.

# %%
print(spread(shifts, validation=4).round(3).to_dict())

# %% [markdown]
# **2.** Only the control mean uses $\rho$, so the treated row is as before. The guard
# nearly shuts for the control mean, and wholly for the effect.

# %%
wrong = shifts | {"concept_shift": "R ~ x + I(x^2) + exp(x)"}
checks = ecb.Model("y ~ x + exp(x)", data, **wrong, **options).fit().shrinkage
print(checks[["difference", "drift_z", "guard"]].round(2))
