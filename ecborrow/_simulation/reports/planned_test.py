"""What a simulated plan tests, and the cap that it puts on the test's error."""

from typing import NamedTuple

from ecborrow._core.hypothesis import Hypothesis


class PlannedTest(NamedTuple):
    hypothesis: Hypothesis
    max_inflation: float | None = None

    @property
    def ceiling(self) -> float | None:
        """The most that shrinkage may err on one side, if that is bounded at all."""
        if self.max_inflation is None:
            return None
        most = self.max_inflation * self.hypothesis.tail
        return most if most < 1 else None

    @property
    def cap_text(self) -> str:
        """Blank without a cap."""
        if self.ceiling is None:
            return ""
        sides = " on each side" * (self.hypothesis.alternative == "two-sided")
        return f"type I error is capped at {100 * self.ceiling:g}%{sides}"

    def notes(self) -> list[str]:
        if not self.cap_text:
            return []
        return [
            f"With max_inflation={self.max_inflation:g}, the shrinkage estimator's "
            f"{self.cap_text} at any drift, as far as its baseline's large-sample test "
            "is accurate. The cap does not apply to augmented, and does not protect "
            "the power."
        ]
