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
import ecborrow as ecb

data = ecb.datasets.load_lalonde()
groups = {
    "trial, treated": data.query("treat == 1"),
    "trial, control": data.query("R == 1 and treat == 0"),
    "external": data.query("R == 0"),
}
print(f"{'':16}{'men':>5}{'age':>7}{'married':>9}{'re75':>7}{'re78':>7}{'re_dif':>8}")
for name, men in groups.items():
    mean = men.mean()
    print(
        f"{name:16}{len(men):5}{mean.age:7.1f}{mean.married:9.0%}"
        f"{mean.re75:7.1f}{mean.re78:7.1f}{mean.re_dif:8.1f}"
    )

# %% [markdown]
# The two arms were alike before training, as a lottery should make them. The survey's
# men were ten years older, mostly married, and earning six times as much.
#
# ## Pooling goes wrong
#
# The simplest way to borrow is to **pool**: put all the untreated men in one control
# group, and compare means.

# %%
treated, controls = groups["trial, treated"], groups["trial, control"]
everyone_untreated = data.query("treat == 0")
for outcome in ["re78", "re_dif"]:
    trial = treated[outcome].mean() - controls[outcome].mean()
    pooled = treated[outcome].mean() - everyone_untreated[outcome].mean()
    print(f"{outcome:7} trial alone: {trial:5.2f}   pooled: {pooled:6.2f}")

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
# [The next vignette](../2-where-the-gain-comes-from.md) shows why we assume anything.

# %% alt="Four panels: the trial and the survey differ in covariates and in earnings"
terms = "age + educ + black + hisp + married + nodegree"
shifts = {"covariate_shift": f"R ~ {terms}", "concept_shift": f"R ~ {terms}"}
earnings = ecb.Model(f"re78 ~ {terms}", data, treatment="treat", **shifts)
earnings.plot_shift()

# %% [markdown]
# Panels (a) to (c) show the covariate shift. Panel (a) squeezes all six covariates
# into two axes, and the sources share little ground. (`educ` is years of schooling,
# `nodegree` means no high-school diploma, and `black` and `hisp` mark Black and
# Hispanic men.)
#
# Panel (d) sorts the controls into ten groups by the earnings that their covariates
# predict. With no concept shift, the two boxes in a group would be about level. The
# survey's box is higher every time, so our assumption looks false for `re78`.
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
print(change.fit().summary())

# %% [markdown]
# **Effect.** The answer, with the trial's own below it. Borrowing lowered the estimate
# and barely narrowed the interval. Both intervals include 0.
#
# **Rows.** Who was analysed. Check these counts against what you expect.
#
# **Models.** The three regressions, and what each assumes. "Primary data" means the
# frame that we passed in, and "gaussian" means ordinary linear regression.
# Randomization protects us from a wrong outcome model, in large samples. It does not
# protect us from a wrong shift model.
#
# **Estimates.** An **estimand** is a quantity that we want to know. There are three:
# the mean outcome if men like the trial's were all `treated`, the mean if they were all
# `control`, and the difference, `effect`. The survey has no treated men, and here it
# changes only the last two. "HC2" names a robust standard error, which does not assume
# equal variances. The p-values test for no effect.
#
# **Shrinkage.** How the answer was reached. Read along the `effect` row. **Drift** is
# our word for a shift in the external outcomes that the shift models miss, and that
# therefore biases `augmented`.
#
# | column | meaning |
# | --- | --- |
# | difference | `augmented` minus `trial_only`. |
# | drift z | That difference over its standard error. Far from 0 suggests drift. |
# | optimal | The share of the difference to take for the least variance, if no drift. |
# | guard | Near 1 for small z, near 0 for large. "Standardized": it depends on z. |
# | weight | optimal × guard: the share that was taken. |
# | var ratio | The variance of `shrinkage` over that of `trial_only`. |
#
# So the answer is 0.841 + 0.753 × (−0.403), or about 0.54. The `treated` row has blanks
# because there is no difference to test.
#
# **Borrowing.** What we gained, and what we risked.
#
# - *Amount.* Most of the survey's men are so unlike the trial's that they count for
#   almost nothing. Together they carry about a third of the controls' weight, and act
#   like 356 equally weighted men (the "effective size"). After the guard, the gain in
#   precision is what 69 more randomized controls would have given.
# - *Drift test.* The drift z again, with a p-value. It neither alarms nor reassures.
# - *Worst case.* **Coverage** is how often an interval holds the truth. The most
#   harmful drift would cut it from 95% to about 92%, by a large-sample calculation.
#   [The third vignette](../3-when-external-data-are-wrong.md#cap-the-damage) explains
#   `max_inflation`, which limits that harm.
#
# **Notes.** Any warnings appear here. This note explains why, for `shrinkage`,
# `treated` minus `control` need not be exactly `effect`.
#
# ## Was it worth it?
#
# We have not yet used 1975 earnings as a covariate. Add them to all three models.

# %%
for covariates in [terms, f"{terms} + re75"]:
    result = ecb.Model(
        f"re_dif ~ {covariates}",
        data,
        treatment="treat",
        covariate_shift=f"R ~ {covariates}",
        concept_shift=f"R ~ {covariates}",
    ).fit()
    std_err = result.estimates.std_err.xs("effect", level="estimand")
    print(
        f"{'with' if 're75' in covariates else 'without':7} re75:  "
        f"std err {std_err.trial_only:.2f} (trial_only), "
        f"{std_err.shrinkage:.2f} (shrinkage);  "
        f"drift z {result.shrinkage.drift_z.effect:.1f}"
    )

# %% [markdown]
# One good covariate lowers the standard error more than the whole survey did. It also
# exposes a clear drift: with past earnings in the models, the sources disagree about
# `re_dif` too. The milder z in our summary was no proof that all was well.
#
# So training may have raised earnings by several hundred dollars, the trial cannot rule
# out no effect, and this survey has little to add. To see borrowing pay, we need
# external controls that are closer to the trial's. The next vignette simulates some.
#
# ## Exercises
#
# 1. Print `change.fit().balance()`. Its columns `before` and `after` give the gap
#    between the sources in standard deviations, before and after weighting
#    ([Diagnostics](../../docs/diagnostics.md)). Which covariate differed most? Which
#    are still more than 0.1 apart?
# 2. Print the summary of `earnings.fit()`. Find the drift z and the guard, and rebuild
#    the `shrinkage` effect by hand from `trial_only`, the weight and the difference.
#    Then explain the result in two sentences to someone who wanted to pool.
#
# Next: [Where the gain comes from](../2-where-the-gain-comes-from.md). The equations
# are in [The method](../../docs/method.md), and the formula language is in
# [Formulas](../../docs/formulas.md).
