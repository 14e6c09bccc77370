"""An effect in a clinician's units and words: its size, and what it shows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ecborrow._core.contrasts import LOG_ODDS_RATIO
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.words.effect import (
    against_control,
    clear_of,
    estimate_text,
    interval_name,
    interval_text,
    level_to_clear,
    shown_numbers,
)
from ecborrow._output.words.formats import Numbers, formatter, percent, pvalue_phrase
from ecborrow._output.words.geometric import logged_outcome, rescaled
from ecborrow._output.words.names import column_name, plain_words

_WAYS = {1: ("higher", "above"), -1: ("lower", "below")}
_SOUGHT = {"larger": 1, "smaller": -1, "two-sided": 0}


@dataclass(frozen=True)
class PlainEffect:
    """An effect is shown times `factor`, and a ratio as the exponential of that."""

    outcome: str
    name: str
    quantity: str
    is_ratio: bool
    hypothesis: Hypothesis
    factor: float = 1
    unit: str = ""
    is_geometric: bool = False
    is_repeated: bool = False

    @classmethod
    def of(cls, findings: Findings) -> Self:
        return replace(cls._on_its_scale(findings), is_repeated=bool(findings.looks))

    @classmethod
    def _on_its_scale(cls, findings: Findings) -> Self:
        study, analysis, tested = findings.study, findings.analysis, findings.hypothesis
        words, contrast = plain_words(study), analysis.contrast
        outcome, quantity = words.outcome, words.quantity
        # A base under 1 would turn the hypothesis round.
        if (logged := logged_outcome(study, analysis)) and logged.log_base > 0:
            outcome = outcome.replace(
                column_name(study, study.formulas.left.text),
                study.column_labels.get(logged.column, logged.column),
                1,
            )
            name, quantity = "Ratio of geometric means", "geometric mean"
            return cls(
                outcome,
                name,
                quantity,
                True,
                tested,
                logged.log_base,
                is_geometric=True,
            )
        if contrast.is_ratio:
            name = "Odds ratio" if contrast.name == LOG_ODDS_RATIO.name else words.ratio
            return cls(outcome, name, quantity, True, tested)
        scale = (100, " percentage points") if words.is_share else (1, "")
        if study.time_unit and study.sample.endpoint.follow_up and not words.is_share:
            scale = (1, f" {study.time_unit}")
        return cls(outcome, words.difference, quantity, False, tested, *scale)

    @property
    def heading(self) -> str:
        way = against_control("treated", self.is_ratio)
        margin = " Each p-value tests the margin." * bool(self.hypothesis.null)
        return f"{self.name}, {way}.{margin}{self._one_sided}"

    @property
    def _one_sided(self) -> str:
        if not self.hypothesis.shows_both_limits:
            return ""
        limit = "lower" if self.hypothesis.alternative == "larger" else "upper"
        return (
            f" The test is one-sided at {percent(self.hypothesis.alpha)}, so only the "
            f"{limit} limit of the two-sided interval decides it."
        )

    def figures(self, rows: pd.DataFrame) -> dict[Any, tuple[str, str]]:
        """By row: the estimate, and its interval with its p-value, in one format."""
        rows = rescaled(rows, self.factor)
        null = self.hypothesis.null * self.factor
        if self.is_ratio:
            text = estimate_text(rows, as_ratio=True, null=null)
        else:
            numbers = rows[["estimate", "lower", "upper"]]
            text = numbers.map(formatter(numbers, 10 * rows["std_err"]))
            text = clear_of(null, text, numbers)
        name = f"{interval_name(self.hypothesis)} {'repeated ' * self.is_repeated}CI"
        sided = "one-sided " * (self.hypothesis.alternative != "two-sided")
        figures: dict[Any, tuple[str, str]] = {}
        for (key, row), shown, p in zip(
            text.iterrows(),
            shown_numbers(rows, self.is_ratio),
            rows["pvalue"],
            strict=True,
        ):
            estimate = Numbers(row.estimate + self.unit, estimate=shown.pop("estimate"))
            interval = interval_text(row, self.hypothesis)
            level = level_to_clear(p, self.hypothesis, self.is_repeated)
            detail = f"{name} {interval}; {sided}{pvalue_phrase(p, level)}"
            figures[key] = (
                estimate,
                "no confidence interval or p-value"
                if np.isnan(p)
                else Numbers(detail, **shown, pvalue=p),
            )
        return figures

    def arm_means(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The means of logs as geometric means, and any others as they are."""
        if not self.is_geometric:
            return rows
        logs = rescaled(rows, self.factor)
        means = np.exp(logs[["estimate", "lower", "upper"]])
        return means.assign(std_err=means["estimate"] * logs["std_err"])

    def claim(self, side: int) -> str:
        """What an interval above (1), below (−1) or on either side (0) would show."""
        if not self.hypothesis.null:
            if not side:
                return f"the {self.quantity} differs between treatment and control"
            way = _WAYS[side][0]
            return f"the {self.quantity} is {way} with treatment than with control"
        margin = self.hypothesis.null * self.factor
        with np.errstate(over="ignore"):
            margin = np.exp(margin) if self.is_ratio else margin
        where = f"is {_WAYS[side][1]}" if side else "differs from"
        return f"the {self.name.lower()} {where} the margin of {margin:z.6g}{self.unit}"

    def conclusion(self, side: int) -> str:
        if side:
            return f"The result is statistically significant: {self.claim(side)}."
        sought = self.claim(_SOUGHT[self.hypothesis.alternative])
        result = "The result at this look" if self.is_repeated else "The result"
        text = f"{result} does not show that {sought}."
        if self.hypothesis.alternative == "two-sided" and not self.hypothesis.null:
            text += " Nor does it show that they are alike."
        return text
