"""Borrow external controls for a randomized trial, without assuming exchangeability.

Put the trial's rows and the external ones in one frame, with a column for the source.
Here ``R`` is 1 for the trial.

>>> import ecborrow as ecb
>>> model = ecb.Model(
...     "re_dif ~ age + educ",
...     ecb.datasets.load_lalonde(),
...     treatment="treat",
...     concept_shift="R ~ age + educ",
... )
>>> result = model.fit(max_inflation=2)
>>> list(result.effects.index)
['trial_only', 'shrinkage']

Then ``print(result.summary())``. To read on, call ``help`` on one of these.

- To analyse: `Model`, `Model.fit` and `Results`. `table` gathers several fits.
- To fix an analysis before the data are seen: `Plan`.
- To design a trial: `scenarios`, `simulate`, `operating_characteristics` and
  `sample_size`. `feasibility` judges a source before unblinding.
- For data: `datasets` and `read_data`.

The names in `__all__` are the public interface. Modules whose names start with an
underscore are private, and may change in any release.
"""

from ecborrow import datasets, scenarios
from ecborrow._api.feasibility import Feasibility, feasibility
from ecborrow._api.model import Model
from ecborrow._api.plan import Plan
from ecborrow._api.results import EffectTest, Results
from ecborrow._api.table import table
from ecborrow._data.options.intercurrent import Intercurrent
from ecborrow._data.options.known import Known
from ecborrow._data.options.looks import Looks
from ecborrow._data.options.published import Published
from ecborrow._files.read_data import read_data
from ecborrow._inference.resampling.bootstrap import Bootstrap
from ecborrow._inference.resampling.randomization import RandomizationTest
from ecborrow._output.summary.summary import Summary
from ecborrow._simulation.characteristics import (
    OperatingCharacteristics,
    operating_characteristics,
)
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.simulation import Simulation, simulate
from ecborrow._simulation.sizing.sample_size import SampleSize, sample_size
from ecborrow._version import __version__
from ecborrow.errors import (
    BorrowingWarning,
    DataError,
    EcborrowError,
    FitError,
    FormulaError,
)

__all__ = [
    "Bootstrap",
    "BorrowingWarning",
    "DataError",
    "EcborrowError",
    "EffectTest",
    "Feasibility",
    "FitError",
    "FormulaError",
    "Intercurrent",
    "Known",
    "Looks",
    "Model",
    "OperatingCharacteristics",
    "Plan",
    "Published",
    "RandomizationTest",
    "Results",
    "SampleSize",
    "Scenario",
    "Simulation",
    "Summary",
    "__version__",
    "datasets",
    "feasibility",
    "operating_characteristics",
    "read_data",
    "sample_size",
    "scenarios",
    "simulate",
    "table",
]
