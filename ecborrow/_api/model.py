"""The model: formulas and data, checked and ready to fit."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Self

from ecborrow._api.earlier import earlier_looks
from ecborrow._api.habits import (
    OF_MODEL,
    absent_attribute,
    answers_habits,
    takes_formula,
)
from ecborrow._api.results import Results
from ecborrow._core.analysis import analyse
from ecborrow._core.endpoints.wording.intercurrent import cautions_at_a_look
from ecborrow._core.options import FitOptions
from ecborrow._data.columns.frame import Originals
from ecborrow._data.options.intercurrent import Intercurrent
from ecborrow._data.options.known import Known
from ecborrow._data.options.looks import Looks
from ecborrow._data.options.published import Published
from ecborrow._data.options.specification import Specification, fit_options
from ecborrow._data.study import Study, build_study
from ecborrow._diagnostics.fit_cautions import fit_cautions
from ecborrow._inference.looks import Look, next_look, overrun_cautions
from ecborrow._shared.calls import assignable, strict_options, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model:
    """A randomized trial with external controls.

    The input is checked here, and copied: the model neither changes the data nor
    sees later changes to them.

    Parameters
    ----------
    outcome : str
        The outcome model, such as ``"y ~ age + educ"``, without the arm. A left
        side of ``Surv(time, event)`` is a survival outcome, and ``offset(log(years))``
        with the poisson family gives a rate. A formula runs Python, so do not use one
        from a source that you do not trust.
    data : pandas.DataFrame, polars.DataFrame or dict of columns
        The trial rows and the external rows.
    treatment : str
        The column that holds the arm. External rows must be untreated.
    covariate_shift : str or Known, optional
        A logistic model of the source, such as ``"R ~ age + educ"``. By default it
        has the outcome model's terms.
    concept_shift : str or Known, optional
        A logistic model of the source among controls, which may use the outcome.
        The term ``outcome()`` stands for it, and is the only way for a time or a rate.
        Leaving the outcome out assumes no concept shift. By default it has the
        outcome and the covariate shift's terms (the outcome model's, if that shift is
        known). With both defaults and no validation sample, little or nothing can be
        borrowed.
    source : str or False, optional
        The source column, needed if no formula names it and nothing is `published`.
        False says that every row is a trial row.
    trial, control : label, optional
        The labels of the trial and of the control arm, needed unless the column is
        0/1 or boolean.
    validation : data frame, optional
        An independent sample with the same columns, on which the shift formulas are
        fitted. It needs trial controls and external rows.
    recalibrate : bool
        Whether to correct for the validation sample's own mix of sources.
    family : {"gaussian", "binomial", "poisson"} or statsmodels family
        The outcome model's family, with its canonical link.
    strata : str or list of str, optional
        The columns within which the trial used permuted blocks.
    missing : {"raise", "drop", "impute"}
        ``"drop"`` analyses the rows that are complete for every model. ``"impute"``
        keeps every trial row: a missing outcome is predicted within its source (and,
        with separate `slopes`, its arm), and a missing covariate takes the trial's
        mean or commonest level. External rows that lack a covariate are dropped. A
        time, event or exposure is never imputed, and a visit always is.
    id : str, optional
        The patient column. A patient with two rows in one source is then an error,
        and so are trial patients who are given again as external rows.
    subset, trial_subset, external_subset : str, optional
        Conditions in the formulas' language, such as ``'PARAMCD == "OS"'``. The first
        selects among all rows, and the others further within one source. Blank text
        compares as ``""``, and a row is left out if a missing number leaves the
        condition undecided. They apply to a validation sample too.
    measure : {"rmst", "survival", "hazard", "incidence", "time_lost"}, optional
        For a survival outcome: the restricted mean time to `horizon` (the default),
        the chance of surviving past it, or the marginal log hazard ratio, which has
        effects and no arm means. ``"incidence"`` is the chance of the event by
        `horizon`, and ``"time_lost"`` the mean time from the event until then. For
        those two, a lower value means fewer events.
    competing : str, optional
        A condition, such as ``"status == 1"``, that marks the patients whose time
        ended in a competing event. It needs ``measure="incidence"`` or
        ``"time_lost"``. A row is an error if it has both events, or if a blank leaves
        the condition undecided; test for a blank with ``is.na``.
    horizon : float, optional
        For a survival outcome, in the units of its time. Later events count as none.
        Only ``"hazard"`` has a default: the trial's last event, or the end of the
        external rows' follow-up if that is sooner.
    censoring : str, optional
        For a survival outcome, the terms of a Cox model of the external rows'
        censoring, such as ``"~ age"``. By default they are the outcome model's;
        ``"~ 1"`` assumes that censoring is unrelated to prognosis.
    visit : str, optional
        The visit column of long data, which needs `id`. Wide data list their visits
        in order on the left side instead, as in ``"cbind(week4, week8) ~ age"``.
        Missing visits are imputed from the others, as an MMRM does.
    at : label, optional
        The visit to analyse: a value of `visit`, or a column in ``cbind``. By default
        it is the last.
    sources : {"pooled", "separate"}
        ``"separate"`` takes each external label of the source column as a source of its
        own, with its own shifts, drift test and weight. The shifts must be formulas,
        but for ``concept_shift=Known(ratio=1)``, and there is no validation sample.
    score : str, optional
        The predictors of a prognostic score, such as ``"~ age + stage"``. It is learned
        from the external rows alone, and joins the outcome model. That is valid under
        any drift. Nothing more is borrowed unless you give a `concept_shift`.
    learner : {"glm", "boosting", "forest"} or scikit-learn regressor
        What learns the score. All but ``"glm"`` need scikit-learn. Your own is cloned,
        seeded if it has no seed, and given the score's design matrix as an array; a
        plan that holds it has no fingerprint, and cannot be saved.
    outcomes : str or list of str, optional
        The left side's columns that were measured after randomization. The rest are
        baseline values, which may be covariates. By default the outcome is the column
        that is written first, as in ``"after - before ~ before"``.
    slopes : {"separate", "common"}
        By default the outcome model is fitted in each arm. ``"common"`` fits one for
        the whole trial, with an intercept for each arm, as an ANCOVA does. The arms
        then share the model that imputes outcomes too, as in the usual MMRM.
    intercurrent : list of Intercurrent, optional
        Deaths, rescue treatment, stopping and the like, each with its strategy. Missing
        outcomes are then imputed. A survival time or a rate takes none.
    borrow_until : float or label, optional
        For external patients who were followed for less time than the trial: the
        time, or the visit, up to which they are borrowed. The trial keeps its whole
        follow-up, and the estimand is the same. The shifts, the drift test and a
        supposed drift then concern the outcome at that earlier time.
    published : Published, optional
        The control arms of published trials, to borrow in the place of external rows.
        The data are then the trial alone, with no source column and no shift formula.
        There is no hazard ratio, and there are no subgroups.

    Raises
    ------
    DataError, FormulaError
        If the data or a formula cannot be used. The message says what to do.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> model = ecb.Model(
    ...     "re_dif ~ age + educ + married",
    ...     ecb.datasets.load_lalonde(),
    ...     treatment="treat",
    ...     concept_shift="R ~ age + educ + married",
    ... )
    >>> list(model.fit().params.index)
    ['treated', 'control', 'effect']
    """

    @answers_habits
    @strict_options
    def __init__(
        self,
        outcome: str,
        data: Any,
        *,
        treatment: str,
        covariate_shift: str | Known | None = None,
        concept_shift: str | Known | None = None,
        source: str | bool | None = None,
        trial: Hashable = None,
        control: Hashable = None,
        validation: Any = None,
        recalibrate: bool = True,
        family: Any = "gaussian",
        strata: str | Sequence[str] | None = None,
        missing: str = "raise",
        id: str | None = None,
        subset: str | None = None,
        trial_subset: str | None = None,
        external_subset: str | None = None,
        measure: str | None = None,
        horizon: float | None = None,
        censoring: str | None = None,
        visit: str | None = None,
        at: Hashable = None,
        sources: str = "pooled",
        score: str | None = None,
        learner: Any = "glm",
        outcomes: str | Sequence[str] | None = None,
        slopes: str = "separate",
        competing: str | None = None,
        intercurrent: Sequence[Intercurrent] | None = None,
        borrow_until: Hashable = None,
        published: Published | None = None,
    ) -> None:
        spec = Specification.of_call(locals())
        originals = Originals.of(data, validation)
        self._originals: Originals | None = originals
        self._study = build_study(spec, *originals)
        warn(self._study.cautions)

    @classmethod
    @takes_formula
    def from_formula(cls, outcome: str, data: Any, **options: Any) -> Self:
        """Make a model, under statsmodels' name; the same as calling `Model`.

        Parameters
        ----------
        outcome : str
            The outcome model. It may be given as ``formula=``, as in statsmodels.
        data, **options
            As in `Model`.

        Returns
        -------
        Model
        """
        return cls(outcome, data, **options)

    @classmethod
    def _of(cls, study: Study, originals: Originals | None) -> Self:
        """For data that are already checked, and whose warnings were given."""
        model = cls.__new__(cls)
        model._study, model._originals = study, originals
        return model

    @assignable
    def endog_names(self) -> str:
        """The formula's left side, with which ``summary_col`` heads a column."""
        return self._study.formulas.left.text

    @assignable
    def exog_names(self) -> list[str]:
        """The labels of `Results.params`, as in statsmodels. They are no covariates."""
        sample = self._study.sample
        has_means = not sample.endpoint.for_each_effect(len(sample.effects))
        means = sample.arm_codes if has_means else {}
        return [estimand.label for estimand in (*means, *sample.effects)]

    if not TYPE_CHECKING:  # a checker should still report an unknown attribute

        def __getattr__(self, name: str) -> Any:
            return absent_attribute(self, name, OF_MODEL)

    def __repr__(self) -> str:
        return f"<ecborrow.Model of '{self._study.formulas.text('outcome')}'>"

    @answers_habits
    @strict_options
    def fit(
        self,
        *,
        baseline: str = "trial_only",
        rule: str = "standardized",
        effect: str = "direct",
        contrast: str = "difference",
        cov_type: str = "HC2",
        max_inflation: float | None = None,
        augment: str | None = None,
        alpha: float = 0.05,
        null: float = 0,
        alternative: str = "two-sided",
        interval: str | None = None,
        looks: Looks | None = None,
        look: int | None = None,
        earlier: Sequence[Any] = (),
    ) -> Results:
        """Fit every estimator.

        Parameters
        ----------
        baseline : {"trial_only", "unadjusted"}
            The estimator to shrink towards.
        rule : {"standardized", "paper"}
            The guard. The paper's depends on the outcome's units.
        effect : {"direct", "by_arm"}
            Whether the effect gets its own weight, or contrasts the two shrunk means.
        contrast : {"difference", "log_ratio", "log_odds_ratio"}
            How a treated arm's mean is compared with the control's.
        cov_type : {"HC2", "HC0", "HC3"}
            The sandwich variance's correction for small samples; HC0 has none.
            No estimate depends on it.
        max_inflation : float, optional
            Caps the shrinkage estimator's error on each side at this multiple of its
            nominal level, at any drift: with 2, a one-sided 2.5% stays 2.5% with no
            drift and never passes 5%. The cap is as accurate as the baseline's own
            large-sample interval. It changes intervals and p-values, but no estimate
            or standard error. It needs the default `rule` and `effect`.
        augment : {"both", "control"}, optional
            By default both arms are augmented. ``"control"`` leaves the treated arms
            alone and does not lean on the covariate shift, which is safer for binary
            and count outcomes. It is the only choice with a `score`.
        alpha : float
            The level of the test; intervals have confidence 1 − `alpha`.
        null : float
            The effect under the null hypothesis, such as a non-inferiority margin.
            For a ratio contrast it is on the log scale.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` looks for evidence that the effect is above `null`. With
            `alpha` and `null`, it is the default of every method and simulation.
        interval : {"wald", "score"}, optional
            Wald's interval takes the variance at the estimate. The score interval takes
            it at each value that is tested, and allows for skewness. It keeps its
            level, and so the cap's, far better with few events, a skewed outcome or
            unequal arms. It changes no estimate or standard error. The default is
            Wald's, but the score's with `published` studies.
        looks : Looks, optional
            The interim looks of a trial with one treated arm. The effect's intervals
            and p-values are then the repeated ones, which allow for every look, and
            `max_inflation` bounds the error of the whole design. No estimate is
            corrected for stopping early, and the arm means' intervals are not adjusted.
        look : int, optional
            Which look this is, counting from 1. A fit with `looks` needs it.
        earlier : list of Results or paths
            The results of all the looks before it, in order, or their JSON files.

        Returns
        -------
        Results

        Raises
        ------
        FitError
            If the contrast does not exist for these data.

        Examples
        --------
        >>> import ecborrow as ecb
        >>> model = ecb.Model(
        ...     "re_dif ~ age", ecb.datasets.load_lalonde(),
        ...     treatment="treat", concept_shift="R ~ age",
        ... )
        >>> model.fit(max_inflation=2).effects["pvalue"].round(3).to_dict()
        {'trial_only': 0.145, 'shrinkage': 0.218}
        """
        options = fit_options(self._study.spec, locals())
        before = earlier_looks(self._study.spec, options, look, earlier)
        result = fit_study(self._study, options, self._originals, before)
        result.model = self
        return result

    @strict_options
    def plot_shift(self) -> "Figure":
        """Plot how the sources differ, without using any treated row's outcome.

        The panels show the covariates' first two principal components, the shares of
        discrete covariates, the distribution functions of continuous ones, and the
        control outcomes within deciles of the outcome model fitted on all controls.
        A panel with nothing to show is left out.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        EcborrowError
            If there are no external rows.
        """
        from ecborrow._diagnostics.shift import compare_sources
        from ecborrow._output.plots.shift import shift_plot

        return shift_plot(compare_sources(self._study))


def fit_study(
    study: Study,
    options: FitOptions,
    originals: Originals | None = None,
    earlier: Sequence[Look] = (),
) -> Results:
    analysis, looks = analyse(study.sample, options), []
    if options.looks is not None:
        analysis, look = next_look(analysis, earlier)
        looks = [*earlier, look]
    cautions = [*overrun_cautions(looks), *fit_cautions(study, analysis)]
    cautions += cautions_at_a_look(study.spec.intercurrent) if looks else []
    warn(cautions)
    return Results(study, analysis, cautions, originals, looks)
