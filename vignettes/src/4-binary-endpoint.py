# %% [markdown]
# # 4. A binary endpoint in a stratified trial
#
# **Is a short course of treatment not much worse than the standard long one?**
#
# A shorter course is cheaper and easier to finish, so it need not be better to be worth
# using. The trial's **endpoint**, or main outcome, is binary: did the patient relapse
# within a year? We compare the arms by the **risk ratio**, the chance of relapse on the
# short course over that on the long one.
#
# A **non-inferiority** trial fixes in advance a **margin**, the most harm that would be
# tolerable, and tries to rule out anything worse. Ours is a ratio of 1.4. We succeed if
# the whole 95% interval lies below it. (A real margin needs a clinical argument.)
#
# ## A simulated trial
#
# All the data here are simulated. The trial is **stratified**: mild and severe patients
# form two *strata*, randomized separately. Within each it uses **permuted blocks**: of
# every six patients in a row, four get the short course and two the long, in a shuffled
# order. A registry supplies 800 external controls on the long course. They are older,
# and more often severe.

# %%
import numpy as np
import pandas as pd
from scipy.special import expit

import ecborrow as ecb


def patients(rng, n, source, mean_age, share_severe):
    age = rng.normal(mean_age, 10, n)
    severe = rng.binomial(1, share_severe, n)
    return pd.DataFrame({"R": source, "arm": "long", "age": age, "severe": severe})


def draw(rng, risk_ratio=1.0, registry_ratio=1.0):
    """`registry_ratio` multiplies the external risks: any value but 1 is drift."""
    trial = patients(rng, 480, source=1, mean_age=50, share_severe=0.4)
    for rows in trial.groupby("severe").groups.values():
        blocks = np.tile(["short"] * 4 + ["long"] * 2, (len(rows) // 6 + 1, 1))
        trial.loc[rows, "arm"] = rng.permuted(blocks, axis=1).ravel()[: len(rows)]
    registry = patients(rng, 800, source=0, mean_age=55, share_severe=0.6)

    data = pd.concat([trial, registry], ignore_index=True)
    risk = 0.7 * expit(-1.2 + 2 * data.severe + 0.03 * (data.age - 50))
    risk *= np.where(data.arm == "short", risk_ratio, 1)
    risk *= np.where(data.R == 0, registry_ratio, 1)
    return data.assign(relapse=rng.binomial(1, risk))


data = draw(np.random.default_rng(1))
groups = data.groupby(["R", "severe", "arm"]).relapse
print(groups.agg(patients="size", risk="mean").round(2))

# %% [markdown]
# In each stratum of the trial (`R` = 1), the blocks kept the arms at two to one.
# Severity matters a great deal. The true risk ratio is 1, and there is no drift.
#
# ## Fit
#
# Four options are new. `family` makes the outcome model a logistic regression,
# `control` names the control arm, `strata` says where the blocks were used, and
# `contrast` asks for a ratio. As before, we assume no concept shift.

# %%
plan = ecb.Plan(
    "relapse ~ age + severe",
    treatment="arm",
    concept_shift="R ~ age + severe",
    family="binomial",
    control="long",
    strata="severe",
    contrast="log_ratio",
)
result = plan.fit(data)
print(result.estimates.loc["shrinkage", ["estimate", "lower", "upper"]].round(3))

# %% [markdown]
# `treated` and `control` are risks, averaged over the trial's mix of patients. `effect`
# is the **logarithm** of their ratio, so exponentiate it. It compares two whole
# populations, and is not a coefficient of the logistic regression.

# %%
effect = result.estimates.xs("effect", level="estimand")
print(np.exp(effect[["estimate", "lower", "upper"]]).round(2))

# %% [markdown]
# ## Test for non-inferiority
#
# The null hypothesis is that the ratio is 1.4 or more, and we look for evidence that it
# is smaller. The margin goes in as its logarithm too. A one-sided p-value under 0.025
# is the same as a 95% interval that ends below the margin.

# %%
margin = np.log(1.4)
test = result.test(null=margin, alternative="smaller")
print(f"z = {test.statistic:.2f}, one-sided p = {test.pvalue:.0e}")
print(f"tipping point: {result.tipping_point(null=margin):.2f}")

# %% [markdown]
# We can declare the short course non-inferior. The
# [tipping point](../3-when-external-data-are-wrong.md#an-interval-that-allows-for-bias)
# is infinite: however much bias we allow for, the conclusion stands, because the trial
# alone also rules out the margin. That is the most comfortable result to report.
#
# ## What the strata did
#
# Blocks stop one arm from getting more than its share of severe patients. That removes
# some noise, and the standard error should know it. To see how much, copy the plan's
# options, and change one.

# %%
ignoring = ecb.Plan(**plan.options | {"strata": None}).fit(data)
errors = {"ignoring blocks": ignoring, "with strata=": result}
errors = pd.DataFrame({name: r.estimates.std_err for name, r in errors.items()})
print(errors.xs("effect", level="estimand").round(3))

# %% [markdown]
# It helps `unadjusted` a little. The other estimators already have `severe` in their
# outcome model, so there is almost nothing left to remove.
#
# ## The usual alternatives
#
# A reader will ask what other methods give. `result.compare()` has their numbers.

# %% alt="The risk ratio and its interval by nine methods, with the margin at 1.4"
figure = result.plot_forest(comparators=True)
figure.axes[0].axvline(1.4, color="red", linestyle=":")
figure  # noqa: B018

# %% [markdown]
# The dotted red line is the margin. The five **comparators** are:
#
# | method | how it uses the registry |
# | --- | --- |
# | `pooled` | As if its patients were trial controls. |
# | `test_then_pool` | Pools, unless a test finds that the controls' means differ. |
# | `prognostic` | Only to build a risk score, which becomes the trial's covariate. |
# | `ec_ipw` | Weights its patients to resemble the trial's, with no guard. |
# | `ec_aipw` | The same, with the help of an outcome model. |
#
# `pooled` makes the short course look best, merely because the registry's patients are
# sicker. [Designs](../../docs/designs.md) says what each method assumes.
#
# ## Which of them can be trusted?
#
# The narrowest interval in one data set need not belong to the best method. So simulate
# three worlds, and count how often each method declares non-inferiority. In the first,
# that is the right answer. In the other two the short course is truly at the margin, so
# it is a false claim, which should happen 2.5% of the time. The last world adds drift:
# like for like, registry patients relapse 1.25 times as often.

# %%
worlds = {
    "as good": {"risk_ratio": 1.0},
    "at margin": {"risk_ratio": 1.4},
    "at margin, drift": {"risk_ratio": 1.4, "registry_ratio": 1.25},
}
claims = {}
for name, world in worlds.items():
    rng = np.random.default_rng(1)
    uppers = [plan.fit(draw(rng, **world)).compare().upper for _ in range(200)]
    claims[name] = (pd.DataFrame(uppers) < margin).sum()
print("Claims of non-inferiority in 200 simulated trials")
print(pd.DataFrame(claims))

# %% [markdown]
# With 200 trials, 2.5% is 5 claims, give or take 4. Read the columns in turn.
#
# - **As good.** The trial alone succeeds about two times in three, and `shrinkage`
#   about nine times in ten. This is what borrowing buys.
# - **At margin.** `pooled` usually passes a treatment that it should not.
#   `test_then_pool` often does, because its test often misses the difference between
#   the sources. The other methods stay near the promised rate.
# - **At margin, with drift.** The methods that weight with no guard are now wrong more
#   often than right. The guard roughly halves that, but still passes three trials in
#   ten. `prognostic` is safe throughout, but gains nothing here over `trial_only`.
#   (`test_then_pool` recovers only because the gap is now too wide to miss.)
#
# Mind the direction. External controls who do *worse* than the trial's make any new
# treatment look good, and a registry with poorer care is easy to imagine. We left the
# cap off here, to compare the guard with the other methods on equal terms. A real
# protocol would add `max_inflation=2`, and `augment="control"` for a binary outcome:
# see [Choosing the models](../../docs/choosing.md).
#
# ## Exercises
#
# 1. Suppose that the margin had been a risk *difference* of 0.10. Refit `data` with
#    `ecb.Plan(**plan.options | {"contrast": "difference"})`, and test it. Should this
#    margin go in as a logarithm? Does the trial alone rule it out?
# 2. Add a world in which the short course is as good, but registry patients relapse
#    *less* often (`registry_ratio=0.8`). Predict what happens to the number of correct
#    claims by `trial_only`, `ec_aipw` and `shrinkage`, and then run it.
#
# Next: [Planning a hybrid trial](../5-planning-a-hybrid-trial.md).
