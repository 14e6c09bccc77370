"""How a planning table was made, as plain text, so that the table can be pickled."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ecborrow._api.plan import Plan
from ecborrow._core.endpoints.survival.measures import HAZARD, MEASURES
from ecborrow._core.estimators import TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.options import SCORE
from ecborrow._core.sequential.schedule import Schedule
from ecborrow._data.formulas.left_side import LeftSide, with_analysed_value
from ecborrow._data.options.known import Known
from ecborrow._data.options.published import Published, covariate_names
from ecborrow._data.options.specification import Specification
from ecborrow._formula.terms import parse_right_side, split_sides
from ecborrow._output.words.formats import percent, sentence_case
from ecborrow._output.words.guarantee import Guarantee
from ecborrow._output.words.plan_text import plan_text
from ecborrow._output.words.published import DRIFT, how_many
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import listing
from ecborrow._simulation.approximate.error_rates import APPROXIMATE
from ecborrow._simulation.built_in.base import percent_of
from ecborrow._simulation.built_in.published import PublishedTrial
from ecborrow._simulation.performance import Rates
from ecborrow._simulation.registry.trial import RegistryTrial
from ecborrow._simulation.sequential.cutting import counted_unit
from ecborrow._simulation.variation import RunSettings

_DRIFT = "a shift in the external controls' outcomes"
_SIDES = {"larger": "above", "smaller": "below", "two-sided": "other than"}
_CONTRASTS = {
    "difference": "the difference in",
    "log_ratio": "the log ratio of",
    "log_odds_ratio": "the log odds ratio of",
}


class PowerTarget(NamedTuple):
    """The power wanted, and the true effect and drift at which it is wanted."""

    power: float
    effect: float
    drift: float


@dataclass(frozen=True)
class Description:
    """`analysis` and `borrowing` have the sentences on the plan, apart from its test.

    `n_trial` and `drift_units` are known only of the package's own scenarios.
    """

    test: Guarantee
    method: str
    reps: int
    seed: str
    plan: str
    fingerprint: str | None
    scale: str
    analysis: list[str]
    borrowing: list[str]
    borrows: bool
    trial_only_phrase: str  # such as "without borrowing"
    test_overridden: bool
    origin: str
    assumptions: dict[str, list[str]]
    n_trial: int | None
    drift_units: str
    drift_meaning: str
    smallest_size: int | None = None  # of the sizes searched
    whole_trial: tuple[str, ...] = ()  # sentences, if a registry cuts the trial short
    is_hazard: bool = False  # the effect is then shown as a ratio, not as its log
    looks: Schedule | None = None
    unit: str = ""  # of a look's count
    # The trial alone at the cap's level: its rates by effect, or its row of sizes.
    relaxed: Hypothesis | None = None
    relaxed_rates: dict[float, Rates] = field(default_factory=dict)
    relaxed_size: dict[str, float] = field(default_factory=dict)

    @property
    def is_approximate(self) -> bool:
        return self.method == APPROXIMATE

    def name_of(self, estimator: str) -> str:
        """Of the trial-only or the shrinkage estimator, for a report."""
        is_alone = estimator == TRIAL_ONLY
        return sentence_case(self.trial_only_phrase if is_alone else "with borrowing")

    def size_text(self, n_trial: float) -> str:
        """A size that a search found, with what is known of it."""
        if n_trial == self.smallest_size:
            return f"at most {n_trial:,.0f}"
        return f"{'about ' * self.is_approximate}{n_trial:,.0f}"

    def true_effect(self, effect: float, digits: int = 4) -> str:
        """Follows "a true"."""
        if not self.is_hazard:
            return f"effect of {effect:.{digits}g}"
        return f"hazard ratio of {ratio_text(effect)}"

    @property
    def claim(self) -> str:
        """The null hypothesis."""
        hypothesis = self.test.hypothesis
        if not self.is_hazard:
            return hypothesis.claim
        sign = hypothesis.claim.split()[1]
        return f"hazard ratio {sign} {math.exp(hypothesis.null):.4g}"

    @property
    def test_phrase(self) -> str:
        hypothesis = self.test.hypothesis
        sought, null = "an effect", f"{hypothesis.null:g}"
        if self.is_hazard:
            sought, null = "a ratio", f"{math.exp(hypothesis.null):.4g}"
        return (
            f"{hypothesis.sided} test at the {percent(hypothesis.alpha)} level for "
            f"{sought} {_SIDES[hypothesis.alternative]} {null}"
        )


def ratio_text(log_ratio: float) -> str:
    """With two decimals, or three digits where those would round it."""
    ratio = math.exp(log_ratio)
    return f"{ratio:.2f}" if abs(round(ratio, 2) - ratio) < 5e-4 else f"{ratio:.3g}"


def describe(settings: RunSettings, method: str) -> Description:
    variation, plan = settings.variation, settings.plan
    spec, trial = plan._spec, variation.trial
    origin = "a scenario written for this trial"
    assumptions = {
        "Scenario": [
            "A function of the designer's draws the trials, and says what a drift is. "
            "This report cannot describe it, so keep its code with the protocol."
        ]
    }
    if trial is not None:
        origin = "a synthetic population with one covariate"
        assumptions = trial.assumptions()
        if (control := trial.scenario().truth.get("control")) is not None:
            shown = f"{round(control, 12):z.4g}"  # a sum may leave 1e-16 in place of 0
            assumptions["Control"] = [f"The control arm's true value is {shown}."]
    if isinstance(trial, RegistryTrial):
        origin = "a model fitted to the external patients"
    if isinstance(trial, PublishedTrial):
        origin = "a model of the published studies, whose numbers were held fixed"
    if trial is not None and trial.n_external:
        origin += f", with {trial.n_external:,} external controls each time"
    if (share := getattr(trial, "allocation", None)) is not None:
        origin += f". In each trial, {percent_of(share)} of the patients were treated"
    kind, arguments = spec.endpoint
    phrase = _CONTRASTS[plan._options.contrast]
    scale = kind.wording.planned_effect(spec.arguments(), arguments, phrase)
    if is_hazard := spec.target.measure == HAZARD:
        scale = scale.replace("log hazard ratio", "hazard ratio")
    if variation.arm is not None:
        scale += f", for the arm '{variation.arm}'"
    return Description(
        test=Guarantee(settings.hypothesis, plan._options.max_inflation),
        method=method,
        reps=settings.reps,
        seed="" if settings.root.spawn_key else str(settings.root.entropy),
        plan=plan_text(
            spec, plan._options, borrows=spec.source is not False, has_validation=False
        ),
        fingerprint=plan.fingerprint,
        scale=scale,
        analysis=_analysis(plan),
        borrowing=_borrowing(plan),
        borrows=settings.borrows,
        trial_only_phrase="with the score alone" if spec.score else "without borrowing",
        test_overridden=settings.hypothesis != plan._options.hypothesis,
        origin=origin,
        assumptions=assumptions,
        n_trial=None if trial is None else trial.n_trial,
        drift_units="" if trial is None else trial.drift_units,
        drift_meaning=DRIFT if isinstance(trial, PublishedTrial) else _DRIFT,
        is_hazard=is_hazard,
        looks=plan._options.looks,
        unit=counted_unit(spec),
        relaxed=settings.relaxed,
    )


def _analysis(plan: Plan) -> list[str]:
    spec, options = plan._spec, plan._options
    wording = spec.endpoint.kind.wording
    sentences = [*_population(spec), *wording.planned_model(spec.arguments())]
    if spec.strata:
        sentences.append(
            f"Standard errors allow for permuted blocks within {listing(spec.strata)}."
        )
    if options.interval == SCORE:
        sentences.append(
            "Intervals and tests use the score statistic, corrected for skewness."
        )
    return sentences + wording.planned_missing(spec.arguments())


def _borrowing(plan: Plan) -> list[str]:
    spec, options, sentences = plan._spec, plan._options, []
    if spec.score is not None:
        sentences.append(
            f"A prognostic score ({spec.score}), learned from the external controls, "
            "joins the outcome model."
        )
    if spec.source is False:
        return [*sentences, "No external data are used."]
    baseline = "covariate-adjusted" if options.baseline == TRIAL_ONLY else "unadjusted"
    what = "each arm's mean" if options.effect == "by_arm" else "the estimate"
    shrinks = (
        f"A shrinkage estimator moves {what} from the trial's own {baseline} value "
        "towards the one that uses {}, and moves it less the more the two disagree."
    ).format
    if spec.published is not None:
        return [_pooled(spec.published), shrinks("that forecast")]
    if (until := spec.borrow_until) is not None:
        when = "time" if spec.target.measure in MEASURES else "visit"
        sentences.append(
            f"External controls are borrowed only up to {when} {label(until)}, and the "
            "trial keeps its whole follow-up."
        )
    if spec.borrows_score_only:
        return [*sentences, "Nothing else is borrowed from them."]
    covariate = _shift(spec.covariate_shift, "the outcome model's terms")
    concept = _shift(spec.concept_shift, "the covariates and the outcome")
    each = ", separately for each source" * (spec.sources == "separate")
    return [
        *sentences,
        "External controls are weighted to resemble the trial's patients, through a "
        f"covariate shift ({covariate}) and a concept shift ({concept}){each}.",
        *_assumed_shift(spec),
        shrinks("those weights"),
    ]


def _pooled(published: Published) -> str:
    adjusted = listing(covariate_names(published), quote=False)
    spread = "estimated by Paule and Mandel's method"
    if published.heterogeneity is not None:
        spread = f"taken to be a standard deviation of {published.heterogeneity:g}"
    return (
        f"The control results of {how_many(published)}"
        f"{adjusted and f', adjusted for {adjusted},'} are pooled into a forecast of "
        f"the trial's control mean. Their heterogeneity is {spread}."
    )


def _population(spec: Specification) -> list[str]:
    whose = {"subset": "", "trial_subset": "trial ", "external_subset": "external "}
    return [
        f"Only {whose[option]}rows with {text} are analysed."
        for option, text in spec.conditions.items()
    ]


def _shift(shift: str | Known | None, default: str) -> str:
    if isinstance(shift, Known):
        return "taken as known"
    return (
        f"a logistic model on {default}"
        if shift is None
        else f"the logistic model {shift}"
    )


def _assumed_shift(spec: Specification) -> list[str]:
    left, shift = LeftSide.of(spec), spec.concept_shift
    if isinstance(shift, str):
        side = parse_right_side(split_sides(shift)[1], (), ["."])
        inputs = with_analysed_value(side, "concept_shift", left).inputs
        columns = {column for variable in inputs for column in variable.columns}
        if left.value in inputs or columns & set(left.outcome_columns):
            return []
    elif not (isinstance(shift, Known) and shift.ratio == 1):
        return []
    return [
        "The weights assume that external and trial controls with the same covariates "
        "have like outcomes."
    ]
