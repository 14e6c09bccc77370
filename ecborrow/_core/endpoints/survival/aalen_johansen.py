"""The cumulative incidence of one kind of event in one group, and its pseudo-values."""

from typing import NamedTuple, Self

import numpy as np

from ecborrow._core.arrays import Floats, Mask
from ecborrow._core.endpoints.survival.kaplan_meier import Curve, Summand


class IncidenceCurve(NamedTuple):
    """`free` is the curve of being free of every kind of event.

    `event` marks the rows with the kind analysed, and `ended` those with any kind.
    """

    free: Curve
    event: Mask
    ended: Mask

    @classmethod
    def of(cls, time: Floats, event: Mask, ended: Mask) -> Self:
        return cls(Curve.of(time, ended), event, ended)

    @property
    def _hazard(self) -> Floats:
        """Of the kind analysed, at each of `free.times`."""
        free = self.free
        events = np.bincount(free.passed[self.event] - 1, minlength=len(free.times))
        return events / free.at_risk

    @property
    def incidence(self) -> Floats:
        return np.cumsum(self.free.just_before(self.free.times) * self._hazard)

    def pseudo_values(self, summand: Summand) -> Floats:
        """The curve's mean of φ, plus n times its derivative in the row's weight.

        At the j-th time of any event, Y_j are at risk, d_j have an event, e_j have the
        kind analysed, and S_j is the chance of being free of all. φ(∞) must be 0.

            J_j = φ(t_j) S_{j−1} e_j / Y_j          R_j = Σ_{k > j} J_k
            value_i = Σ J_j + n Σ_j [φ(t_j) S_{j−1} (dE_ij − Y_ij e_j / Y_j) / Y_j
                                     − R_j (dN_ij − Y_ij d_j / Y_j) / (Y_j − d_j)]
        """
        free, hazard = self.free, self._hazard
        worth = summand(free.times) * free.just_before(free.times)
        from_here = np.append((worth * hazard)[::-1].cumsum()[::-1], 0.0)
        gained = worth / free.at_risk
        # Where everyone at risk has an event, R_j is 0 and so is the term.
        forgone = from_here[1:] / np.maximum(free.at_risk - free.events, 1)
        expected = np.cumsum(gained * hazard - forgone * free.events / free.at_risk)

        def at_exit(values: Floats) -> Floats:
            return np.append(0.0, values)[free.passed]

        observed = self.event * at_exit(gained) - self.ended * at_exit(forgone)
        return from_here[0] + len(self.event) * (observed - at_exit(expected))
