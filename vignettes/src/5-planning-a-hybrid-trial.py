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
# a baseline score that predicts it. We assume no concept shift.

# %%
from scipy.stats import norm

import ecborrow as ecb

plan = ecb.Plan("y ~ x", treatment="treat", concept_shift="R ~ x")
altered = ecb.Plan("y ~ x + I(x^2)", treatment="treat", concept_shift="R ~ x")
print("plan:   ", plan.fingerprint)
print("altered:", altered.fingerprint)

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
test = {"alpha": 0.025, "alternative": "larger"}
table = ecb.operating_characteristics(
    scenario, plan, drifts=[-40, -15, 0, 15], effects=[0, 20], reps=250, seed=1, **test
)
shown = table.query("estimator in ['trial_only', 'shrinkage']")
rates = shown.pivot(index="drift", columns=["effect", "estimator"], values="rejection")
print(rates.round(2))
table.plot()

# %% [markdown]
# The table gives the share of trials that claimed a benefit: the type I error under
# effect 0, and the power under effect 20. The top panels draw it, and the bottom ones
# show the typical error of the estimate, in metres. The bars show **Monte Carlo
# error**, the noise from simulating only 250 trials. For a protocol, simulate 10,000,
# and use a finer and wider grid of drifts.
#
# - **With no drift,** borrowing lifts the power from under two thirds to above our
#   target. The type I error is within Monte Carlo error of 2.5%.
# - **If the registry does 15 metres worse,** a useless drug succeeds in about one trial
#   in five. At 40 metres the guard sees the drift, and the rate comes back down.
# - **If the registry does 15 metres better,** it hides the drug's effect. The power is
#   then lower than if we had never borrowed.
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
    size_range=(90, 360),
    reps=250,
    seed=1,
    **test,
)
print(size[["n_trial", "n_trial_mcse"]].astype(float).round().astype(int))
print(size[["power", "worst_type1"]].round(2))
size.plot()

# %% [markdown]
# `n_trial` counts both arms, and `n_trial_mcse` is its Monte Carlo error. Without
# borrowing, the simulation agrees with the textbook formula. With it, about half as
# many patients give the same power.
#
# **The two designs do not carry the same risk.** The larger keeps its type I error
# whatever the registry is like. The smaller has several times that error at the worst
# of the drifts that we tried, and one that we did not try may be worse still.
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
# 2. Try to buy the type I error back with a stricter test. At 150 patients, rerun
#    `operating_characteristics` with `alpha=0.005`, then `0.001`. Does either hold
#    `shrinkage` to about 2.5% at a drift of −15? Compare its power at no drift with
#    that of `trial_only` in the table above.
#
# [Planning](../../docs/planning.md) covers scenarios of your own and larger
# simulations. Read [Limits](../../docs/limits.md) before you plan a real trial.
