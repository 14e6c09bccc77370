"""The final count of a plan's looks, in a trial of another size."""

from dataclasses import dataclass, field

import numpy as np

from ecborrow._inference.resampling.replicates import child
from ecborrow._simulation.fitting import Stages
from ecborrow._simulation.sequential.cutting import enrol, is_survival
from ecborrow._simulation.sequential.entry import Entrants
from ecborrow._simulation.variation import RunSettings

_DRAWS, _STREAM = 50, 2


@dataclass
class LooksSize:
    """The count that the whole trial can expect at the true `effect` and `drift`.

    A survival design may stop following sooner, so it keeps the plan's ratio of events
    to the scenario's patients, if it can expect to reach that.
    """

    settings: RunSettings
    effect: float
    drift: float
    _expected: dict[int, float] = field(default_factory=dict)

    def __call__(self, n_trial: int) -> int:
        plan, trial = self.settings.plan, self.settings.variation.trial
        looks, size = plan._options.looks, self.expected(n_trial)
        assert looks is not None
        if trial is not None and is_survival(plan._spec):
            size = min(size, looks.size * n_trial / trial.n_trial)
        return max(round(size), len(looks.fractions))

    def expected(self, n_trial: int) -> float:
        """The count with the whole follow-up."""
        if n_trial not in self._expected:
            self._expected[n_trial] = self._expected_count(n_trial)
        return self._expected[n_trial]

    def _expected_count(self, n_trial: int) -> float:
        settings, spec = self.settings, self.settings.plan._spec
        scenario = settings.variation.at(
            n_trial=n_trial, effect=self.effect, drift=self.drift
        )
        draw, counts = Entrants(scenario, spec), []
        for at in range(_DRAWS):
            rng = np.random.default_rng(child(settings.root, _STREAM, at))
            with Stages().stage():  # the simulation itself reports any trouble
                counts.append(enrol(spec, draw(rng)).total)
        return float(np.mean(counts or n_trial))
