"""What `max_inflation` guarantees, in the same words for a fit and for a design."""

from typing import NamedTuple, Self

import numpy as np

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.words.effect import level_to_clear
from ecborrow._output.words.formats import Numbers, percent, pvalue_phrase, pvalue_text
from ecborrow._output.words.names import estimand_name


class Guarantee(NamedTuple):
    """A test, and the cap on its error."""

    hypothesis: Hypothesis
    max_inflation: float | None = None

    @classmethod
    def of(cls, findings: Findings) -> Self:
        return cls(findings.hypothesis, findings.analysis.options.max_inflation)

    @property
    def ceiling(self) -> float | None:
        """The most that shrinkage may err on one side, if that is bounded at all."""
        if self.max_inflation is None:
            return None
        most = self.max_inflation * self.hypothesis.tail
        return most if most < 1 else None

    @property
    def nominal(self) -> str:
        return percent(self.hypothesis.tail)

    @property
    def each_way(self) -> str:
        return " in each direction" * (self.hypothesis.alternative == "two-sided")

    @property
    def limit(self) -> str:
        """Such as "at most 5%". Every statement of the guarantee is built on it."""
        assert self.ceiling is not None
        return "at most " * (self.max_inflation != 1) + percent(self.ceiling)

    @property
    def bound(self) -> str:
        return f"the type I error{self.each_way} is {self.limit}"

    @property
    def label(self) -> str:
        """For a plot or a table's note. Blank without a cap."""
        if self.ceiling is None:
            return ""
        sides = " on each side" * bool(self.each_way)
        return f"type I error is capped at {percent(self.ceiling)}{sides}"

    def notes(self) -> list[str]:
        """Under a simulated table."""
        if not self.label:
            return []
        return [
            f"With max_inflation={self.max_inflation:g}, the shrinkage estimator's "
            f"{self.label} at any drift, as far as its baseline's large-sample test "
            "is accurate. The cap does not apply to augmented, and does not protect "
            "the power."
        ]


def guarantee_text(findings: Findings) -> str:
    """What the cap promises of a fit, or that the fit borrows without one."""
    guarantee, effects = Guarantee.of(findings), findings.effects
    if (inflation := guarantee.max_inflation) is None:
        if not any(effect.borrows for effect in effects.values()):
            return ""
        return (
            "None. Drift can raise the type I error well above its nominal level. To "
            "bound that, fit with max_inflation=2, say."
        )
    pvalues = findings.estimates["pvalue"][TRIAL_ONLY]
    if any(np.isnan(pvalues[effect.label]) for effect in effects):
        return "None, as an effect has no standard error from the trial alone."
    if guarantee.ceiling is None:
        return (
            f"None. {inflation:g} times {guarantee.nominal} is 100% or more, so this "
            "max_inflation bounds nothing. Use a smaller one, such as 2."
        )
    alone = _baseline_name(findings)
    if inflation == 1:
        return (
            f"With max_inflation=1 the interval and p-value are the {alone} ones, so "
            f"{guarantee.bound} in large samples, whatever the external controls are. "
            "Only the estimate and its standard error borrow."
        )
    below = "at most about " * (findings.sources is not None)
    several = " It holds for each arm separately." * (len(effects) > 1)
    several += " It holds over all the looks together." * bool(findings.looks)
    return (
        f"Whatever the external controls are, {guarantee.bound}, and with no drift it "
        f"is {below}{guarantee.nominal}. This rests on the accuracy of the {alone} "
        f"interval, a large-sample approximation.{several}"
    )


def _baseline_name(findings: Findings) -> str:
    return "trial-only" if findings.analysis.baseline == TRIAL_ONLY else "unadjusted"


def capped_pvalue_text(findings: Findings, effect: Estimand) -> str:
    """Why a capped p-value is what it is, where a reader could take it for a slip."""
    if (inflation := findings.analysis.options.max_inflation) in (None, 1):
        return ""
    shrunk, alone = (
        findings.estimates["pvalue"][name, effect.label]
        for name in (SHRINKAGE, findings.analysis.baseline)
    )
    sentences = []
    if shrunk > 0 and np.isclose(shrunk * inflation, alone, rtol=1e-9, atol=0):
        sentences.append(
            "The cap keeps the p-value from falling below the "
            f"{_baseline_name(findings)} one divided by {inflation:g}."
        )
    uncapped = findings.effects[effect].uncapped_pvalue
    if shrunk < min(uncapped, alone) and pvalue_text(shrunk) != pvalue_text(uncapped):
        text = (
            f"The capped p-value is below the uncapped one ({pvalue_text(uncapped)}) "
            "by design. The cap rules out some findings, and as a credit it relaxes "
            "the test where the sources agree, until the error with no drift is back "
            "at its nominal level."
        )
        name = estimand_name(findings.study, effect)
        sentences.append(Numbers(text, name, uncapped_pvalue=uncapped))
    return Numbers.joined(*sentences)


def is_unconfirmed(findings: Findings, effect: Estimand) -> bool:
    """Whether an exact test was made of a finding's own hypothesis, and fell short."""
    test, hypothesis = findings.exact_tests.get(effect), findings.hypothesis
    if test is None or findings.looks or hypothesis.null:
        return False
    return bool(findings.effects[effect].shrinkage and test.pvalue > hypothesis.alpha)


def exact_test_text(findings: Findings, effect: Estimand) -> str:
    """Blank unless a randomization test was asked for."""
    if (test := findings.exact_tests.get(effect)) is None:
        return ""
    guarantee = Guarantee(findings.hypothesis, test.max_inflation or 1)
    name = "The exact cap" if test.max_inflation else "The randomization test"
    shown = pvalue_phrase(test.pvalue, level_to_clear(test.pvalue, findings.hypothesis))
    text = Numbers(
        f"{name} gives {shown} ({test.reps:,} shuffles with seed 0; Monte Carlo error "
        f"{test.mcse:.3f}).",
        estimand_name(findings.study, effect),
        pvalue=test.pvalue,
        shuffles=test.reps,
        mcse=test.mcse,
    )
    if is_unconfirmed(findings, effect):
        text = Numbers.joined(text, "So it does not confirm the finding.")
    if findings.looks:
        return Numbers.joined(text, "It is not adjusted for the interim looks.")
    if guarantee.ceiling is None:
        return text
    # Uncapped, the two sides share one level.
    bound = f"{percent(guarantee.ceiling)}{guarantee.each_way}"
    bound = bound if test.max_inflation else percent(findings.hypothesis.alpha)
    return Numbers.joined(
        text,
        "If treatment affects no one, its chance of a false finding is at most "
        f"{bound}, in a trial of any size and whatever the external controls are.",
    )
