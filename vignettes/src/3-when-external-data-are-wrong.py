# %% [markdown]
# # 3. When the external data are wrong
#
# **If we assume no concept shift and are mistaken, will the guard save us?**
#
# Standards of care improve, registries measure things their own way, and volunteers for
# a trial differ from other patients in ways that nobody records. Any of these causes
# **drift**: external outcomes that are too high or too low, even among patients with
# the same covariates.
#
# We simulate 100 treated patients, 50 trial controls and 400 external controls. High
# outcomes are good, and their standard deviation is about 1. **The treatment does
# nothing**, so any benefit that we find is false.
#
# ## The guard at work
#
# Take one trial, and lower its external outcomes step by step. That makes the controls
# look worse, and so flatters the treatment.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ecborrow as ecb

design = {"n_trial": 150, "allocation": 2 / 3, "n_external": 400, "effect": 0}
plan = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x")
data = ecb.scenarios.hybrid(**design).draw(np.random.default_rng(1))

rows = {}
for drift in [0, -0.3, -0.6, -1, -2]:
    result = plan.fit(data.assign(y=data.y + drift * (data.R == 0)))
    effect = result.compare().estimate[["trial_only", "augmented", "shrinkage"]]
    check = result.shrinkage.loc["effect", ["drift_z", "guard"]]
    rows[drift] = pd.concat([effect, check])
print(pd.DataFrame(rows).T.rename_axis(columns="drift").round(2))

# %% [markdown]
# `trial_only` never sees the external rows, and misses 0 only by chance. `augmented`
# follows the drift wherever it goes. `drift_z` is the gap between those two, in
# standard errors. As it grows the guard shuts, and `shrinkage` comes back to the
# trial's answer. A gross error in the external data does almost no harm.
#
# Now look at the second row. The drift is real, and the guard is wide open.
#
# ## The drift that it cannot see
#
# One trial proves little, so simulate 300 at each of several drifts, and count how
# often the 95% interval holds the true effect. That share is its *coverage*.

# %% alt="Coverage against drift: shrinkage dips on both sides of 0, then recovers"
drifts = [-1.2, -0.6, -0.3, 0, 0.3, 0.6, 1.2]
table = ecb.operating_characteristics(
    ecb.scenarios.hybrid(**design), plan, drifts=drifts, effects=[0], reps=300, seed=1
)
coverage = table.pivot(index="drift", columns="estimator", values="coverage")
coverage = coverage[["trial_only", "augmented", "shrinkage"]]

colours = ["#000000", "#CC79A7", "#0072B2"]
ax = coverage.plot(style=["s--", "^-.", "o-"], color=colours, figsize=(7, 3.5))
ax.axhline(0.95, color="grey", linewidth=0.8)
ax.set(xlabel="Drift", ylabel="Coverage of the 95% interval")
plt.show()

# %% [markdown]
# With no drift, all three are as near 95% as 300 trials can show. With a large one,
# `augmented` always misses and `shrinkage` has recovered. In between, `shrinkage`
# misses the truth in about one trial in five, where it promised one in twenty.
#
# Could we catch those cases with the **drift test**, which asks whether `drift_z` is
# further from 0 than chance allows? Look closely at a drift of −0.3.

# %%
scenario = ecb.scenarios.hybrid(**design, drift=-0.3)
rng = np.random.default_rng(1)
results = [plan.fit(scenario.draw(rng)) for _ in range(400)]

alarm = pd.Series([r.shrinkage.drift_pvalue.effect < 0.05 for r in results])
misled = pd.Series([r.effects.lower.shrinkage > 0 for r in results])
print(pd.crosstab(misled.rename("false benefit"), alarm.rename("alarm")))

# %% [markdown]
# Of 400 trials, 85 found a false benefit, where 2.5% would be 10. The test gave an
# alarm in about half of all trials, but in only 2 of those 85. They are the trials
# whose own controls happened to do badly, and so to agree with the external ones.
#
# A cleverer guard would not cure this. Our only yardstick for the external controls is
# the 50 trial controls, whose mean has a standard error of about 0.14. A drift of twice
# that is too small to detect reliably, and too large to ignore. **Passing the drift
# test does not show that there is no drift.**
#
# ## Cap the damage
#
# We cannot see such a drift, but we can limit what it does. With `max_inflation=2`, a
# finding counts only if the trial alone supports it too, at twice the usual level. So
# however wrong the external data are, a false benefit is found in at most about 5% of
# trials, and with no drift the rate is still 2.5%. The estimate stays as it was, and
# only the interval and the p-value change.
#
# To see what this **cap** buys and costs, count the claims of benefit in four worlds.
# In the last two, the treatment really adds 0.4.

# %%
capped = ecb.Plan(**plan.options | {"max_inflation": 2})
worlds = {
    "useless, no drift": {"effect": 0, "drift": 0},
    "useless, drift -0.3": {"effect": 0, "drift": -0.3},
    "works, no drift": {"effect": 0.4, "drift": 0},
    "works, drift +0.3": {"effect": 0.4, "drift": 0.3},
}
test = {"alpha": 0.025, "alternative": "larger"}
claims = {"trial only": {}, "uncapped": {}, "capped": {}}
for name, changes in worlds.items():
    world = ecb.scenarios.hybrid(**design | changes)
    for title, analysis in [("uncapped", plan), ("capped", capped)]:
        runs = ecb.simulate(world, analysis, reps=400, seed=1, **test).summary()
        claims[title][name] = runs.rejection.shrinkage.effect
    claims["trial only"][name] = runs.rejection.trial_only.effect
print(pd.DataFrame(claims).round(3))

# %% [markdown]
# With 400 trials, the small rates are good to a point or two, and the large ones to
# about five. Under drift, uncapped borrowing passes a useless treatment one time in
# five, and the cap prevents that. Its price is in the third row: it keeps only about
# half of the *power*, the chance of finding a real benefit, that borrowing adds. A
# drift that hides the benefit costs power, with or without the cap.
#
# ## What to report
#
# A false finding is now rare, but it can still happen. We pick, on purpose, the first
# trial that misleads the capped analysis, though not the trial's own. Imagine that it
# is yours, and that you do not know the truth.

# %%
rng = np.random.default_rng(1)
while True:
    result = capped.fit(scenario.draw(rng))
    if result.effects.lower.shrinkage > 0 > result.effects.lower.trial_only:
        break
print(result.summary(short=True))

# %% [markdown]
# The drift test is quiet. But only the borrowed interval excludes 0, and the summary
# says so. It also gives the **tipping drift**, the smallest drift that would undo the
# claim. That comes from a **sensitivity analysis**, which supposes a drift, takes it
# out of the external outcomes, and fits again.

# %% alt="The estimated effect and its interval against a supposed drift"
result.plot_sensitivity(np.linspace(-0.6, 0.6, 49))

# %% [markdown]
# At 0 is the analysis that we ran. The interval's lower end is flat there, because the
# cap holds it at the trial's own 5% bound. To the left it falls through 0 at the
# tipping drift, −0.37. That is no certificate: the true drift here is only −0.3, and
# the finding is still false, because this trial's own randomization was unlucky too.
#
# A fair report would say:
#
# > With external controls the interval for the effect excludes 0; from the trial alone
# > it does not. Borrowing assumed no concept shift, and external outcomes too low by
# > 0.37 would undo the finding. The analysis was capped in advance, so that its
# > one-sided type I error is at most about 5% whatever the drift.
#
# So the guard saves us from large mistakes, and not from moderate ones. Against those,
# set a cap, choose external controls with care, and say what was assumed.
# [Drift](../../docs/drift.md) has further tools.
#
# ## Exercises
#
# 1. Make the trial and the registry four times as large. Does that remove the blind
#    spot, or move it? Try drifts of −0.3 and −0.15.
# 2. `confint(max_bias=0.3)` is a **bias-aware interval**, which keeps its coverage if
#    `augmented` is biased by at most 0.3. For our 400 `results`, how often does it hold
#    0? How much of the gain from borrowing is left?
#
# ## Answers
#
# **1.** It moves, and gets no shallower. The standard errors halve, and so does the
# drift that hurts most.

# %%
larger = design | {"n_trial": 600, "n_external": 1600}
for drift in [-0.3, -0.15]:
    world = ecb.scenarios.hybrid(**larger, drift=drift)
    runs = ecb.simulate(world, plan, reps=300, seed=1).summary()
    print(f"drift {drift}: coverage {runs.coverage.shrinkage.effect:.2f}")

# %% [markdown]
# **2.** It covers about as often as the trial's own interval, which is the last row,
# and keeps under half of the shortening.

# %%
for bound in [None, 0.3, np.inf]:
    ends = [r.confint(max_bias=bound).loc["effect"] for r in results]
    lower, upper = np.transpose(ends)
    covered, width = np.mean((lower < 0) & (upper > 0)), np.mean(upper - lower)
    print(f"max_bias={bound}: coverage {covered:.2f}, width {width:.2f}")
