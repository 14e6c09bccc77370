# %% [markdown]
# # 5. Planning a hybrid trial
#
# **How many patients can borrowing save, and at what risk?**
#
# A **hybrid trial** is a randomized trial that is designed from the start to use
# external controls as well as its own. We will plan an imaginary one, and all its data
# are simulated.
#
# A drug is meant to increase how far patients can walk in six minutes. We hope for 20
# metres. Two patients will get the drug for each one on placebo, and a registry offers
# 400 external controls. We will claim a benefit if a one-sided test gives p < 0.025.
# Two rates describe such a design:
#
# - The **power** is the chance of claiming a benefit if the drug adds 20 metres. We
#   want 80%.
# - The **type I error** is the chance of claiming one if the drug does nothing. It
#   should be 2.5%.
#
# ## Fix the analysis first
#
# Those rates belong to a procedure. An analyst who tries several models and keeps the
# most pleasing has changed the procedure, and the rates with it. So we write down every
# choice now, as a `Plan`. The outcome `y` is the change in distance walked, and `x` is
# a baseline score that predicts it. We assume no concept shift, and in case we are
# wrong we [cap](../3-when-external-data-are-wrong.md#cap-the-damage) the type I error
# at twice its level. The test is part of the plan too.

# %%
from scipy.stats import norm

import ecborrow as ecb

plan = ecb.Plan(
    "y ~ x",
    treatment="treat",
    concept_shift="R ~ x",
    max_inflation=2,
    alpha=0.025,
    alternative="larger",
)
uncapped = ecb.Plan(**plan.options | {"max_inflation": None})
print("plan:    ", plan.fingerprint)
print("uncapped:", uncapped.fingerprint)

# %% [markdown]
# The **fingerprint** is a code computed from the plan's options, and another analysis
# has another code. Put it in the *protocol*, the document that fixes a trial's design
# before it starts, and keep the plan with `plan.save("plan.toml")`. When the data come,
# run `ecb.Plan.load("plan.toml").fit(data)`. Anyone can then check that the analysis is
# the promised one.
#
# ## Describe the world
#
# Next come our guesses about the patients, which would normally be taken from earlier
# studies. For a trial without borrowing, the textbook formula turns them into a size.

# %%
effect, sd, allocation = 20, 50, 2 / 3
z = norm.ppf(0.975) + norm.ppf(0.80)
print(f"{(z * sd / effect) ** 2 / (allocation * (1 - allocation)):.0f} patients")

scenario = ecb.scenarios.hybrid(
    n_trial=150,
    n_external=400,
    allocation=allocation,
    effect=effect,
    sd=sd,  # of y, among patients with the same x
    covariate_strength=25,  # metres for each standard deviation of x
    covariate_shift=0.5,  # the registry's mean x, in standard deviations
)

# %% [markdown]
# ## The plan's error rates
#
# Suppose that the budget stretches to only 150 patients. Would borrowing make up for
# the rest? We simulate the plan with and without a real effect, and at several values
# of the **drift**: the metres by which registry patients outdo trial controls with the
# same `x`. The resulting rates are the design's **operating characteristics**.

# %% alt="Type I error, power and root mean squared error against drift"
table = ecb.operating_characteristics(
    scenario, plan, drifts=[-40, -15, 0, 15], effects=[0, 20], reps=400, seed=1
)
shown = table.query("estimator in ['trial_only', 'shrinkage']")
rates = shown.pivot(index="drift", columns=["effect", "estimator"], values="rejection")
print(rates.round(3))
table.plot()

# %% [markdown]
# The table gives the share of trials that claimed a benefit: the type I error under
# effect 0, and the power under effect 20. The top panels draw it, and the bottom ones
# show the typical error of the estimate, in metres. The bars show **Monte Carlo
# error**, the noise from simulating only 400 trials. For a protocol, simulate 10,000,
# and use a finer and wider grid of drifts.
#
# - **With no drift,** borrowing lifts the power from under two thirds to three
#   quarters, which is still short of our target. The type I error is 2.5%, as promised.
# - **If the registry does 15 metres worse,** a useless drug succeeds more often, but
#   the cap keeps the rate to 5%. At 40 metres the guard sees the drift, and the rate
#   falls.
# - **If the registry does 15 metres better,** it hides the drug's effect. The power is
#   then lower than if we had never borrowed. The cap does not prevent that.
#
# ## The sample size
#
# `sample_size` simulates larger and larger trials until the power is reached, with no
# drift. Then it measures the type I error at that size, under the drifts that we name.

# %% alt="Power against trial size, and type I error against drift at the chosen sizes"
size = ecb.sample_size(
    scenario,
    plan,
    power=0.8,
    drifts=[-30, -15, 0],
    size_range=(125, 360),
    reps=400,
    seed=1,
)
print(size[["n_trial", "n_trial_mcse"]].astype(float).round().astype(int))
print(size[["power", "worst_type1"]].round(3))
size.plot()

# %% [markdown]
# `n_trial` counts both arms, and `n_trial_mcse` is its Monte Carlo error. Without
# borrowing, the simulation agrees with the textbook formula. With it, about a fifth
# fewer patients give the same power.
#
# **The two designs do not carry the same risk.** The larger keeps its type I error
# whatever the registry is like. The smaller has twice that error at the worst drift;
# our 5.5% is within Monte Carlo error of the cap. That limit also holds at the drifts
# that we did not try, as far as the trial's own large-sample test is accurate.
#
# Why not drop the registry, and test the trial alone at 5%? That needs fewer patients
# still, though only just. But it passes a useless drug 5% of the time even when nothing
# is wrong, and the capped design does so only if the registry has drifted.
#
# So the choice turns on something that no simulation can tell you: how large a drift is
# plausible? If the registry shares the trial's clinics, years, entry criteria and
# walking test, you may be able to argue for a small one. If not, size the trial to
# stand alone, and make borrowing a secondary analysis. Either way, the protocol should
# give the plan, the scenario, and the error rates over the whole range of drifts.
#
# ## Exercises
#
# 1. The registry turns out to hold only 100 suitable patients. Change `n_external` and
#    run `sample_size` again. What happens to the saving, and to the worst type I error?
# 2. Run `sample_size` with the `uncapped` plan, and then with `max_inflation=3`. How
#    many more patients does each save, and what is its worst type I error? Which of the
#    three designs could you defend?
#
# [Planning](../../docs/planning.md) covers scenarios of your own and larger
# simulations. Read [Limits](../../docs/limits.md) before you plan a real trial.
