# %% [markdown]
# # 1. A first analysis
#
# **Did job training raise earnings, and can people outside the trial help us tell?**
#
# A randomized trial assigns people by lot to a *treated arm* or a *control arm*. The
# lottery makes the arms comparable, but trials are small, and their answers are noisy.
# Meanwhile surveys and registries hold thousands of untreated people. They are called
# **external controls**, and using them to sharpen a trial's answer is **borrowing**.
#
# ## The data
#
# In the 1970s the National Supported Work study randomized disadvantaged men to a
# job-training program or to none. Our external controls are men from a household
# survey, the Panel Study of Income Dynamics. The data are LaLonde's (1986), as made
# available by Dehejia and Wahba (1999); this copy is from the R package DAAG.
#
# `R` is the **source**: 1 in the trial, 0 in the survey. `treat` is the arm. `re75` and
# `re78` are earnings in 1975, before training, and in 1978, after it, in thousands of
# dollars. `re_dif` is the change between them.

# %%
import pandas as pd

import ecborrow as ecb

data = ecb.datasets.load_lalonde()
groups = data.groupby(["R", "treat"])
means = groups[["age", "married", "re75", "re78", "re_dif"]].mean()
print(means.round(2).assign(men=groups.size()))

# %% [markdown]
# The two arms (`R` = 1) were alike before training, as a lottery should make them. The
# survey's men were ten years older, mostly married, and earning six times as much.
#
# ## Pooling goes wrong
#
# The simplest way to borrow is to **pool**: put all the untreated men in one control
# group, and compare means.

# %%
samples = {"trial alone": data.query("R == 1"), "pooled": data}
for name, men in samples.items():
    gap = men.query("treat == 1").mean() - men.query("treat == 0").mean()
    print(f"{name:12} re78: {gap.re78:6.2f}   re_dif: {gap.re_dif:.2f}")

# %% [markdown]
# The trial suggests that training added about 900 dollars a year. Pooling `re78` says
# that it cost 13,000, which mostly measures how much richer the survey's men were.
# Pooling `re_dif` does far less damage, because subtracting each man's 1975 earnings
# removes most of that gap. But we know so only by checking it against the trial.
#
# ## Two ways in which the sources can differ
#
# - A **covariate shift**: they hold different kinds of people. (Covariates are what
#   was measured before treatment, such as age.) Weighting can repair this, by counting
#   an external man for more if he resembles the trial's men, as long as some do.
# - A **concept shift**: untreated people with the *same* covariates have different
#   outcomes in the two sources. Weighting on those covariates cannot repair it.
#
# To see both, describe the analysis to ecborrow. It takes three regressions.
#
# | model | what it predicts | fitted on |
# | --- | --- | --- |
# | outcome | the outcome, from covariates | each trial arm |
# | covariate shift | the source, from covariates | everyone |
# | concept shift | the source, from covariates and perhaps the outcome | all controls |
#
# The last two are logistic regressions. If there is a concept shift, a control's
# outcome is a clue to his source. So leaving the outcome out of the third formula, as
# we do here, **assumes that there is none**.
# [The next lesson](../2-the-papers-idea.md) shows when we can do without that.

# %% alt="Four panels: the trial and the survey differ in covariates and in earnings"
terms = "age + educ + black + hisp + married + nodegree"
shifts = {"covariate_shift": f"R ~ {terms}", "concept_shift": f"R ~ {terms}"}
earnings = ecb.Model(f"re78 ~ {terms}", data, treatment="treat", **shifts)
earnings.plot_shift()

# %% [markdown]
# Panels (a) to (c) show the covariate shift. Panel (a) squeezes all six covariates
# into two axes, and the sources share little ground.
#
# Panel (d) sorts the controls into ten groups by the earnings that their covariates
# predict. Only the lowest four hold enough trial men to compare. With no concept shift,
# the two boxes in each would be about level. In those four the survey's is higher, so
# our assumption looks false for `re78`.
#
# ## Fit

# %% alt="Four estimates of the effect on re78; only the augmented one is negative"
earnings.fit().plot_forest()

# %% [markdown]
# Each line is an estimate of the effect, with its 95% confidence interval.
#
# | estimator | what it does |
# | --- | --- |
# | `unadjusted` | Subtracts the two arms' means. |
# | `trial_only` | Also corrects chance imbalances, with the outcome model. |
# | `augmented` | Also uses the weighted external controls, trusting the shift models. |
# | `shrinkage` | Starts at `trial_only` and moves towards `augmented`, if they agree. |
#
# `augmented` believed our false assumption, and finds that training did harm.
# `shrinkage`, which is ecborrow's answer, has a **guard**: a number that falls from 1
# to 0 as `augmented` and `trial_only` disagree by more than chance explains. Here the
# guard shut, and we got the trial's answer back.
#
# ## Read the summary
#
# The assumption is more plausible for the *change* in earnings, so we try that. (We
# are exploring. In a real study, choose the outcome before seeing any results.)

# %%
change = ecb.Model(f"re_dif ~ {terms}", data, treatment="treat", **shifts)
result = change.fit()
print(result.summary(short=True))

# %% [markdown]
# The answer comes first, with the trial's own below it. Borrowing lowered the estimate
# and barely narrowed the interval. Both intervals include 0. The full `summary()` adds
# the models and what each assumes, and defines its terms.
#
# How was the answer reached? An **estimand** is a quantity that we want to know: the
# mean outcome if men like the trial's were all `treated`, the mean if they were all
# `control`, or the difference, `effect`.

# %%
steps = ["difference", "drift_z", "optimal_weight", "guard", "weight"]
print(result.shrinkage.loc[["control", "effect"], steps].round(3))

# %% [markdown]
# `difference` is `augmented` minus `trial_only`, and `drift_z` is that in standard
# errors. A large one suggests **drift**: a shift in the external outcomes that the
# shift models miss. We take a share of the difference, the `weight`, which is the most
# precise share times the guard. So the answer is 0.841 + 0.753 × (−0.403), or 0.54.
#
# ## Was it worth it?
#
# We have not yet used 1975 earnings as a covariate. Add them to all three models.

# %%
more = f"{terms} + re75"
adjusted = ecb.Model(
    f"re_dif ~ {more}", data, treatment="treat", concept_shift=f"R ~ {more}"
).fit()
errors = {"without re75": result.effects.std_err, "with": adjusted.effects.std_err}
print(pd.DataFrame(errors).round(2))
print(f"drift z with re75: {adjusted.shrinkage.drift_z.effect:.1f}")

# %% [markdown]
# One good covariate lowers the standard error more than the whole survey did. It also
# exposes a clear drift: with past earnings in the models, the sources disagree about
# `re_dif` too. The milder z above was no proof that all was well.
#
# So training may have raised earnings by several hundred dollars, the trial cannot rule
# out no effect, and this survey has little to add.
#
# ## Exercises
#
# 1. `result.balance()` gives the gap between the sources in standard deviations,
#    before and after weighting. Which covariate differed most? Which are still more
#    than 0.1 apart?
# 2. For `earnings.fit()`, rebuild the `shrinkage` effect from `trial_only`, the weight
#    and the difference. What would you tell someone who wanted to pool?
#
# ## Answers
#
# **1.** Marriage differed most. Weighting leaves gaps in `black` and `hisp`, which mark
# Black and Hispanic men.

# %%
print(result.balance()[["before", "after"]].round(2))

# %% [markdown]
# **2.** Even men with the same covariates earned far more in the survey, by many
# standard errors. So it cannot stand in for the controls, and got almost no weight.

# %%
fit = earnings.fit()
step = fit.shrinkage.loc["effect"]
by_hand = fit.effects.estimate.trial_only + step.weight * step.difference
print(f"z = {step.drift_z:.1f}, weight = {step.weight:.3f}")
print(f"by hand {by_hand:.3f}, ecborrow {fit.params.effect:.3f}")
