# %% [markdown]
# # 6. Survival, with real external controls
#
# **Did D-penicillamine help patients with primary biliary cirrhosis to live longer?**
#
# From 1974 to 1984, the Mayo Clinic randomized 312 patients with this liver disease to
# the drug or a placebo. Another 106 were eligible, did not take part, and agreed to be
# followed. They came to the same clinic in the same years, so they are unusually good
# external controls. We take them to be untreated. The data are those of Fleming and
# Harrington, from the R package survival.

# %%
import textwrap

import numpy as np
import pandas as pd

import ecborrow as ecb

data = ecb.datasets.load_pbc()
data["years"] = data.time / 365.25
print(data.groupby(["R", "treat"]).death.agg(patients="size", deaths="sum"))

# %% [markdown]
# Most patients were alive when the records closed, so their times are **censored**: we
# know only that they lived at least that long. `Surv(years, death)` tells the model
# which times end in a death. The 25 patients who had a liver transplant count as
# censored on that day, as is usual with these data.
#
# ## Choose a measure
#
# No one can estimate a mean lifetime from unfinished lives. The **restricted mean**
# asks instead how many of the next ten years a patient lives, on average. Ten years is
# the **horizon**, which a real protocol would fix in advance.
#
# Our concept shift leaves the outcome out. So it assumes that untreated patients of the
# same age and liver function survive alike, in the trial or out of it. In case that is
# wrong, `max_inflation=2` caps the type I error at twice its nominal level.

# %%
terms = "age + log(bili) + albumin + edema"
options = {"treatment": "treat", "concept_shift": f"R ~ {terms}", "horizon": 10}
plan = ecb.Plan(f"Surv(years, death) ~ {terms}", max_inflation=2, **options)
result = plan.fit(data)
print(result.summary(short=True))

# %% [markdown]
# The drug's effect is a loss of 0.13 years, with an interval from a loss of about eight
# months to a gain of five. Borrowing shortened the interval by about a tenth, and did
# not change the conclusion.
#
# Read the notes, too. Only three external patients were still followed at ten years, so
# that source says little about the last years before the horizon.
#
# ## Look at the curves

# %% alt="Kaplan-Meier curves of both arms and the external patients"
result.plot_survival()

# %% [markdown]
# Each thin line is a **Kaplan–Meier curve**: the share of a group that is still alive,
# allowing for censoring. The table counts the patients on whom it still rests. The
# broad line is the control curve with borrowing, adjusted to the trial's mix of
# patients.
#
# ## Other measures
#
# A **hazard ratio** compares the rates of death among those still alive. Below 1
# favours the drug. It has no arm means, and ecborrow keeps it on the log scale.

# %%
hazard = ecb.Plan(**plan.options | {"measure": "hazard"}).fit(data)
print(np.exp(hazard.effects[["estimate", "lower", "upper"]]).round(2))

# %% [markdown]
# Both rows estimate the ratio of an ordinary Cox model of the arm, but more precisely.
#
# The chance of being alive at a given time is the easiest measure to explain.

# %%
curves = result.survival_curves([2, 5, 8]).query("estimator == 'shrinkage'")
print(curves.estimate.unstack().round(2))

# %% [markdown]
# ## Check the assumptions
#
# A survival analysis adds one assumption: patients who are censored must have the same
# outlook as those who are not. For the external patients, ecborrow asks this only among
# patients with the same covariates. `censoring="~ 1"` asks it of them all.

# %%
plain = ecb.Plan(**plan.options | {"censoring": "~ 1"}).fit(data)
print(plain.effects[["estimate", "lower", "upper"]].round(2))

# %% [markdown]
# The effect moves by about two weeks, which is small beside its interval. Next, suppose
# that the external patients lived longer or shorter than trial controls would have, for
# a reason that we did not measure. The drift is in years of restricted mean.

# %%
print(result.sensitivity([-1, -0.5, 0, 0.5, 1]).round(2))

# %% [markdown]
# Every interval includes 0. Under none of these drifts do the data show a benefit of
# the drug.
#
# ## Exercises
#
# 1. Move the horizon to 7 years. Which notes disappear, and why? Then try 13 years.
# 2. Count a transplant as an event too. What does the restricted mean now measure?
#
# ## Answers
#
# **1.** Both notes on the external source go, as enough of its patients were followed
# for 7 years. Nobody was followed for 13, so that horizon is refused.

# %%
sooner = ecb.Plan(**plan.options | {"horizon": 7}).fit(data)
print("Notes on the source:", sum("external source" in note for note in sooner.notes))
try:
    ecb.Plan(**plan.options | {"horizon": 13}).fit(data)
except ecb.EcborrowError as error:
    print(textwrap.fill(str(error), 80))

# %% [markdown]
# **2.** The years lived with one's own liver, out of ten, which are fewer. A third way
# is to make a transplant a [competing event](../../docs/survival.md#competing-risks).

# %%
either = ecb.Plan(f"Surv(years, status > 0) ~ {terms}", max_inflation=2, **options)
years = {"alive": result.params, "with own liver": either.fit(data).params}
print(pd.DataFrame(years).round(2))
