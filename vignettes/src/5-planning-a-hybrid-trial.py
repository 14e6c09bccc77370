# %% [markdown]
# # 5. Planning a hybrid trial
#
# **How many patients can borrowing save, and at what risk?**
#
# A **hybrid trial** is a randomized trial that is designed from the start to use
# external controls as well as its own. We will plan an imaginary one on a real
# registry: patients whom the Mayo Clinic followed with primary biliary cirrhosis, a
# liver disease. We keep the 260 who had placebo in its trial or were not in that trial.
#
# A new drug is meant to lengthen their lives. We hope for a **hazard ratio** of 0.6,
# which means that deaths come at 0.6 times the rate, over five years. We will claim a
# benefit if a one-sided test gives p < 0.025. Two rates describe such a design:
#
# - The **power** is the chance of claiming a benefit if the hazard ratio is 0.6. We
#   want 80%.
# - The **type I error** is the chance of claiming one if the drug does nothing. It
#   should be 2.5%.
#
# ## Fix the analysis first
#
# Those rates belong to a procedure. An analyst who tries several models and keeps the
# most pleasing has changed the procedure, and the rates with it. So we write down every
# choice now, as a `Plan`. `Surv(time, death)` is the days for which a patient was
# followed and whether they then died; [the next lesson](../6-survival.md) says more.
# We assume no concept shift, and in case we are wrong we
# [cap](../3-when-external-data-are-wrong.md#cap-the-damage) the type I error at twice
# its level. The test is part of the plan too.

# %%
import warnings

import numpy as np

import ecborrow as ecb

terms = "age + log(bili)"
plan = ecb.Plan(
    f"Surv(time, death) ~ {terms}",
    treatment="treat",
    concept_shift=f"R ~ {terms}",
    measure="hazard",
    horizon=1825,
    max_inflation=2,
    alpha=0.025,
    alternative="smaller",
)
print(plan.fingerprint)

# %% [markdown]
# The **fingerprint** is a code computed from the plan's options, and another analysis
# has another code. Put it in the *protocol*, the document that fixes a trial's design
# before it starts, and keep the plan with `plan.save("plan.toml")`. When the data come,
# run `ecb.Plan.load("plan.toml").fit(data)`. Anyone can then check that the analysis is
# the promised one.
#
# ## Describe the world
#
# A **scenario** draws trials that might happen. `from_registry` learns one from the
# registry: who the patients are, how long they live, and how well the covariates
# foretell that. We add what only we can know. Patients under 70 will enter over two
# years and be followed for four more, two of each three will get the drug, and a tenth
# will be lost. The scenario says what it has assumed, so read it.

# %%
pbc = ecb.datasets.load_pbc()
registry = pbc[pbc["treat"] == 0].assign(R=0)


def world(n_trial, **changes):
    return ecb.scenarios.from_registry(
        registry,
        plan,
        n_trial=n_trial,
        effect=np.log(0.6),
        eligible="age < 70",
        allocation=2 / 3,
        accrual=730,
        follow_up=1460,
        dropout=0.1,
        **changes,
    )


print(world(400))

# %% [markdown]
# ## Explore with the approximation
#
# `sample_size` finds the trial that has the power we want, with borrowing and without.
# It then tries that trial at several values of the **drift**: how much faster registry
# patients die than trial controls with the same covariates, as a log hazard ratio. A
# drift of 0.4 means half as fast again. `method="approximate"` answers in seconds, so
# we can afford to try many designs.

# %% alt="Power against trial size, and type I error against drift at the chosen sizes"
drifts = np.arange(-5, 6) / 5
size = ecb.sample_size(world(400), plan, drifts=drifts, method="approximate", seed=1)
print(size[["n_trial", "power", "worst_type1", "worst_drift"]].round(3))
size.plot()

# %% [markdown]
# `n_trial` counts both arms. Borrowing saves about a sixth of the patients, but **the
# two designs do not carry the same risk.** The larger keeps its type I error whatever
# the registry is like. The smaller has twice that error if the registry's patients die
# somewhat sooner, which flatters the drug. The cap lets it go no higher, even at drifts
# that we did not try, as far as the trial's own large-sample test is accurate.
#
# ## Confirm by simulation
#
# The approximation assumes a large trial, and a survival trial is only as large as its
# number of deaths. So we run the real plan on many drawn trials of the chosen size,
# with and without an effect. These rates are the design's **operating
# characteristics**.

# %% alt="Type I error, power and root mean squared error against drift"
chosen = world(int(size.loc["shrinkage", "n_trial"]))
table = ecb.operating_characteristics(
    chosen, plan, drifts=[-0.4, 0, 0.4], reps=400, seed=1
)
shown = table.query("estimator in ['trial_only', 'shrinkage']").round({"effect": 2})
rates = shown.pivot(index="drift", columns=["effect", "estimator"], values="rejection")
print(rates.round(3))
table.plot()

# %% [markdown]
# The table gives the share of trials that claimed a benefit: the power under the effect
# −0.51, which is the log of 0.6, and the type I error under 0. The top panels draw it,
# and the bottom ones show the typical error of the estimate. The bars show **Monte
# Carlo error**, the noise from simulating only 400 trials. For a protocol, simulate
# 10,000, on the finer grid of drifts.
#
# - **With no drift,** the power is what we planned, and the same trial would fall
#   short without borrowing. The type I error of 4% is within two Monte Carlo errors of
#   2.5%, but only a larger simulation could show that it is no higher.
# - **If the registry's patients die sooner,** a useless drug succeeds more often. Our
#   6% is within Monte Carlo error of the cap's 5%.
# - **If they live longer,** they hide the drug's effect. The power is then lower than
#   if we had never borrowed.
#
# Testing the trial alone at 5% would need fewer patients still. But it passes a useless
# drug 5% of the time always, and the capped design only if the registry has drifted.
#
# So the choice turns on something that no simulation can tell you: how large a drift is
# plausible? These patients were enrolled from 1974 to 1984, and care has since changed,
# so a real trial today should not count on them. If a registry shares the trial's
# clinics, years and entry criteria, you may be able to argue for a small drift. If not,
# size the trial to stand alone, and make borrowing a secondary analysis.
#
# Either way, the protocol should give the plan, the scenario, and the error rates over
# the whole range of drifts. `table.report("design.html")` and `size.report(...)` write
# them all. [Planning](../../docs/planning.md) covers larger simulations, and
# [Limits](../../docs/limits.md) is worth reading first.
#
# ## Look once, halfway
#
# Most trials do not wait for the end. At an **interim look**, a committee may stop the
# trial because the drug plainly works (*efficacy*), or plainly does not (*futility*).
# Each look is another chance of a false finding, so an early one must pass a much
# stricter test. `Looks` puts that in the plan, and the cap then covers all the looks
# together. We look after 35 of the trial's deaths, and end at 70. We give up at the
# first look if the trial alone shows no benefit at all. So early, the control arm often
# has under 15 deaths. ecborrow warns of that and advises the
# [score interval](../../docs/drift.md#small-trials), so we take it and silence the
# warning.

# %%
looks = ecb.Looks([0.5, 1], size=70, futility=[0])
sequential = ecb.Plan(**plan.options | {"looks": looks, "interval": "score"})
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ecb.BorrowingWarning)
    trials = ecb.simulate(chosen, sequential, reps=200, seed=1)
print(trials.stops.loc["shrinkage"].round(2))

# %% [markdown]
# The first three columns give the share of trials that end at each look, and why. The
# power is the sum under `efficacy`. Looks and fewer deaths both cost a little power,
# so give `sequential` to `sample_size` before you settle on a design. A trial
# that stops early has already enrolled everyone, so it saves days and not patients.
# [Interim looks](../../docs/looks.md) shows how to analyse each look.
#
# ## Exercises
#
# 1. Only 100 of the registry's patients turn out to be usable (`n_external=100`). What
#    happens to the saving, and to the worst type I error?
# 2. How many more patients would we save with no cap, and at what risk?
#
# ## Answers
#
# **1.** Little changes, since the cap limits the saving more than the registry's size
# does. (The approximation draws patients too, so `trial_only` wobbles a little.)

# %%
columns = ["n_trial", "worst_type1"]
quickly = {"drifts": drifts, "method": "approximate", "seed": 1}
print(ecb.sample_size(world(400, n_external=100), plan, **quickly)[columns].round(3))

# %% [markdown]
# **2.** About 60 more, but a useless drug could then pass 15% of the time.

# %%
uncapped = ecb.Plan(**plan.options | {"max_inflation": None})
print(ecb.sample_size(world(400), uncapped, **quickly)[columns].round(3))
