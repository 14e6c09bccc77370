"""What every kind of source provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ecborrow._core.arrays import Mask
from ecborrow._core.contrasts import Contrast, with_effects
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.outcome import OutcomeModel
from ecborrow._core.sample import Sample
from ecborrow._core.shrinkage.one_source import Discrepancy
from ecborrow._core.strata import stratified
from ecborrow.errors import EcborrowError

Outcomes = Mapping[Estimand, OutcomeModel]


class Trial(NamedTuple):
    """What a source is compared with. `control_only` leaves the treated arms alone."""

    sample: Sample
    outcomes: Outcomes
    baseline: Estimate
    contrast: Contrast
    control_only: bool

    def with_effects(self, means: Estimate) -> Estimate:
        """As the baseline has them: within strata, and on the contrast's scale."""
        return with_effects(stratified(means, self.sample), self.contrast)


@dataclass(frozen=True)
class Source(ABC):
    """One fitted source. It knows nothing of the guard, the cap or the others.

    An error that belongs to no patient goes in its `own_rows`, which end an influence.
    """

    own_rows: ClassVar[int] = 0

    @classmethod
    def check(cls, options: Mapping[str, Any]) -> None:
        """Refuse those options of the model and the fit that it cannot obey."""
        return

    @classmethod
    @abstractmethod
    def fit(
        cls, sample: Sample, outcomes: Outcomes, earlier: Sequence[Any]
    ) -> Sequence["Source"]:
        """The sample's sources. In a refit, `earlier` has them from the first fit."""

    @abstractmethod
    def discrepancy(self, trial: Trial) -> Discrepancy:
        """Asked only of a source that `is_usable`. It must obey `sample.drift`."""

    @property
    def is_usable(self) -> bool:
        return True

    @property
    def irregular(self) -> Mask | bool:
        """The replicates of a batch that must be fitted alone."""
        return False

    @abstractmethod
    def size(self, sample: Sample) -> float:
        """Its number of patients, or NaN if that is not known."""

    def assumptions(self) -> dict[str, list[str]]:
        """Items for the summary's "Models": paragraphs, by a short title."""
        return {}


def no_external_rows(what: str, sample: Sample) -> EcborrowError:
    if sample.published:
        return EcborrowError(
            f"Published studies have no patients' rows, so there is no {what} to show. "
            "summary() lists the studies with their weights, and "
            "plot_forest(studies=True) draws them."
        )
    return EcborrowError(
        f"There are no external rows, so there is no {what} to show. Add them to the "
        "data, and name the source column."
    )
