"""What is estimated: each arm's mean, and each treated arm's effect."""

import re
from typing import NamedTuple


class Estimand(NamedTuple):
    """`arm` is the treated arm's label, or None where the trial has only one."""

    kind: str
    arm: str | None = None

    @classmethod
    def named(cls, label: str) -> "Estimand":
        """Read a label that a user typed."""
        parts = re.fullmatch(r"(\w+)\[(.*)\]", label, re.DOTALL)
        return cls(*parts.groups()) if parts else cls(label)

    @property
    def is_effect(self) -> bool:
        return self.kind == "effect"

    @property
    def treated(self) -> "Estimand":
        return Estimand("treated", self.arm)

    @property
    def effect(self) -> "Estimand":
        return Estimand("effect", self.arm)

    @property
    def label(self) -> str:
        return self.kind if self.arm is None else f"{self.kind}[{self.arm}]"

    def __str__(self) -> str:
        return self.label


TREATED_MEAN, CONTROL_MEAN = Estimand("treated"), Estimand("control")
EFFECT = TREATED_MEAN.effect
