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
# All the data here are simulated. As in
# [the last vignette](../2-where-the-gain-comes-from.md), there are 100 treated
# patients, 50 trial controls and 400 external controls. High outcomes are good, and
# their standard deviation is about 1. This time **the treatment does nothing**, so any
# benefit that we find is false.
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
    effect = result.estimates.estimate.xs("effect", level="estimand")
    check = result.shrinkage.loc["effect", ["drift_z", "guard"]]
    rows[drift] = pd.concat([effect["trial_only":], check])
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
print(coverage.round(2))

ax = coverage.plot(style=["s--k", "^-.C1", "o-C0"], figsize=(7, 3.5))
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

alarm = np.array([r.shrinkage.drift_pvalue.effect < 0.05 for r in results])
misled = np.array([r.confint().lower.effect > 0 for r in results])
print(f"The drift test gave an alarm in {alarm.sum()} of {len(results)} trials.")
print(f"We found a false benefit in {misled.sum()}; the promised 2.5% would be 10.")
print(f"Of those, the drift test gave an alarm in {(alarm & misled).sum()}.")

# %% [markdown]
# The test misses this drift about half the time, and it is nearly always silent in the
# trials that mislead us. Those are the trials whose own controls happened to do badly,
# and so to agree with the external ones.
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
        runs = ecb.simulate(world, analysis, reps=400, seed=1, **test)
        rates = runs.summary().rejection.xs("effect", level="estimand")
        claims[title][name] = rates.shrinkage
    claims["trial only"][name] = rates.trial_only
print(pd.DataFrame(claims).round(3))

# %% [markdown]
# With 400 trials, the small rates are good to a point or two, and the large ones to
# about five. Read the rows in turn.
#
# - **Useless, no drift.** All three are near the promised 2.5%.
# - **Useless, with drift.** Uncapped borrowing claims a benefit in one trial in five.
#   The cap holds that to 5% or so.
# - **Works, no drift.** Finding a real benefit is called *power*. The cap keeps about
#   half of the power that borrowing adds.
# - **Works, with drift.** This drift hides the benefit, and borrowing now costs power,
#   with or without the cap.
#
# ## What to report
#
# A false finding is now rare, but it can still happen. We pick, on purpose, the first
# trial that misleads the capped analysis, though not the trial's own. Imagine that it
# is yours, and that you do not know the truth. What would keep you from overclaiming?
#
# ### The trial's own answer, beside the borrowed one

# %%
rng = np.random.default_rng(1)
while True:
    result = capped.fit(scenario.draw(rng))
    effect = result.estimates.xs("effect", level="estimand")
    if effect.lower.shrinkage > 0 > effect.lower.trial_only:
        break
print(str(result.summary()).split("\n\n")[0])
print(f"\nDrift test: p = {result.shrinkage.drift_pvalue.effect:.2f}")

# %% [markdown]
# The drift test is quiet. But only the borrowed interval excludes 0, and the summary
# says that the claim rests on the external data. It also gives the **tipping drift**,
# the smallest drift that would undo the claim. Ask whether you can rule out one of that
# size.
#
# ### The worst case

# %%
print(result.worst_case().loc[["effect"]].round(2))

# %% [markdown]
# This large-sample calculation needs no simulation. It gives the lowest `coverage` over
# all drifts, the `bias` in `augmented` that brings it about, and the highest chance of
# missing on one given side, which is the cap's 5%.
#
# ### An interval that allows for bias
#
# Suppose that you can argue, from what you know of the two sources, that `augmented` is
# biased by at most some amount. A **bias-aware interval** keeps its coverage, in large
# samples, for any bias up to that bound. It uses the bound in place of the guard and
# the cap. The **tipping point** is the smallest bound at which it includes 0.

# %%
for bound in [0, 0.1, 0.2, 0.3, np.inf]:
    lower, upper = result.confint(max_bias=bound).loc["effect"]
    print(f"bias at most {bound:3}: {lower:5.2f} to {upper:.2f}")
print(f"tipping point: {result.tipping_point():.2f}")

# %% [markdown]
# With no limit on the bias, we are back at the trial's own interval. That only just
# includes 0, so it takes a large bias, of half the outcome's standard deviation, to
# undo the finding. This trial misleads us mostly by the bad luck of its own
# randomization, which no analysis can remove.
#
# Do not confuse this number with the tipping drift. The tipping point is a bias in
# `augmented`, and judges the bias-aware interval. The tipping drift is a shift in the
# external outcomes, and judges the interval that we reported, so quote that one.
#
# ### A sensitivity analysis
#
# A **sensitivity analysis** asks "what if?". It supposes a drift, takes it out of the
# external outcomes, and fits again.

# %% alt="The estimated effect and its interval against a supposed drift"
result.plot_sensitivity(np.linspace(-0.6, 0.6, 49))

# %% [markdown]
# At 0 is the analysis that we ran. The interval's lower end is flat there, because the
# cap holds it at the trial's own 5% bound. Suppose that the external outcomes are too
# low, to the left, and it falls through 0 at the tipping drift. Further out on either
# side, the corrected data disagree with the trial, and the guard shuts.
#
# A fair report of this trial would say:
#
# > With external controls the interval for the effect excludes 0; from the trial alone
# > it does not. Borrowing assumed no concept shift. The drift test found none, but it
# > often misses a drift large enough to matter. The analysis was capped in advance, so
# > that its one-sided type I error is at most about 5% whatever the drift.
#
# It would give the numbers above as well, and `result.report("report.html")` writes a
# page to start from. [Drift](../../docs/drift.md) has the details of each tool, and a
# test that stays valid under any drift, because it only reshuffles the trial's arms.
#
# So the guard saves us from large mistakes, and not from moderate ones. Against those,
# the defence is to set a cap, to choose external controls with care, and to say what
# was assumed.
#
# ## Exercises
#
# 1. Repeat the 400 trials with `n_trial=600` and `n_external=1600`, four times as many.
#    How often does the test now catch a drift of −0.3? Then try −0.15. Did the larger
#    study remove the blind spot, or move it?
# 2. For the original 400 `results`, find how often `confint(max_bias=0.3)` covers the
#    true effect of 0. Compare its average width with those of `confint()` and
#    `confint(max_bias=np.inf)`. How much of the gain from borrowing is left?
#
# Next: [A binary endpoint in a stratified trial](../4-binary-endpoint.md).
