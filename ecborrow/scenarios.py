"""Ready-made scenarios for `simulate`, `operating_characteristics` and `sample_size`.

`from_registry` draws trials that resemble your own external rows, and `from_published`
those that resemble a plan's published studies. `hybrid` and `paper` need no data, and
draw the columns ``R`` (1 in the trial), ``treat`` (1 treated, 0 control), ``x`` and an
outcome. Their truth follows the plan's contrast, measure, horizon and intercurrent
events.
"""

from collections.abc import Hashable, Sequence
from typing import Any

from ecborrow._api.plan import Plan
from ecborrow._shared.calls import strict_options
from ecborrow._simulation.built_in.choice import hybrid_trial
from ecborrow._simulation.built_in.paper import PaperTrial
from ecborrow._simulation.built_in.published import published_trial
from ecborrow._simulation.registry.building import registry_trial
from ecborrow._simulation.registry.outcomes import FollowUp
from ecborrow._simulation.runner import check_plan
from ecborrow._simulation.scenario import Scenario

__all__ = ["from_published", "from_registry", "hybrid", "paper"]


@strict_options
def paper(
    *,
    n_trial: int = 1500,
    n_external: int = 2000,
    effect: float | None = None,
    contrast: str = "difference",
    drift: float = 0.5,
    validation: float = 0,
    known_shifts: bool = False,
) -> Scenario:
    """The synthetic design of Shan, Tu, Wang, Ying and Zhao; the defaults are theirs.

    x is N(1.5, 0.8²) in the trial and N(1, 1) outside it, and a fair coin assigns
    each trial row. y is normal with standard deviation 0.8 around 2 + x + 0.6 exp(x)
    if treated, and around 1 + 1.5 x + 0.5 exp(x) if not. The right models are
    ``y ~ x + exp(x)``, ``R ~ x + I(x^2)`` and ``R ~ x + I(x^2) + exp(x) + y``.

    Parameters
    ----------
    n_trial, n_external : int
        The numbers of trial and external rows.
    effect : float, optional
        Another true effect than the paper's difference of 0.867, reached by adding a
        constant to the treated outcomes.
    contrast : {"difference", "log_ratio"}
        The scale of `effect`.
    drift : float
        The amount added to every external outcome. 0 means no concept shift.
    validation : float
        The size of a validation sample from the same process, as a multiple of the
        primary data's. 0 means none.
    known_shifts : bool
        Whether to add the true shifts, as the columns ``covariate_ratio`` and
        ``concept_ratio`` for ``Known(ratio=...)``, and ``k`` and ``rho`` for
        ``Known(probability=...)``.

    Returns
    -------
    Scenario
        It draws the columns ``R`` (1 in the trial), ``treat``, ``x`` and ``y``.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> round(ecb.scenarios.paper().truth["effect"], 3)
    0.867
    """
    return PaperTrial(
        n_trial=n_trial,
        n_external=n_external,
        effect=effect,
        contrast=contrast,
        drift=drift,
        validation=validation,
        known_shifts=known_shifts,
    ).scenario()


@strict_options
def hybrid(
    *,
    n_trial: int = 200,
    n_external: int | Sequence[int] = 400,
    allocation: float = 0.5,
    effect: float | None = None,
    contrast: str = "difference",
    family: Any = "gaussian",
    control_mean: float | None = None,
    sd: float | None = None,
    covariate_strength: float = 0.5,
    covariate_shift: float | Sequence[float] = 0.5,
    drift: float | Sequence[float] = 0.0,
    validation: float = 0,
    known_shifts: bool = False,
    exposure: float | None = None,
    external_exposure: float | None = None,
    dispersion: float | None = None,
    hazard_ratio: float | None = None,
    measure: str | None = None,
    horizon: float | None = None,
    median: float | None = None,
    shape: float | None = None,
    accrual: float | None = None,
    follow_up: float | None = None,
    dropout: float | tuple[float, float] | None = None,
    external_follow_up: float | None = None,
    external_dropout: float | None = None,
    visits: int | None = None,
    correlation: float | None = None,
    dropout_slope: float | tuple[float, float] | None = None,
    competing: float | None = None,
    deaths: float | tuple[float, float] | None = None,
    stopping: float | tuple[float, float] | None = None,
) -> Scenario:
    """A two-arm trial with external controls and one prognostic covariate.

    x is N(0, 1) in the trial and N(`covariate_shift`, 1) outside it. On the link
    scale, y's mean is the arm's intercept + `covariate_strength` · x, and external
    rows add `drift` to the control's. With no drift, the right models are ``y ~ x``
    and ``R ~ x`` for both shifts.

    With ``family="survival"`` each arm's times are Weibull, and the two arms' marginal
    hazards are proportional. A higher x brings the event sooner. An argument that has
    no meaning for the outcome is an error.

    Lists for `n_external`, `drift` or `covariate_shift` give several sources, and a
    number among them holds for each. ``R`` is then 1 in the trial and 2, 3 and so on
    outside it, so a plan needs ``trial=1``. `operating_characteristics` and
    `sample_size` give each of their drifts to the source that drifts most here, and
    keep the others in proportion; if none drifts here, all drift together.

    Parameters
    ----------
    n_trial : int
        The number of trial rows.
    n_external : int or list of int
        The number of rows in each external source.
    allocation : float
        The share of the trial that is treated, to the nearest row: 2/3 for 2:1.
    effect : float, optional
        The contrast of the arms' means over the trial's population: a marginal
        effect, not a model's coefficient. By default the treated mean is higher by
        0.3 (gaussian), 0.15 (binomial) or 0.5 (poisson).
    contrast : {"difference", "log_ratio", "log_odds_ratio"}
        The scale of `effect`.
    family : {"gaussian", "binomial", "poisson", "survival"}
        The outcome's distribution, with its canonical link.
    control_mean : float, optional
        The mean of y in the trial's control arm: by default 0 (gaussian), 0.3
        (binomial) or 2 (poisson).
    sd : float, optional
        A gaussian outcome's standard deviation given x; 1 by default.
    covariate_strength : float
        The slope of x on the link scale; for survival, on the probit scale.
    covariate_shift : float or list of float
        The external mean of x, in standard deviations from the trial's.
    drift : float or list of float
        How far external outcomes lie from those of trial controls with the same x:
        in y's units (gaussian), log odds (binomial), the log mean (poisson) or the log
        hazard (survival).
    validation : float
        The size of a validation sample from the same process, drift included, as a
        multiple of the primary data's. 0 means none.
    known_shifts : bool
        Whether to add the true shifts, as the columns ``covariate_ratio`` and
        ``concept_ratio`` for ``Known(ratio=...)``, and ``k`` and ``rho`` for
        ``Known(probability=...)``.
    exposure, external_exposure : float, optional
        For poisson counts, a patient's mean time at risk in the trial, and outside it
        if that differs. Each patient has from a half to one and a half times that.
        `control_mean` and `effect` then describe rates.
    dispersion : float, optional
        With `exposure`, the variance of a gamma frailty of mean 1, which makes the
        counts negative binomial; 0 by default.
    hazard_ratio : float, optional
        For survival, the marginal ratio of treated to control; 0.7 by default.
    measure, horizon : optional
        For survival, as in `Model`. They say what `effect` means, if it is given in
        the place of `hazard_ratio`, and what ``truth`` shows. A simulation always
        uses the truth at the plan's own measure and horizon.
    median, shape : float, optional
        The control arm's median survival time, 12 by default, and the Weibull shape,
        by default 1 for a constant hazard.
    accrual, follow_up : float, optional
        Patients enter evenly during `accrual`, and the study ends `follow_up` after
        that. By default these are one and two medians long.
    dropout : float, optional
        For survival, the share who would be lost over the study's whole length, at a
        constant rate, if no one had the event; 0.1 by default. With `visits`, the
        expected share of each arm that lacks the last one, but for deaths; 0.2 by
        default. It may then be a pair, as `dropout_slope` may.
    external_follow_up, external_dropout : float, optional
        The external rows' own, if they differ from the trial's.
    visits : int, optional
        The number of visits of a gaussian outcome. The treated mean moves away from
        the control's in equal steps, and reaches `effect` at the last. A simulation
        uses the truth at the plan's own visit. Everyone has the first visit, and may
        leave for good after each. ``visits=1`` gives one outcome of any family, whose
        chance of being missing depends on x.
    correlation : float, optional
        That of any two visits of a patient, given x; 0.6 by default.
    dropout_slope : float or pair of floats, optional
        The rise in the log odds of leaving for each standard deviation by which the
        latest visit (or x, for one visit) lies above the arm's mean; 1 by default. A
        pair gives the treated arm's slope, and then that of all controls.
    competing : float, optional
        For survival, the share who would have a competing event by the time `median`,
        if nothing else happened. Its hazard is constant, and the same for everyone.
        `median` and `hazard_ratio` then describe the event's own, cause-specific
        hazard. A plan needs ``competing="competing"``.
    deaths, stopping : float or pair of floats, optional
        With `visits`, the share of each arm that dies, or stops treatment, before the
        last one. The log odds of death rise by 1 with x. Stopping is unrelated to
        prognosis; those who stop are still measured, and lose the effect at once.
        A plan declares these with ``when="died"`` and ``when="stopped"``.

    Returns
    -------
    Scenario
        It draws the columns ``R`` (1 in the trial), ``treat``, ``x`` and ``y``, with
        ``exposure`` for a rate. A survival time has ``time`` and ``event`` for ``y``,
        and several visits have ``y1``, ``y2`` and so on. ``competing`` is 0 or 1, and
        ``died`` and ``stopped`` have the first visit that each affects, or a blank.

    Notes
    -----
    With intercurrent events, `effect` and ``truth`` describe patients who have none. A
    simulation uses the exact truth under the plan's own strategies, or refuses the plan
    if that is unknown. In it, stopping that is not declared is under treatment policy,
    and a death that is not declared is hypothetical.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> ecb.scenarios.hybrid(family="binomial", control_mean=0.25, effect=0.25).truth
    {'treated': 0.5, 'control': 0.25, 'effect': 0.25}
    """
    return hybrid_trial(locals()).scenario()


@strict_options
def from_registry(
    data: Any,
    plan: Plan,
    *,
    n_trial: int,
    effect: float = 0,
    drift: float = 0,
    allocation: float = 0.5,
    eligible: str | None = None,
    n_external: int | None = None,
    terms: str | None = None,
    treated: Hashable = None,
    accrual: float | None = None,
    follow_up: float | None = None,
    dropout: float | None = None,
    validation: float = 0,
    correlation: float | None = None,
    sd: float | None = None,
) -> Scenario:
    """Trials that resemble your own external rows, on which `plan` runs unchanged.

    An outcome model is fitted to the registry. Each draw resamples its patients'
    covariates, the trial's from the eligible ones, and gives every row a new outcome.
    Print the scenario to see what was fitted and assumed.

    Parameters
    ----------
    data : data frame
        The external rows. They need no source, treatment or stratum column, and none
        that only the plan's ``trial_subset`` reads. Any rows that the source column
        marks as the trial's are left out.
    plan : Plan
        It gives the outcome, the covariates, the labels, the subsets and the strata.
        Its left side may shift, scale or log a column, or compare it with a value.
        A ``competing`` event is drawn too; ``intercurrent`` events are refused.
    n_trial : int
        The number of trial patients.
    effect : float
        The marginal effect over the eligible patients, on the plan's scale. A ratio is
        given as its log, as in ``effect=math.log(0.7)`` for a hazard ratio.
    drift : float
        How far external outcomes lie from those of like trial controls: in the units
        of the left side, log odds, the log mean or rate, or the log hazard.
    allocation : float
        The share of the trial that is treated. If the plan has strata, it is met by
        permuted blocks of at most 20.
    eligible : str, optional
        The trial's entry criteria, as a condition like those of `Model`'s ``subset``.
        They select among the rows that the plan's ``external_subset`` keeps. A column
        that they use predicts the drawn outcomes only if it is among the `terms`.
    n_external : int, optional
        The number of external patients; by default that of the registry.
    terms : str, optional
        A one-sided formula of the terms from which outcomes are drawn. By default they
        are those of the plan's outcome model and score. Richer terms show what the plan
        does if its own model is wrong.
    treated : label, optional
        The treated arm's label; by default 1, or ``"treated"`` if the control is not 0.
    accrual, follow_up : float, optional
        For survival, trial patients enter evenly during `accrual`, and the trial ends
        `follow_up` after that. For a rate, `follow_up` is each trial patient's
        exposure. By default the trial is followed as the registry was.
    dropout : float, optional
        For survival, the share of the trial that would be lost over its whole length if
        no one had the event. For visits or ``missing="impute"``, the share that lacks
        the analysed outcome, in the place of the registry's own pattern.
    validation : float
        The size of a validation sample, as a multiple of the primary data's.
    correlation, sd : float, optional
        For a plan with ``borrow_until`` whose analysed visit the registry lacks: that
        visit's correlation with the registry's last, and its standard deviation, both
        given the terms. By default the registry's last visits are continued.

    Returns
    -------
    Scenario
        Its draws have the columns that the plan reads, and no others. Its
        ``assumptions`` map short titles to paragraphs. It keeps the registry's
        covariates, so it is as confidential as they are.

    Raises
    ------
    EcborrowError
        If no treatment could have that effect, or the left side cannot be drawn.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> plan = ecb.Plan("re78 ~ age + educ", treatment="treat", source="R")
    >>> data = ecb.datasets.load_lalonde()
    >>> scenario = ecb.scenarios.from_registry(
    ...     data, plan, n_trial=300, effect=2, eligible="age < 30"
    ... )
    >>> round(scenario.truth["effect"], 6)
    2.0
    """
    check_plan(plan)
    return registry_trial(
        data,
        plan,
        eligible=eligible,
        terms=terms,
        treated=treated,
        followed=FollowUp(accrual, follow_up, dropout, correlation, sd),
        n_external=n_external,
        n_trial=n_trial,
        effect=effect,
        drift=drift,
        allocation=allocation,
        validation=validation,
    ).scenario()


@strict_options
def from_published(
    plan: Plan,
    *,
    n_trial: int,
    effect: float = 0,
    drift: float = 0,
    allocation: float = 0.5,
    sd: float | None = None,
    accrual: float | None = None,
    follow_up: float | None = None,
) -> Scenario:
    """Trials whose controls resemble a plan's published studies.

    The published numbers stay as they are in every draw. Outcomes are normal, binary,
    counts or exponential times, as the plan implies, and none is missing or censored
    before the horizon. Any covariates are drawn as unrelated to the outcome.

    Parameters
    ----------
    plan : Plan
        It has `published` studies, and plain columns on its left side.
    n_trial : int
        The number of trial patients.
    effect : float
        The true effect, on the plan's scale. A ratio is given as its log.
    drift : float
        How far the studies' forecast lies above the trial's true control mean.
    allocation : float
        The share of the trial that is treated.
    sd : float, optional
        The standard deviation of a patient's outcome, count or rate. By default it is
        pooled over the studies that give ``n``. Counts vary at least as Poisson's do.
    accrual : float, optional
        For survival, the time over which patients enter; by default three horizons.
    follow_up : float, optional
        For a rate, each patient's exposure; by default 1.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> import ecborrow as ecb
    >>> studies = ecb.Published({"n": [80, 120], "events": [20, 30]})
    >>> plan = ecb.Plan("y ~ 1", treatment="arm", family="binomial", published=studies)
    >>> scenario = ecb.scenarios.from_published(plan, n_trial=60, drift=0.05)
    >>> round(scenario.truth["control"], 6)
    0.2
    """
    check_plan(plan)
    return published_trial(
        plan,
        n_trial=n_trial,
        effect=effect,
        drift=drift,
        allocation=allocation,
        sd=sd,
        accrual=accrual,
        follow_up=follow_up,
    ).scenario()
