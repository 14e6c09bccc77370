# %% [markdown]
# # 2. Where the gain comes from
#
# **Can external controls make a trial more precise if we assume nothing about them?**
#
# [The first vignette](../1-first-analysis.md) assumed no concept shift: that controls
# with the same covariates fare alike in the trial and outside it. It would feel safer
# to estimate that shift and correct for it. Let us try.
#
# ## A simulated trial
#
# All the data here are simulated, so we know the truth. A *scenario* is a recipe for
# such data. This one has 100 treated patients, 50 trial controls and 400 external
# controls, a covariate `x`, and an outcome `y` that treatment raises by 0.5. There is a
# concept shift, set by `drift`: at any `x`, external outcomes are 0.4 too high.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import ecborrow as ecb

design = {"n_trial": 150, "allocation": 2 / 3, "n_external": 400, "effect": 0.5}
scenario = ecb.scenarios.hybrid(**design, drift=0.4)
data = scenario.draw(np.random.default_rng(1))
print(data.groupby(["R", "treat"]).y.agg(["size", "mean"]).round(2))

# %% [markdown]
# ## Free shift models borrow nothing
#
# Put `y` in the concept shift's formula. The model is now *free*: the data decide how
# large the shift is. (Free shifts are also ecborrow's default.)


# %%
def show(result):
    effect = result.estimates.xs("effect", level="estimand")
    print(effect.loc["trial_only":, ["estimate", "std_err"]].round(3))


options = {"treatment": "treat", "covariate_shift": "R ~ x"}
show(ecb.Model("y ~ x", data, concept_shift="R ~ x + y", **options).fit())

# %% [markdown]
# The three estimates are the same, and so are their standard errors. Four hundred
# external controls changed nothing.
#
# You know the reason from ordinary regression. Estimate the trial controls' mean as an
# intercept, in three ways.

# %%
controls = data.query("treat == 0").assign(external=lambda rows: 1 - rows.R)
regressions = {
    "trial controls alone": smf.ols("y ~ 1", controls.query("R == 1")),
    "all, with a dummy for external": smf.ols("y ~ external", controls),
    "all, with no dummy": smf.ols("y ~ 1", controls),
}
for name, regression in regressions.items():
    fit = regression.fit(cov_type="HC2")
    print(f"{name:31}{fit.params.Intercept:7.3f}  (std err {fit.bse.Intercept:.3f})")

# %% [markdown]
# With a dummy, the external rows tell us their own mean and nothing else. To correct
# that mean we need the gap between the sources, and the only way to measure the gap is
# against the very trial controls that we hoped to improve on. Without the dummy the
# standard error is small, but we are pooling, and the estimate is far from the true
# value, which is 0.
#
# A free concept shift plays the part of the dummy. **To gain, we must learn about the
# shift from somewhere other than these data.** There are three ways.
#
# ## Way 1: a validation sample
#
# A **validation sample** is a second, independent data set with both trial controls
# and external controls, and the same shifts as ours. It might come from a sister trial
# that drew on the same registry. The shift models stay free, but are fitted there.
# `validation=1` simulates one as large as our own data.

# %%
with_validation = ecb.scenarios.hybrid(**design, drift=0.4, validation=1)
data, second = with_validation.draw(np.random.default_rng(1))  # `data` is as before
model = ecb.Model(
    "y ~ x", data, concept_shift="R ~ x + y", validation=second, **options
)
show(model.fit())

# %% [markdown]
# `augmented` is no more precise than `trial_only`, since it carries the noise of the
# second sample's 50 trial controls in place of our own 50. But the two now err partly
# independently, so their blend, `shrinkage`, beats both. In effect we have found more
# trial controls. Splitting our own trial in two would find none, and gain nothing.
#
# ## Way 2: a known shift
#
# Suppose that we knew the shift, say because the registry's instrument reads 0.4 too
# high. For a normal outcome with variance 1 given `x`, as here, that fixes the
# coefficient of `y` in the concept shift at −0.4: a high outcome points away from the
# trial. An `offset` is a term whose coefficient is given, not estimated.

# %%
known = "R ~ x + offset(-0.4 * y)"
show(ecb.Model("y ~ x", data, concept_shift=known, **options).fit())

# %% [markdown]
# The standard error falls by a third, because nothing was spent on measuring the gap.
# The number is taken as exact, though, and such knowledge is rare.
#
# ## Way 3: an assumption
#
# Leaving `y` out fixes its coefficient at 0. It is way 2, with a belief in place of
# knowledge. In these data the belief is false.

# %%
result = ecb.Model("y ~ x", data, concept_shift="R ~ x", **options).fit()
show(result)
print(f"guard: {result.shrinkage.guard.effect:.2f}")

# %% [markdown]
# `augmented` looks just as precise as it did with the known shift, but it has moved. A
# standard error cannot tell knowledge from belief. This time the guard noticed, and
# `shrinkage` stayed near the trial's answer.
#
# ## What each way buys, over many trials
#
# One data set can be lucky, so we repeat each analysis on 600 simulated trials. A
# `Plan` is a model without its data, and `simulate` runs it on draw after draw. We add
# a world with no concept shift, where the assumption is true.

# %%
no_shift = ecb.scenarios.hybrid(**design, drift=0)
cases = {
    "validation sample": (with_validation, "R ~ x + y"),
    "known shift": (scenario, known),
    "assumption, true": (no_shift, "R ~ x"),
    "assumption, false": (scenario, "R ~ x"),
}
rows, estimates = {}, {}
for name, (world, concept_shift) in cases.items():
    plan = ecb.Plan("y ~ x", concept_shift=concept_shift, **options)
    runs = ecb.simulate(world, plan, reps=600, seed=1)
    if not rows:  # the trial itself is the same in every case
        rows["trial only"] = runs.summary().loc["trial_only", "effect"]
        estimates["trial only"] = runs.draws["trial_only", "effect"]
    rows[name] = runs.summary().loc["shrinkage", "effect"]
    estimates[name] = runs.draws["shrinkage", "effect"]

table = pd.DataFrame(rows).T[["bias", "sd", "rmse", "coverage"]]
print(table.to_string(float_format="{:z.2f}".format))

# %% alt="Histograms of the estimates: narrower with information, off-centre if false"
figure, axes = plt.subplots(5, sharex=True, sharey=True, figsize=(7, 5))
for ax, (name, values) in zip(axes, estimates.items(), strict=True):
    ax.hist(values, bins=np.linspace(-0.2, 1.2, 43))
    ax.axvline(design["effect"], color="black")
    ax.text(0.01, 0.7, name, transform=ax.transAxes)
    ax.set_yticks([])
axes[-1].set_xlabel("Estimated effect in 600 simulated trials (line: the truth)")
plt.show()

# %% [markdown]
# `bias` is the average error, `sd` is the spread of the estimates, and `rmse`, the root
# mean squared error, combines the two. `coverage` is the share of 95% intervals that
# held the truth; with 600 trials, it wobbles by a point or two.
#
# A validation sample buys a modest gain. A known shift buys more, and a true assumption
# buys about as much. This false assumption leaves us **worse off than not borrowing**,
# in spite of the guard. That is the subject of the next vignette.
#
# So the answer to our question is no. With free shifts fitted on our own data, the gain
# is zero for a linear outcome model and slight for others, and the summary says so.
# [Choosing the models](../../docs/choosing.md) lists what each way asks you to believe.
#
# ## Exercises
#
# 1. Simulate the validation case with `validation=4`, a second sample four times as
#    large. Before you run it, guess between which two rows of the table its `sd` will
#    fall. Which row should it approach as that sample grows?
# 2. Simulate the true assumption with 100, 400 and 4,000 external controls (use
#    `design | {"n_external": 100}`). Why does `sd` level off well above 0? Hint: which
#    arm do external controls say nothing about?
#
# Next: [When the external data are wrong](../3-when-external-data-are-wrong.md).
