# %% [markdown]
# # 7. Dropout and other events
#
# **Does a drug relieve pain at week 12, when some patients take a rescue medicine and a
# quarter leave?**
#
# Such things are **intercurrent events**. They happen after randomization, and change
# what the outcome means or whether it exists. Dropping those patients gives a wrong
# answer, however large the trial is. A protocol must say what it does instead.
#
# ## A simulated trial
#
# Pain is scored at baseline (`x`, standardized) and at weeks 2, 4, 8 and 12, when the
# drug lowers it by 6 points. Controls tend to leave when their pain is high. Treated
# patients leave as often, but because of side effects. Anyone who stays on with pain
# over 60 at week 4 is given a rescue medicine, which takes off 10 points from week 8.

# %%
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
    dropout=0.25,
    dropout_slope=(0, 1.5),
)
wide = scenario.draw(np.random.default_rng(0))
rescued = (wide.y2 > 60) & wide.y3.notna()
wide.loc[rescued, ["y3", "y4"]] -= 10
wide["rescue"] = np.where(rescued, 8, np.nan)

weeks = {"y1": "Week 2", "y2": "Week 4", "y3": "Week 8", "y4": "Week 12"}
data = (
    wide.rename(columns=weeks)
    .reset_index(names="id")
    .melt(["id", "R", "treat", "x", "rescue"], var_name="week", value_name="pain")
    .dropna(subset="pain")
)
print(data[data.id == rescued.idxmax()].round(1))

# %% [markdown]
# These are **long** data, with one row for each visit that took place. `rescue` is the
# first week that the medicine affects, and is blank for those who never took it.
#
# ## Declare the events
#
# Each event gets a **strategy**, which is part of the question that we ask. Ours is:
# what would pain be if there were no rescue medicine, and if those who leave lose the
# drug's benefit? `when` names the event's column. With none, the event is leaving.

# %%
options = {"treatment": "treat", "id": "id", "visit": "week"}
options |= {"concept_shift": "R ~ x", "interval": "score", "max_inflation": 2}


def fit(rescue="hypothetical", leaving="jump_to_reference", value=None):
    events = [
        ecb.Intercurrent("Rescue", rescue, when="rescue", value=value),
        ecb.Intercurrent("Left the trial", leaving),
    ]
    return ecb.Plan("pain ~ x", intercurrent=events, **options).fit(data)


result = fit()
print(*str(result.summary()).split("\n\n")[:3], sep="\n\n")  # its first parts

# %% [markdown]
# The **estimand's table** states our question in the five terms of the guideline ICH
# E9(R1), ready for a protocol. Twice as many controls as treated patients were rescued.
#
# Every patient counts. Where week 12 is missing or set aside, it is **imputed**:
# predicted from the patient's baseline and other visits, by a mixed model for repeated
# measures (MMRM). The interval allows for that model's having been estimated.

# %% alt="Mean pain in each arm and the effect, by week, with the numbers observed"
result.plot_visits()

# %% [markdown]
# The plot repeats the analysis at each visit. Draw the conclusion from the one that the
# protocol named, as nothing here adjusts for looking four times.
#
# ## Six strategies, six questions
#
# | strategy | after the event, a patient's pain is |
# | --- | --- |
# | `treatment_policy` | whatever was measured, rescue medicine and all |
# | `hypothetical` | imputed from like patients in the same arm who had no event |
# | `composite` | a stated bad value, as the event is itself a failure |
# | `jump_to_reference` | imputed with the drug's benefit lost at once |
# | `copy_increments` | imputed with the benefit so far kept, and no more gained |
# | `copy_reference` | imputed as if the patient had always been a control |

# %%
fits = {
    ("hypothetical", "hypothetical"): fit(leaving="hypothetical"),
    ("hypothetical", "copy_increments"): fit(leaving="copy_increments"),
    ("hypothetical", "copy_reference"): fit(leaving="copy_reference"),
    ("hypothetical", "jump_to_reference"): result,
    ("treatment_policy", "jump_to_reference"): fit("treatment_policy"),
    ("composite", "jump_to_reference"): fit("composite", value=80),
}
table = pd.DataFrame({key: r.effects.loc["shrinkage"] for key, r in fits.items()}).T
print(table.rename_axis(["rescue", "leaving"])[["estimate", "std_err"]].round(1))

# %% [markdown]
# Only the first row estimates the 6 points that the drug gives if everyone keeps taking
# it, with no rescue. The others are not biased versions of it: they answer other
# questions. So [choose](../../docs/missing.md#which-to-choose) before you see the data.
#
# The standard error falls under the reference-based strategies, as leavers in both arms
# are imputed from the same controls. It is the estimate's true spread over repeated
# trials. Multiple imputation with Rubin's rules reports a larger one, which some
# reviewers prefer.
#
# ## How wrong could the imputations be?
#
# No data can confirm what became of those who left. So add a **delta** to each imputed
# score, one for the treated and one for the controls, and see where the conclusion
# changes. This is a **tipping-point analysis**.

# %% alt="The interval excludes 0 until the two deltas differ by about 4 or 5 points"
print(f"With the controls as they are, it tips at {result.tipping_delta():.1f}.")
result.plot_tipping()

# %% [markdown]
# The finding stands in the hatched region. It falls if the treated patients' imputed
# scores are too low by 4.4 points, or the controls' are too high by about 5. Whether
# that is plausible is a clinical question.
#
# Imputation also needs its model to be right. With complete data, randomization
# protects the trial-only estimate from a wrong outcome model. Imputation loses that
# protection, and the cap is no safer than that estimate.
#
# ## Exercises
#
# 1. Analyse only the **complete cases**, who reached week 12, in 200 trials of
#    `scenario`, which has no rescue medicine. Which way is the bias?
# 2. The composite's value of 80 was our choice. How much does it matter?
#
# ## Answers
#
# **1.** The controls who stay look too well, which hides about a third of the effect.
# Borrowing cannot help, because the registry loses its sickest patients too.

# %%
for left, missing in [("y4", "drop"), ("cbind(y1, y2, y3, y4)", "impute")]:
    plan = ecb.Plan(
        f"{left} ~ x", treatment="treat", concept_shift="R ~ x", missing=missing
    )
    runs = ecb.simulate(scenario, plan, reps=200, seed=1).summary()
    bias, coverage = runs.loc[("shrinkage", "effect"), ["bias", "coverage"]]
    print(f"{missing}: bias {bias:.1f}, coverage {coverage:.2f}")

# %% [markdown]
# **2.** A good deal. More controls need rescue, so a worse value favours the drug, and
# it also adds noise. That is why the protocol must fix it.

# %%
for value in [60, 80, 100]:
    effect = fit("composite", value=value).effects.loc["shrinkage"]
    print(f"value {value}: {effect.estimate:.1f} (std err {effect.std_err:.1f})")
