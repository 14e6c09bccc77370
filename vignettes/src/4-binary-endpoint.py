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
# The plan has the options that [we recommend](../../docs/choosing.md) for a
# confirmatory trial. As before, it assumes no concept shift.

# %%
margin = np.log(1.4)
plan = ecb.Plan(
    "relapse ~ age + severe",
    treatment="arm",
    control="long",
    concept_shift="R ~ age + severe",
    family="binomial",  # a logistic outcome model
    slopes="common",  # one for both arms, as is usual
    strata="severe",  # where the blocks were used
    contrast="log_ratio",
    null=margin,  # on the same scale
    augment="control",  # does not need the covariate shift's model to be right
    interval="score",  # keeps its level with few events or unequal arms
    max_inflation=2,
)
result = plan.fit(data)
print(np.exp(result.effects[["estimate", "lower", "upper"]]).round(2))

# %% [markdown]
# The effect is the **logarithm** of the risk ratio, so we exponentiated it. It compares
# two whole populations, and is not a coefficient of the logistic regression.
#
# Both intervals end below 1.4, so the short course is non-inferior, and the trial alone
# says so too. That is the most comfortable result to report.
#
# ## The usual alternatives
#
# A reader will ask what other methods give. `result.compare()` has their numbers.

# %% alt="The risk ratio and its interval by nine methods, with the margin at 1.4"
result.plot_forest(comparators=True)

# %% [markdown]
# | comparator | how it uses the registry |
# | --- | --- |
# | `pooled` | As if its patients were trial controls. |
# | `test_then_pool` | Pools, unless a test finds that the controls' means differ. |
# | `prognostic` | Only to build a risk score, which becomes the trial's covariate. |
# | `ec_ipw` | Weights its patients to resemble the trial's, with no guard. |
# | `ec_aipw` | The same, with the help of an outcome model. |
#
# `pooled` makes the short course look best, merely because the registry's patients are
# sicker.
#
# ## Which of them can be trusted?
#
# The narrowest interval in one data set need not belong to the best method. So simulate
# three worlds, and count how often each method declares non-inferiority. In the first,
# that is the right answer. In the other two the short course is truly at the margin, so
# it is a false claim, which should happen 2.5% of the time. The last world adds drift:
# like for like, registry patients relapse 1.25 times as often.

# %%
uncapped = ecb.Plan(**plan.options | {"max_inflation": None})


def claims(trials=200, **world):
    rng, uppers = np.random.default_rng(1), []
    for _ in range(trials):
        trial = draw(rng, **world)
        upper = plan.fit(trial).compare().upper.drop(["unadjusted", "augmented"])
        upper["shrinkage, no cap"] = uncapped.fit(trial).effects.upper.shrinkage
        uppers.append(upper)
    return (pd.DataFrame(uppers) < margin).mean()


shares = {
    "as good": claims(risk_ratio=1),
    "at margin": claims(risk_ratio=1.4),
    "at margin, drift": claims(risk_ratio=1.4, registry_ratio=1.25),
}
print(pd.DataFrame(shares))

# %% [markdown]
# With 200 trials, a rate of 2.5% is good to about 2 points, and a middling one to 7.
#
# - **As good.** The trial alone succeeds 65% of the time. Borrowing raises that to 90%
#   with no cap, and to 73% with ours.
# - **At margin.** `pooled` usually passes a treatment that it should not, and
#   `test_then_pool` often does. The others stay near the promised rate.
# - **At margin, with drift.** The methods that weight with no guard are wrong more
#   often than right. The guard alone still passes three trials in ten, and the cap
#   brings that down to about its bound of 5%. `prognostic` is safe, but gains nothing
#   here. (`test_then_pool` recovers only because the gap is now too wide to miss.)
#
# ## Exercises
#
# 1. Suppose that the margin had been a risk *difference* of 0.10. Should it go in as a
#    logarithm? Does the trial alone rule it out?
# 2. Let the short course be as good, and registry patients relapse *less* often
#    (`registry_ratio=0.8`). Which methods make fewer correct claims than the trial?
#
# ## Answers
#
# **1.** No: a margin is on the scale of the contrast. Both intervals end below 0.10.

# %%
difference = ecb.Plan(**plan.options | {"contrast": "difference", "null": 0.1})
print(difference.fit(data).effects[["estimate", "lower", "upper"]].round(3))

# %% [markdown]
# **2.** Those that weight the registry, as healthier controls make the short course
# look worse. The cap limits false claims, and does not prevent this loss of power.

# %%
print(claims(100, registry_ratio=0.8).to_string())
