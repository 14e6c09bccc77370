# %% [markdown]
# # 7. Dropout and repeated visits
#
# **Does a drug relieve pain at week 12, when a third of the patients have left by
# then?**
#
# Patients seldom leave a trial for no reason. Those on placebo leave when their pain is
# bad, so the ones who stay look too well. Dropping the leavers then gives a wrong
# answer, however large the trial is.
#
# ## A simulated trial
#
# All the data here are simulated. Pain is scored at baseline and at weeks 2, 4, 8 and
# 12, and the drug lowers it by 6 points at week 12. After each visit a control patient
# is more likely to leave if their pain was high. Treated patients leave as often, but
# because of side effects, whatever their pain. A registry adds 400 controls.

# %%
import warnings

import numpy as np
import pandas as pd

import ecborrow as ecb

scenario = ecb.scenarios.hybrid(
    n_trial=160,
    n_external=400,
    visits=4,
    control_mean=50,
    effect=-6,
    sd=12,
    covariate_strength=6,
    dropout=0.35,
    dropout_slope=(0, 1.5),
)
wide = scenario.draw(np.random.default_rng(0))
print(wide.tail(4).round(1))

# %% [markdown]
# `x` is the baseline score, standardized. This is the **wide** form, with one row a
# patient. Trial files are usually **long**: one row for each visit that took place.

# %%
weeks = {"y1": "Week 2", "y2": "Week 4", "y3": "Week 8", "y4": "Week 12"}
long = (
    wide.rename(columns=weeks)
    .reset_index(names="patient")
    .melt(["patient", "R", "treat", "x"], var_name="week", value_name="pain")
    .dropna()
)
print(long[long.patient == 0].round(1))

# %% [markdown]
# ## Fit
#
# `id` and `visit` name the two columns that long data need. The weeks are put in order
# by their numbers, and the last is analysed unless `at` names another. As before, we
# assume no concept shift, and cap the type I error.

# %%
common = {"treatment": "treat", "concept_shift": "R ~ x", "max_inflation": 2}
result = ecb.Plan("pain ~ x", id="patient", visit="week", **common).fit(long)
effect = result.estimates.xs("effect", level="estimand")
print(effect.loc[["trial_only", "shrinkage"], ["estimate", "lower", "upper"]].round(1))

# %% [markdown]
# Every patient counts. Where week 12 is missing, it is **imputed**: predicted from the
# patient's baseline and earlier visits, by a model of the others in the same arm or
# source. That model is a **mixed model for repeated measures**, or MMRM, and the
# interval allows for its having been estimated. The wide form gives the same numbers.

# %%
imputing = ecb.Plan("cbind(y1, y2, y3, y4) ~ x", **common)
print(imputing.fit(wide).params.round(1))

# %% alt="Mean pain in each arm and the effect, by week, with the numbers observed"
result.plot_visits()

# %% [markdown]
# The plot repeats the analysis at each visit, and `by_visit()` has its numbers. Use it
# to see the course of the effect. Draw the conclusion from the visit that the protocol
# named, as nothing here adjusts for looking four times.
#
# ## What dropping the leavers would do
#
# One trial cannot show a bias, so we simulate 200 of them. `missing="drop"` analyses
# the **complete cases**, the patients who reached week 12.

# %%
warnings.simplefilter("ignore", ecb.BorrowingWarning)  # a rare trial loses over half
plans = {
    "imputed": imputing,
    "complete cases": ecb.Plan("y4 ~ x", missing="drop", **common),
}
found = {
    name: ecb.simulate(scenario, plan, reps=200, seed=1)
    .summary()
    .loc[("shrinkage", "effect"), ["bias", "coverage"]]
    for name, plan in plans.items()
}
print(pd.DataFrame(found).T.round(2))

# %% [markdown]
# Complete cases hide about half of the drug's effect, and their 95% interval often
# misses the truth. Borrowing cannot help, because the registry loses its sickest
# patients too. Imputation removes the bias, and its coverage is as near 0.95 as 200
# trials can show.
#
# ## What imputation assumes
#
# It assumes that outcomes are **missing at random**: a patient who left would have gone
# on like one who stayed, with the same arm, baseline and scores so far. That is true of
# this simulation, but no real data can confirm it. A patient who stops a drug may well
# lose its benefit. So add a **delta** to each imputed score of the treated arm, and see
# how large it must be to matter.

# %%
print(result.missing_sensitivity([0, 3, 6, 9, 12]).round(1))
print(f"The conclusion changes at a delta of {result.tipping_delta():.1f}.")

# %% [markdown]
# The treated patients who left would have to be that many points worse than predicted,
# on average, before the interval reached 0. Whether that is plausible is a clinical
# question. The drug's whole benefit is a useful yardstick, as it is what a patient who
# stops the drug might lose.
#
# Imputation also assumes that its model is right. With complete data, randomization
# protects the trial-only estimate from a wrong outcome model. Imputation loses that
# protection, and the cap is no safer than that estimate.
# [The manual](../../docs/missing.md) has the
# details.
#
# ## Exercises
#
# 1. Set `dropout_slope=(1.5, 1.5)`, so that both arms lose their sickest patients.
#    Predict the bias of complete cases for the control mean and for the effect, and
#    then simulate both.
# 2. Simulate `ecb.Plan("y4 ~ x", missing="impute", **common)`, which imputes from the
#    baseline alone. Why is it about as biased as complete cases?
