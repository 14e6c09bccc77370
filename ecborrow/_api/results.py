"""The results of a fit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from ecborrow._api.habits import OF_RESULTS, absent_attribute, misread_stars
from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import EFFECT, Estimand
from ecborrow._core.estimators import COMPARED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.columns.frame import Originals
from ecborrow._data.indexes import estimand_index, estimator_index
from ecborrow._data.study import Study
from ecborrow._diagnostics.balance import balance_table, overlaps
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.notes import NO_OWN_WEIGHT, fit_notes
from ecborrow._diagnostics.subgroups import Subgroups, subgroups
from ecborrow._inference import statsmodels_bridge
from ecborrow._inference.borrowed import amount_borrowed, shrinkage_table, weight_table
from ecborrow._inference.by_visit import Course, visit_course
from ecborrow._inference.caveats import (
    not_adjusted,
    not_capped,
    not_score,
    other_outcomes,
    tipping_cautions,
)
from ecborrow._inference.conventional.table import conventional
from ecborrow._inference.drift.bias_aware import (
    bias_aware_limits,
    tipping_bias,
)
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.sensitivity import Sensitivity
from ecborrow._inference.drift.worst_case import worst_case_table
from ecborrow._inference.intervals.rules import infer
from ecborrow._inference.looks import Look, looks_table
from ecborrow._inference.missing_sensitivity import (
    delta_grid,
    delta_table,
    require_imputing,
    tipping_delta,
)
from ecborrow._inference.patients import patient_table
from ecborrow._inference.resampling.bootstrap import Bootstrap, bootstrap
from ecborrow._inference.resampling.randomization import (
    RandomizationTest,
    randomization_test,
)
from ecborrow._inference.resampling.replicates import Seed
from ecborrow._inference.score_gain import score_gain
from ecborrow._inference.sources import source_table
from ecborrow._inference.survival_curves import (
    borrowed_curve,
    group_curves,
    survival_table,
)
from ecborrow._inference.tables import effect_tables, estimate_table
from ecborrow._output import json_file
from ecborrow._output.document.blocks import Document
from ecborrow._output.document.numbers import as_frame
from ecborrow._output.report.labels import Labels, labelled
from ecborrow._output.report.provenance import Provenance, check_title
from ecborrow._output.summary.headline import result_repr
from ecborrow._output.summary.lengths import full_summary, short_summary
from ecborrow._output.summary.summary import Summary
from ecborrow._output.tables.baseline import baseline_table
from ecborrow._output.writing import require_report_target, write_report
from ecborrow._shared.calls import assignable, may_be_absent, strict_options, warn
from ecborrow._shared.caution import Caution
from ecborrow._shared.checks import check_choice, check_flag
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ecborrow._api.model import Model
    from ecborrow._api.plan import Plan


class EffectTest(NamedTuple):
    """The result of `Results.test`: a z `statistic` and its `pvalue`."""

    statistic: float
    pvalue: float


class Results:
    """A fitted analysis, as `Model.fit` returns it.

    The estimands are ``treated``, ``control`` and ``effect``; with several treated
    arms, ``treated[A]``, ``effect[A]`` and so on. Attributes named as in statsmodels
    describe the shrinkage estimator. Under a ratio contrast the effect is on the log
    scale everywhere, and the arm means are not. A hazard ratio has no arm means.
    Intervals and p-values are large-sample ones, except in `randomization_test`.

    A method's ``alpha``, ``null`` and ``alternative`` default to those given to
    `Model.fit` or `Plan`.

    A pickle is no stored format, and may not load in another version. To keep a
    result, use `to_json` or `report`.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> result = ecb.Model(
    ...     "re_dif ~ age", ecb.datasets.load_lalonde(),
    ...     treatment="treat", concept_shift="R ~ age",
    ... ).fit()
    >>> result.params.round(2)["effect"].item()
    0.71
    >>> result.confint().round(2).loc["effect"].tolist()
    [-0.43, 1.85]
    """

    def __init__(
        self,
        study: Study,
        analysis: Analysis,
        cautions: list[Caution],
        originals: Originals | None = None,
        looks: Sequence[Look] = (),
    ) -> None:
        self._looks = tuple(looks)
        self._originals = originals
        self._study = study
        self._analysis = analysis
        self._cautions = [*study.cautions, *cautions]
        # Later calls may add cautions, which must not change what is written out.
        self._fit_cautions = tuple(self._cautions)
        self._gathered: dict[Hypothesis, Findings] = {}
        self._exact_tests: dict[Estimand, RandomizationTest] = {}
        self._shrunk = analysis.shrunk
        self._cov_type = analysis.options.cov_type
        self._planned = analysis.options.hypothesis.overridden

    def __repr__(self) -> str:
        return result_repr(self._findings(None))

    def _repr_html_(self) -> str:
        return self.summary(short=True).as_html()

    if not TYPE_CHECKING:  # a checker should still report an unknown attribute

        def __getattr__(self, name: str) -> Any:
            return absent_attribute(self, name, OF_RESULTS)

    @cached_property
    def model(self) -> "Model":
        """The `Model` that was fitted. Its `fit` takes its own defaults again."""
        from ecborrow._api.model import Model

        return Model._of(self._study, self._originals)

    @assignable
    def plan(self) -> "Plan":
        """The fit's options as a `Plan`, to save, simulate or run on other data."""
        from ecborrow._api.plan import Plan

        return Plan._of(self._study.spec, self._analysis.options)

    @property
    def params(self) -> pd.Series:
        """The shrinkage estimates."""
        return self._by_estimand(self._shrunk.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._by_estimand(self._shrunk.std_err(self._cov_type))

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`, or the score statistic; NaN where there is no test.

        These are distances from 0. Under a margin, a cap or interim looks, `pvalues`
        do not follow from them.
        """
        return self._by_estimand(infer(self._analysis, Hypothesis()).z)

    @property
    def pvalues(self) -> pd.Series:
        """The p-values: an effect's under the fit's hypothesis, a mean's against 0."""
        warn(misread_stars(hypothesis := self._planned()))
        return self._by_estimand(infer(self._analysis, hypothesis).pvalue())

    @property
    def nobs(self) -> int:
        """The number of patients analysed, without a validation sample's."""
        return len(self._study.index)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        labels = estimand_index(self._shrunk.estimands)
        return pd.DataFrame(self._shrunk.covariance(self._cov_type), labels, labels)

    @property
    def estimates(self) -> pd.DataFrame:
        """Every estimator of every estimand, under the fit's hypothesis.

        The index is (``estimator``, ``estimand``), and the columns are ``estimate``,
        ``std_err``, ``lower``, ``upper``, ``z`` and ``pvalue``. An effect's ``z`` is
        its distance from the null in standard errors, or with ``interval="score"`` the
        score statistic. Under `max_inflation`, the shrinkage rows' intervals and
        p-values are capped, and do not follow from ``z``.
        """
        return estimate_table(self._analysis, self._planned())

    @assignable
    def effects(self) -> pd.DataFrame:
        """The effect from the trial alone and with borrowing, as in `estimates`.

        The rows are ``trial_only`` and ``shrinkage``, so that
        ``result.effects.pvalue["shrinkage"]`` is the main p-value. With several
        treated arms the index is (``estimator``, ``estimand``).
        """
        effects = tuple(self._study.sample.effects)
        table = self.estimates.reindex(estimator_index(COMPARED, effects))
        return table.droplevel("estimand") if len(effects) == 1 else table

    @property
    def shrinkage(self) -> pd.DataFrame:
        """How each estimand was shrunk.

        ``difference`` is the augmented estimate minus the baseline, tested by
        ``drift_z`` and ``drift_pvalue``. The estimate moves from the baseline by
        ``weight`` times that difference, and ``weight`` is ``optimal_weight`` times
        ``guard``. ``variance_ratio`` is the reported variance over the baseline's.
        With nothing to borrow, the weights are 0 and the test and guard are NaN.
        With separate sources the weights here are totals, and drifts in opposite
        directions can cancel. `sources` has each source's own test and weight.
        """
        return shrinkage_table(self._analysis)

    @property
    @may_be_absent
    def sources(self) -> pd.DataFrame:
        """How each external source compares with the trial.

        The index is (``source``, ``estimand``). ``rows`` is the source's size, and
        ``difference`` is how far it alone would move the baseline, tested by
        ``drift_z`` and ``drift_pvalue``. The estimate is the baseline plus the sum of
        ``weight`` times ``difference``. Pooled sources count as one, and so do
        published studies.
        """
        return source_table(self._study, self._analysis)

    @property
    @may_be_absent
    def score(self) -> pd.DataFrame:
        """What the prognostic score did, with a row for each effect.

        ``correlation`` is the score's with the outcome, within the trial's arms.
        ``variance_removed`` is the share by which it cut the trial-only variance.
        """
        return score_gain(self._analysis)

    @assignable
    def looks(self) -> pd.DataFrame:
        """A row for each interim look so far, under the planned hypothesis.

        ``count`` is the events or observed outcomes, and ``fraction`` their share of
        the planned size. ``estimate`` is the shrinkage effect, with its repeated
        interval and p-value. ``boundary`` is the z of a finding, and under a cap the
        trial alone must reach ``cap_boundary``. ``conditional_power`` is the chance
        that the trial alone succeeds at the end, on its current trend. ``decision`` is
        ``"efficacy"``, ``"futility"``, ``"continue"``, or at the end
        ``"not significant"``. A fit without `looks` has no rows.
        """
        return looks_table(self._looks)

    @property
    def notes(self) -> list[str]:
        """The summary's notes: every warning of the fit, then other remarks."""
        return [*map(str, self._cautions), *fit_notes(self._study, self._analysis)]

    @cached_property
    def models(self) -> dict[str, Any]:
        """The working models as statsmodels GLM results, fitted on first use.

        The keys are the arms' estimands, ``covariate_shift`` and ``concept_shift``;
        known shifts and published studies have none, and separate sources have
        ``covariate_shift[A]`` and so on. A model leaves out the columns that its rows
        cannot estimate, and a shift from a validation sample is shown before
        recalibration. With common slopes each arm's key gives the one model of the
        trial, which leaves out an arm with no events or only events.
        """
        return statsmodels_bridge.working_models(self._study, self._analysis)

    @property
    @may_be_absent
    def weights(self) -> pd.DataFrame:
        """``k`` and ``rho`` for each patient analysed, on the data's index.

        ``k`` is the chance of being in the trial given the covariates, and ``rho`` is
        that among controls, given the outcome too where the concept shift has it. It is
        NaN on treated rows. With separate sources these two cover the external rows,
        and ``k[A]``, ``rho[A]`` and so on cover the trial with each source. A
        prognostic score is in ``score``. Published studies have no such table.
        """
        return weight_table(self._study, self._analysis)

    @assignable
    def patients(self) -> pd.DataFrame:
        """A row for each patient analysed, on the data's index, for checking the fit.

        It has the ``id`` if one was named, the ``source``, the ``arm``, the analysed
        ``value``, whether that was ``imputed``, the columns of `weights`, and the
        ``prediction`` of the patient's own arm's outcome model. The squares of
        ``influence`` sum to the shrinkage effect's variance, as reported. Several
        treated arms have ``influence[A]`` and so on, and under a hazard ratio
        ``value[A]`` and ``prediction[A]`` too. With ``borrow_until``, external rows
        have neither, and every row has its ``earlier_value``.

        All else that adds to the variance has a row. A validation sample's patients
        follow, marked in ``validation``. Published studies share one last row.

        Examples
        --------
        >>> import ecborrow as ecb
        >>> result = ecb.Model(
        ...     "re_dif ~ age", ecb.datasets.load_lalonde(),
        ...     treatment="treat", concept_shift="R ~ age",
        ... ).fit()
        >>> variance = (result.patients["influence"] ** 2).sum()
        >>> print(f"{variance**0.5:.4f} {result.bse['effect']:.4f}")
        0.5812 0.5812
        """
        return patient_table(self._study, self._analysis)

    @property
    def borrowed(self) -> pd.Series:
        """How much the control arm borrowed; all 0 where it could borrow nothing.

        ``external_share`` is the external rows' share of the augmented estimator's
        control weights, and ``effective_size`` is their Kish effective number.
        ``equivalent_controls`` is the number of further trial controls that would
        lower the variance as much as shrinkage did. For published studies, the first
        two are their forecast's weight, and the patients that it is as precise as.
        """
        return pd.Series(amount_borrowed(self._analysis)._asdict(), name="borrowed")

    @strict_options
    def summary(self, alpha: float | None = None, *, short: bool = False) -> Summary:
        """Summarize the analysis.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level of the intervals.
        short : bool
            Whether to give only the effect, what borrowing did, and the warnings and
            notes. That usually fits a screen, and is what a notebook displays.

        Returns
        -------
        Summary
        """
        check_flag("short", short)
        summarize = short_summary if short else full_summary
        return summarize(self._findings(alpha), self.notes)

    @strict_options
    def confint(
        self,
        alpha: float | None = None,
        *,
        alternative: str | None = None,
        max_bias: float | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the estimands.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level.
        alternative : {"two-sided", "larger", "smaller"}, optional
            ``"larger"`` gives a lower bound alone, and ``"smaller"`` an upper.
        max_bias : float, optional
            A bound on the bias of the augmented estimate, on each estimand's own
            scale. It gives the bias-aware interval, which in large samples covers
            for every bias up to the bound. That interval uses no guard, so 0 is not
            the default interval; ``math.inf`` gives the baseline's. It is another
            method than `max_inflation`, which has no effect on it.

        Returns
        -------
        pandas.DataFrame
            Columns ``lower`` and ``upper``, and a row for each estimand.
        """
        hypothesis = self._planned(alpha, None, alternative)
        if max_bias is None:
            limits = infer(self._analysis, hypothesis).limits()
        else:
            limits = bias_aware_limits(self._analysis, hypothesis, max_bias)
            self._warn_if_by_arm()
            warn(not_adjusted(self._analysis, "The bias-aware interval"))
        return pd.DataFrame(limits, estimand_index(self._shrunk.estimands))

    conf_int = confint

    @strict_options
    def test(
        self,
        null: float | None = None,
        alternative: str | None = None,
        *,
        arm: Any = None,
    ) -> EffectTest:
        """Test the shrinkage effect, for superiority or non-inferiority.

        Parameters
        ----------
        null : float, optional
            The effect under the null hypothesis, on the scale of `params`. For a
            ratio contrast that is the log scale: a margin of 1.25 is
            ``math.log(1.25)``.
        alternative : {"two-sided", "larger", "smaller"}, optional
            ``"larger"`` looks for evidence that the effect is above `null`.
        arm : label, optional
            The treated arm, if there are several.

        Returns
        -------
        EffectTest

        Examples
        --------
        >>> import ecborrow as ecb
        >>> result = ecb.Model(
        ...     "re_dif ~ age", ecb.datasets.load_lalonde(),
        ...     treatment="treat", concept_shift="R ~ age",
        ... ).fit()
        >>> round(result.test(null=-1, alternative="larger").pvalue, 4)
        0.0016
        """
        hypothesis = self._planned(None, null, alternative)
        tested = infer(self._analysis, hypothesis, only=self._effect(arm))
        return EffectTest(tested.z.item(), tested.pvalue().item())

    @strict_options
    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about `params`, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"effect[A] = effect[B]"``; or a matrix R with a column for each
            estimand, to test that R @ params is 0; or (R, q), to test that it is q.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        test = statsmodels_bridge.t_test(self.params, self.cov_params(), r_matrix)
        warn([*not_capped(self._analysis, "t_test"), *not_score(self._analysis)])
        warn(not_adjusted(self._analysis, "t_test()"))
        return test

    @strict_options
    def compare(
        self,
        *,
        weight: float | None = None,
        arm: Any = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Set the effect beside those of the usual methods.

        The comparators are ``pooled``, ``test_then_pool``, ``prognostic``, ``ec_ipw``
        and ``ec_aipw``. All but ``prognostic`` can be biased by the external rows,
        and have no guard. They need patients' rows, so published studies have none.

        Parameters
        ----------
        weight : float, optional
            The external rows' share of the control mean in ``ec_ipw`` and
            ``ec_aipw``, from 0 to 1. By default, their share of the effective size.
        arm : label, optional
            The treated arm, if there are several.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each estimator, with the columns of `estimates`.
        """
        tables = effect_tables(self._analysis, self._planned(alpha), weight=weight)
        table = tables[self._effect(arm)]
        if absent := list(table.index[table["estimate"].isna()]):
            why = (
                "they need the external outcomes after borrow_until"
                if self._analysis.sample.is_past_until
                else "the sources do not overlap, or an arm mean is outside the range "
                "of the contrast"
            )
            text = f"compare() has no estimate for {listing(absent)}: {why}."
            self._caution("no_comparator", text)
        return table

    @strict_options
    def conventional(self, *, alpha: float | None = None) -> pd.DataFrame:
        """Analyse the trial alone in the usual ways, within the plan's strata.

        A time to an event gets each arm's ``median``, ``log_rank`` and ``cox``, on all
        the follow-up. A binary outcome gets each arm's ``proportion``, and ``fisher``
        or with strata ``mantel_haenszel``. A count or a rate gets ``quasi_poisson``,
        and any other number ``ancova``; these two have the outcome model's terms.
        Nothing is imputed, so a patient who lacks the analysed outcome is left out.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level of the intervals, which are two-sided. By
            default it is the fit's, or twice that if the fit is one-sided.

        Returns
        -------
        pandas.DataFrame
            A row for each analysis, with ``estimate``, ``lower``, ``upper``,
            ``statistic`` and ``pvalue``. Ratios are not on the log scale, and each
            p-value is a two-sided one of no effect, whatever the fit's `null`.
            ``patients`` counts those used, and ``measure``, ``method`` and
            ``population`` describe the row. ``note`` says why a number is blank.

        Examples
        --------
        >>> import ecborrow as ecb
        >>> result = ecb.Model(
        ...     "re_dif ~ age", ecb.datasets.load_lalonde(),
        ...     treatment="treat", concept_shift="R ~ age",
        ... ).fit()
        >>> ancova = result.conventional().loc["ancova"]
        >>> print(f"{ancova.estimate:.3f}, p = {ancova.pvalue:.3f}")
        0.852, p = 0.129
        """
        hypothesis = self._planned() if alpha is None else Hypothesis(alpha)
        warn(not_adjusted(self._analysis, "conventional()"))
        return conventional(self._study, hypothesis).table

    @strict_options
    def subgroups(
        self, by: str | Sequence[str], *, arm: Any = None, alpha: float | None = None
    ) -> pd.DataFrame:
        """Fit the whole analysis again within each level of a baseline column.

        Terms that are constant in a level are left out. The horizon, the visit, the
        hypothesis and the cap stay those of this fit.

        Parameters
        ----------
        by : str or list of str
            Columns of the data as they were when the model was made, whether or not a
            formula uses them. Each is taken by itself.
        arm : label, optional
            The treated arm, if there are several.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The effect, on the index (``variable``, ``level``, ``estimator``), with the
            columns of `estimates` and ``n_treated``, ``n_control`` and ``n_external``.
            ``interaction_pvalue`` is from Cochran's Q over the fitted levels. It is
            never capped, and drift can mislead the one for ``shrinkage``. ``note`` has
            a level's warnings, or why it was not fitted or could not borrow. The
            level ``"(missing)"`` counts the patients who have none.
        """
        return self._subgroups(by, self._effect(arm), self._planned(alpha)).table

    @strict_options
    def plot_subgroups(
        self, by: str | Sequence[str], *, arm: Any = None, alpha: float | None = None
    ) -> "Figure":
        """Plot `subgroups` as a forest, under the effect in all patients.

        Parameters
        ----------
        by, arm, alpha
            As in `subgroups`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._output.plots.subgroups import subgroups_plot

        effect, hypothesis = self._effect(arm), self._planned(alpha)
        levels = self._subgroups(by, effect, hypothesis)
        return subgroups_plot(self._study, self._analysis, levels, effect, hypothesis)

    @strict_options
    def worst_case(self, alpha: float | None = None) -> pd.DataFrame:
        """The most that any drift can cost the shrinkage intervals, in large samples.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            For each estimand, the lowest ``coverage``; the size of the ``bias`` in
            the augmented estimate that brings it about; and ``one_sided_error``, the
            highest chance of missing on one given side, which should be alpha / 2, or
            alpha if the fit's hypothesis is one-sided.
        """
        table = worst_case_table(self._analysis, self._planned(alpha))
        self._warn_if_by_arm()
        warn(not_adjusted(self._analysis, "worst_case()"))
        return table

    @strict_options
    def tipping_point(
        self,
        null: float | None = None,
        alpha: float | None = None,
        *,
        arm: Any = None,
        estimand: str | None = None,
    ) -> float:
        """The smallest bias bound at which the bias-aware interval holds `null`.

        It concerns borrowing. For missing outcomes, see `tipping_delta`.

        Parameters
        ----------
        null : float, optional
            On the scale of `params`.
        alpha : float, optional
            One minus the confidence level.
        arm : label, optional
            The treated arm, if there are several.
        estimand : str, optional
            An estimand other than the effect, such as ``"control"``.

        Returns
        -------
        float
            0 if the interval holds `null` even with no bias, and infinity if it
            never does.
        """
        hypothesis, chosen = self._planned(alpha, null), self._estimand(arm, estimand)
        if not self._analysis.has_own_weight(chosen):
            raise EcborrowError(f"{NO_OWN_WEIGHT} For an arm, pass estimand=.")
        if null is None and not chosen.is_effect:
            hypothesis = hypothesis.overridden(null=0)
        warn(not_adjusted(self._analysis, "tipping_point()"))
        point = tipping_bias(self._analysis, chosen, hypothesis)
        warn(tipping_cautions(self._analysis, chosen, hypothesis, point))
        return point

    @strict_options
    def tipping_drift(
        self, null: float | None = None, alpha: float | None = None, *, arm: Any = None
    ) -> float:
        """The smallest supposed drift at which the effect's interval ends at `null`.

        It is where the conclusion of `sensitivity` first changes, so it concerns the
        interval that the summary leads with, capped or not.

        Parameters
        ----------
        null : float, optional
            On the scale of `params`.
        alpha : float, optional
            One minus the confidence level.
        arm : label, optional
            The treated arm, if there are several.

        Returns
        -------
        float
            Positive if the external outcomes would have to be too high, and negative
            if too low. Infinity if no drift changes the conclusion.
        """
        return self._sensitivity(arm, self._planned(alpha, null)).tipping_drift()

    @strict_options
    def sensitivity(
        self, drift: ArrayLike, *, arm: Any = None, alpha: float | None = None
    ) -> pd.DataFrame:
        """Refit, supposing that the external outcomes are too high by `drift`.

        Parameters
        ----------
        drift : float or array_like
            For a gaussian outcome, it is in the units of the formula's left side. For
            a binary outcome or a count, it is a log odds ratio or a log ratio of
            means. For a survival outcome or a rate with an exposure, it is in the
            units of the arm means, or with ``measure="hazard"`` is a log hazard ratio.
            With ``borrow_until``, it moves the outcome at that earlier time.
            With published studies, it is always in the units of their means.
            A validation sample is taken to be free of it. Under a gaussian drift, a
            known concept shift is evaluated again if it is a function, but keeps its
            values if it is a column.
        arm : label, optional
            The treated arm, if there are several.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            For each drift, the shrinkage effect's ``estimate``, ``lower``, ``upper``
            and ``weight``, and the ``augmented`` effect. The estimate bends back to
            the baseline as the guard shuts; the augmented one has no guard.

        Examples
        --------
        >>> import ecborrow as ecb
        >>> result = ecb.Model(
        ...     "re_dif ~ age", ecb.datasets.load_lalonde(),
        ...     treatment="treat", concept_shift="R ~ age",
        ... ).fit()
        >>> result.sensitivity([-1, 0, 1])["estimate"].round(2).tolist()
        [0.81, 0.71, 0.48]
        """
        return self._sensitivity(arm, self._planned(alpha)).table(drift)

    @strict_options
    def by_visit(self, *, alpha: float | None = None) -> pd.DataFrame:
        """Repeat the analysis at every visit, with no adjustment for multiplicity.

        A visit that the external rows cannot serve borrows nothing, and one that the
        trial cannot fit is NaN. Either brings a warning. A prognostic score stays the
        one that was learned for the analysed visit.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            `estimates`, with the index (``visit``, ``estimator``, ``estimand``).
        """
        return self._course(self._planned(alpha)).table

    @strict_options
    def missing_sensitivity(
        self,
        delta: ArrayLike,
        control: ArrayLike | None = None,
        *,
        arm: Any = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Refit, with `delta` added to each imputed outcome of the treated arm.

        Parameters
        ----------
        delta : float or array_like
            How much higher the missing outcomes are than the model predicts. For a
            gaussian outcome it is in the outcome's units, and otherwise it is a log
            odds ratio or a log rate ratio.
        control : float or array_like, optional
            The same for the imputed outcomes of all controls, external ones too. A
            treated outcome that is imputed from the controls moves only with `delta`.
        arm : label, optional
            The treated arm, if there are several.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            For each delta, or each pair of it and `control`, the shrinkage effect's
            ``estimate``, ``lower`` and ``upper``.
        """
        effect, hypothesis = self._effect(arm), self._planned(alpha)
        return delta_table(self._analysis, delta, control, effect, hypothesis)

    @strict_options
    def tipping_delta(
        self, null: float | None = None, alpha: float | None = None, *, arm: Any = None
    ) -> float:
        """The delta of `missing_sensitivity` nearest 0 that changes the conclusion.

        Parameters
        ----------
        null : float, optional
            On the scale of `params`; by default the fit's.
        alpha : float, optional
            One minus the confidence level.
        arm : label, optional
            The treated arm, if there are several.

        Returns
        -------
        float
            Where the interval starts, or ceases, to exclude `null`. It is infinite if
            no delta within 100 standard deviations of the outcome (20 on the link
            scale) does that, and NaN if the search left the range of a ratio first.
        """
        require_imputing(self._analysis)
        hypothesis = self._planned(alpha, null)
        return tipping_delta(self._analysis, self._effect(arm), hypothesis)

    @strict_options
    def randomization_test(
        self,
        reps: int = 1999,
        *,
        alternative: str | None = None,
        seed: Seed = None,
        n_jobs: int = 1,
        arm: Any = None,
        capped: bool = False,
    ) -> RandomizationTest:
        """Test that treatment affects no one, by shuffling the arms and refitting.

        The test keeps its level at any sample size and under any drift, if the trial
        was randomized as the model says. It need not gain power from borrowing.

        Parameters
        ----------
        reps : int
            The number of shuffles, at least 19.
        alternative : {"two-sided", "larger", "smaller"}, optional
            As in `test`.
        seed : int or numpy.random.Generator, optional
            One seed gives the same result for any `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 for all.
        arm : label, optional
            The treated arm, if there are several.
        capped : bool
            Make the fit's `max_inflation` exact. The p-value is then the fit's own,
            raised if need be to the trial's randomization p-value over that factor. It
            keeps most of the gain from borrowing, and errs at most that factor times
            its level in a trial of any size. It needs a `null` of 0.

        Returns
        -------
        RandomizationTest
        """
        effect, hypothesis = self._effect(arm), self._planned(alternative=alternative)
        test = randomization_test(
            self._analysis, effect, reps, hypothesis, seed, n_jobs, capped
        )
        warn(test.notes)
        return test

    @strict_options
    def bootstrap(
        self, reps: int = 1999, *, seed: Seed = None, n_jobs: int = 1
    ) -> Bootstrap:
        """Resample within source and arm, and refit everything, the weights too.

        This checks the standard errors. It does not repair drift. The forecast of any
        published studies gets a normal error, of the variance that the fit gives it.

        Parameters
        ----------
        reps : int
            The number of replicates, at least 19.
        seed : int or numpy.random.Generator, optional
            One seed gives the same result for any `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 for all.

        Returns
        -------
        Bootstrap
        """
        draws = bootstrap(self._analysis, reps, seed, n_jobs)
        warn(draws.notes)
        return draws

    @strict_options
    def baseline_table(self) -> pd.DataFrame:
        """Describe the analysed patients by arm and source, as a paper's first table.

        It has each column that the formulas use as a covariate, as the patients have
        it: untransformed, and with no value imputed. A column goes by its label in
        the data's ``attrs["labels"]``, if it has one.

        Returns
        -------
        pandas.DataFrame
            Text, on the index (``variable``, ``statistic``), with a column for each
            arm and source. A number has its mean, standard deviation and quartiles.
            A factor or a 0/1 column has counts, and percentages of the known values.
            A dash stands for any statistic of under 5 values, or quartiles of under 20.
        """
        return baseline_table(self._study)

    @strict_options
    def balance(self) -> pd.DataFrame:
        """Compare the sources' covariates, before and after weighting.

        All trial rows, of every arm, are compared with the external rows. Weighting
        gives each external row the odds k / (1 − k) from the covariate shift.

        Returns
        -------
        pandas.DataFrame
            A row for each covariate of any formula, or for each level of a factor.
            ``before`` is ``trial_mean`` minus ``external_mean``, over ``std_dev``;
            ``after`` has ``weighted_mean`` instead, and is NaN with no overlap.
            ``std_dev`` is the root of the average of the two sources' unweighted
            sample variances. ``variance_ratio`` is the weighted external variance
            over the trial's. Separate sources add ``source`` to the index.

        Raises
        ------
        EcborrowError
            If there are no external rows.
        """
        return balance_table(self._study, self._analysis)

    @strict_options
    def plot_balance(self) -> "Figure":
        """Plot `balance`; of over 60 rows, the 60 least balanced.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._output.plots.balance import balance_plot

        return balance_plot(self.balance())

    @strict_options
    def plot_overlap(self) -> "Figure":
        """Plot histograms of ``k`` and ``rho`` (see `weights`) by source.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._output.plots.overlap import overlap_plot

        return overlap_plot(overlaps(self._study, self._analysis))

    @strict_options
    def plot_forest(
        self,
        *,
        arm: Any = None,
        comparators: bool = False,
        studies: bool = False,
        alpha: float | None = None,
    ) -> "Figure":
        """Plot each estimator's effect and interval; a ratio, on a log axis.

        Parameters
        ----------
        arm : label, optional
            By default, every treated arm.
        comparators : bool
            Whether to add the other methods of `compare`.
        studies : bool
            Whether to plot instead the `Published` control arms and their forecast,
            beside the trial's own controls.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._output.plots.forest import forest_plot
        from ecborrow._output.plots.studies import check_forest, studies_plot

        check_flag("comparators", comparators)
        check_flag("studies", studies)
        findings, hypothesis = self._findings(alpha), self._planned(alpha)
        check_forest(findings, arm, comparators, studies)
        if studies:
            return studies_plot(findings)
        rows = effect_tables(self._analysis, hypothesis, comparators)
        rows = rows if arm is None else {self._effect(arm): rows[self._effect(arm)]}
        return forest_plot(self._study, self._analysis, rows, hypothesis)

    @strict_options
    def plot_sensitivity(
        self,
        drift: ArrayLike | None = None,
        *,
        arm: Any = None,
        alpha: float | None = None,
    ) -> "Figure":
        """Plot `sensitivity`: the shrinkage and augmented effects against the drift.

        Parameters
        ----------
        drift : array_like, optional
            As in `sensitivity`. By default, 41 values about 0 (11 for over 50,000
            rows) that go far enough for the default guard to shut, but not much
            beyond 2 standard deviations of the outcome, or 2 on the link scale.
        arm : label, optional
            The treated arm, if there are several.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._output.plots.sensitivity import sensitivity_plot

        study, analysis, effect = self._study, self._analysis, self._effect(arm)
        curve = self._sensitivity(arm, self._planned(alpha)).curve(drift)
        return sensitivity_plot(study, analysis, curve, effect, self._planned(alpha))

    @strict_options
    def plot_tipping(
        self,
        delta: ArrayLike | None = None,
        control: ArrayLike | None = None,
        *,
        arm: Any = None,
        alpha: float | None = None,
    ) -> "Figure":
        """Plot where the conclusion changes, over the deltas of `missing_sensitivity`.

        The borders are interpolated between the refits.

        Parameters
        ----------
        delta : array_like, optional
            By default, 13 values about 0 (7 for over 50,000 rows) that reach twice as
            far as `tipping_delta`, and at least one standard deviation of the outcome.
        control : array_like, optional
            By default the same as `delta`.
        arm : label, optional
            The treated arm, if there are several.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import numpy as np
        >>> import ecborrow as ecb
        >>> trial = ecb.scenarios.hybrid(visits=2, dropout=0.3)
        >>> data = trial.draw(np.random.default_rng(0))
        >>> model = ecb.Model(
        ...     "cbind(y1, y2) ~ x", data, treatment="treat", concept_shift="R ~ x"
        ... )
        >>> figure = model.fit().plot_tipping([-2, 0, 2])
        """
        from ecborrow._output.plots.tipping import tipping_plot

        effect, hypothesis = self._effect(arm), self._planned(alpha)
        grid = delta_grid(self._analysis, delta, control, effect, hypothesis)
        return tipping_plot(self._study, self._analysis, grid, effect, hypothesis)

    @strict_options
    def plot_looks(self) -> "Figure":
        """Plot each interim look's statistic against the boundaries, those ahead too.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._output.plots.looks import looks_plot

        if not self._looks:
            raise EcborrowError(
                "This fit has no interim looks. Plan them with looks=Looks(...)."
            )
        return looks_plot(self._findings(None))

    @strict_options
    def plot_visits(self, *, arm: Any = None, alpha: float | None = None) -> "Figure":
        """Plot `by_visit`: the arms' means, the effect, and the patients observed.

        Parameters
        ----------
        arm : label, optional
            By default, every treated arm.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._output.plots.visit_means import visits_plot

        study, hypothesis = self._study, self._planned(alpha)
        effects = [*study.sample.effects] if arm is None else [self._effect(arm)]
        course = self._course(hypothesis)
        return visits_plot(study, self._analysis, course, effects, hypothesis)

    @strict_options
    def survival_curves(
        self, times: ArrayLike | None = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """The chance of surviving past each time, for a survival outcome.

        Each time is a fit of its own, with ``measure="survival"``. So the intervals
        are pointwise, an adjusted curve need not fall at every step, and the effects
        are differences whatever this fit's contrast. ``unadjusted`` is Kaplan-Meier.

        After ``measure="incidence"`` or ``"time_lost"``, the table has the cumulative
        incidence instead, and ``unadjusted`` is Aalen and Johansen's estimate.

        Parameters
        ----------
        times : float or array_like, optional
            Within every group's follow-up. By default, round times up to the horizon.
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The index is (``time``, ``estimator``, ``estimand``), and the columns are
            those of `estimates`.
        """
        warn(other_outcomes(self._analysis, "times"))
        if self._study.sample.published and self._study.sample.endpoint.follow_up:
            warn(["Chances that the published studies do not give borrow nothing."])
        return survival_table(self._study, self._analysis, times, self._planned(alpha))

    @strict_options
    def plot_survival(self) -> "Figure":
        """Plot each arm's and source's Kaplan-Meier curve, with the numbers at risk.

        After ``measure="incidence"`` or ``"time_lost"``, these are incidence curves.
        Where anything is borrowed, a broad line adds the shrinkage control curve up
        to the horizon, made monotone. Unlike the others, it is adjusted for covariates.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ecborrow._output.plots.survival import survival_plot

        study = self._study
        curves, borrowed = group_curves(study), borrowed_curve(study, self._analysis)
        return survival_plot(study, curves, borrowed)

    @strict_options
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        alpha: float | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        time_unit: str | None = None,
        subgroups: str | Sequence[str] | None = None,
    ) -> None:
        """Write a report as HTML or for Word, of counts and summaries but no rows.

        Its first page is for a clinician. The flow of patients, `baseline_table`,
        `conventional` and a statistical appendix follow. A one-sided plan shows the
        two-sided interval at twice its level, beside its one-sided p-value.

        Parameters
        ----------
        path : str or path
            The file to write, whole or not at all. A name that ends in ``.docx`` gives
            Word, and needs python-docx. An existing file is replaced only if it has
            that ending, or is HTML by name or by content.
        alpha : float, optional
            The level of the test; by default the fit's.
        title : str, optional
            The heading, as plain text. By default it names the outcome.
        labels : dict, optional
            What to call each column, or each level of a column, such as
            ``{"age": "Age (years)", "treat": {0: "Placebo", 1: "Drug"}}``. The key
            ``"treat:1"`` also names a level. These replace any labels that the data
            have in ``attrs["labels"]``.
        time_unit : str, optional
            The unit of a survival time, such as ``"months"``. Nothing is converted.
        subgroups : str or list of str, optional
            Baseline columns, as in `subgroups`.
        """
        require_report_target(path)
        write_report(path, self._document(alpha, labels, time_unit, subgroups, title))

    @strict_options
    def to_frame(
        self,
        *,
        alpha: float | None = None,
        labels: Labels | None = None,
        time_unit: str | None = None,
        subgroups: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Return every result and count of `report`, unrounded, one a row.

        Parameters
        ----------
        alpha, labels, time_unit, subgroups
            As in `report`.

        Returns
        -------
        pandas.DataFrame
            ``table`` is the title of a table or section, and ``group`` and ``variable``
            are in the report's words. ``stat_name`` names the number ``stat``, which is
            in the report's units: a ratio is not a log, and a percentage is out of 100.
            The plan's own settings, and the coordinates of plots, are left out.

        Examples
        --------
        >>> import ecborrow as ecb
        >>> data = ecb.datasets.load_lalonde()
        >>> result = ecb.Model("re78 ~ age", data, treatment="treat", source="R").fit()
        >>> numbers = result.to_frame().query("table == 'Estimates'")
        >>> list(numbers["stat_name"][:5])
        ['estimate', 'std_err', 'lower', 'upper', 'pvalue']
        """
        return as_frame(self._document(alpha, labels, time_unit, subgroups))

    @strict_options
    def to_json(self, *, alpha: float | None = None) -> str:
        """Return the results as strict JSON, with ``"format": 1``.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level.

        Returns
        -------
        str
            A missing number is ``null``, and an infinite one is the string ``"inf"``
            or ``"-inf"``. Under a ratio contrast, effects are on the log scale.
        """
        return json_file.to_json(self._findings(alpha))

    def _document(
        self,
        alpha: float | None,
        labels: Labels | None,
        time_unit: str | None,
        by: str | Sequence[str] | None,
        title: str | None = None,
        provenance: Provenance | None = None,
    ) -> Document:
        from ecborrow._output.report.contents import fit_report

        check_title(title)
        findings = self._findings_under(self._planned(alpha).with_both_limits())
        levels = {
            effect: self._subgroups(by, effect, findings.hypothesis)
            for effect in findings.effects
            if by is not None
        }
        if labels is not None or time_unit is not None:
            tables = [subgroups.table for subgroups in levels.values()]
            study = labelled(self._study, labels, time_unit, tables)
            findings = replace(findings, study=study)
        return fit_report(findings, title, levels, provenance or Provenance())

    def _findings(self, alpha: float | None) -> Findings:
        return self._findings_under(self._planned(alpha))

    def _findings_under(self, hypothesis: Hypothesis) -> Findings:
        if hypothesis not in self._gathered:
            self._gathered[hypothesis] = Findings(
                self._study,
                self._analysis,
                self._fit_cautions,
                hypothesis,
                self._exact_tests,
                self._looks,
            )
        return self._gathered[hypothesis]

    def _shuffle(self, reps: int) -> None:
        """For the command line: each effect's exact test joins every output."""
        capped = self._analysis.options.max_inflation is not None
        self._gathered.clear()
        self._exact_tests = {
            effect: self.randomization_test(reps, seed=0, arm=arm, capped=capped)
            for effect, arm in self._study.sample.effects.items()
        }

    def _course(self, hypothesis: Hypothesis) -> Course:
        course = visit_course(self._study, self._analysis, hypothesis)
        warn([*course.problems, *other_outcomes(self._analysis, "visits")])
        return course

    def _subgroups(
        self, by: object, effect: Estimand, hypothesis: Hypothesis
    ) -> Subgroups:
        assert self._originals is not None  # only the command line keeps none
        fit = self._study, self._analysis, self._fit_cautions, self._originals
        levels = subgroups(*fit, by, effect, hypothesis)
        warn(levels.cautions)
        return levels

    def _sensitivity(self, arm: Any, hypothesis: Hypothesis) -> Sensitivity:
        refits = DriftRefits(self._study, self._analysis)
        return Sensitivity(refits, self._effect(arm), hypothesis)

    def _by_estimand(self, values: ArrayLike) -> pd.Series:
        return pd.Series(values, estimand_index(self._shrunk.estimands), copy=True)

    def _effect(self, arm: Any) -> Estimand:
        effects = {name: effect for effect, name in self._study.sample.effects.items()}
        if arm is None and len(effects) == 1:
            return EFFECT
        if arm is None or label(arm) not in effects:
            start = "There are several" if arm is None else f"{arm!r} is not among the"
            raise EcborrowError(
                f"{start} treated arms. Choose one of {listing(effects)} with arm=."
            )
        return effects[label(arm)]

    def _estimand(self, arm: Any, estimand: str | None) -> Estimand:
        if estimand is None:
            return self._effect(arm)
        if arm is not None:
            raise EcborrowError("Give arm= or estimand=, not both.")
        check_choice("estimand", estimand, list(self.params.index))
        return Estimand.named(estimand)

    def _caution(self, code: str, text: str) -> None:
        if Caution(code, text) not in self._cautions:
            self._cautions.append(Caution(code, text))
        warn([text])

    def _warn_if_by_arm(self) -> None:
        if not all(map(self._analysis.has_own_weight, self._shrunk.estimands)):
            warn([NO_OWN_WEIGHT])
